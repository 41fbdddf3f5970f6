"""The field: a convex polygon that holds all the floor that a vehicle may cover before it rests.

Places are in m, in the vehicle's frame: x ahead, y to the left, from the reference point, which
moves along its heading. Angles are in rad, and grow to the left.

**Given** a `Motion`: the path is at most S long, and the heading stays in [right, left], which
holds zero. If the vehicle steers by curvature, the heading after a distance s stays in that
interval times s / S.

**Claim.** No point of the body gets further in a direction d than

    h(d) = sum over k of (S / K) max(0, cos(the angle from d to I_k))
           + max over the corners c of |c| cos(the angle from d to c's bearing + I_K) + c's radius

where I_k holds the headings up to the end of the k-th of K equal slices of S.

**Proof.** A point of the body is the reference point plus a turned point of the footprint. Along d,
the reference point gains cos(heading - d) for each metre of its path. That is at most the k-th
term within the k-th slice, and no term is negative, so a shorter path gains no more. The turned
footprint reaches furthest at one of its corners, and the heading lies in I_K. In reverse, the path
runs opposite to the heading, and nothing else changes.

**The field** is the polygon p . d <= h(d) + margin, for 48 directions. It holds the body, with the
margin round it, from now until rest. A motion that starts later is part of the same one, so the
field also holds it in the vehicle's frame at any later time: each beam of a sweep is compared with
it in the frame in which that beam was measured.

**The test.** The field is convex and holds the scanner. So if an obstacle has a point in it, the
whole line of sight to that point lies in it too, and the first thing on that line is in the field:
shadows need no case. It is enough that, in each sector round the scanner, the floor is seen to be
free as far as the field reaches. `field_scan` gives the first, and `reach_of` the second.
"""

from collections.abc import Sequence
from math import pi, tau
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Disc = tuple[float, float, float]  # x, y and radius

SECTORS = 360
SECTOR = tau / SECTORS
BEARINGS = (np.arange(SECTORS) + 0.5) * SECTOR - pi  # of each sector's middle, from the scanner

_SLICES = 6
_ANGLES = np.arange(48) * tau / 48
AHEAD = np.cos(_ANGLES).round(15)  # each direction's x, which is exactly zero to the sides
LEFT = np.sin(_ANGLES).round(15)

# A side of the field at a distance h from the scanner ends each ray of a sector within h / cos(a),
# where a is the widest angle between them. A side that some ray never meets sets no limit.
_COSINES = np.minimum(
    np.cos(BEARINGS - SECTOR / 2 - _ANGLES[:, None]),
    np.cos(BEARINGS + SECTOR / 2 - _ANGLES[:, None]),
)
_SECANTS = 1 / np.maximum(_COSINES, 1e-100)


class Motion(NamedTuple):
    """Bounds on all that a vehicle may do from the start of a scan until it rests.

    Attributes:
        path: The longest path of the reference point, in m.
        right: The least heading, which is zero or less.
        left: The greatest heading, which is zero or more.
        reverse: Whether the vehicle moves backwards.
    """

    path: float = 0.0
    right: float = 0.0
    left: float = 0.0
    reverse: bool = False


class Body:
    """The convex hull of some discs, which holds the scanner. A corner is a disc too.

    With ``by_curvature``, the vehicle turns only as it moves. Otherwise all of a turn may come
    first.
    """

    def __init__(
        self, discs: Sequence[Disc], scanner: Sequence[float], by_curvature: bool = False
    ) -> None:
        self.discs = tuple(discs)
        self.scanner = (scanner[0], scanner[1])
        x, y, radii = np.array(discs, dtype=float).T[:, :, None]
        self._lengths = np.hypot(x, y)
        self._beyond = radii - (scanner[0] * AHEAD + scanner[1] * LEFT)

        # One row for each slice of the path, and then one for each disc.
        ends = np.arange(1, _SLICES + 1) / _SLICES if by_curvature else np.ones(_SLICES)
        self._shares = np.concatenate([ends, np.ones(len(discs))])[:, None]
        self._widest = np.array([pi / 2] * _SLICES + [pi] * len(discs))[:, None]
        self._turns_to_face = []  # how far each row must turn to each side to face each direction
        for travel in (0.0, pi):
            angles = _ANGLES - np.vstack([np.full((_SLICES, 1), travel), np.arctan2(y, x)])
            self._turns_to_face.append((-angles % tau, angles % tau))

        # How fast the outermost discs move in each direction, for each rad/s to the left.
        extents = x * AHEAD + y * LEFT + radii
        outermost = extents >= extents.max(axis=0) - 1e-9
        swings = np.where(outermost, x * LEFT - y * AHEAD, np.nan)
        self._swings = (np.nanmin(swings, axis=0), np.nanmax(swings, axis=0))

    def sides(self, motion: Motion) -> Floats:
        """Return h(d) for each direction, counted from the scanner."""
        to_right, to_left = self._turns_to_face[motion.reverse]
        short = np.minimum(
            to_right + motion.right * self._shares, to_left - motion.left * self._shares
        )
        gains = np.cos(np.minimum(np.maximum(short, 0.0), self._widest))
        corners = gains[_SLICES:] * self._lengths + self._beyond
        return gains[:_SLICES].sum(axis=0) * (motion.path / _SLICES) + corners.max(axis=0)

    def advance(self, speed: float, yaw_rate: float) -> Floats:
        """Return how fast the body's edge moves in each direction, in m/s."""
        return speed * AHEAD + yaw_rate * self._swings[int(yaw_rate > 0)]


def reach_of(sides: Floats) -> Floats:
    """Return how far a field reaches from the scanner in each sector, at most."""
    return (sides[:, None] * _SECANTS).min(axis=0)


def facing_ahead(sides: Floats) -> Floats:
    """Return, for each sector, the x of the direction of the side at which a field ends there."""
    return AHEAD[(sides[:, None] * _SECANTS).argmin(axis=0)]


def outline_of(sides: Floats, scanner: Sequence[float]) -> Floats:
    """Return the corners of a field, anticlockwise, as rows of x and y. It is for showing only.

    Each lies where two sides meet, unless a third cuts it off.
    """
    first, second = np.triu_indices(len(sides), 1)
    crossing = AHEAD[first] * LEFT[second] - LEFT[first] * AHEAD[second]
    first, second, crossing = (row[np.abs(crossing) > 1e-9] for row in (first, second, crossing))
    x = (sides[first] * LEFT[second] - sides[second] * LEFT[first]) / crossing
    y = (sides[second] * AHEAD[first] - sides[first] * AHEAD[second]) / crossing
    inside = (np.outer(x, AHEAD) + np.outer(y, LEFT) <= sides + 1e-9).all(axis=1)
    corners = np.unique(np.column_stack([x, y])[inside].round(6), axis=0)
    middle = corners - corners.mean(axis=0)
    return corners[np.argsort(np.arctan2(middle[:, 1], middle[:, 0]))] + scanner[:2]
