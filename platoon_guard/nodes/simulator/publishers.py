"""What the simulator shows of each step: the clock, odometry, gaps, the state and RViz markers."""

import time
from collections.abc import Collection
from typing import Any

import numpy as np
from geometry_msgs.msg import Quaternion
from nav_msgs.msg import Odometry
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import JointState
from std_msgs.msg import Float64MultiArray
from transforms3d.euler import euler2quat
from visualization_msgs.msg import MarkerArray

from ...model.problem import Array, Problem
from ...simulation.motion import Road
from ...wiring import topics
from ..markers import platoon_markers
from ..middleware import RELIABLE, stamp_of

MARKER_PERIOD = 0.05  # s of wall time

_HEADING = 0.0  # rad: the road runs along x


class PlatoonView:
    """The true gaps and the markers, for whoever watches."""

    def __init__(self, node: Any, problem: Problem) -> None:
        self._problem = problem
        self._gaps = node.create_publisher(Float64MultiArray, topics.GAPS, 1000)
        self._markers = node.create_publisher(MarkerArray, topics.MARKERS, RELIABLE)
        cruising = np.append(np.zeros(len(problem.plant.A)), problem.values.get("model.speed", 0.0))
        self._desired_gaps = problem.gaps(cruising[None])[0].tolist()
        self._has_vehicles = problem.speeds(cruising[None]).size > 0
        self._drawn = 0.0

    def publish(self, full: Array, attacked: Collection[int], clamped: Collection[int]) -> None:
        """Publish a full state. ``attacked`` and ``clamped`` hold vehicles."""
        spacing = self._problem.gaps(full[None])[0].tolist()
        self._gaps.publish(Float64MultiArray(data=spacing))
        is_due = self._has_vehicles and time.monotonic() - self._drawn >= MARKER_PERIOD
        if is_due and self._markers.get_subscription_count():
            self._drawn = time.monotonic()
            least = self._problem.crash_gap
            self._markers.publish(
                platoon_markers(spacing, self._desired_gaps, least, attacked, clamped)
            )


class PlatoonPublishers:
    """The simulator's publishers in lockstep."""

    def __init__(self, node: Any, problem: Problem) -> None:
        self.problem = problem
        self._road = Road(problem)
        count = problem.speeds(np.zeros((1, len(problem.plant.A) + 1))).shape[1]
        self._clock = node.create_publisher(Clock, "/clock", RELIABLE)
        self._view = PlatoonView(node, problem)
        self._state = node.create_publisher(JointState, topics.STATE, RELIABLE)
        self._odometry = [
            node.create_publisher(Odometry, topics.odometry(i + 1), RELIABLE) for i in range(count)
        ]
        w, x, y, z = euler2quat(0.0, 0.0, _HEADING).tolist()
        self._orientation = Quaternion(x=x, y=y, z=z, w=w)

    def publish_clock(self, now: int) -> None:
        """Publish the simulated time."""
        self._clock.publish(Clock(clock=stamp_of(now)))

    def publish_state(self, stamp: int, state: Array) -> None:
        """Publish the measured state, for a governor."""
        message = JointState(name=list(self.problem.plant.states), position=state.tolist())
        message.header.stamp = stamp_of(stamp)
        self._state.publish(message)

    def publish(
        self, now: int, full: Array, attacked: Collection[int], clamped: Collection[int]
    ) -> None:
        """Publish a full state. ``attacked`` and ``clamped`` hold vehicles."""
        self._view.publish(full, attacked, clamped)
        positions, velocities = self._road.at(now, full)
        for i, publisher in enumerate(self._odometry):
            message = Odometry(child_frame_id=f"vehicle_{i + 1}")
            message.header.stamp = stamp_of(now)
            message.header.frame_id = "map"
            message.pose.pose.position.x = positions[i]
            message.pose.pose.orientation = self._orientation
            message.twist.twist.linear.x = velocities[i]
            publisher.publish(message)
