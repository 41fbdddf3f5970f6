"""Whether a run of separate vehicles kept to what the shield's proof assumes."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...model.problem import Array, Problem
from ...safety.rig.rule import VehicleShield, room_ahead
from ...safety.rig.speed import steady_setpoint_distance
from ...safety.shield.terms import ShieldTerms
from ..free_running import FreePlant
from ..motion import crash_gap, gaps, speeds
from ..worlds.column import ColumnPlant
from ..worlds.sumo import REALISTIC_BRAKING
from ..worlds.truth import Truth
from .trace import Trace

_ROUNDING = 1e-6  # m/s, or m/s²


def broken_by_run(
    followers: Sequence[ShieldTerms], problem: Problem, trace: Trace, plant: ColumnPlant
) -> list[str]:
    """List the broken assumptions, each with the first vehicle that breaks it.

    The true values are compared with the declared ones. What the vehicles then did is checked
    too, since an engine need not be what its values say.
    """
    dt = problem.plant.dt
    speed = speeds(problem, trace.states)
    reasons = _by_the_values(followers, plant.truth, problem)
    demands = plant.log.demands
    drivelines = followers
    if isinstance(plant, FreePlant):  # its actuators have seen to the delay, and measured it
        reasons += _by_the_timing(followers, plant)
        demands = np.array(plant.largest_acting)
        drivelines = [replace(terms, delay=0.0) for terms in followers]
    start_gaps = gaps(problem, trace.states[:1])[0]
    for i, terms in enumerate(followers):
        if not _has_room(terms, start_gaps[i], speed[0, i], speed[0, i + 1]):
            reasons.append(f"vehicle {i + 1} starts without room to stop")
            break
    slopes = np.diff(speed, axis=0) / dt
    too_hard = slopes[:, 1:] < -_column(followers, "assumed_ahead_braking") - _ROUNDING
    too_fast = np.zeros(0, bool)  # robots have no engine but the one that their values describe
    if not plant.truth.speed_commands:
        too_fast = speed[1:, :-1] > _fastest(drivelines, demands, speed[:-1, :-1], dt)
    for marked, first, words in (
        (too_hard, 2, "brakes harder than the shield.ahead_brake behind it"),
        (too_fast, 1, "brakes less, or accelerates more, than its shield's terms allow"),
    ):
        if marked.any():
            step, column = np.argwhere(marked)[0]
            reasons.append(f"vehicle {column + first} {words}, at {step * dt:g} s")
    return reasons


def _column(followers: Sequence[ShieldTerms], name: str) -> Array:
    return np.array([getattr(terms, name) for terms in followers])


def _by_the_values(followers: Sequence[ShieldTerms], truth: Truth, problem: Problem) -> list[str]:
    drivelines = truth.drivelines
    count = len(followers)
    errors = np.zeros((3, count)) if truth.errors == "none" else truth.sensor_errors
    at_most = [
        ("shield.delay", "delay", drivelines.delay[:-1]),
        ("shield.period", "period", np.full(count, problem.plant.dt)),
        ("danger.min_gap", "min_gap", np.full(count, crash_gap(problem))),
        ("uncertainty.accel", "accel_error", abs(drivelines.accel_error[:-1])),
        ("uncertainty.gap", "gap_error", errors[0]),
        ("uncertainty.speed", "speed_error", errors[1]),
        ("uncertainty.relative_speed", "relative_speed_error", errors[2]),
    ]
    brake = drivelines.brake[:-1]
    if truth.engine == "lag":
        at_most.append(("shield.lag", "lag", drivelines.lag[:-1]))
    else:  # it has no one lag, and what its brakes lack may count as an acceleration error
        brake = np.minimum(brake, REALISTIC_BRAKING + _column(followers, "accel_error"))
    comparisons = [
        (key, name, true, true > _column(followers, name)) for key, name, true in at_most
    ]
    comparisons.append(("shield.brake", "brake", brake, brake < _column(followers, "brake")))
    reasons = []
    for key, name, true, broken in comparisons:
        if broken.any():
            i = int(broken.argmax())
            declared = getattr(followers[i], name)
            reasons.append(
                f"{key} is {declared:g}, but for vehicle {i + 1} the truth is {true[i]:g}"
            )
    return reasons


def _by_the_timing(followers: Sequence[ShieldTerms], plant: FreePlant) -> list[str]:
    """List what the messages of a free run broke. Their delays are among the true values."""
    reasons = list(plant.doubts)
    rows = list(enumerate(zip(followers, plant.timings, strict=True), start=1))
    silent = [
        f"shield.period is {terms.period:g}, but vehicle {vehicle} got no command for "
        f"{timing.longest_silence:.3f} s"
        for vehicle, (terms, timing) in rows
        if timing.longest_silence > terms.period
    ]
    unstamped = [
        f"vehicle {vehicle} got commands with no stamp, so their delay is unknown"
        for vehicle, (_, timing) in rows
        if timing.unstamped
    ]
    return reasons + silent[:1] + unstamped[:1]


def _has_room(terms: ShieldTerms, gap: float, speed: float, ahead_speed: float) -> bool:
    """Whether full braking from this true, steady state keeps the gap."""
    if terms.speed_commands:
        return room_ahead(terms.with_exact_sensors(), gap, speed, ahead_speed - speed) >= (
            steady_setpoint_distance(terms, speed)
        )
    shield = VehicleShield(terms.with_exact_sensors(), steady=True)
    shield.step(0.0, -terms.brake, gap, speed, ahead_speed - speed)
    return shield.spare() >= 0


def _fastest(followers: Sequence[ShieldTerms], demands: Array, before: Array, dt: float) -> Array:
    """Return the most that each speed may be after each step, given its value ``before``.

    A step has two stretches: until the oldest demand that can still act has ended, and after.
    """
    lag = np.maximum(_column(followers, "lag"), 1e-9)
    delay = _column(followers, "delay")
    accel_error = _column(followers, "accel_error")
    whole_steps = np.floor(delay / dt + 1e-9).astype(int)
    remainder = np.maximum(delay - whole_steps * dt, 0.0)
    longest = int(whole_steps.max()) + 1
    sent = np.pad(demands, ((longest, 0), (0, 0)))  # before the run, every demand was zero
    late = demands.copy()  # the largest demand that can act in the second stretch of each step
    early = demands.copy()
    for age in range(1, longest + 1):
        earlier = sent[longest - age : len(sent) - age]
        late = np.where(age <= whole_steps, np.maximum(late, earlier), late)
        acts_early = age <= np.where(remainder > 1e-9, whole_steps + 1, whole_steps)
        early = np.where(acts_early, np.maximum(early, earlier), early)
    stretches = [
        (acting, seconds, np.exp(-seconds / lag))
        for acting, seconds in ((early, remainder), (late, dt - remainder))
    ]
    envelope = np.zeros(len(followers))
    fastest = before.copy()
    for step in range(len(demands)):
        for acting, seconds, fade in stretches:
            excess = np.maximum(envelope - acting[step], 0.0)
            gain = (acting[step] + accel_error) * seconds + excess * lag * (1 - fade)
            fastest[step] = np.maximum(fastest[step] + gain, 0.0)
            envelope = acting[step] + excess * fade
    return fastest + _ROUNDING
