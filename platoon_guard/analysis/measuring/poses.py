"""The gap between two vehicles, from their poses."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce

import numpy as np
from transforms3d.quaternions import qmult

from ...model.problem import Array
from ...model.time_units import NANOSECONDS
from ...recording.signals import RecordedSignal
from ..signals import LARGEST_VALUE, TimeSeries, signal


@dataclass(frozen=True, eq=False)
class Poses:
    """One vehicle's poses, in a frame that all vehicles share.

    ``times`` (s) has shape (n,), ``positions`` (m) has (n, 3), and ``orientations`` has (n, 4):
    quaternions in the order of ROS, x, y, z, w. The vehicle's x axis points forward.
    """

    times: Array
    positions: Array
    orientations: Array


def poses_of(columns: Sequence[RecordedSignal], zero: int) -> Poses:
    """Join x, y and yaw, or a position and a quaternion, at the times that all of them have."""
    times = columns[0].times
    values = [each.values for each in columns]
    if not all(np.array_equal(each.times, times) for each in columns):  # a table with blank cells
        times = reduce(np.intersect1d, (each.times for each in columns))
        values = [each.values[each.times.searchsorted(times)] for each in columns]
    if len(columns) == 3:
        x, y, yaw = values
        none = np.zeros(len(times))
        with np.errstate(invalid="ignore"):
            values = [x, y, none, none, none, np.sin(yaw / 2), np.cos(yaw / 2)]
    seconds = (times - zero) / NANOSECONDS
    return Poses(seconds, np.column_stack(values[:3]), np.column_stack(values[3:]))


def gap_from_poses(follower: Poses, ahead: Poses, length: float) -> TimeSeries:
    """Return ``(position ahead - position) . heading - length`` at the follower's times, in m.

    The position ahead is interpolated, but not across a hole. A pose with a NaN, or a quaternion
    of zero, is no sample.
    """
    # qmult works on whole rows of components, where rotate_vector takes one pose at a time.
    x, y, z, w = _finite_or_nan(follower.orientations).T
    heading = qmult(qmult((w, x, y, z), (0.0, 1.0, 0.0, 0.0)), (w, -x, -y, -z))[1:]
    size = w * w + x * x + y * y + z * z
    along = np.zeros(len(follower.times))
    for axis in range(3):
        there = signal(ahead.times, ahead.positions[:, axis]).at(follower.times)
        along += (there - _finite_or_nan(follower.positions[:, axis])) * heading[axis]
    return signal(follower.times, along / np.where(size > 1e-12, size, np.nan) - length)


def _finite_or_nan(values: Array) -> Array:
    return np.where(np.abs(values) <= LARGEST_VALUE, values, np.nan)
