"""One vehicle's topics around its `Follower`."""

import math
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from geometry_msgs.msg import AccelStamped

from ...control.follower import Follower
from ...control.settings import FollowerSettings
from ...model.problem import Box
from ...safety.linear.clamp import Gate
from ...safety.modes import Mode
from ...wiring import topics
from ...wiring.sensors import GAP, SPEED
from ..demand_messages import demand_type
from ..guard.codec import Codec, Output, imported_class, message_class
from ..guard.shield.clocks import ShieldClock
from ..guard.shield.commands import CommandOutput, command_codec
from ..guard.shield.demands import MALFORMED, DemandReader
from ..inbox import Route
from ..middleware import ANY_PUBLISHER, OK, RELIABLE, WARN, Diagnostic, resolved
from ..sensors import Sensor, sensors_of
from .declarations import cacc_topic, drives_the_actuator, output_topic


@dataclass(frozen=True)
class Setup:
    """What the lanes of one follower node share. ``limits`` are those of the CACC terms.

    ``own`` is the node in the vehicle's DDS domain, and ``untrusted`` that in the domain of V2V.
    """

    mode: Mode
    limits: Box
    settings: Mapping[str, Any]
    clock: ShieldClock
    own: Any
    untrusted: Any

    def topic(self, role: str, usual: Callable[[int], str], vehicle: int, prefix: str = "") -> str:
        """Return the topic that the parameter of a role gives a vehicle, or refuse it."""
        parameter = f"{role}_topic"
        topic = prefix + (topics.numbered(self.settings[parameter], vehicle) or usual(vehicle))
        resolved(self.own, topic, f"output_prefix or {parameter}" if prefix else parameter)
        return topic

    def codecs(self, speeds: bool) -> tuple[Codec, Codec]:
        """Return those of the demand and the CACC term. ``message_type`` is the guarded one's."""
        name = self.settings["message_type"]
        field = self.settings["field"]
        if drives_the_actuator(self.mode):
            cacc = Codec(message_class(name) if name else AccelStamped, field, [])
            return command_codec(demand_type(speeds), "", None, speeds), cacc
        kind = imported_class(name) if name else demand_type(speeds)
        passed = self.settings["pass_fields"]
        return command_codec(kind, field, passed, speeds), Codec(AccelStamped, "", [])


class FollowerLane:
    """Only `finding` may be called from another thread.

    ``sensor_routes`` and ``cacc_route`` are its subscriptions. The first also has a shield's
    output, and a lane keeper's commands.
    """

    def __init__(self, setup: Setup, own: FollowerSettings) -> None:
        settings, vehicle, terms = setup.settings, own.vehicle, own.terms
        own = replace(own, sensor_timeout=settings["sensor_timeout"] or own.sensor_timeout)
        self._clock = setup.clock
        self._drives_the_actuator = drives_the_actuator(setup.mode)
        self._follower = Follower(own)
        lower, upper = setup.limits.lower[vehicle - 1], setup.limits.upper[vehicle - 1]
        self._cacc = Gate(settings["cacc_timeout"], float(lower), float(upper))
        self._codec, self._cacc_codec = setup.codecs(terms.speed_commands)
        self._demand = CommandOutput(self._codec, self._clock.stamp)
        self._lane_keeper = DemandReader(self._codec, self._demand.steering)
        self._announcement = Output(self._cacc_codec, self._clock.stamp, passing=False)
        self._kept = (0.0, 0.0)  # the lane keeper's last speed and steering
        self._kept_at = math.inf  # with no lane keeper, the vehicle drives straight

        prefix = settings["output_prefix"]
        role = "output" if self._drives_the_actuator else "demand"
        topic = setup.topic(role, output_topic(setup.mode), vehicle, prefix)
        sender = setup.own if self._drives_the_actuator else setup.untrusted
        self._demands = sender.create_publisher(self._codec.kind, topic, RELIABLE)
        self._behind = None
        if vehicle > 1:
            topic = prefix + topics.command(vehicle - 1)
            self._behind = setup.untrusted.create_publisher(self._cacc_codec.kind, topic, RELIABLE)

        topic = cacc_topic(setup.mode)(vehicle)
        self.cacc_route: Route = (self._cacc_codec.kind, topic, ANY_PUBLISHER, self._hear_cacc)
        sensors = sensors_of(setup.own, settings, terms, vehicle, self._clock, own.sensor_timeout)
        self.sensor_routes: list[Route] = [
            (sensor.kind, sensor.stream.topic, ANY_PUBLISHER, partial(self._hear_sensor, sensor))
            for sensor in sensors
        ]
        if own.shielded and not terms.speed_commands:
            topic = setup.topic("output", topics.demand_safe, vehicle)
            self.sensor_routes.append((self._codec.kind, topic, ANY_PUBLISHER, self._hear_shield))
        if terms.field is not None or settings["steering_topic"]:
            topic = setup.topic("steering", topics.steering, vehicle)
            self.sensor_routes.append((self._codec.kind, topic, ANY_PUBLISHER, self._hear_steering))

    def drive(self) -> None:
        """Send a demand, and tell the vehicle behind."""
        follower, now = self._follower, self._clock.now()
        demand = follower.step(now, self._cacc.output(time.monotonic_ns()))
        if self._has_lost_the_lane(now):
            follower.overrule()
            self._send(follower.full_braking, is_steered=False)
            return
        self._send(demand, is_steered=True)
        if self._behind is not None and follower.announced is not None:
            self._behind.publish(self._announcement.filled(follower.announced, None))

    def stop(self) -> None:
        """Leave the actuator braking. A shield brakes by itself when demands stop."""
        if self._drives_the_actuator:
            self._send(self._follower.full_braking, is_steered=False)

    def finding(self) -> Diagnostic:
        """Say whether it has its sensors, its steering and the CACC term."""
        name, now = f"follower_{self._follower.settings.vehicle}", self._clock.now()
        silent = self._follower.silent_sensors(now) + ["steering"] * self._has_lost_the_lane(now)
        has_cacc = not self._cacc.expired(time.monotonic_ns())
        level, message = OK, "following" if has_cacc else "following, with no CACC term"
        if silent:
            level, message = WARN, f"braking: no recent {' or '.join(silent)}"
        elif self._follower.settings.terms.field is not None and self._kept_at == math.inf:
            level, message = WARN, "driving straight: no lane keeper on steering_topic"
        return Diagnostic(name, level, message, {"has_cacc": has_cacc})

    def _has_lost_the_lane(self, now: float) -> bool:
        return now - self._kept_at > self._follower.settings.sensor_timeout

    def _send(self, demand: float, is_steered: bool) -> None:
        """Publish a demand. A yaw rate is scaled to the speed, so that the curve is the same."""
        speed, steering = self._kept
        if not self._demand.steering_is_angle:
            if not is_steered:
                steering = 0.0
            elif self._follower.settings.terms.speed_commands and speed > 0:
                steering *= demand / speed
        self._demands.publish(self._demand.filled(demand, steering, is_steered, lambda _: 0.0))

    def _hear_sensor(self, sensor: Sensor, raw: bytes, sent: int) -> None:
        if (reading := sensor.read(raw, sent)) is None:
            return
        follower, stream = self._follower, sensor.stream
        if stream.role == SPEED:
            follower.sense_speed(reading.measured_at, reading.value)
        elif stream.role != GAP:
            follower.sense_relative_speed(reading.measured_at, reading.value, stream.sensor)
        elif follower.settings.terms.field is None:
            follower.sense_gap(reading.measured_at, reading.value, stream.sensor)
        else:
            scan = reading.value
            layout = (scan.angle_min, scan.angle_increment, scan.range_min, scan.range_max)
            follower.sense_scan(reading.measured_at, scan.ranges, *layout)
        if follower.announced is None and not follower.silent_sensors(self._clock.now()):
            self.drive()  # the braking ends with the first complete readings, not a step later

    def _hear_steering(self, raw: bytes, sent: int) -> None:
        if (command := self._lane_keeper.read(raw)) is not MALFORMED:
            self._kept = command.request, self._demand.steer_by(command)
            self._kept_at = self._clock.now()

    def _hear_shield(self, raw: bytes, sent: int) -> None:
        self._follower.hear_shield(self._clock.now(), self._codec.read(raw)[0])

    def _hear_cacc(self, raw: bytes) -> None:
        self._cacc.receive(self._cacc_codec.read(raw)[0], time.monotonic_ns())
