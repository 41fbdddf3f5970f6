"""Whether a run of separate vehicles kept to what the shield's proof assumes."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from ...model.problem import Array, Problem
from ...safety.shield.envelope import Envelope
from ...safety.shield.needed_gap import room, steady_distance
from ...safety.shield.terms import SensorTerms, ShieldTerms
from ..links.free_running import RealTime
from ..loop import Loop
from ..motion import crash_gap, gaps, speeds
from ..worlds.truth import ODOMETRY, Sensor
from .breaches import Breach, untrue, without_room
from .field_coverage import broken_on_the_floor
from .trace import Trace

_ROUNDING = 1e-6  # m/s, or m/s²


def broken_by_run(
    followers: Sequence[ShieldTerms], problem: Problem, trace: Trace, loop: Loop
) -> list[str]:
    """List the broken assumptions, each with the first vehicle that breaks it.

    The true values are compared with the declared ones. What the vehicles then did is checked
    too, since an engine need not be what its values say.
    """
    breaches: list[Breach] = []
    start_gaps = gaps(problem, trace.states[:1])[0]
    for i, terms in enumerate(followers):
        breaches += _by_the_values(i, terms, problem, loop)
        breaches += _by_the_sensors(i, terms, loop, start_gaps[i])
        breaches += _by_the_timing(i, terms, loop)
    speed = speeds(problem, trace.states)
    if loop.world.steers:
        breaches += broken_on_the_floor(followers, speed, problem.plant.dt, loop)
    else:
        breaches += _at_the_start(followers, start_gaps, speed[0], trace.states[0])
        breaches += _by_the_motion(followers, speed, problem.plant.dt, loop)
    reasons: dict[str, str] = {}
    for kind, words in breaches:
        reasons.setdefault(kind, words)
    return list(reasons.values())


def _by_the_values(i: int, terms: ShieldTerms, problem: Problem, loop: Loop) -> Iterator[Breach]:
    truth = loop.truth
    drivelines = truth.drivelines
    delay = drivelines.delay[i]
    if isinstance(loop.link, RealTime):
        delay = max(delay, loop.link.timings[i].longest_delay)
    speed_error = truth.sensors[i][ODOMETRY].error * (truth.errors != "none")
    at_most = [
        ("shield.delay", terms.delay, delay),
        ("shield.period", terms.period, problem.plant.dt),
        ("danger.min_gap", terms.min_gap, crash_gap(problem)),
        ("uncertainty.accel", terms.accel_error, abs(drivelines.accel_error[i])),
        ("uncertainty.speed", terms.speed_error, speed_error),
    ]
    brake = drivelines.brake[i]
    if terms.speed_commands:  # a setpoint can drop at once
        at_most.append(("shield.max_brake", terms.hardest_braking, brake))
    car = truth.car
    at_most.append(("shield.lag", terms.lag, drivelines.lag[i] if car is None else car.lag))
    if car is not None:  # what its brakes lack may count as an acceleration error
        brake = min(brake, car.braking + terms.accel_error)
    for key, declared, true in at_most:
        if true > declared:
            yield untrue(key, declared, i + 1, true)
    if brake < terms.brake:
        yield untrue("shield.brake", terms.brake, i + 1, brake)


def _by_the_sensors(i: int, terms: ShieldTerms, loop: Loop, start_gap: float) -> Iterator[Breach]:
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


def _of_a_sensor(vehicle: int, terms: SensorTerms, true: Sensor, errs: bool) -> Iterator[Breach]:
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


def _by_the_timing(i: int, terms: ShieldTerms, loop: Loop) -> Iterator[Breach]:
    """List what the messages of a free run broke. Their delays are among the true values."""
    if not isinstance(loop.link, RealTime):
        return
    yield from ((doubt, doubt) for doubt in loop.link.doubts)
    timing = loop.link.timings[i]
    if timing.longest_silence > terms.period:
        silence = f"vehicle {i + 1} got no command for {timing.longest_silence:.3f} s"
        yield "silence", f"shield.period is {terms.period:g}, but {silence}"
    if timing.unstamped:
        yield "stamps", f"vehicle {i + 1} got commands with no stamp, so their delay is unknown"


def _at_the_start(
    followers: Sequence[ShieldTerms], gaps: Array, speeds: Array, state: Array
) -> Iterator[Breach]:
    for i, terms in enumerate(followers):
        if not _has_room(terms, gaps[i], speeds[i], speeds[i + 1]):
            yield without_room(i + 1)
        if state[4 * i + 2] > 0 and not terms.speed_commands:
            words = "starts accelerating, and its shield takes it as steady"
            yield "steady", f"vehicle {i + 1} {words}"


def _by_the_motion(
    followers: Sequence[ShieldTerms], speed: Array, dt: float, loop: Loop
) -> Iterator[Breach]:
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


def _has_room(terms: ShieldTerms, gap: float, speed: float, speed_ahead: float) -> bool:
    """Whether full braking from this true, steady state keeps the gap."""
    braking_at_once = replace(terms.with_exact_sensors(), period=0.0)
    return room(terms, gap, speed_ahead) >= steady_distance(braking_at_once, speed)


def _too_fast_at(terms: ShieldTerms, demands: Array, speeds: Array, dt: float) -> float | None:
    """Return when a vehicle first ends a step faster than the shield's envelope allows."""
    envelope = Envelope(terms, past=0.0)
    rows = zip(demands.tolist(), speeds.tolist(), speeds[1:].tolist(), strict=False)
    for step, (demand, before, after) in enumerate(rows):
        envelope.record(step * dt, demand)
        if after > envelope.fastest(before, step * dt, (step + 1) * dt)[0] + _ROUNDING:
            return step * dt
    return None
