"""The simulator's commands and the guard's answers. Each step waits, so load changes nothing."""

import threading
import time
from collections import defaultdict
from collections.abc import Callable, Sequence
from functools import partial
from itertools import zip_longest
from typing import Any

import numpy as np
from geometry_msgs.msg import AccelStamped

from ...model.problem import Array
from ...model.time_units import NANOSECONDS
from ...simulation.step import Message
from ...wiring import topics
from ..inbox import Inbox
from ..middleware import ANY_PUBLISHER, RELIABLE, decoded, stamp_of, time_of

PATIENCE = 5.0  # s of waiting for other nodes before a warning
RESEND = NANOSECONDS // 10


class Stopped(Exception):
    """The process was told to stop while a step waited for the guard."""


class GuardExchange:
    """With ``external``, it sends no commands and collects those of others.

    An answer is known by its stamp, which is a nanosecond or more past the step's time, so that the
    guard's own zeros, stamped from ``/clock``, cannot be taken for one.
    """

    def __init__(
        self, node: Any, inputs: int, guarded: bool, external: bool, stop: threading.Event
    ) -> None:
        self._stop = stop
        self._publishers = [
            node.create_publisher(AccelStamped, topics.command(i + 1), RELIABLE)
            for i in range(0 if external else inputs)
        ]
        sources = [(topics.command_safe, self._hear_answer)] if guarded else []
        sources += [(topics.command, self._hear_request)] if external else []
        routes = [
            (AccelStamped, topic(i + 1), ANY_PUBLISHER, partial(hear, i))
            for topic, hear in sources
            for i in range(inputs)
        ]
        self._inbox = Inbox(node, routes)
        self._stamps = [0] * inputs
        self._answers = [0.0] * inputs
        self._awaited: set[int] = set()
        self._requests: dict[int, float] = {}
        self._passed: dict[int, float] = {}
        self.now = 0  # the time of the step under way, ns
        # It starts by waiting for a guard to be ready.
        self.waiting_since = time.monotonic() if guarded else None

    def send(self, messages: Sequence[Message]) -> None:
        """Publish commands, and wait for nothing."""
        if not self._publishers:
            return
        for sent, i, value in messages:
            message = AccelStamped()
            message.header.stamp = stamp_of(sent)
            message.accel.linear.x = float(value)
            self._publishers[i].publish(message)

    def relay(self, messages: Sequence[Message]) -> list[float]:
        """Pass commands through the guard, one at a time for each vehicle."""
        queues = defaultdict(list)
        answers = [0.0] * len(messages)
        for position, (_, i, _) in enumerate(messages):
            queues[i].append(position)
        for turn in zip_longest(*queues.values()):
            batch = {position: messages[position] for position in turn if position is not None}
            for sent, i, _ in batch.values():
                self._stamps[i] = max(self._stamps[i], sent, self.now) + 1
            stamped = [(self._stamps[i], i, value) for _, i, value in batch.values()]
            self._exchange(partial(self.send, stamped), {i for _, i, _ in stamped})
            for position, (_, i, _) in batch.items():
                answers[position] = self._answers[i]
        return answers

    def decide(
        self, publish_state: Callable[[int, Array], None], now: int, request: Array, state: Array
    ) -> Array:
        """Have the governor decide one step."""
        self._stamps = [now + 1] * len(request)

        def ask() -> None:
            self.send([(now + 1, i, value) for i, value in enumerate(request)])
            publish_state(now + 1, state)

        self._exchange(ask, set(range(len(request))))
        return np.array(self._answers)

    def requests(self) -> list[Message]:
        """Return each vehicle's latest outside command."""
        self._drain()
        return self._take_requests(list(self._requests))

    def answered_requests(self) -> list[Message]:
        """Return the latest outside command of each vehicle for which the guard has sent one."""
        self._drain()
        return self._take_requests(list(self._passed))

    def _drain(self) -> None:
        for _ in range(ANY_PUBLISHER.depth):
            if not self._inbox.poll(0):
                break

    def _take_requests(self, ready: list[int]) -> list[Message]:
        # The guard's own zeros answer no request.
        return [(self.now, i, self._requests.pop(i, 0.0)) for i in ready]

    def passed(self, messages: Sequence[Message]) -> list[float]:
        """Return the guard's answers to `answered_requests`."""
        return [self._passed.pop(i) for _, i, _ in messages]

    def _exchange(self, ask: Callable[[], None], awaited: set[int]) -> None:
        self._awaited = awaited
        self.waiting_since = time.monotonic()
        resend = 0
        while self._awaited:
            if self._stop.is_set():
                raise Stopped
            if (now := time.monotonic_ns()) >= resend:
                ask()
                resend = now + RESEND
            self._inbox.poll(resend - now)
        self.waiting_since = None

    def _hear_request(self, i: int, raw: bytes) -> None:
        if (message := decoded(raw, AccelStamped)) is not None:
            self._requests[i] = message.accel.linear.x

    def _hear_answer(self, i: int, raw: bytes) -> None:
        if (message := decoded(raw, AccelStamped)) is None:
            return
        self._passed[i] = message.accel.linear.x
        if i in self._awaited and time_of(message.header.stamp) == self._stamps[i]:
            self._answers[i] = message.accel.linear.x
            self._awaited.remove(i)
