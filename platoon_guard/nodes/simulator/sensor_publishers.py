"""The sensors of free-running vehicles, on the standard topics."""

import math
from array import array
from collections.abc import Iterable
from typing import Any

import numpy as np
from geometry_msgs.msg import TwistStamped
from nav_msgs.msg import Odometry
from sensor_msgs.msg import LaserScan, Range

from ...control.settings import declared_followers
from ...errors import InputError, shown
from ...model.problem import Array
from ...model.scenario import Scenario
from ...simulation.worlds.sensors import RangeReading, Reading, SpeedReading
from ...wiring import topics
from ...wiring.readings import fill_odometry, fill_scan
from ...wiring.sensors import GAP, RELATIVE_SPEED, SPEED, sensor_topics
from ..middleware import RELIABLE, stamp_of

REACH = 1000.0  # m: that of a sensor which declares none

_STEERING = "steering"
_BEARINGS = np.linspace(-math.pi / 2, math.pi / 2, 181)  # rad: of a scanner in a lane


class SensorPublishers:
    """Each follower's odometry, range sensors and relative speeds. The leader has odometry.

    A follower with a field has a lane keeper too.
    """

    def __init__(self, node: Any, scenario: Scenario) -> None:
        followers = declared_followers(scenario)
        leader = len(followers) + 1
        streams = {(leader, SPEED, 1): (topics.odometry(leader), Odometry)}
        for vehicle, terms in enumerate(followers, start=1):
            for stream in sensor_topics({}, terms, vehicle):
                scans = terms.field is not None or terms.range_sensors[stream.sensor - 1].scan
                kinds = {SPEED: Odometry, RELATIVE_SPEED: TwistStamped}
                kind = kinds.get(stream.role, LaserScan if scans else Range)
                streams[vehicle, stream.role, stream.sensor] = (stream.standard, kind)
            if terms.field is not None:
                streams[vehicle, _STEERING, 1] = (topics.steering(vehicle), TwistStamped)
        # Building a message costs more than sending it, so each is filled in again every time.
        self._streams = {
            key: (topic, kind(), node.create_publisher(kind, topic, RELIABLE))
            for key, (topic, kind) in streams.items()
        }
        self._silent: set[str] = set()

    def silence(self, names: Iterable[str]) -> None:
        """Leave these topics silent, and no others."""
        silent = {name for name in names if name}
        if unknown := sorted(silent - {topic for topic, _, _ in self._streams.values()}):
            raise InputError(
                f"silent_sensors: {shown(unknown[0])} is no sensor of these vehicles; "
                f"write them as in {self._streams[1, GAP, 1][0]}"
            )
        self._silent = silent

    def publish(self, reading: Reading, stamp: int, pose: Array) -> None:
        """Publish a reading. ``pose`` is its vehicle's x, y and heading."""
        vehicle = reading.vehicle
        if isinstance(reading, SpeedReading):
            message, place = self._streams[vehicle, SPEED, 1][1], reading.pose or pose.tolist()
            fill_odometry(message, vehicle, place, reading.speed, reading.yaw_rate)
            self._send((vehicle, SPEED, 1), stamp, "map")
            return
        key = (vehicle, GAP, reading.source)
        message = self._streams[key][1]
        if not isinstance(reading, RangeReading):
            _fill_scan(message, *reading.scan)
        else:
            _fill_range(message, reading)
            if reading.relative_speed is not None:
                speed_key = (vehicle, RELATIVE_SPEED, reading.source)
                self._streams[speed_key][1].twist.linear.x = float(reading.relative_speed)
                self._send(speed_key, stamp, f"vehicle_{vehicle}")
        self._send(key, stamp, f"vehicle_{vehicle}")

    def keep_lane(self, vehicle: int, curvature: float, stamp: int) -> None:
        """Publish a lane keeper's command: the yaw rate at a speed of 1 m/s."""
        key = (vehicle, _STEERING, 1)
        twist = self._streams[key][1].twist
        twist.linear.x, twist.angular.z = 1.0, curvature
        self._send(key, stamp, f"vehicle_{vehicle}")

    def _send(self, key: tuple[int, str, int], stamp: int, frame: str) -> None:
        topic, message, publisher = self._streams[key]
        if topic not in self._silent:
            message.header.stamp = stamp_of(stamp)
            message.header.frame_id = frame
            publisher.publish(message)


def _fill_range(message: Any, reading: RangeReading) -> None:
    """Fill a ``Range``, or a ``LaserScan`` of a flat rear that spans the view."""
    reach = reading.max_range if math.isfinite(reading.max_range) else REACH
    distance = math.inf if reading.distance >= reach else float(reading.reported)
    if isinstance(message, LaserScan):
        ranges = distance / np.cos(_BEARINGS).clip(1e-6)
        first, second = _BEARINGS[:2]
        _fill_scan(message, ranges, first, second - first, reading.min_range, reach)
    else:
        message.radiation_type = Range.INFRARED
        message.min_range = reading.min_range
        message.max_range = reach
        message.range = distance


def _fill_scan(message: Any, ranges: Array, *layout: float) -> None:
    fill_scan(message, array("f", ranges.astype(np.float32).tobytes()), *layout)
