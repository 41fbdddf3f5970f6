"""The scenario's ``track``: two straights and two half circles, driven anticlockwise.

Its centre is the origin, and its straights run along x. A *station* is a distance along the middle
of the lane, from the start of the straight at negative y. Lengths are in m, and angles in rad.
"""

from dataclasses import dataclass
from math import acos, atan2, ceil, cos, hypot, pi, sin

import numpy as np

from ...model.problem import Array

_FLATNESS = 0.005  # m by which a wall's straight pieces may miss its arc
_MOST_PIECES = 90  # in a half circle


@dataclass(frozen=True)
class Oval:
    """The length of a straight, the radius of the lane's middle, and the lane's width."""

    straight: float
    radius: float
    width: float

    @property
    def length(self) -> float:
        """Of one lap."""
        return 2 * (self.straight + pi * self.radius)

    def pose_at(self, station: float) -> tuple[float, float, float]:
        """Return the x, the y and the heading of the lane's middle."""
        half, along = divmod(station % self.length, self.length / 2)
        turn = max(along - self.straight, 0.0) / self.radius
        x = min(along, self.straight) - self.straight / 2 + self.radius * sin(turn)
        y = -self.radius * cos(turn)
        return (-x, -y, turn - pi) if half else (x, y, turn)

    def place_of(self, x: float, y: float) -> tuple[float, float]:
        """Return a point's station, and how far it lies outside the lane's middle."""
        beyond = max(abs(x) - self.straight / 2, 0.0)
        second_half = x < 0 if beyond else y > 0
        if second_half:
            x, y = -x, -y
        along = self.straight + self.radius * atan2(beyond, -y) if beyond else x + self.straight / 2
        return along + second_half * self.length / 2, hypot(beyond, y) - self.radius

    def outline(self, offset: float) -> Array:
        """Return the corners of the line that runs ``offset`` outside the lane's middle."""
        radius = self.radius + offset
        piece = 2 * acos(1 - min(_FLATNESS / radius, 0.1))
        turns = np.linspace(0.0, pi, min(ceil(pi / piece), _MOST_PIECES) + 1)
        bend = np.column_stack(
            [self.straight / 2 + radius * np.sin(turns), -radius * np.cos(turns)]
        )
        if not self.straight:
            bend = bend[:-1]
        return np.vstack([bend, -bend])

    @property
    def walls(self) -> tuple[Array, Array]:
        """The corners of the inner wall, and those of the outer."""
        return self.outline(-self.width / 2), self.outline(self.width / 2)


def placed(corners: Array, pose: Array) -> Array:
    """Return where a vehicle's ``corners`` lie on the floor, at a pose of x, y and heading."""
    along, across = cos(pose[2]), sin(pose[2])
    return corners @ np.array([[along, across], [-across, along]]) + pose[:2]
