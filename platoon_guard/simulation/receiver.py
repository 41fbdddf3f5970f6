"""Timed messages to the commands of each step, through the guard's own `Gate`."""

from collections.abc import Sequence
from itertools import chain

import numpy as np

from ..model.problem import Array, Box
from ..safety.linear.clamp import Gate

Message = tuple[int, int, float]  # nanoseconds, input index, value


def with_values(messages: Sequence[Message], values: Sequence[float]) -> list[Message]:
    """Return the messages with other values."""
    return [(time, i, value) for (time, i, _), value in zip(messages, values, strict=True)]


class Receiver:
    """The gates of all vehicles.

    A discrete plant, and the governor, sample the gates at the start of each step, and so can
    skip messages. A continuous plant gets their mean over the step, so that every message counts.
    """

    def __init__(self, bounds: Box, timeout: float, step: int, averaging: bool) -> None:
        limits = zip(bounds.lower.tolist(), bounds.upper.tolist(), strict=True)
        self.gates = [Gate(timeout, lower, upper) for lower, upper in limits]
        self.step = step
        self.averaging = averaging
        self.skipped = 0

    def last_due(self, now: int) -> int:
        """Return the time of the latest message that belongs to the step starting at ``now``."""
        return now + self.step - 1 if self.averaging else now

    def take(self, messages: Sequence[Message], now: int) -> tuple[Array, list[float]]:
        """Return the step's commands, and each message's value after its gate."""
        gates = self.gates
        if not self.averaging:
            outputs = [gates[i].receive(value, time) for time, i, value in messages]
            self.skipped += len(messages) - len({i for _, i, _ in messages})
            return np.array([gate.output(now) for gate in gates]), outputs
        step = self.step
        means = [0.0] * len(gates)
        outputs = []
        ends = [(now + step, i, None) for i in range(len(gates))]
        for time, i, value in chain(messages, ends):
            gate = gates[i]
            if (since := gate.last_time) is not None:  # the value held until now joins the mean
                expiry = since + gate.timeout
                held = (time if time < expiry else expiry) - (now if now > since else since)
                if held > 0:
                    means[i] += gate.value * (held / step)
            if value is not None:
                outputs.append(gate.receive(value, time))
        return np.array(means), outputs
