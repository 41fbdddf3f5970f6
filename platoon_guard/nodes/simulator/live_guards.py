"""How the simulator works with a guard in another process, in each mode."""

import math
import threading
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import replace
from functools import partial, reduce
from typing import Any

from ...model.problem import Box
from ...model.scenario import Scenario
from ...safety.linear.status import GuardStatus
from ...safety.modes import CLAMP, GOVERNOR, OFF, Guard, Mode
from ...simulation.guarding import Guarding, guarding_for
from ...simulation.receiver import Message
from ...simulation.results.trace import Step
from .guard_exchange import GuardExchange
from .publishers import PlatoonPublishers


def reported_clamp(scenario: Scenario, guards: Sequence[GuardStatus]) -> Guard:
    """Return a clamp with the bounds that live guards report."""
    problem = scenario.problem
    boxes = (guard.capped.resized(problem.inputs) for guard in guards if guard.capped)
    return Guard(problem, reduce(Box.hull, boxes, Box.zero(problem.inputs)))


class LiveGuard(ABC):
    """The simulator's side of one mode. With ``external``, other nodes send the commands."""

    mode: Mode

    def __init__(
        self, node: Any, publishers: PlatoonPublishers, external: bool, stop: threading.Event
    ) -> None:
        self._publishers = publishers
        self._external = external
        inputs = publishers.problem.inputs
        self.exchange = GuardExchange(node, inputs, self.mode.proved, external, stop)

    @abstractmethod
    def guarding(self, scenario: Scenario, guards: Sequence[GuardStatus]) -> Guarding:
        """Return what stands for ``guards``, which are ready, in a `Simulation`."""

    def arrivals(self) -> list[Message]:
        """Return the commands of other nodes that this step is to take."""
        return self.exchange.requests()

    @abstractmethod
    def after(self, step: Step) -> None:
        """Publish what the step's exchange with the guard has not."""

    def clamped(self, step: Step) -> set[int]:
        """Return the vehicles whose command the guard changed in a step."""
        asked = {i: value for _, i, value in step.messages}
        return {
            i + 1 for _, i, value in step.answers if not math.isclose(asked.get(i, value), value)
        }


class NoGuard(LiveGuard):
    """The vehicles obey the raw commands."""

    mode = OFF

    def guarding(self, scenario: Scenario, guards: Sequence[GuardStatus]) -> Guarding:
        """Ask no guard."""
        return guarding_for(scenario, self.mode.name)

    def after(self, step: Step) -> None:
        """Publish the commands and the state, for whoever listens."""
        self.exchange.send(step.messages)
        self._publishers.publish_state(step.time, step.measured)

    def clamped(self, step: Step) -> set[int]:
        """Return none: only the physical limits cut a command."""
        return set()


class LiveClamp(LiveGuard):
    """Each command goes through the guard, and the vehicle obeys the answer."""

    mode = CLAMP

    def guarding(self, scenario: Scenario, guards: Sequence[GuardStatus]) -> Guarding:
        """Relay the commands. Attackers know the bounds that the guards report."""
        relay = self.exchange.passed if self._external else self.exchange.relay
        return Guarding(self.mode, reported_clamp(scenario, guards), relay=relay)

    def arrivals(self) -> list[Message]:
        """Take a command only once it has its answer."""
        return self.exchange.answered_requests()

    def after(self, step: Step) -> None:
        """Publish the state, for whoever listens."""
        self._publishers.publish_state(step.time, step.measured)


class LiveGovernor(LiveGuard):
    """Each step sends the requests with the state, and waits for the decision."""

    mode = GOVERNOR

    def guarding(self, scenario: Scenario, guards: Sequence[GuardStatus]) -> Guarding:
        """Have the live governor decide. The offline one is the attacker's copy of it."""
        decide = partial(self.exchange.decide, self._publishers.publish_state)
        return replace(guarding_for(scenario, self.mode.name), decide=decide)

    def after(self, step: Step) -> None:
        """Publish nothing: another state would bring another decision."""


LIVE_GUARDS: dict[Mode, type[LiveGuard]] = {
    OFF: NoGuard,
    CLAMP: LiveClamp,
    GOVERNOR: LiveGovernor,
}
