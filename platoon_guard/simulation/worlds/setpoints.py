"""Robots whose speed follows a setpoint."""

import math

import numpy as np

from ...model.problem import Array
from .lane import Lane
from .vehicles import DeadTime, Drivelines, share_closed

_LONGEST_TICK = 0.002  # s


class SetpointVehicles(Lane):
    """A lane whose followers take speeds in m/s. The leader takes an acceleration, as ever.

        v' = (target - v) / lag, cut to the range from -brake to accel

    The target is the setpoint of ``delay`` ago plus ``accel_error lag``, or zero for a setpoint of
    zero or less. The dead time is rounded down to a whole tick of at most 2 ms.
    """

    def __init__(self, drivelines: Drivelines, gaps: Array, speeds: Array, step: float) -> None:
        super().__init__(gaps, speeds, step)
        self._drivelines = drivelines
        ticks = math.ceil(step / _LONGEST_TICK - 1e-9)
        self._tick = step / ticks
        self._closed = share_closed(self._tick, drivelines.lag)
        self._dead_time = DeadTime(drivelines.delay, self._tick, ticks, np.append(speeds[:-1], 0.0))

    def drive(self, demands: Array) -> Array:
        """Hold the setpoints and the leader's demand for a step, and return the least gaps."""
        drivelines = self._drivelines
        _, acting = self._dead_time.acting(demands)
        targets = np.where(acting > 0, acting + drivelines.accel_error * drivelines.lag, 0.0)
        least = np.full(len(self.platoon_gaps), np.inf)
        for target, leader_demand in zip(targets, acting[:, -1], strict=True):
            accelerations = (target - self.speeds) * self._closed / self._tick
            leader = self.accelerations[-1]
            accelerations[-1] = leader + (leader_demand - leader) * self._closed[-1]
            self.accelerations = drivelines.saturated(accelerations)
            speeds = np.maximum(self.speeds + self.accelerations * self._tick, 0.0)
            distances = (self.speeds + speeds) * (self._tick / 2)
            self.speeds = speeds
            self.platoon_gaps = self.platoon_gaps + distances[1:] - distances[:-1]
            least = np.minimum(least, self.platoon_gaps)
        return least
