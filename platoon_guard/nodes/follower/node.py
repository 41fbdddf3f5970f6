"""The follower node: the scenario's controller, from each vehicle's own sensors."""

import math
import time
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

from geometry_msgs.msg import AccelStamped
from rclpy.node import Node
from rosgraph_msgs.msg import Clock

from ...control.follower import Follower
from ...control.settings import (
    FollowerSettings,
    declared_followers,
    follower_settings,
)
from ...errors import InputError
from ...model.scenario import Scenario, load_scenario
from ...model.time_units import nanoseconds
from ...safety.certificate import load_certificate
from ...safety.linear.clamp import Gate
from ...safety.modes import implied_mode, mode_for
from ...wiring import topics
from ...wiring.readings import scan_in
from ...wiring.sensors import GAP, SPEED, sensor_keys
from ..clocks import ShieldClock, SimulatedClock, SteadyClock
from ..codec import Codec, Output, message_class
from ..commands import MALFORMED, CommandCodec, CommandOutput, command_class
from ..declarations import FOLLOWER_OWN
from ..domains import node_in_domain
from ..inbox import Inbox
from ..middleware import (
    OK,
    RELIABLE,
    WARN,
    Diagnostic,
    Diagnostics,
    await_delivery,
    every,
    log,
    resolved,
)
from ..parameters import declare_own, served
from ..private_rclpy import parameter_overrides
from ..process import Process
from ..scenario_parameters import with_parameters
from ..sensors import SensorReader, sensors_of

REPORT_PERIOD = 1.0  # s


class FollowerNode(Node):
    """A thread reads the sensors and drives. The executor reports.

    Attributes:
        is_clamped: Whether the guard comes before it, on the CACC term. It then drives the
            actuator, and ``message_type`` is that term's.
        v2v: The node in the DDS domain of V2V, and of the demands to a shield.
        sensor_inbox: For the sensors, a shield's output, and a lane keeper's commands.
    """

    AVOIDS_SHARED_MEMORY = True  # behind a clamp it drives the actuator

    def __init__(self, process: Process) -> None:
        super().__init__("follower")
        scenario = with_parameters(self, _scenario_in(parameter_overrides(self)))
        self.problem = problem = scenario.problem
        if problem.leader is None:
            raise InputError(f"model.type: the follower drives time_gap, not {problem.kind}")
        # Which sensors there are is the same for all followers.
        keys = (*FOLLOWER_OWN, *sensor_keys(declared_followers(scenario)[0]))
        self.settings = settings = declare_own(self, keys)
        mode = mode_for(scenario, settings["mode"], implied_mode(scenario))
        self.is_clamped = mode.proved and not mode.guards_whole_demand
        vehicles = served(settings["vehicles"], problem.inputs)
        domain = settings["input_domain_id"]
        is_own = domain == self.context.get_domain_id()
        self.v2v = self if is_own else node_in_domain(self, domain, "follower_v2v")
        self.sensor_inbox = Inbox(self, with_time_sent=True)
        self.cacc_inbox = Inbox(self if self.is_clamped else self.v2v)
        followers = follower_settings(scenario, mode)
        self.clock: ShieldClock = SteadyClock(longest_transit=1.0)
        if self.get_parameter("use_sim_time").value:
            self.clock = SimulatedClock(
                lead=max(each.terms.longest_sensor_period for each in followers)
            )
            self.sensor_inbox.listen(Clock, "/clock", self.clock.take)
        self._lanes = [FollowerLane(self, followers[vehicle - 1]) for vehicle in vehicles]
        self._interval = problem.plant.dt
        if not mode.guards_whole_demand:  # no guard repeats its demands to the actuator
            timeout = scenario.per_follower("shield.period", self._interval).min()
            self._interval = min(self._interval, float(timeout) / 2)
        self._stop = process.stop
        self._diagnostics = Diagnostics(self)
        every(self, REPORT_PERIOD, self._report)
        log(self, OK, f"Driving vehicle {', '.join(map(str, vehicles))}, guard {mode.name}.")
        process.start_thread(self._run)

    def close(self) -> None:
        """Leave the actuators braking. A shield brakes by itself."""
        if self.is_clamped:
            for lane in self._lanes:
                lane.brake()
            await_delivery(lane.demands for lane in self._lanes)

    def _run(self) -> None:
        interval = nanoseconds(self._interval)
        due = time.monotonic_ns()
        while not self._stop.is_set():
            self.sensor_inbox.poll(due - time.monotonic_ns())
            now = time.monotonic_ns()
            if now >= due:
                self.cacc_inbox.drain()  # a flood of V2V costs no more than this
                for lane in self._lanes:
                    lane.drive()
                due = max(due + interval, now + interval // 2)

    def _report(self) -> None:
        self._diagnostics.publish([lane.finding() for lane in self._lanes])


def _scenario_in(given: Mapping[str, Any]) -> Scenario:
    scenario, certificate = given.get("scenario"), given.get("certificate_file")
    if bool(scenario) == bool(certificate):
        raise InputError("scenario and certificate_file: give one of them")
    if scenario:
        return load_scenario(str(scenario))
    return load_certificate(str(certificate)).scenario()


class FollowerLane:
    """One vehicle's topics around its `Follower`. Another thread may call only `finding`."""

    def __init__(self, node: FollowerNode, own: FollowerSettings) -> None:
        settings, vehicle, terms = node.settings, own.vehicle, own.terms
        speeds = terms.speed_commands
        self._own = replace(own, sensor_timeout=settings["sensor_timeout"] or own.sensor_timeout)
        self._follower = Follower(self._own)
        self._clock = node.clock
        self._kept = (0.0, 0.0)  # the lane keeper's last speed and steering
        self._kept_at = math.inf  # with no lane keeper, the vehicle drives straight
        limits = node.problem.limits
        lower, upper = float(limits.lower[vehicle - 1]), float(limits.upper[vehicle - 1])
        self._cacc = Gate(settings["cacc_timeout"], lower, upper)

        def topic(parameter: str, usual: str, prefix: str = "") -> str:
            name = prefix + (topics.numbered(settings[parameter], vehicle) or usual)
            resolved(node, name, f"output_prefix or {parameter}" if prefix else parameter)
            return name

        name, field, prefix = settings["message_type"], settings["field"], settings["output_prefix"]
        if node.is_clamped:
            self._cacc_codec = Codec(message_class(name) if name else AccelStamped, field, [])
            self._codec = CommandCodec(command_class("", speeds), "", None, speeds)
            sender, sent = node, topic("output_topic", topics.demand_safe(vehicle), prefix)
            added = topics.command_safe(vehicle)
        else:
            self._cacc_codec = Codec(AccelStamped, "", [])
            passed = settings["pass_fields"]
            self._codec = CommandCodec(command_class(name, speeds), field, passed, speeds)
            sender, sent = node.v2v, topic("demand_topic", topics.demand(vehicle), prefix)
            added = topics.command(vehicle)
        kind, cacc_kind = self._codec.kind, self._cacc_codec.kind
        self._demand = CommandOutput(self._codec, self._clock.stamp)
        self.demands = sender.create_publisher(kind, sent, RELIABLE)
        self._announcement = Output(self._cacc_codec, self._clock.stamp)
        self._behind = None
        if vehicle > 1:
            told = prefix + topics.command(vehicle - 1)
            self._behind = node.v2v.create_publisher(cacc_kind, told, RELIABLE)

        node.cacc_inbox.listen(cacc_kind, added, self._hear_cacc)
        listen = node.sensor_inbox.listen
        settings = settings | {"sensor_timeout": self._own.sensor_timeout}
        for sensor in sensors_of(node, settings, terms, vehicle, self._clock):
            listen(sensor.kind, sensor.stream.topic, partial(self._hear_sensor, sensor))
        if own.shielded and not speeds:
            listen(kind, topic("output_topic", topics.demand_safe(vehicle)), self._hear_shield)
        if terms.field is not None or settings["steering_topic"]:
            listen(kind, topic("steering_topic", topics.steering(vehicle)), self._hear_steering)

    def drive(self) -> None:
        """Send a demand, and tell the vehicle behind."""
        follower, now = self._follower, self._clock.now()
        demand = follower.step(now, self._cacc.output(time.monotonic_ns()))
        if self._has_lost_the_lane(now):
            follower.overrule()
            self.brake()
            return
        speed, steering = self._kept
        if not self._codec.steering_is_angle and self._own.terms.speed_commands and speed > 0:
            steering *= demand / speed  # a yaw rate, for the same curve
        self.demands.publish(self._demand.filled(demand, steering, True, lambda _: 0.0))
        if self._behind is not None and follower.announced is not None:
            self._behind.publish(self._announcement.filled(follower.announced))

    def brake(self) -> None:
        """Demand full braking. A steering angle is held, and a yaw rate is not."""
        steering = self._kept[1] if self._codec.steering_is_angle else 0.0
        braking = self._follower.settings.terms.full_braking
        self.demands.publish(self._demand.filled(braking, steering, False, lambda _: 0.0))

    def finding(self) -> Diagnostic:
        """Say whether it has its sensors, its steering and the CACC term."""
        now = self._clock.now()
        silent = self._follower.silent_sensors(now) + ["steering"] * self._has_lost_the_lane(now)
        has_cacc = not self._cacc.expired(time.monotonic_ns())
        level, message = OK, "following" if has_cacc else "following, with no CACC term"
        if silent:
            level, message = WARN, f"braking: no recent {' or '.join(silent)}"
        elif self._own.terms.field is not None and self._kept_at == math.inf:
            level, message = WARN, "driving straight: no lane keeper on steering_topic"
        return Diagnostic(f"follower_{self._own.vehicle}", level, message, {"has_cacc": has_cacc})

    def _has_lost_the_lane(self, now: float) -> bool:
        return now - self._kept_at > self._own.sensor_timeout

    def _hear_sensor(self, sensor: SensorReader, raw: bytes, sent: int) -> None:
        if (reading := sensor.read(raw, sent)) is None:
            return
        follower, stream = self._follower, sensor.stream
        if stream.role == SPEED:
            follower.sense_speed(reading.measured_at, reading.value)
        elif stream.role != GAP:
            follower.sense_relative_speed(reading.measured_at, reading.value, stream.sensor)
        elif self._own.terms.field is None:
            follower.sense_gap(reading.measured_at, reading.value, stream.sensor)
        else:
            follower.sense_scan(reading.measured_at, *scan_in(reading.value))
        if follower.announced is None and not follower.silent_sensors(self._clock.now()):
            self.drive()  # the braking ends with the first complete readings, not a step later

    def _hear_steering(self, raw: bytes, sent: int) -> None:
        if (command := self._codec.demand_in(raw)) is not MALFORMED:
            self._kept = command.request, self._demand.steer_by(command)
            self._kept_at = self._clock.now()

    def _hear_shield(self, raw: bytes, sent: int) -> None:
        self._follower.hear_shield(self._clock.now(), self._codec.read(raw)[0])

    def _hear_cacc(self, raw: bytes) -> None:
        self._cacc.receive(self._cacc_codec.read(raw)[0], time.monotonic_ns())
