"""The monitor node: it listens to a rig, draws it for RViz, and records it."""

import json
import statistics
import time
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from diagnostic_msgs.msg import DiagnosticArray
from rclpy.clock import Clock, ClockType
from rclpy.context import Context
from rclpy.exceptions import InvalidTopicNameException
from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile
from rclpy.serialization import serialize_message
from std_msgs.msg import String
from visualization_msgs.msg import MarkerArray

from ...errors import InputError, shown
from ...model.files import read_text
from ...safety.certificate import load_certificate, parse_certificate
from ...safety.modes import mode_named
from ...simulation.motion import crash_gap
from ...wiring import topics
from ...wiring.rig_setup import RigSetup
from ..markers import LONGEST_VEHICLE, Follower, rig_markers
from ..middleware import DIAGNOSTICS, OK, RELIABLE, WARN, log, text_in
from ..parameters import declare_own
from ..process import Process
from .board import Board
from .declarations import MONITOR
from .recorder import FLUSH_PERIOD, RigRecorder
from .taps import Tap, Taps, quiet_node

MARKER_PERIOD = 0.1  # s

_SHORTEST_VEHICLE = 0.2  # m
_STANDARD_TOPICS = {
    "demand_topic": topics.demand,
    "output_topic": topics.demand_safe,
    "gap_topic": topics.gap_range,
    "speed_topic": topics.odometry,
    "relative_speed_topic": topics.relative_speed,
}
_HISTORY = QoSProfile(depth=200, durability=DurabilityPolicy.TRANSIENT_LOCAL)


class Monitor(Node):
    """No guard depends on it, and it publishes on none of their topics."""

    EXECUTOR_THREADS = 1

    def __init__(self, process: Process) -> None:
        super().__init__("monitor")
        settings = declare_own(self, MONITOR)
        self._vehicles = sorted(set(settings["vehicles"]))
        self._board = Board(self.get_namespace(), settings["gap_offset"])
        self._crash_gap = 0.0
        self._vehicle_length: float | None = None
        pinned = settings["certificate_file"]
        speed_commands = False
        if pinned:
            certificate = load_certificate(pinned)
            self._crash_gap = crash_gap(certificate.problem)
            speed_commands = any(terms.speed_commands for terms in certificate.shield or ())
        self._input_context = self._context_of(settings["input_domain_id"])
        all_taps = self._listen(settings)
        steady = Clock(clock_type=ClockType.STEADY_TIME)
        self._recorder = None
        if settings["record"]:
            self._recorder = RigRecorder(self, Path(settings["record"]).expanduser())
            if pinned:
                payload = serialize_message(String(data=read_text(pinned)))
                self._recorder.keep(Tap(topics.CERTIFICATE), String, payload)
            payload = serialize_message(String(data=self._setup_text(settings, speed_commands)))
            self._recorder.keep(Tap(topics.SETUP), String, payload)
            self.create_timer(FLUSH_PERIOD, self._recorder.flush, clock=steady)
            log(self, OK, f"Recording to {settings['record']}")
        if settings["markers"]:
            self._markers = self.create_publisher(MarkerArray, topics.MARKERS, RELIABLE)
            self.create_timer(MARKER_PERIOD, self._draw, clock=steady)
        self._threads = [process.start_thread(partial(_serve, taps, process)) for taps in all_taps]

    def close(self) -> None:
        """Stop listening, and finish the recording. The process must be stopping."""
        for thread in self._threads:
            thread.join()
        if self._input_context is not None:
            self._input_context.try_shutdown()
        if self._recorder is not None:
            self._recorder.close()

    def _setup_text(self, settings: dict[str, Any], speed_commands: bool) -> str:
        """Say how the recorded messages are to be read."""
        shielded = mode_named(settings["mode"]).guards_whole_demand
        guarded = {"demand_field" if shielded else "command_field": settings["field"]}
        setup = RigSetup.of(settings | guarded | {"speed_commands": speed_commands})
        rig = {"namespace": self.get_namespace(), "vehicles": self._vehicles}
        return json.dumps(rig | setup.to_dict())

    def _context_of(self, domain: int) -> Any:
        if domain < 0:
            return None
        if domain == self.context.get_domain_id():
            raise InputError(
                f"input_domain_id: {domain} is the monitor's own domain, and isolates nothing"
            )
        context = Context()
        context.init([], initialize_logging=False, domain_id=domain)
        return context

    def _listen(self, settings: dict[str, Any]) -> list[Taps]:
        """Return the taps of each domain."""
        trusted = self._taps_in("monitor_taps", self.context)
        untrusted = trusted
        trusted.add(Tap(DIAGNOSTICS, kind=DiagnosticArray))
        trusted.add(Tap(topics.GAPS))
        if not settings["certificate_file"]:
            trusted.add(Tap(topics.CERTIFICATE, kind=String, qos=_HISTORY))
        for vehicle in self._vehicles:
            trusted.add(self._tap(settings, "gap_topic", vehicle))
        if not settings["record"]:
            return [trusted]
        if self._input_context is not None:
            untrusted = self._taps_in("monitor_input", self._input_context)
        trusted.add(Tap(topics.GUARD_STATUS, kind=String))
        trusted.add(Tap(topics.STATE))
        for vehicle in self._vehicles:
            output = self._tap(settings, "output_topic", vehicle)
            trusted.add(output)  # behind a clamp, it is the follower's
            if mode_named(settings["mode"]).guards_whole_demand:
                request = self._tap(settings, "demand_topic", vehicle)
                untrusted.add(replace(request, typed_like=output.source))
            else:
                trusted.add(Tap(topics.command_safe(vehicle)))
                untrusted.add(Tap(topics.command(vehicle), typed_like=topics.command_safe(vehicle)))
            trusted.add(self._tap(settings, "relative_speed_topic", vehicle))
            trusted.add(self._tap(settings, "speed_topic", vehicle))
            if "{i}" in (settings["speed_topic"] or "{i}"):  # else it names this vehicle's alone
                trusted.add(self._tap(settings, "speed_topic", vehicle + 1))
        return [trusted] if untrusted is trusted else [trusted, untrusted]

    def _tap(self, settings: dict[str, Any], parameter: str, vehicle: int) -> Tap:
        """Return the tap on the topic that one of the guard's parameters names."""
        standard = _STANDARD_TOPICS[parameter](vehicle)
        given = settings[parameter]
        if given and "{i}" not in given and len(self._vehicles) > 1:
            raise InputError(f"{parameter}: with several vehicles, put {{i}} for the number")
        source = given.replace("{i}", str(vehicle)) or standard
        try:
            self.resolve_topic_name(source)
        except (InvalidTopicNameException, ValueError, RuntimeError):
            raise InputError(f"{parameter}: {shown(source)} is not a valid topic name") from None
        return Tap(standard, source)

    def _taps_in(self, name: str, context: Any) -> Taps:
        node = quiet_node(name, context, self.get_namespace())
        return Taps(node, self, self._hear, partial(log, self, WARN))

    def _hear(self, tap: Tap, kind: Any, payload: bytes) -> None:
        if self._recorder is not None:
            self._recorder.keep(tap, kind, payload)
        self._board.hear(tap.topic, kind, payload, time.monotonic())
        if tap.topic == topics.CERTIFICATE:
            with suppress(InputError):  # the guards report a bad one
                self._crash_gap = crash_gap(parse_certificate(text_in(payload)).problem)

    def _draw(self) -> None:
        now = time.monotonic()
        followers = []
        for row in self._board.rows(self._vehicles, now):
            gap = self._board.measured_gap(row.vehicle, now)  # more recent than a report's
            if gap is None and row.in_range:
                gap = row.gap
            followers.append(Follower(row.vehicle, gap, row.state))
        gaps = [follower.gap for follower in followers if follower.gap is not None]
        if gaps and self._vehicle_length is None:  # so that robots and cars both look right
            length = max(_SHORTEST_VEHICLE, statistics.median(gaps))
            self._vehicle_length = min(LONGEST_VEHICLE, length)
        self._markers.publish(rig_markers(followers, self._vehicle_length or 1.0, self._crash_gap))


def _serve(taps: Taps, process: Process) -> None:
    while not process.stop.is_set():
        taps.poll()
