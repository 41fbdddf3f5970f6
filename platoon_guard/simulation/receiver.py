"""Timed messages to the commands of each step, through the guard's own `Gate`."""

from collections.abc import Sequence

import numpy as np

from ..model.problem import Array, Box
from ..safety.clamp import Gate

Message = tuple[int, int, float]  # nanoseconds, input index, value


class Receiver:
    """The gates of all vehicles.

    A discrete plant, and the governor, sample the gates at the start of each step, and so can
    skip messages. A continuous plant gets their mean over the step, so that every message counts.
    """

    def __init__(self, bounds: Box, timeout: float, step: int, averaging: bool) -> None:
        limits = zip(bounds.lower.tolist(), bounds.upper.tolist(), strict=True)
        self.gates = [Gate(timeout, lower, upper) for lower, upper in limits]
        self.step, self.averaging = step, averaging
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
        means, outputs = [0.0] * len(gates), []
        for time, i, value in messages:
            means[i] += self._share(gates[i], now, time)
            outputs.append(gates[i].receive(value, time))
        rest = [self._share(gate, now, now + self.step) for gate in gates]
        return np.add(means, rest), outputs

    def _share(self, gate: Gate, begin: int, end: int) -> float:
        """Return what the gate's held value adds to the step's mean, up to ``end``."""
        since = gate.last_time
        if since is None:
            return 0.0
        held = min(end, since + gate.timeout) - max(begin, since)
        return gate.value * (held / self.step) if held > 0 else 0.0
