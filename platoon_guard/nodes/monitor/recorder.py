"""The monitor's recording: each message that it hears, and a limit on what an attacker can add."""

import re
import time
from collections import Counter
from functools import partial
from pathlib import Path
from typing import Any

from ...recording.bags.new_bag import NewBag
from ..codec import type_name
from ..middleware import WARN, log
from .taps import Tap, installed

FLUSH_PERIOD = 0.25  # s: a kill loses what came since the last flush
LEAST_BYTES = 128  # what a message counts as, at least, against its topic's allowance

_MSG_NAMES = {"boolean": "bool", "octet": "byte", "float": "float32", "double": "float64"}


class RigRecorder:
    """Stores payloads under their topics' standard names, at the time that they arrive."""

    def __init__(self, node: Any, path: Path) -> None:
        self._warn = partial(log, node, WARN)
        self._clock = node.get_clock()
        self._bag = NewBag(path)
        self._topics: set[str] = set()
        self._spent: Counter[str] = Counter()
        self._flooded: set[str] = set()
        # The date may be set while the rig runs, and the recording must not jump with it.
        self._epoch = time.time_ns() - time.monotonic_ns()

    def keep(self, tap: Tap, kind: Any, payload: bytes) -> None:
        """Record one message. Each topic is for one thread to call this with."""
        now = self._epoch + time.monotonic_ns()
        if self._clock.ros_time_is_active:
            now = self._clock.now().nanoseconds
        topic = tap.topic
        spent = self._spent[topic] + max(LEAST_BYTES, len(payload))
        if spent > tap.allowance * FLUSH_PERIOD:
            if topic not in self._flooded:
                self._flooded.add(topic)
                self._warn(f"{topic} is flooded, so some of its messages are not recorded")
            return
        self._spent[topic] = spent
        if topic not in self._topics:
            self._topics.add(topic)
            self._bag.add_topic(topic, type_name(kind), definitions(kind))
        self._bag.write(topic, now, payload)

    def flush(self) -> None:
        """Put the messages so far on the disk."""
        self._spent = Counter()
        self._bag.flush()

    def close(self) -> None:
        """Finish the bag."""
        self._bag.close()


def definitions(kind: Any) -> dict[str, str]:
    """Return the .msg text of a type, and of each type in it, by name.

    It is read from the class that serialised the message, so it fits on every distribution.
    """
    found: dict[str, str] = {}
    lines = []
    for field, declared in kind.get_fields_and_field_types().items():
        element, brackets = _element_of(declared)
        if "/" in element:
            found |= definitions(installed(element))
        element = re.sub(r"<(\d+)>", r"<=\1", _MSG_NAMES.get(element, element))
        lines.append(f"{element}{brackets} {field}")
    return found | {type_name(kind): "\n".join(lines)}


def _element_of(declared: str) -> tuple[str, str]:
    """Split ``sequence<double, 3>`` into ``double`` and ``[<=3]``, and likewise an array."""
    if sequence := re.fullmatch(r"sequence<(.*?)(?:, ?(\d+))?>", declared):
        return sequence[1], f"[<={sequence[2]}]" if sequence[2] else "[]"
    element, bracket, rest = declared.partition("[")
    return element, bracket + rest
