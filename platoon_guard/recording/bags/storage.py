"""One file of a bag, read through rosbags where it is whole and salvaged where it is not.

Files are opened one by one, because rosbags' folder reader drops every message of a topic whose
QoS differs between the file and metadata.yaml. Nothing is ever written beside the input.
"""

import os
import shutil
import sqlite3
from collections import Counter, defaultdict
from collections.abc import Collection, Iterator
from contextlib import closing, suppress
from itertools import islice
from pathlib import Path
from typing import Any

from rosbags import rosbag1, rosbag2

from ...errors import InputError
from .salvage import (
    ZSTD_MAGIC,
    Channel,
    Raw,
    salvage_mcap,
    salvage_ros1,
    salvage_sqlite,
    size_before_zeros,
    sound_sqlite_size,
    unpack_zstd,
)

_FORMATS = {b"\x89MCAP": ".mcap", b"SQLite format 3": ".db3", b"#ROSBAG": ".bag"}
_SALVAGE = {".mcap": salvage_mcap, ".db3": salvage_sqlite, ".bag": salvage_ros1}


def format_of(path: Path) -> str | None:
    """Tell from its first bytes whether a file is .mcap, .db3, .bag or .zstd."""
    with open(path, "rb") as file:
        head = file.read(16)
    known = _FORMATS | {ZSTD_MAGIC: ".zstd"}
    return next((suffix for magic, suffix in known.items() if head.startswith(magic)), None)


class _Ros1Reader(rosbag1.Reader):
    """Keeps the index of the wanted topics only, so that memory does not grow with the others."""

    wanted: Collection[str] = ()

    def read_index_data(self, pos: int, indexes: Any) -> None:
        found: Any = defaultdict(list)
        super().read_index_data(pos, found)
        for connection in self.connections:
            if connection.topic in self.wanted:
                indexes[connection.id] += found[connection.id]


class BagFile:
    """``counts`` has the number of messages that the file declares for each channel.

    ``scratch`` is an empty folder for decompressed copies. Warnings are added to ``warnings``.
    """

    def __init__(self, path: Path, scratch: Path, warnings: list[str]) -> None:
        self.name = path.name
        self.warnings = warnings
        self._damaged = False
        closed = path.with_name("metadata.yaml").exists()
        if format_of(path) == ".zstd":
            if not unpack_zstd(path, scratch / "unpacked"):
                warnings.append(f"{self.name} is truncated; read as far as it goes.")
            path = scratch / "unpacked"
        suffix = format_of(path)
        if suffix not in _SALVAGE:
            raise InputError(f"{self.name} is not a readable MCAP, SQLite or ROS 1 bag file")
        # rosbags goes by the suffix, and puts the path in a URI unescaped.
        self.path = scratch / f"file{suffix}"
        log = Path(f"{path}-wal")
        if log.is_file() and log.stat().st_size:  # a killed recorder leaves its last messages there
            shutil.copyfile(path, self.path)
            shutil.copyfile(log, f"{self.path}-wal")
            with suppress(sqlite3.Error), closing(sqlite3.connect(self.path)) as database:
                database.execute("PRAGMA wal_checkpoint(TRUNCATE)")
        else:
            self.path.symlink_to(path.resolve())
        size = sound_sqlite_size(self.path, closed) if suffix == ".db3" else None
        if size is not None and size < self.path.stat().st_size:
            os.truncate(shutil.copyfile(self.path, scratch / "cut.db3"), size)
            self.path = scratch / "cut.db3"
            self._mark_damaged()
        # A ROS 1 index ends with a count of 1 or more, in four bytes.
        if suffix == ".bag" and self.path.stat().st_size - size_before_zeros(self.path) >= 4:
            self._mark_damaged()
        self.counts: Counter[Channel] = Counter()
        if not self._damaged:
            try:
                with self._reader(()) as reader:
                    for connection in reader.connections:
                        self.counts[self._channel(connection)] += self._count(reader, connection)
            except Exception:  # rosbags and its decompressors raise many kinds on a damaged file
                self._mark_damaged()
        if self._damaged:
            self.counts = Counter(channel for channel, _, _ in _SALVAGE[suffix](self.path))

    def _mark_damaged(self) -> None:
        self._damaged = True
        self.warnings.append(f"{self.name} is truncated or damaged; read as far as it goes.")

    def messages(self, topics: Collection[str]) -> Iterator[Raw]:
        """Yield the topics' messages. If the file turns out to be damaged, salvage the others."""
        given: Counter[tuple[str, int]] = Counter()
        if not self._damaged:
            count = 0
            try:
                for raw in self._by_index(topics):
                    yield raw
                    count += 1
                return
            except Exception:  # as above
                self._mark_damaged()
                given.update(
                    (c.topic, time) for c, time, _ in islice(self._by_index(topics), count)
                )
        for channel, time, data in _SALVAGE[self.path.suffix](self.path):
            if given and given[channel.topic, time]:
                given[channel.topic, time] -= 1
            elif channel.topic in topics:
                yield channel, time, data

    def _by_index(self, topics: Collection[str]) -> Iterator[Raw]:
        with self._reader(topics) as reader:
            wanted = [c for c in reader.connections if c.topic in topics]
            channels = {connection.id: self._channel(connection) for connection in wanted}
            for connection, time, data in reader.messages(wanted) if wanted else ():
                yield channels[connection.id], time, data

    def _reader(self, topics: Collection[str]) -> Any:
        if self.path.suffix != ".bag":
            return rosbag2.Reader(self.path)
        reader = _Ros1Reader(self.path)
        reader.wanted = topics
        return reader

    def _count(self, reader: Any, connection: Any) -> int:
        if self.path.suffix != ".bag":
            return int(connection.msgcount)
        return sum(chunk.connection_counts.get(connection.id, 0) for chunk in reader.chunk_infos)

    def _channel(self, connection: Any) -> Channel:
        encoding = getattr(connection.ext, "serialization_format", "ros1")
        return Channel(connection.topic, connection.msgtype, connection.msgdef.data, encoding)
