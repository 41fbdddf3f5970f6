"""Whether a follower's gap, its speed and the speed ahead tell the same story."""

import numpy as np

from ...model.problem import Array
from ...safety.shield.terms import ShieldTerms
from ..signals import Stretch, TimeSeries, VehicleLog, samples_where
from .findings import AssumptionCheck, Comparison, judged, untested
from .limits import ROUNDING, forced_rises, slope_curve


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


def check_sensors(
    vehicle: int,
    terms: ShieldTerms,
    log: VehicleLog,
    ahead: TimeSeries,
    ahead_error: float,
    span: Stretch,
) -> AssumptionCheck:
    """Test ``gap' = speed ahead - speed``, and the relative speed, within the declared errors.

    Without the speed ahead, only a gap that shrinks faster than the vehicle moves can be found.
    """
    gap = log.gap
    speed = log.speed
    has_ahead = len(ahead.times) > 1
    needed = [gap, speed, ahead] if has_ahead else [gap, speed]
    if min(len(each.times) for each in needed) < 2:
        return untested("sensors", vehicle, "it takes the gap, the speed and the speed ahead")
    shared = gap.times >= max(each.times[0] for each in needed)
    shared &= gap.times <= min(each.times[-1] for each in needed)
    times = gap.times[shared]
    gaps = gap.values[shared]
    if len(times) < 2:
        return untested("sensors", vehicle, "the gap and the speeds are not recorded together")
    swing = max(terms.hardest_braking, terms.ahead_brake) + terms.accel + terms.accel_error
    covered, slack = travel(speed, times, terms.speed_error, swing)
    opening = -covered
    if has_ahead:
        covered_ahead, slack_ahead = travel(ahead, times, ahead_error, swing)
        opening += covered_ahead
        slack += slack_ahead
    broken = forced_rises(times, -gaps, slack - opening, terms.gap_error)
    if has_ahead:
        broken += forced_rises(times, gaps, slack + opening, terms.gap_error)
        broken += _relative_speed_faults(terms, log, ahead, ahead_error, swing)
    elif not broken:
        return untested("sensors", vehicle, "the speed ahead was not recorded")
    comparison = Comparison(
        "m/s", slope_curve(times, gaps), slope_curve(times, np.append(0.0, np.cumsum(opening)))
    )
    holes = [hole for each in needed for hole in each.missing(span)]
    note = "the gap changes as the speeds say; a constant offset of the gap cannot be seen"
    return judged("sensors", vehicle, note, broken, holes, comparison)


def _relative_speed_faults(
    terms: ShieldTerms, log: VehicleLog, ahead: TimeSeries, ahead_error: float, swing: float
) -> tuple[Stretch, ...]:
    """Find where the relative speed is not the difference of the two speeds."""
    times = log.relative_speed.times
    mismatch = np.abs(ahead.at(times) - log.speed.at(times) - log.relative_speed.values)
    errors = terms.speed_error + terms.relative_speed_error + ahead_error + ROUNDING
    allowed = errors + swing * (bulge_at(log.speed, times) + bulge_at(ahead, times))
    return samples_where(times, mismatch > allowed)


def bulge_at(speed: TimeSeries, times: Array) -> Array:
    """Return ``s (h - s) / h``, in s: the error of interpolation for each m/s² of swing."""
    piece = np.clip(np.searchsorted(speed.times, times, "right") - 1, 0, len(speed.times) - 2)
    step = speed.times[piece + 1] - speed.times[piece]
    seconds = np.clip(times - speed.times[piece], 0.0, step)
    return seconds * (step - seconds) / step
