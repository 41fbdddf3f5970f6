"""The topics between free-running vehicles and the rest of a rig."""

import threading
import time
from collections import deque
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
from geometry_msgs.msg import AccelStamped

from ...control.steering import steering_of, yaw_rate_of
from ...model.scenario import Scenario
from ...model.time_units import NANOSECONDS
from ...safety.modes import Mode
from ...simulation.links.actuator import ActuatorCommand
from ...simulation.step import Step
from ...simulation.worlds.sensors import Reading
from ...simulation.worlds.vehicles import World
from ...wiring import topics
from ..commands import command_class
from ..declarations import HONEST
from ..inbox import Inbox
from ..middleware import RELIABLE, decoded, time_of
from .pace import Stopped, message_of, value_in
from .sensor_publishers import SensorPublishers

_REMEMBERED = 32  # requests of each vehicle that an output may still answer


class RigWire:
    """A `Wire` on ROS topics. Its clock is steady, and its stamps are the system's time.

    Unless it is ``external``, it also stands between the followers and their readers, as an
    attacker would: it hears what they send under `HONEST`, and delivers that or a forgery.
    """

    def __init__(
        self, node: Any, scenario: Scenario, mode: Mode, external: bool, stop: threading.Event
    ) -> None:
        count = scenario.problem.inputs
        self.sensors = SensorPublishers(node, scenario)
        self.requests = np.zeros(count)
        self.outputs = np.zeros(count)
        self.announced = np.zeros(count)
        self.steerings = np.zeros((2, count))
        self.lateness = 0.0  # s: the furthest that the vehicles have been behind real time
        self.unheard: set[str] = set()  # topics without which the vehicles cannot drive
        self._steers = scenario.has_field
        self._wheelbase: float | None = scenario["field.wheelbase"]
        self._node = node
        self._stop = stop
        self._kind = command_class("", scenario.takes_speeds)
        # A pause between the two readings lowers a difference, so the largest is the truest.
        self._epoch = max(time.time_ns() - time.monotonic_ns() for _ in range(10))
        self._recent: list[deque[float]] = [deque(maxlen=_REMEMBERED) for _ in range(count)]
        self._arrived: list[tuple[int, ActuatorCommand]] = []
        self._owned: Mapping[int, float] = {}
        self._steered: Mapping[int, float] = {}
        self._curvatures = [0.0] * count
        self._deliveries = []
        self._v2v = []
        self._inbox = Inbox(node)
        for i in range(count):
            obeyed = topics.demand_safe(i + 1) if mode.proved else topics.demand(i + 1)
            sent = topics.demand(i + 1) if mode.guards_whole_demand else obeyed
            self._need(obeyed, partial(self._hear_command, i))
            if not external:
                self._need(HONEST + sent, partial(self._deliver, i))
                self._deliveries.append(node.create_publisher(self._kind, sent, RELIABLE))
                told = topics.command(i + 1)
                self._v2v.append(node.create_publisher(AccelStamped, told, RELIABLE))
                if i + 1 < count:  # by the follower ahead
                    self._inbox.listen(AccelStamped, HONEST + told, partial(self._overhear, i + 1))
            elif mode.guards_whole_demand:  # only to know that they have begun, and what it changed
                self._need(sent, partial(self._hear_request, i))

    def advertised(self) -> bool:
        """Whether all ``unheard`` are demands with a publisher, which may wait for readings."""
        node = self._node
        return all(
            topics.is_topic(topic, topics.demand)
            and node.count_publishers(node.resolve_topic_name(topic))
            for topic in self.unheard
        )

    def now(self) -> float:
        """Return the time in s."""
        return time.monotonic()

    def wait_until(self, time: float) -> list[tuple[int, ActuatorCommand]]:
        """Take messages until ``time``, and return the actuators' commands among them."""
        while True:
            if self._stop.is_set():
                raise Stopped
            self._inbox.poll(round((time - self.now()) * NANOSECONDS))
            if self.now() >= time:
                break
        self.lateness = max(self.lateness, self.now() - time)
        arrived, self._arrived = self._arrived, []
        return arrived

    def sense(self, readings: Sequence[Reading], world: World) -> None:
        """Publish readings, stamped with the time that they are true for."""
        poses = world.poses
        for reading in readings:
            i = reading.vehicle - 1
            if self._steers and i < len(self._curvatures):
                self._curvatures[i] = world.lane_curvature(i)
                self.sensors.keep_lane(i + 1, self._curvatures[i], self._stamp(self.now()))
            self.sensors.publish(reading, self._stamp(reading.time), poses[i])

    def interfere(self, messages: Mapping[int, float], step: Step) -> None:
        """Deliver V2V messages, and note the commands that replace the followers' own."""
        self._owned, self._steered = step.demands, step.steerings
        if self._v2v:
            stamp = self._stamp(self.now())
            for i, value in messages.items():
                self._v2v[i].publish(message_of(AccelStamped, value, stamp))

    def _stamp(self, time: float) -> int:
        return self._epoch + int(time * NANOSECONDS)

    def _need(self, topic: str, take: Callable[[Any], None]) -> None:
        def hear(raw: bytes) -> None:
            if (message := decoded(raw, self._kind)) is not None:
                self.unheard.discard(topic)
                take(message)

        self.unheard.add(topic)
        self._inbox.listen(self._kind, topic, hear)

    def _hear_command(self, i: int, message: Any) -> None:
        """Pass a command to its actuator. It has passed the guard if it equals a recent request."""
        value = value_in(message)
        stamp = time_of(message.header.stamp)
        sent = (stamp - self._epoch) / NANOSECONDS if stamp else None
        self.steerings[1, i] = steering = self._steering_in(message)
        self._arrived.append((i, ActuatorCommand(value, sent, self.now(), steering)))
        recent = self._recent[i]
        self.outputs[i] = value
        self.requests[i] = recent[-1] if recent and value not in recent else value

    def _hear_request(self, i: int, message: Any) -> None:
        self._recent[i].append(value_in(message))
        self.steerings[0, i] = self._steering_in(message)

    def _steering_in(self, message: Any) -> float:
        if not self._steers:
            return 0.0
        return steering_of(self._wheelbase, message.twist.angular.z, value_in(message))

    def _deliver(self, i: int, message: Any) -> None:
        if i in self._owned:
            speed = self._owned[i]
            message = message_of(self._kind, speed, time_of(message.header.stamp))
            if i in self._steered:
                message.twist.angular.z = yaw_rate_of(self._wheelbase, self._steered[i], speed)
            elif self._steers:  # the lane keeper still steers
                message.twist.angular.z = self._curvatures[i] * speed
        self._hear_request(i, message)
        self._deliveries[i].publish(message)

    def _overhear(self, i: int, raw: bytes) -> None:
        """Note what a follower tells the one behind."""
        message = decoded(raw, AccelStamped)
        if message is not None and np.isfinite(value_in(message)):
            self.announced[i] = value_in(message)
