"""The attackers that know the model. They also choose the disturbance and the declared errors."""

import math
from abc import ABC, abstractmethod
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
from ..motion import rolled_out
from ..step import Step
from .approach import Script, closest_approach
from .attacker import Attacker, Knowledge


class ScriptedAttacker(Attacker, ABC):
    """Plays the ``script`` that it has worked out, until step ``finish``.

    With an initial box it ``picks_start``: it begins at time zero, from its state in that box.
    """

    drives_leader = True

    def __init__(self, attack: Attack, known: Knowledge) -> None:
        super().__init__(attack, known)
        bounds = self.guarding.bounds
        lower = np.where(self.targets, bounds.lower, 0.0)
        upper = np.where(self.targets, bounds.upper, 0.0)
        self.script = self._work_out(Box(lower, upper))
        self.picks_start = not self.problem.initial.is_zero and self.trace.steps == 0
        if self.picks_start:
            self.first = 0
        self.finish = self.first + len(self.script.commands)
        self.stop = min(self.stop, self.finish)

    @abstractmethod
    def _work_out(self, bounds: Box) -> Script:
        """Return the attack on these bounds, which are zero for all but the targets."""

    def time_needed(self) -> float:
        """Return how long a run must be to show the attack, in s."""
        return max(super().time_needed(), self.finish * self.dt + 5)

    def choose_start(self, full: Array) -> None:
        """Start from the script's state, if there is a choice."""
        if self.picks_start:
            initial = self.problem.initial
            full[:-1] = self.script.start.clip(initial.lower, initial.upper)

    def prepare(self, step: Step) -> None:
        """Play the worst disturbance, and the worst errors."""
        if self.active(step.number):
            step.disturbance = self.script.disturbances[step.number - self.first]
            if self.script.errors is not None:
                step.picked = self.script.errors[step.number - self.first]

    def intercept(self, step: Step) -> None:
        """Play the worst commands."""
        if self.active(step.number):
            self.send(step, self.script.commands[step.number - self.first])


class QuickestAttacker(ScriptedAttacker):
    """Plays the ``witness`` that `analyze` gives. If danger is out of reach, plays the deepest."""

    def _work_out(self, bounds: Box) -> Script:
        problem = self.problem
        reach = worst_case(problem, bounds)
        self.witness = quickest_attack(problem, bounds, reach)
        row = _most_exposed(problem, reach)
        return _script_of(problem, [self.witness or deepest_attack(problem, bounds, reach, row)])


class WorstCaseAttacker(ScriptedAttacker):
    """Plays the quickest attack on the bounds in force, if there is one, and then the deepest.

    Where the deepest needs its own start in the initial box, it is played alone.
    """

    def _work_out(self, bounds: Box) -> Script:
        problem = self.problem
        reach = worst_case(problem, bounds)
        row = _most_exposed(problem, reach)
        parts = [deepest_attack(problem, bounds, reach, row)]
        if np.isinf(reach.peak[row]) and (quickest := quickest_attack(problem, bounds, reach)):
            parts.insert(0, quickest)
        return _script_of(problem, parts)

    def choose_start(self, full: Array) -> None:
        """Also take the speed that makes the attack worst: gaps are least at min_speed.

        The run bottoms out there, so that the proof covers it. If that leaves an unguarded run in
        the danger set with its gaps open, it is at min_speed when its spacing error peaks.
        """
        super().choose_start(full)
        problem = self.problem
        if problem.leader is None:
            return
        commands, disturbances, errors, _ = self.script
        bounds = self.guarding.bounds
        inputs = np.hstack([commands.clip(bounds.lower, bounds.upper), disturbances])
        if errors is not None:
            inputs = np.hstack([inputs, problem.uncertainty.as_inputs(errors)])
        coasting = math.ceil(10 / self.dt)
        path = rolled_out(problem, full, np.pad(inputs, ((0, coasting), (0, 0))))
        floor = problem.values["danger.min_speed"]
        speed = problem.speeds(path)
        at_the_floor = speed.min()
        path[:, -1] += floor - at_the_floor
        excess = (path[:, :-1] @ problem.danger.c.T - problem.danger.b)[:, : problem.inputs]
        stays_open = excess.max() >= 0 and problem.gaps(path).min() > problem.crash_gap
        if stays_open and not self.guarding.mode.proved:
            at_the_floor = speed[np.unravel_index(excess.argmax(), excess.shape)]
        full[-1] += floor - at_the_floor


class ClosestApproachAttacker(ScriptedAttacker):
    """Brings two time-gap vehicles as close as it can, with no speed below ``danger.min_speed``.

    It may choose the leader's speed only before the run begins.
    """

    def _work_out(self, bounds: Box) -> Script:
        problem = self.problem
        running = self.trace.steps > 0
        speed = float(problem.values["model.speed"])
        if running:
            speed = float(self.trace.states[-1, -1])
            problem = replace(problem, initial=problem.initial.scaled(0))
        approach = closest_approach(problem, bounds, speed, fixed=running)
        self._speed = approach.speed
        return approach.script

    def time_needed(self) -> float:
        """Return when the attack ends, in s. After it, the model would roll backwards."""
        return self.finish * self.dt

    def choose_start(self, full: Array) -> None:
        """Also take the speed that the script is for."""
        super().choose_start(full)
        full[-1] = self._speed


def _script_of(problem: Problem, parts: list[Witness]) -> Script:
    """Join witnesses. Each command is sent at the physical limit, and the guard cuts it."""
    commands = np.vstack([part.commands for part in parts])
    tables = [part.errors for part in parts if part.errors is not None]
    return Script(
        commands=np.where(commands == 0, 0.0, problem.limits.corner(commands)),
        disturbances=np.vstack([part.disturbances for part in parts]),
        errors=np.vstack(tables) if tables else None,
        start=parts[0].start,
    )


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
        self._step_model = sampled_step_model(self.problem)
        self._longest = min(600, max(4, math.ceil(5 / (self.problem.plant.decay_rate * self.dt))))
        self._row = -1
        self._left = 0  # steps until the episode's deadline

    def time_needed(self) -> float:
        """Return how long a run must be to show six episodes, in s."""
        return max(super().time_needed(), (self.first + 6 * self._longest) * self.dt)

    def prepare(self, step: Step) -> None:
        """Choose the disturbance, the followers' errors, and the error of the governor's state."""
        if not self.active(step.number):
            return
        problem = self.problem
        if self._left == 0:
            self._row = (self._row + 1) % len(problem.danger.b)
            self._left = int(self.random.integers(self._longest // 4, self._longest)) + 1
            c = problem.danger.c[self._row]
            self._rows, self._gains = impulse_response(self._step_model, c, self._left)
        self._left -= 1
        worst = input_box(problem, problem.limits).corner(self._gains[self._left])
        _, step.disturbance, step.picked = split_inputs(problem, worst)
        step.error = -np.sign(self._rows[self._left + 1]) * self.scenario.state_error

    def intercept(self, step: Step) -> None:
        """Send the commands that push the most."""
        if not self.active(step.number):
            return

        def gets_through(request: Array) -> float:
            mixed = np.where(self.targets, request, step.commands)
            return float(gain @ self.guarding.guard.preview(mixed, step.measured))

        limits = self.problem.limits
        gain = self._gains[self._left, : self.problem.inputs]
        request = np.where(gain == 0, 0.0, limits.corner(gain))
        if self.guarding.mode.one_for_all and gain.any():
            # The projection of a far request is the safe command that goes furthest its way.
            far = gain / abs(gain).max() * 500 * limits.magnitude.max()
            request = max((request, far), key=gets_through)
        self.send(step, request)
