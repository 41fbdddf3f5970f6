"""The sensors of free-running vehicles, on the standard topics."""

import math
from collections.abc import Iterable
from typing import Any

from geometry_msgs.msg import TwistStamped
from nav_msgs.msg import Odometry
from sensor_msgs.msg import Range

from ...errors import InputError, shown
from ...model.scenario import Scenario
from ...wiring import topics
from ..middleware import RELIABLE, stamp_of

REACH = 1000.0  # m


class SensorPublishers:
    """Each follower's range, odometry and relative speed if it has one. The leader has odometry."""

    def __init__(self, node: Any, scenario: Scenario) -> None:
        followers = range(1, scenario.problem.inputs + 1)
        kinds = {topics.odometry(vehicle): Odometry for vehicle in (*followers, len(followers) + 1)}
        kinds |= {topics.gap_range(vehicle): Range for vehicle in followers}
        if scenario["shield.relative_speed_sensor"] is not False:
            kinds |= {topics.relative_speed(vehicle): TwistStamped for vehicle in followers}
        self._publishers = {
            topic: node.create_publisher(kind, topic, RELIABLE) for topic, kind in kinds.items()
        }
        self._silent: set[str] = set()
        # Building a message costs more than sending it, so these are filled in again each time.
        self._range = Range(radiation_type=Range.INFRARED, min_range=0.0, max_range=REACH)
        self._relative_speed = TwistStamped()
        self._odometry = Odometry()
        self._odometry.header.frame_id = "map"

    def silence(self, names: Iterable[str]) -> None:
        """Leave these topics silent, and no others."""
        silent = {name for name in names if name}
        if unknown := sorted(silent - set(self._publishers)):
            raise InputError(
                f"silent_sensors: {shown(unknown[0])} is no sensor of these vehicles; "
                f"write them as in {topics.gap_range(1)}"
            )
        self._silent = silent

    def publish(self, vehicle: int, stamp: int, readings: Iterable[float], position: float) -> None:
        """Publish one vehicle's gap, speed and relative speed, but for each NaN."""
        gap, speed, relative_speed = readings
        frame = f"vehicle_{vehicle}"
        self._range.header.frame_id = frame
        self._range.range = -math.inf if gap < 0 else math.inf if gap >= REACH else gap  # REP 117
        self._relative_speed.header.frame_id = frame
        self._relative_speed.twist.linear.x = relative_speed
        self._odometry.child_frame_id = frame
        self._odometry.pose.pose.position.x = position
        self._odometry.twist.twist.linear.x = speed
        time = stamp_of(stamp)
        for topic, message, reading in (
            (topics.gap_range(vehicle), self._range, gap),
            (topics.relative_speed(vehicle), self._relative_speed, relative_speed),
            (topics.odometry(vehicle), self._odometry, speed),
        ):
            if topic in self._publishers and topic not in self._silent and not math.isnan(reading):
                message.header.stamp = time
                self._publishers[topic].publish(message)
