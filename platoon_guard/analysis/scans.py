"""A topic of laser scans. They are too large to keep, so they are read as they are used."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ..model.time_units import NANOSECONDS
from ..recording.bags.bag import Bag
from ..recording.bags.frames import ScannerPose, scanner_pose
from ..recording.reading import open_recording
from ..recording.signals import Reading
from .signals import TimeSeries


@dataclass(frozen=True, eq=False)
class Scans:
    """The scans on ``topic``, which came at the times of ``series``. ``zero`` is time 0, in ns."""

    path: Path
    topic: str
    reading: Reading
    zero: int
    series: TimeSeries

    def pose(self) -> ScannerPose | None:
        """Return where ``/tf_static`` puts the scanner."""
        with open_recording(self.path, self.reading) as bag:
            assert isinstance(bag, Bag)
            return scanner_pose(bag, self.topic)

    def __iter__(self) -> Iterator[tuple[float, float, Any]]:
        """Yield each scan's receive time and stamp, in s, and its message."""
        with open_recording(self.path, self.reading) as bag:
            assert isinstance(bag, Bag)
            for received, stamp, message in bag.stamped(bag.resolve(self.topic)):
                times = ((time - self.zero) / NANOSECONDS for time in (received, stamp))
                yield next(times), next(times), message
