"""analyze, plan and verify: the commands that prove."""

import shlex
from argparse import Namespace
from pathlib import Path

from ..errors import InputError
from ..model.files import write_atomic
from ..model.scenario import Scenario
from ..planning import analysis, planner
from ..planning.needed_gaps import explain_shield, shield_warnings
from ..report.bounds import analysis_sheet, certificate_warnings, plan_sheet, verdict_sheet
from ..report.page import write_plan_report
from ..report.shield import shield_plan_sheet, shield_verdict_sheet
from ..safety import checker
from ..safety.certificate import load_certificate
from ..safety.modes import GOVERNOR
from . import flags
from .arguments import Result, command, flag
from .flags import CHANGES, SCENARIO, scenario_of


@command(SCENARIO, *CHANGES)
def analyze(args: Namespace) -> Result:
    """Decide whether the physical limits can reach danger."""
    scenario = scenario_of(args)
    problem = scenario.problem
    found = analysis.analyze(scenario)
    to_play = _witness_command(args, scenario)
    return analysis_sheet(problem, found, to_play), {
        "safe": found.safe,
        "constraints": [constraint.to_dict() for constraint in found.constraints],
        "witness": found.witness and found.witness.to_dict(problem) | {"command": to_play},
    }


def _witness_command(args: Namespace, scenario: Scenario) -> str:
    """Return the command that plays the witness from time zero, with nothing in its way."""
    changes = dict(map(flags.assignment, args.set))
    for name in ("attack.kind", "attacks"):
        changes.pop(name, None)
    for name in ("attack.end", "attack.targets", "simulation.start", "simulation.duration"):
        if name in scenario.given:
            changes[name] = "null"
    for name in scenario.given:  # the witness is about the model itself, not separate vehicles
        if name.startswith(("shield.", "field.", "simulation.plant", "simulation.engine")):
            changes[name] = "null"
    if "shield.period" in scenario.given:  # it can be what sets the step
        changes["model.dt"] = repr(scenario.problem.plant.dt)
    if scenario["simulation.command_timeout"] < scenario.problem.plant.dt:
        changes["simulation.command_timeout"] = repr(scenario.problem.plant.dt)
    changes["attack.start"] = "0"
    words = ["platoon-guard", "simulate", str(args.scenario), "--attack", "quickest"]
    words += ["--guard", "off"]
    for name, value in changes.items():
        words += ["--set", f"{name}={value}"]
    return shlex.join(words)


@command(
    SCENARIO,
    *CHANGES,
    flags.REPORT,
    flags.output_flag("FILE", "write the certificate"),
    flags.guard_flag(otherwise="governor if governor.enabled, else clamp"),
    flag("--governor", action="store_true", help="the same as --guard governor"),
)
def plan(args: Namespace) -> Result:
    """Compute a certificate. Its JSON is the certificate, with `explain`'s facts added."""
    if args.governor and args.guard not in (None, GOVERNOR.name):
        raise InputError(f"--governor means --guard governor, and contradicts --guard {args.guard}")
    if args.governor:
        args.guard = GOVERNOR.name
    scenario = scenario_of(args)
    certificate = planner.plan(scenario, args.guard)
    if certificate.shield is None:
        facts = analysis.explain(scenario, certificate)
        facts["warnings"] = certificate_warnings(certificate)
        sheet = plan_sheet(certificate, facts)
    else:
        facts = explain_shield(scenario, certificate)
        sheet = shield_plan_sheet(certificate, facts)
    if args.output:
        write_atomic(args.output, certificate.to_json())
    if args.report:
        title = f"Plan for {args.scenario.name}"
        write_plan_report(args.report, title, sheet, scenario, certificate)
    return sheet, certificate.to_dict() | facts


@command(flag("certificate", type=Path))
def verify(args: Namespace) -> Result:
    """Recheck a certificate."""
    certificate = load_certificate(args.certificate)
    verdict = checker.verify(certificate)
    if certificate.shield is None:
        sheet = verdict_sheet(certificate, verdict)
        warnings = certificate_warnings(certificate)
    else:
        sheet = shield_verdict_sheet(certificate, verdict)
        warnings = shield_warnings(certificate)
    return sheet, {
        "safe": verdict.safe,
        "constraints": [constraint.to_dict() for constraint in verdict.constraints],
        "reasons": verdict.reasons,
        "governor": verdict.safe_set is not None,
        "shield": certificate.shield is not None and verdict.safe,
        "warnings": warnings,
    }
