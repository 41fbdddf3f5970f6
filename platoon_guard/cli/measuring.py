"""The recordings of fit and audit, and the flags that name their signals."""

from argparse import Action, ArgumentParser, Namespace
from pathlib import Path
from typing import Any

from ..analysis.measuring.choice import CLOCKS, MOUNTING, SIGNALS
from .selection import add_options, add_reading


class _Recordings(Action):
    """Stores the list as ``recordings``, and its first entry as ``recording``."""

    def __call__(
        self, parser: ArgumentParser, namespace: Namespace, value: Any, flag: str | None = None
    ) -> None:
        namespace.recordings = value
        namespace.recording = value[0]


def add_drive(sub: ArgumentParser) -> None:
    """Add the recordings, and the flags that say what to read from them."""
    about = "a rosbag2 folder or file, a ROS 1 bag, or a table"
    sub.add_argument("recording", type=Path, nargs="+", action=_Recordings, help=about)
    add_options(sub, "which signals were measured", SIGNALS)
    add_options(sub, "how the range sensor is mounted; default: as the recording says", MOUNTING)
    add_reading(sub)
    add_options(sub, "several recordings of one drive", CLOCKS)
