"""What a clamp and a governor share: a lane for each vehicle, and bounds under a ceiling."""

import math
import time
from abc import abstractmethod
from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np

from ....model.keys import MAX_VEHICLES
from ....model.problem import Box
from ....model.time_units import NANOSECONDS, nanoseconds
from ....model.values import spread
from ....safety.linear.clamp import Gate
from ....safety.linear.guard_protocol import GuardProtocol
from ....wiring import topics
from ....wiring.fields import type_warning
from ...codec import Codec, message_class
from ...middleware import WARN, Diagnostic, log
from ...parameters import served
from ...process import Process
from ..declarations import GUARD
from ..path import CommandPath
from .background_check import Checked
from .lane import CommandLane

HEARTBEAT = NANOSECONDS // 10  # between the zeros sent while no command is in force
LONGEST_WAIT = NANOSECONDS // 20


class LinearPath(CommandPath):
    """``capped`` is the most that it lets through, under the ``ceiling``."""

    def __init__(self, node: Any, process: Process) -> None:
        super().__init__(node, process, GUARD)
        settings = self.settings
        vehicles = served(settings["vehicles"], MAX_VEHICLES)
        ceiling = math.inf if settings["ceiling"] is None else settings["ceiling"]
        if isinstance(ceiling, list) and len(ceiling) == 1:
            ceiling = ceiling[0]
        ceilings = np.zeros(max(vehicles))
        ceilings[np.array(vehicles) - 1] = spread(ceiling, len(vehicles), "ceiling", "of vehicles")
        self._ceiling = Box.symmetric(ceilings)
        self.capped = Box.zero(max(vehicles))
        kind = message_class(settings["message_type"])
        self._codec = Codec(kind, settings["field"], settings["pass_fields"])
        if warning := type_warning(kind.__name__, self._codec.path):
            log(node, WARN, f"message_type: {warning}")
        self._lanes: list[CommandLane] = []
        for vehicle in vehicles:
            gate = Gate(settings["command_timeout"], jerk_limit=settings["jerk_limit"])
            self._lanes.append(lane := CommandLane(node, vehicle, self._codec, gate))
            self._commands.listen(kind, topics.command(vehicle), partial(self._receive, lane))
            self.graph.outputs.append(lane.publisher)
        self.graph.add_inputs(self._commands.node, self._commands.subscriptions, trusted=False)

    @abstractmethod
    def _receive(self, lane: CommandLane, raw: bytes) -> None:
        """Take one untrusted payload."""

    @abstractmethod
    def _clamped(self, lane: CommandLane) -> tuple[int, int]:
        """Return how many commands were changed, and out of how many."""

    @abstractmethod
    def take_certificate(self, checked: Checked, protocol: GuardProtocol) -> None:
        """Give ``protocol`` a certificate, or raise an `InputError` before anything has changed."""

    def set_active(self, active: bool) -> None:
        """Start or stop publishing. Stopping sends zero first."""
        with self._lock:
            for lane in self._lanes:
                lane.gate.reset()
                lane.source = None
                lane.due = 0
                if self.active:
                    lane.send(0.0)
            self.active = active

    def change(self, changes: Mapping[str, Any]) -> None:
        """Take the timeout and the jerk limit."""
        settings = {**self.settings, **changes}
        with self._lock:
            now = time.monotonic_ns()
            for lane in self._lanes:
                if lane.gate.expired(now):  # a longer timeout must not revive it
                    lane.gate.reset()
                lane.gate.timeout = nanoseconds(settings["command_timeout"])
                lane.gate.jerk_limit = settings["jerk_limit"]
                lane.due = 0

    def findings(self) -> list[Diagnostic]:
        """Report on each vehicle."""
        warn_after = self.settings["clamp_warning"]
        return [
            lane.finding(self.active, self.capped, *self._clamped(lane), warn_after)
            for lane in self._lanes
        ]

    def set_bounds(self, box: Box) -> None:
        """Put a box in force. A held command that it cuts is sent again, cut."""
        with self._lock:
            self.capped = self._under_ceiling(box)
            now = time.monotonic_ns()
            for lane in self._lanes:
                before = lane.gate.output(now)
                lane.gate.set_bounds(*lane.share_of(self.capped))
                if lane.gate.output(now) != before:
                    lane.send(lane.gate.value, lane.source)

    def _under_ceiling(self, box: Box) -> Box:
        return box.resized(len(self._ceiling.upper)).intersection(self._ceiling)
