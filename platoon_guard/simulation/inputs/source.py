"""All that acts on the platoon in a run: the CACC, the attackers, the disturbance, a recording."""

import math

import numpy as np

from ...errors import InputError
from ...model.keys import MAX_RUN_STEPS
from ...model.problem import Array
from ...model.scenario import Scenario
from ...model.time_units import NANOSECONDS, nanoseconds
from ..attacks.attacker import USUAL_RUN, Attacker, Knowledge, attacked_problem
from ..attacks.table import ATTACKS
from ..guarding import Guarding
from ..results.trace import Trace
from ..step import Message, Step
from ..worlds.vehicles import World
from .disturbances import stop_time, usual_disturbance
from .playback import Playback, Player
from .user_code import NO_CODE, UserCode, seen_in_platoon

MAX_TRACE_VALUES = 50_000_000

_DRAWN_AT_ONCE = 256  # steps of errors of the governor's state


class InputSource:
    """Produces each step's inputs from the ``trace`` so far. The run has ``steps`` steps.

    A ``playback`` takes the place of the scenario's attacks and of its disturbance.
    """

    def __init__(
        self,
        scenario: Scenario,
        guarding: Guarding,
        playback: Playback | None,
        code: UserCode = NO_CODE,
    ) -> None:
        self.problem = problem = scenario.problem
        self.guarding = guarding
        self.playback = playback
        self.trace = Trace(problem)
        uncertainty = attacked_problem(scenario, guarding.mode).uncertainty
        self.pickable = 0 if uncertainty.is_zero else uncertainty.bounds.size
        self.player = Player(playback, scenario, uncertainty) if playback else None
        self.step_limit = min(
            MAX_RUN_STEPS, MAX_TRACE_VALUES // (len(problem.plant.A) + 4 * problem.inputs)
        )
        self._period = nanoseconds(problem.plant.dt)
        self._age = int(scenario["governor.delay"] / problem.plant.dt + 1e-9)
        self._random = np.random.default_rng(scenario["simulation.disturbance_seed"] or 0)
        self._calm = np.zeros(problem.plant.E.shape[1])
        self._silent = np.zeros(problem.inputs)
        self._honest = np.ones(problem.inputs, bool) if playback is None else playback.honest
        self._any_honest = bool(self._honest.any())
        self._code = NO_CODE if problem.leader else code  # separate vehicles call it themselves
        if self._code and not self._any_honest:
            raise InputError("--others: no vehicle is honest, so your function would drive none")
        if self._any_honest and self._code.controller is None:
            self._on_state, self._on_disturbance = problem.honest_gains()
        self.attackers: list[Attacker] = []
        self.retarget(scenario)

    def retarget(self, scenario: Scenario) -> None:
        """Take the attacks and the duration of a changed scenario, from the next step on."""
        running = {attacker.attack: attacker for attacker in self.attackers}
        known = Knowledge(scenario, self.guarding, self.trace)
        attackers = [
            running.pop(attack) if attack in running else ATTACKS[attack.kind](attack, known)
            for attack in (scenario.attacks if self.playback is None else ())
        ]
        self.steps = self._length(scenario, attackers)
        self.scenario = scenario
        self.attackers = attackers
        self._disturbance = usual_disturbance(scenario, self._random)
        self._may_stop = self.problem.leader is None or math.isfinite(stop_time(scenario))

    def start(self) -> Array:
        """Return the full state at time zero."""
        if self.playback is not None and self.playback.start is not None:
            return self.playback.start
        full = np.append(self.scenario.start, self.problem.values.get("model.speed", 0.0))
        for attacker in self.attackers:
            attacker.choose_start(full)
        return full

    def next_step(self, window: int, world: World | None) -> Step:
        """Return the next step, with the messages up to ``window`` ns after its start."""
        number = self.trace.steps
        states = self.trace.states
        if number % _DRAWN_AT_ONCE == 0:
            bound = self.scenario.state_error
            self._errors = bound * self._random.uniform(-1, 1, (_DRAWN_AT_ONCE, len(bound)))
        step = Step(
            number=number,
            time=number * self._period,
            state=states[-1],
            world=world,
            seen=states[-1, :-1],
            sensed=states[max(0, number - self._age), :-1],
            error=self._errors[number % _DRAWN_AT_ONCE],
            disturbance=self._calm,
            honest=self._silent,
            commands=self._silent,
            sent=self._honest,
            applied=self._silent,
            pickable=self.pickable,
        )
        if self.player is None:
            self._disturb(step)
        else:
            self.player.play(step, window)
        if self._any_honest:
            step.messages[:0] = self._sent(step)
        return step

    def _sent(self, step: Step) -> list[Message]:
        """Return the CACC's terms, the model's or the user's, as they leave the attacks."""
        code = self._code
        seen = []
        if code:
            last_terms = self.trace.applied[-1] if step.number else self._silent
            seen = seen_in_platoon(self.problem, step, last_terms)
        if code.controller is None:
            honest = self._on_state @ step.seen + self._on_disturbance @ step.disturbance
        else:
            honest = np.array([code.control(each._replace(truth=None)) for each in seen])
        step.commands = step.honest = honest
        for attacker in self.attackers:
            attacker.intercept(step)
        values = step.commands.tolist()
        if code.attack is not None:
            values = list(map(code.tamper, seen, values))
        return [(step.time, i, values[i]) for i in step.sent.nonzero()[0].tolist()]

    def _disturb(self, step: Step) -> None:
        """Set the scenario's disturbance, and let the attackers act before the CACC does."""
        step.disturbance = self._disturbance(step.time / NANOSECONDS, step.state)
        for attacker in self.attackers:
            attacker.prepare(step)
        if self._may_stop or any(a.drives_leader and a.active(step.number) for a in self.attackers):
            return
        # A made-up leader does not brake away more than half its speed above min_speed.
        values = self.problem.values
        if 2 * step.state[-1] < values["model.speed"] + values["danger.min_speed"]:
            step.disturbance = np.maximum(step.disturbance, 0)

    def _length(self, scenario: Scenario, attackers: list[Attacker]) -> int:
        plant = self.problem.plant
        duration = scenario["simulation.duration"]
        if duration is None:
            duration = max((attacker.time_needed() for attacker in attackers), default=USUAL_RUN)
            if math.isfinite(stop := stop_time(scenario)):
                duration = max(duration, stop + USUAL_RUN / 2)
        key, steps = "simulation.duration", max(1, plant.steps_until(duration))
        if self.playback is not None:
            key, steps = "the recording", self.playback.steps
        if steps > self.step_limit:
            raise InputError(
                f"{key}: {steps * plant.dt:g} s is {steps:,} steps of model.dt; "
                f"the limit is {self.step_limit:,}"
            )
        return steps
