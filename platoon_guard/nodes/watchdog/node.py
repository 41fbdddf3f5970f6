"""The watchdog node: it listens to a shield's output, and sends the stop there after a silence.

No command passes through it. So the vehicle drives on if it dies, and stops if the guard does.
"""

import math
import time

from rclpy.node import Node
from rclpy.serialization import serialize_message
from rosgraph_msgs.msg import Clock

from ...errors import InputError, listed
from ...model.time_units import nanoseconds
from ...safety.shield.terms import ShieldTerms
from ...wiring import topics
from ..clocks import SimulatedClock
from ..commands import CommandCodec, CommandOutput, command_class
from ..declarations import WATCHDOG
from ..inbox import Inbox
from ..middleware import OK, RELIABLE, REPORT_PERIOD, Diagnostics, every, log, vehicle_topic
from ..parameters import declare_own, on_change, served
from ..platoon_terms import load_terms
from ..process import Process
from .vehicle import Instant, WatchedVehicle

LONGEST_WAIT = 0.05  # s
SHORTEST_WAIT = 1e-3  # s: a simulated clock may stand just short of the stop's time
_BACKLOG_TIME = 0.05  # s. It is spent only when a stop would be late in any case


class WatchdogNode(Node):
    """A thread listens and stops. It never logs: the executor reports."""

    AVOIDS_SHARED_MEMORY = True  # a paused guard may hold the lock of the drive's port

    def __init__(self, process: Process) -> None:
        super().__init__("watchdog")
        self._settings = settings = declare_own(self, WATCHDOG)
        followers = load_terms(settings["certificate_file"]).followers
        numbers = served(settings["vehicles"], len(followers))
        if len(numbers) > 1 and "{i}" not in (settings["output_topic"] or "{i}"):
            raise InputError("output_topic: with several vehicles, write {i} for the number")
        self._stop = process.stop
        self._inbox = Inbox(self, with_time_sent=True)
        self._simulated: SimulatedClock | None = None
        if self.get_parameter("use_sim_time").value:
            self._simulated = SimulatedClock(lead=0.0)
            self._inbox.listen(Clock, "/clock", self._simulated.take)
        self._vehicles = [self._watched(number, followers[number]) for number in numbers]
        self._longest_period = max(followers[number].period for number in numbers)
        self._late_after = math.inf
        self._diagnostics = Diagnostics(self)
        every(self, REPORT_PERIOD, self._report)
        on_change(self, WATCHDOG, settings.update)
        log(self, OK, f"Watching the guard of vehicle {listed(numbers)}.")
        process.start_thread(self._run)

    def _watched(self, number: int, terms: ShieldTerms) -> WatchedVehicle:
        settings, speeds = self._settings, terms.speed_commands
        kind = command_class(settings["message_type"], speeds)
        codec = CommandCodec(kind, settings["field"], settings["pass_fields"], speeds)
        output = CommandOutput(codec, self._simulated.stamp if self._simulated else time.time_ns)

        def stop_after(payload: bytes | None) -> bytes:
            last = None if payload is None else codec.read(payload)[1]
            return bytes(serialize_message(output.stopped(terms.full_braking, last)))

        topic = vehicle_topic(self, settings, number, "output_topic", topics.demand_safe(number))
        publisher = self.create_publisher(kind, topic, RELIABLE)
        vehicle = WatchedVehicle(number, terms.period, publisher.publish, stop_after, self._now)
        self._inbox.listen(kind, topic, vehicle.hear)
        return vehicle

    def _now(self) -> Instant:
        clock = self._simulated
        if clock is None:
            return Instant(time.monotonic())
        return Instant(time.monotonic(), clock.now(), clock.doubt())

    def _run(self) -> None:
        while not self._stop.is_set():
            self._watch()
        # A guard that was killed along with this process has left its last output in force.
        end = time.monotonic() + self._longest_period
        while time.monotonic() < end:
            self._watch()

    def _watch(self) -> None:
        now = self._now()
        # If the process was held up, so was its middleware, and outputs may be on their way.
        self._inbox.drain(nanoseconds(_BACKLOG_TIME) if now.real > self._late_after else 0)
        wait = LONGEST_WAIT
        for vehicle in self._vehicles:
            if self._settings["armed"]:
                wait = min(wait, vehicle.stop_if_due(now))
            else:
                vehicle.rest()
        self._late_after = now.real + wait + self._longest_period / 3
        self._inbox.poll(nanoseconds(max(SHORTEST_WAIT, wait)))

    def _report(self) -> None:
        armed = self._settings["armed"]
        self._diagnostics.publish([vehicle.finding(armed) for vehicle in self._vehicles])
