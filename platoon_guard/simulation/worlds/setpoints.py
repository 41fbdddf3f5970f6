"""Robots whose speed follows a setpoint."""

import math
from collections import deque

import numpy as np

from ...model.problem import Array
from .vehicles import Drivelines, World

_LONGEST_TICK = 0.002  # s


class SetpointVehicles(World):
    """A lane whose followers take speeds in m/s. The leader takes an acceleration, as ever.

        v' = (target - v) / lag, cut to the range from -brake to accel

    The target is the setpoint of ``delay`` ago plus ``accel_error lag``, or zero for a setpoint of
    zero or less. The dead time is rounded down to a whole tick of at most 2 ms.
    """

    def __init__(self, drivelines: Drivelines, gaps: Array, speeds: Array, step: float) -> None:
        super().__init__(gaps, speeds, step)
        self._drivelines = drivelines
        self._ticks = math.ceil(step / _LONGEST_TICK - 1e-9)
        self._tick = step / self._ticks
        self._closed = -np.expm1(-self._tick / np.maximum(drivelines.lag, 1e-12))  # share a tick
        self._waits = np.floor(drivelines.delay / self._tick + 1e-9).astype(int)
        steady = np.append(speeds[:-1], 0.0)
        length = math.ceil(self._waits.max() / self._ticks) + 1
        self._sent = deque([steady] * length, maxlen=length)  # the latest first

    def drive(self, demands: Array) -> Array:
        """Hold the setpoints and the leader's demand for a step, and return the least gaps."""
        drivelines = self._drivelines
        self._sent.appendleft(demands)
        steps_ago = -((np.arange(self._ticks)[:, None] - self._waits) // self._ticks)
        acting = np.array(self._sent)[steps_ago, np.arange(len(demands))]
        targets = np.where(acting > 0, acting + drivelines.accel_error * drivelines.lag, 0.0)
        least = np.full(len(self.gaps), np.inf)
        for target, leader_demand in zip(targets, acting[:, -1], strict=True):
            accelerations = (target - self.speeds) * self._closed / self._tick
            leader = self.accelerations[-1]
            accelerations[-1] = leader + (leader_demand - leader) * self._closed[-1]
            self.accelerations = accelerations.clip(-drivelines.brake, drivelines.accel)
            speeds = np.maximum(self.speeds + self.accelerations * self._tick, 0.0)
            distances = (self.speeds + speeds) * (self._tick / 2)
            self.speeds = speeds
            self.gaps = self.gaps + distances[1:] - distances[:-1]
            least = np.minimum(least, self.gaps)
        return least
