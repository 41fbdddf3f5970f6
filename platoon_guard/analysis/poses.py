"""The gap between two vehicles, from their poses."""

from dataclasses import dataclass

import numpy as np
from transforms3d.quaternions import qmult

from ..errors import InputError
from ..model.problem import Array
from .signals import LARGEST_VALUE, TimeSeries, signal


@dataclass(frozen=True, eq=False)
class Poses:
    """One vehicle's poses, in a frame that all vehicles share.

    ``times`` (s) has shape (n,), ``positions`` (m) has (n, 3), and ``orientations`` has (n, 4):
    quaternions in the order of ROS, x, y, z, w. The vehicle's x axis points forward.
    """

    times: Array
    positions: Array
    orientations: Array


def gap_from_poses(follower: Poses, ahead: Poses, length: float) -> TimeSeries:
    """Return ``(position ahead - position) . heading - length`` at the follower's times, in m.

    The position ahead is interpolated, but not across a hole. A pose with a NaN, or a quaternion
    of zero, is no sample.
    """
    for poses in (follower, ahead):
        count = len(poses.times)
        if poses.positions.shape != (count, 3) or poses.orientations.shape != (count, 4):
            raise InputError("a pose needs three coordinates and a quaternion for each time")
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
