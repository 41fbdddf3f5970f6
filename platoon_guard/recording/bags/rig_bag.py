"""Keeping a rig's messages, byte for byte, in a rosbag2 that a kill does not spoil.

MCAP is written front to back, in chunks. Each `RigBag.flush` ends a chunk and puts it on the disk,
so a file that lacks its index can still be read as far as the last flush.
"""

import os
import threading
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from rosbags.typesys import Stores, get_types_from_msg, get_typestore

from ...wiring import topics
from .writer import offered_qos, open_writer

_LATCHED = (topics.CERTIFICATE, topics.GUARD_STATUS, topics.SETUP)


class RigBag:
    """A new recording at ``path``. One thread may flush while others write."""

    def __init__(self, path: Path) -> None:
        self._writer = open_writer(path)
        self._storage: Any = self._writer.storage
        self._connections: dict[str, Any] = {}
        self._lock = threading.Lock()
        self.flush()

    def add_topic(self, topic: str, kind: str, definitions: Mapping[str, str]) -> None:
        """Declare a topic. ``definitions`` has the .msg text of ``kind`` and each type in it."""
        store = get_typestore(Stores.EMPTY)
        for name, text in definitions.items():
            store.register(get_types_from_msg(text, name))
        with self._lock:
            self._connections[topic] = self._writer.add_connection(
                "/" + topic.removeprefix("/"),
                kind,
                typestore=store,
                offered_qos_profiles=[offered_qos(latched=topic in _LATCHED)],
            )

    def write(self, topic: str, time: int, payload: bytes) -> None:
        """Keep a serialised message of a declared topic, received at ``time`` nanoseconds."""
        with self._lock:
            self._writer.write(self._connections[topic], time, payload)

    def flush(self) -> None:
        """Put all that was written on the disk."""
        with self._lock:
            if self._storage.chunk.msgs:
                self._storage.close_chunk()
            self._storage.bio.flush()
        os.fsync(self._storage.bio.fileno())  # outside the lock: a slow disk delays no message

    def close(self) -> None:
        """Add the index and metadata.yaml."""
        with self._lock:
            self._writer.close()
