"""Listening to topics of any type, from a node that sends nothing."""

import math
import re
import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from rclpy.qos import QoSProfile, ReliabilityPolicy

from ...errors import InputError, shown
from ...model.time_units import NANOSECONDS
from ..inbox import Inbox

# Best effort hears every publisher, and no publisher waits for it or sends it anything twice.
OVERHEARD = QoSProfile(depth=200, reliability=ReliabilityPolicy.BEST_EFFORT)
LOOK_PERIOD = 0.2  # s between two looks for the types of topics

_LONGEST_WAIT = NANOSECONDS // 20


@dataclass(frozen=True)
class Tap:
    """A topic to listen to.

    Attributes:
        topic: Its standard name.
        source: Its name on the rig, if that is another.
        kind: Its message class. By default, that of whoever publishes it.
        typed_like: An untrusted topic's trusted twin, whose type it has. An attacker could
            otherwise hide the honest messages, by being the first to publish another type.
        qos: The subscription's.
        allowance: For a topic that an attacker may flood, how many bytes a second are recorded.
    """

    topic: str
    source: str = ""
    kind: Any = None
    typed_like: str = ""
    qos: Any = None
    allowance: float = math.inf


class Taps:
    """Subscribes to each tap once its type is known. It is for one thread.

    Args:
        node: A `quiet_node`, which subscribes.
        trusted: The node that resolves names, and in whose domain types are looked up.
        take: Gets each message as its tap, its class and its payload.
        complain: Gets the reason, once, for which a topic cannot be heard.
    """

    def __init__(
        self,
        node: Any,
        trusted: Any,
        take: Callable[[Tap, Any, bytes], None],
        complain: Callable[[str], None],
    ) -> None:
        self._trusted = trusted
        self._take = take
        self._complain = complain
        self._known: set[tuple[str, str]] = set()
        self._waiting: list[Tap] = []
        self._complaints: set[str] = set()
        self._inbox = Inbox(node)
        self._next_look = 0.0

    def add(self, tap: Tap) -> None:
        """Listen to a topic, unless that is done already."""
        if (tap.topic, tap.source) not in self._known:
            self._known.add((tap.topic, tap.source))
            self._waiting.append(tap)

    def listen(self, until: Callable[[], bool]) -> None:
        """Take messages, one from each topic in turn, until a condition holds."""
        while not until():
            if self._waiting and time.monotonic() >= self._next_look:
                self._waiting = [tap for tap in self._waiting if not self._subscribe(tap)]
                self._next_look = time.monotonic() + LOOK_PERIOD
            self._inbox.poll(_LONGEST_WAIT)

    def _subscribe(self, tap: Tap) -> bool:
        resolved = self._trusted.resolve_topic_name
        try:
            source = resolved(tap.source or tap.topic)
            kind = tap.kind
            if kind is None:
                twin = resolved(tap.typed_like) if tap.typed_like else source
                if not (publishers := self._trusted.get_publishers_info_by_topic(twin)):
                    return False
                kind = installed(publishers[0].topic_type)
            self._inbox.listen(kind, source, partial(self._take, tap, kind), tap.qos or OVERHEARD)
        except Exception as error:  # any peer chooses the names and types that are read here
            if tap.topic not in self._complaints:
                self._complaints.add(tap.topic)
                self._complain(f"{tap.topic} is not heard: {error}")
            return False
        return True


def installed(name: str) -> Any:
    """Return the class of a type, or raise an `InputError`."""
    match = re.fullmatch(r"(\w+)/(?:msg/)?(\w+)", name, re.ASCII)
    # A peer chooses this name, so a package is imported only if it has messages.
    package = find_spec(match[1]) if match else None
    folders = (package.submodule_search_locations or ()) if package else ()
    if match and any(Path(folder, "msg").is_dir() for folder in folders):
        kind = getattr(import_module(f"{match[1]}.msg"), match[2], None)
        if hasattr(kind, "get_fields_and_field_types"):
            return kind
    raise InputError(f"the type {shown(name)} is not installed")
