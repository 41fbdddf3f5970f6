"""The simulator on a clock of its own, on which each step waits for the guard."""

import threading
import time
from collections.abc import Mapping, Sequence
from typing import Any

from ...errors import InputError
from ...model.scenario import Scenario
from ...safety.linear.status import GuardStatus
from ...safety.modes import mode_named
from ...simulation.playback import Playback
from ...simulation.results.run import Run, finish
from ...simulation.results.trace import Step
from ...simulation.stepping import Simulation
from ..middleware import OK, WARN, Diagnostic
from .live_guards import LIVE_GUARDS
from .pace import PATIENCE, attacked_in
from .publishers import PlatoonPublishers


class Lockstep:
    """A `Pace` whose result does not depend on load."""

    certificate: str | None = None

    def __init__(
        self, node: Any, scenario: Scenario, settings: Mapping[str, Any], stop: threading.Event
    ) -> None:
        self.take(settings)
        self._stop = stop
        self._mode = mode_named(settings["guard"])
        self._external = settings["external"]
        self._platoon = PlatoonPublishers(node, scenario.problem)
        self._guard = LIVE_GUARDS[self._mode](node, self._platoon, self._external, stop)
        self._due = 0.0

    def take(self, settings: Mapping[str, Any]) -> None:
        """Take the speed."""
        if any(settings["silent_sensors"] or ()):
            raise InputError("silent_sensors: needs free_running")
        self._speed = settings["speed"]

    def findings(self) -> list[Diagnostic]:
        """Say whether the guard answers."""
        since = self._guard.exchange.waiting_since
        if since is not None and time.monotonic() - since > PATIENCE:
            message = (
                f"paused: waiting for an active guard in {self._mode.name} mode, with a certificate"
            )
            return [Diagnostic("guard", WARN, message)]
        return [Diagnostic("guard", OK, "in step")] if self._mode.proved else []

    def simulation(
        self, scenario: Scenario, guards: Sequence[GuardStatus], playback: Playback | None
    ) -> Simulation:
        """Set up the offline simulation, with the live guard in it."""
        self._guard.exchange.waiting_since = None
        return Simulation(scenario, self._guard.guarding(scenario, guards), playback)

    def start(self, simulation: Simulation) -> None:
        """Start at once."""
        self._due = time.monotonic()

    def advance(self, simulation: Simulation) -> Step:
        """Take a step, and wait as the speed asks. After a pause it does not rush to catch up."""
        number = simulation.trace.steps
        now = number * simulation.period
        self._guard.exchange.now = now
        self._platoon.publish_clock(now)
        step = simulation.advance(self._guard.arrivals() if self._external else [])
        self._guard.after(step)
        attacked = attacked_in(simulation, number)
        self._platoon.publish(step.time, step.state, attacked, self._guard.clamped(step))
        if speed := self._speed:
            self._due = max(self._due + simulation.problem.plant.dt / speed, time.monotonic() - 0.1)
            self._stop.wait(min(60.0, max(0.0, self._due - time.monotonic())))
        return step

    def finish(self, simulation: Simulation) -> Run:
        """Sum up as offline."""
        return finish(simulation)
