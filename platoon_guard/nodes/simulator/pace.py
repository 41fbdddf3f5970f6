"""What the simulator node asks of the two ways to run: in lockstep, and free-running."""

from collections.abc import Mapping, Sequence
from typing import Any, Protocol

from ...model.scenario import Scenario
from ...safety.linear.status import GuardStatus
from ...simulation.playback import Playback
from ...simulation.results.run import Run
from ...simulation.results.trace import Step
from ...simulation.stepping import Simulation
from ..middleware import Diagnostic

PATIENCE = 5.0  # s of waiting for other nodes before a warning


class Pace(Protocol):
    """`take` and `findings` are called by the executor, and the rest by the stepping thread.

    ``certificate`` is the text of the guards' certificate, where no planner publishes it.
    """

    certificate: str | None

    def take(self, settings: Mapping[str, Any]) -> None:
        """Take changed parameters, or raise `InputError`."""

    def findings(self) -> list[Diagnostic]:
        """Say how it goes with the other nodes."""

    def simulation(
        self, scenario: Scenario, guards: Sequence[GuardStatus], playback: Playback | None
    ) -> Simulation:
        """Set up the run, for guards that are ready."""

    def start(self, simulation: Simulation) -> None:
        """Return when the first step is due."""

    def advance(self, simulation: Simulation) -> Step:
        """Take a step, and return when the next is due."""

    def finish(self, simulation: Simulation) -> Run:
        """Sum up the run."""


def attacked_in(simulation: Simulation, step: int) -> set[int]:
    """Return the vehicles that an attack aims at in a step."""
    active = (attacker for attacker in simulation.source.attackers if attacker.active(step))
    return {vehicle for attacker in active for vehicle in attacker.attack.targets}
