"""All that acts on the platoon in a run: the CACC, the attackers, the disturbance, a recording."""

import math

import numpy as np

from ...control.seen import Seen
from ...errors import InputError
from ...model.keys import MAX_RUN_STEPS
from ...model.problem import Array
from ...model.scenario import Scenario
from ...model.time_units import NANOSECONDS, nanoseconds
from ..attacks.adversary import (
    AdaptiveAttacker,
    ClosestApproachAttacker,
    ScriptedAttacker,
    WorstCaseAttacker,
)
from ..attacks.attacker import Attacker, Knowledge, StepInputs, attacked_problem
from ..attacks.demands import TimedStopAttacker
from ..attacks.table import ATTACKS
from ..guarding import Guarding
from ..motion import crash_gap, gaps, rolled_out, speeds
from ..receiver import Message
from ..results.trace import Trace
from ..worlds.truth import plant_name
from ..worlds.vehicles import World
from .disturbances import stop_time, usual_disturbance
from .playback import Playback
from .user_code import NO_CODE, UserCode, seen_in_platoon

MAX_TRACE_VALUES = 50_000_000

_USUAL_RUN = 60.0  # s
_SPEED_RESERVE = 0.1  # m/s


class InputSource:
    """Produces each step's inputs from the ``trace`` so far. The run has ``steps`` steps."""

    def __init__(
        self,
        scenario: Scenario,
        guarding: Guarding,
        playback: Playback | None,
        trace: Trace,
        code: UserCode = NO_CODE,
    ) -> None:
        problem = scenario.problem
        self.problem = problem
        self.guarding = guarding
        self.playback = playback
        self.trace = trace
        states, commands = problem.plant.B.shape
        self._period = nanoseconds(problem.plant.dt)
        self._played = 0  # how many of the recording's messages have been sent
        self.skipped = 0  # recorded whole demands that fell between two steps
        recorded = np.unique(playback.inputs).tolist() if playback and playback.whole else []
        self._latest = dict.fromkeys(recorded, (0, math.nan))  # the time and value of each
        self._age = int(scenario["governor.delay"] / problem.plant.dt + 1e-9)
        self._random = np.random.default_rng(scenario["simulation.disturbance_seed"] or 0)
        self._calm = np.zeros(problem.plant.E.shape[1])
        self._silent = np.zeros(commands)
        self._honest = np.ones(commands, bool) if playback is None else playback.honest
        self._code = NO_CODE if problem.leader else code  # separate vehicles call it themselves
        self._gains = None
        self._any_honest = bool(self._honest.any())
        if self._code and not self._any_honest:
            raise InputError("--others: no vehicle is honest, so your function would drive none")
        if self._any_honest and self._code.controller is None:
            self._gains = problem.model.honest_gains(problem)
        self._error = scenario.state_error
        self._errors = np.zeros((0, states))
        if playback is not None and playback.errors is not None:
            self._errors = playback.errors.clip(-self._error, self._error)
        self.step_limit = min(MAX_RUN_STEPS, MAX_TRACE_VALUES // (states + 4 * commands))
        uncertainty = attacked_problem(scenario, guarding.mode).uncertainty
        self.errors_can_be_picked = not uncertainty.is_zero
        self._picked_errors = np.zeros((0, *uncertainty.bounds.shape))
        if self.errors_can_be_picked and playback and playback.picked_errors is not None:
            tables = playback.picked_errors.reshape(-1, *uncertainty.bounds.shape)
            self._picked_errors = tables.clip(-uncertainty.bounds, uncertainty.bounds)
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
        steps = self._length(scenario, attackers)
        self.scenario = scenario
        self.attackers = attackers
        self.steps = steps

    def start(self) -> Array:
        """Return the full state at time zero."""
        if self.playback is not None and self.playback.start is not None:
            return self.playback.start
        full = np.append(self.scenario.start, self.problem.values.get("model.speed", 0.0))
        for attacker in self.attackers:
            if isinstance(attacker, ScriptedAttacker) and attacker.start is not None:
                full[:-1] = attacker.start
            if isinstance(attacker, ClosestApproachAttacker):
                full[-1] = attacker.speed
            elif isinstance(attacker, WorstCaseAttacker) and self.problem.leader:
                full[-1] += self._speed_shift(attacker, full)
        return full

    def speed_reserve(self) -> float:
        """Return how much faster than planned a scripted attack starts, in m/s.

        It aims exactly at ``danger.min_speed``. Separate vehicles have errors of their own before
        and after it, which would take them below that speed, where the proof ends.
        """
        aiming = any(
            isinstance(attacker, WorstCaseAttacker | ClosestApproachAttacker)
            for attacker in self.attackers
        )
        separate = plant_name(self.scenario) != "linear"
        return _SPEED_RESERVE if aiming and separate and self.errors_can_be_picked else 0.0

    def _speed_shift(self, attacker: WorstCaseAttacker, full: Array) -> float:
        """Return the change of speed that makes the attack worst: gaps are least at min_speed.

        The run bottoms out there, so that the proof covers it. If that leaves an unguarded run in
        the danger set with its gaps open, it is at min_speed when its spacing error peaks.
        """
        problem = self.problem
        bounds = self.guarding.bounds
        commands = attacker.commands.clip(bounds.lower, bounds.upper)
        inputs = np.hstack([commands, attacker.disturbances])
        if attacker.errors is not None:
            inputs = np.hstack([inputs, problem.uncertainty.as_inputs(attacker.errors)])
        coasting = math.ceil(10 / problem.plant.dt)
        path = rolled_out(problem, full, np.pad(inputs, ((0, coasting), (0, 0))))
        floor = problem.values["danger.min_speed"]
        speed = speeds(problem, path)
        path[:, -1] += floor - speed.min()
        excess = (path[:, :-1] @ problem.danger.c.T - problem.danger.b)[:, : problem.inputs]
        stays_open = excess.max() >= 0 and gaps(problem, path).min() > crash_gap(problem)
        if stays_open and not self.guarding.mode.proved:
            return float(floor - speed[np.unravel_index(excess.argmax(), excess.shape)])
        return float(floor - speed.min())

    def next_step(
        self, last_due: int, world: World | None
    ) -> tuple[StepInputs, Array, list[Message]]:
        """Return the step, the honest CACC's commands, and the messages up to ``last_due`` (ns)."""
        number = self.trace.steps
        now = number * self._period
        states = self.trace.states
        playback = self.playback
        step = StepInputs(
            number=number,
            seen=states[-1, :-1],
            sensed=states[max(0, number - self._age), :-1],
            error=self._error_at(number),
            disturbance=self._calm,
            commands=self._silent,
            sent=self._honest,
            full=states[-1],
            world=world,
        )
        if playback is None:
            self._disturb(step)
        elif playback.disturbances is not None:
            step.disturbance = playback.disturbances[number]
        if number < len(self._picked_errors) and not np.isnan(self._picked_errors[number]).any():
            step.picked_errors = self._picked_errors[number]
        messages = []
        if playback is not None and playback.whole:
            step.demands = self._recorded_demands(playback, now)
        elif playback is not None:
            messages = self._recorded(playback, last_due)
        if not self._any_honest:
            return step, self._silent, messages
        seen = []
        if self._code:
            last_terms = self.trace.applied[-1] if number else self._silent
            seen = seen_in_platoon(self.problem, step, last_terms)
        step.commands = honest = self._honest_terms(step, seen)
        for attacker in self.attackers:
            attacker.intercept(step)
        values = step.commands.tolist()
        if self._code.attack is not None:
            values = list(map(self._code.tamper, seen, values))
        sent = [(now, int(i), values[i]) for i in step.sent.nonzero()[0]]
        return step, honest, sent + messages

    def _honest_terms(self, step: StepInputs, seen: list[Seen]) -> Array:
        """Return the CACC terms: the model's, or the user's."""
        if self._gains is not None:
            on_state, on_disturbance = self._gains
            return on_state @ step.seen + on_disturbance @ step.disturbance
        return np.array([self._code.control(each._replace(truth=None)) for each in seen])

    def _error_at(self, step: int) -> Array:
        """Return the error of the governor's measurement: as recorded, or else random."""
        if step < len(self._errors):
            return self._errors[step]
        if step % 256 == 0 or step == len(self._errors):
            self._noise = self._error * self._random.uniform(-1, 1, (256, len(self._error)))
        return self._noise[step % 256]

    def _disturb(self, step: StepInputs) -> None:
        """Set the scenario's disturbance, and let the attackers act before the CACC does."""
        time = step.number * self._period / NANOSECONDS
        step.disturbance = usual_disturbance(self.scenario, time, step.full, self._random)
        for attacker in self.attackers:
            attacker.prepare(step)
        active = [attacker for attacker in self.attackers if attacker.active(step.number)]
        leader = self.problem.leader
        driven = any(isinstance(a, ScriptedAttacker | TimedStopAttacker) for a in active)
        if leader is None or driven or math.isfinite(stop_time(self.scenario)):
            return
        # A made-up leader does not brake away more than half its speed above min_speed.
        if 2 * step.full[-1] < self.problem.values["model.speed"] + leader.min_speed:
            step.disturbance = np.maximum(step.disturbance, 0)

    def _recorded(self, playback: Playback, last_due: int) -> list[Message]:
        due = slice(self._played, int(playback.times.searchsorted(last_due, "right")))
        self._played = due.stop
        columns = (playback.times, playback.inputs, playback.values)
        return list(zip(*(column[due].tolist() for column in columns), strict=True))

    def _recorded_demands(self, playback: Playback, now: int) -> dict[int, float]:
        """Return each recorded vehicle's latest whole demand, or NaN while none is in force."""
        messages = self._recorded(playback, now)
        self.skipped += len(messages) - len({i for _, i, _ in messages})
        self._latest |= {i: (time, value) for time, i, value in messages}
        oldest = now - nanoseconds(self.scenario["simulation.command_timeout"])
        return {
            i: value if time > oldest else math.nan for i, (time, value) in self._latest.items()
        }

    def _length(self, scenario: Scenario, attackers: list[Attacker]) -> int:
        dt = self.problem.plant.dt
        duration = scenario["simulation.duration"]
        if duration is None:
            duration = max((_time_needed(attacker) for attacker in attackers), default=_USUAL_RUN)
            if math.isfinite(stop := stop_time(scenario)):
                duration = max(duration, stop + _USUAL_RUN / 2)
        own = max(1, self.problem.plant.steps_until(duration))
        steps = own if self.playback is None else self.playback.steps
        limit = self.step_limit
        if steps > limit:
            key = "simulation.duration" if self.playback is None else "the recording"
            raise InputError(
                f"{key}: {steps * dt:g} s is {steps:,} steps of model.dt; the limit is {limit:,}"
            )
        return steps


def _time_needed(attacker: Attacker) -> float:
    """Return how long a run must be to show an attack, in seconds."""
    if isinstance(attacker, ClosestApproachAttacker):  # after it, the model would roll backwards
        return attacker.finish * attacker.dt
    usual = max(_USUAL_RUN, attacker.first * attacker.dt + 35)
    if isinstance(attacker, ScriptedAttacker):
        return max(usual, attacker.finish * attacker.dt + 5)
    if isinstance(attacker, AdaptiveAttacker):
        return max(usual, (attacker.first + 6 * attacker.longest) * attacker.dt)
    return usual
