"""What a simulation asks of the plant that it steps."""

from collections.abc import Callable
from typing import Protocol

from ...model.problem import Array
from ...model.scenario import Scenario
from ..attacks.messages import StepInputs
from ..guarding import Guarding
from ..results.monitor import Monitor
from ..results.trace import DemandLog, Trace


class SteppedPlant(Protocol):
    """Whatever moves the vehicles. It reports its state as the model's full state.

    ``log`` has each step's whole demands and measurements, where the plant has such things.
    """

    @property
    def log(self) -> DemandLog | None: ...  # noqa: D102

    def advance(self, commands: Array, moment: StepInputs) -> Array:
        """Hold the guarded CACC commands for one step, and return the full state after it."""

    def show(self, monitor: Monitor, trace: Trace, steps: slice) -> None:
        """Let the monitor look at some past steps, as finely as this plant can."""

    def close(self) -> None:
        """Free what the plant holds."""


# Builds a plant at a full state. It gets the guard too, as a guard may sit inside the vehicles.
PlantMaker = Callable[[Scenario, Guarding, Array], SteppedPlant]
