"""The audit command. It returns its sheet and its JSON."""

from argparse import ArgumentParser, Namespace
from pathlib import Path
from typing import Any

from ..analysis.auditing.audit import audit_against
from ..analysis.auditing.claim import Claim, claim_of, is_certificate
from ..errors import InputError
from ..report.audits import audit_sheet
from ..report.sheet import Sheet
from .inputs import scenario_of
from .measuring import add_drive, chosen
from .outputs import with_files
from .shared_flags import add_changes, add_guard, add_report

# Keys that only a simulation reads, by how they begin.
_NOT_AUDITED = ("attack", "simulation.")


def audit_flags(sub: ArgumentParser) -> None:
    """Add the flags of `audit`."""
    about = "a scenario or a certificate; default: the one in the bag"
    sub.add_argument("--scenario", type=Path, metavar="FILE", help=about)
    add_guard(sub, otherwise="the one that its sections are for")
    add_changes(sub)
    add_report(sub)
    add_drive(sub)


def audit(args: Namespace) -> tuple[Sheet, dict[str, Any]]:
    """Hold the measured signals of one drive against a scenario or a certificate."""
    claim = _claim(args)
    found = audit_against(args.recordings, claim, chosen(args))
    sheet = audit_sheet(found)
    if args.report:
        from ..report.measured_curves import audit_pictures
        from ..report.template import write_page

        names = ", ".join(path.resolve().name for path in args.recordings)
        title = f"Audit of the signals recorded in {names}"
        write_page(args.report, title, sheet, audit_pictures(found), model=claim.problem.values)
    return with_files(sheet, args), found.to_dict()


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
