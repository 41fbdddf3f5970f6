"""One run, step by step. The offline commands and the simulator node both use this."""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..model.errors import InputError
from ..model.keys import MAX_RUN_STEPS
from ..model.problem import Array, Box
from ..model.scenario import Attack, Scenario
from ..safety.clamp import NANOSECONDS, nanoseconds
from .adversary import AdaptiveAttacker, WorstCaseAttacker
from .attacks import (
    STATE_ATTACKS,
    Attacker,
    DropAttacker,
    MemoryAttacker,
    Moment,
    SignalAttacker,
    StateAttacker,
)
from .cacc import cacc_gains, usual_disturbance
from .guarding import Guarding
from .monitor import Monitor
from .motion import speeds, transition
from .receiver import Message, Receiver
from .trace import Step, Trace

MAX_TRACE_VALUES = 50_000_000


@dataclass(frozen=True, eq=False)
class Drive:
    """What a recording sets in place of the scenario. Time zero is the recording's start.

    ``times`` (ns, sorted), ``inputs`` and ``values`` are its commands. ``honest`` (m) marks the
    vehicles that run the honest CACC. ``start`` is a full state. ``disturbances`` (K, p) and
    ``errors`` (K, n), those of the governor's measurement, have a row a step.
    """

    steps: int
    times: np.ndarray
    inputs: np.ndarray
    values: Array
    honest: np.ndarray
    start: Array | None = None
    disturbances: Array | None = None
    errors: Array | None = None

    @classmethod
    def silent(cls, scenario: Scenario) -> "Drive":
        """Build the drive in which no vehicle sends anything."""
        problem, none = scenario.problem, np.zeros(0, int)
        steps = math.ceil((scenario["simulation.duration"] or 60) / problem.plant.dt - 1e-9)
        return cls(steps, none, none, np.zeros(0), np.zeros(problem.inputs, bool))


class Simulation:
    """Call `advance` until `done`. A run goes on through a crash, as the linear model does."""

    def __init__(self, scenario: Scenario, guarding: Guarding, drive: Drive | None = None) -> None:
        self.problem = problem = scenario.problem
        self.guarding, self.drive = guarding, drive
        self.period = nanoseconds(problem.plant.dt)
        self.monitor, self._watched = Monitor(problem), 0
        self.outcomes: Counter[str] = Counter()
        self.offered = self.altered = self.non_finite = 0
        self._transition, self._random = transition(problem), np.random.default_rng(0)
        self._requested, self._cursor = np.zeros(problem.inputs), 0
        self._honest = np.ones(problem.inputs, bool) if drive is None else drive.honest
        n, m, p = len(problem.plant.A), problem.inputs, problem.plant.E.shape[1]
        self._gains = (
            cacc_gains(problem) if self._honest.any() else (np.zeros((m, n)), np.zeros((m, p)))
        )
        self.receiver = self._receiver(scenario["simulation.command_timeout"])
        self.step_limit = min(MAX_RUN_STEPS, MAX_TRACE_VALUES // (n + 4 * m))
        self.trace = Trace(np.zeros(n + 1), m, p)
        self.attackers: list[Attacker] = []
        self.retarget(scenario)
        self.trace.states[0] = self._start()

    def retarget(self, scenario: Scenario) -> None:
        """Take the attacks and the duration of a changed scenario, from the next step on."""
        running = {attacker.attack: attacker for attacker in self.attackers}
        attackers = [
            running.pop(attack) if attack in running else self._attacker(attack, scenario)
            for attack in (scenario.attacks if self.drive is None else ())
        ]
        steps = self._length(scenario, attackers)
        self.scenario, self.attackers, self.steps = scenario, attackers, steps

    @property
    def done(self) -> bool:
        """Whether the run has reached its length."""
        return self.trace.steps >= self.steps

    def advance(self, arrivals: Sequence[Message] = ()) -> Step:
        """Take one step. ``arrivals`` are commands from outside, at the step's time."""
        now, full = self.trace.steps * self.period, self.trace.states[-1]
        moment, honest = self._moment(full)
        messages = [*self._recorded(now), *arrivals]
        values = moment.commands.tolist()
        messages[:0] = [(now, int(i), values[i]) for i in np.flatnonzero(moment.sent)]
        for i, value in {i: value for _, i, value in messages}.items():
            self._requested[i] = value
        self.non_finite += sum(not math.isfinite(value) for _, _, value in messages)
        govern = self.guarding.mode == "governor"
        applied, answers = (
            self._govern(messages, now, moment) if govern else self._clamp(messages, now)
        )
        self.complete(honest, self._requested, applied, moment.disturbance)
        return Step(
            now, full.copy(), moment.measured, moment.error, moment.disturbance, messages, answers
        )

    def complete(self, honest: Array, request: Array, applied: Array, disturbance: Array) -> None:
        """Move the plant on by one step under the given inputs."""
        state = self._transition @ np.concatenate([self.trace.states[-1], applied, disturbance])
        self.trace.append(honest, request, applied, disturbance, state)

    def watch(self) -> Monitor:
        """Bring the monitor up to date, and return it."""
        trace = self.trace
        for first in range(self._watched, trace.steps, 10_000):
            part = slice(first, min(first + 10_000, trace.steps))
            self.monitor.observe(
                first, trace.states[part], trace.applied[part], trace.disturbances[part]
            )
        self._watched = trace.steps
        return self.monitor

    def _moment(self, full: Array) -> tuple[Moment, Array]:
        step, state, drive = self.trace.steps, full[:-1], self.drive
        scenario, m = self.scenario, self.problem.inputs
        age = int(scenario["governor.delay"] / self.problem.plant.dt + 1e-9)
        true = self.trace.states[max(0, step - age), :-1]
        disturbance = usual_disturbance(scenario, step * self.period / NANOSECONDS, self._random)
        error = scenario.state_error
        if error.any():
            error = error * self._random.uniform(-1, 1, len(state))
        moment = Moment(
            step=step,
            seen=state,
            sensed=true,
            error=error,
            disturbance=disturbance,
            commands=np.zeros(m),
            sent=self._honest,
        )
        active = [attacker for attacker in self.attackers if attacker.active(step)]
        for attacker in active:
            attacker.falsify(moment)
        if not any(isinstance(attacker, WorstCaseAttacker) for attacker in active):
            moment.disturbance = self._keeping_speed(moment.disturbance, full[-1])
        if drive is not None:
            moment.disturbance = _row(drive.disturbances, step, np.zeros(len(disturbance)))
            moment.error = _row(drive.errors, step, error).clip(
                -scenario.state_error, scenario.state_error
            )
        honest = moment.commands = (
            self._gains[0] @ moment.seen + self._gains[1] @ moment.disturbance
        )
        for attacker in self.attackers:
            attacker.steer(moment)
        return moment, honest

    def _keeping_speed(self, disturbance: Array, speed: float) -> Array:
        """Stop a made-up leader from braking away more than half its speed above min_speed."""
        values = self.problem.values
        if (
            self.problem.kind == "time_gap"
            and 2 * speed < values["model.speed"] + values["danger.min_speed"]
        ):
            return np.maximum(disturbance, 0)
        return disturbance

    def _recorded(self, now: int) -> list[Message]:
        drive = self.drive
        if drive is None:
            return []
        begin = self._cursor
        self._cursor = int(drive.times.searchsorted(self.receiver.last_due(now), side="right"))
        columns = (
            column[begin : self._cursor].tolist()
            for column in (drive.times, drive.inputs, drive.values)
        )
        return list(zip(*columns, strict=True))

    def _clamp(self, messages: list[Message], now: int) -> tuple[Array, list[Message]]:
        arriving = messages
        if self.guarding.relay is not None:
            arriving = _with_values(messages, self.guarding.relay(messages))
        elif self.guarding.mode == "off" and self.non_finite:  # an infinity saturates the actuator
            arriving = _with_values(
                messages, np.clip([m[2] for m in messages], -1e300, 1e300).tolist()
            )
        applied, outputs = self.receiver.take(arriving, now)
        self.offered += len(messages)
        self.altered += sum(
            message[2] != out for message, out in zip(messages, outputs, strict=True)
        )
        return applied, _with_values(messages, outputs)

    def _govern(
        self, messages: list[Message], now: int, moment: Moment
    ) -> tuple[Array, list[Message]]:
        request, _ = self.receiver.take(messages, now)
        if self.guarding.decide is not None:
            applied = self.guarding.decide(now, request, moment.measured)
        if self.guarding.governor is not None:  # beside a live guard, this is the attacker's copy
            decision = self.guarding.governor.decide(request, moment.measured)
            self.outcomes[decision.outcome.value] += 1
            if self.guarding.decide is None:
                applied = decision.command
        self.offered += len(request)
        self.altered += int((abs(applied - request) > 1e-9).sum())
        return applied, [(now, i, value) for i, value in enumerate(applied.tolist())]

    def _receiver(self, timeout: float) -> Receiver:
        problem, guarding = self.problem, self.guarding
        if guarding.mode == "governor":
            return Receiver(
                Box.symmetric(np.full(problem.inputs, np.inf)), timeout, self.period, False
            )
        bounds = guarding.bounds if guarding.relay is None else problem.limits
        return Receiver(bounds, timeout, self.period, problem.plant.continuous)

    def _attacker(self, attack: Attack, scenario: Scenario) -> Attacker:
        problem, now = self.problem, self.trace.steps
        if attack.kind == "worst_case":
            return WorstCaseAttacker(attack, problem, now, self.guarding.bounds)
        if attack.kind == "adaptive":
            return AdaptiveAttacker(
                attack, problem, now, scenario.state_error, self.guarding.governor
            )
        if attack.kind in ("freeze", "delay", "replay"):
            return MemoryAttacker(attack, problem, now, self.trace.honest.copy())
        if attack.kind == "drop":
            return DropAttacker(attack, problem, now)
        return (StateAttacker if attack.kind in STATE_ATTACKS else SignalAttacker)(
            attack, problem, now
        )

    def _length(self, scenario: Scenario, attackers: list[Attacker]) -> int:
        dt, duration = self.problem.plant.dt, scenario["simulation.duration"]
        if duration is None:
            ends = [a.first * dt + 35 for a in attackers]
            ends += [a.finish * dt + 5 for a in attackers if isinstance(a, WorstCaseAttacker)]
            ends += [
                (a.first + 6 * a.longest) * dt for a in attackers if isinstance(a, AdaptiveAttacker)
            ]
            duration = max([60.0, *ends])
        steps = max(1, math.ceil(duration / dt - 1e-9)) if self.drive is None else self.drive.steps
        limit = self.step_limit
        if steps > limit:
            key = "simulation.duration" if self.drive is None else "the recording"
            raise InputError(
                f"{key}: {steps * dt:g} s is {steps:,} steps of model.dt; the limit is {limit:,}"
            )
        return steps

    def _start(self) -> Array:
        if self.drive is not None and self.drive.start is not None:
            return self.drive.start
        full = np.append(self.scenario.start, self.problem.values.get("model.speed", 0.0))
        for attacker in self.attackers:
            if isinstance(attacker, WorstCaseAttacker):
                if attacker.start is not None:
                    full[:-1] = attacker.start
                if self.problem.kind == "time_gap":
                    full[-1] += self._speed_shift(attacker, full)
        return full

    def _speed_shift(self, attacker: WorstCaseAttacker, full: Array) -> float:
        """Return the change of speed that makes the attack bottom out at min_speed, the worst."""
        bounds, states = self.guarding.bounds, [full]
        inputs = np.hstack(
            [attacker.commands.clip(bounds.lower, bounds.upper), attacker.disturbances]
        )
        for row in np.pad(inputs, ((0, math.ceil(10 / self.problem.plant.dt)), (0, 0))):
            states.append(self._transition @ np.concatenate([states[-1], row]))
        slowest = speeds(self.problem, np.array(states)).min()
        return float(self.problem.values["danger.min_speed"] - slowest)


def _row(series: Array | None, step: int, otherwise: Array) -> Array:
    return series[step] if series is not None and step < len(series) else otherwise


def _with_values(messages: Sequence[Message], values: Sequence[float]) -> list[Message]:
    return [(time, i, value) for (time, i, _), value in zip(messages, values, strict=True)]
