"""The audit command."""

from argparse import Namespace
from pathlib import Path

from ..analysis.auditing.audit import audit_against
from ..analysis.auditing.claim import Claim, claim_of, is_certificate
from ..analysis.measuring.choice import OPTIONS, choice_of
from ..analysis.measuring.measurements import paths_of
from ..errors import InputError
from ..report.audits import audit_pictures, audit_sheet
from ..report.sheet import write_page
from .arguments import Result, command, flag
from .flags import CHANGES, REPORT, guard_flag, scenario_of
from .measuring import add_drive

# Keys that only a simulation reads, by how they begin.
_NOT_AUDITED = ("attack", "simulation.")
_AGAINST = "a scenario or a certificate; default: the one in the bag"


@command(
    flag("--scenario", type=Path, metavar="FILE", help=_AGAINST),
    guard_flag(otherwise="the one that its sections are for"),
    *CHANGES,
    REPORT,
    add_drive,
)
def audit(args: Namespace) -> Result:
    """Hold the measured signals of one drive against a scenario or a certificate."""
    paths, claim = paths_of(args.recordings), _claim(args)
    found = audit_against(paths, claim, choice_of(**{n: getattr(args, n) for n in OPTIONS}))
    sheet = audit_sheet(found)
    if args.report:
        names = ", ".join(path.resolve().name for path in paths)
        title = f"Audit of the signals recorded in {names}"
        write_page(args.report, title, sheet, audit_pictures(found), model=claim.problem.values)
    return sheet, found.to_dict()


def _claim(args: Namespace) -> Claim:
    """Apply the flags that change a scenario. A certificate is never changed."""
    changes = "--set" if args.set else "--method" if args.method else ""
    if not changes:
        return claim_of(args.recordings, args.scenario, args.guard)
    if args.scenario and is_certificate(args.scenario):
        raise InputError(f"{changes}: changes a scenario, and {args.scenario} is a certificate")
    for setting in args.set:
        if setting.strip().startswith(_NOT_AUDITED):
            raise InputError(f"--set {setting}: has no effect, since an audit simulates nothing")
    name = args.scenario.name if args.scenario else "the recording's scenario"
    claim = claim_of(args.recordings, scenario_of(args), args.guard, name)
    if args.method and claim.mode.guards_whole_demand:
        raise InputError("--method: has no effect on the shield")
    return claim
