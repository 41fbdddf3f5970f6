"""A platoon's measured signals against what the clamp's or the governor's proof assumes."""

from collections.abc import Sequence

import numpy as np

from ...model.problem import Box, Problem
from ...progress import progress
from ..signals import Stretch, VehicleLog, span_of
from .findings import AssumptionCheck, numbered, untested
from .gaps import GapRecord, check_blind_zone, gap_record
from .limits import check_lag_model, check_range, check_slope
from .results import Audit
from .sensors import Speed


def vehicles_of(problem: Problem) -> int:
    """Return the number of vehicles. A model of the user's own has one for each command."""
    return problem.inputs if problem.layout is None else len(problem.layout.gap_rows) + 1


def audit_linear(
    logs: Sequence[VehicleLog], problem: Problem, bounds: Box | None, governed: bool = False
) -> Audit:
    """Judge the assumptions of a linear proof, and find the least gaps.

    Args:
        logs: One for each of `vehicles_of`, empty if nothing was recorded. Entry 0 is vehicle 1.
        problem: What was proved.
        bounds: The bounds on the CACC terms, in m/s², or None if there are no safe ones.
        governed: Whether a governor chose the commands within those bounds.
    """
    span = span_of(logs)
    errors = problem.uncertainty
    followers = 0 if problem.layout is None else len(logs) - 1
    gaps = [_gap_of(i + 1, logs[i], problem, span) for i in range(followers)]
    reason = "a log does not hold the model's whole state"
    unseen = ("starting_state", "governor") if governed else ("starting_state",)
    findings = []
    with progress("auditing", problem.inputs, "vehicles") as advance:
        for vehicle, log in enumerate(logs[: problem.inputs], start=1):
            own = [_check_commands(vehicle, log, bounds, span)]
            own += _check_model(vehicle, log, problem, span)
            own += [untested(name, reason) for name in unseen]
            findings += numbered(vehicle, own)
            advance(1)
    if problem.leader is not None:
        envelope = check_slope(
            "leader_envelope", logs[-1].speed, span,
            lower=problem.leader.lower, upper=problem.leader.upper,
            error=float(errors.speed[-1] + errors.relative_speed[-1]),
            keys=("disturbance.lower", "disturbance.upper"),
        )  # fmt: skip
        findings += numbered(len(logs), [envelope])
    return Audit(span, findings, followers, list(filter(None, gaps)))


def _gap_of(vehicle: int, log: VehicleLog, problem: Problem, span: Stretch) -> GapRecord | None:
    """Return what a gap did. No linear proof assumes a blind zone away, but it hides a crash."""
    min_gap = problem.values.get("danger.min_gap", 0.0)
    error = float(problem.uncertainty.gap[vehicle - 1])
    record = gap_record(vehicle, log.gap, span, min_gap, error)
    speed = Speed(log.speed, float(problem.uncertainty.speed[vehicle - 1]))
    return record and record.with_blind_zone(check_blind_zone(log.gap, speed, span, min_gap, error))


def _check_commands(
    vehicle: int, log: VehicleLog, bounds: Box | None, span: Stretch
) -> AssumptionCheck:
    if bounds is None:
        return untested("command_bounds", "the scenario has no safe bounds")
    return check_range(
        "command_bounds", log.command, span, unit="m/s²",
        lower=float(bounds.lower[vehicle - 1]), upper=float(bounds.upper[vehicle - 1]),
    )  # fmt: skip


def _check_model(
    vehicle: int, log: VehicleLog, problem: Problem, span: Stretch
) -> list[AssumptionCheck]:
    """Test a follower's lowest speed and its driveline. Other models have neither."""
    if problem.leader is None:
        return [untested("model", "the audit does not test this model's matrices")]
    i = vehicle - 1
    speed_error = float(problem.uncertainty.speed[i])
    # The model's demand is continuous. Held between its samples, it adds up to a little else.
    sampling = 0.0
    if len(log.demand.times) > 1:
        sampling = float(np.ptp(log.demand.values)) * log.demand.usual_step / 2
    return [
        check_range(
            "min_speed", log.speed, span,
            unit="m/s", lower=problem.leader.min_speed, error=speed_error,
            keys=("danger.min_speed", ""),
        ),
        check_lag_model(
            "lag_model", log.demand, log.speed, span,
            lag=float(np.resize(problem.values["model.lag"], problem.inputs)[i]),
            accel_error=float(problem.uncertainty.accel[i]), speed_error=speed_error + sampling,
        ),
        untested("controller", "the audit does not test the ACC's gains"),
    ]  # fmt: skip
