"""The monitor node: it listens to a rig, draws it for RViz, and records it."""

import json
import statistics
import time
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from diagnostic_msgs.msg import DiagnosticArray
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
from ...wiring.sensors import SPEED, mounting_of, sensor_keys, sensor_topics, setup_of
from ..declarations import MONITOR_OWN
from ..domains import node_in_domain, quiet_node
from ..markers import LONGEST_VEHICLE, field_markers, rig_markers
from ..middleware import DIAGNOSTICS, OK, RELIABLE, WARN, every, log, text_in, vehicle_topic
from ..parameters import declare_own
from ..private_rclpy import parameter_overrides
from ..process import Process
from .board import Board
from .recorder import FLUSH_PERIOD, RigRecorder
from .taps import Tap, Taps

MARKER_PERIOD = 0.1  # s

_SHORTEST_VEHICLE = 0.2  # m
_REQUESTS = 2**18  # bytes a second that are recorded of an untrusted topic: a flood fills no disk
_LIES = 2**21  # likewise of a sensor that may lie. 200 scans of 1,080 beams fit
_HISTORY = QoSProfile(depth=200, durability=DurabilityPolicy.TRANSIENT_LOCAL)
_MOUNTINGS = "/tf_static"


class MonitorNode(Node):
    """No guard depends on it, and it publishes on none of their topics."""

    def __init__(self, process: Process) -> None:
        super().__init__("monitor")
        pinned = parameter_overrides(self).get("certificate_file", "")
        certificate = load_certificate(str(pinned)) if pinned else None
        # Which sensors there are, and whether there is a field, is the same for all followers.
        self._terms = terms = certificate.shield[0] if certificate and certificate.shield else None
        self._field = terms.field if terms else None
        self._settings = settings = declare_own(self, (*MONITOR_OWN, *sensor_keys(terms)))
        self._vehicles = sorted(set(settings["vehicles"]))
        self._shielded = mode_named(settings["mode"]).guards_whole_demand
        sensors = len(terms.range_sensors) if terms else 1
        wiring = {
            "demand_field" if self._shielded else "command_field": settings["field"],
            "speed_commands": terms is not None and terms.speed_commands,
            "range_sensors": sensors,
        }
        setup = setup_of(settings | wiring)
        self._board = Board(self.get_namespace(), mounting_of(settings) if sensors == 1 else None)
        self._crash_gap = certificate.problem.crash_gap if certificate else 0.0
        self._vehicle_length: float | None = None
        v2v = node_in_domain(self, settings["input_domain_id"], "monitor_input")
        taps_on = partial(Taps, trusted=self, take=self._hear, complain=partial(log, self, WARN))
        trusted = taps_on(quiet_node("monitor_taps", self.context, self.get_namespace()))
        untrusted = trusted if v2v is self else taps_on(v2v)
        for tap in self._taps():
            (untrusted if tap.typed_like else trusted).add(tap)
        self._recorder = None
        if settings["record"]:
            self._recorder = RigRecorder(self, Path(settings["record"]).expanduser())
            rig = {"namespace": self.get_namespace(), "vehicles": self._vehicles}
            texts = {topics.CERTIFICATE: read_text(pinned)} if pinned else {}
            for topic, text in (texts | {topics.SETUP: json.dumps(rig | setup)}).items():
                self._recorder.keep(Tap(topic), String, serialize_message(String(data=text)))
            every(self, FLUSH_PERIOD, self._recorder.flush)
            log(self, OK, f"Recording to {settings['record']}")
        if settings["markers"]:
            self._markers = self.create_publisher(MarkerArray, topics.MARKERS, RELIABLE)
            every(self, MARKER_PERIOD, self._draw)
        for taps in {trusted, untrusted}:
            process.start_thread(partial(taps.listen, until=process.stop.is_set))

    def close(self) -> None:
        """Finish the recording."""
        if self._recorder is not None:
            self._recorder.close()

    def _taps(self) -> Iterator[Tap]:
        """Yield what is needed to draw the rig, and to record it."""
        settings = self._settings
        yield from (Tap(DIAGNOSTICS, kind=DiagnosticArray), Tap(topics.GAPS))
        if not settings["certificate_file"]:
            yield Tap(topics.CERTIFICATE, kind=String, qos=_HISTORY)
        may_lie = self._terms is not None and self._terms.liars > 0
        for vehicle in self._vehicles:
            if self._field is not None and settings["markers"]:
                yield Tap(topics.field_marker(vehicle), kind=Marker)
            for stream in sensor_topics(settings, self._terms, vehicle):
                tap = self._tap(stream.parameter("topic"), stream.standard, vehicle)
                if settings["record"] or stream.standard == topics.gap_range(vehicle):
                    yield replace(tap, allowance=_LIES) if may_lie and stream.role != SPEED else tap
        if not settings["record"]:
            return
        yield from (Tap(topics.GUARD_STATUS, kind=String), Tap(topics.STATE))
        for source in (_MOUNTINGS, _MOUNTINGS[1:]):  # a robot in a namespace often has its own
            yield Tap(_MOUNTINGS, self.resolve_topic_name(source), qos=_HISTORY)
        for vehicle in self._vehicles:
            output = self._tap("output_topic", topics.demand_safe(vehicle), vehicle)
            request = self._tap("demand_topic", topics.demand(vehicle), vehicle)
            if not self._shielded:
                yield output  # the follower's
                request, output = Tap(topics.command(vehicle)), Tap(topics.command_safe(vehicle))
            yield output
            yield replace(request, typed_like=output.source or output.topic, allowance=_REQUESTS)
            if "{i}" in (settings["speed_topic"] or "{i}"):  # else it names this vehicle's alone
                yield self._tap("speed_topic", topics.odometry(vehicle + 1), vehicle + 1)

    def _tap(self, parameter: str, standard: str, vehicle: int) -> Tap:
        """Return the tap on the topic that one of the guard's parameters names."""
        given = self._settings[parameter]
        if given and "{i}" not in given and len(self._vehicles) > 1:
            raise InputError(f"{parameter}: with several vehicles, put {{i}} for the number")
        return Tap(standard, vehicle_topic(self, self._settings, vehicle, parameter, standard))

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
        if self._field is not None:
            fields = [self._board.latest(topics.field_marker(row.vehicle), now) for row in rows]
            self._markers.publish(field_markers(rows, fields, self._field))
            return
        for place, row in enumerate(rows):
            gap = self._board.measured_gap(row.vehicle, now)  # more recent than a report's
            if gap is not None or not row.in_range:
                rows[place] = replace(row, gap=gap)
        gaps = [row.gap for row in rows if row.gap is not None]
        if gaps and self._vehicle_length is None:  # so that robots and cars both look right
            length = max(_SHORTEST_VEHICLE, statistics.median(gaps))
            self._vehicle_length = min(LONGEST_VEHICLE, length)
        self._markers.publish(rig_markers(rows, self._vehicle_length or 1.0, self._crash_gap))
