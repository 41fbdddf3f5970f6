"""Subscriptions served by one thread's own wait set, not by an executor.

An executor rebuilds its wait set in Python for every message, and runs services and timers on the
same thread. This does neither, and takes one message from each subscription in turn.
"""

from collections.abc import Callable, Sequence
from typing import Any

from rclpy.callback_groups import ReentrantCallbackGroup
from rclpy.impl.implementation_singleton import rclpy_implementation

Route = tuple[Any, str, Any, Callable[[bytes], None]]  # type, topic, QoS, what takes the payload


class _NeverSpun(ReentrantCallbackGroup):
    def can_execute(self, entity: Any) -> bool:
        return False

    def beginning_execution(self, entity: Any) -> bool:
        return False


class Inbox:
    """Call `poll` from one thread. Payloads arrive serialised, so a bad one raises nothing."""

    def __init__(self, node: Any, routes: Sequence[Route]) -> None:
        group = _NeverSpun()
        self.subscriptions = [
            node.create_subscription(kind, topic, take, qos, callback_group=group, raw=True)
            for kind, topic, qos, take in routes
        ]
        self._routes = [(s.handle, s.msg_type, s.callback) for s in self.subscriptions]
        context = node.context.handle
        self._wait_set = rclpy_implementation.WaitSet(len(routes), 0, 0, 0, 0, 0, context)

    def poll(self, timeout: int) -> bool:
        """Wait up to ``timeout`` nanoseconds, and say whether anything came."""
        wait_set, heard = self._wait_set, False
        wait_set.clear_entities()
        for handle, _, _ in self._routes:
            wait_set.add_subscription(handle)
        wait_set.wait(max(0, timeout))
        for index, (handle, kind, take) in enumerate(self._routes):
            if wait_set.is_ready("subscription", index) and (
                taken := handle.take_message(kind, True)
            ):
                take(taken[0])
                heard = True
        return heard
