"""The guard of a run, and how timed messages pass it to become each step's commands."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import chain
from operator import ne

import numpy as np

from ..control.settings import declared_followers
from ..errors import InputError, NoSafeBoundsError
from ..model.problem import Array, Box, Problem
from ..model.scenario import Scenario
from ..model.time_units import nanoseconds
from ..planning.planner import plan
from ..safety.certificate import Certificate
from ..safety.linear.cacc_guard import CaccGuard
from ..safety.linear.clamp import Gate
from ..safety.linear.safe_set import safe_set
from ..safety.modes import Mode, mode_named
from ..safety.shield.terms import ShieldTerms, faults_of
from .step import Message, Step, with_values


@dataclass(frozen=True, eq=False)
class Guarding:
    """What stands between the commands and the vehicles.

    Offline, that is ``guard`` itself. A live guard in another process is reached through
    ``relay``, which maps messages to their answers, or ``decide``, which maps (time, request,
    measured state) to the commands. ``guard`` is then the copy that attackers try things on.
    A shield passes every CACC term, and ``shields`` has the terms of each follower's.
    """

    mode: Mode
    guard: CaccGuard
    relay: Callable[[Sequence[Message]], list[float]] | None = None
    decide: Callable[[int, Array, Array], Array] | None = None
    shields: Sequence[ShieldTerms] = ()

    @property
    def bounds(self) -> Box:
        """What gets through at most."""
        return self.guard.bounds


def guarding_for(scenario: Scenario, name: str, certificate: Certificate | None = None) -> Guarding:
    """Set up an offline guard, planning for it unless a certificate is given."""
    mode, problem = mode_named(name), scenario.problem
    passing_all = CaccGuard(problem, problem.limits)
    if not mode.proved:
        return Guarding(mode, passing_all)
    certificate = certificate or plan(scenario, name)
    if misfit := mode.misfit(certificate):
        raise NoSafeBoundsError(f"the certificate does not serve the {mode.label}: {misfit}")
    if not mode.guards_whole_demand:
        certified, terms = certificate.problem, certificate.governor
        _require_size(problem, certified, mode)
        safe = safe_set(certified, terms) if terms and mode.one_for_all else None
        bounds = problem.limits if safe else certificate.bounds
        return Guarding(mode, CaccGuard(problem, bounds, certified, safe))
    assert certificate.shield is not None
    _require_fit(scenario, certificate.shield)
    if reasons := faults_of(certificate.shield, leader_braking=0.0):
        raise NoSafeBoundsError(f"no safe shield: {'; '.join(reasons[:3])}")
    return Guarding(mode, passing_all, shields=certificate.shield)


def _require_size(problem: Problem, certified: Problem, mode: Mode) -> None:
    """Refuse bounds for other vehicles, or a governor that reads another state."""
    states, commands = problem.plant.B.shape
    certified_states, certified_commands = certified.plant.B.shape
    if commands != certified_commands or (mode.one_for_all and states != certified_states):
        raise InputError(
            f"model: the certificate is for {certified_commands} commands and {certified_states} "
            f"states, and the scenario has {commands} and {states}"
        )


def _require_fit(scenario: Scenario, shields: Sequence[ShieldTerms]) -> None:
    """Refuse shields that are wired for other vehicles, or need calls more often than a step."""
    declared = declared_followers(scenario)
    if len(shields) != len(declared):
        raise InputError(
            f"model.vehicles: the certificate is for {len(shields)} followers, "
            f"and the scenario has {len(declared)}"
        )
    for key, wiring in (
        ("shield.command", lambda terms: terms.speed_commands),
        ("shield.range_sensors", lambda terms: len(terms.range_sensors)),
        ("field", lambda terms: terms.field is None),
    ):
        if wiring(shields[0]) != wiring(declared[0]):
            raise InputError(f"{key}: the certificate and the scenario disagree on it")
    dt = scenario.problem.plant.dt
    period = min(terms.period for terms in declared)
    if period < dt:
        raise InputError(
            f"model.dt: a simulation calls the shield once a step, so {dt:g} s must not be above "
            f"shield.period, {period:g} s"
        )


class Receiver:
    """Passes each message through its vehicle's `Gate`, the guard's own, and then to a governor.

    A discrete plant, and the governor, sample the gates at the start of each step, and so can
    skip messages. A continuous plant gets their mean over the step, so that every message counts.

    Attributes:
        window: For how many ns after its start a message still belongs to a step.
        requested: Each vehicle's latest message.
        shares_altered: Of the CACC terms so far, after each number of steps.
        skipped: How many messages never took effect. Likewise how many were ``non_finite``.
    """

    def __init__(self, scenario: Scenario, guarding: Guarding) -> None:
        problem = scenario.problem
        self.requested = [0.0] * problem.inputs
        self.shares_altered = [0.0]
        self.skipped = self.non_finite = 0
        self._offered = self._altered = 0
        self._guarding = guarding
        self._period = nanoseconds(problem.plant.dt)
        self._averaging = problem.plant.continuous and not guarding.mode.one_for_all
        self.window = self._period - 1 if self._averaging else 0
        bounds = guarding.guard.gate if guarding.relay is None else problem.limits
        limits = zip(bounds.lower.tolist(), bounds.upper.tolist(), strict=True)
        self._gates = [Gate(scenario["simulation.command_timeout"], *each) for each in limits]

    def take(self, step: Step) -> None:
        """Turn a step's messages into the terms that are applied, and into their answers."""
        guarding = self._guarding
        messages = step.messages
        for _, i, value in messages:
            self.requested[i] = value
        values = [value for _, _, value in messages]
        if not math.isfinite(sum(values)):
            self.non_finite += len(values) - sum(map(math.isfinite, values))
        if guarding.relay is not None:
            messages = with_values(messages, guarding.relay(messages))
        elif self.non_finite and not guarding.mode.proved:  # an infinity saturates an actuator
            messages = with_values(messages, np.clip(values, -1e300, 1e300).tolist())
        gated, outputs = (self._means if self._averaging else self._samples)(messages, step.time)
        if guarding.mode.one_for_all:
            step.applied = guarding.guard.decide(gated, step.measured)
            if guarding.decide is not None:  # the decision above kept the attacker's copy in step
                step.applied = guarding.decide(step.time, gated, step.measured)
            self._offered += len(gated)
            self._altered += int(np.count_nonzero(abs(step.applied - gated) > 1e-9))
        else:
            step.applied, step.outputs = gated, outputs
            self._offered += len(values)
            self._altered += sum(map(ne, values, outputs))
        self.shares_altered.append(self._altered / max(1, self._offered))

    def _samples(self, messages: list[Message], now: int) -> tuple[Array, list[float]]:
        outputs = [self._gates[i].receive(value, time) for time, i, value in messages]
        self.skipped += len(messages) - len({i for _, i, _ in messages})
        return np.array([gate.output(now) for gate in self._gates]), outputs

    def _means(self, messages: list[Message], now: int) -> tuple[Array, list[float]]:
        gates = self._gates
        period = self._period
        means = [0.0] * len(gates)
        outputs = []
        ends = [(now + period, i, None) for i in range(len(gates))]
        for time, i, value in chain(messages, ends):
            gate = gates[i]
            if time > now and (since := gate.last_time) is not None:  # add the value held till then
                expiry = since + gate.timeout
                held = (time if time < expiry else expiry) - (now if now > since else since)
                if held > 0:
                    means[i] += gate.value * (held / period)
            if value is not None:
                outputs.append(gate.receive(value, time))
        return np.array(means), outputs
