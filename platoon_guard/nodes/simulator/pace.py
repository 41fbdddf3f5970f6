"""What a run in lockstep and a free one share. They differ in their clock and their transport."""

import time
from collections.abc import Collection
from typing import Any

import numpy as np
from std_msgs.msg import Float64MultiArray
from visualization_msgs.msg import MarkerArray

from ...model.problem import Array, Problem
from ...wiring import topics
from ..markers import platoon_markers
from ..middleware import RELIABLE, stamp_of

PATIENCE = 5.0  # s of waiting for other nodes before a warning
MARKER_PERIOD = 0.05  # s of wall time


class Stopped(Exception):
    """The process was told to stop while the run waited for another node."""


def message_of(kind: Any, value: float, stamp: int) -> Any:
    """Return an ``AccelStamped`` or a ``TwistStamped``. ``stamp`` is in ns."""
    message = kind()
    message.header.stamp = stamp_of(stamp)
    _linear(message).x = float(value)
    return message


def value_in(message: Any) -> float:
    """Return the number in such a message."""
    return float(_linear(message).x)


def _linear(message: Any) -> Any:
    return message.twist.linear if hasattr(message, "twist") else message.accel.linear


class PlatoonView:
    """The true gaps and the markers, for whoever watches."""

    def __init__(self, node: Any, problem: Problem) -> None:
        self._problem = problem
        self._gaps = node.create_publisher(Float64MultiArray, topics.GAPS, 1000)
        self._markers = node.create_publisher(MarkerArray, topics.MARKERS, RELIABLE)
        cruising = np.append(np.zeros(len(problem.plant.A)), problem.values.get("model.speed", 0.0))
        self._desired_gaps = problem.gaps(cruising[None])[0].tolist()
        self.vehicles = problem.speeds(cruising[None]).size  # a linear model has none
        self._drawn = 0.0

    def publish(self, full: Array, attacked: Collection[int], clamped: Collection[int]) -> None:
        """Publish a full state. ``attacked`` and ``clamped`` hold vehicles."""
        spacing = self._problem.gaps(full[None])[0].tolist()
        self._gaps.publish(Float64MultiArray(data=spacing))
        is_due = self.vehicles and time.monotonic() - self._drawn >= MARKER_PERIOD
        if is_due and self._markers.get_subscription_count():
            self._drawn = time.monotonic()
            least = self._problem.crash_gap
            self._markers.publish(
                platoon_markers(spacing, self._desired_gaps, least, attacked, clamped)
            )
