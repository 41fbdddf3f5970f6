"""The nodes of a simulation, for its two launch files and for ``run``."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ...errors import InputError
from ...model.files import write_atomic
from ...model.keys import KEYS
from ...model.scenario import Scenario
from ...model.sections import nested
from ...safety.modes import CLAMP, Needs, mode_for
from ...simulation.links.free_running import for_free_running
from .. import declarations
from ..scenario_parameters import overridden, scenario_at
from .plans import NodePlan, flag, pinned_certificate, value_of

_SIMULATOR = {key.name: key for key in declarations.SIMULATOR} | KEYS


def simulation_plans(
    given: Mapping[str, str], to_simulator: Mapping[str, str], folder: Path
) -> list[NodePlan]:
    """Plan from a launch's arguments. ``to_simulator`` maps further ones to its parameters."""
    mapping = {name: name for name in ("scenario", "guard", "speed", "record")} | dict(to_simulator)
    simulator = {
        to: value_of(_SIMULATOR[to], given[name]) for name, to in mapping.items() if given[name]
    }
    if simulator.get("external"):
        simulator.setdefault("free_running", True)
    file = given["scenario"]
    if "bag" in simulator and not file:
        from ...recording.sources import recorded_scenario

        scenario = recorded_scenario(Path(simulator["bag"]))
        file = scenario_file(scenario, folder)
    else:
        scenario = scenario_at(file)
    mode = mode_for(scenario, simulator.get("guard"))
    if "bag" in to_simulator and not given["bag"]:
        if mode.guards_whole_demand:
            raise InputError(
                f"guard: the {mode.label} replays only offline, with platoon-guard replay. For "
                "vehicles that obey your own nodes, use simulation.launch.py with external:=true"
            )
        simulator["external"] = True
    changes = {name: value for name, value in simulator.items() if name in KEYS}
    plans = plans_around(simulator, overridden(scenario, changes), file, folder)
    has_field = mode.guards_whole_demand and scenario["field.scanner"] is not None
    if has_field and flag(given, "rviz") and plans[0].kind == "guard":  # it draws the fields
        plans.insert(-1, NodePlan("monitor", "monitor", plans[0].parameters))
    return plans


def scenario_file(scenario: Scenario, folder: Path) -> str:
    """Write a scenario where the nodes can read it, and return that file."""
    file = folder / "scenario.json"
    write_atomic(file, json.dumps(nested(scenario.given)))
    return str(file)


def plans_around(
    simulator: Mapping[str, Any], scenario: Scenario, file: str, folder: Path
) -> list[NodePlan]:
    """Plan the nodes that a simulator with these parameters needs, and last the simulator.

    In lockstep those are a planner and a guard; unguarded, a clamp looks on, unless the scenario
    is a shield's. Running freely they are a guard and a follower, unless the simulator is
    ``external``. ``file`` holds the scenario.
    """
    mode = mode_for(scenario, simulator.get("guard"))
    simulator = {**simulator, "guard": mode.name}
    external = simulator.get("external", False)
    guard: dict[str, Any] = {"vehicles": scenario.problem.unserved([]), "mode": mode.name}
    nodes: dict[str, dict[str, Any]] = {}
    if declarations.runs_freely(simulator, mode):
        scenario = for_free_running(scenario, mode)
        if mode.proved and not external:
            pinned = {"certificate_file": pinned_certificate(scenario, mode, folder)}
            nodes["guard"] = guard | pinned
            simulator |= pinned
        if not external:
            prefix = declarations.HONEST
            nodes["follower"] = {"scenario": file, "mode": mode.name, "output_prefix": prefix}
    elif mode.proved or not mode_for(scenario).guards_whole_demand:
        nodes["planner"] = {"scenario": file, "use_sim_time": True, **mode.planning_keys}
        nodes["guard"] = guard | {
            "mode": mode.name if mode.proved else CLAMP.name,
            "lockstep": mode.needs is Needs.PLATOON_STATE and not external,
            "use_sim_time": True,
        }
    nodes["simulator"] = simulator
    return [NodePlan(kind, kind, parameters) for kind, parameters in nodes.items()]
