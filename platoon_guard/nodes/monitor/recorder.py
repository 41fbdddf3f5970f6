"""The monitor's recording: each message that it hears, and a limit on what an attacker can add."""

import time
from collections import Counter
from pathlib import Path
from typing import Any

from ...recording.bags.new_bag import NewBag
from ..middleware import WARN, log
from .message_types import definitions, type_name
from .taps import Tap

FLUSH_PERIOD = 0.25  # s: a kill loses what came since the last flush
LEAST_BYTES = 128  # what a message counts as, at least, against its topic's allowance


class RigRecorder:
    """Stores payloads under their topics' standard names, at the time that they arrive."""

    def __init__(self, node: Any, path: Path) -> None:
        self._node = node
        self._clock = node.get_clock()
        self._bag = NewBag(path)
        self._topics: set[str] = set()
        self._spent: Counter[str] = Counter()
        self._flooded: set[str] = set()
        # The date may be set while the rig runs, and the recording must not jump with it.
        self._epoch = time.time_ns() - time.monotonic_ns()

    def keep(self, tap: Tap, kind: Any, payload: bytes) -> None:
        """Record one message. Each topic is for one thread to call this with."""
        now = self._now()
        if not self._affords(tap, max(LEAST_BYTES, len(payload))):
            return
        if tap.topic not in self._topics:
            self._topics.add(tap.topic)
            self._bag.add_topic(tap.topic, type_name(kind), definitions(kind))
        self._bag.write(tap.topic, now, payload)

    def flush(self) -> None:
        """Put the messages so far on the disk."""
        self._spent = Counter()
        self._bag.flush()

    def close(self) -> None:
        """Finish the bag."""
        self._bag.close()

    def _now(self) -> int:
        if self._clock.ros_time_is_active:
            return int(self._clock.now().nanoseconds)
        return self._epoch + time.monotonic_ns()

    def _affords(self, tap: Tap, size: int) -> bool:
        topic = tap.topic
        if self._spent[topic] + size <= tap.allowance * FLUSH_PERIOD:
            self._spent[topic] += size
            return True
        if topic not in self._flooded:
            self._flooded.add(topic)
            log(self._node, WARN, f"{topic} is flooded, so some of its messages are not recorded")
        return False
