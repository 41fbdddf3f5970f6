"""Listening to topics of any type, from a node that sends nothing."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

from rclpy.qos import QoSProfile, ReliabilityPolicy

from ...model.time_units import NANOSECONDS
from ..private_rclpy import RawWaitSet
from .message_types import installed

# Best effort hears every publisher, and no publisher waits for it or sends it anything twice.
OVERHEARD = QoSProfile(depth=200, reliability=ReliabilityPolicy.BEST_EFFORT)
LOOK_PERIOD = 0.2  # s between two looks for the types of topics

_LONGEST_WAIT = 0.05  # s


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
    """Subscribes to each tap once its type is known. Call `poll` from one thread.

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
        self._node = node
        self._trusted = trusted
        self._take = take
        self._complain = complain
        self._known: set[tuple[str, str]] = set()
        self._waiting: list[Tap] = []
        self._complaints: set[str] = set()
        self._subscriptions: list[Any] = []
        self._wait_set: RawWaitSet | None = None
        self._next_look = 0.0

    def add(self, tap: Tap) -> None:
        """Listen to a topic, unless that is done already."""
        if (tap.topic, tap.source) not in self._known:
            self._known.add((tap.topic, tap.source))
            self._waiting.append(tap)

    def poll(self) -> None:
        """Wait a moment, and take one message from each topic that has one."""
        if self._waiting and time.monotonic() >= self._next_look:
            self._waiting = [tap for tap in self._waiting if not self._subscribe(tap)]
            self._next_look = time.monotonic() + LOOK_PERIOD
        if self._wait_set is None:
            time.sleep(_LONGEST_WAIT)
            return
        self._wait_set.wait(int(_LONGEST_WAIT * NANOSECONDS))
        self._wait_set.deliver()

    def _subscribe(self, tap: Tap) -> bool:
        try:
            source = tap.source or tap.topic
            kind = tap.kind or self._published_type(tap.typed_like or source)
            if kind is None:
                return False
            subscription = self._node.create_subscription(
                kind,
                self._trusted.resolve_topic_name(source),
                partial(self._take, tap, kind),
                tap.qos or OVERHEARD,
                raw=True,
            )
        except Exception as error:  # any peer chooses the names and types that are read here
            if tap.topic not in self._complaints:
                self._complaints.add(tap.topic)
                self._complain(f"{tap.topic} is not heard: {error}")
            return False
        self._subscriptions.append(subscription)
        self._wait_set = RawWaitSet(self._node, self._subscriptions, with_time_sent=False)
        return True

    def _published_type(self, topic: str) -> Any:
        node = self._trusted
        publishers = node.get_publishers_info_by_topic(node.resolve_topic_name(topic))
        return installed(publishers[0].topic_type) if publishers else None
