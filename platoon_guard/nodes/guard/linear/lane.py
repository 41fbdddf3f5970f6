"""One vehicle's CACC commands: their gate, their publisher and their finding."""

import time
from typing import Any

from ....model.problem import Box
from ....model.time_units import NANOSECONDS
from ....safety.linear.clamp import Gate
from ....wiring import topics
from ...codec import Codec, Output
from ...middleware import INACTIVE, OK, RELIABLE, WARN, Diagnostic


class CommandLane:
    """``source`` is the latest request's message, and ``due`` when silence next gives a zero.

    Times are in nanoseconds on the monotonic clock.
    """

    def __init__(self, node: Any, vehicle: int, codec: Codec, gate: Gate) -> None:
        self.vehicle = vehicle
        self.gate = gate
        self.publisher = node.create_publisher(codec.kind, topics.command_safe(vehicle), RELIABLE)
        self.source: Any = None
        self.due = 0
        clock = node.get_clock()
        self._output = Output(codec, lambda: clock.now().nanoseconds)
        self._reported = (0, 0, 0)  # how many commands were clamped, in all, and rejected
        self._clamping_since: int | None = None

    def share_of(self, box: Box) -> tuple[float, float]:
        """Return this vehicle's lower and upper bound."""
        return float(box.lower[self.vehicle - 1]), float(box.upper[self.vehicle - 1])

    def send(self, value: float, source: Any = None, stamp: int | None = None) -> None:
        """Publish a command, with the passed fields of ``source`` if there is one."""
        self.publisher.publish(self._output.filled(value, source, stamp))

    def finding(
        self, active: bool, capped: Box, clamped: int, total: int, warn_after: float
    ) -> Diagnostic:
        """Report on the time since the last call. So far, ``clamped`` of ``total`` were cut."""
        now = time.monotonic_ns()
        last, rejected = self.gate.last_time, self.gate.rejected
        silent = last is None or now - last >= self.gate.timeout
        clamped_before, total_before, rejected_before = self._reported
        self._reported = clamped, total, rejected
        new = total - total_before
        if silent or (new > 0 and clamped - clamped_before <= new / 2):
            self._clamping_since = None
        elif new > 0 and self._clamping_since is None:
            self._clamping_since = now
        since = self._clamping_since
        level = WARN
        if not active:
            message = INACTIVE
        elif rejected > rejected_before:
            message = "rejecting malformed or non-finite commands"
        elif since is not None and (now - since) / NANOSECONDS >= warn_after:
            message = "sustained clamping: an attack, or bounds too narrow for the CACC"
        elif silent and last is not None:
            message = "commands have stopped; sending zero"
        else:
            level = OK
            message = "no command yet; sending zero" if silent else "passing commands"
        lower, upper = self.share_of(capped)
        values = {
            "lower": lower,
            "upper": upper,
            "received": self.gate.received,
            "share_clamped": round(clamped / max(1, total), 4),
            "rejected": rejected,
            "command_age": "inf" if last is None else round(max(0, now - last) / NANOSECONDS, 3),
        }
        return Diagnostic(f"vehicle_{self.vehicle}", level, message, values)
