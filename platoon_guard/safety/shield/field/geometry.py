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
free as far as the field reaches. `scan` gives the first, and `reach_of` the second.
"""

from collections.abc import Sequence
from functools import lru_cache
from math import ceil, floor, pi, tau
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating[Any]]
Disc = tuple[float, float, float]  # x, y and radius

SECTORS = 360
SECTOR = tau / SECTORS
BEARINGS = (np.arange(SECTORS) + 0.5) * SECTOR - pi  # of each sector's middle, from the scanner

# Single precision halves the time of a test, and loses under a millionth of a field's length.
FIELD_ROUNDING = 1e-4  # m, which every margin holds

_STEP = 0.03  # m and rad
_FINE_STEP = 0.005  # m
_SLICES = 6
_MEAN = np.full(_SLICES, 1 / _SLICES, np.float32)
_ANGLES = np.arange(48) * tau / 48
AHEAD = np.cos(_ANGLES).round(15)  # each direction's x, which is exactly zero to the sides
LEFT = np.sin(_ANGLES).round(15)

# A side of the field at a distance h from the scanner ends each ray of a sector within h / cos(a),
# where a is the widest angle between them. A side that some ray never meets sets no limit.
_COSINES = np.minimum(
    np.cos(BEARINGS - SECTOR / 2 - _ANGLES[:, None]),
    np.cos(BEARINGS + SECTOR / 2 - _ANGLES[:, None]),
)
_SECANTS = (1 / np.maximum(_COSINES, 1e-15)).astype(np.float32)
_BETWEEN_COSINES = np.cos(_ANGLES - _ANGLES[:, None])
_BETWEEN_SINES = np.sin(_ANGLES - _ANGLES[:, None]) + 1e-12  # never exactly zero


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
        self._lengths = _rows(np.hypot(x, y))
        self._beyond = _rows(radii - (scanner[0] * AHEAD + scanner[1] * LEFT))

        # One row for each slice of the path, and then one for each disc.
        ends = np.arange(1, _SLICES + 1) / _SLICES if by_curvature else np.ones(_SLICES)
        self._shares = _rows(np.array([*ends, *[1.0] * len(discs)])[:, None])
        self._widest = _rows(np.array([pi / 2] * _SLICES + [pi] * len(discs))[:, None])
        self._zeros = np.zeros_like(self._widest)
        self._turns_to_face = []  # how far each row must turn to each side to face each direction
        for travel in (0.0, pi):
            angles = _ANGLES - np.vstack([np.full((_SLICES, 1), travel), np.arctan2(y, x)])
            self._turns_to_face.append((_rows(-angles % tau), _rows(angles % tau)))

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
        gains = np.cos(np.minimum(np.maximum(short, self._zeros), self._widest))
        corners = gains[_SLICES:] * self._lengths + self._beyond
        return _MEAN.dot(gains[:_SLICES]) * motion.path + np.maximum.reduce(corners)

    def advance(self, speed: float, yaw_rate: float) -> Floats:
        """Return how fast the body's edge moves in each direction, in m/s."""
        return speed * AHEAD + yaw_rate * self._swings[int(yaw_rate > 0)]


def _rows(values: Floats) -> Floats:
    """Return a value for each direction in each row, which is faster than broadcasting."""
    return (values * np.ones(len(_ANGLES))).astype(np.float32)


def reach_of(sides: Floats) -> Floats:
    """Return how far a field reaches from the scanner in each sector, at most."""
    return np.minimum.reduce(sides[:, None] * _SECANTS)


def roomy_reach(body: Body, motion: Motion, margin: float) -> Floats:
    """Return the reach of a slightly larger field. Most commands fit even so, and it is cached.

    A field only grows with its path, its turns and its margin, so each is rounded outwards.
    """
    path, right, left, reverse = motion
    steps = (
        ceil(path / _STEP),
        floor(right / _STEP),
        ceil(left / _STEP),
        ceil(margin / _FINE_STEP),
    )
    return _reach_in_steps(body, reverse, *steps)


@lru_cache(maxsize=1024)
def _reach_in_steps(
    body: Body, reverse: bool, path: int, right: int, left: int, margin: int
) -> Floats:
    """Return the reach of a field that is given in whole steps."""
    motion = Motion(path * _STEP, right * _STEP, left * _STEP, reverse)
    return reach_of(body.sides(motion) + margin * _FINE_STEP)


def facing_ahead(sides: Floats) -> Floats:
    """Return, for each sector, the x of the direction of the side at which a field ends there."""
    return AHEAD[(sides[:, None] * _SECANTS).argmin(axis=0)]


def outline_of(sides: Floats, scanner: Sequence[float]) -> Floats:
    """Return the corners of a field, anticlockwise, as rows of x and y. It is for showing only.

    Each side runs to the left until the first other side cuts it off. Some are cut off whole.
    """
    sides = sides.astype(float)
    cuts = (sides - sides[:, None] * _BETWEEN_COSINES) / _BETWEEN_SINES
    ends = np.where(_BETWEEN_SINES > 1e-6, cuts, np.inf).min(axis=1)
    starts = np.where(_BETWEEN_SINES < -1e-6, cuts, -np.inf).max(axis=1)
    corners = np.column_stack([sides * AHEAD - ends * LEFT, sides * LEFT + ends * AHEAD])
    return corners[ends - starts > 1e-5] + scanner[:2]
