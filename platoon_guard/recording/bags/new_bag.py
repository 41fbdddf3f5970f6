"""A new rosbag2 in MCAP, which a kill or a full disk does not spoil.

MCAP is written front to back, in chunks. Each `NewBag.flush` ends a chunk and puts it on the disk,
so a file that lacks its index can still be read as far as the last flush.
"""

import os
import threading
from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

from rosbags import interfaces
from rosbags.rosbag2 import StoragePlugin, Writer
from rosbags.typesys import Stores, get_types_from_msg, get_typestore

from ...errors import InputError
from ...model.files import require_unused
from ...wiring import topics

_LATCHED = (topics.CERTIFICATE, topics.GUARD_STATUS, topics.SCENARIO, topics.SETUP, "/tf_static")
_METADATA_VERSION: Any = 8  # its QoS format is the one that every rosbag2 since Foxy reads


@cache
def jazzy_types() -> Any:
    """Return the store of ROS's standard types."""
    return get_typestore(Stores.ROS2_JAZZY)


class NewBag:
    """A recording in a new folder. One thread may flush while others write.

    An `OSError`, as of a full disk, names that folder. Nothing is written after one, as it would
    follow a chunk that is cut short.
    """

    def __init__(self, path: Path) -> None:
        require_unused(path)
        self._path = path
        try:
            self._writer = Writer(
                path, version=_METADATA_VERSION, storage_plugin=StoragePlugin.MCAP
            )
            self._writer.open()
        except Exception as error:  # rosbags wraps some OSErrors in its own kind
            raise InputError(f"{path}: cannot record: {error}") from None
        self._storage: Any = self._writer.storage
        self._connections: dict[str, Any] = {}
        self._lock = threading.Lock()
        self._failed = False
        self.flush()

    def add_topic(
        self, topic: str, kind: str, definitions: Mapping[str, str] | None = None
    ) -> None:
        """Declare a topic.

        ``definitions`` has the .msg text of ``kind`` and each type in it, if Jazzy's will not do.
        """
        store = jazzy_types() if definitions is None else get_typestore(Stores.EMPTY)
        for name, text in (definitions or {}).items():
            store.register(get_types_from_msg(text, name))
        qos = [_offered_qos(latched=topic in _LATCHED)]
        self._connections[topic] = self._attempt(
            lambda: self._writer.add_connection(
                "/" + topic.removeprefix("/"), kind, typestore=store, offered_qos_profiles=qos
            )
        )

    def write(self, topic: str, time: int, payload: bytes | memoryview) -> None:
        """Keep a serialised message of a declared topic, received at ``time`` nanoseconds."""
        self._attempt(lambda: self._writer.write(self._connections[topic], time, payload))

    def flush(self) -> None:
        """Put all that was written on the disk."""
        if (descriptor := self._attempt(self._end_chunk)) is not None:
            try:
                os.fsync(descriptor)  # outside the lock: a slow disk delays no message
            except OSError as error:
                raise self._named(error) from None

    def close(self) -> None:
        """Add the index and metadata.yaml."""
        self._attempt(self._writer.close)

    def _end_chunk(self) -> int:
        if self._storage.chunk.msgs:
            self._storage.close_chunk()
        self._storage.bio.flush()
        return int(self._storage.bio.fileno())

    def _attempt(self, work: Callable[[], Any]) -> Any:
        with self._lock:
            try:
                return None if self._failed else work()
            except OSError as error:
                self._failed = True
                with suppress(OSError):
                    self._storage.bio.close()
                raise self._named(error) from None

    def _named(self, error: OSError) -> OSError:
        return OSError(f"{self._path}: cannot record: {error.strerror}")


def _offered_qos(latched: bool) -> interfaces.Qos:
    """Return the QoS with which `ros2 bag play` will publish a topic."""
    durability = interfaces.QosDurability
    default = interfaces.QosTime(0, 0)
    return interfaces.Qos(
        history=interfaces.QosHistory.KEEP_LAST,
        depth=1 if latched else 10,
        reliability=interfaces.QosReliability.RELIABLE,
        durability=durability.TRANSIENT_LOCAL if latched else durability.VOLATILE,
        deadline=default,
        lifespan=default,
        liveliness=interfaces.QosLiveliness.AUTOMATIC,
        liveliness_lease_duration=default,
        avoid_ros_namespace_conventions=False,
    )
