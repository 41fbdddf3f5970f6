"""A topic of laser scans. They are too large to keep, so they are read as they are used."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ...model.time_units import NANOSECONDS
from ...recording.bags.bag import Bag
from ...recording.bags.frames import ScannerPose, scanner_pose
from ...recording.options import ReadingOptions
from ...recording.reading import open_recording
from ..signals import TimeSeries


@dataclass(frozen=True, eq=False)
class Scans:
    """The scans on a bag's ``topic``.

    Attributes:
        zero: Time 0 on the bag's clock, in ns.
        series: When they were measured.
        stamped: Whether that is by their stamps.
        mounting: The guard's parameters for reading them.
    """

    path: Path
    topic: str
    reading: ReadingOptions
    zero: int
    series: TimeSeries
    stamped: bool
    mounting: Mapping[str, Any]

    def pose(self) -> ScannerPose | None:
        """Return where ``/tf_static`` puts the scanner."""
        with open_recording(self.path, self.reading) as bag:
            assert isinstance(bag, Bag)
            return scanner_pose(bag, self.topic)

    def __iter__(self) -> Iterator[tuple[float, float, Any]]:
        """Yield the times at which each scan was received and measured, in s, and its message."""
        with open_recording(self.path, self.reading) as bag:
            assert isinstance(bag, Bag)
            for received, stamp, message in bag.stamped(self.topic):
                arrival = (received - self.zero) / NANOSECONDS
                time = (stamp - self.zero) / NANOSECONDS if self.stamped else arrival
                first, after = self.series.times.searchsorted([time - 1e-4, time + 1e-4])
                if after > first:  # unless it was left out, as by --where
                    yield arrival, min(time, arrival), message
