"""Each follower's own sensors: its gap, its speed and its relative speed."""

import numpy as np

from ...model.problem import Array
from .truth import Truth
from .vehicles import Vehicles

# The errors that tempt a follower closest: a gap that looks wider, a speed that looks lower, and a
# vehicle ahead that looks faster.
_TEMPTING = np.array([[1.0], [-1.0], [1.0]])


def true_readings(vehicles: Vehicles) -> Array:
    """Return what exact sensors would read (3, m): gaps, speeds and relative speeds."""
    speeds = vehicles.speeds
    return np.array([vehicles.gaps, speeds[:-1], speeds[1:] - speeds[:-1]])


class SensorErrors:
    """The errors of one measurement after another, from the scenario's seed."""

    def __init__(self, truth: Truth) -> None:
        self._truth = truth
        self._random = np.random.default_rng(truth.seed)

    def __iter__(self) -> "SensorErrors":
        return self

    def __next__(self) -> Array:
        """Return what to add to `true_readings`. A lost measurement is NaN in all three."""
        truth = self._truth
        bounds = truth.sensor_errors
        if truth.errors == "random":
            errors = bounds * self._random.uniform(-1, 1, bounds.shape)
        elif truth.errors == "worst":
            errors = bounds * _TEMPTING
        else:
            errors = np.zeros(bounds.shape)
        if truth.dropout.any():
            errors[:, self._random.random(len(truth.dropout)) < truth.dropout] = np.nan
        return errors
