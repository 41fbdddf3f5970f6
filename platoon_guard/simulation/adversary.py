"""The two attackers that know the model. They also choose the disturbance, within its box."""

import math

import numpy as np

from ..model.problem import Array, Box, Problem
from ..model.scenario import Attack
from ..planning.witness import deepest_attack, impulse_response, quickest_attack, sampled_stages
from ..safety.governor import Governor
from ..safety.reach import worst_case
from .attacks import Attacker, Moment


class WorstCaseAttacker(Attacker):
    """Plays the quickest attack on the bounds in force, if there is one, and then the deepest.

    Each command is sent at the physical limit, and the guard cuts it to the bound. With an initial
    box the attack starts at time zero, from the corner ``start``.
    """

    def __init__(self, attack: Attack, problem: Problem, now: int, bounds: Box) -> None:
        super().__init__(attack, problem, now)
        bounds = Box(bounds.lower * self.targets, bounds.upper * self.targets)
        reach, danger = worst_case(problem, bounds), problem.danger
        shares = reach.worst / danger.b
        row = int(np.argmax(np.where(danger.is_crash, shares, -np.inf)))
        if shares[row] < 0.9 * min(1.0, shares.max()):  # another kind of limit is what binds
            row = int(shares.argmax())
        parts = [deepest_attack(problem, bounds, reach, row)]
        if np.isinf(reach.peak[row]) and (quickest := quickest_attack(problem, bounds, reach)):
            parts.insert(0, quickest)
        commands = np.vstack([part.commands for part in parts])
        self.commands = np.where(commands == 0, 0.0, problem.limits.corner(commands))
        self.disturbances = np.vstack([part.disturbances for part in parts])
        self.start: Array | None = None
        if not problem.initial.is_zero and now == 0:
            self.first, self.start = (
                0,
                parts[0].start.clip(problem.initial.lower, problem.initial.upper),
            )
        self.finish = self.first + len(commands)
        self.stop = min(self.stop, self.finish)

    def falsify(self, moment: Moment) -> None:
        """Play the worst disturbance."""
        moment.disturbance = self.disturbances[moment.step - self.first]

    def forge(self, moment: Moment) -> Array:
        """Return the commands that the targets get."""
        return np.asarray(self.commands[moment.step - self.first])


class AdaptiveAttacker(Attacker):
    """Sees the state and the governor, and works on one half-space after another.

    In each episode it picks a deadline, pushes the half-space as far as it can by then, and sets
    the measurement error to hide the push. It tries its requests on the governor first, and sends
    the one that gets the most through.
    """

    def __init__(
        self, attack: Attack, problem: Problem, now: int, error: Array, governor: Governor | None
    ) -> None:
        super().__init__(attack, problem, now)
        self.error, self.governor, self.stages = error, governor, sampled_stages(problem)
        self.longest = min(600, max(4, math.ceil(5 / (problem.plant.decay_rate * self.dt))))
        self.row, self.left = -1, 0
        self.rows = self.gains = np.zeros((1, 0))

    def falsify(self, moment: Moment) -> None:
        """Choose the disturbance and the measurement error."""
        danger = self.problem.danger
        if self.left == 0:
            self.row = (self.row + 1) % len(danger.b)
            self.left = int(self.random.integers(self.longest // 4, self.longest)) + 1
            self.rows, self.gains = impulse_response(self.stages, danger.c[self.row], self.left)
        self.left -= 1
        gain = self.gains[self.left]
        moment.disturbance = self.problem.disturbance.corner(gain[self.problem.inputs :])
        moment.error = -np.sign(self.rows[self.left + 1]) * self.error

    def forge(self, moment: Moment) -> Array:
        """Return the commands that the targets get."""
        limits, governor = self.problem.limits, self.governor
        gain = self.gains[self.left, : self.problem.inputs]
        corner = np.where(gain == 0, 0.0, limits.corner(gain))
        if governor is None or not gain.any():
            return corner
        # The projection of a far request is the safe command that goes furthest its way.
        far = gain / abs(gain).max() * 500 * limits.magnitude.max()

        def gets_through(request: Array) -> float:
            mixed = np.where(self.targets, request, moment.commands)
            return float(gain @ governor.preview(mixed, moment.measured).command)

        return max((corner, far), key=gets_through)
