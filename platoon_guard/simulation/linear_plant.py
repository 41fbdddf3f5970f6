"""The model itself as the plant, stepped exactly."""

import math

import numpy as np

from ..errors import InputError
from ..model.problem import Array, eigenvalues
from ..model.scenario import Scenario
from .attacks.attacker import StepInputs, attacked_problem
from .guarding import Guarding
from .motion import transition
from .results.monitor import Monitor
from .results.trace import Trace


class LinearPlant:
    """The matrices of the proof, with inputs held over each step.

    It has no errors but those that an attack picks. ``errors`` keeps each step's table of them, if
    the scenario declares any.
    """

    def __init__(self, scenario: Scenario, guarding: Guarding, start: Array) -> None:
        problem = attacked_problem(scenario, guarding.mode)
        self.errors: list[Array] = []
        self._uncertainty = None if problem.uncertainty.is_zero else problem.uncertainty
        self._state = start
        self._continuous = problem.plant.continuous
        self._transition = transition(problem)
        count = 1  # of the instants in a step at which to look for danger
        if self._continuous:
            fastest = np.abs(eigenvalues(problem.plant.A)).max()
            count = min(50, max(2, math.ceil(problem.plant.dt * fastest / 0.05)))
        self._looks = [(k / count, transition(problem, k / count)) for k in range(1, count + 1)]

    def advance(self, commands: Array, step: StepInputs) -> Array:
        """Hold the commands and the disturbance for one step, and return the state after it."""
        if step.demands:
            raise InputError("whole demands need a scenario with a shield section")
        inputs = [self._state, commands, step.disturbance]
        if self._uncertainty is not None:
            errors = step.picked_errors
            if errors is None:
                errors = np.zeros(self._uncertainty.bounds.shape)
            self.errors.append(errors)
            inputs.append(self._uncertainty.as_inputs(errors))
        self._state = self._transition @ np.concatenate(inputs)
        return self._state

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
