"""Subscriptions served by one thread's own wait set, not by an executor.

An executor rebuilds its wait set in Python for every message, and runs services and timers on the
same thread. This does neither, and takes one message from each subscription in turn.
"""

import time
from collections.abc import Callable
from functools import partial
from typing import Any

from rclpy.callback_groups import ReentrantCallbackGroup

from ..model.time_units import NANOSECONDS
from .middleware import ANY_PUBLISHER
from .private_rclpy import RawWaitSet

SHARE = 0.1
_WAKING = 30_000  # ns that a message costs before it is taken
_CREDIT = 200_000_000  # ns of its share that a subscription may use ahead of time


class _NeverSpun(ReentrantCallbackGroup):
    def can_execute(self, entity: Any) -> bool:
        return False

    def beginning_execution(self, entity: Any) -> bool:
        return False


class Inbox:
    """Call `poll` from one thread. Payloads arrive serialised, so a bad one raises nothing.

    ``with_time_sent`` adds an argument: the sender's date when it published, in nanoseconds, or
    zero if the middleware does not say.
    """

    def __init__(self, node: Any, with_time_sent: bool = False) -> None:
        self.node = node
        self.subscriptions: list[Any] = []
        self._group = _NeverSpun()
        self._with_time_sent = with_time_sent
        self._wait_set: RawWaitSet | None = None
        self._paid_up_at: dict[int, int] = {}  # by a subscription's index, in monotonic ns
        self._resting: dict[int, int] = {}  # until when

    def listen(
        self,
        kind: Any,
        topic: str,
        take: Callable[..., None],
        qos: Any = ANY_PUBLISHER,
        rationed: bool = False,
    ) -> Any:
        """Let `poll` give a topic's payloads to ``take``, and return the subscription.

        One that is ``rationed`` may use `SHARE` of the processor's time. If it has used more, it
        is not heard until it has made up for that, so a flood delays only itself.
        """
        if rationed:
            take = partial(self._charge, len(self.subscriptions), take)
        subscription = self.node.create_subscription(
            kind, topic, take, qos, callback_group=self._group, raw=True
        )
        self.subscriptions.append(subscription)
        self._wait_set = RawWaitSet(self.node, self.subscriptions, self._with_time_sent)
        return subscription

    def poll(self, timeout: int) -> bool:
        """Wait up to ``timeout`` nanoseconds, and say whether anything came."""
        if self._wait_set is None:
            time.sleep(max(0, timeout) / NANOSECONDS)
            return False
        if self._resting:
            now = time.monotonic_ns()
            self._resting = {index: end for index, end in self._resting.items() if end > now}
            timeout = min([timeout, *(end - now for end in self._resting.values())])
        return self._wait_set.deliver(max(0, timeout), self._resting)

    def drain(self, patience: int = 0) -> None:
        """Take what waits, and what comes within ``patience`` ns of it, up to a full history."""
        for _ in range(ANY_PUBLISHER.depth):
            if not self.poll(patience):
                break

    def _charge(self, index: int, take: Callable[..., None], payload: bytes, *sent: int) -> None:
        began = time.thread_time_ns()
        take(payload, *sent)
        cost = time.thread_time_ns() - began + _WAKING + len(payload)  # copying takes 1 ns a byte
        now = time.monotonic_ns()
        paid_up_at = max(self._paid_up_at.get(index, 0), now) + round(cost / SHARE)
        self._paid_up_at[index] = paid_up_at
        if paid_up_at > now + _CREDIT:
            self._resting[index] = paid_up_at - _CREDIT
