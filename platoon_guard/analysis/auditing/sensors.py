"""Whether one range sensor, the follower's speed and the speed ahead tell the same story."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from math import inf

import numpy as np

from ...model.problem import Array
from ...safety.shield.terms import ShieldTerms
from ..signals import NO_SIGNAL, Stretch, TimeSeries, VehicleLog, clock_doubt, missing_in
from .findings import AssumptionCheck, Breach, Comparison, judged, remedies_in, untested
from .limits import ROUNDING, can_rise, excesses, forced_rises, slope_curve

_OWN = ("gap_error", "relative_speed_error", "relative_speed_sensor")  # terms of each sensor


def swing_of(terms: ShieldTerms) -> float:
    """Return the width of the range in which either vehicle's acceleration lies, in m/s²."""
    return max(terms.hardest_braking, terms.ahead_brake) + terms.accel + terms.accel_error


@dataclass(frozen=True)
class Speed:
    """A speed, and the bound on its error in m/s. A ``sensed`` one has the follower's errors."""

    series: TimeSeries = NO_SIGNAL
    error: float = 0.0
    sensed: bool = False

    def error_under(self, other: ShieldTerms, terms: ShieldTerms) -> float:
        """Return what its error under ``terms`` becomes if they are widened to ``other``."""
        wider = other.speed_error - terms.speed_error
        if self.sensed:
            return self.error + wider + other.relative_speed_error - terms.relative_speed_error
        # The key is for every vehicle.
        return max(self.error, other.speed_error) if wider else self.error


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
    terms: ShieldTerms, log: VehicleLog, ahead: Speed, span: Stretch
) -> list[AssumptionCheck]:
    """Hold each range sensor alone, with its own errors, against the speeds."""
    checks = []
    for k, sensor in enumerate(terms.range_sensors, start=1):
        alone = replace(terms, sensors=(sensor,), **{name: getattr(sensor, name) for name in _OWN})
        checks.append(_check_sensor(alone, replace(log.sensor(k), speed=log.speed), ahead, span))
    return checks


def _check_sensor(
    terms: ShieldTerms, log: VehicleLog, ahead: Speed, span: Stretch
) -> AssumptionCheck:
    """Test ``gap' = speed ahead - speed``, and the relative speed, within the declared errors.

    A gap that shrinks faster than the vehicle moves is wrong whatever is ahead. Nothing more can
    be found without the speed ahead, or in a scan, whose nearest return may be of a wall.
    """
    gap, speed = log.gap, log.speed
    if min(len(gap.times), len(speed.times)) < 2:
        return untested("sensors", "it takes the gap, the speed and the speed ahead")
    if clock_doubt(gap, speed, log.relative_speed):
        return untested("sensors", "its signals are on two clocks; give --clock-offset")
    doubt = clock_doubt(gap, ahead.series)
    if len(ahead.series.times) < 2:
        reason = "the speed ahead was not recorded"
    elif doubt == inf:
        reason = "the speed ahead is on a clock that could not be lined up; give --clock-offset"
    else:
        found = _compared(terms, log, ahead, span)
        if terms.relative_speed_sensor and len(log.relative_speed.times) < 2:
            found = found.doubted("the relative speed that the shield relies on was not recorded")
        if doubt:
            found = found.doubted(f"the clocks are lined up only to within {doubt:.2g} s")
        if not (found.broken and terms.sensors[0].scan and not terms.relative_speed_sensor):
            return found
        reason = "the scan's nearest return is not always the vehicle ahead"
    found = _compared(terms, log, Speed(), span)
    return found if found.broken else untested("sensors", reason)


def _compared(
    terms: ShieldTerms, log: VehicleLog, speed_ahead: Speed, span: Stretch
) -> AssumptionCheck:
    """Judge the sensor: both ways where the speed ahead is recorded, and one way elsewhere.

    Clocks that are d apart move the vehicle ahead by d times its speed. That is an error of the gap
    of d times half the range of that speed, and an error of the speed of d times its acceleration.
    A breach beyond either is no clock's.
    """
    gap, speed, ahead = log.gap, log.speed, speed_ahead.series
    doubt = clock_doubt(gap, ahead)
    shared = slice(*gap.times.searchsorted([speed.times[0], np.nextafter(speed.times[-1], inf)]))
    times, gaps = gap.times[shared], gap.values[shared]
    if len(times) < 2:
        return untested("sensors", "the gap and the speeds are not recorded together")
    swing = swing_of(terms)
    covered, bulge = travel(speed, times, 0.0, swing)
    opening = -covered
    both = np.zeros(len(opening), dtype=bool)  # the steps that have both speeds
    allowances = {(0.0, 0.0)}  # for the clocks, on the gap and on the speed
    misfit = np.zeros(0)  # of the relative speed, beyond what interpolation explains
    if len(ahead.times):
        both = (times[:-1] >= ahead.times[0] + doubt) & (times[1:] <= ahead.times[-1] - doubt)
        for total, part in zip((opening, bulge), travel(ahead, times, 0.0, swing), strict=True):
            total[both] += part[both]
        allowances = {(doubt * float(np.ptp(ahead.values)) / 2, 0.0), (0.0, doubt * swing)}
        if terms.relative_speed_sensor:
            at = log.relative_speed.times
            misfit = np.abs(ahead.at(at) - speed.at(at) - log.relative_speed.values)
            misfit -= swing * (bulge_at(speed, at) + bulge_at(ahead, at) + doubt) + ROUNDING

    def rises(other: ShieldTerms) -> Iterator[tuple[Array, Array, float]]:
        of_ahead = speed_ahead.error_under(other, terms)
        for on_gap, on_speed in allowances:
            error = other.gap_error + on_gap
            slack = (other.speed_error + both * (of_ahead + on_speed)) * np.diff(times) + bulge
            yield -gaps, slack - opening, error
            yield gaps, np.where(both, slack + opening, np.abs(np.diff(gaps)) + 2 * error), error

    def too_fast(other: ShieldTerms) -> Array:
        errors = other.speed_error + other.relative_speed_error
        return misfit - errors - speed_ahead.error_under(other, terms)

    def unseen(other: ShieldTerms) -> list[Breach]:
        of_ahead = speed_ahead.error_under(other, terms) + swing * doubt
        return _overlooked(other, gap, speed, Speed(ahead, of_ahead), swing)

    def breaks(other: ShieldTerms) -> object:
        if (too_fast(other) > 0).any() or unseen(other):
            return True
        return not all(can_rise(*each) for each in rises(other))

    blinded = unseen(terms)
    of_gap = [breach for each in rises(terms) for breach in forced_rises(times, *each)] + blinded
    of_speed = excesses(log.relative_speed.times, too_fast(terms))
    # If both broke, it is the gap that says by how much.
    broken = [*of_gap, *(Stretch(b.start, b.end) if of_gap else b for b in of_speed)]
    if not (broken or both.any()):
        return untested("sensors", "the gap and the speeds are not recorded together")
    errors = dict.fromkeys(("gap_error", "relative_speed_error", "speed_error"), inf)
    remedies = remedies_in(terms, breaks, errors) if broken else ()
    predicted = slope_curve(times, np.append(0.0, np.cumsum(opening)))
    comparison = Comparison("m/s", slope_curve(times, gaps), predicted)
    compared = (gap, speed, ahead, log.relative_speed) if len(misfit) > 1 else (gap, speed, ahead)
    holes = missing_in(span, *compared) if both.any() else []
    note = "the gap changes as the speeds say; a constant offset of the gap would not show"
    if not both.any():
        note = "the gap shrinks no faster than the odometry says, so nothing cuts in or backs up"
    elif blinded:
        note = "the sensor reports nothing in range only if the vehicle ahead is beyond its reach"
    elif of_speed:
        note = "the relative speed is the difference of the two speeds"
        note += ", and the gap changes as they say" if of_gap else ""
    unit = "m" if of_gap else "m/s"
    return judged("sensors", note, broken, holes, comparison, unit, remedies)


def _overlooked(
    terms: ShieldTerms, gap: TimeSeries, speed: TimeSeries, ahead: Speed, swing: float
) -> list[Breach]:
    """Find where the sensor saw nothing, though the speeds put the target well within its reach.

    It reaches at least as far as it has ever seen.
    """
    if not (len(gap.too_high) and len(ahead.series.times)):
        return []
    times = np.union1d(gap.times, gap.too_high)
    times = times[speed.covers(times) & ahead.series.covers(times)]
    if len(times) < 2:
        return []
    own, own_slack = travel(speed, times, terms.speed_error, swing)
    other, other_slack = travel(ahead.series, times, ahead.error, swing)
    opened = np.append(0.0, np.cumsum(other + other_slack - own + own_slack))
    is_empty = np.isin(times, gap.too_high)
    seen = np.where(is_empty, inf, np.interp(times, gap.times, gap.values))
    most = np.minimum.accumulate(seen - opened) + opened
    excess = gap.values.max() - most - 2 * (terms.gap_error + ROUNDING)
    return excesses(times, np.where(is_empty, excess, 0.0))
