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
        self._heard: dict[str, tuple[float, bytes, GuardStatus]] = {}  # when, and in what payload
        self._on_news = on_news
        qos = QoSProfile(depth=200, durability=DurabilityPolicy.TRANSIENT_LOCAL)
        node.create_subscription(
            String, topics.GUARD_STATUS, self._hear, qos, callback_group=callback_group, raw=True
        )

    def _hear(self, raw: bytes) -> None:
        now = time.monotonic()
        alive = {key: entry for key, entry in self._heard.items() if now - entry[0] < GUARD_SILENCE}
        repeated = next((status for _, payload, status in alive.values() if payload == raw), None)
        try:
            status = repeated or GuardStatus.from_json(text_in(raw))
        except InputError:
            return
        self._heard = alive | {status.instance: (now, raw, status)}  # whole: other threads read it
        if repeated is None:
            self._on_news()

    def alive(self) -> list[GuardStatus]:
        """Return the guards heard lately."""
        now = time.monotonic()
        return [status for when, _, status in self._heard.values() if now - when < GUARD_SILENCE]
