"""The plant with its reference speed, and what a state means on the road.

A *full state* is the plant's state followed by the reference speed: the cruise speed of the
paper's platoon, or the leader's speed of a time-gap one.
"""

import math
from dataclasses import replace

import numpy as np

from ..model.problem import Array, Problem, eigenvalues
from ..model.time_units import NANOSECONDS


def transition(problem: Problem, share: float = 1.0) -> Array:
    """Return T, which takes (full state, commands, disturbance, error inputs) on by some steps."""
    plant = problem.plant_with_errors
    n = len(plant.A)
    A = np.pad(plant.A, (0, 1))
    A[n, n] = 0.0 if plant.continuous else 1.0
    A[n, :n] = problem.model.speed_drift(problem)
    B, E = (np.pad(matrix, ((0, 1), (0, 0))) for matrix in (plant.B, plant.E))
    return np.hstack(replace(plant, A=A, B=B, E=E, dt=plant.dt * share).sampled())


def rolled_out(problem: Problem, start: Array, inputs: Array) -> Array:
    """Return the model's full states from ``start`` on. Each step takes a row of ``inputs``."""
    step = transition(problem)
    states = [start]
    for row in inputs:
        states.append(step @ np.concatenate([states[-1], row]))
    return np.array(states)


def watch_points(problem: Problem) -> list[float]:
    """Return the shares of a step at which a run is checked for danger."""
    if not problem.plant.continuous:
        return [1.0]
    fastest = np.abs(eigenvalues(problem.plant.A)).max()
    count = min(50, max(2, math.ceil(problem.plant.dt * fastest / 0.05)))
    return [k / count for k in range(1, count + 1)]


def speeds(problem: Problem, full: Array) -> Array:
    """Return each vehicle's speed in m/s, for full states (K, n + 1). Empty for a linear model."""
    return problem.model.speeds(problem, full)


def gaps(problem: Problem, full: Array) -> Array:
    """Return each gap in metres. For a linear model, return each half-space's ``b - c . x``."""
    return problem.model.gaps(problem, full)


def crash_gap(problem: Problem) -> float:
    """Return the value of `gaps` that is a crash."""
    return float(problem.values.get("danger.min_gap", 0.0))


class Road:
    """Follows the vehicles along the road. Vehicles have no length, and the leader starts at 0."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self._time = 0
        self._speed = 0.0
        self._position = 0.0

    def at(self, time: int, full: Array) -> tuple[list[float], list[float]]:
        """Return each vehicle's position and speed at the next time (ns)."""
        speed = speeds(self.problem, full[None])[0]
        if not len(speed):
            return [], []
        mean = (self._speed + speed[-1]) / 2 if self.problem.plant.continuous else self._speed
        self._position += mean * (time - self._time) / NANOSECONDS
        self._time = time
        self._speed = speed[-1]
        spacing = gaps(self.problem, full[None])[0]
        behind = np.append(np.cumsum(spacing[::-1])[::-1], 0.0)
        return (self._position - behind).tolist(), speed.tolist()
