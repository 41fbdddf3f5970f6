"""The simulator on a clock of its own, on which each step waits for the guard."""

import math
import threading
import time
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

from ...errors import InputError
from ...model.scenario import Scenario
from ...safety.modes import mode_named
from ...simulation.guarding import Guarding
from ...simulation.inputs.playback import Playback
from ...simulation.results.run import finish
from ...simulation.step import Step
from ...simulation.stepping import Simulation
from ..middleware import OK, WARN, Diagnostic
from .guard_exchange import PATIENCE, GuardExchange
from .publishers import PlatoonPublishers


class Lockstep:
    """A run whose result does not depend on load. With ``external``, other nodes send commands.

    Each command goes through a clamp, and the vehicle obeys the answer. A governor gets each
    step's requests with the state. With no guard, the vehicles obey the raw commands.
    """

    certificate: str | None = None  # the planner publishes it
    guarding: Guarding | None = None  # the guards report it
    finish = staticmethod(finish)

    def __init__(
        self, node: Any, scenario: Scenario, settings: Mapping[str, Any], stop: threading.Event
    ) -> None:
        self.take(settings)
        self._stop = stop
        self._mode = mode = mode_named(settings["guard"])
        self._external = settings["external"]
        self._platoon = PlatoonPublishers(node, scenario.problem)
        inputs = scenario.problem.inputs
        self._exchange = GuardExchange(node, inputs, mode.proved, self._external, stop)
        self._due = 0.0

    def take(self, settings: Mapping[str, Any]) -> None:
        """Take the speed."""
        if any(settings["silent_sensors"] or ()):
            raise InputError("silent_sensors: needs free_running")
        self._speed = settings["speed"]

    def findings(self) -> list[Diagnostic]:
        """Say whether the guard answers."""
        since = self._exchange.waiting_since
        if since is not None and time.monotonic() - since > PATIENCE:
            message = (
                f"paused: waiting for an active guard in {self._mode.name} mode, with a certificate"
            )
            return [Diagnostic("guard", WARN, message)]
        return [Diagnostic("guard", OK, "in step")] if self._mode.proved else []

    def simulation(
        self, scenario: Scenario, guarding: Guarding, playback: Playback | None
    ) -> Simulation:
        """Set up the offline simulation, with the live guard in place of its copy."""
        exchange = self._exchange
        exchange.waiting_since = None
        if self._mode.one_for_all:
            decide = partial(exchange.decide, self._platoon.publish_state)
            guarding = replace(guarding, decide=decide)
        elif self._mode.proved:
            guarding = replace(
                guarding, relay=exchange.passed if self._external else exchange.relay
            )
        return Simulation(scenario, guarding, playback)

    def start(self, simulation: Simulation) -> None:
        """Start at once."""
        self._due = time.monotonic()

    def advance(self, simulation: Simulation) -> Step:
        """Take a step, and wait as the speed asks. After a pause it does not rush to catch up."""
        exchange = self._exchange
        attacked = simulation.attacked_vehicles()
        exchange.now = simulation.trace.steps * simulation.period
        self._platoon.publish_clock(exchange.now)
        # A clamped command is taken only once it has its answer.
        arrivals = exchange.answered_requests if simulation.guarding.relay else exchange.requests
        step = simulation.advance(arrivals() if self._external else [])
        if not self._mode.proved:
            exchange.send(step.messages)
        if not self._mode.one_for_all:  # another state would bring another decision
            self._platoon.publish_state(step.time, step.measured)
        asked = {i: value for _, i, value in step.messages if self._mode.proved}
        clamped = {i + 1 for _, i, v in step.answers if not math.isclose(asked.get(i, v), v)}
        self._platoon.publish(step.time, step.state, attacked, clamped)
        if speed := self._speed:
            self._due = max(self._due + simulation.problem.plant.dt / speed, time.monotonic() - 0.1)
            self._stop.wait(min(60.0, max(0.0, self._due - time.monotonic())))
        return step
