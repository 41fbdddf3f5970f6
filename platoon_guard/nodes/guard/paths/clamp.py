"""The command path in clamp mode: each command is cut to the bounds and sent on at once.

One thread runs `_serve`. Each payload goes to `_receive`, and `_watch` answers silence with zero.
"""

import threading
import time

from ....safety.linear.guard_protocol import GuardProtocol
from ..background_check import Checked
from .lanes import HEARTBEAT, LONGEST_WAIT, Lane, LanePath


class ClampPath(LanePath):
    """Each vehicle's `Gate` does the cutting."""

    def _serve(self, stop: threading.Event) -> None:
        due = 0
        while not stop.is_set():
            now = time.monotonic_ns()
            if now >= due:
                with self._lock:
                    due = self._watch(time.monotonic_ns())
            self._inbox.poll(due - now)

    def _receive(self, lane: Lane, raw: bytes) -> None:
        request, source = self._codec.read(raw)  # NaN if it is malformed
        with self._lock:
            if not self.active:
                return
            command = lane.gate.receive(request, time.monotonic_ns())
            lane.send(command, source)
            lane.source = source
            lane.due = 0

    def _watch(self, now: int) -> int:
        """Send zero where no command is in force, and return when to look again."""
        due = now + min(LONGEST_WAIT, self._lanes[0].gate.timeout)
        if not self.active:
            return due
        for lane in self._lanes:
            gate = lane.gate
            if gate.last_time is not None and not gate.expired(now):
                due = min(due, gate.last_time + gate.timeout)
            elif now >= lane.due:
                lane.send(0.0)
                lane.due = now + min(HEARTBEAT, gate.timeout)
        return due

    def take_certificate(self, checked: Checked, name: str, protocol: GuardProtocol) -> None:
        """Leave it to the protocol, which calls `set_bounds` when the bounds may change."""
        protocol.accept(checked.certificate, name, checked.hold)

    def _clamped(self, lane: Lane) -> tuple[int, int]:
        return lane.gate.clamped, lane.gate.received
