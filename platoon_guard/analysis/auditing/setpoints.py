"""The shield's assumptions about a robot that takes speed commands. See `safety.rig.speed`.

The robot never speeds up beyond its target, which is the setpoint plus a tracking error. Above it,
it slows by at least ``min((speed - target) / lag, brake - accel_error)``.
"""

from math import inf

import numpy as np

from ...model.problem import Array
from ...safety.rig.history import SHORTEST_LAG, follow_setpoint, tracking_error
from ...safety.shield.terms import ShieldTerms
from ..signals import Stretch, TimeSeries, inside, instants, samples_where, steps_where, thinned
from .actuation import JITTER, SHORTEST_BRAKING, VISIBLE_SHORTFALL, check_period
from .findings import AssumptionCheck, Comparison, judged, untested
from .limits import ROUNDING

_UNKNOWN = 1e3  # m/s: stands for a setpoint that was not recorded


def check_setpoints(
    vehicle: int, terms: ShieldTerms, command: TimeSeries, speed: TimeSeries, span: Stretch
) -> list[AssumptionCheck]:
    """Return the findings on ``demand_range``, ``period``, ``driveline`` and ``brakes``."""
    in_range = _check_range(vehicle, terms, command, speed, span)
    if len(speed.times) < 2:
        reason = "it takes both the commands and the speed"
        return [
            in_range,
            check_period(vehicle, terms, command, span, []),
            untested("driveline", vehicle, reason),
            untested("brakes", vehicle, reason),
        ]
    lasting = (1 + JITTER) * max(terms.period, command.usual_step)
    silences = steps_where(command.times, np.diff(command.times) > lasting)
    targets = _targets(terms, command, speed.times, lasting, _UNKNOWN)
    ceilings = _ceilings(terms, speed, targets)
    breached = speed.values - terms.speed_error - ROUNDING > ceilings
    overruns = []
    if silences:
        timed_out = _ceilings(terms, speed, _targets(terms, command, speed.times, lasting, 0.0))
        late = speed.times[(speed.values - terms.speed_error - ROUNDING > timed_out) & ~breached]
        overruns = [silence for silence in silences if inside(late, [silence]).any()]
    holes = (*silences, *command.missing(span), *speed.missing(span))
    comparison = Comparison(
        "m/s",
        thinned(speed.times, speed.values),
        upper=thinned(speed.times, np.where(ceilings < _UNKNOWN, ceilings, np.nan)),
    )
    broken = samples_where(speed.times, breached)
    note = (
        f"the speed follows its setpoint within a delay of {terms.delay:g} s and a lag of "
        f"{terms.lag:g} s, and settles within {tracking_error(terms):g} m/s"
    )
    driveline = judged("driveline", vehicle, note, broken, holes, comparison)
    acting = np.where(targets < _UNKNOWN, targets, np.nan)
    moving = speed.values[:-1] > 2 * terms.speed_error + ROUNDING
    fall = np.fmax.accumulate(np.where(moving, acting, np.nan)) - acting
    if not broken and not (fall > 4 * terms.speed_error + tracking_error(terms)).any():
        reason = "the setpoint never fell enough, while the robot moved, to show lag and delay"
        driveline = untested("driveline", vehicle, reason, comparison)
    return [
        in_range,
        check_period(vehicle, terms, command, span, overruns),
        driveline,
        _check_brakes(vehicle, terms, speed, bool(broken), holes),
    ]


def speed_above_bound(
    terms: ShieldTerms, command: TimeSeries, speed: TimeSeries, used: Array
) -> float:
    """Return the most, in m/s, by which the ``used`` steps end above what the terms allow."""
    lasting = max(command.longest_step, terms.period)
    targets = _targets(terms, command, speed.times, lasting, _UNKNOWN)
    lag = max(terms.lag, SHORTEST_LAG)
    bound = float(speed.values[0])
    most = 0.0
    steps = (speed.values[1:], targets, np.diff(speed.times), used)
    for value, target, seconds, counts in zip(*(each.tolist() for each in steps), strict=True):
        if counts and target < _UNKNOWN:
            bound, _ = follow_setpoint(bound, target, seconds, lag, terms.sure_braking)
            most = max(most, value - bound)
        else:
            bound = value
    return most


def _targets(
    terms: ShieldTerms, command: TimeSeries, times: Array, lasting: float, in_silence: float
) -> Array:
    """Return the largest target that can act in each step between ``times``, in m/s.

    A setpoint lasts for ``lasting`` seconds at most, and is followed by ``in_silence``.
    """
    after = np.flatnonzero(np.diff(command.times) > lasting) + 1
    starts = np.insert(command.times, after, command.times[after - 1] + lasting)
    starts = np.concatenate([[-inf], starts, [starts[-1] + lasting]])
    setpoints = np.insert(command.values, after, in_silence)
    setpoints = np.concatenate([[_UNKNOWN], setpoints, [_UNKNOWN, -inf]])
    oldest = np.searchsorted(starts, times[:-1] - terms.delay, "right") - 1
    beyond = np.searchsorted(starts, times[1:], "left")
    largest = np.maximum.reduceat(setpoints, np.column_stack([oldest, beyond]).ravel())[::2]
    return np.where(largest > 0, largest + tracking_error(terms), 0.0)


def _ceilings(terms: ShieldTerms, speed: TimeSeries, targets: Array) -> Array:
    """Return the most that the true speed can be at each sample, given those before it."""
    lag = max(terms.lag, SHORTEST_LAG)
    braking = terms.sure_braking
    error = terms.speed_error + ROUNDING
    ceilings = [inf]
    steps = (speed.values[:-1], targets, np.diff(speed.times))
    for value, target, seconds in zip(*(each.tolist() for each in steps), strict=True):
        start = max(min(ceilings[-1], value + error), value - error, 0.0)
        ceilings.append(follow_setpoint(start, target, seconds, lag, braking)[0])
    return np.array(ceilings)


def _check_range(
    vehicle: int, terms: ShieldTerms, command: TimeSeries, speed: TimeSeries, span: Stretch
) -> AssumptionCheck:
    """A setpoint is never negative, and rises by ``accel`` each second or to the robot's speed."""
    times = command.times
    seconds = np.diff(times) + JITTER * terms.period
    risen = command.values[:-1] + terms.accel * seconds
    slowed = terms.hardest_braking * (terms.period + terms.sensor_period)  # since it was measured
    own = speed.at(times[1:]) + 2 * terms.speed_error + slowed
    too_fast = command.values[1:] > risen + ROUNDING
    undecided = too_fast & np.isnan(own)
    broken = [
        *steps_where(times, too_fast & (command.values[1:] > own)),
        *samples_where(times, command.values < -ROUNDING),
        *instants(command.too_high),
        *instants(command.too_low),
    ]
    holes = (*command.missing(span), *steps_where(times, undecided), *instants(command.not_numbers))
    note = f"a setpoint of zero or more, which rises by at most {terms.accel:g} m/s²"
    comparison = Comparison("m/s", thinned(times, command.values))
    return judged("demand_range", vehicle, note, broken, holes, comparison)


def _check_brakes(
    vehicle: int, terms: ShieldTerms, speed: TimeSeries, breached: bool, holes: tuple[Stretch, ...]
) -> AssumptionCheck:
    """The brakes held if the robot kept to its bound, and was seen to slow that hard."""
    if breached:
        return untested("brakes", vehicle, "the breach of driveline may be the brakes'")
    needed = max(SHORTEST_BRAKING, 4 * terms.speed_error / (VISIBLE_SHORTFALL * terms.brake))
    lost = speed.values - speed.at(speed.times + needed)
    if not (lost >= terms.sure_braking * needed).any():
        reason = f"the robot never slowed by {terms.sure_braking:g} m/s² for {needed:.2g} s"
        return untested("brakes", vehicle, reason)
    note = f"the drive slows the robot by at least {terms.sure_braking:g} m/s²"
    return judged("brakes", vehicle, note, (), holes)
