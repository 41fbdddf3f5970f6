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
from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile
from rclpy.serialization import serialize_message
from std_msgs.msg import String
from visualization_msgs.msg import Marker, MarkerArray

from ...errors import InputError
from ...model.files import read_text
from ...safety.certificate import load_certificate, parse_certificate
from ...safety.modes import mode_named
from ...wiring import topics
from ...wiring.rig_setup import RigSetup
from ...wiring.sensors import SPEED, sensor_keys, sensor_topics
from ..domains import node_in_domain, quiet_node
from ..markers import LONGEST_VEHICLE, Follower, field_markers, rig_markers
from ..middleware import DIAGNOSTICS, OK, RELIABLE, WARN, log, resolved, text_in
from ..parameters import declare_own
from ..private_rclpy import parameter_overrides
from ..process import Process
from .board import Board
from .declarations import MONITOR_OWN
from .recorder import FLUSH_PERIOD, RigRecorder
from .taps import Tap, Taps

MARKER_PERIOD = 0.1  # s

_SHORTEST_VEHICLE = 0.2  # m
_REQUESTS = 2**18  # bytes a second that are recorded of an untrusted topic: a flood fills no disk
_LIES = 2**21  # likewise of a sensor that may lie. 200 scans of 1,080 beams fit
_HISTORY = QoSProfile(depth=200, durability=DurabilityPolicy.TRANSIENT_LOCAL)
_MOUNTINGS = "/tf_static"


class Monitor(Node):
    """No guard depends on it, and it publishes on none of their topics."""

    EXECUTOR_THREADS = 1

    def __init__(self, process: Process) -> None:
        super().__init__("monitor")
        pinned = parameter_overrides(self).get("certificate_file", "")
        certificate = load_certificate(str(pinned)) if pinned else None
        # Which sensors there are, and whether there is a field, is the same for all followers.
        self._terms = certificate.shield[0] if certificate and certificate.shield else None
        settings = declare_own(self, (*MONITOR_OWN, *sensor_keys(self._terms)))
        self._vehicles = sorted(set(settings["vehicles"]))
        self._shielded = mode_named(settings["mode"]).guards_whole_demand
        setup = self._setup_of(settings)
        self._board = Board(self.get_namespace(), setup)
        self._crash_gap = certificate.problem.crash_gap if certificate else 0.0
        self._vehicle_length: float | None = None
        self._input = node_in_domain(self, settings["input_domain_id"], "monitor_input")
        all_taps = self._listen(settings)
        steady = Clock(clock_type=ClockType.STEADY_TIME)
        self._recorder = None
        if settings["record"]:
            self._recorder = RigRecorder(self, Path(settings["record"]).expanduser())
            if pinned:
                payload = serialize_message(String(data=read_text(pinned)))
                self._recorder.keep(Tap(topics.CERTIFICATE), String, payload)
            rig = {"namespace": self.get_namespace(), "vehicles": self._vehicles}
            payload = serialize_message(String(data=json.dumps(rig | setup.to_dict())))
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
        if self._input is not self:
            self._input.context.try_shutdown()
        if self._recorder is not None:
            self._recorder.close()

    def _setup_of(self, settings: dict[str, Any]) -> RigSetup:
        """Return how the messages are to be read."""
        terms = self._terms
        own = {
            "demand_field" if self._shielded else "command_field": settings["field"],
            "speed_commands": terms is not None and terms.speed_commands,
            "range_sensors": 1 if terms is None else len(terms.range_sensors),
        }
        return RigSetup.of(settings | own)

    def _listen(self, settings: dict[str, Any]) -> list[Taps]:
        """Return the taps of each domain."""
        trusted = self._taps_of(quiet_node("monitor_taps", self.context, self.get_namespace()))
        untrusted = trusted
        trusted.add(Tap(DIAGNOSTICS, kind=DiagnosticArray))
        trusted.add(Tap(topics.GAPS))
        if not settings["certificate_file"]:
            trusted.add(Tap(topics.CERTIFICATE, kind=String, qos=_HISTORY))
        may_lie = self._terms is not None and self._terms.liars > 0
        for vehicle in self._vehicles:
            if self._terms is not None and self._terms.field is not None and settings["markers"]:
                trusted.add(Tap(topics.field_marker(vehicle), kind=Marker))
            for stream in sensor_topics(settings, self._terms, vehicle):
                tap = self._tap(settings, stream.parameter("topic"), stream.standard, vehicle)
                if may_lie and stream.role != SPEED:
                    tap = replace(tap, allowance=_LIES)
                if settings["record"] or stream.standard == topics.gap_range(vehicle):
                    trusted.add(tap)
        if not settings["record"]:
            return [trusted]
        if self._input is not self:
            untrusted = self._taps_of(self._input)
        trusted.add(Tap(topics.GUARD_STATUS, kind=String))
        trusted.add(Tap(topics.STATE))
        for source in (_MOUNTINGS, _MOUNTINGS[1:]):  # a robot in a namespace often has its own
            trusted.add(Tap(_MOUNTINGS, self.resolve_topic_name(source), qos=_HISTORY))
        for vehicle in self._vehicles:
            output = self._tap(settings, "output_topic", topics.demand_safe(vehicle), vehicle)
            trusted.add(output)  # behind a clamp, it is the follower's
            request = self._tap(settings, "demand_topic", topics.demand(vehicle), vehicle)
            if not self._shielded:
                request, output = Tap(topics.command(vehicle)), Tap(topics.command_safe(vehicle))
                trusted.add(output)
            twin = output.source or output.topic
            untrusted.add(replace(request, typed_like=twin, allowance=_REQUESTS))
            if "{i}" in (settings["speed_topic"] or "{i}"):  # else it names this vehicle's alone
                ahead = vehicle + 1
                trusted.add(self._tap(settings, "speed_topic", topics.odometry(ahead), ahead))
        return [trusted] if untrusted is trusted else [trusted, untrusted]

    def _tap(self, settings: dict[str, Any], parameter: str, standard: str, vehicle: int) -> Tap:
        """Return the tap on the topic that one of the guard's parameters names."""
        given = settings[parameter]
        if given and "{i}" not in given and len(self._vehicles) > 1:
            raise InputError(f"{parameter}: with several vehicles, put {{i}} for the number")
        return Tap(standard, resolved(self, topics.numbered(given, vehicle) or standard, parameter))

    def _taps_of(self, node: Any) -> Taps:
        return Taps(node, self, self._hear, partial(log, self, WARN))

    def _hear(self, tap: Tap, kind: Any, payload: bytes) -> None:
        if self._recorder is not None and kind is not Marker:
            self._recorder.keep(tap, kind, payload)
        self._board.hear(tap.topic, kind, payload, time.monotonic())
        if tap.topic == topics.CERTIFICATE:
            with suppress(InputError):  # the guards report a bad one
                self._crash_gap = parse_certificate(text_in(payload)).problem.crash_gap

    def _draw(self) -> None:
        now = time.monotonic()
        rows = self._board.rows(self._vehicles, now)
        if self._terms is not None and self._terms.field is not None:
            fields = [self._board.latest(topics.field_marker(row.vehicle), now) for row in rows]
            followers = [Follower(row.vehicle, row.gap, row.state) for row in rows]
            self._markers.publish(field_markers(followers, fields, self._terms.field))
            return
        followers = []
        for row in rows:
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
