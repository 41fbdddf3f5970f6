"""What the shield assumes of one vehicle's commands, driveline and brakes, with or without a field.

**Demands.** The acceleration is at most `analysis.response.envelope` plus ``accel_error``.

**Setpoints.** The robot never speeds up beyond its target, which is the setpoint plus a tracking
error. Above it, it slows by at least ``min((speed - target) / lag, brake - accel_error)``. The
proof does not rest on how a setpoint moves, so a step in it breaks nothing.
"""

from array import array
from collections.abc import Callable, Sequence
from dataclasses import replace
from math import inf

import numpy as np

from ...model.problem import Array
from ...safety.shield.motion import SHORTEST_LAG, follow_setpoint, tracking_error
from ...safety.shield.terms import ShieldTerms
from ..response import envelope, largest_in
from ..signals import (
    BLOCK,
    Stretch,
    TimeSeries,
    VehicleLog,
    clock_doubt,
    inside,
    joined,
    mean_slope,
    missing_in,
    rows_of,
    thinned,
)
from .findings import (
    LONGEST_TIME,
    AssumptionCheck,
    Breach,
    Comparison,
    Remedy,
    judged,
    remedies_in,
    rounded_up,
    untested,
)
from .limits import (
    ROUNDING,
    SETTLING_LAGS,
    Limits,
    can_rise,
    excesses,
    forced_rises,
    known_steps,
    slope_curve,
)
from .sensors import Speed

JITTER = 0.5  # of a period: how much later a command's stamp may be without counting as late
_FULL_DEMAND = 0.99  # of ``brake``: a demand this hard is full braking
_SHOWN_SHARE = 0.9  # of the sure braking: what a stop must show, beyond the speed's error
_FORGOTTEN_LAGS = 30  # after this many lags, nothing is left of a demand
_SHORTEST_STOP = 0.2  # s
_UNKNOWN = 1e3  # m/s: stands for a setpoint that was not recorded

# The findings on ``driveline`` and ``brakes``, and the silences in which no full braking followed.
_Judged = tuple[AssumptionCheck, AssumptionCheck, list[Stretch]]


def check_drive(
    terms: ShieldTerms, log: VehicleLog, span: Stretch, *, hardest_braking: bool
) -> list[AssumptionCheck]:
    """Judge the commands, and what the vehicle made of them.

    No command is too low: the envelope counts it as full braking, and ``hardest_braking`` tests
    what the vehicle really did.
    """
    speed = log.speed
    command, check_response = log.demand, check_demands
    limits = Limits("m/s²", upper=terms.accel, upper_key="shield.accel")
    if len(log.demand.times) == 0 and len(log.speed_command.times) > 2:
        command, check_response, limits = log.speed_command, check_setpoints, Limits("m/s")
    findings = [limits.check_values("demand_range", command, span, held=True)]
    if len(command.times) < 3:
        reason = "no demand or speed command was recorded"
        findings += [untested(name, reason) for name in ("period", "driveline", "brakes")]
    elif len(speed.times) < 2 or clock_doubt(command, speed):
        reason = "the commands and the speed are on two clocks; give --clock-offset"
        reason = "it takes both the commands and the speed" if len(speed.times) < 2 else reason
        findings += [_check_period(terms, command, span, [])]
        findings += [untested(name, reason) for name in ("driveline", "brakes")]
    else:
        holes = [*command.pauses(lasting(terms, command)), *missing_in(span, command, speed)]
        driveline, brakes, overruns = check_response(terms, command, speed, holes)
        findings += [_check_period(terms, command, span, overruns), driveline, brakes]
    findings.append(_check_own_speed(terms, log, span))
    if hardest_braking:
        own, limit = Speed(speed, terms.speed_error), ("shield.max_brake", terms.hardest_braking)
        findings.append(check_braking("hardest_braking", terms, own, limit, span))
    if terms.max_speed < inf:
        limits = Limits("m/s", upper=terms.max_speed, upper_key="shield.max_speed")
        findings.append(limits.check_values("max_speed", speed, span, terms.speed_error))
    return findings


def _check_period(
    terms: ShieldTerms, command: TimeSeries, span: Stretch, overruns: Sequence[Stretch]
) -> AssumptionCheck:
    """Judge the period. A silence alone proves nothing, since full braking may have followed."""
    longest = (1 + JITTER) * terms.period
    late = command.pauses(longest)
    holes = (*late, *command.missing(span))
    note = f"a new command, or full braking, within {terms.period:g} s"
    if command.usual_step > longest:
        note += f", but commands usually come {command.usual_step:.3g} s apart"
        overruns, holes = late, ()
    elif overruns:
        note += ", but one stayed in force, unless the recorder lost those that followed"
    broken = [Breach(s.start, s.end, s.end - s.start - terms.period) for s in overruns]
    needed = rounded_up(round(max((s.end - s.start for s in overruns), default=0.0), 6))
    remedies = (Remedy("shield.period", terms.period, needed),)
    return judged("period", note, broken, holes, None, "s", remedies)


def check_braking(
    name: str, terms: ShieldTerms, speed: Speed, limit: tuple[str, float], span: Stretch
) -> AssumptionCheck:
    """Test that a speed never falls faster than the ``limit``: a key, and its size in m/s²."""
    key, braking = limit
    series = speed.series
    found = Limits("m/s²", -braking, lower_key=key).check_slope(name, series, span, speed.error)
    if not found.broken:
        return found
    allowed = braking * np.diff(series.times)

    def breaks(other: ShieldTerms) -> bool:
        return not can_rise(-series.values, allowed, speed.error_under(other, terms))

    noise = remedies_in(terms, breaks, {"speed_error": inf})
    return replace(found, remedies=(*found.remedies, *noise))


def _check_own_speed(terms: ShieldTerms, log: VehicleLog, span: Stretch) -> AssumptionCheck:
    """Test that the speed reads forwards, except while a negative setpoint can act."""
    command, speed = log.speed_command, log.speed
    reverse = command.values < 0
    stopping = -np.min(speed.values, initial=0.0) / terms.sure_braking + SETTLING_LAGS * terms.lag
    ends = np.append(command.times[1:], inf)[: len(reverse)] + terms.delay + terms.period + stopping
    told = inside(speed.times, joined(map(Stretch, command.times[reverse], ends[reverse])))
    speed = replace(speed, values=np.where(told, np.abs(speed.values), speed.values))
    found = check_forward("own_speed", terms, Speed(speed, terms.speed_error), span)
    if len(speed.times) > 1 and told.any():
        return replace(found, note=f"{found.note}, unless it is told to reverse")
    return found


def check_forward(name: str, terms: ShieldTerms, speed: Speed, span: Stretch) -> AssumptionCheck:
    """Test that a speed is never negative beyond its error."""
    if len(speed.series.times) < 2:
        return untested(name, "the speed that shows it was not recorded")
    found = Limits("m/s", 0.0).check_values(name, speed.series, span, speed.error)
    if found.excess is None or len(speed.series.too_low):
        return found
    needed = rounded_up(-float(speed.series.values.min()))
    return replace(found, remedies=(Remedy("uncertainty.speed", terms.speed_error, needed),))


def lasting(terms: ShieldTerms, command: TimeSeries) -> float:
    """Return the longest step between commands that is no silence, in s."""
    return (1 + JITTER) * max(terms.period, command.usual_step)


def check_demands(
    terms: ShieldTerms, command: TimeSeries, speed: TimeSeries, holes: Sequence[Stretch]
) -> _Judged:
    """Judge the response to acceleration demands. A breach under full braking is the brakes'."""
    times = speed.times

    def breaches(
        other: ShieldTerms, during: slice = slice(None), in_silence: float | None = None
    ) -> list[Breach]:
        allowed, floors, _ = _bounds(other, command, times[during], in_silence)
        return forced_rises(times[during], speed.values[during], allowed, other.speed_error, floors)

    def overran(silence: Stretch) -> bool:
        during = slice(*np.searchsorted(times, [silence.start, silence.end + terms.delay]))
        steps = np.diff(times[during])
        is_heard = len(steps) and steps.max() <= speed.longest_step  # or the recorder was silent
        return bool(is_heard and breaches(terms, during, -terms.brake))

    allowed, floors, targets = _bounds(terms, command, times)
    broken = forced_rises(times, speed.values, allowed, terms.speed_error, floors)
    remedies = _remedies(terms, breaches) if broken else ()
    full = targets <= -_FULL_DEMAND * terms.brake
    of_brakes = [each for each in broken if _mostly(full, times, each)]
    of_driveline = [each for each in broken if not _mostly(full, times, each)]

    moving = speed.values > 2 * terms.speed_error + ROUNDING
    watched = known_steps(command, times, 0.0) & speed.unbroken
    watched &= moving[1:] & moving[:-1] & ~inside(times[1:], holes)
    slopes = mean_slope(times, np.append(0.0, np.cumsum(allowed)))
    upper = thinned(times, np.where(moving, slopes, np.nan))  # brakes cannot slow it at rest
    comparison = Comparison("m/s²", slope_curve(times, speed.values), upper=upper)
    note = (
        f"an acceleration of at most {terms.accel_error:g} m/s² above the demand, after a delay of "
        f"up to {terms.delay:g} s and a lag of up to {terms.lag:g} s"
    )
    driveline = judged("driveline", note, of_driveline, holes, comparison, "m/s", remedies)
    acting = command.at(times[:-1][watched])
    largest_fall = np.max(np.fmax.accumulate(acting) - acting, initial=0.0)
    if not of_driveline and of_brakes:
        reason = "the breach under full braking may be the driveline's as well as the brakes'"
        driveline = untested("driveline", reason, comparison)
    elif not of_driveline and not largest_fall > 2 * terms.accel_error + terms.speed_error:
        reason = "the demand never fell enough, while the vehicle moved, to show lag and delay"
        driveline = untested("driveline", reason, comparison)
    brakes = _check_brakes(terms, speed, watched & full, holes, of_brakes, remedies)
    return driveline, brakes, list(filter(overran, command.pauses(lasting(terms, command))))


def _bounds(
    terms: ShieldTerms, demand: TimeSeries, times: Array, in_silence: float | None = None
) -> Array:
    """Bound each step between ``times`` by the envelope. There are three rows.

    They are the most that the speed can rise, the most that it can be if the vehicle came to rest
    within the step, and the largest demand that can act at its end. What was not recorded counts
    as the largest demand, or in a silence as ``in_silence``.
    """
    longest = lasting(terms, demand)
    unknown = max(terms.accel, float(demand.values.max()))
    in_silence = unknown if in_silence is None else in_silence
    memory = longest + terms.delay + _FORGOTTEN_LAGS * terms.lag
    rows = np.empty((3, len(times) - 1))
    for start in range(0, len(times) - 1, BLOCK):
        at = times[start : start + BLOCK + 1]
        first, last = np.searchsorted(demand.times, [at[0] - memory, at[-1]])
        recent = slice(max(first - 1, 0), last + 1)
        demands = np.maximum(demand.values[recent], -terms.brake)
        acting = _with_silences(demand.times[recent], demands, longest, in_silence, unknown)
        bound = envelope(*acting, terms.lag, terms.delay)
        level = replace(bound, excess=np.zeros(len(bound.excess)))
        peaks = np.maximum(bound.targets + bound.excess + terms.accel_error, 0.0)
        rows[:, start : start + BLOCK] = (
            np.diff(bound.integral(at)) + terms.accel_error * np.diff(at),
            np.diff(replace(level, targets=peaks).integral(at)),
            level.at(at[1:]),
        )
    return rows


def _mostly(flags: Array, times: Array, stretch: Stretch) -> bool:
    first, last = np.searchsorted(times, [stretch.start, stretch.end])
    return bool(2 * flags[first:last].sum() >= last - first)


def check_setpoints(
    terms: ShieldTerms, command: TimeSeries, speed: TimeSeries, holes: Sequence[Stretch]
) -> _Judged:
    """Judge the response to speed commands."""
    times = speed.times

    def excess(other: ShieldTerms, in_silence: float = _UNKNOWN) -> Array:
        ceilings = _ceilings(other, speed, _targets(other, command, times, in_silence))
        return speed.values - other.speed_error - ROUNDING - ceilings

    above = excess(terms)
    broken = excesses(times, above)
    silences = command.pauses(lasting(terms, command))
    late = times[(excess(terms, 0.0) > 0) & (above <= 0)] if silences else times[:0]
    overruns = [silence for silence in silences if inside(late, [silence]).any()]
    most = np.where(above > -_UNKNOWN / 2, speed.values - above, np.nan)
    upper = thinned(times, np.where(most <= speed.values.max() * 1.5, most, np.nan))
    comparison = Comparison("m/s", speed.curve(), upper=upper, command=command.curve(held=True))
    note = (
        f"the speed follows its setpoint within a delay of {terms.delay:g} s and a lag of "
        f"{terms.lag:g} s, and settles within {tracking_error(terms):g} m/s"
    )
    remedies = _remedies(terms, lambda other: excess(other).max() > 0) if broken else ()
    driveline = judged("driveline", note, broken, holes, comparison, "m/s", remedies)
    if broken:
        return driveline, untested("brakes", "the breach of driveline may be the brakes'"), overruns
    targets = _targets(terms, command, times, _UNKNOWN)
    acting = np.where(targets < _UNKNOWN, targets, np.nan)
    moving = speed.values[:-1] > 2 * terms.speed_error + ROUNDING
    fall = np.fmax.accumulate(np.where(moving, acting, np.nan)) - acting
    if not (fall > 4 * terms.speed_error + tracking_error(terms)).any():
        reason = "the setpoint never fell enough, while the robot moved, to show lag and delay"
        driveline = untested("driveline", reason, comparison)
    return driveline, _check_brakes(terms, speed, moving, holes), overruns


def _targets(terms: ShieldTerms, command: TimeSeries, times: Array, in_silence: float) -> Array:
    """Return the largest target that can act in each step between ``times``, in m/s."""
    longest = lasting(terms, command)
    starts, setpoints = _with_silences(command.times, command.values, longest, in_silence, _UNKNOWN)
    starts[0] = -inf
    oldest = np.searchsorted(starts, times[:-1] - terms.delay, "right") - 1
    beyond = np.searchsorted(starts, times[1:], "left")
    largest = largest_in(setpoints, oldest, beyond)
    return np.where(largest > 0, largest + tracking_error(terms), 0.0)


def _ceilings(terms: ShieldTerms, speed: TimeSeries, targets: Array) -> Array:
    """Return the most that the true speed can be at each sample, given those before it."""
    lag = max(terms.lag, SHORTEST_LAG)
    braking = terms.sure_braking
    ceilings = array("d", [inf])
    steps = (speed.values[:-1] + terms.speed_error + ROUNDING, targets, np.diff(speed.times))
    for most, target, seconds in rows_of(*steps):
        start = max(min(ceilings[-1], most), 0.0)
        ceilings.append(follow_setpoint(start, target, seconds, lag, braking)[0])
    return np.array(ceilings)


def _with_silences(
    times: Array, commands: Array, longest: float, in_silence: float, unknown: float
) -> tuple[Array, Array]:
    """Return when each command begins to act, and its value. None lasts over ``longest`` s.

    ``in_silence`` acts between them, and ``unknown`` before the first and after the last.
    """
    after = np.flatnonzero(np.diff(times) > longest) + 1
    starts = np.insert(times, after, times[after - 1] + longest)
    values = np.insert(commands, after, in_silence)
    return np.r_[times[0] - 1.0, starts, times[-1] + longest], np.r_[unknown, values, unknown]


def _remedies(terms: ShieldTerms, breaks: Callable[[ShieldTerms], object]) -> tuple[Remedy, ...]:
    """Return each term of the drive that would have held, short of leaving no sure braking."""
    limits = dict.fromkeys(("lag", "delay"), LONGEST_TIME)
    limits |= {"brake": terms.accel_error, "accel_error": terms.brake, "speed_error": inf}
    return remedies_in(terms, breaks, limits)


def _check_brakes(
    terms: ShieldTerms,
    speed: TimeSeries,
    braking: Array,
    holes: Sequence[Stretch],
    breaches: Sequence[Breach] = (),
    remedies: tuple[Remedy, ...] = (),
) -> AssumptionCheck:
    """The brakes held if nothing broke, and one stop showed nearly all of the sure braking.

    ``braking`` flags the steps of the speed that count. Within a run of them, the speed must fall
    by more than ``0.9 sure_braking T + 2 speed_error`` in some time T.
    """
    shown = _SHOWN_SHARE * terms.sure_braking
    afresh = np.abs(np.diff(speed.values)) + 4 * terms.speed_error + 1.0
    allowed = np.where(braking, shown * np.diff(speed.times), afresh)
    stops = forced_rises(speed.times, -speed.values, allowed, terms.speed_error)
    if breaches or any(stop.end - stop.start >= _SHORTEST_STOP - ROUNDING for stop in stops):
        note = f"full braking slows the vehicle by at least {terms.sure_braking:g} m/s²"
        return judged("brakes", note, breaches, holes, None, "m/s", remedies)
    seconds = max(2 * terms.speed_error / (terms.sure_braking - shown), _SHORTEST_STOP)
    enough = terms.sure_braking * (seconds + 3 * terms.lag)
    reason = (
        f"no stop showed {shown:.3g} m/s² beyond the speed's error; brake fully once from "
        f"{rounded_up(enough):g} m/s or more, or measure the speed more closely"
    )
    return untested("brakes", reason)
