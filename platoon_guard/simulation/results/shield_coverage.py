"""Whether a run of separate vehicles kept to what the shield's proof assumes.

The true values are compared with the declared ones. What the vehicles then did is checked too,
since an engine need not be what its values say. Neither the guard's watch nor `audit` can see the
true values, so this is an independent check of both.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from ...model.problem import Array, Problem
from ...safety.shield.envelope import Envelope
from ...safety.shield.needed_gap import room, steady_distance
from ...safety.shield.terms import SensorTerms, ShieldTerms
from ..links.free_running import RealTime
from ..loop import Loop
from ..worlds.truth import ODOMETRY, Sensor

_ROUNDING = 1e-6  # m/s, or m/s²

Broken = tuple[str, str]  # an assumption, and the words for how it was broken


def untrue(key: str, declared: float, vehicle: int, true: float) -> Broken:
    """Say that a vehicle is worse than a key declares."""
    return key, f"{key} is {declared:g}, but for vehicle {vehicle} the truth is {true:g}"


def without_room(vehicle: int) -> Broken:
    """Say that even full braking from time zero on would be too late."""
    return "start", f"vehicle {vehicle} starts without room to stop"


def broken_by_vehicles(
    followers: Sequence[ShieldTerms], problem: Problem, states: Array, loop: Loop
) -> Iterator[Broken]:
    """Judge each follower's drive, its sensors, and in a free run its messages."""
    start_gaps = problem.gaps(states[:1])[0]
    for i, terms in enumerate(followers):
        yield from _by_the_drive(i, terms, problem, loop)
        yield from _by_the_sensors(i, terms, loop, start_gaps[i])
        if not isinstance(loop.link, RealTime):
            continue
        yield from ((doubt, doubt) for doubt in loop.link.doubts)
        timing = loop.link.timings[i]
        if timing.longest_silence > terms.period:
            silence = f"vehicle {i + 1} got no command for {timing.longest_silence:.3f} s"
            yield "silence", f"shield.period is {terms.period:g}, but {silence}"
        if timing.unstamped:
            yield "stamps", f"vehicle {i + 1} got commands with no stamp, so their delay is unknown"


def _by_the_drive(i: int, terms: ShieldTerms, problem: Problem, loop: Loop) -> Iterator[Broken]:
    truth = loop.truth
    drivelines = truth.drivelines
    delay = drivelines.delay[i]
    if isinstance(loop.link, RealTime):
        delay = max(delay, loop.link.timings[i].longest_delay)
    lag = drivelines.lag[i]
    sure_braking = drivelines.brake[i]
    if truth.car is not None:  # what its brakes lack may count as an acceleration error
        lag = truth.car.lag
        sure_braking = min(sure_braking, truth.car.braking + terms.accel_error)
    speed_error = truth.sensors[i][ODOMETRY].error * (truth.errors != "none")
    dropping = drivelines.brake[i] if terms.speed_commands else 0.0  # a setpoint can drop at once
    for key, declared, true in (
        ("shield.delay", terms.delay, delay),
        ("shield.period", terms.period, problem.plant.dt),
        ("danger.min_gap", terms.min_gap, problem.crash_gap),
        ("uncertainty.accel", terms.accel_error, abs(drivelines.accel_error[i])),
        ("uncertainty.speed", terms.speed_error, speed_error),
        ("shield.max_brake", terms.hardest_braking, dropping),
        ("shield.lag", terms.lag, lag),
    ):
        if true > declared:
            yield untrue(key, declared, i + 1, true)
    if sure_braking < terms.brake:
        yield untrue("shield.brake", terms.brake, i + 1, sure_braking)


def _by_the_sensors(i: int, terms: ShieldTerms, loop: Loop, start_gap: float) -> Iterator[Broken]:
    """A range sensor that is spoofed, worse than declared, or blind from the start, is a liar."""
    vehicle = i + 1
    if (vehicle, ODOMETRY) in loop.log.lies:
        yield "own speed", f"vehicle {vehicle}'s own speed is spoofed, and its shield trusts it"
    liars = []
    pairs = zip(terms.range_sensors, loop.truth.sensors[i][1:], strict=True)
    for source, (declared, true) in enumerate(pairs, start=1):
        breaches = list(_of_a_sensor(vehicle, declared, true, loop.truth.errors != "none"))
        if (vehicle, source) in loop.log.lies:
            breaches.append(("spoofed", f"vehicle {vehicle}'s range sensor {source} is spoofed"))
        if start_gap < true.min_range:
            words = f"vehicle {vehicle} starts with its target too near for range sensor {source}"
            breaches.append(("blind", words))
        if breaches:
            liars.append(breaches)
    if len(liars) > terms.liars:
        yield from (breach for breaches in liars for breach in breaches)
        if len(terms.range_sensors) > 1:
            yield untrue("shield.liars", terms.liars, vehicle, len(liars))


def _of_a_sensor(vehicle: int, terms: SensorTerms, true: Sensor, errs: bool) -> Iterator[Broken]:
    if errs and true.error > terms.gap_error:
        yield untrue("uncertainty.gap", terms.gap_error, vehicle, true.error)
    declared = terms.relative_speed_error
    if errs and terms.relative_speed_sensor and true.relative_speed_error > declared:
        yield untrue("uncertainty.relative_speed", declared, vehicle, true.relative_speed_error)
    claimed_min_range, claimed_reach = true.claimed_limits
    if true.min_range > (min_range := max(terms.min_range, claimed_min_range)):
        yield untrue("a range sensor's min_range", min_range, vehicle, true.min_range)
    if true.reach < (reach := min(terms.reach, claimed_reach)):
        yield untrue("a range sensor's reach", reach, vehicle, true.reach)


def broken_in_a_lane(
    followers: Sequence[ShieldTerms], problem: Problem, states: Array, loop: Loop
) -> Iterator[Broken]:
    """Judge the start, what was ahead of each follower, and what SUMO's engines did."""
    dt = problem.plant.dt
    speed = problem.speeds(states)
    start_gaps = problem.gaps(states[:1])[0]
    for i, terms in enumerate(followers):
        braking_at_once = replace(terms.with_exact_sensors(), period=0.0)
        needed = steady_distance(braking_at_once, speed[0, i])
        if not room(terms, start_gaps[i], speed[0, i + 1]) >= needed:
            yield without_room(i + 1)
        if states[0, 4 * i + 2] > 0 and not terms.speed_commands:
            words = "starts accelerating, and its shield takes it as steady"
            yield "steady", f"vehicle {i + 1} {words}"
    steps = loop.log.steps
    ahead = np.array([np.arange(1, len(followers) + 1), *(step.ahead for step in steps)])
    changed = np.diff(ahead, axis=0) != 0
    for step, i in np.argwhere(changed)[:1]:
        yield "traffic", f"something else comes to be ahead of vehicle {i + 1}, at {step * dt:g} s"
    slopes = np.diff([speed[0, 1:], *(step.speeds_ahead for step in steps)], axis=0) / dt
    allowed = np.array([terms.assumed_ahead_braking for terms in followers])
    for step, i in np.argwhere((slopes < -allowed - _ROUNDING) & ~changed)[:1]:
        who = f"vehicle {ahead[step, i] + 1}" if ahead[step, i] >= 0 else "another vehicle"
        words = "brakes harder than the shield.ahead_brake behind it"
        yield "ahead", f"{who} {words}, at {step * dt:g} s"
    if loop.truth.plant != "sumo":  # the other engines are exactly what their values say
        return
    demands = np.array([step.largest for step in steps])
    for i, terms in enumerate(followers):
        if isinstance(loop.link, RealTime):  # its actuators have seen to the delay
            terms = replace(terms, delay=0.0)
        if (time := _too_fast_at(terms, demands[:, i], speed[:, i], dt)) is not None:
            words = "brakes less, or accelerates more, than its shield's terms allow"
            yield "engine", f"vehicle {i + 1} {words}, at {time:g} s"
            return


def _too_fast_at(terms: ShieldTerms, demands: Array, speeds: Array, dt: float) -> float | None:
    """Return when a vehicle first ends a step faster than the shield's envelope allows."""
    envelope = Envelope(terms, past=0.0)
    rows = zip(demands.tolist(), speeds.tolist(), speeds[1:].tolist(), strict=False)
    for step, (demand, before, after) in enumerate(rows):
        envelope.record(step * dt, demand)
        if after > envelope.fastest(before, step * dt, (step + 1) * dt)[0] + _ROUNDING:
            return step * dt
    return None
