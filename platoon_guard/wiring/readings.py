"""From a sensor's message to a reading, and back for a simulated sensor.

Only a message's attributes are used, so it may be rclpy's or rosbags'.
A type is given by its bare name, such as ``Range``.
"""

import math
import re
from collections.abc import Callable, Sequence
from operator import attrgetter
from typing import Any

import numpy as np

from ..errors import InputError
from ..model.time_units import NANOSECONDS
from ..safety.shield.ranges import GapReading, Mounting, read_range, read_scan

SCAN = "LaserScan"

_INSTANT = 1e-9  # s between a simulated scan's beams. In a message, zero would mean unknown.
_SECTOR = ("scan_half_width", "scan_heading", "scan_blind_beams")


def split_index(field: str) -> tuple[str, int | None]:
    """Return the path and the index of a field such as ``a.b[2]``. ``a.b`` has no index."""
    match = re.fullmatch(r"(.*)\[(\d{1,3})\]", field)
    return (match[1], int(match[2])) if match else (field, None)


def number_reader(field: str) -> Callable[[Any], float]:
    """Return the function that gives a message's ``field``, or NaN if its list is too short."""
    path, index = split_index(field)
    get = attrgetter(path)
    if index is None:
        return get
    return lambda message: float(values[index]) if index < len(values := get(message)) else math.nan


def stamp_in(message: Any) -> int:
    """Return the stamp of a message or of its header, in nanoseconds, or zero if it has none."""
    stamp: Any = getattr(getattr(message, "header", message), "stamp", None)
    return stamp.sec * NANOSECONDS + stamp.nanosec if hasattr(stamp, "nanosec") else 0


def range_reader(type_name: str, field: str) -> Callable[[Any], tuple[float, float, float]]:
    """Return the function that gives a message's range, and the least and most that it can be."""
    if type_name == "Range":
        return attrgetter("range", "min_range", "max_range")
    number_in = number_reader(field)
    return lambda message: (number_in(message), 0.0, math.inf)


def scan_in(scan: Any) -> tuple[Any, float, float, float, float]:
    """Return a ``LaserScan``'s ranges, angles and limits, as `VehicleGuard.sense_scan` wants."""
    return scan.ranges, scan.angle_min, scan.angle_increment, scan.range_min, scan.range_max


def fill_scan(message: Any, ranges: Any, *layout: float) -> None:
    """Fill a ``LaserScan`` of one instant with what `scan_in` returns."""
    first, step, message.range_min, message.range_max = map(float, layout)
    message.angle_min, message.angle_max = first, first + step * (len(ranges) - 1)
    message.angle_increment, message.time_increment = step, _INSTANT
    message.ranges = ranges


def fill_odometry(
    message: Any, vehicle: int, pose: Sequence[float], speed: float, yaw_rate: float = 0.0
) -> None:
    """Fill a vehicle's ``Odometry``. ``pose`` is its x, y and heading on the map."""
    message.header.frame_id, message.child_frame_id = "map", f"vehicle_{vehicle}"
    place, turn = message.pose.pose.position, message.pose.pose.orientation
    place.x, place.y, heading = pose
    turn.z, turn.w = math.sin(heading / 2), math.cos(heading / 2)
    message.twist.twist.linear.x, message.twist.twist.angular.z = float(speed), float(yaw_rate)


def sweep_time_in(scan: Any) -> float | None:
    """Return the longest that a ``LaserScan`` says its sweep took, in s, or None if it is mute."""
    times = (scan.scan_time, abs(scan.time_increment) * len(scan.ranges))
    return max((float(time) for time in times if 0 < time < math.inf), default=None)


def gap_reader(type_name: str, field: str, mounting: Mounting) -> Callable[[Any], GapReading]:
    """Return the function that gives a message's gap, or raises `UnusableReadingError`.

    A ``Range`` and a ``LaserScan`` need no ``field``.
    """
    if type_name == SCAN:
        return lambda scan: read_scan(*scan_in(scan), mounting)
    range_in = range_reader(type_name, field)
    return lambda message: read_range(*range_in(message), mounting)


def why_too_close(type_name: str, field: str, message: Any, prefix: str = "") -> str:
    """Name the value that made a message's gap too close, and the parameter that may settle it."""
    if_zero = f"if 0 means no return, set {prefix}zero_is_no_return"
    if type_name == SCAN:
        zeros = np.count_nonzero(np.asarray(message.ranges) == 0)
        return (
            f"more beams in a row than {prefix}scan_blind_beams are below the least range"
            + f", and {zeros} of all {len(message.ranges)} are 0; {if_zero}" * bool(zeros)
        )
    distance, least, _ = range_reader(type_name, field)(message)
    if distance == 0:
        return f"its range is 0; {if_zero}"
    return f"its range of {distance:g} m is below {prefix}gap_min_range, or its own {least:g} m"


def refuse_misfit(type_name: str, field: str, mounting: Mounting, prefix: str = "") -> None:
    """Refuse a field or a sector that a gap's type cannot have. ``prefix`` goes before a name."""
    if type_name == SCAN:
        if field:
            raise InputError(
                f"{prefix}gap_field: a LaserScan is read by its sector; leave gap_field out"
            )
        if mounting.scan_half_width is None:
            raise InputError(
                f"{prefix}scan_half_width: give the angle, in rad, that covers the vehicle ahead"
            )
        return
    for name in _SECTOR:
        if getattr(mounting, name):
            raise InputError(f"{prefix}{name}: needs {prefix}gap_type sensor_msgs/msg/LaserScan")
    if type_name == "Range" and field not in ("", "range"):
        raise InputError(f"{prefix}gap_field: the gap in a Range is its range; leave gap_field out")
