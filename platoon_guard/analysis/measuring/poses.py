"""Poses in a recording, and the gap between two vehicles that follows from them."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import reduce

import numpy as np
from transforms3d.quaternions import qmult

from ...errors import InputError
from ...model.problem import Array
from ...model.time_units import NANOSECONDS
from ...recording.bags.bag import Bag
from ...recording.signals import RecordedSignal, SignalRequest
from ...recording.tables.header import TableFile
from ...recording.units import Quantity
from ..signals import LARGEST_VALUE, TimeSeries, signal
from .roles import Role

_PARTS = (("position", "orientation"), ("translation", "rotation"))
_COLUMNS = {
    3: (Quantity.LENGTH, Quantity.LENGTH, Quantity.ANGLE),
    7: (Quantity.LENGTH,) * 3 + (Quantity.NUMBER,) * 4,
}


@dataclass(frozen=True, eq=False)
class Poses:
    """One vehicle's poses, in a frame that all vehicles share.

    ``times`` (s) has shape (n,), ``positions`` (m) has (n, 3), and ``orientations`` has (n, 4):
    quaternions in the order of ROS, x, y, z, w. The vehicle's x axis points forward.
    """

    times: Array
    positions: Array
    orientations: Array


def pose_requests(
    recording: Bag | TableFile, role: Role, whole: SignalRequest
) -> list[SignalRequest]:
    """Split a pose into a table's columns, or into a message's position and quaternion."""
    if isinstance(recording, TableFile):
        names = [name.strip() for name in whole.name.split(",")]
        if len(names) not in _COLUMNS:
            raise InputError(f"--signal {role}: a pose is the columns X,Y,YAW or X,Y,Z,QX,QY,QZ,QW")
        columns = zip(names, _COLUMNS[len(names)], strict=True)
        return [replace(whole, name=name, quantity=quantity) for name, quantity in columns]
    decoder = recording.decoder(whole.name)
    fields = decoder.numeric_fields()
    places = [
        (path.removesuffix(f"{turn}.w"), place, turn)
        for place, turn in _PARTS
        for path in fields
        if path.endswith(f"{turn}.w") and path.replace(f"{turn}.w", f"{place}.x") in fields
    ]
    if whole.field:
        below = re.sub(r"\[\d+\]", "[0]", whole.field) + "."
        places = [(f"{whole.field}.", place, turn) for at, place, turn in places if at == below]
    if len(places) != 1 or ("[" in places[0][0] and not whole.field):
        raise InputError(
            f"--signal {role}: name one pose or transform in {decoder.type} with --signal-field, "
            "as in pose.pose or poses[1]"
        )
    if whole.factor <= 0:
        raise InputError(f"--signal {role}: a pose cannot be negated")
    prefix, place, turn = places[0]
    number = replace(whole, quantity=Quantity.NUMBER, factor=1.0)
    position = [replace(whole, field=f"{prefix}{place}.{axis}") for axis in "xyz"]
    return position + [replace(number, field=f"{prefix}{turn}.{axis}") for axis in "xyzw"]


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
