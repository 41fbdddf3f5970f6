"""The attackers that know the model. They also choose the disturbance and the declared errors."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...model.problem import Array, Box, Problem
from ...model.scenario import Attack
from ...planning.witness import (
    Witness,
    deepest_attack,
    impulse_response,
    quickest_attack,
    sampled_step_model,
    split_inputs,
)
from ...safety.linear.reach import Reach, input_box, worst_case
from ...safety.modes import Needs
from .approach import closest_approach
from .attacker import Attacker, Knowledge, StepInputs


class ScriptedAttacker(Attacker):
    """Plays the commands, disturbances and errors that it has worked out, until step ``finish``.

    With an initial box the attack starts at time zero, from the state ``start`` in that box.
    """

    def _load(
        self, commands: Array, disturbances: Array, errors: Array | None, start: Array
    ) -> None:
        initial = self.problem.initial
        self.commands = commands
        self.disturbances = disturbances
        self.errors = errors
        self.start: Array | None = None
        if not initial.is_zero and self.known.trace.steps == 0:
            self.first = 0
            self.start = start.clip(initial.lower, initial.upper)
        self.finish = self.first + len(commands)
        self.stop = min(self.stop, self.finish)

    def _load_witnesses(self, parts: Sequence[Witness]) -> None:
        """Send each command at the physical limit. The guard cuts it to the bound."""
        commands = np.vstack([part.commands for part in parts])
        at_limits = np.where(commands == 0, 0.0, self.problem.limits.corner(commands))
        disturbances = np.vstack([part.disturbances for part in parts])
        tables = [part.errors for part in parts if part.errors is not None]
        errors = np.vstack(tables) if tables else None
        self._load(at_limits, disturbances, errors, parts[0].start)

    def _bounds_of_targets(self) -> Box:
        bounds = self.known.guarding.bounds
        lower = np.where(self.targets, bounds.lower, 0.0)
        upper = np.where(self.targets, bounds.upper, 0.0)
        return Box(lower, upper)

    def falsify(self, step: StepInputs) -> None:
        """Play the worst disturbance, and the worst errors."""
        step.disturbance = self.disturbances[step.number - self.first]
        if self.errors is not None:
            step.picked_errors = self.errors[step.number - self.first]

    def forge(self, step: StepInputs) -> Array:
        """Return the commands that the targets get."""
        return np.asarray(self.commands[step.number - self.first])


class WorstCaseAttacker(ScriptedAttacker):
    """Plays the quickest attack on the bounds in force, if there is one, and then the deepest.

    Where the deepest needs its own start in the initial box, it is played alone.
    """

    def __init__(self, attack: Attack, known: Knowledge) -> None:
        super().__init__(attack, known)
        problem = self.problem
        bounds = self._bounds_of_targets()
        reach = worst_case(problem, bounds)
        row = _most_exposed(problem, reach)
        parts = [deepest_attack(problem, bounds, reach, row)]
        if np.isinf(reach.peak[row]) and (quickest := quickest_attack(problem, bounds, reach)):
            parts.insert(0, quickest)
        self._load_witnesses(parts)


class QuickestAttacker(ScriptedAttacker):
    """Plays the ``witness`` that `analyze` gives. If danger is out of reach, plays the deepest."""

    def __init__(self, attack: Attack, known: Knowledge) -> None:
        super().__init__(attack, known)
        problem = self.problem
        bounds = self._bounds_of_targets()
        reach = worst_case(problem, bounds)
        self.witness = quickest_attack(problem, bounds, reach)
        row = _most_exposed(problem, reach)
        self._load_witnesses([self.witness or deepest_attack(problem, bounds, reach, row)])


class ClosestApproachAttacker(ScriptedAttacker):
    """Brings two time-gap vehicles as close as it can, with no speed below ``danger.min_speed``.

    ``speed`` is the leader's at the start. The attack may choose it only before the run begins.
    """

    def __init__(self, attack: Attack, known: Knowledge) -> None:
        super().__init__(attack, known)
        problem = self.problem
        running = known.trace.steps > 0
        speed = float(problem.values["model.speed"])
        if running:
            speed = float(known.trace.states[-1, -1])
            problem = replace(problem, initial=problem.initial.scaled(0))
        approach = closest_approach(problem, self._bounds_of_targets(), speed, fixed=running)
        self.speed = float(approach.start[-1])
        self._load(approach.commands, approach.disturbances, approach.errors, approach.start[:-1])


def _most_exposed(problem: Problem, reach: Reach) -> int:
    """Return the half-space to attack: a collision, unless another kind of limit binds."""
    shares = reach.worst / problem.danger.b
    row = int(np.argmax(np.where(problem.danger.is_crash, shares, -np.inf)))
    return int(shares.argmax()) if shares[row] < 0.9 * min(1.0, shares.max()) else row


class AdaptiveAttacker(Attacker):
    """Sees the state and the governor, and works on one half-space after another.

    In each episode it picks a deadline, pushes the half-space as far as it can by then, and sets
    the measurement error to hide the push. It tries its requests on the governor first, and sends
    the one that gets the most through.
    """

    def __init__(self, attack: Attack, known: Knowledge) -> None:
        super().__init__(attack, known)
        problem = self.problem
        self.error = known.scenario.state_error
        self.step_model = sampled_step_model(problem)
        self.longest = min(600, max(4, math.ceil(5 / (problem.plant.decay_rate * self.dt))))
        self.row = -1
        self.left = 0
        self.rows = np.zeros((1, 0))
        self.gains = np.zeros((1, 0))

    def falsify(self, step: StepInputs) -> None:
        """Choose the disturbance, the followers' errors, and the error of the governor's state."""
        danger = self.problem.danger
        if self.left == 0:
            self.row = (self.row + 1) % len(danger.b)
            self.left = int(self.random.integers(self.longest // 4, self.longest)) + 1
            self.rows, self.gains = impulse_response(self.step_model, danger.c[self.row], self.left)
        self.left -= 1
        worst = input_box(self.problem, self.problem.limits).corner(self.gains[self.left])
        _, step.disturbance, step.picked_errors = split_inputs(self.problem, worst)
        step.error = -np.sign(self.rows[self.left + 1]) * self.error

    def forge(self, step: StepInputs) -> Array:
        """Return the commands that the targets get."""
        limits = self.problem.limits
        gain = self.gains[self.left, : self.problem.inputs]
        corner = np.where(gain == 0, 0.0, limits.corner(gain))
        if self.known.guarding.mode.needs is not Needs.PLATOON_STATE or not gain.any():
            return corner
        # The projection of a far request is the safe command that goes furthest its way.
        far = gain / abs(gain).max() * 500 * limits.magnitude.max()

        def gets_through(request: Array) -> float:
            mixed = np.where(self.targets, request, step.commands)
            return float(gain @ self.known.guarding.guard.preview(mixed, step.measured))

        return max((corner, far), key=gets_through)
