"""A platoon's measured signals against what the clamp's or the governor's proof assumes."""

from collections.abc import Sequence
from math import inf

import numpy as np

from ...model.problem import Box, Problem
from ...progress import progress
from ..response import lagged
from ..signals import Stretch, VehicleLog, clock_doubt, mean_slope, missing_in, span_of, thinned
from .findings import AssumptionCheck, Breach, Comparison, Remedy, judged, nearest_holding, untested
from .gaps import GapRecord, check_blind_zone, gap_record
from .limits import SETTLING_LAGS, Limits, forced_rises, known_steps, slope_curve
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
    followers = 0 if problem.layout is None else len(logs) - 1
    gaps = [_gap_of(i + 1, logs[i], problem, span) for i in range(followers)]
    unseen = ("starting_state", "governor") if governed else ("starting_state",)
    findings = []
    with progress("auditing", problem.inputs, "vehicles") as advance:
        for i, log in enumerate(logs[: problem.inputs]):
            commands = untested("command_bounds", "the scenario has no safe bounds")
            if bounds is not None:
                limits = Limits("m/s²", float(bounds.lower[i]), float(bounds.upper[i]))
                commands = limits.check_values("command_bounds", log.command, span)
            own = [commands, *_check_model(i, log, problem, span)]
            own += [
                untested(name, "a log does not hold the model's whole state") for name in unseen
            ]
            findings += [each.of(i + 1) for each in own]
            advance(1)
    if leader := problem.leader:
        error = float(problem.uncertainty.speed[-1] + problem.uncertainty.relative_speed[-1])
        limits = Limits(
            "m/s²", leader.lower, leader.upper, "disturbance.lower", "disturbance.upper"
        )
        found = limits.check_slope("leader_envelope", logs[-1].speed, span, error)
        findings.append(found.of(len(logs)))
    return Audit(span, findings, followers, list(filter(None, gaps)))


def _gap_of(vehicle: int, log: VehicleLog, problem: Problem, span: Stretch) -> GapRecord | None:
    """Return what a gap did. No linear proof assumes a blind zone away, but it hides a crash."""
    min_gap = problem.values.get("danger.min_gap", 0.0)
    error = float(problem.uncertainty.gap[vehicle - 1])
    record = gap_record(vehicle, log.gap, span, min_gap, error)
    speed = Speed(log.speed, float(problem.uncertainty.speed[vehicle - 1]))
    return record and record.with_blind_zone(check_blind_zone(log.gap, speed, span, min_gap, error))


def _check_model(i: int, log: VehicleLog, problem: Problem, span: Stretch) -> list[AssumptionCheck]:
    """Test the lowest speed and the driveline of vehicle i + 1. Other models have neither."""
    if problem.leader is None:
        return [untested("model", "the audit does not test this model's matrices")]
    lag = float(np.resize(problem.values["model.lag"], problem.inputs)[i])
    speed_error = float(problem.uncertainty.speed[i])
    slowest = Limits("m/s", problem.leader.min_speed, lower_key="danger.min_speed")
    return [
        slowest.check_values("min_speed", log.speed, span, speed_error),
        check_lag_model(log, span, lag, float(problem.uncertainty.accel[i]), speed_error),
        untested("controller", "the audit does not test the ACC's gains"),
    ]


def check_lag_model(
    log: VehicleLog, span: Stretch, lag: float, accel_error: float, speed_error: float
) -> AssumptionCheck:
    """Test ``abs(v' - a) <= accel_error``, where ``lag a' = demand - a``.

    The model knows no standstill. Its state is unknown at the start and after each hole in the
    demands, so the test resumes once that has faded.
    """
    name, demand, speed = "lag_model", log.demand, log.speed
    if len(demand.times) < 2 or len(speed.times) < 2:
        return untested(name, "it takes both the demand and the speed")
    if clock_doubt(demand, speed):
        return untested(name, "its signals are on two clocks; give --clock-offset")
    times = speed.times
    known = known_steps(demand, times, SETTLING_LAGS * lag)
    if not known.any():
        return untested(name, "demand and speed are not recorded together for long")
    swing = float(np.ptp(demand.values))
    # The model's demand is continuous. Held between its samples, it adds up to a little else.
    speed_error += swing * demand.usual_step / 2
    error = speed_error + swing * lag * np.exp(-SETTLING_LAGS)
    predicted = lagged(demand.times, demand.values, lag, 0.0).integral(times)
    surplus = np.append(0.0, np.cumsum(np.diff(speed.values - predicted) * known))

    def breaches(drift: float) -> list[Breach]:
        afresh = 4 * speed_error + 1.0  # more than any error
        allowed = np.where(known, drift * np.diff(times), afresh)
        return [b for sign in (1, -1) for b in forced_rises(times, sign * surplus, allowed, error)]

    broken = breaches(accel_error)
    slope = np.where(np.append(known, known[-1]), mean_slope(times, predicted), np.nan)
    lines = [thinned(times, slope + offset) for offset in (0.0, -accel_error, accel_error)]
    comparison = Comparison("m/s²", slope_curve(times, speed.values), *lines)
    if not broken and swing <= 2 * accel_error + speed_error:
        return untested(name, "the demand never changed enough to show the lag", comparison)
    needed = nearest_holding(breaches, accel_error, inf) if broken else None
    remedies = (Remedy("uncertainty.accel", accel_error, needed),) if needed else ()
    note = f"within {accel_error:g} m/s² of a lag of {lag:g} s after a delay of 0 s"
    return judged(name, note, broken, missing_in(span, demand, speed), comparison, "m/s", remedies)
