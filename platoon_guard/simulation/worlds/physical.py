"""The plant physical: vehicles with saturation, dead time, a lag and standstill."""

import math

import numpy as np

from ...model.problem import Array
from .lane import Lane
from .vehicles import SHORTEST_LAG, DeadTime, Drivelines, share_closed

# Gaps and standstill are looked at this often inside a step, in s. Between two looks, a gap can
# dip by at most (difference of accelerations) * _LOOK² / 8: 6 µm at 12 m/s².
_LOOK = 0.002
_MOST_LOOKS = 250
_LONGEST_TICK = 0.002  # s, of vehicles that take speeds


class PhysicalVehicles(Lane):
    """A lane of vehicles that take accelerations, solved in closed form.

    A vehicle's dead time is a whole number of steps and a remainder. So inside a step its
    driveline gets an older demand up to that remainder, and a newer one after it. With

        lag a' = demand - a          v' = a + accel_error

    speed and position are linear in the starting state and those two demands. A vehicle that
    would roll backwards stands still instead. ``accel_errors`` starts as the drivelines' own, and
    may be set between steps.
    """

    def __init__(self, drivelines: Drivelines, gaps: Array, speeds: Array, step: float) -> None:
        super().__init__(gaps, speeds, step)
        self.accel_errors = drivelines.accel_error
        self._drivelines = drivelines
        self._dead_time = DeadTime(drivelines.delay, step, 1, np.zeros(len(speeds)))
        remainder = np.maximum(drivelines.delay - self._dead_time.waits * step, 0.0)
        looks = min(_MOST_LOOKS, math.ceil(step / _LOOK))
        self._look = step / looks
        self._times = self._look * np.arange(1, looks + 1)[:, None]
        self._older = _step_response(self._times, drivelines.lag)
        self._newer = _step_response(np.maximum(self._times - remainder, 0.0), drivelines.lag)

    def drive(self, demands: Array) -> Array:
        """Hold one demand a vehicle for one step, and return each gap's least value in it."""
        times = self._times
        older, newer = self._dead_time.acting(self._drivelines.saturated(demands))
        first, second = older - self.accelerations, newer - older  # the two steps of the demand
        more_speed, more_distance = first * self._older[1:] + second * self._newer[1:]
        held = self.accelerations + self.accel_errors
        speeds = self.speeds + held * times + more_speed
        distances = (self.speeds + held * times / 2) * times + more_distance
        if speeds.min() < 0:
            self._stand_still(speeds, distances)
        gaps = self.platoon_gaps + distances[:, 1:] - distances[:, :-1]
        self.platoon_gaps = gaps[-1]
        self.speeds = speeds[-1]
        change = first * self._older[0, -1] + second * self._newer[0, -1]
        self.accelerations = self.accelerations + change[0]
        return gaps.min(axis=0)

    def _stand_still(self, speeds: Array, distances: Array) -> None:
        """Correct, in place, the vehicles that the formula takes backwards.

        The true speed is the formula's, less the most negative value that it has had so far.
        """
        stopping = speeds.min(axis=0) < 0
        free = speeds[:, stopping]
        true = free - np.minimum(np.minimum.accumulate(free), 0.0)
        before = np.vstack([self.speeds[stopping], true[:-1]])
        speeds[:, stopping] = true
        distances[:, stopping] = np.cumsum(before + true, axis=0) * (self._look / 2)


def _step_response(times: Array, lag: Array) -> Array:
    """Return acceleration, speed and distance (3, looks, vehicles) after a unit step of demand."""
    lag = np.maximum(lag, SHORTEST_LAG)
    acceleration = share_closed(times, lag)
    speed = times - lag * acceleration
    return np.array([acceleration, speed, times**2 / 2 - lag * speed])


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
