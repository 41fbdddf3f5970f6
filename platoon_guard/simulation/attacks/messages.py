"""Attacks on the commands, and on the states that the CACC receives."""

import math
from dataclasses import dataclass, field

import numpy as np

from ...errors import InputError
from ...model.models.platoon import layout_of
from ...model.problem import Array, Problem
from ...model.scenario import Attack

STATE_ATTACKS = ("false_position", "false_speed")
SCRIPTED_ATTACKS = ("worst_case", "closest_approach", "quickest")


@dataclass
class StepInputs:
    """One step, as attackers see and change it.

    ``seen`` is the state that the CACC receives. ``sensed`` is the true state as of the governor's
    delay ago, and ``error`` is added to it. ``sent`` is false where a message is lost.
    ``full`` is the true full state. ``demands`` replaces the whole demand of some followers, and
    goes by their index. ``picked_errors`` is a table (4, m) of the followers' own errors, where an
    attack picks them within the `Uncertainty`.
    """

    step: int
    seen: Array
    sensed: Array
    error: Array
    disturbance: Array
    commands: Array
    sent: np.ndarray
    full: Array
    demands: dict[int, float] = field(default_factory=dict)
    picked_errors: Array | None = None

    @property
    def measured(self) -> Array:
        """The state that the governor receives."""
        return self.sensed + self.error


class Attacker:
    """An attack's window and targets. A kind overrides `forge`, `falsify` or `steer`."""

    def __init__(self, attack: Attack, problem: Problem, now: int = 0) -> None:
        self.attack = attack
        self.problem = problem
        self.dt = problem.plant.dt
        self.first = max(now, problem.plant.steps_until(attack.start))
        self.stop = math.inf if attack.end is None else problem.plant.steps_until(attack.end)
        self.targets = np.isin(np.arange(1, problem.inputs + 1), attack.targets)
        self.random = np.random.default_rng(attack.seed)

    def active(self, step: int) -> bool:
        """Whether the step lies in the attack's window."""
        return self.first <= step < self.stop

    def falsify(self, moment: StepInputs) -> None:
        """Change what happens before the CACC runs. Called inside the window only."""

    def steer(self, moment: StepInputs) -> None:
        """Change the CACC's messages. Called at every step."""
        if self.active(moment.step):
            moment.commands = np.where(self.targets, self.forge(moment), moment.commands)

    def forge(self, moment: StepInputs) -> Array:
        """Return the commands that the targets get."""
        return moment.commands


class SignalAttacker(Attacker):
    """bias, scaling, sign_flip, oscillation, random and non_finite."""

    def __init__(self, attack: Attack, problem: Problem, now: int = 0) -> None:
        super().__init__(attack, problem, now)
        given = attack.amplitude is not None
        self.size = np.full(problem.inputs, attack.amplitude) if given else problem.limits.magnitude
        if attack.kind == "oscillation":
            self.omega, self.phase = self._tuned(self._frequencies())
        elif attack.kind == "bias" and not given:
            _, gains = self._most_exposed(np.zeros(1))
            self.size = problem.limits.corner(gains.real)

    def forge(self, moment: StepInputs) -> Array:
        """Return the commands that the targets get."""
        kind = self.attack.kind
        elapsed = moment.step - self.first
        if kind == "bias":
            return moment.commands + self.size
        if kind == "scaling":
            return moment.commands * self.attack.factor
        if kind == "sign_flip":
            return -moment.commands
        if kind == "oscillation":
            return self.size * np.sin(self.omega * elapsed * self.dt + self.phase)
        if kind == "random":
            return self.size * self.random.uniform(-1, 1, len(self.size))
        return self.random.choice([np.nan, np.inf, -np.inf], len(self.size))

    def _frequencies(self) -> Array:
        nyquist = math.pi / self.dt
        if self.attack.frequency is None:  # at least one cycle in 30 s, so that a run shows it
            return np.geomspace(min(2 * math.pi / 30, nyquist / 4), 0.9 * nyquist, 80)
        if 2 * math.pi * self.attack.frequency >= nyquist:
            raise InputError(
                f"attack.frequency: must be below {0.5 / self.dt:g} Hz, half the sample rate"
            )
        return np.array([2 * math.pi * self.attack.frequency])

    def _tuned(self, omegas: Array) -> tuple[float, Array]:
        """Phase the targets so that their effects add up, the strongest starting from zero."""
        omega, gains = self._most_exposed(omegas)
        return omega, np.angle(gains[np.argmax(abs(gains))]) - np.angle(gains)

    def _most_exposed(self, omegas: Array) -> tuple[float, np.ndarray]:
        """Return the frequency, and the complex gains (m), that move a half-space the most."""
        F, G, _ = self.problem.plant.sampled()
        danger = self.problem.danger
        rows = (danger.c / danger.b[:, None])[danger.is_crash]
        G = G * np.where(self.targets, abs(self.size), 0.0)
        eye = np.eye(len(F))
        gains = np.array(
            [rows @ np.linalg.solve(np.exp(1j * w * self.dt) * eye - F, G) for w in omegas]
        )
        k, j = np.unravel_index(abs(gains).sum(axis=2).argmax(), gains.shape[:2])
        return float(omegas[k]), gains[k, j]


class MemoryAttacker(Attacker):
    """freeze, delay and replay: each sends commands from the past. ``past`` starts its memory."""

    def __init__(self, attack: Attack, problem: Problem, now: int, past: Array) -> None:
        super().__init__(attack, problem, now)
        self.heard = list(past)
        self.lag = max(1, round(attack.delay / self.dt))

    def steer(self, moment: StepInputs) -> None:
        """Listen at every step, and attack inside the window."""
        self.heard.append(moment.commands)
        super().steer(moment)

    def forge(self, moment: StepInputs) -> Array:
        """Return the commands that the targets get."""
        step = {
            "freeze": self.first,
            "delay": moment.step - self.lag,
            "replay": self.first - self.lag + (moment.step - self.first) % self.lag,
        }[self.attack.kind]
        return self.heard[step] if step >= 0 else np.zeros(self.problem.inputs)


class DropAttacker(Attacker):
    """drop: messages are lost, so the last one is held until it times out."""

    def forge(self, moment: StepInputs) -> Array:
        """Leave the commands, and mark some as lost."""
        lost = self.random.random(len(self.targets)) < self.attack.probability
        moment.sent = moment.sent & ~(lost & self.targets)
        return moment.commands


class StateAttacker(Attacker):
    """false_position and false_speed: the targets report themselves further on, or faster."""

    def __init__(self, attack: Attack, problem: Problem, now: int = 0) -> None:
        super().__init__(attack, problem, now)
        self.offset = np.zeros(len(problem.plant.A))
        if not problem.model.reads_states:
            return
        layout = layout_of(problem)
        size = attack.amplitude
        if attack.kind == "false_position":
            distance = 3 * layout.gap_base.mean() if size is None else size
            shift = np.where(self.targets, distance, 0.0)
            self.offset = np.diff(shift) @ layout.gap_rows
        else:
            speed = 0.3 * problem.values["model.speed"] if size is None else size
            shift = np.where(self.targets, speed, 0.0)
            self.offset = shift @ layout.speed_rows

    def falsify(self, moment: StepInputs) -> None:
        """Offset the states that the CACC receives."""
        moment.seen = moment.seen + self.offset
