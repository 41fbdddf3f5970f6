"""What every world has in common: posed vehicles that obey commands."""

from abc import ABC, abstractmethod
from collections import deque
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...model.problem import Array

SHORTEST_LAG = 1e-12  # s: what a lag of zero counts as


@dataclass(frozen=True, eq=False)
class Drivelines:
    """The true values of each vehicle. Entry 0 is vehicle 1, the last; the last entry leads.

    A demand is cut to the range from ``-brake`` to ``accel`` (m/s²), waits for ``delay`` (s), and
    passes a first-order ``lag`` (s). Then ``accel_error`` (m/s²) is added: a slope, or wind.
    """

    lag: Array
    delay: Array
    brake: Array
    accel: Array
    accel_error: Array

    def saturated(self, demands: Array) -> Array:
        """Cut each vehicle's demand to its range."""
        return np.minimum(np.maximum(demands, -self.brake), self.accel)


class DeadTime:
    """Delays each vehicle's commands, which come once a step of ``ticks`` ticks.

    A ``delay`` is ``waits`` whole ticks and a rest. Before the start, each command was ``steady``.
    """

    def __init__(self, delay: Array, tick: float, ticks: int, steady: Array) -> None:
        self.waits = np.floor(delay / tick + 1e-9).astype(int)
        self._steps_ago = -((np.arange(-1, ticks)[:, None] - self.waits) // ticks)
        length = int(self._steps_ago.max()) + 1
        self._sent = deque([steady] * length, maxlen=length)  # the latest first

    def acting(self, commands: Array) -> tuple[Array, Array]:
        """Take a step's commands. Return each tick's older and newer ones (ticks, vehicles).

        The older acts for the rest of the delay, and the newer from then on. So the newer alone is
        the command after a delay that is rounded down.
        """
        self._sent.appendleft(commands)
        rows = np.array(self._sent)[self._steps_ago, np.arange(len(commands))]
        return rows[:-1], rows[1:]


def share_closed(time: Array | float, lag: Array) -> Array:
    """Return how much of a step a first-order lag has followed: ``1 - exp(-time / lag)``."""
    return -np.expm1(-time / np.maximum(lag, SHORTEST_LAG))


class LidarScan(NamedTuple):
    """One sweep of a scanner, with the fields of a ``LaserScan``."""

    ranges: Array
    angle_min: float
    angle_increment: float
    range_min: float
    range_max: float


class World(ABC):
    """Vehicles that start at steady ``speeds``, and move in steps of ``step`` seconds.

    A world owns no controller and no guard. All its values are true ones, and each step makes new
    arrays. Entry 0 is vehicle 1, the last.

    Attributes:
        gaps: From each follower to whatever is ahead of it, in m.
        speeds: Of each vehicle, in m/s.
        accelerations: The output of each vehicle's driveline, in m/s².
        yaw_rates: Of each vehicle, in rad/s.
        ahead: For each follower, the index of the vehicle ahead of it. Anything that is no vehicle
            of the platoon has a negative one of its own.
        steers: Whether the vehicles can leave their lane.
    """

    steers = False

    def __init__(self, gaps: Array, speeds: Array, step: float) -> None:
        self.gaps = np.array(gaps, dtype=float)
        self.speeds = np.array(speeds, dtype=float)
        self.accelerations = np.zeros(len(speeds))
        self.yaw_rates = np.zeros(len(speeds))
        self.ahead = np.arange(1, len(speeds))
        self.step = step

    @property
    def speeds_ahead(self) -> Array:
        """The speed of whatever is ahead of each follower, in m/s."""
        return self.speeds[1:]

    @property
    @abstractmethod
    def poses(self) -> Array:
        """Each vehicle's x, y and heading (vehicles, 3), in m and rad."""

    @abstractmethod
    def advance(self, demands: Array, steerings: Array | None = None) -> Array:
        """Hold one finite command a vehicle for a step, and return each follower's least clearance.

        A follower's steering is a yaw rate or an angle.
        """

    def set_accelerations(self, accelerations: Array) -> None:
        """Put the drivelines' outputs at these values, as if they had no lag."""
        self.accelerations = accelerations

    def lane_curvature(self, index: int) -> float:
        """Return the curvature that keeps a vehicle in its lane, in 1/m."""
        return 0.0

    def scan(self, index: int) -> LidarScan | None:
        """Return what an exact scanner on a follower sees, if this world has scans."""
        return None

    def close(self) -> None:  # noqa: B027
        """Free what the world holds."""
