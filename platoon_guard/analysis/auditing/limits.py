"""Tests of a noisy signal against limits on its value and its slope. Every guard's audit uses them.

No test differentiates a measurement. Each asks whether any true signal within the declared error
of the samples could have kept the limit, so an error within its bound never raises an alarm.
"""

from dataclasses import dataclass, replace
from math import inf

import numpy as np

from ...model.problem import Array
from ..signals import (
    Curve,
    Stretch,
    TimeSeries,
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


@dataclass(frozen=True)
class Limits:
    """``lower <= value <= upper``, in ``unit``, with the scenario's keys that declare them."""

    unit: str
    lower: float = -inf
    upper: float = inf
    lower_key: str = ""
    upper_key: str = ""

    def __str__(self) -> str:
        if self.upper < inf:
            start = "at most" if self.lower == -inf else f"from {self.lower:g} to"
            return f"{start} {self.upper:g} {self.unit}"
        return "a finite number" if self.lower == -inf else f"at least {self.lower:g} {self.unit}"

    def check_values(
        self, name: str, measured: TimeSeries, span: Stretch, error: float = 0.0, held: bool = False
    ) -> AssumptionCheck:
        """Test samples that are off by up to ``error``. A ``held`` value stays until the next."""
        slack = error + ROUNDING
        below = excesses(measured.times, self.lower - slack - measured.values)
        above = excesses(measured.times, measured.values - self.upper - slack)
        endless = instants(measured.too_high) if self.upper < inf or self.lower == -inf else []
        endless += instants(measured.too_low) if self.lower > -inf else []
        broken = [*below, *above, *endless]
        if len(measured.times) < 2 and not broken:
            return untested(name, "its signal was not recorded")
        note = f"{self}, and not infinite" if endless else str(self)
        holes = [*measured.missing(span), *instants(measured.not_numbers)]
        comparison = self.beside(measured.curve(held=held), span)
        remedies = () if endless else self._widened(below, above)
        return judged(name, note, broken, holes, comparison, self.unit, remedies)

    def check_slope(
        self, name: str, speed: TimeSeries, span: Stretch, error: float = 0.0
    ) -> AssumptionCheck:
        """Test the acceleration of a speed that is off by up to ``error``, in m/s."""
        if len(speed.times) < 2:
            return untested(name, "the speed that shows it was not recorded")
        below = _steeper(speed.times, -speed.values, -self.lower, error)
        above = _steeper(speed.times, speed.values, self.upper, error)
        note = f"an acceleration of {self}"
        comparison = self.beside(slope_curve(speed.times, speed.values), span)
        holes, remedies = speed.missing(span), self._widened(below, above)
        return judged(name, note, below + above, holes, comparison, self.unit, remedies)

    def beside(self, measured: Curve, span: Stretch) -> Comparison:
        """Return the plot of a curve, with a level line at each finite limit."""
        ends = np.array([span.start, span.end])
        lower, upper = (
            Curve(ends, np.full(2, limit)) if abs(limit) < inf else None
            for limit in (self.lower, self.upper)
        )
        return Comparison(self.unit, measured, lower=lower, upper=upper)

    def _widened(self, below: list[Breach], above: list[Breach]) -> tuple[Remedy, ...]:
        """Move both limits past their breaches. The shield's keys are sizes."""
        remedy = None
        sides = ((-1, self.lower_key, self.lower, below), (1, self.upper_key, self.upper, above))
        for side, key, limit, found in sides:
            if found:
                needed = side * rounded_up(side * limit + max(each.excess for each in found))
                if not key or abs(needed) == inf:
                    return ()
                sign = side if key.startswith("shield.") else 1
                remedy = Remedy(key, sign * limit, sign * needed, remedy)
        return (remedy,) if remedy else ()


def _steeper(times: Array, values: Array, limit: float, error: float) -> list[Breach]:
    """Find where values rose faster than ``limit``. The excess is up to a limit that holds."""
    steps = np.diff(times)
    found = forced_rises(times, values, limit * steps, error) if limit < inf else []
    if not found:
        return []
    needed = nearest_holding(lambda slope: not can_rise(values, slope * steps, error), limit, inf)
    return [replace(each, excess=(needed or inf) - limit) for each in found]


def known_steps(command: TimeSeries, times: Array, settling: float) -> Array:
    """Flag the steps between ``times`` whose commands, from ``settling`` s before, are recorded."""
    starts = np.array([command.times[0], *(hole.end for hole in command.holes)])
    ends = np.array([*(hole.start for hole in command.holes), command.times[-1]])
    piece = np.searchsorted(starts + settling, times[:-1], "right") - 1
    return (piece >= 0) & (times[1:] <= ends[piece])
