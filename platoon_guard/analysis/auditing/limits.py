"""Tests of a noisy signal against limits on its value and its slope. Every guard's audit uses them.

No test differentiates a measurement. Each asks whether any true signal within the declared error
of the samples could have kept the limit, so an error within its bound never raises an alarm.
"""

from collections.abc import Sequence
from dataclasses import replace
from math import inf

import numpy as np

from ...model.problem import Array
from ..response import lagged
from ..signals import (
    Curve,
    Stretch,
    TimeSeries,
    clock_doubt,
    instants,
    mean_slope,
    rows_of,
    runs,
    thinned,
)
from .findings import (
    AssumptionCheck,
    Breach,
    Comparison,
    Remedy,
    judged,
    nearest_holding,
    rounded_up,
    untested,
)

ROUNDING = 1e-5  # allowed on every value, in its unit: it may have been stored as a float32
SETTLING_LAGS = 8  # after this many lags, an unknown start has faded to 0.03%


def can_rise(values: Array, allowed: Array, error: float) -> bool:
    """Say whether `forced_rises` would find nothing, with no floor. This is far quicker."""
    surplus = values - np.concatenate([[0.0], np.cumsum(allowed)])
    return bool((surplus - np.minimum.accumulate(surplus)).max() <= 2 * (error + ROUNDING))


def forced_rises(
    times: Array, values: Array, allowed: Array, error: float, floors: Array | None = None
) -> list[Breach]:
    """Find where a signal rose by more than is allowed, whatever its errors were.

    ``allowed[k]`` is the most that the true signal may rise from sample k to the next. The ceiling
    is the most that it can be, given all samples so far:

        ceiling[k+1] = min(max(ceiling[k] + allowed[k], floors[k]), values[k+1] + error)

    A sample more than ``error`` above the ceiling proves a breach, which began after the sample
    that last set the ceiling. ``floors`` is for a speed, which braking cannot take below zero.
    """
    if can_rise(values, allowed, error):
        return []
    error += ROUNDING
    if floors is None:
        floors = np.full(len(allowed), -inf)
    # From the sample that set the ceiling to the last above it, and the excess up to there.
    breaches: dict[int, tuple[int, float]] = {}
    ceiling = float(values[0]) + error
    anchor = 0
    excess = 0.0
    steps = rows_of(values[1:], allowed, floors)
    for sample, (value, rise, floor) in enumerate(steps, start=1):
        ceiling += rise
        if ceiling < floor:
            ceiling = floor
        if value + error <= ceiling:
            ceiling = value + error
            anchor = sample
            excess = 0.0
        elif value - error > ceiling:
            excess += value - error - ceiling
            ceiling = value - error
            breaches[anchor] = sample, excess
    return [
        Breach(float(times[first]), float(times[last]), excess)
        for first, (last, excess) in breaches.items()
    ]


def excesses(times: Array, excess: Array) -> list[Breach]:
    """Return each run of samples whose ``excess`` is positive. NaN is none."""
    return [
        Breach(float(times[first]), float(times[after - 1]), float(excess[first:after].max()))
        for first, after in zip(*runs(excess > 0), strict=True)
    ]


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
    measured: TimeSeries,
    span: Stretch,
    *,
    unit: str,
    lower: float = -inf,
    upper: float = inf,
    error: float = 0.0,
    keys: tuple[str, str] = ("", ""),
    held: bool = False,
) -> AssumptionCheck:
    """Test ``lower <= value <= upper``: commands against bounds, or a speed against its limits.

    ``span`` is the whole recording, and ``error`` bounds the error of each sample. ``keys`` are
    those that declare the two limits. A ``held`` value stays until the next.
    """
    times = measured.times
    slack = error + ROUNDING
    below = excesses(times, lower - slack - measured.values)
    above = excesses(times, measured.values - upper - slack)
    endless = instants(measured.too_high) if upper < inf or lower == -inf else []
    endless += instants(measured.too_low) if lower > -inf else []
    if len(times) < 2 and not (below or above or endless):
        return untested(assumption, "its signal was not recorded")
    curve = measured.curve(held=held)
    comparison = Comparison(unit, curve, None, level(span, lower), level(span, upper))
    note = _limits_in_words(lower, upper, unit)
    holes = [*measured.missing(span), *instants(measured.not_numbers)]
    note += ", and not infinite" if endless else ""
    remedies = () if endless else _wider_limits(keys, (lower, upper), (below, above))
    return judged(assumption, note, [*below, *above, *endless], holes, comparison, unit, remedies)


def check_slope(
    assumption: str,
    speed: TimeSeries,
    span: Stretch,
    *,
    lower: float = -inf,
    upper: float = inf,
    error: float = 0.0,
    keys: tuple[str, str] = ("", ""),
) -> AssumptionCheck:
    """Test ``lower <= acceleration <= upper`` (m/s²) on a speed that is off by up to ``error``."""
    times = speed.times
    if len(times) < 2:
        return untested(assumption, "the speed that shows it was not recorded")
    steps = np.diff(times)

    def steeper(values: Array, limit: float) -> list[Breach]:
        found = forced_rises(times, values, limit * steps, error) if limit < inf else []
        if not found:
            return []
        needed = nearest_holding(lambda x: not can_rise(values, x * steps, error), limit, inf)
        return [replace(each, excess=(needed or inf) - limit) for each in found]

    below, above = steeper(-speed.values, -lower), steeper(speed.values, upper)
    comparison = Comparison(
        "m/s²", slope_curve(times, speed.values), None, level(span, lower), level(span, upper)
    )
    note = f"an acceleration of {_limits_in_words(lower, upper, 'm/s²')}"
    remedies = _wider_limits(keys, (lower, upper), (below, above))
    holes = speed.missing(span)
    return judged(assumption, note, below + above, holes, comparison, "m/s²", remedies)


def _wider_limits(
    keys: Sequence[str], limits: Sequence[float], breaches: Sequence[Sequence[Breach]]
) -> tuple[Remedy, ...]:
    """Move the lower and the upper limit past their breaches. The shield's keys are sizes."""
    remedy = None
    for side, key, limit, found in zip((-1, 1), keys, limits, breaches, strict=True):
        if found:
            needed = side * rounded_up(side * limit + max(each.excess for each in found))
            if not key or abs(needed) == inf:
                return ()
            sign = side if key.startswith("shield.") else 1
            remedy = Remedy(key, sign * limit, sign * needed, remedy)
    return (remedy,) if remedy else ()


def check_lag_model(
    assumption: str,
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
        return untested(assumption, "it takes both the demand and the speed")
    if clock_doubt(demand, speed):
        return untested(assumption, "its signals are on two clocks; give --clock-offset")
    times = speed.times
    known = known_steps(demand, times, delay + SETTLING_LAGS * lag)
    if not known.any():
        return untested(assumption, "demand and speed are not recorded together for long")
    predicted = lagged(demand.times, demand.values, lag, delay).integral(times)
    surplus = np.concatenate([[0.0], np.cumsum(np.diff(speed.values - predicted) * known)])
    error = speed_error + float(np.ptp(demand.values)) * lag * np.exp(-SETTLING_LAGS)

    def breaches(drift: float) -> list[Breach]:
        afresh = 4 * speed_error + 1.0  # more than any error
        allowed = np.where(known, drift * np.diff(times), afresh)
        return [b for sign in (1, -1) for b in forced_rises(times, sign * surplus, allowed, error)]

    broken = breaches(accel_error)
    needed = nearest_holding(breaches, accel_error, inf) if broken else None
    remedies = (Remedy("uncertainty.accel", accel_error, needed),) if needed else ()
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
        return untested(assumption, reason, comparison)
    return judged(assumption, note, broken, holes, comparison, "m/s", remedies)


def known_steps(command: TimeSeries, times: Array, settling: float) -> Array:
    """Flag the steps between ``times`` whose commands, from ``settling`` s before, are recorded."""
    starts = np.array([command.times[0], *(hole.end for hole in command.holes)])
    ends = np.array([*(hole.start for hole in command.holes), command.times[-1]])
    piece = np.searchsorted(starts + settling, times[:-1], "right") - 1
    return (piece >= 0) & (times[1:] <= ends[piece])


def _limits_in_words(lower: float, upper: float, unit: str) -> str:
    if (lower, upper) == (-inf, inf):
        return "a finite number"
    if upper == inf:
        return f"at least {lower:g} {unit}"
    if lower == -inf:
        return f"at most {upper:g} {unit}"
    return f"from {lower:g} to {upper:g} {unit}"
