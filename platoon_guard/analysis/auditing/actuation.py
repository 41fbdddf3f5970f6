"""The shield's assumptions about a vehicle's own actuation: period, driveline and brakes."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from math import inf

import numpy as np

from ...model.problem import Array
from ...safety.shield.terms import ShieldTerms
from ..response import envelope
from ..signals import (
    BLOCK,
    Stretch,
    TimeSeries,
    VehicleLog,
    clock_doubt,
    inside,
    mean_slope,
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
from .limits import ROUNDING, forced_rises, known_steps, slope_curve

JITTER = 0.5  # of a period: how much later a command's stamp may be without counting as late
_FULL_DEMAND = 0.99  # of ``brake``: a demand this hard is full braking
_SHOWN_SHARE = 0.9  # of the sure braking: what a stop must show, beyond the speed's error
_FORGOTTEN_LAGS = 30  # after this many lags, nothing is left of a demand
_SHORTEST_STOP = 0.2  # s


def check_actuation(terms: ShieldTerms, log: VehicleLog, span: Stretch) -> list[AssumptionCheck]:
    """Return the findings on ``period``, ``driveline`` and ``brakes``."""
    demand, speed = log.demand, log.speed
    if len(demand.times) < 3:
        reason = "no demand or speed command was recorded"
        return [untested(name, reason) for name in ("period", "driveline", "brakes")]
    if unpaired := without_response(terms, demand, speed, span):
        return unpaired
    silences = demand.pauses(lasting(terms, demand))
    times = speed.times
    breaks = partial(_breaches, demand=demand, times=times, speeds=speed.values)
    breaches = breaks(terms)
    remedies = drive_remedies(terms, breaks) if breaches else ()
    overruns = [silence for silence in silences if _overran(terms, demand, speed, silence)]
    holes = (*silences, *demand.missing(span), *speed.missing(span))

    moving = speed.values > 2 * terms.speed_error + ROUNDING
    watched = known_steps(demand, times, 0.0) & speed.unbroken
    watched &= moving[1:] & moving[:-1] & ~inside(times[1:], holes)
    allowed, _, targets = _bounds(terms, demand, times)
    full = targets <= -_FULL_DEMAND * terms.brake
    slopes = mean_slope(times, np.append(0.0, np.cumsum(allowed)))
    upper = thinned(times, np.where(moving, slopes, np.nan))  # brakes cannot slow it at rest
    comparison = Comparison("m/s²", slope_curve(times, speed.values), upper=upper)
    of_brakes = [each for each in breaches if _mostly(full, times, each)]
    of_driveline = [each for each in breaches if not _mostly(full, times, each)]

    note = (
        f"an acceleration of at most {terms.accel_error:g} m/s² above the demand, after a delay of "
        f"up to {terms.delay:g} s and a lag of up to {terms.lag:g} s"
    )
    driveline = judged("driveline", note, of_driveline, holes, comparison, "m/s", remedies)
    acting = demand.at(times[:-1][watched])
    largest_fall = np.max(np.fmax.accumulate(acting) - acting, initial=0.0)
    if not of_driveline and of_brakes:
        reason = "the breach under full braking may be the driveline's as well as the brakes'"
        driveline = untested("driveline", reason, comparison)
    elif not of_driveline and not largest_fall > 2 * terms.accel_error + terms.speed_error:
        reason = "the demand never fell enough, while the vehicle moved, to show lag and delay"
        driveline = untested("driveline", reason, comparison)
    return [
        check_period(terms, demand, span, overruns),
        driveline,
        check_brakes(terms, speed, watched & full, holes, of_brakes, remedies),
    ]


def drive_remedies(
    terms: ShieldTerms, breaks: Callable[[ShieldTerms], object]
) -> tuple[Remedy, ...]:
    """Return each term of the drive that would have held, short of leaving no sure braking."""
    limits = dict.fromkeys(("lag", "delay"), LONGEST_TIME)
    limits |= {"brake": terms.accel_error, "accel_error": terms.brake, "speed_error": inf}
    return remedies_in(terms, breaks, limits)


def with_silences(
    times: Array, commands: Array, longest: float, in_silence: float, unknown: float
) -> tuple[Array, Array]:
    """Return when each command begins to act, and its value. None lasts over ``longest`` s.

    ``in_silence`` acts between them, and ``unknown`` before the first and after the last.
    """
    after = np.flatnonzero(np.diff(times) > longest) + 1
    starts = np.insert(times, after, times[after - 1] + longest)
    values = np.insert(commands, after, in_silence)
    return np.r_[times[0] - 1.0, starts, times[-1] + longest], np.r_[unknown, values, unknown]


def lasting(terms: ShieldTerms, command: TimeSeries) -> float:
    """Return the longest step between commands that is no silence, in s."""
    return (1 + JITTER) * max(terms.period, command.usual_step)


def without_response(
    terms: ShieldTerms, command: TimeSeries, speed: TimeSeries, span: Stretch
) -> list[AssumptionCheck]:
    """Return the three findings if no speed can be held against the commands, or else none."""
    if len(speed.times) < 2:
        reason = "it takes both the commands and the speed"
    elif clock_doubt(command, speed):
        reason = "the commands and the speed are on two clocks; give --clock-offset"
    else:
        return []
    period = check_period(terms, command, span, [])
    return [period, untested("driveline", reason), untested("brakes", reason)]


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
        acting = with_silences(demand.times[recent], demands, longest, in_silence, unknown)
        bound = envelope(*acting, terms.lag, terms.delay)
        level = replace(bound, excess=np.zeros(len(bound.excess)))
        peaks = np.maximum(bound.targets + bound.excess + terms.accel_error, 0.0)
        rows[:, start : start + BLOCK] = (
            np.diff(bound.integral(at)) + terms.accel_error * np.diff(at),
            np.diff(replace(level, targets=peaks).integral(at)),
            level.at(at[1:]),
        )
    return rows


def _breaches(
    terms: ShieldTerms,
    demand: TimeSeries,
    times: Array,
    speeds: Array,
    in_silence: float | None = None,
) -> list[Breach]:
    """Find where the acceleration was above ``envelope + accel_error``, other than at rest."""
    allowed, floors, _ = _bounds(terms, demand, times, in_silence)
    return forced_rises(times, speeds, allowed, terms.speed_error, floors)


def _mostly(flags: Array, times: Array, stretch: Stretch) -> bool:
    first, last = np.searchsorted(times, [stretch.start, stretch.end])
    return bool(2 * flags[first:last].sum() >= last - first)


def _overran(terms: ShieldTerms, demand: TimeSeries, speed: TimeSeries, silence: Stretch) -> bool:
    """Say whether the speed shows that full braking did not follow in a silence."""
    during = slice(*np.searchsorted(speed.times, [silence.start, silence.end + terms.delay]))
    times = speed.times[during]
    if len(times) < 2 or np.diff(times).max() > speed.longest_step:
        return False  # the recorder was silent too
    return bool(_breaches(terms, demand, times, speed.values[during], -terms.brake))


def check_period(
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


def check_brakes(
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
