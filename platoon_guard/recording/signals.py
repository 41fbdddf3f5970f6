"""What is asked of a recording, and what comes back."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ..model.problem import Array
from ..model.time_units import NANOSECONDS
from ..safety.rig.ranges import Sector
from .units import Quantity


@dataclass(frozen=True, eq=False)
class RecordedSignal:
    """Numbers over time. ``times`` are sorted nanoseconds: header stamps, if ``stamped``."""

    times: np.ndarray
    values: Array
    stamped: bool = False

    @classmethod
    def sorted(cls, times: np.ndarray, values: Array, stamped: bool = False) -> "RecordedSignal":
        """Order samples by time, keeping the order of ties."""
        if (times[1:] >= times[:-1]).all():
            return cls(times, values, stamped)
        order = np.argsort(times, kind="stable")
        return cls(times[order], values[order], stamped)

    def summary(self) -> dict[str, Any]:
        """Return the count, the duration (s), the mean rate (Hz) and the finite values' range."""
        count = len(self.times)
        duration = span_of([self])
        finite = self.values[np.isfinite(self.values)]
        return {
            "messages": count,
            "duration": duration,
            "rate": (count - 1) / duration if duration else None,
            "min": float(finite.min()) if len(finite) else None,
            "max": float(finite.max()) if len(finite) else None,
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
    topic's messages are timed by their headers, if those are on the recorder's clock. With
    ``as_gap``, a ``sensor_msgs/Range`` outside its own limits reads as an infinity (REP 117).
    With a ``sector``, the topic holds laser scans, and the number is the gap in that sector.
    """

    name: str
    field: str
    quantity: Quantity
    field_flag: str = "--field"
    by_stamp: bool = False
    as_gap: bool = False
    sector: Sector | None = None


@dataclass(frozen=True)
class Reading:
    """How to read a recording. `options.READING` describes each field."""

    time: str | None = None
    time_unit: str | None = None
    units: Sequence[str] = ()
    rows: Sequence[str] = ()
    id_column: str | None = None
    sheet: str | None = None
    msg_dir: Path | str | None = None


@dataclass(frozen=True, eq=False)
class Readout:
    """The ``signals`` that were asked for, in that order, in SI units and on one time line.

    ``units`` has the unit in which each was recorded, or None where SI is assumed. ``clock`` says
    where the times came from.
    """

    signals: list[RecordedSignal]
    units: list[str | None]
    clock: str
    warnings: list[str]
