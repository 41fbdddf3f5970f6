"""Measured signals in SI units, the stretches of time in them, and thinned copies for plots."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError
from ..model.problem import Array

LARGEST_VALUE = 1e9  # anything beyond is no measurement, and counts as infinite
_HOLE_STEPS = 4  # a step this many times longer than nine in ten of all steps is a hole
_LONGEST_UNSEEN = 2.0  # s: a crash or a hard stop fits into a longer step, however usual it is
_SAME_TIME = 1e-5  # s: samples this close together share their time
BLOCK = 100_000  # samples that are worked on at once, where all would take too much memory
_CURVE_BINS = 1000
NOT_FINITE = ("too_high", "too_low", "not_numbers")  # the times of a series that have no value


def step_quantile(times: Array, share: float) -> float:
    """Return the step, in s, that this share of the steps between distinct times do not exceed."""
    steps = np.diff(times)
    distinct = steps[steps > _SAME_TIME]
    return float(np.quantile(distinct, share, method="lower")) if len(distinct) else _SAME_TIME


@dataclass(frozen=True, order=True)
class Stretch:
    """The time from ``start`` to ``end``, in s on the recording's clock."""

    start: float
    end: float


@dataclass(frozen=True, eq=False)
class Shift:
    """One step from a recording's clock toward the first one's, right to within ``doubt`` s."""

    doubt: float


@dataclass(frozen=True, eq=False)
class TimeSeries:
    """Finite ``values`` at strictly rising ``times`` (s). Make one with `signal`.

    ``too_high``, ``too_low`` and ``not_numbers`` hold the times of the samples that were plus
    infinity, minus infinity and NaN. ``shifts`` put the times on the common clock. For a gap,
    ``blind_gap`` is where its sensor's blind zone begins, in m, and ``of_scan`` says whether it is
    the nearest return in a scan's sector. A signal that joins several sensors has the usual step of
    one as its ``pace``.
    """

    times: Array
    values: Array
    too_high: Array
    too_low: Array
    not_numbers: Array
    shifts: frozenset[Shift] = frozenset()
    blind_gap: float = -np.inf
    of_scan: bool = False
    pace: float = 0.0

    @cached_property
    def usual_step(self) -> float:
        """The median time between samples, in s."""
        return step_quantile(self.times, 0.5)

    @cached_property
    def longest_step(self) -> float:
        """The longest time between samples that is not a hole, in s."""
        return _HOLE_STEPS * max(step_quantile(self.times, 0.9), self.pace)

    @cached_property
    def holes(self) -> tuple[Stretch, ...]:
        """The steps that are longer than `longest_step`."""
        return self.pauses(self.longest_step)

    @property
    def unbroken(self) -> Array:
        """Flags each step from one sample to the next that is no hole."""
        return np.diff(self.times) <= self.longest_step

    def pauses(self, seconds: float) -> tuple[Stretch, ...]:
        """Return the steps that are longer than ``seconds``."""
        return steps_where(self.times, np.diff(self.times) > seconds)

    def later(self, seconds: float) -> "TimeSeries":
        """Return the signal with ``seconds`` added to all its times."""
        moved = {name: getattr(self, name) + seconds for name in ("times", *NOT_FINITE)}
        return replace(self, **moved) if seconds else self

    def covers(self, times: Array) -> Array:
        """Say for each time whether it lies between the first and last sample, and in no hole."""
        if len(self.times) == 0:
            return np.zeros(len(times), dtype=bool)
        within = (times >= self.times[0]) & (times <= self.times[-1])
        return within & ~inside(times, self.holes)

    def at(self, times: Array) -> Array:
        """Interpolate linearly. The result is NaN where the signal does not cover the time."""
        if len(self.times) == 0:
            return np.full(len(times), np.nan)
        return np.where(self.covers(times), np.interp(times, self.times, self.values), np.nan)

    def curve(self, *, held: bool = False) -> "Curve":
        """Return the signal, `thinned` for a plot."""
        return replace(thinned(self.times, self.values), held=held)

    def missing(self, span: Stretch) -> tuple[Stretch, ...]:
        """Return the parts of ``span`` that the signal says nothing about."""
        if len(self.times) < 2:
            return (span,)
        longest = min(self.longest_step, _LONGEST_UNSEEN + _SAME_TIME)
        found = list(self.pauses(longest))
        if self.times[0] - span.start > longest:
            found.append(Stretch(span.start, float(self.times[0])))
        if span.end - self.times[-1] > longest:
            found.append(Stretch(float(self.times[-1]), span.end))
        return joined(found)


def signal(times: ArrayLike, values: ArrayLike) -> TimeSeries:
    """Make a `TimeSeries` from samples in any order. NaN is no sample.

    Samples that share a time are all kept, in their order, one floating-point step apart, so
    that no extreme value is lost.
    """
    stamps = np.asarray(times, dtype=float)
    readings = np.asarray(values, dtype=float)
    if stamps.ndim != 1 or stamps.shape != readings.shape:
        raise InputError(
            f"a signal needs one value for each time, not {readings.shape} for {stamps.shape}"
        )
    timed = np.isfinite(stamps)
    too_high = np.sort(stamps[timed & (readings > LARGEST_VALUE)])
    too_low = np.sort(stamps[timed & (readings < -LARGEST_VALUE)])
    not_numbers = np.sort(stamps[timed & np.isnan(readings)])
    usable = timed & (np.abs(readings) <= LARGEST_VALUE)
    if not usable.all():
        stamps = stamps[usable]
        readings = readings[usable]
    if (np.diff(stamps) <= 0).any():
        order = np.argsort(stamps, kind="stable")
        stamps = stamps[order]
        readings = readings[order]
        nudges = np.arange(len(stamps)) * 2 * np.spacing(max(np.abs(stamps).max(), 1.0))
        stamps = np.maximum.accumulate(stamps - nudges) + nudges
    return TimeSeries(stamps, readings, too_high, too_low, not_numbers)


NO_SIGNAL = signal([], [])


def missing_in(span: Stretch, *signals: TimeSeries) -> list[Stretch]:
    """Return the parts of ``span`` in which any of the signals is `missing`."""
    return [part for each in signals for part in each.missing(span)]


def clock_doubt(*signals: TimeSeries) -> float:
    """Return how far apart the signals' clocks may still be, in s. It is zero in one recording."""
    paths = [each.shifts for each in signals if len(each.times)]
    return max((sum(shift.doubt for shift in a ^ b) for a in paths for b in paths), default=0.0)


@dataclass(frozen=True, eq=False)
class VehicleLog:
    """What was recorded of one vehicle. A command stays in force until the next.

    Attributes:
        speed: Its own speed, in m/s.
        demand: The whole acceleration demand that its driveline was sent, in m/s².
        speed_command: The speed setpoint that it was sent, in m/s. Used if there is no demand.
        gap: The gap ahead of it, bumper to bumper, in m.
        relative_speed: The speed ahead less its own, in m/s.
        command: The CACC term that was added to its ACC's demand, in m/s².
        steering: The steering that it was sent: an angle in rad, or a yaw rate in rad/s.
        yaw_rate: Its measured yaw rate, in rad/s.
        steering_is_angle: Which of the two the steering is, if its type or its unit tells.
        further: The ``gap`` and the ``relative_speed`` of each range sensor from the second on.
    """

    speed: TimeSeries = NO_SIGNAL
    demand: TimeSeries = NO_SIGNAL
    speed_command: TimeSeries = NO_SIGNAL
    gap: TimeSeries = NO_SIGNAL
    relative_speed: TimeSeries = NO_SIGNAL
    command: TimeSeries = NO_SIGNAL
    steering: TimeSeries = NO_SIGNAL
    yaw_rate: TimeSeries = NO_SIGNAL
    steering_is_angle: bool | None = None
    further: Mapping[int, "VehicleLog"] = field(default_factory=dict)

    @property
    def signals(self) -> dict[str, TimeSeries]:
        """The signals that have samples, by name, without the further sensors'."""
        named = vars(self).items()
        return {name: s for name, s in named if isinstance(s, TimeSeries) and len(s.times)}

    def sensor(self, number: int) -> "VehicleLog":
        """Return the log that has one range sensor's signals. Sensors count from 1."""
        return self if number == 1 else self.further.get(number, VehicleLog())

    def later(self, seconds: float) -> "VehicleLog":
        """Return the log with ``seconds`` added to all its times."""
        moved: dict[str, Any] = {name: each.later(seconds) for name, each in self.signals.items()}
        further = {number: each.later(seconds) for number, each in self.further.items()}
        return replace(self, further=further, **moved)


def span_of(logs: Iterable[VehicleLog]) -> Stretch:
    """Return the time from the first sample of any signal to the last."""
    parts = [part for log in logs for part in (log, *log.further.values())]
    times = [each.times for part in parts for each in part.signals.values()]
    if not times:
        raise InputError("the recording has no sample of any signal")
    return Stretch(float(min(each[0] for each in times)), float(max(each[-1] for each in times)))


def mean_slope(times: Array, values: Array, seconds: float = 0.5) -> Array:
    """Return the slope over the ``seconds`` around each sample, or fewer at the two ends."""
    early = np.maximum(times - seconds / 2, times[0])
    late = np.minimum(times + seconds / 2, times[-1])
    return (np.interp(late, times, values) - np.interp(early, times, values)) / (late - early)


def joined(stretches: Iterable[Stretch], within: float = 0.0) -> tuple[Stretch, ...]:
    """Sort the stretches, and join those that are at most ``within`` seconds apart."""
    result: list[Stretch] = []
    for stretch in sorted(stretches, key=lambda each: each.start):
        if result and stretch.start - result[-1].end <= within:
            result[-1] = Stretch(result[-1].start, max(result[-1].end, stretch.end))
        else:
            result.append(stretch)
    return tuple(result)


def as_pairs(stretches: Iterable[Stretch]) -> list[dict[str, float]]:
    """Return stretches as they appear in JSON."""
    return [{"from": each.start, "to": each.end} for each in stretches]


def rows_of(*columns: Array) -> Iterator[tuple[float, ...]]:
    """Yield the rows as plain numbers, which are quick to compute with, a block at a time."""
    for first in range(0, len(columns[0]), BLOCK):
        yield from zip(*(each[first : first + BLOCK].tolist() for each in columns), strict=True)


def runs(flags: Array) -> tuple[Array, Array]:
    """Return the first index of each run of true flags, and the index after its last."""
    edges = np.flatnonzero(np.diff(flags, prepend=False, append=False))
    return edges[::2], edges[1::2]


def samples_where(times: Array, flags: Array) -> tuple[Stretch, ...]:
    """Return the runs of flagged samples."""
    first, after = runs(flags)
    return tuple(map(Stretch, times[first].tolist(), times[after - 1].tolist()))


def instants(times: Array) -> list[Stretch]:
    """Return a stretch of no length at each time."""
    return [Stretch(time, time) for time in times.tolist()]


def steps_where(times: Array, flags: Array) -> tuple[Stretch, ...]:
    """Return the flagged steps. Flag k is for the step from sample k to sample k + 1."""
    return tuple(map(Stretch, times[:-1][flags].tolist(), times[1:][flags].tolist()))


def inside(times: Array, stretches: Iterable[Stretch]) -> Array:
    """Say for each time whether it lies strictly inside one of the stretches."""
    lasting = [stretch for stretch in stretches if stretch.end > stretch.start]
    starts = np.sort([stretch.start for stretch in lasting])
    ends = np.sort([stretch.end for stretch in lasting])
    return np.searchsorted(starts, times, "left") > np.searchsorted(ends, times, "right")


@dataclass(frozen=True, eq=False)
class Curve:
    """A line for a plot, of at most a few thousand points. It is broken at each NaN.

    A ``held`` value stays until the next, as a command does.
    """

    times: Array
    values: Array
    held: bool = False


def thinned(times: Array, values: Array) -> Curve:
    """Keep the least and the greatest value of each of 1000 bins, and a NaN for each hole."""
    if len(times) < 2:
        return Curve(times.copy(), values.copy())
    steps = np.diff(times)
    before_hole = np.flatnonzero(steps > _HOLE_STEPS * step_quantile(times, 0.9))
    times = np.insert(times, before_hole + 1, times[before_hole] + steps[before_hole] / 2)
    values = np.insert(values, before_hole + 1, np.nan)
    width = -(-len(times) // _CURVE_BINS)
    bins = np.pad(values, (0, -len(values) % width), mode="edge").reshape(-1, width)
    blank = np.isnan(bins)
    least = np.where(blank, np.inf, bins).argmin(axis=1)
    greatest = np.where(blank, -np.inf, bins).argmax(axis=1)
    picks = np.array([least, greatest, blank.argmax(axis=1)]) + width * np.arange(len(bins))
    kept = np.unique(np.minimum(np.append(picks, len(times) - 1), len(times) - 1))
    return Curve(times[kept], values[kept])
