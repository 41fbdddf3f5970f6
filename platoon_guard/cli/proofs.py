"""analyze, plan and verify. Each command returns its sheet and its JSON."""

from argparse import Namespace
from typing import Any

from ..model.files import write_atomic
from ..model.scenario import Scenario
from ..planning import analysis, planner
from ..report.bounds import analysis_sheet, plan_sheet, verdict_sheet
from ..report.sheet import Sheet
from ..safety import checker
from ..safety.certificate import Certificate, load_certificate
from ..simulation.run import simulate
from .inputs import scenario_of
from .outputs import with_files


def analyze(args: Namespace) -> tuple[Sheet, dict[str, Any]]:
    """Decide whether the physical limits can reach danger."""
    scenario = scenario_of(args)
    found, problem = analysis.analyze(scenario), scenario.problem
    return analysis_sheet(problem, found), {
        "safe": found.safe,
        "constraints": [constraint.to_dict() for constraint in found.constraints],
        "witness": found.witness and found.witness.to_dict(problem),
    }


def plan(args: Namespace) -> tuple[Sheet, dict[str, Any]]:
    """Compute a certificate. Its JSON is the certificate, with `explain`'s facts added."""
    scenario = scenario_of(args)
    if args.governor:
        scenario = scenario.updated({"governor.enabled": True})
    certificate = planner.plan(scenario)
    facts = analysis.explain(scenario, certificate)
    sheet = plan_sheet(certificate, facts)
    if args.output:
        write_atomic(args.output, certificate.to_json())
    if args.report:
        _report(args, sheet, scenario, certificate)
    return with_files(sheet, args), certificate.to_dict() | facts


def verify(args: Namespace) -> tuple[Sheet, dict[str, Any]]:
    """Recheck a certificate."""
    certificate = load_certificate(args.certificate)
    verdict = checker.verify(certificate)
    return verdict_sheet(certificate, verdict), {
        "safe": verdict.safe,
        "constraints": [constraint.to_dict() for constraint in verdict.constraints],
        "reasons": verdict.reasons,
        "governor": verdict.safe_set is not None,
    }


def _report(args: Namespace, sheet: Sheet, scenario: Scenario, certificate: Certificate) -> None:
    from ..report.page import write_report

    attacked = scenario if scenario.attacks else scenario.with_attack("worst_case")
    runs = {guard: simulate(attacked, guard, certificate) for guard in ("off", "clamp")}
    write_report(args.report, f"Plan for {args.scenario.name}", sheet, scenario, certificate, runs)
