"""All use of rclpy's private API. Check this file against each new ROS distribution."""

from collections.abc import Callable, Collection, Sequence
from typing import Any

from rclpy.impl.implementation_singleton import rclpy_implementation


class RawWaitSet:
    """Waits on raw subscriptions without an executor, which rclpy offers no public way to do."""

    def __init__(self, node: Any, subscriptions: Sequence[Any], with_time_sent: bool) -> None:
        self._with_time_sent = with_time_sent
        self._routes: list[tuple[Any, Any, Callable[..., None]]] = [
            (subscription.handle, subscription.msg_type, subscription.callback)
            for subscription in subscriptions
        ]
        # The zeros count guard conditions, timers, clients, services and events.
        self._wait_set = rclpy_implementation.WaitSet(
            len(subscriptions), 0, 0, 0, 0, 0, node.context.handle
        )

    def deliver(self, timeout: int, left_out: Collection[int]) -> bool:
        """Wait up to ``timeout`` nanoseconds for a message, on all but some subscriptions.

        Give one payload of each that is ready to its callback, and say whether any came.
        """
        awaited = self._routes
        if left_out:
            awaited = [route for index, route in enumerate(awaited) if index not in left_out]
        self._wait_set.clear_entities()
        for handle, _, _ in awaited:
            self._wait_set.add_subscription(handle)
        self._wait_set.wait(timeout)
        heard = False
        for index, (handle, kind, callback) in enumerate(awaited):
            if not self._wait_set.is_ready("subscription", index):
                continue
            if taken := handle.take_message(kind, True):  # True leaves it serialised
                payload, details = taken
                if self._with_time_sent:
                    callback(payload, details["source_timestamp"])
                else:
                    callback(payload)
                heard = True
        return heard


def parameter_overrides(node: Any) -> dict[str, Any]:
    """Return the values given on the command line and in parameter files, declared or not."""
    return {name: parameter.value for name, parameter in node._parameter_overrides.items()}


def survive_bad_transitions(node: Any) -> None:
    """Answer no to a transition that the state does not allow. Before Kilted, rclpy raises."""
    service = node._service_change_state
    change_state = service.callback

    def answer(request: Any, response: Any) -> Any:
        try:
            return change_state(request, response)
        except rclpy_implementation.RCLError:
            response.success = False
            return response

    service.callback = answer


def filter_clock(node: Any, is_time: Callable[[Any], bool]) -> None:
    """Ignore a message on ``/clock`` that holds no time. rclpy raises on a negative one."""
    source = node._time_source
    take = source.clock_callback

    def hear(message: Any) -> None:
        if is_time(message.clock):
            take(message)

    source.clock_callback = hear  # for a subscription that is made later
    if source._clock_sub is not None:
        source._clock_sub.callback = hear


def finish_callbacks(executor: Any) -> None:
    """Wait for a multi-threaded executor's callbacks. rclpy would destroy the node under them."""
    executor._executor.shutdown()
