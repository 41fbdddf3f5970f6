"""What is asked of a recording, and what comes back."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from ..model.problem import Array
from ..model.time_units import NANOSECONDS
from ..safety.shield.ranges import Mounting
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

    def take(self, samples: np.ndarray) -> "RecordedSignal":
        """Return the samples that a mask or a list of indices picks."""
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


def span_of(signals: Sequence[RecordedSignal]) -> float:
    """Return the seconds from the first of the signals' samples to the last."""
    ends = [int(signal.times[end]) for signal in signals if len(signal.times) for end in (0, -1)]
    return (max(ends) - min(ends)) / NANOSECONDS if ends else 0.0


@dataclass(frozen=True)
class Request:
    """One signal to read.

    ``name`` is a topic, a column, or ``COLUMN@ID`` for one vehicle's rows of a column. ``field``
    is the path of the number in a topic's messages; empty, it is the type's usual or only one.
    ``field_flag`` is the flag that sets the field, for messages to name. With ``by_stamp``, a
    topic's messages are timed by their headers, if those are on the recorder's clock. Each number
    is multiplied by ``factor``. With a ``mounting`` it is a gap, read as the guard reads one:
    -inf is too close, +inf is nothing in range, and NaN is unusable.
    """

    name: str
    field: str
    quantity: Quantity
    field_flag: str = "--field"
    by_stamp: bool = False
    factor: float = 1.0
    mounting: Mounting | None = None


@dataclass(frozen=True, kw_only=True)
class Reading:
    """How to read a recording. `options.READING` describes each field."""

    time: str | None = None
    time_unit: str | None = None
    units: Sequence[str] = ()
    rows: Sequence[str] = ()
    where: Sequence[str] = ()
    id_column: str | None = None
    sheet: str | None = None
    msg_dir: Path | str | None = None


@dataclass(frozen=True, eq=False)
class Readout:
    """The ``signals`` that were asked for, in that order, in SI units and on one time line.

    ``clock`` says where the times came from. A table's count from its first row, at ``start`` s.
    """

    signals: list[RecordedSignal]
    clock: str
    warnings: list[str]
    start: float = 0.0
