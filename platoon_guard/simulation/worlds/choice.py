"""Which world a run's vehicles move in."""

from ...model.problem import Array
from ...model.scenario import Scenario
from .floor import FloorVehicles
from .physical import PhysicalVehicles
from .setpoints import SetpointVehicles
from .sumo import SumoVehicles
from .truth import Truth
from .vehicles import World


def world_for(scenario: Scenario, truth: Truth, gaps: Array, speeds: Array, step: float) -> World:
    """Put the vehicles in the world that ``truth`` names. They move in steps of ``step`` s."""
    if truth.floor is not None:
        return FloorVehicles(truth.floor, truth.drivelines, gaps, speeds, step)
    if truth.speed_commands:
        return SetpointVehicles(truth.drivelines, gaps, speeds, step)
    if truth.plant == "sumo":
        return SumoVehicles(truth.drivelines, gaps, speeds, step, truth.car)
    return PhysicalVehicles(truth.drivelines, gaps, speeds, step)
