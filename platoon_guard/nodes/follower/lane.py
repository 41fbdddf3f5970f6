"""One vehicle's topics around its `Follower`."""

import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from geometry_msgs.msg import AccelStamped

from ...control.follower import Follower
from ...control.settings import follower_settings
from ...model.declared import takes_speeds
from ...model.scenario import Scenario
from ...safety.linear.clamp import Gate
from ...safety.modes import Mode
from ...wiring import topics
from ..demand_messages import demand_type
from ..guard.codec import Codec, Output, imported_class, message_class
from ..guard.shield.clocks import ShieldClock
from ..guard.shield.commands import command_codec
from ..guard.shield.sensors import GAP, RELATIVE_SPEED, SPEED, Sensor, source_named
from ..inbox import Route
from ..middleware import ANY_PUBLISHER, OK, RELIABLE, WARN, Diagnostic
from .declarations import cacc_topic, drives_the_actuator, output_topic

_SENSOR_TOPICS = {
    GAP: topics.gap_range,
    SPEED: topics.odometry,
    RELATIVE_SPEED: topics.relative_speed,
}


@dataclass(frozen=True)
class Setup:
    """What the lanes of one follower node share.

    ``own`` is the node in the vehicle's DDS domain, and ``untrusted`` that in the domain of V2V.
    """

    scenario: Scenario
    mode: Mode
    settings: Mapping[str, Any]
    clock: ShieldClock
    own: Any
    untrusted: Any

    def topic(self, role: str, usual: Callable[[int], str], vehicle: int) -> str:
        """Return the topic that the parameter of a role gives a vehicle."""
        return str(self.settings[f"{role}_topic"].replace("{i}", str(vehicle)) or usual(vehicle))

    def codecs(self) -> tuple[Codec, Codec]:
        """Return those of the demand and the CACC term. ``message_type`` is the guarded one's."""
        speeds = takes_speeds(self.scenario)
        name = self.settings["message_type"]
        field = self.settings["field"]
        if drives_the_actuator(self.mode):
            cacc = Codec(message_class(name) if name else AccelStamped, field, [])
            return Codec(demand_type(speeds), "", []), cacc
        kind = imported_class(name) if name else demand_type(speeds)
        return command_codec(kind, field, [], speeds), Codec(AccelStamped, "", [])


class FollowerLane:
    """Only `finding` may be called from another thread.

    ``sensor_routes`` and ``cacc_route`` are its subscriptions. The first has a shield's output.
    """

    def __init__(self, setup: Setup, vehicle: int) -> None:
        scenario = setup.scenario
        settings = setup.settings
        index = vehicle - 1
        own = follower_settings(scenario, setup.mode)[index]
        timeout = settings["sensor_timeout"] or own.sensor_timeout
        limits = scenario.problem.limits
        self._vehicle = vehicle
        self._clock = setup.clock
        self._drives_the_actuator = drives_the_actuator(setup.mode)
        self._driver = Follower(replace(own, sensor_timeout=timeout))
        self._cacc = Gate(
            settings["cacc_timeout"], float(limits.lower[index]), float(limits.upper[index])
        )

        prefix = settings["output_prefix"]
        demands, self._cacc_codec = setup.codecs()
        role = "output" if self._drives_the_actuator else "demand"
        topic = prefix + setup.topic(role, output_topic(setup.mode), vehicle)
        sender = setup.own if self._drives_the_actuator else setup.untrusted
        self._send_demand = self._sender(sender, demands, topic)
        self._tell_behind = None
        if vehicle > 1:
            topic = prefix + topics.command(vehicle - 1)
            self._tell_behind = self._sender(setup.untrusted, self._cacc_codec, topic)

        topic = cacc_topic(setup.mode)(vehicle)
        self.cacc_route: Route = (self._cacc_codec.kind, topic, ANY_PUBLISHER, self._hear_cacc)
        self.sensor_routes: list[Route] = []
        for name, usual in _SENSOR_TOPICS.items():
            if name == RELATIVE_SPEED and scenario["shield.relative_speed_sensor"] is False:
                continue
            source = source_named(name, settings)
            topic = setup.topic(name, usual, vehicle)
            sensor = Sensor(source, topic, self._clock, timeout, unstamped_age=0.0)
            hear = partial(self._hear_sensor, sensor)
            self.sensor_routes.append((source.kind, topic, ANY_PUBLISHER, hear))
        if setup.mode.guards_whole_demand and not takes_speeds(scenario):
            topic = setup.topic("output", topics.demand_safe, vehicle)
            hear = partial(self._hear_shield, demands)
            self.sensor_routes.append((demands.kind, topic, ANY_PUBLISHER, hear))

    def drive(self) -> None:
        """Send a demand, and tell the vehicle behind."""
        cacc = self._cacc.output(time.monotonic_ns())
        self._send_demand(self._driver.step(self._clock.now(), cacc))
        if self._tell_behind is not None and self._driver.announced is not None:
            self._tell_behind(self._driver.announced)

    def stop(self) -> None:
        """Leave the actuator braking. A shield brakes by itself when demands stop."""
        if self._drives_the_actuator:
            self._send_demand(self._driver.full_braking)

    def finding(self) -> Diagnostic:
        """Say whether it has its sensors, and the CACC term."""
        name = f"follower_{self._vehicle}"
        if silent := self._driver.silent_sensors(self._clock.now()):
            return Diagnostic(name, WARN, f"braking: no recent {' or '.join(silent)}")
        if self._cacc.expired(time.monotonic_ns()):
            return Diagnostic(name, OK, "following, with no CACC term")
        return Diagnostic(name, OK, "following")

    def _sender(self, node: Any, codec: Codec, topic: str) -> Callable[[float], None]:
        publisher = node.create_publisher(codec.kind, topic, RELIABLE)
        output = Output(codec, self._clock.stamp, passing=False)
        return lambda value: publisher.publish(output.filled(value, None))

    def _hear_sensor(self, sensor: Sensor, raw: bytes, sent: int) -> None:
        if (reading := sensor.read(raw, sent)) is None:
            return
        value, measured_at = reading
        driver = self._driver
        if sensor.source.name == GAP:
            driver.sense_gap(measured_at, value)
        elif sensor.source.name == SPEED:
            driver.sense_speed(measured_at, value)
        else:
            driver.sense_relative_speed(measured_at, value)
        if driver.announced is None and not driver.silent_sensors(self._clock.now()):
            self.drive()  # the braking ends with the first complete readings, not a step later

    def _hear_shield(self, codec: Codec, raw: bytes, sent: int) -> None:
        self._driver.hear_shield(self._clock.now(), codec.read(raw)[0])

    def _hear_cacc(self, raw: bytes) -> None:
        self._cacc.receive(self._cacc_codec.read(raw)[0], time.monotonic_ns())
