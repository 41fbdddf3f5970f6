"""The guard's process with a field, on a robot that the test drives about a square room."""

import math
import time

import numpy as np
import pytest
from geometry_msgs.msg import Twist, Vector3
from hypothesis import given
from hypothesis import strategies as st
from nav_msgs.msg import Odometry
from sensor_msgs.msg import LaserScan
from transforms3d.euler import euler2mat
from transforms3d.quaternions import quat2mat
from visualization_msgs.msg import Marker

from platoon_guard.nodes.guard.shield.field_markers import vehicle_seen_from_scanner
from platoon_guard.nodes.middleware import stamp_of
from platoon_guard.safety.shield.field_terms import FieldTerms
from support.network import ERROR, Network
from support.shield_rig import FIELD, certificate, repeating, shield
from support.waiting import until

VEHICLE = "guard: vehicle_1"
WALLS = 1.5  # m from the room's middle
RADIUS = FIELD["field__footprint"]
SCANNER_AHEAD, _, SCANNER_YAW = FIELD["field__scanner"]
ANGLES = np.radians(np.arange(360.0))


def twist(speed, yaw_rate=0.0):
    return Twist(linear=Vector3(x=speed), angular=Vector3(z=yaw_rate))


class Robot:
    """It follows the last command at once, but changes its speed by at most 1.5 m/s²."""

    def __init__(self, net):
        self.x, self.y, self.heading, self.speed = 0.7, 0.0, 0.0, 0.0
        self.least_clearance = math.inf
        self.false_yaw_rate = 0.0
        self.heard = net.listen(Twist, "cmd_vel")
        self._scans = net.publisher(LaserScan, "vehicle_1/scan")
        self._odometry = net.publisher(Odometry, "vehicle_1/odom")
        self._time = time.time_ns()

    @property
    def clearance(self):
        return WALLS - max(abs(self.x), abs(self.y)) - RADIUS

    def step(self):
        before, self._time = self._time, time.time_ns()
        seconds = (self._time - before) / 1e9
        command = self.heard[-1] if self.heard else Twist()
        self.speed += np.clip(command.linear.x - self.speed, -1.5 * seconds, 1.5 * seconds)
        self.heading += command.angular.z * seconds
        self.x += self.speed * math.cos(self.heading) * seconds
        self.y += self.speed * math.sin(self.heading) * seconds
        self.least_clearance = min(self.least_clearance, self.clearance)

        odometry = Odometry()
        odometry.twist.twist = twist(float(self.speed), command.angular.z + self.false_yaw_rate)
        scan = LaserScan(angle_increment=ANGLES[1], range_min=0.05, range_max=12.0, scan_time=0.02)
        scan.ranges = self._ranges().tolist()
        scan.header.frame_id = "laser"
        for message, publisher in ((odometry, self._odometry), (scan, self._scans)):
            message.header.stamp = stamp_of(self._time)
            publisher.publish(message)

    def _ranges(self):
        bearings = ANGLES + SCANNER_YAW + self.heading
        distances = []
        for place, along in ((self.x, np.cos), (self.y, np.sin)):
            start = place + SCANNER_AHEAD * along(self.heading)
            distances.append((np.copysign(WALLS, along(bearings)) - start) / along(bearings))
        return np.minimum(*distances)


def test_a_hijacked_robot_stops_clear_of_the_wall_and_its_operator_backs_it_away(net, tmp_path):
    with Network(tmp_path) as outside:
        guard = shield(
            net, certificate("robots", shield__delay=0.3, **FIELD), message_type="Twist",
            output_topic="cmd_vel", manual_topic="joystick", input_domain_id=outside.domain,
            command_timeout=2.0,
        )  # fmt: skip
        robot, markers = Robot(net), net.listen(Marker, "vehicle_1/field")
        demands = outside.publisher(Twist, "vehicle_1/demand")
        forged, joystick = outside.publisher(Twist, "joystick"), net.publisher(Twist, "joystick")
        demand = twist(0.02, 0.01)

        def attack():
            demands.publish(demand)
            forged.publish(twist(-1.0))

        with repeating(robot.step), repeating(attack):
            until(lambda: demand in robot.heard[-5:])  # a safe command passes unchanged
            demand = Twist(linear=Vector3(x=5.0, y=5.0, z=5.0), angular=Vector3(x=5.0, z=0.5))
            until(lambda: robot.clearance < 0.25)
            values = net.finding(VEHICLE, where=lambda v: float(v["output"]) < 0.03)
            assert float(values["gap"]) == pytest.approx(robot.clearance, abs=0.1)
            assert float(values["bearing"]) == pytest.approx(-robot.heading, abs=0.1)
            demand = twist(-1.0)
            net.finding(VEHICLE, where=lambda v: (v["request"], v["output"]) == ("-1.0", "0.0"))
            assert min(message.linear.x for message in robot.heard) >= 0

            with repeating(lambda: joystick.publish(twist(-1.0))):
                net.finding(VEHICLE, where=lambda v: v["manual"] == "True")
                until(lambda: robot.clearance > 0.35)
                robot.false_yaw_rate = 3.0
                net.finding(VEHICLE, ERROR, "steering beyond its declared bounds")
            until(lambda: markers and markers[-1].points)

    assert robot.least_clearance >= 0.1
    assert min(message.linear.x for message in robot.heard) == -0.2
    assert all(message == twist(message.linear.x, message.angular.z) for message in robot.heard)
    marker = next(marker for marker in reversed(markers) if marker.points)
    assert marker.header.frame_id == "laser" and marker.points[0] == marker.points[-1]
    assert min(math.hypot(point.x, point.y) for point in marker.points) >= RADIUS + 0.1
    assert "WARN" not in guard.log.read_text().partition("vehicle_1: ")[0].rpartition("\n")[0]


@given(st.floats(-1, 1), st.floats(-1, 1), st.floats(-4, 4), st.booleans())
def test_the_markers_pose_undoes_the_scanners_mounting(x, y, yaw, upside_down):
    field = FieldTerms(((0, 0),), (x, y, yaw), 1.0, upside_down=upside_down)
    pose = vehicle_seen_from_scanner(field)
    turn, place = pose.orientation, pose.position
    point = np.array([2.0, 1.0, 0.0])
    in_scan = quat2mat([turn.w, turn.x, turn.y, turn.z]) @ point + [place.x, place.y, place.z]
    mounted = euler2mat(math.pi * upside_down, 0, yaw) @ in_scan + [x, y, 0]
    assert mounted == pytest.approx(point)
