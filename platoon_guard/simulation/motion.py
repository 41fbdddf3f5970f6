"""The model's motion, in the full states of `Problem`."""

from dataclasses import replace

import numpy as np

from ..model.problem import Array, Problem
from ..model.time_units import NANOSECONDS
from .worlds.lane import positions


def transition(problem: Problem, share: float = 1.0) -> Array:
    """Return T, which takes (full state, commands, disturbance, error inputs) on by some steps."""
    plant = problem.plant_with_errors
    n = len(plant.A)
    A = np.pad(plant.A, (0, 1))
    A[n, n] = 0.0 if plant.continuous else 1.0
    A[n, :n] = problem.speed_drift()
    B, E = (np.pad(matrix, ((0, 1), (0, 0))) for matrix in (plant.B, plant.E))
    return np.hstack(replace(plant, A=A, B=B, E=E, dt=plant.dt * share).sampled())


def rolled_out(problem: Problem, start: Array, inputs: Array) -> Array:
    """Return the model's full states from ``start`` on. Each step takes a row of ``inputs``."""
    step = transition(problem)
    states = [start]
    for row in inputs:
        states.append(step @ np.concatenate([states[-1], row]))
    return np.array(states)


class Road:
    """Follows the vehicles along the road. Vehicles have no length, and the leader starts at 0."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self._time = 0
        self._speed = 0.0
        self._position = 0.0

    def at(self, time: int, full: Array) -> tuple[list[float], list[float]]:
        """Return each vehicle's position and speed at the next time (ns)."""
        speed = self.problem.speeds(full[None])[0]
        if not len(speed):
            return [], []
        mean = (self._speed + speed[-1]) / 2 if self.problem.plant.continuous else self._speed
        self._position += mean * (time - self._time) / NANOSECONDS
        self._time = time
        self._speed = speed[-1]
        return positions(self._position, self.problem.gaps(full[None])[0]).tolist(), speed.tolist()
