"""The fit command. It returns its sheet and its JSON."""

from argparse import ArgumentParser, Namespace
from pathlib import Path
from typing import Any

from ..analysis.fitting.fit import FITTING, fit_recordings
from ..report.fits import fit_sheet
from ..report.sheet import Sheet
from .measuring import add_drive, chosen
from .outputs import with_files
from .selection import add_options
from .shared_flags import add_report


def fit_flags(sub: ArgumentParser) -> None:
    """Declare the flags of fit."""
    add_drive(sub)
    add_options(sub, "what you know, and what to add", FITTING)
    add_report(sub)
    about = "write a scenario for the shield"
    sub.add_argument("-o", "--output", type=Path, metavar="SCENARIO", help=about)


def fit(args: Namespace) -> tuple[Sheet, dict[str, Any]]:
    """Fit each vehicle that has commands or a gap, and write the scenario."""
    found = fit_recordings(args.recordings, chosen(args), vars(args))
    to_do: list[str] = []
    unwritten = []
    if args.output and found.has_scenario:
        found.save(args.output)
        to_do += found.scenario.to_do
    elif args.output:
        unwritten = [f"Nothing was fitted, so {args.output} is not written."]
        args.output = None
    sheet = fit_sheet(found, [*unwritten, *to_do])
    if args.report:
        from ..report.fit_curves import fit_pictures
        from ..report.template import write_page

        names = ", ".join(drive.name for drive in found.drives)
        write_page(args.report, f"Fit to {names}", sheet, fit_pictures(found.vehicles))
    return with_files(sheet, args), found.to_dict() | {"to_do": to_do}
