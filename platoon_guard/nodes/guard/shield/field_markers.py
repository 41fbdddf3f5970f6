"""Each vehicle's field as a marker for RViz. It is drawn on the executor, and only if heard."""

import math
import threading
from collections.abc import Sequence
from typing import Any

from geometry_msgs.msg import Point, Pose, Quaternion
from rclpy.duration import Duration
from std_msgs.msg import ColorRGBA
from visualization_msgs.msg import Marker

from ....safety.shield.field_terms import FieldTerms
from ....safety.shield.status import ShieldOutcome
from ....wiring import topics
from ...middleware import RELIABLE, every, reporting
from .vehicle import Vehicle

PERIOD = 0.1  # s
_LIFETIME = 0.5  # s: the field of a guard that has ended must not stay on the screen
_LINE_WIDTH = 0.015  # m
_UNHINDERED = (ShieldOutcome.PASSED, ShieldOutcome.SATURATED, ShieldOutcome.TOP_SPEED)
_PASSING = ColorRGBA(r=0.0, g=0.62, b=0.45, a=1.0)
_INTERVENING = ColorRGBA(r=0.84, g=0.37, b=0.0, a=1.0)


def draw_fields(node: Any, vehicles: Sequence[Vehicle], lock: threading.Lock) -> None:
    """Start publishing the markers."""
    publishers = [
        node.create_publisher(Marker, topics.field_marker(vehicle.number), RELIABLE)
        for vehicle in vehicles
    ]

    def draw() -> None:
        with reporting(node):
            for vehicle, publisher in zip(vehicles, publishers, strict=True):
                if publisher.get_subscription_count() > 0 and vehicle.scan_header is not None:
                    publisher.publish(_marker(vehicle, lock))

    every(node, PERIOD, draw)


def _marker(vehicle: Vehicle, lock: threading.Lock) -> Any:
    """Return the outline, in the vehicle's frame. The marker's pose puts that on the scan."""
    with lock:
        corners = vehicle.guard.field_outline()
        passes = vehicle.guard.outcome in _UNHINDERED
    field = vehicle.guard.terms.field
    assert field is not None
    marker = Marker(
        header=vehicle.scan_header,
        ns="field",
        id=vehicle.number,
        type=Marker.LINE_STRIP,
        action=Marker.ADD if corners else Marker.DELETE,
        pose=vehicle_seen_from_scanner(field),
        color=_PASSING if passes else _INTERVENING,
        lifetime=Duration(seconds=_LIFETIME).to_msg(),
        points=[Point(x=x, y=y) for x, y in (*corners, *corners[:1])],
    )
    marker.scale.x = _LINE_WIDTH
    return marker


def vehicle_seen_from_scanner(field: FieldTerms) -> Any:
    """Return the pose of the vehicle's frame in the scanner's: the inverse of its mounting."""
    x, y, yaw = field.scanner
    ahead = -x * math.cos(yaw) - y * math.sin(yaw)
    left = x * math.sin(yaw) - y * math.cos(yaw)
    cos, sin = math.cos(yaw / 2), math.sin(yaw / 2)
    if field.upside_down:  # half a turn about the scanner's x axis
        return Pose(position=Point(x=ahead, y=-left), orientation=Quaternion(x=cos, y=sin, w=0.0))
    return Pose(position=Point(x=ahead, y=left), orientation=Quaternion(z=-sin, w=cos))
