"""One follower's honest controller on a rig, where readings come one by one, late or never."""

import math
from collections import deque

import numpy as np

from ..model.declared import declared_range, takes_speeds
from ..model.scenario import Scenario
from ..safety.rig.ranges import GapReading
from .follower import FollowerControl, SetpointControl

_SMOOTHING = 0.2  # s
_LONGEST_STEP = 0.5  # s: a pause beyond this is not made up for
_LARGEST_READING = 1e6  # m or m/s
_REMEMBERED = 32  # demands that an output may still answer
_SETTLING = 1.0  # s


class FilteredReading:
    """The latest reading of one sensor, and its smoothed rate of change.

        T rate' = d value / dt - rate        T = 0.2 s

    ``time`` is when it was measured, in s.
    """

    def __init__(self) -> None:
        self.time = -math.inf
        self.value = 0.0
        self.rate = 0.0

    def add(self, time: float, value: float) -> None:
        """Take a reading, unless it is invalid or out of order."""
        if not (abs(value) < _LARGEST_READING and time > self.time):
            return
        seconds = time - self.time
        slope = (value - self.value) / seconds
        self.rate += (slope - self.rate) * -math.expm1(-seconds / _SMOOTHING)
        self.time = time
        self.value = value

    def jump(self, time: float, value: float) -> None:
        """Take a reading that does not continue the ones before."""
        self.add(time, value)
        self.rate = 0.0


class Withholding:
    """How much of a follower's demands its shield holds back, in m/s².

    Demands and outputs are not in step: an output may answer any recent demand, or repeat one.
    So an output that equals a recent demand has passed, and nothing is withheld, however the demand
    has moved since. Any other output is the shield's limit, which also holds for the next demand:

        withheld = max(0, demand - output)

    The first second's outputs do not count, since a shield brakes until its own sensors have begun.
    """

    def __init__(self) -> None:
        self._demands: deque[float] = deque(maxlen=_REMEMBERED)
        self._limit = math.inf
        self._heard_at = -math.inf
        self._first_heard_at = math.inf

    def note(self, demand: float) -> None:
        """Take a demand that is sent to the shield."""
        self._demands.append(demand)

    def hear(self, time: float, output: float) -> None:
        """Take an output of the shield."""
        self._first_heard_at = min(self._first_heard_at, time)
        if not math.isfinite(output) or time - self._first_heard_at < _SETTLING:
            return
        # A message type may round to 32 bits.
        passed = any(math.isclose(output, demand, rel_tol=1e-6) for demand in self._demands)
        self._limit = math.inf if passed else output
        self._heard_at = time

    def withheld(self, time: float, demand: float) -> float:
        """Return the part of a demand that the vehicle will not drive. Zero if that is unknown."""
        if not 0 <= time - self._heard_at <= _LONGEST_STEP:
            return 0.0
        return max(0.0, demand - self._limit)


class Driver:
    """`FollowerControl` for one vehicle. All times are in s, on one clock.

    The vehicle's acceleration is the rate of its speed. Without a sensor for it, the relative
    speed is the rate of the gap. While a sensor is silent it brakes: by a quarter of its braking
    if it is ``shielded``, as the shield then sees to the rest, and otherwise fully.

    ``announced`` is the demand to tell the vehicle behind, in m/s², less what the shield
    withholds of an acceleration. It is None until the first complete readings.
    """

    def __init__(
        self, scenario: Scenario, vehicle: int, sensor_timeout: float, shielded: bool
    ) -> None:
        index = vehicle - 1
        self.announced: float | None = None
        self.speed = FilteredReading()
        self.relative_speed = FilteredReading()
        self._gap = FilteredReading()
        self._shield = Withholding()
        self._sees_ahead = False
        self._has_relative_speed = scenario["shield.relative_speed_sensor"] is not False
        self._timeout = sensor_timeout
        self._time: float | None = None
        brake, accel = declared_range(scenario)
        self._brake = float(brake[index])
        # The proofs of the other guards are about a controller that never saturates.
        self._range = (-self._brake, float(accel[index])) if shielded else (-math.inf, math.inf)
        self._blind_demand = -self._brake / 4 if shielded else -self._brake
        self._control = FollowerControl(scenario.problem.values, [index])
        cruise_speed = np.array([scenario["model.speed"]])
        self._cruise_gap = -float(self._control.spacing_errors(np.zeros(1), cruise_speed)[0])
        self._setpoints = None
        if takes_speeds(scenario):
            self._setpoints = SetpointControl(scenario, np.zeros(1), [index])

    @property
    def full_braking(self) -> float:
        """The output that stops the vehicle."""
        return -self._brake if self._setpoints is None else 0.0

    def sense_gap(self, time: float, reading: GapReading | None) -> None:
        """Take a range. With nothing in it, the vehicle drives no faster than ``model.speed``."""
        if reading is None:
            return
        gap = max(reading.gap, 0.0)
        if reading.in_range and self._sees_ahead:
            self._gap.add(time, gap)
        else:
            self._gap.jump(time, gap if reading.in_range else min(gap, self._cruise_gap))
        self._sees_ahead = reading.in_range

    def hear_shield(self, time: float, output: float) -> None:
        """Take the acceleration that the vehicle's shield has sent."""
        if self.announced is not None:
            self._shield.hear(time, output)

    def silent_sensors(self, time: float) -> list[str]:
        """Name the sensors that it needs, and that have no recent reading."""
        needed = {"gap": self._gap, "speed": self.speed}
        if self._has_relative_speed and self._sees_ahead:
            needed["relative speed"] = self.relative_speed
        return [name for name, signal in needed.items() if time - signal.time > self._timeout]

    def step(self, time: float, cacc: float) -> float:
        """Return the demand in m/s², or the speed command in m/s, for a CACC term in m/s²."""
        seconds = 0.0 if self._time is None else time - self._time
        if seconds < 0:  # a simulated clock has gone back, and no reading is recent any more
            for signal in (self._gap, self.speed, self.relative_speed):
                signal.time = -math.inf
        seconds = min(max(seconds, 1e-6), _LONGEST_STEP)
        self._time = time
        if self.silent_sensors(time):
            demand = self._blind_demand
            speed = math.nan
            self._control.demands[:] = 0.0
            if self.announced is not None:
                self.announced = demand
        else:
            speed = self.speed.value
            if self.announced is None and self._setpoints is not None:
                self._setpoints.setpoints[:] = speed
            demand = self._follow(seconds, cacc)
            self.announced = float(self._control.demands[0])
        if self._setpoints is None:
            self._shield.note(demand)
            if self.announced is not None:
                self.announced -= self._shield.withheld(time, demand)
            return demand
        return float(self._setpoints.step(seconds, np.array([demand]), np.array([speed]))[0])

    def _follow(self, seconds: float, cacc: float) -> float:
        relative_speed = self._gap.rate
        if self._has_relative_speed and self._sees_ahead:
            relative_speed = self.relative_speed.value
        readings = np.array([[self._gap.value], [self.speed.value], [relative_speed]])
        demands = self._control.step(
            seconds, readings, np.array([self.speed.rate]), np.array([cacc])
        )
        return float(demands.clip(*self._range)[0])
