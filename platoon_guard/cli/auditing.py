"""The audit command. It returns its sheet and its JSON."""

from argparse import Namespace
from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import Any

from ..analysis.auditing.audit import audit_shield
from ..analysis.auditing.linear_audit import audit_linear, vehicles_of
from ..analysis.measurements import Measurements, read_measurements
from ..analysis.signals import VehicleLog
from ..errors import InputError, NoSafeBoundsError, printable
from ..model.document import parse_document
from ..model.files import read_text
from ..model.problem import Box, Problem
from ..recording.bags.guard_setups import GuardSetups
from ..recording.sources import recorded_certificate
from ..report.audits import audit_document, audit_sheet
from ..report.measured import signals_table
from ..report.sheet import Sheet
from ..safety.certificate import FORMAT, Certificate, load_certificate
from ..safety.checker import verify
from ..safety.declared_terms import leader_braking, terms_of
from ..safety.linear.status import digest
from ..safety.modes import CLAMP, GOVERNOR, MODES, SHIELD
from ..safety.shield.terms import ShieldTerms, faults_of
from .inputs import scenario_of
from .measuring import chosen
from .outputs import with_files

# Keys that only a simulation reads, by how they begin.
_NOT_AUDITED = ("attack", "simulation.")


@dataclass(frozen=True, eq=False)
class _Claim:
    """What a recording is held against: a shield's ``followers``, or the CACC terms' ``bounds``."""

    guard: str
    origin: str
    problem: Problem
    followers: tuple[ShieldTerms, ...] | None
    bounds: Box | None
    warnings: list[str]


def audit(args: Namespace) -> tuple[Sheet, dict[str, Any]]:
    """Hold a recording's measured signals against a scenario or a certificate."""
    certificate = _certificate_of(args)
    claim = _from_scenario(args) if certificate is None else _from_certificate(args, certificate)
    problem = claim.problem
    user = f"this audit of the {claim.guard}"
    measured = read_measurements(
        args.recordings, chosen(args), _usable(claim), user, stamps=True, platoon_gaps=True
    )
    logs = [measured.logs.get(i + 1, VehicleLog()) for i in range(vehicles_of(problem))]
    if claim.followers is None:
        found = audit_linear(logs, problem, claim.bounds, claim.guard == GOVERNOR.name)
    else:
        found = audit_shield(logs, claim.followers, leader_braking(problem))
    warnings = [*claim.warnings, *measured.warnings, *_mismatches(claim, measured)]
    notes = list(measured.notes)
    if certificate is not None:
        warnings += _other_certificates(args, claim, measured.said)
    elif measured.said.digests:
        notes.append(
            f"The guards ran under a certificate (sha256 {_shortened(measured.said.digests)}), "
            f"which was not compared with {claim.origin}."
        )
    if found.broken and problem.leader and problem.uncertainty.is_zero:
        warnings.append("No uncertainty is declared, so any noise can break an assumption.")
    against = f"the {claim.guard} of {claim.origin}"
    sheet = audit_sheet(found, signals_table(measured), against, warnings)
    sheet = replace(sheet, notes=[*notes, *sheet.notes])
    if args.report:
        from ..report.measured_curves import audit_pictures
        from ..report.template import write_page

        title = f"Audit of the signals recorded in {args.recording.resolve().name}"
        write_page(args.report, title, sheet, audit_pictures(found), model=problem.values)
    read = {"signals": measured.signals, "time": measured.clock, "warnings": warnings}
    read["notes"] = notes
    return with_files(sheet, args), audit_document(found) | {"guard": claim.guard} | read


def _certificate_of(args: Namespace) -> Certificate | None:
    """Return the certificate that --scenario names or, if no flag changes the model, the bag's."""
    changes = "--set" if args.set else "--method" if args.method else ""
    if args.scenario is None:
        certificate = None if changes else recorded_certificate(args.recording)
        if certificate and args.guard and MODES[args.guard].misfit(certificate):
            return None
        return certificate
    try:
        document = parse_document(read_text(args.scenario))
    except InputError:  # the scenario's loader says why
        return None
    if not (isinstance(document, dict) and document.get("format") == FORMAT):
        return None
    if changes:
        raise InputError(f"{changes}: changes a scenario, and {args.scenario} is a certificate")
    return load_certificate(args.scenario)


def _from_certificate(args: Namespace, certificate: Certificate) -> _Claim:
    guard = args.guard or _usual_guard(bool(certificate.shield), bool(certificate.governor))
    origin = args.scenario.name if args.scenario else "the recording's certificate"
    if misfit := MODES[guard].misfit(certificate):
        raise InputError(f"--guard {guard}: {origin} does not fit: {misfit}")
    problem = certificate.problem
    bounds = problem.limits if guard == GOVERNOR.name else certificate.bounds
    return _claim(guard, origin, problem, certificate.shield, bounds, verify(certificate).reasons)


def _from_scenario(args: Namespace) -> _Claim:
    for setting in args.set:
        if setting.strip().startswith(_NOT_AUDITED):
            raise InputError(f"--set {setting}: has no effect, since an audit simulates nothing")
    scenario = scenario_of(args)
    problem = scenario.problem
    guard = args.guard or _usual_guard(scenario.has_shield, scenario["governor.enabled"])
    origin = args.scenario.name if args.scenario else "the recording's scenario"
    if guard == SHIELD.name:
        if args.method:
            raise InputError("--method: has no effect on the shield")
        followers = terms_of(scenario)
        faults = faults_of(followers, leader_braking(problem))
        return _claim(guard, origin, problem, followers, None, faults)
    from ..planning.planner import plan

    try:
        bounds = plan(scenario, guard).bounds
    except NoSafeBoundsError as error:  # a crash must be reported all the same
        return _claim(guard, origin, problem, None, None, [str(error)])
    if guard == GOVERNOR.name:
        bounds = problem.limits
    return _claim(guard, origin, problem, None, bounds, [])


def _usual_guard(shielded: bool, governed: bool) -> str:
    if shielded:
        return SHIELD.name
    return GOVERNOR.name if governed else CLAMP.name


def _claim(
    guard: str,
    origin: str,
    problem: Problem,
    followers: tuple[ShieldTerms, ...] | None,
    bounds: Box | None,
    faults: Collection[str],
) -> _Claim:
    """Make a claim, and warn if its ``faults`` leave it with no proof."""
    reasons = "; ".join(list(faults)[:3])
    if any(terms.sure_braking <= 0 for terms in followers or ()):
        raise InputError(f"{origin}: {reasons}")
    warning = f"Nothing is proved for {origin}, even if every assumption holds: {reasons}."
    return _Claim(guard, origin, problem, followers, bounds, [warning] if faults else [])


def _usable(claim: _Claim) -> dict[str, range]:
    """Return the vehicles whose signal of each kind the audit tests."""
    problem = claim.problem
    everyone = range(1, vehicles_of(problem) + 1)
    followers = everyone[:-1]
    commanded = range(1, problem.inputs + 1)
    if claim.followers is not None:
        own = dict.fromkeys(("demand", "speed_command", "gap", "relative_speed"), followers)
        return own | {"speed": everyone, "pose": everyone}
    usable = {"command": commanded}
    if problem.layout is not None:
        usable |= {"gap": followers, "pose": everyone}
    if problem.leader is not None:
        usable |= {"demand": followers, "speed": everyone}
    return usable


def _other_certificates(args: Namespace, claim: _Claim, said: GuardSetups) -> list[str]:
    """Warn if a guard reported another certificate than the one that is audited against."""
    audited = {digest(read_text(args.scenario))} if args.scenario else said.recorded_digests
    if not (others := said.digests - audited):
        return []
    return [
        f"A guard ran under ANOTHER CERTIFICATE (sha256 {_shortened(others)}) than {claim.origin} "
        f"({_shortened(audited)}), so these may not be the terms that were in force. Give the "
        "guard's certificate with --scenario."
    ]


def _shortened(digests: Collection[str]) -> str:
    return ", ".join(printable(each[:16]) for each in sorted(digests)[:4])


def _mismatches(claim: _Claim, measured: Measurements) -> list[str]:
    """Warn if the vehicles got another kind of command than the shield was planned for."""
    if claim.followers is None:
        return []
    other = "demand" if claim.followers[0].speed_commands else "speed_command"
    if not any(len(getattr(log, other).times) for log in measured.logs.values()):
        return []
    return [f"The log has a {other}, but shield.command says otherwise, so no proof covers it."]
