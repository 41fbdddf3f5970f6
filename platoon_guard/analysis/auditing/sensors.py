"""Whether one range sensor, the follower's speed and the speed ahead tell the same story."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import product
from math import inf

import numpy as np

from ...model.problem import Array
from ...safety.shield.terms import ShieldTerms
from ..signals import Stretch, TimeSeries, VehicleLog, clock_doubt
from .findings import AssumptionCheck, Breach, Comparison, judged, remedies_in, untested
from .limits import ROUNDING, can_rise, excesses, forced_rises, slope_curve


def swing_of(terms: ShieldTerms) -> float:
    """Return the width of the range in which either vehicle's acceleration lies, in m/s²."""
    return max(terms.hardest_braking, terms.ahead_brake) + terms.accel + terms.accel_error


def error_under(other: ShieldTerms, terms: ShieldTerms, error: float, sensed: bool) -> float:
    """Return what the ``error`` of a speed under ``terms`` becomes if they are widened."""
    wider = other.speed_error - terms.speed_error
    if sensed:
        return error + wider + other.relative_speed_error - terms.relative_speed_error
    return max(error, other.speed_error) if wider else error  # the key is for every vehicle


def travel(speed: TimeSeries, times: Array, error: float, swing: float) -> tuple[Array, Array]:
    """Return the distance covered between each two ``times``, and the bound on its error, in m.

    Between samples h apart the speed is taken as a straight line. If the acceleration stays in a
    range of width ``swing``, then s seconds on it is within ``error + swing s (h - s) / h`` of it.
    """
    steps = np.diff(speed.times)
    piece = np.clip(np.searchsorted(speed.times, times, "right") - 1, 0, len(steps) - 1)
    seconds = times - speed.times[piece]
    whole = np.cumsum(steps * (speed.values[:-1] + speed.values[1:]) / 2)
    rest = seconds * (speed.values[piece] + np.interp(times, speed.times, speed.values)) / 2
    distance = np.append(0.0, whole)[piece] + rest
    bulge = np.append(0.0, np.cumsum(steps**2 / 6))[piece]
    bulge += seconds**2 / 2 - seconds**3 / (3 * steps[piece])
    return np.diff(distance), (error + ROUNDING) * np.diff(times) + swing * np.diff(bulge)


def bulge_at(speed: TimeSeries, times: Array) -> Array:
    """Return ``s (h - s) / h``, in s: the error of interpolation for each m/s² of swing."""
    piece = np.clip(np.searchsorted(speed.times, times, "right") - 1, 0, len(speed.times) - 2)
    step = speed.times[piece + 1] - speed.times[piece]
    seconds = np.clip(times - speed.times[piece], 0.0, step)
    return seconds * (step - seconds) / step


def check_sensors(
    vehicle: int,
    terms: ShieldTerms,
    log: VehicleLog,
    ahead: TimeSeries,
    ahead_error: float,
    span: Stretch,
    sensed: bool = False,
) -> AssumptionCheck:
    """Test ``gap' = speed ahead - speed``, and the relative speed, within the declared errors.

    A gap that shrinks faster than the vehicle moves is wrong whatever is ahead. Nothing more can
    be found without the speed ahead, or in a scan, whose nearest return may be of a wall. With
    ``sensed``, the error of the speed ahead grows with the follower's own errors.
    """
    gap, speed = log.gap, log.speed
    if min(len(gap.times), len(speed.times)) < 2:
        return untested("sensors", vehicle, "it takes the gap, the speed and the speed ahead")
    if clock_doubt(gap, speed, log.relative_speed):
        return untested("sensors", vehicle, "its signals are on two clocks; give --clock-offset")
    doubt = clock_doubt(gap, ahead)
    reason = ""
    if len(ahead.times) < 2:
        reason = "the speed ahead was not recorded"
    elif doubt == inf:
        reason = "the speed ahead is on a clock that could not be lined up; give --clock-offset"
    else:
        found = _compared(vehicle, terms, log, span, ahead, ahead_error, sensed)
        if found.broken and gap.of_scan and not terms.relative_speed_sensor:
            reason = "the scan's nearest return is not always the vehicle ahead"
        elif doubt:
            return found.doubted(f"the clocks are lined up only to within {doubt:.2g} s")
        elif found.untested and not found.broken:  # where the speed ahead is missing
            alone = _compared(vehicle, terms, log, span)
            return alone if alone.broken else found
        else:
            return found
    found = _compared(vehicle, terms, log, span)
    return found if found.broken else untested("sensors", vehicle, reason)


def _compared(
    vehicle: int,
    terms: ShieldTerms,
    log: VehicleLog,
    span: Stretch,
    ahead: TimeSeries | None = None,
    ahead_error: float = 0.0,
    sensed: bool = False,
) -> AssumptionCheck:
    """Judge the sensor.

    Clocks that are d apart move the vehicle ahead by d times its speed. That is an error of the gap
    of d times half the range of that speed, and an error of the speed of d times its acceleration.
    A breach beyond either is no clock's.
    """
    gap, speed = log.gap, log.speed
    doubt = 0.0 if ahead is None else clock_doubt(gap, ahead)
    speeds = [speed] if ahead is None else [speed, ahead]
    shared = gap.times >= max(each.times[0] for each in speeds) + doubt
    shared &= gap.times <= min(each.times[-1] for each in speeds) - doubt
    times, gaps = gap.times[shared], gap.values[shared]
    if len(times) < 2:
        return untested("sensors", vehicle, "the gap and the speeds are not recorded together")
    swing = swing_of(terms)
    covered, bulge = travel(speed, times, 0.0, swing)
    opening = -covered
    allowances = {(0.0, 0.0)}  # for the clocks, on the gap and on the speed
    misfit = np.zeros(0)  # of the relative speed, beyond what interpolation explains
    if ahead is not None:
        covered, bulge_ahead = travel(ahead, times, 0.0, swing)
        opening += covered
        bulge += bulge_ahead
        allowances = {(doubt * float(np.ptp(ahead.values)) / 2, 0.0), (0.0, doubt * swing)}
        if terms.relative_speed_sensor:
            at = log.relative_speed.times
            misfit = np.abs(ahead.at(at) - speed.at(at) - log.relative_speed.values)
            misfit -= swing * (bulge_at(speed, at) + bulge_at(ahead, at) + doubt)
    signs = (-1,) if ahead is None else (-1, 1)

    def speed_errors(other: ShieldTerms) -> float:
        of_ahead = 0.0 if ahead is None else error_under(other, terms, ahead_error, sensed)
        return other.speed_error + of_ahead + ROUNDING

    def rises(other: ShieldTerms) -> Iterator[tuple[Array, Array, float]]:
        for (on_gap, on_speed), sign in product(allowances, signs):
            slack = (speed_errors(other) + on_speed) * np.diff(times) + bulge
            yield sign * gaps, slack + sign * opening, other.gap_error + on_gap

    def too_fast(other: ShieldTerms) -> Array:
        return misfit - speed_errors(other) - other.relative_speed_error

    def breaks(other: ShieldTerms) -> object:
        return (too_fast(other) > 0).any() or not all(can_rise(*each) for each in rises(other))

    of_gap = [breach for each in rises(terms) for breach in forced_rises(times, *each)]
    of_speed: list[Breach] = excesses(log.relative_speed.times, too_fast(terms))
    broken: list[Stretch] = [*of_gap, *of_speed]
    names = ("gap_error", "relative_speed_error", "speed_error")
    remedies = remedies_in(terms, breaks, *names) if broken else []
    comparison = Comparison(
        "m/s", slope_curve(times, gaps), slope_curve(times, np.append(0.0, np.cumsum(opening)))
    )
    holes = [hole for each in (gap, *speeds) for hole in each.missing(span)]
    note = "the gap changes as the speeds say; a constant offset of the gap would not show"
    if ahead is None:
        note = "the gap shrinks no faster than the vehicle moves, so nothing cuts in or backs up"
    elif of_speed:
        note = "the relative speed is the difference of the two speeds"
        note += ", and the gap changes as they say" if of_gap else ""
    found = judged("sensors", vehicle, note, broken, holes, comparison, "m/s", remedies)
    return replace(found, excess=max(b.excess for b in of_gap), unit="m") if of_gap else found
