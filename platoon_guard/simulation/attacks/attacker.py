"""What an attacker knows and can change, and the places at which a plain function attacks.

An attack is a function of its `Attacker`, which has its keys, its targets and its random numbers.
It returns the function that does the work inside the attack's window.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...model.problem import Array, Problem
from ...model.scenario import Attack, Scenario
from ...safety.modes import Mode, played_for
from ..guarding import Guarding
from ..results.trace import Trace
from ..step import Step

USUAL_RUN = 60.0  # s


class Knowledge(NamedTuple):
    """What an attacker knows as it begins: the scenario, the guard, and the run so far."""

    scenario: Scenario
    guarding: Guarding
    trace: Trace


def attacked_problem(scenario: Scenario, mode: Mode) -> Problem:
    """Return the problem that attacks on the CACC term plan on.

    They pick its errors. In a run for the shield, the ``simulation`` keys alone set the errors.
    """
    if played_for(scenario, mode).guards_whole_demand:
        return scenario.problem.without_uncertainty()
    return scenario.problem


class Attacker:
    """An attack's window, from step ``first`` until ``stop``, and its ``targets`` (m) as a mask.

    Each step calls `prepare`, then the honest CACC, and then `intercept`, outside the window too.
    """

    drives_leader = False

    def __init__(self, attack: Attack, known: Knowledge) -> None:
        self.attack = attack
        self.scenario, self.guarding, self.trace = known
        self.problem = problem = attacked_problem(self.scenario, self.guarding.mode)
        self.dt = problem.plant.dt
        self.first = max(self.trace.steps, problem.plant.steps_until(attack.start))
        self.stop = math.inf if attack.end is None else problem.plant.steps_until(attack.end)
        self.targets = np.isin(np.arange(1, problem.inputs + 1), attack.targets)
        self.random = np.random.default_rng(attack.seed)

    def active(self, step: int) -> bool:
        """Whether the step lies in the attack's window."""
        return self.first <= step < self.stop

    def time_needed(self) -> float:
        """Return how long a run must be to show the attack, in s."""
        return max(USUAL_RUN, self.first * self.dt + 35)

    def choose_start(self, full: Array) -> None:
        """Change the full state at time zero, in place."""

    def prepare(self, step: Step) -> None:
        """Change anything but the CACC's messages."""

    def intercept(self, step: Step) -> None:
        """Change the CACC's messages."""

    def send(self, step: Step, commands: Array) -> None:
        """Give the targets these CACC terms."""
        step.commands = np.where(self.targets, commands, step.commands)


Forge = Callable[[Step], Array]
Falsify = Callable[[Step], None]


class Forger(Attacker):
    """Attacks the CACC's messages. ``heard`` has those of each step, as they reached it."""

    def __init__(self, kind: Callable[["Forger"], Forge], attack: Attack, known: Knowledge) -> None:
        super().__init__(attack, known)
        self.heard = list(self.trace.honest.copy())
        self._forge = kind(self)

    def intercept(self, step: Step) -> None:
        """Listen at every step, and attack inside the window."""
        self.heard.append(step.commands)
        if self.active(step.number):
            self.send(step, self._forge(step))


class Falsifier(Attacker):
    """Attacks anything else in a step: whole demands, steerings, or the reported states."""

    def __init__(
        self, kind: Callable[[Attacker], Falsify], attack: Attack, known: Knowledge
    ) -> None:
        super().__init__(attack, known)
        self._falsify = kind(self)

    def prepare(self, step: Step) -> None:
        """Attack inside the window."""
        if self.active(step.number):
            self._falsify(step)
