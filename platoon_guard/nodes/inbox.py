"""Subscriptions served by one thread's own wait set, not by an executor.

An executor rebuilds its wait set in Python for every message, and runs services and timers on the
same thread. This does neither, and takes one message from each subscription in turn.
"""

import time
from collections.abc import Callable, Collection, Sequence
from functools import partial
from typing import Any

from rclpy.callback_groups import ReentrantCallbackGroup

from .private_rclpy import RawWaitSet

Route = tuple[Any, str, Any, Callable[..., None]]  # type, topic, QoS, what takes the payload

SHARE = 0.1
_WAKING = 30_000  # ns that a message costs before it is taken
_CREDIT = 200_000_000  # ns of its share that a route may use ahead of time


class _NeverSpun(ReentrantCallbackGroup):
    def can_execute(self, entity: Any) -> bool:
        return False

    def beginning_execution(self, entity: Any) -> bool:
        return False


class Inbox:
    """Call `poll` from one thread. Payloads arrive serialised, so a bad one raises nothing.

    ``with_time_sent`` adds an argument: the sender's date when it published, in nanoseconds, or
    zero if the middleware does not say.

    The routes whose indices are in ``rationed`` may each use `SHARE` of the processor's time. One
    that has used more is not heard until it has made up for that, so a flood delays only itself.
    """

    def __init__(
        self,
        node: Any,
        routes: Sequence[Route],
        with_time_sent: bool = False,
        rationed: Collection[int] = (),
    ) -> None:
        group = _NeverSpun()
        self.subscriptions = []
        for index, (kind, topic, qos, take) in enumerate(routes):
            if index in rationed:
                take = partial(self._charge, index, take)
            self.subscriptions.append(
                node.create_subscription(kind, topic, take, qos, callback_group=group, raw=True)
            )
        self._wait_set = RawWaitSet(node, self.subscriptions, with_time_sent)
        self._paid_up_at = dict.fromkeys(rationed, 0)  # ns on the monotonic clock
        self._resting: dict[int, int] = {}  # until when

    def poll(self, timeout: int) -> bool:
        """Wait up to ``timeout`` nanoseconds, and say whether anything came."""
        if self._resting:
            now = time.monotonic_ns()
            self._resting = {index: end for index, end in self._resting.items() if end > now}
            timeout = min([timeout, *(end - now for end in self._resting.values())])
        self._wait_set.wait(max(0, timeout), self._resting)
        return self._wait_set.deliver()

    def _charge(self, index: int, take: Callable[..., None], payload: bytes, *sent: int) -> None:
        began = time.thread_time_ns()
        take(payload, *sent)
        cost = time.thread_time_ns() - began + _WAKING + len(payload)  # copying takes 1 ns a byte
        now = time.monotonic_ns()
        paid_up_at = max(self._paid_up_at[index], now) + round(cost / SHARE)
        self._paid_up_at[index] = paid_up_at
        if paid_up_at > now + _CREDIT:
            self._resting[index] = paid_up_at - _CREDIT
