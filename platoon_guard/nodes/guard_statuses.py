"""Which clamps and governors are alive, by what they report."""

import time
from collections.abc import Callable
from typing import Any

from rclpy.qos import DurabilityPolicy, QoSProfile
from std_msgs.msg import String

from ..errors import InputError
from ..safety.linear.records import GuardStatus
from ..wiring import topics
from .middleware import GUARD_SILENCE, text_in


class GuardStatuses:
    """The latest status of each guard that is alive. ``on_news`` is called when one changes."""

    def __init__(
        self, node: Any, callback_group: Any = None, on_news: Callable[[], None] = lambda: None
    ) -> None:
        self._heard: dict[str, tuple[float, GuardStatus]] = {}
        self._parsed: dict[bytes, GuardStatus] = {}  # a guard mostly repeats itself
        self._on_news = on_news
        qos = QoSProfile(depth=200, durability=DurabilityPolicy.TRANSIENT_LOCAL)
        node.create_subscription(
            String, topics.GUARD_STATUS, self._hear, qos, callback_group=callback_group, raw=True
        )

    def _hear(self, raw: bytes) -> None:
        status = self._parsed.get(raw)
        if status is None:
            try:
                status = GuardStatus.from_json(text_in(raw))
            except InputError:
                return
        now = time.monotonic()
        alive = {key: entry for key, entry in self._heard.items() if now - entry[0] < GUARD_SILENCE}
        is_news = status.instance not in alive or alive[status.instance][1] is not status
        self._heard = alive | {status.instance: (now, status)}  # replaced whole: other threads read
        if is_news:
            current = {entry[1] for entry in self._heard.values()}
            self._parsed = {key: old for key, old in self._parsed.items() if old in current}
            self._parsed[raw] = status
            self._on_news()

    def alive(self) -> list[GuardStatus]:
        """Return the guards heard lately."""
        now = time.monotonic()
        return [status for when, status in self._heard.values() if now - when < GUARD_SILENCE]
