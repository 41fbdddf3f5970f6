"""The shield's assumptions about a vehicle's own actuation: period, driveline and brakes."""

from dataclasses import replace

import numpy as np

from ...model.problem import Array
from ...safety.shield.terms import ShieldTerms
from ..response import Response, envelope
from ..signals import Stretch, TimeSeries, VehicleLog, inside, runs, steps_where, thinned
from .findings import AssumptionCheck, Comparison, judged, untested
from .limits import ROUNDING, forced_rises, known_steps, mean_slope, slope_curve

JITTER = 0.5  # of a period: how much later a command's stamp may be without counting as late
_FULL_DEMAND = 0.99  # of ``brake``: a demand this hard is full braking
_BUILT_UP = 0.9  # of ``brake``: full braking counts from when the envelope is this low
VISIBLE_SHORTFALL = 0.1  # of ``brake``: what a test of the brakes must be able to show
SHORTEST_BRAKING = 0.2  # s


def check_actuation(
    vehicle: int, terms: ShieldTerms, log: VehicleLog, span: Stretch
) -> list[AssumptionCheck]:
    """Return the findings on ``period``, ``driveline`` and ``brakes``."""
    demand = log.demand
    if len(demand.times) < 3:
        reason = "no demand or speed command was recorded"
        return [untested(name, vehicle, reason) for name in ("period", "driveline", "brakes")]
    if len(log.speed.times) < 2:
        reason = "it takes both the commands and the speed"
        return [
            check_period(vehicle, terms, demand, span, []),
            untested("driveline", vehicle, reason),
            untested("brakes", vehicle, reason),
        ]
    silent = np.diff(demand.times) > (1 + JITTER) * max(terms.period, demand.usual_step)
    unknown = max(terms.accel, float(demand.values.max()))
    bound = _envelope_with(terms, demand, silent, unknown, unknown)
    breaches = _breaches(terms, bound, log.speed)
    overruns = []
    if silent.any():
        timed_out = _envelope_with(terms, demand, silent, -terms.brake, unknown)
        overruns = _overruns(terms, timed_out, log.speed, steps_where(demand.times, silent))
    holes = (*steps_where(demand.times, silent), *demand.missing(span), *log.speed.missing(span))
    return [
        check_period(vehicle, terms, demand, span, overruns),
        *_check_delivery(vehicle, terms, demand, log.speed, bound, breaches, holes),
    ]


def _envelope_with(
    terms: ShieldTerms, demand: TimeSeries, silent: Array, in_silence: float, outside: float
) -> Response:
    """Return the envelope, with given demands in the ``silent`` steps and outside the recording."""
    lasting = (1 + JITTER) * max(terms.period, demand.usual_step)
    after = np.flatnonzero(silent) + 1
    times = np.insert(demand.times, after, demand.times[after - 1] + lasting)
    values = np.insert(np.maximum(demand.values, -terms.brake), after, in_silence)
    times = np.concatenate([[times[0] - 1.0], times, [times[-1] + lasting]])
    values = np.concatenate([[outside], values, [outside]])
    return envelope(times, values, terms.lag, terms.delay)


def _breaches(terms: ShieldTerms, bound: Response, speed: TimeSeries) -> list[Stretch]:
    """Find where the acceleration was above ``envelope + accel_error``, other than at rest."""
    times = speed.times
    allowed = np.diff(bound.integral(times)) + terms.accel_error * np.diff(times)
    # A vehicle that comes to rest inside a step can regain at most the bound's positive part.
    peaks = np.maximum(bound.targets + bound.excess + terms.accel_error, 0.0)
    positive = Response(bound.times, peaks, np.zeros(len(peaks)), bound.lag)
    floors = np.diff(positive.integral(times))
    return forced_rises(times, speed.values, allowed, terms.speed_error, floors)


def _overruns(
    terms: ShieldTerms, timed_out: Response, speed: TimeSeries, silences: tuple[Stretch, ...]
) -> list[Stretch]:
    """Return the silences in which the speed shows that full braking did not follow."""
    found = []
    for silence in silences:
        first, after = np.searchsorted(speed.times, [silence.start, silence.end + terms.delay])
        times = speed.times[first:after]
        if len(times) < 2 or np.diff(times).max() > speed.longest_step:
            continue  # the recorder was silent too
        start, end = np.searchsorted(timed_out.times, [times[0], times[-1]], "right")
        part = slice(max(start - 1, 0), max(end, 1))
        bound = Response(
            timed_out.times[part], timed_out.targets[part], timed_out.excess[part], timed_out.lag
        )
        if _breaches(terms, bound, replace(speed, times=times, values=speed.values[first:after])):
            found.append(silence)
    return found


def check_period(
    vehicle: int, terms: ShieldTerms, command: TimeSeries, span: Stretch, overruns: list[Stretch]
) -> AssumptionCheck:
    """Judge the period. A silence alone proves nothing, since full braking may have followed."""
    longest = (1 + JITTER) * terms.period
    late = steps_where(command.times, np.diff(command.times) > longest)
    if command.usual_step > longest:
        note = f"a command every {terms.period:g} s, but they come every {command.usual_step:.3g} s"
        return judged("period", vehicle, note, late, ())
    note = f"a new command, or full braking, within {terms.period:g} s"
    if overruns:
        note += "; a command stayed in force, unless the recorder lost those that followed"
    return judged("period", vehicle, note, overruns, (*late, *command.missing(span)))


def _check_delivery(
    vehicle: int,
    terms: ShieldTerms,
    demand: TimeSeries,
    speed: TimeSeries,
    bound: Response,
    breaches: list[Stretch],
    holes: tuple[Stretch, ...],
) -> list[AssumptionCheck]:
    """Judge the driveline and the brakes. A breach mostly under full braking is the brakes'."""
    times = speed.times
    moving = speed.values > 2 * terms.speed_error + ROUNDING
    watched = known_steps(demand, times, 0.0) & (np.diff(times) <= speed.longest_step)
    watched &= moving[1:] & moving[:-1] & ~inside(times[1:], holes)
    ceiling = bound.integral(times) + terms.accel_error * (times - times[0])
    upper = np.where(moving, mean_slope(times, ceiling), np.nan)  # brakes cannot slow it at rest
    comparison = Comparison("m/s²", slope_curve(times, speed.values), upper=thinned(times, upper))
    targets = replace(bound, excess=np.zeros(len(bound.excess))).at(times)
    full = targets <= -_FULL_DEMAND * terms.brake
    full_so_far = np.cumsum(full)
    of_brakes = []
    of_driveline = []
    for breach in breaches:
        first, last = np.searchsorted(times, [breach.start, breach.end])
        if 2 * (full_so_far[last] - full_so_far[first]) >= last - first:
            of_brakes.append(breach)
        else:
            of_driveline.append(breach)

    note = (
        f"at most {terms.accel_error:g} m/s² above the envelope of a lag of {terms.lag:g} s "
        f"and a delay of {terms.delay:g} s"
    )
    driveline = judged("driveline", vehicle, note, of_driveline, holes, comparison)
    acting = demand.at(times[:-1][watched])
    largest_fall = np.max(np.fmax.accumulate(acting) - acting, initial=0.0)
    if not of_driveline and of_brakes:
        reason = "the breach under full braking may be the driveline's as well as the brakes'"
        driveline = untested("driveline", vehicle, reason, comparison)
    elif not of_driveline and not largest_fall > 2 * terms.accel_error + terms.speed_error:
        reason = "the demand never fell enough, while the vehicle moved, to show lag and delay"
        driveline = untested("driveline", vehicle, reason, comparison)

    note = f"full braking delivers at least {terms.sure_braking:g} m/s²"
    brakes = judged("brakes", vehicle, note, of_brakes, holes, comparison)
    built_up = full & (bound.at(times) <= -_BUILT_UP * terms.brake)
    first, after = runs(watched & built_up[:-1] & built_up[1:])
    needed = max(SHORTEST_BRAKING, 4 * terms.speed_error / (VISIBLE_SHORTFALL * terms.brake))
    if not of_brakes and not (times[after] - times[first] >= needed).any():
        reason = f"full braking never lasted {needed:.2g} s after building up, while moving"
        brakes = untested("brakes", vehicle, reason, comparison)
    return [driveline, brakes]
