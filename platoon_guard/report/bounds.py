"""The sheets of analyze, plan and verify."""

from collections.abc import Callable, Mapping, Sequence
from decimal import ROUND_CEILING, ROUND_DOWN, Context
from typing import Any

import numpy as np

from ..model.problem import Array, Box, Problem
from ..planning.analysis import Analysis
from ..safety.certificate import Certificate
from ..safety.checker import Constraint, Verdict
from ..simulation.results.summary import describe_crash
from .sheet import Sheet, Table, warned, with_unit

_METHODS = {"exact": "the exact sums", "lmi": "Theorem 2", "lmi_equal": "Corollary 1"}


def _rounding(mode: str) -> Callable[[float], str]:
    return lambda value: f"{float(Context(5, mode).create_decimal(repr(float(value)))) + 0.0:.5g}"


# A figure copied from a table must be safe too: bounds round toward zero, and worst values up.
_bound = _rounding(ROUND_DOWN)
_worst = _rounding(ROUND_CEILING)


def bounds_table(
    problem: Problem, bounds: Box, extra: Mapping[str, Sequence[str]] | None = None
) -> Table:
    """Tabulate bounds beside the physical limits, with ``extra`` columns."""
    limits = problem.limits
    columns = {
        problem.words.receiver: [str(i + 1) for i in range(problem.inputs)],
        "lower": [_bound(value) for value in bounds.lower],
        "upper": [_bound(value) for value in bounds.upper],
        "physical limits": _spans(limits.lower.tolist(), limits.upper.tolist()),
        **(extra or {}),
    }
    title = with_unit("Bounds", problem.words.command_unit, ", ")
    return Table(list(columns), list(zip(*columns.values(), strict=True)), title)


def analysis_sheet(problem: Problem, analysis: Analysis, command: str = "") -> Sheet:
    """Say whether the physical limits can reach danger. ``command`` plays the witness."""
    table = _constraints(analysis.constraints)
    witness = analysis.witness
    if analysis.safe:
        return Sheet(True, "SAFE: no command within the physical limits reaches danger.", [table])
    verdict = "DANGER: commands within the physical limits can reach the danger set."
    if witness is None:
        dt = problem.plant.dt
        note = f"No attack that holds its commands for {dt:g} s was found to reach it."
        return Sheet(False, verdict, [table], [note])
    danger = problem.danger
    spacing_error = problem.leader is not None and danger.kinds[witness.row] == "gap"
    what = f"reaches the limit {danger.names[witness.row]}"
    if danger.is_crash[witness.row] and not spacing_error:
        what = f"crashes {describe_crash(problem, witness.row)}"
    notes = [f"The quickest attack {what} after {witness.time:g} s."]
    if spacing_error:
        notes.append(
            f"That spacing error is a crash {describe_crash(problem, witness.row)} at "
            "danger.min_speed; at a higher speed the gap is still open. The attack "
            "closest_approach shows the least real gap."
        )
    if witness.errors is not None:
        notes.append("The attack also picks each follower's errors, within the uncertainty.")
    if command:
        notes.append(f"Play it with: {command}")
    return Sheet(False, verdict, [table, _attack(problem, witness.commands.tolist())], notes)


def plan_sheet(certificate: Certificate, facts: Mapping[str, Any]) -> Sheet:
    """Show a plan, with the facts that `explain` gave."""
    problem = certificate.problem
    notes = certificate.notes
    extra = {}
    if "gamma" in notes:
        extra["gamma = upper²"] = [f"{gamma:.4g}" for gamma in notes["gamma"]]
    if peak := facts.get("peak_acceleration"):
        extra["peak ACC + CACC"] = _spans(peak["lower"], peak["upper"])
    constraints = [Constraint(**row) for row in notes["constraints"]]
    how = f"by {_METHODS[notes['method']]}" + (f" at a = {notes['a']:.3f}" if "a" in notes else "")
    lines = [
        f"Planned {how}, objective {notes['objective']}, margin {100 * notes['margin']:g}%.",
        f"Authority: {facts['authority']:.1%} of the physical range (geometric mean).",
    ]
    if not facts["binding"]:
        lines.append(f"No constraint binds: {_what_limits(certificate)}.")
    if gain := facts.get("gain_over_ellipsoid"):
        lines.append(f"Gain over the paper's ellipsoid: {gain:.2f} times.")
    elif "no_comparison" in facts:
        lines.append(f"No gain over the ellipsoid is given: {facts['no_comparison']}.")
    if "leader_braking" in facts:
        lines.append(f"Hardest leader braking covered: {facts['leader_braking']:g} m/s².")
    if not problem.uncertainty.is_zero:
        lines.append("The worst case includes the errors declared under uncertainty.")
    verdict = "SAFE: no commands within these bounds reach danger."
    table = bounds_table(problem, certificate.bounds, extra)
    lines += _closing_notes(certificate)
    return Sheet(True, verdict, [table, _constraints(constraints, facts["binding"])], lines)


def certificate_warnings(certificate: Certificate) -> list[str]:
    """List what a user must know before taking a safe certificate to a vehicle."""
    problem = certificate.problem
    bounds = certificate.bounds
    warnings = []
    if problem.layout is not None and np.any(bounds.lower > problem.limits.lower):
        weakest = bounds.lower[bounds.lower > problem.limits.lower].max()
        beyond = "Braking beyond the declared disturbance"
        if problem.leader:
            beyond = f"A leader that brakes harder than {abs(problem.leader.lower):g} m/s²"
        warnings.append(
            "The clamp also cuts an honest emergency-braking message, to as little as "
            f"{_bound(weakest)} m/s². {beyond} is not covered, and can leave a smaller gap with "
            "the clamp than with no guard."
        )
    terms = certificate.governor
    if terms is not None and problem.plant.continuous and terms.delay == 0:
        warnings.append(
            "governor.delay is 0 s, which leaves no time for a state to arrive: only a simulation "
            "can use this governor, and a guard on a rig refuses it. Plan with the true delay "
            "from measurement to actuation, as in --set governor.delay=0.05."
        )
    if terms is not None and _trusts_more_than_the_sensors(problem, terms.state_error):
        warnings.append(
            "governor.state_error is below the errors of the followers' own sensors, so the "
            "governor's state must come from better ones. If it comes from the same, declare at "
            "least uncertainty.gap + headway * uncertainty.speed for each spacing error, and "
            "uncertainty.relative_speed for each relative speed."
        )
    return warnings


def _trusts_more_than_the_sensors(problem: Problem, state_error: Array) -> bool:
    """Whether the governor takes its state to be better than what the followers measure."""
    layout = problem.layout
    if layout is None or problem.uncertainty.is_zero:
        return False
    errors = problem.uncertainty
    declared = abs(np.vstack([layout.gap_rows, layout.speed_error_rows])) @ state_error
    measured = np.append(errors.gap + layout.headway * errors.speed, errors.relative_speed)
    return bool(np.any((declared < measured) & ~np.isclose(declared, measured)))


def verdict_sheet(certificate: Certificate, verdict: Verdict) -> Sheet:
    """Show what a check of a certificate found."""
    tables = [
        bounds_table(certificate.problem, certificate.bounds),
        _constraints(verdict.constraints),
    ]
    if not verdict.safe:
        return Sheet(False, f"REFUSED: {'; '.join(verdict.reasons[:5])}.", tables)
    words = "SAFE: the certificate holds, for the model and danger set that it states."
    return Sheet(True, words, tables, _closing_notes(certificate))


def _closing_notes(certificate: Certificate) -> list[str]:
    notes = warned(certificate_warnings(certificate))
    if (terms := certificate.governor) is not None:
        proved = f"proved for a delay of {terms.delay:g} s and the declared state error"
        notes.insert(0, f"Governor: {proved}.")
    return notes


def _what_limits(certificate: Certificate) -> str:
    """Say what keeps the bounds from being wider, when no worst case reaches its margin."""
    bounds = certificate.bounds
    limits = certificate.problem.limits
    notes = certificate.notes
    if bounds.contains(limits):
        return "the physical limits are safe as they are"
    upper_at_limit = np.isclose(bounds.upper, limits.upper, rtol=1e-3)
    at_limit = upper_at_limit | np.isclose(bounds.lower, limits.lower, rtol=1e-3)
    if notes["objective"] == "equal" and at_limit.any():
        return "the bounds are equal, so they stop at the narrowest physical limit"
    if at_limit.all():
        return "the bounds are symmetric, so each stops at its narrower physical limit"
    if notes["method"] != "exact":
        return (
            "the bounds are limited by the paper's ellipsoid, which is larger than the reachable "
            "set; --method exact uses the room that is left"
        )
    return "the bounds are limited by what the sums set aside for their tail and for rounding"


def _spans(lower: Sequence[float], upper: Sequence[float]) -> list[str]:
    return [f"{low:.4g} to {high:.4g}" for low, high in zip(lower, upper, strict=True)]


def _constraints(constraints: Sequence[Constraint], binding: Sequence[str] = ()) -> Table:
    rows = [
        [
            c.name,
            f"{_worst(c.worst)} {c.unit}".strip(),
            f"{c.limit:.5g} {c.unit}".strip(),
            f"{c.worst / c.limit:.1%}",
            "REACHABLE" if not c.safe else "binds" if c.name in binding else "",
        ]
        for c in constraints
    ]
    return Table(["constraint", "worst", "limit", "used", ""], rows, "Worst case over all time")


def _attack(problem: Problem, commands: list[list[float]]) -> Table:
    """Tabulate an attack, with a row for each change of command, unless it is long or wide."""
    rows = [
        [f"{k * problem.plant.dt:g} s", *(f"{value:.4g}" for value in row)]
        for k, row in enumerate(commands)
        if k == 0 or row != commands[k - 1]
    ]
    header = ["from", *(f"command {i + 1}" for i in range(problem.inputs))]
    return Table(header, rows if len(rows) <= 12 and len(header) <= 9 else [], "Quickest attack")
