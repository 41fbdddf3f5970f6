"""The clamp: each command is cut to the bounds by its vehicle's `Gate`, and sent on at once."""

import time
from typing import Any

from ....safety.linear.guard_protocol import GuardProtocol
from ...process import Process
from .background_check import Checked
from .lane import CommandLane
from .path import HEARTBEAT, LONGEST_WAIT, LinearPath


class ClampPath(LinearPath):
    """One thread does it all. Each payload goes to `_receive`, and `_watch` answers silence."""

    def __init__(self, node: Any, process: Process) -> None:
        super().__init__(node, process)
        self._turns = [self._serve]
        self._next_watch = 0

    def _serve(self) -> None:
        now = time.monotonic_ns()
        if now >= self._next_watch:
            with self._lock:
                self._next_watch = self._watch(time.monotonic_ns())
        self._commands.poll(self._next_watch - now)

    def _receive(self, lane: CommandLane, raw: bytes) -> None:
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

    def take_certificate(self, checked: Checked, protocol: GuardProtocol) -> None:
        """Leave it to the protocol, which calls `set_bounds` when the bounds may change."""
        protocol.accept(checked.certificate, checked.digest, checked.hold)

    def _clamped(self, lane: CommandLane) -> tuple[int, int]:
        return lane.gate.clamped, lane.gate.received
