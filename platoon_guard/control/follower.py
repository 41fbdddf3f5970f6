"""The honest controller of a time-gap follower, run in steps on its own measurements."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..model.declared import declared_range
from ..model.problem import Array, spread
from ..model.scenario import Scenario


def sensor_periods(scenario: Scenario) -> Array:
    """Return the time between two readings of each follower's sensors on a rig, in s."""
    periods = scenario.per_follower("shield.period", scenario.problem.plant.dt)
    return scenario.per_follower("shield.sensor_period", periods)


class FollowerControl:
    """Ploeg's controller for several followers at once. ``demands`` is its state u, in m/s².

        headway u' = -u + kp e + kd e' + w
        e = gap - (standstill + headway v)        e' = relative speed - headway a

    w is the CACC term, and a the vehicle's own acceleration. ``followers`` picks some of them, as
    indices from zero. A measurement that is lost is replaced by the last one.
    """

    def __init__(
        self, values: Mapping[str, Any], followers: slice | list[int] = slice(None)
    ) -> None:
        count = values["model.vehicles"] - 1
        self._kp, self._kd, self._headway, self._standstill = (
            spread(values[name], count, name, "follower")[followers]
            for name in ("model.kp", "model.kd", "model.headway", "model.standstill")
        )
        self.demands = np.zeros(len(self._kp))
        # Until its first measurement, a follower takes itself to be at its desired gap.
        self._readings = np.array([self._standstill, self.demands, self.demands])

    def spacing_errors(self, gaps: Array, speeds: Array) -> Array:
        """Return e, in m."""
        return gaps - self._standstill - self._headway * speeds

    def step(self, seconds: float, readings: Array, accelerations: Array, cacc: Array) -> Array:
        """Return the demands to hold for ``seconds``: the mean of u over that time.

        ``readings`` (3, followers) holds the measured gaps, speeds and relative speeds.
        """
        self._readings = np.where(np.isnan(readings), self._readings, readings)
        gaps, speeds, relative_speeds = self._readings
        error_rate = relative_speeds - self._headway * accelerations
        target = self._kp * self.spacing_errors(gaps, speeds) + self._kd * error_rate + cacc
        fade = np.exp(-seconds / self._headway)
        mean = target + (self.demands - target) * (1 - fade) * self._headway / seconds
        self.demands = target + (self.demands - target) * fade
        return mean


class SetpointControl:
    """Turns demands into speed commands: each demand is the slope of its follower's setpoint.

    A setpoint leads or trails the measured speed by no more than the drive needs to follow it, so
    it does not wind up while a guard holds the robot back.
    """

    def __init__(
        self, scenario: Scenario, speeds: Array, followers: slice | list[int] = slice(None)
    ) -> None:
        lag = np.resize(scenario["model.lag"], scenario.problem.inputs)
        trailing = lag + scenario.per_follower("shield.delay", 0.0) + scenario.problem.plant.dt
        brake, accel = declared_range(scenario)
        self._below = (brake * trailing)[followers]
        self._above = (accel * trailing)[followers]
        self.setpoints = np.array(speeds, dtype=float)

    def step(self, seconds: float, demands: Array, speeds: Array) -> Array:
        """Return the setpoints in m/s, for demands in m/s² and the measured speeds, or NaN."""
        setpoints = self.setpoints + demands * seconds
        near = np.fmin(np.fmax(setpoints, speeds - self._below), speeds + self._above)
        self.setpoints = np.maximum(near, 0.0)
        return self.setpoints.copy()
