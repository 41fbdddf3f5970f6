"""Finding the vehicle ahead in a scan that also shows walls.

The returns fall into groups wherever two neighbours lie far apart. A vehicle is a group that is no
larger than the own body, and that nothing nearer cuts off at either end. A wall is larger, unless
it is seen through a gap or at a grazing angle, and then something nearer lies beside it.

The gap is taken from the group's mean range. In a bend the nearest corner comes closer, although
the distance along the lane is the same, while the side that comes into view keeps the mean up.
"""

from collections.abc import Sequence
from math import dist, inf, pi, tau

import numpy as np

from ..model.problem import Array
from ..safety.shield.field_terms import FieldTerms
from ..safety.shield.ranges import GapReading

_WIDEST_BEARING = 1.3  # rad to each side, within which a vehicle counts as ahead
_BESIDE = 0.1  # rad: a return hides nothing that lies further from it
_APART = 0.4  # of the body's size: returns that lie further apart are of different things
_LARGEST = 1.4  # of the body's size

NOTHING_AHEAD = GapReading(inf, in_range=False)


def bearings_of(field: FieldTerms, beams: int, angle_min: float, angle_increment: float) -> Array:
    """Return where each beam of a scan points, in rad to the left of straight ahead."""
    angles = angle_min + angle_increment * np.arange(beams)
    return (field.scanner[2] + (-angles if field.upside_down else angles) + pi) % tau - pi


def gap_in_scan(
    field: FieldTerms,
    ranges: Sequence[float],
    angle_min: float,
    angle_increment: float,
    limits: tuple[float, float],
) -> GapReading:
    """Return the gap to the nearest vehicle ahead. ``limits`` are those of a return, in m."""
    distances = np.asarray(ranges, dtype=float)
    bearings = bearings_of(field, len(distances), angle_min, angle_increment)
    returns = np.flatnonzero((distances > max(limits[0], 0.0)) & (distances < limits[1]))
    returns = returns[np.argsort(bearings[returns])]
    bearings, distances = bearings[returns], distances[returns]
    x = field.scanner[0] + distances * np.cos(bearings)
    y = field.scanner[1] + distances * np.sin(bearings)
    off_the_body = field.clearance(x, y) > 0
    bearings, distances, x, y = (values[off_the_body] for values in (bearings, distances, x, y))
    if not len(x):
        return NOTHING_AHEAD

    size = max(dist(a, b) for a in field.footprint for b in field.footprint) + 2 * field.radius
    breaks = np.flatnonzero(np.hypot(np.diff(x), np.diff(y)) > _APART * size)
    first, last = np.append(0, breaks + 1), np.append(breaks, len(x) - 1)
    deeper = np.diff(distances)[breaks] * (np.diff(bearings)[breaks] < _BESIDE)
    is_vehicle = (
        (np.hypot(x[last] - x[first], y[last] - y[first]) <= _LARGEST * size)
        & (last > first)
        & np.append(True, deeper <= 0)
        & np.append(deeper >= 0, True)
        & (abs(bearings[first] + bearings[last]) / 2 < _WIDEST_BEARING)
    )
    if not is_vehicle.any():
        return NOTHING_AHEAD
    mean_ranges = np.add.reduceat(distances, first) / (last - first + 1)
    front = max(x for x, _ in field.footprint) + field.radius - field.scanner[0]
    return GapReading(float(mean_ranges[is_vehicle].min()) - front)
