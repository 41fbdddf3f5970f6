"""Which plant a run steps."""

from ...errors import InputError
from ...model.problem import Array
from ...model.scenario import Scenario
from ...safety.modes import Mode
from ..attacks.demands import owns_demands, plays_for_the_shield
from ..guarding import Guarding
from .column import ColumnPlant
from .interface import SteppedPlant
from .linear import LinearPlant
from .truth import plant_name


def needs_column(scenario: Scenario, mode: Mode) -> bool:
    """Whether a run needs separate vehicles, which the model's matrices do not have."""
    whole_demands = owns_demands(scenario) or plays_for_the_shield(scenario, mode)
    return whole_demands or plant_name(scenario) != "linear"


def plant_for(scenario: Scenario, guarding: Guarding, start: Array) -> SteppedPlant:
    """Build the plant that ``simulation.plant`` names, at a full state."""
    if scenario["simulation.engine"] == "realistic" and plant_name(scenario) != "sumo":
        raise InputError("simulation.engine: realistic needs the plant sumo")
    if needs_column(scenario, guarding.mode):
        return ColumnPlant(scenario, guarding, start)
    return LinearPlant(scenario, guarding, start)
