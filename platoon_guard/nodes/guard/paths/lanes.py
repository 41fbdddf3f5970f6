"""What the paths of CACC commands share: a lane for each vehicle, the ceiling and the setters."""

import math
import threading
import time
from abc import abstractmethod
from collections.abc import Collection, Mapping
from functools import partial
from typing import Any

import numpy as np

from ....errors import InputError
from ....model.problem import Box
from ....model.time_units import NANOSECONDS, nanoseconds
from ....model.values import spread
from ....safety.linear.clamp import Gate
from ....safety.linear.guard_protocol import GuardProtocol
from ....wiring import topics
from ....wiring.fields import type_warning
from ...inbox import Inbox
from ...middleware import ANY_PUBLISHER, RELIABLE, WARN, Diagnostic, log
from ...process import Process
from ..background_check import Checked
from ..codec import Codec, Output, message_class
from .interface import CommandPath, Input
from .vehicle_watch import VehicleWatch

HEARTBEAT = NANOSECONDS // 10  # between the zeros sent while no command is in force
LONGEST_WAIT = NANOSECONDS // 20


class Lane:
    """One vehicle. ``due`` is when the watchdog next sends it zero, on the monotonic clock."""

    def __init__(self, node: Any, vehicle: int, ceiling: float, codec: Codec, gate: Gate) -> None:
        self.vehicle = vehicle
        self.ceiling = ceiling
        self.gate = gate
        self.publisher = node.create_publisher(codec.kind, topics.command_safe(vehicle), RELIABLE)
        clock = node.get_clock()
        self._passing = Output(codec, lambda: clock.now().nanoseconds, passing=True)
        self._blank = Output(codec, lambda: clock.now().nanoseconds, passing=False)
        self.watch = VehicleWatch(vehicle, gate)
        self.source: Any = None
        self.due = 0

    def limit_to(self, box: Box) -> None:
        """Give the gate this vehicle's entries of a box."""
        i = self.vehicle - 1
        self.gate.set_bounds(float(box.lower[i]), float(box.upper[i]))

    def send(self, value: float, source: Any = None, stamp: int | None = None) -> None:
        """Publish a command, with the passed fields of ``source`` if there is one."""
        output = self._blank if source is None else self._passing
        self.publisher.publish(output.filled(value, source, stamp))


class LanePath(CommandPath):
    """Commands come from ``input_node`` and leave by ``node``. Any thread may call the setters.

    ``capped`` is the most that it lets through, under the ``ceiling``.
    """

    def __init__(self, node: Any, input_node: Any, settings: Mapping[str, Any]) -> None:
        super().__init__(node, input_node, settings)
        vehicles = settings["vehicles"]
        if len(set(vehicles)) < len(vehicles):
            raise InputError("vehicles: names a vehicle twice")
        ceiling = math.inf if settings["ceiling"] is None else settings["ceiling"]
        if isinstance(ceiling, list) and len(ceiling) == 1:
            ceiling = ceiling[0]
        ceilings = spread(ceiling, len(vehicles), "ceiling", "of vehicles").tolist()
        kind = message_class(settings["message_type"])
        self._codec = Codec(kind, settings["field"], settings["pass_fields"])
        if warning := type_warning(kind.__name__, ".".join(self._codec.path)):
            log(node, WARN, f"message_type: {warning}")
        timeout = settings["command_timeout"]
        jerk = settings["jerk_limit"]
        self._lanes = [
            Lane(node, vehicle, cap, self._codec, Gate(timeout, jerk_limit=jerk))
            for vehicle, cap in zip(vehicles, ceilings, strict=True)
        ]
        routes = [
            (kind, topics.command(lane.vehicle), ANY_PUBLISHER, partial(self._receive, lane))
            for lane in self._lanes
        ]
        self._inbox = Inbox(input_node, routes)
        self.inputs = [Input(input_node, s, trusted=False) for s in self._inbox.subscriptions]
        self.outputs = [lane.publisher for lane in self._lanes]
        self._clamp_warning = settings["clamp_warning"]
        self.capped = Box.zero(max(vehicles))
        self._lock = threading.Lock()

    @abstractmethod
    def _serve(self, stop: threading.Event) -> None:
        """Poll the inbox until ``stop``. This is the command thread."""

    @abstractmethod
    def _receive(self, lane: Lane, raw: bytes) -> None:
        """Take one untrusted payload."""

    @abstractmethod
    def _clamped(self, lane: Lane) -> tuple[int, int]:
        """Return how many commands were changed, and out of how many."""

    @abstractmethod
    def take_certificate(self, checked: Checked, name: str, protocol: GuardProtocol) -> None:
        """Take a verified certificate that fits the mode, and tell ``protocol``.

        ``name`` is its digest. To refuse it, raise an `InputError` before anything has changed.
        """

    def start(self, process: Process) -> None:
        """Start serving commands."""
        self._start_thread(process, self._serve)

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

    def change_settings(self, settings: Mapping[str, Any], names: Collection[str]) -> None:
        """Take the timeout, the jerk limit and the time before a warning."""
        self._clamp_warning = settings["clamp_warning"]
        with self._lock:
            now = time.monotonic_ns()
            for lane in self._lanes:
                if lane.gate.expired(now):  # a longer timeout must not revive it
                    lane.gate.reset()
                lane.gate.timeout = nanoseconds(settings["command_timeout"])
                lane.gate.jerk_limit = settings["jerk_limit"]
                lane.due = 0

    def set_bounds(self, box: Box) -> None:
        """Put a box in force. A held command that it cuts is sent again, cut."""
        with self._lock:
            self.capped = self._under_ceiling(box)
            now = time.monotonic_ns()
            for lane in self._lanes:
                before = lane.gate.output(now)
                lane.limit_to(self.capped)
                if lane.gate.output(now) != before:
                    lane.send(lane.gate.value, lane.source)

    def findings(self) -> list[Diagnostic]:
        """Report on each vehicle."""
        return [
            lane.watch.finding(self.active, self.capped, self._clamped(lane), self._clamp_warning)
            for lane in self._lanes
        ]

    def _under_ceiling(self, box: Box) -> Box:
        ceiling = np.zeros(len(self.capped.upper))
        for lane in self._lanes:
            ceiling[lane.vehicle - 1] = lane.ceiling
        return box.resized(len(ceiling)).intersection(Box.symmetric(ceiling))
