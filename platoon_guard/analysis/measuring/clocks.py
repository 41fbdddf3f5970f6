"""Putting several recordings of one drive on the first one's clock.

The user's word comes first, then the same messages in two recordings, and then the motion: what a
follower's gap and speed say of the speed ahead, against what that vehicle recorded itself.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from math import inf
from typing import Any

import numpy as np

from ...model.problem import Array
from ...model.time_units import NANOSECONDS
from ...recording.bags.bag import Bag
from ..signals import Shift, TimeSeries, joined, samples_where
from .one_recording import Part
from .roles import Role

Signals = Mapping[Role, TimeSeries]

_FEWEST_SHARED = 10  # messages
_WIDEST_SPREAD = 0.2  # s by which the receive times of shared messages may scatter
_STEP = 0.02  # s between the offsets that are tried
_MOST_STEPS = 500_000
_WINDOW = 1.0  # s over which speeds are averaged
_MOST_UNEXPLAINED = 0.1  # of the variance of the speed ahead, in a match
_UNSET_CLOCK = 86_400.0  # s: a recording this far off is taken to start with the first
_NEARLY_RIGHT = 1.0  # s: among equal matches, one this near to the recorded clocks is taken


@dataclass(frozen=True)
class Placing:
    """Where the recording ``label`` lies on the first one's clock.

    Attributes:
        recorded_start: The time of its own time zero by its own clock, in s.
        start: The same, as it is placed.
        shifts: The steps that led there, each with its doubt.
        how: In words.
    """

    label: str
    recorded_start: float
    start: float
    shifts: frozenset[Shift]
    how: str

    def to_dict(self) -> dict[str, Any]:
        """Return it as it appears in JSON. A ``doubt`` of None is without bound."""
        doubt = sum(shift.doubt for shift in self.shifts)
        moved = {
            "offset": self.start - self.recorded_start,
            "doubt": doubt if doubt < inf else None,
        }
        return {"recording": self.label, **moved, "how": self.how}

    def moved(self, series: TimeSeries) -> TimeSeries:
        """Return one of the recording's signals on the first one's clock."""
        return replace(series.later(self.start), shifts=self.shifts)


def line_up(parts: Sequence[Part], given: Mapping[int, float]) -> list[Placing]:
    """Place each recording. The seconds that are ``given`` for a place are added to its clock."""
    starts = [_recorded_start(part, parts[0]) for part in parts]
    placed: dict[int, Placing] = {}
    unused = []  # those that are placed, and not yet matched against the others

    def place(k: int, start: float, shifts: Iterable[Shift], how: str) -> None:
        placed[k] = Placing(parts[k].label, starts[k], start, frozenset(shifts), how)
        unused.append(k)

    place(0, 0.0, [], "it sets the clock")
    for k, offset in given.items():
        place(k, starts[k] + offset, [], "as --clock-offset says")
    while left := [k for k in range(len(parts)) if k not in placed]:
        if not unused:
            start = starts[left[0]] if abs(starts[left[0]]) < _UNSET_CLOCK else 0.0
            place(left[0], start, [Shift(inf)], "nothing ties it to the others")
            continue
        j = unused.pop(0)
        for k in left:
            if match := _match(parts[j].signals, parts[k].signals, starts[k] - starts[j]):
                offset, doubt, how = match
                shifts = placed[j].shifts | {Shift(doubt)}
                place(k, placed[j].start + offset, shifts, f"{how} {parts[j].label}")
    return [placed[k] for k in range(len(parts))]


def _recorded_start(part: Part, first: Part) -> float:
    """A table whose times are of another day than the first recording's starts with that one."""
    start = (part.zero - first.zero) / NANOSECONDS
    is_dated = isinstance(part.recording, Bag) and isinstance(first.recording, Bag)
    return start if is_dated or abs(start) < _UNSET_CLOCK else 0.0


def _match(fixed: Signals, moved: Signals, expected: float) -> tuple[float, float, str] | None:
    """Return the seconds to add to the times of ``moved``, their doubt, and the evidence."""
    for role in sorted(fixed.keys() & moved.keys()):
        if found := by_shared_messages(fixed[role], moved[role]):
            return *found, f"by the messages of {role}, which are also in"
    for behind, ahead, sign in ((fixed, moved, 1), (moved, fixed, -1)):
        for role, gap in behind.items():
            speed = behind.get(Role(role.vehicle, "speed"))
            speed_ahead = ahead.get(Role(role.vehicle + 1, "speed"))
            if role.kind != "gap" or speed is None or speed_ahead is None:
                continue
            if found := by_motion(gap, speed, speed_ahead, sign * expected):
                how = f"by matching {role} to the speeds of both vehicles, against"
                return sign * found[0], found[1], how
    return None


def by_shared_messages(fixed: TimeSeries, moved: TimeSeries) -> tuple[float, float] | None:
    """Match the values that occur once in each signal. Return the offset and its doubt, in s."""

    def once(series: TimeSeries) -> tuple[Array, Array]:
        values, first, counts = np.unique(series.values, return_index=True, return_counts=True)
        return values[counts == 1], series.times[first[counts == 1]]

    (values, times), (others, other_times) = once(fixed), once(moved)
    _, here, there = np.intersect1d(values, others, assume_unique=True, return_indices=True)
    if len(here) < _FEWEST_SHARED:
        return None
    early, offset, late = np.quantile(times[here] - other_times[there], [0.05, 0.5, 0.95]).tolist()
    return (offset, max(late - offset, offset - early)) if late - early <= _WIDEST_SPREAD else None


def by_motion(
    gap: TimeSeries, speed: TimeSeries, ahead: TimeSeries, expected: float
) -> tuple[float, float] | None:
    """Return the offset of ``ahead`` that best fits ``ahead = speed + gap'``, and its doubt, in s.

    Each offset is scored by the share of the variance that it leaves unexplained. The doubt covers
    all that score up to twice the best. If ``expected`` is among them, it is kept. A steady drive
    gives no match, and one that repeats itself only if a match is near ``expected``.
    """
    if min(len(each.times) for each in (gap, speed, ahead)) < 2:
        return None
    step = max(_STEP, float(np.ptp(gap.times) + np.ptp(ahead.times)) / _MOST_STEPS)
    width = max(round(_WINDOW / step), 1)
    times = np.arange(gap.times[0], gap.times[-1], step)
    times_ahead = np.arange(ahead.times[0], ahead.times[-1], step)
    if min(len(times), len(times_ahead)) < 4 * width:
        return None
    gaps = gap.at(times)
    seen = _means(speed.at(times), width) + (gaps[width:] - gaps[:-width]) / (width * step)
    own = _means(ahead.at(times_ahead), width)
    scores = _unexplained(seen, own)
    offsets = times[0] - times_ahead[0] + step * np.arange(1 - len(own), len(seen))
    if not scores.min() < _MOST_UNEXPLAINED:
        return None
    rivals = joined(samples_where(offsets, scores <= 4 * scores.min() + 0.002), _WINDOW)
    found = []
    for rival in rivals:
        each = (offsets >= rival.start) & (offsets <= rival.end)
        near = offsets[each][scores[each] <= 2 * scores[each].min()]
        early, late = float(near[0] - step), float(near[-1] + step)
        offset = expected if early <= expected <= late else (early + late) / 2
        if len(rivals) == 1 or abs(offset - expected) <= _NEARLY_RIGHT:
            found.append((offset, max(late - offset, offset - early)))
    return found[0] if len(found) == 1 else None


def _means(values: Array, width: int) -> Array:
    """Return the mean over each ``width`` steps, by the trapezoid rule."""
    return np.convolve((values[1:] + values[:-1]) / 2, np.full(width, 1 / width), "valid")


def _unexplained(fixed: Array, moved: Array) -> Array:
    """Return ``mean((fixed - moved)²) / variance(fixed)`` for each shift. NaN is no sample.

    It is infinite where they share less than half of the shorter one's samples.
    """
    from scipy.signal import correlate as sums  # it takes a while to load

    has, other_has = np.isfinite(fixed) * 1.0, np.isfinite(moved) * 1.0
    a, b = np.nan_to_num(fixed), np.nan_to_num(moved)
    count = np.maximum(np.round(sums(has, other_has)), 1)
    squares = sums(a * a, other_has) / count
    misfit = squares + (sums(has, b * b) - 2 * sums(a, b)) / count
    variance = squares - (sums(a, other_has) / count) ** 2
    counts = (2 * count >= min(has.sum(), other_has.sum())) & (variance > 1e-6)
    return np.where(counts, np.maximum(misfit, 0.0) / np.maximum(variance, 1e-6), inf)
