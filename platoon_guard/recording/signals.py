"""What is asked of a recording, and what comes back."""

import sys
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from ..model.problem import Array
from ..model.time_units import NANOSECONDS
from ..safety.shield.ranges import Mounting, read_range
from .units import Quantity


@dataclass(frozen=True, eq=False)
class RecordedSignal:
    """Numbers over time.

    Attributes:
        times: In ns, and sorted. They are the headers' stamps, if ``stamped``.
        name: What was asked for, with its factor.
        recorded_unit: The unit that it was converted from, or None where SI is assumed.
        blind_gap: For a gap: the largest gap below which its sensor was blind, in m, or -inf.
        of_scan: For a gap: whether it is that of a scan's sector.
    """

    times: np.ndarray
    values: Array
    stamped: bool = False
    name: str = ""
    recorded_unit: str | None = None
    blind_gap: float = -np.inf
    of_scan: bool = False

    def take(self, samples: np.ndarray | slice) -> "RecordedSignal":
        """Return the samples that a mask, a slice or a list of indices picks."""
        return replace(self, times=self.times[samples], values=self.values[samples])

    def sorted(self) -> "RecordedSignal":
        """Order the samples by time, keeping the order of ties."""
        if (self.times[1:] >= self.times[:-1]).all():
            return self
        return self.take(np.argsort(self.times, kind="stable"))

    def summary(self) -> dict[str, Any]:
        """Describe it for JSON. The duration is in s, and the mean rate in Hz."""
        count = len(self.times)
        duration = span_of([self])
        finite = self.values[np.isfinite(self.values)]
        return {
            "name": self.name,
            "messages": count,
            "duration": duration,
            "rate": (count - 1) / duration if duration else None,
            "min": float(finite.min()) if len(finite) else None,
            "max": float(finite.max()) if len(finite) else None,
            "recorded_unit": self.recorded_unit,
        }


def span_of(signals: Sequence[RecordedSignal | None]) -> float:
    """Return the seconds from the first of the signals' samples to the last."""
    ends = [int(each.times[end]) for each in signals if each and len(each.times) for end in (0, -1)]
    return (max(ends) - min(ends)) / NANOSECONDS if ends else 0.0


@dataclass(frozen=True)
class SignalRequest:
    """One signal to read.

    ``name`` is a topic, a column, or ``COLUMN@ID`` for one vehicle's rows of a column. ``field``
    is the path of the number in a topic's messages; empty, it is the type's usual or only one.
    ``field_flag`` is the flag that sets the field, for messages to name. With ``by_stamp``, a
    topic's messages are timed by their headers, if those are on the recorder's clock. Each number
    is multiplied by ``factor``. With a ``mounting`` it is a gap, read as the guard reads one:
    -inf is too close, +inf is nothing in range, and NaN is unusable. Unlike the guard, this keeps
    a negative range, which says how deep a crash went.
    """

    name: str
    field: str = ""
    quantity: Quantity = Quantity.NUMBER
    field_flag: str = "--field"
    by_stamp: bool = False
    factor: float = 1.0
    mounting: Mounting | None = None

    def __str__(self) -> str:
        """Write the name with its factor, as `name_and_factor` reads it."""
        return {1.0: "", -1.0: "-"}.get(self.factor, f"{self.factor:.6g}*") + self.name

    def applied_to(self, signal: RecordedSignal) -> RecordedSignal:
        """Apply the factor and the mounting to plain numbers, which state no limits."""
        with np.errstate(over="ignore"):
            values = signal.values if self.factor == 1 else signal.values * self.factor
        if (mounting := self.mounting) is None:
            return replace(signal, values=values)
        # Only a value at or beyond a limit needs more than the offset.
        beyond = (values <= mounting.gap_min_range) | (values >= (mounting.gap_reach or np.inf))
        beyond &= (values >= 0) & (values < np.inf)
        read = partial(read_range, max_range=sys.float_info.max, mounting=mounting)
        readings = map(read, values[beyond].tolist())
        gaps = values - mounting.gap_offset
        gaps[beyond] = [each.gap if each.in_range else np.inf for each in readings]
        return replace(signal, values=gaps, blind_gap=read(np.inf).blind_gap)


@dataclass(frozen=True, eq=False)
class Readout:
    """The ``signals`` that were asked for, in that order, in SI units and on one time line.

    ``clock`` says where the times came from. A table's count from its first row, at ``start`` s.
    """

    signals: list[RecordedSignal]
    clock: str
    warnings: list[str]
    start: float = 0.0
