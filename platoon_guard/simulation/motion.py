"""The model's own motion, stepped exactly, in the full states of `Problem`."""

import math
from dataclasses import replace

import numpy as np

from ..errors import InputError
from ..model.problem import Array, Problem, eigenvalues
from ..model.time_units import NANOSECONDS
from .results.trace import Monitor, Trace
from .step import Step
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


class LinearPlant:
    """The matrices of the proof, with inputs held over each step.

    It has no errors but those that an attack picks. ``errors`` keeps each step's table of them, if
    the scenario declares any.
    """

    def __init__(self, problem: Problem) -> None:
        self.errors: list[Array] = []
        self._uncertainty = None if problem.uncertainty.is_zero else problem.uncertainty
        self._continuous = problem.plant.continuous
        self._transition = transition(problem)
        count = 1  # of the instants in a step at which to look for danger
        if self._continuous:
            fastest = np.abs(eigenvalues(problem.plant.A)).max()
            count = min(50, max(2, math.ceil(problem.plant.dt * fastest / 0.05)))
        self._looks = [(k / count, transition(problem, k / count)) for k in range(1, count + 1)]

    def advance(self, step: Step) -> Array:
        """Hold the commands and the disturbance for one step, and return the state after it."""
        if step.demands:
            raise InputError("whole demands need a scenario with a shield section")
        inputs = [step.state, step.applied, step.disturbance]
        if self._uncertainty is not None:
            errors = np.zeros((4, len(step.applied))) if step.picked is None else step.picked
            self.errors.append(errors)
            inputs.append(self._uncertainty.as_inputs(errors))
        return self._transition @ np.concatenate(inputs)

    def show(self, monitor: Monitor, trace: Trace, steps: slice) -> None:
        """Show the start of each step, its end, and for a continuous model instants between."""
        numbers = np.arange(steps.start, steps.stop)
        commands = trace.applied[steps]
        monitor.check(numbers, trace.states[steps], commands)
        inputs = np.hstack([trace.states[steps], commands, trace.disturbances[steps]])
        if self._uncertainty is not None:
            inputs = np.hstack([inputs, self._uncertainty.as_inputs(np.array(self.errors[steps]))])
        # At the end of a discrete step the next command is in force, and the next step shows it.
        in_force = commands if self._continuous else None
        for share, matrix in self._looks:
            monitor.check(numbers + share, inputs @ matrix.T, in_force)
