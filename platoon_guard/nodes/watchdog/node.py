"""The watchdog node: it listens to a shield's output, and sends the stop there after a silence.

No command passes through it. So the vehicle drives on if it dies, and stops if the guard does.
"""

import gc
import math
import time
from collections.abc import Mapping
from typing import Any

from rcl_interfaces.msg import SetParametersResult
from rclpy.clock import Clock, ClockType
from rclpy.node import Node
from rclpy.serialization import serialize_message
from rosgraph_msgs.msg import Clock as ClockMessage

from ...errors import InputError, listed, printable
from ...model.time_units import nanoseconds
from ...safety.shield.terms import ShieldTerms
from ...wiring import topics
from ..demand_messages import demand_type
from ..guard.codec import imported_class
from ..guard.shield.clocks import SimulatedClock
from ..guard.shield.commands import CommandOutput, command_codec
from ..guard.shield.terms import load_terms
from ..inbox import Inbox, Route
from ..middleware import ANY_PUBLISHER, OK, RELIABLE, Diagnostics, log, resolved
from ..parameters import changes_of, declare_own
from ..process import Process
from .declarations import WATCHDOG
from .vehicle import Instant, WatchedVehicle

REPORT_PERIOD = 0.5  # s
LONGEST_WAIT = 0.05  # s
SHORTEST_WAIT = 1e-3  # s: a simulated clock may stand just short of the stop's time
_BACKLOG_TIME = 0.05  # s. It is spent only when a stop would be late in any case


class Watchdog(Node):
    """A thread listens and stops. It never logs: the executor reports."""

    EXECUTOR_THREADS = 1
    AVOIDS_SHARED_MEMORY = True  # a paused guard may hold the lock of the drive's port

    def __init__(self, process: Process) -> None:
        super().__init__("watchdog")
        settings = declare_own(self, WATCHDOG)
        followers = load_terms(settings["certificate_file"]).followers
        numbers = settings["vehicles"] or list(followers)
        if len(numbers) > 1 and "{i}" not in (settings["output_topic"] or "{i}"):
            raise InputError("output_topic: with several vehicles, write {i} for the number")
        self._armed = settings["armed"]
        self._stop = process.stop
        self._simulated: SimulatedClock | None = None
        routes: list[Route] = []
        if self.get_parameter("use_sim_time").value:
            self._simulated = SimulatedClock(lead=0.0)
            routes.append((ClockMessage, "/clock", ANY_PUBLISHER, self._simulated.take))
        self._vehicles = []
        for number in numbers:
            if number not in followers:
                raise InputError(f"vehicles: the certificate has no terms for vehicle {number}")
            terms = followers[number]
            topic = topics.numbered(settings["output_topic"], number) or topics.demand_safe(number)
            kind, stop_after = self._stop_of(terms, settings)
            resolved(self, topic, "output_topic")
            publisher = self.create_publisher(kind, topic, RELIABLE)
            vehicle = WatchedVehicle(number, terms.period, publisher.publish, stop_after, self._now)
            self._vehicles.append(vehicle)
            routes.append((kind, topic, ANY_PUBLISHER, vehicle.hear))
        self._late_after = math.inf
        self._inbox = Inbox(self, routes, with_time_sent=True)
        self._diagnostics = Diagnostics(self)
        self.create_timer(
            REPORT_PERIOD, self._report, clock=Clock(clock_type=ClockType.STEADY_TIME)
        )
        self.add_on_set_parameters_callback(self._change)
        log(self, OK, f"Watching the guard of vehicle {listed(numbers)}.")
        gc.freeze()  # a full collection of all that is imported would delay a stop
        self._thread = process.start_thread(self._run)

    def close(self) -> None:
        """Stop watching."""
        self._thread.join()

    def _stop_of(self, terms: ShieldTerms, settings: Mapping[str, Any]) -> tuple[Any, Any]:
        name = settings["message_type"]
        kind = imported_class(name) if name else demand_type(terms.speed_commands)
        codec = command_codec(
            kind, settings["field"], settings["pass_fields"], terms.speed_commands
        )
        stamp = self._simulated.stamp if self._simulated else time.time_ns
        output = CommandOutput(codec, stamp)
        braking = 0.0 if terms.speed_commands else -terms.brake

        def stop_after(payload: bytes | None) -> bytes:
            last = None if payload is None else codec.read(payload)[1]
            return bytes(serialize_message(output.stopped(braking, last)))

        return kind, stop_after

    def _now(self) -> Instant:
        clock = self._simulated
        if clock is None:
            return Instant(time.monotonic())
        return Instant(time.monotonic(), clock.now(), clock.doubt())

    def _run(self) -> None:
        while not self._stop.is_set():
            self._watch()
        # A guard that was killed along with this process has left its last output in force.
        end = time.monotonic() + max(vehicle.period for vehicle in self._vehicles)
        while time.monotonic() < end:
            self._watch()

    def _watch(self) -> None:
        now = self._now()
        # If the process was held up, so was its middleware, and outputs may be on their way.
        patience = _BACKLOG_TIME if now.real > self._late_after else 0.0
        for _ in range(ANY_PUBLISHER.depth):
            if not self._inbox.poll(nanoseconds(patience)):
                break
        wait = LONGEST_WAIT
        for vehicle in self._vehicles:
            if self._armed:
                wait = min(wait, vehicle.stop_if_due(now))
            else:
                vehicle.rest()
        self._late_after = now.real + wait + max(each.period for each in self._vehicles) / 3
        self._inbox.poll(nanoseconds(max(SHORTEST_WAIT, wait)))

    def _change(self, parameters: list[Any]) -> Any:
        try:
            self._armed = changes_of(parameters, WATCHDOG).get("armed", self._armed)
        except InputError as error:
            return SetParametersResult(successful=False, reason=printable(str(error)))
        return SetParametersResult(successful=True)

    def _report(self) -> None:
        self._diagnostics.publish([vehicle.finding(self._armed) for vehicle in self._vehicles])
