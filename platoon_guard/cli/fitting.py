"""The fit command."""

from argparse import Namespace

from ..analysis.fitting import fit as fitting
from ..analysis.measuring.choice import OPTIONS
from ..report.fits import fit_pictures, fit_sheet
from ..report.sheet import write_page
from .arguments import Result, command
from .flags import REPORT, output_flag
from .measuring import add_drive
from .selection import add_options


@command(
    add_drive,
    lambda sub: add_options(sub, "what you know, and what to add", fitting.FITTING),
    REPORT,
    output_flag("SCENARIO", "write a scenario for the shield"),
)
def fit(args: Namespace) -> Result:
    """Fit each vehicle that has commands or a gap, and write the scenario."""
    names = [*OPTIONS, *(option.name for option in fitting.FITTING)]
    found = fitting.fit(args.recordings, **{name: getattr(args, name) for name in names})
    sheet = fit_sheet(found)
    to_do: list[str] = []
    if args.output and found.has_scenario:
        found.save(args.output)
        to_do += found.scenario.to_do
    elif args.output:
        sheet = sheet.with_notes(f"Nothing was fitted, so {args.output} is not written.")
        args.output = None
    sheet = sheet.with_notes(*to_do)
    if args.report:
        write_page(args.report, f"Fit to {found.source}", sheet, fit_pictures(found.vehicles))
    return sheet, found.to_dict() | {"to_do": to_do}
