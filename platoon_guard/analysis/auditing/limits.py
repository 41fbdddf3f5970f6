"""Tests of a noisy signal against limits on its value and its slope. Every guard's audit uses them.

No test differentiates a measurement. Each asks whether any true signal within the declared error
of the samples could have kept the limit, so an error within its bound never raises an alarm.
"""

from math import inf

import numpy as np

from ...model.problem import Array
from ..response import lagged
from ..signals import Curve, Stretch, TimeSeries, instants, samples_where, thinned
from ..signals import mean_slope as mean_slope
from .findings import AssumptionCheck, Comparison, judged, untested

ROUNDING = 1e-5  # allowed on every value, in its unit: it may have been stored as a float32
SETTLING_LAGS = 8  # after this many lags, an unknown start has faded to 0.03%


def forced_rises(
    times: Array, values: Array, allowed: Array, error: float, floors: Array | None = None
) -> list[Stretch]:
    """Find where a signal rose by more than is allowed, whatever its errors were.

    ``allowed[k]`` is the most that the true signal may rise from sample k to the next. The ceiling
    is the most that it can be, given all samples so far:

        ceiling[k+1] = min(max(ceiling[k] + allowed[k], floors[k]), values[k+1] + error)

    A sample more than ``error`` above the ceiling proves a breach, which began after the sample
    that last set the ceiling. ``floors`` is for a speed, which braking cannot take below zero.
    """
    error += ROUNDING
    if floors is None:
        surplus = values - np.concatenate([[0.0], np.cumsum(allowed)])
        if (surplus - np.minimum.accumulate(surplus)).max() <= 2 * error:
            return []
        floors = np.full(len(allowed), -inf)
    breaches: dict[int, int] = {}  # from the sample that set the ceiling to the last above it
    ceiling = float(values[0]) + error
    anchor = 0
    steps = zip(values[1:].tolist(), allowed.tolist(), floors.tolist(), strict=True)
    for sample, (value, rise, floor) in enumerate(steps, start=1):
        ceiling += rise
        if ceiling < floor:
            ceiling = floor
        if value + error <= ceiling:
            ceiling = value + error
            anchor = sample
        elif value - error > ceiling:
            ceiling = value - error
            breaches[anchor] = sample
    return [Stretch(float(times[first]), float(times[last])) for first, last in breaches.items()]


def slope_curve(times: Array, values: Array) -> Curve:
    """Return `mean_slope`, thinned for a plot."""
    return thinned(times, mean_slope(times, values))


def level(span: Stretch, value: float) -> Curve | None:
    """Return a level line for a plot, or None for an infinite limit."""
    if abs(value) == inf:
        return None
    return Curve(np.array([span.start, span.end]), np.array([value, value]))


def check_range(
    assumption: str,
    vehicle: int,
    measured: TimeSeries,
    span: Stretch,
    *,
    unit: str,
    lower: float = -inf,
    upper: float = inf,
    error: float = 0.0,
) -> AssumptionCheck:
    """Test ``lower <= value <= upper``: commands against bounds, or a speed against a floor.

    ``span`` is the whole recording, and ``error`` bounds the error of each sample.
    """
    times = measured.times
    slack = error + ROUNDING
    outside = (measured.values < lower - slack) | (measured.values > upper + slack)
    broken = list(samples_where(times, outside))
    if upper < inf:
        broken += instants(measured.too_high)
    if lower > -inf:
        broken += instants(measured.too_low)
    if len(times) < 2 and not broken:
        return untested(assumption, vehicle, "its signal was not recorded")
    comparison = Comparison(
        unit, thinned(times, measured.values), None, level(span, lower), level(span, upper)
    )
    note = _limits_in_words(lower, upper, unit)
    holes = [*measured.missing(span), *instants(measured.not_numbers)]
    return judged(assumption, vehicle, note, broken, holes, comparison)


def check_slope(
    assumption: str,
    vehicle: int,
    speed: TimeSeries,
    span: Stretch,
    *,
    lower: float = -inf,
    upper: float = inf,
    error: float = 0.0,
) -> AssumptionCheck:
    """Test ``lower <= acceleration <= upper`` (m/s²) on a speed that is off by up to ``error``."""
    times = speed.times
    if len(times) < 2:
        return untested(assumption, vehicle, "the speed that shows it was not recorded")
    broken = []
    if upper < inf:
        broken += forced_rises(times, speed.values, upper * np.diff(times), error)
    if lower > -inf:
        broken += forced_rises(times, -speed.values, -lower * np.diff(times), error)
    comparison = Comparison(
        "m/s²", slope_curve(times, speed.values), None, level(span, lower), level(span, upper)
    )
    note = _limits_in_words(lower, upper, "m/s²")
    return judged(assumption, vehicle, note, broken, speed.missing(span), comparison)


def check_lag_model(
    assumption: str,
    vehicle: int,
    demand: TimeSeries,
    speed: TimeSeries,
    span: Stretch,
    *,
    lag: float,
    delay: float = 0.0,
    accel_error: float = 0.0,
    speed_error: float = 0.0,
) -> AssumptionCheck:
    """Test ``abs(v' - a) <= accel_error``, where ``lag a' = demand(t - delay) - a``.

    The model knows no standstill. Its state is unknown at the start and after each hole in the
    demands, so the test resumes once that has faded.
    """
    if len(demand.times) < 2 or len(speed.times) < 2:
        return untested(assumption, vehicle, "it takes both the demand and the speed")
    times = speed.times
    known = known_steps(demand, times, delay + SETTLING_LAGS * lag)
    if not known.any():
        return untested(assumption, vehicle, "demand and speed are not recorded together for long")
    predicted = lagged(demand.times, demand.values, lag, delay).integral(times)
    surplus = np.concatenate([[0.0], np.cumsum(np.diff(speed.values - predicted) * known)])
    allowed = accel_error * np.diff(times)
    allowed[~known] = 4 * speed_error + 1.0  # more than any error: the test starts afresh
    error = speed_error + float(np.ptp(demand.values)) * lag * np.exp(-SETTLING_LAGS)
    broken = forced_rises(times, surplus, allowed, error)
    broken += forced_rises(times, -surplus, allowed, error)
    slope = np.where(np.append(known, known[-1]), mean_slope(times, predicted), np.nan)
    comparison = Comparison(
        "m/s²",
        slope_curve(times, speed.values),
        thinned(times, slope),
        thinned(times, slope - accel_error),
        thinned(times, slope + accel_error),
    )
    note = f"within {accel_error:g} m/s² of a lag of {lag:g} s after a delay of {delay:g} s"
    holes = (*demand.missing(span), *speed.missing(span))
    varied = float(np.ptp(demand.values)) > 2 * accel_error + speed_error
    if not broken and not varied:
        reason = "the demand never changed enough to show the lag"
        return untested(assumption, vehicle, reason, comparison)
    return judged(assumption, vehicle, note, broken, holes, comparison)


def known_steps(command: TimeSeries, times: Array, settling: float) -> Array:
    """Flag the steps between ``times`` whose commands, from ``settling`` s before, are recorded."""
    starts = np.array([command.times[0], *(hole.end for hole in command.holes)])
    ends = np.array([*(hole.start for hole in command.holes), command.times[-1]])
    piece = np.searchsorted(starts + settling, times[:-1], "right") - 1
    return (piece >= 0) & (times[1:] <= ends[piece])


def _limits_in_words(lower: float, upper: float, unit: str) -> str:
    if upper == inf:
        return f"at least {lower:g} {unit}"
    if lower == -inf:
        return f"at most {upper:g} {unit}"
    return f"from {lower:g} to {upper:g} {unit}"
