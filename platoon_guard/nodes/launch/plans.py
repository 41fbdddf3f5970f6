"""Nodes that are to be started, and those of a simulation: for its launch files, and ``run``."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ...errors import InputError
from ...model.files import write_atomic
from ...model.keys import KEYS
from ...model.scenario import Scenario
from ...model.sections import nested
from ...model.values import Key, convert
from ...planning.planner import plan
from ...safety.modes import CLAMP, OFF, Mode, mode_for, mode_named
from ...simulation.links.free_running import for_free_running
from ..declarations import HONEST, PARAMETERS, runs_freely
from ..parameters import typed
from ..scenario_parameters import overridden, scenario_at

_SIMULATOR = {key.name: key for key in PARAMETERS["simulator"]} | KEYS


@dataclass(frozen=True)
class NodePlan:
    """One node to start. ``parameters`` override those in ``files``."""

    kind: str
    name: str
    parameters: Mapping[str, Any]
    files: Sequence[str] = ()

    @property
    def essential(self) -> bool:
        """Whether a rig respawns it, and ends on its permanent error.

        A monitor's end must not stop the guards, or restart a bag.
        """
        return self.kind != "monitor"

    @property
    def enclave(self) -> str:
        """Its enclave in ``config/sros2_policy.xml``."""
        is_shielded = mode_named(self.parameters.get("mode", CLAMP.name)).guards_whole_demand
        if self.kind == "guard" and is_shielded:
            return "/platoon/shield"
        if self.kind == "follower" and not is_shielded:
            return "/platoon/clamp_follower"
        return f"/platoon/{self.kind}"


def flag(given: Mapping[str, str], name: str, default: bool = False) -> bool:
    """Read an argument that is true or false, or empty for its default."""
    return convert(Key(name, "flag", ""), given[name]) if given.get(name) else default


def value_of(key: Key, text: str) -> Any:
    """Convert an argument. A list may be typed with or without its brackets."""
    if key.kind == "texts" and text in ("''", '""'):  # `ros2 launch` refuses an empty value
        return []
    if key.kind in ("integers", "texts") and not text.startswith("["):
        return convert(key, [item.strip() for item in text.split(",")])
    if key.name == "guard":
        text = {"true": CLAMP.name, "on": CLAMP.name, "false": OFF.name}.get(text.lower(), text)
    return typed(key, text)


def pinned_certificate(scenario: Scenario, mode: Mode, folder: Path) -> str:
    """Plan a certificate, and return its file."""
    file = folder / "certificate.json"
    write_atomic(file, plan(scenario, mode.name).to_json())
    return str(file)


def scenario_file(scenario: Scenario, folder: Path) -> str:
    """Write a scenario where the nodes can read it, and return that file."""
    file = folder / "scenario.json"
    write_atomic(file, json.dumps(nested(scenario.given)))
    return str(file)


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
    scenario = scenario_at(given["scenario"], simulator.get("bag"))
    if "bag" in simulator and not given["scenario"]:
        simulator["scenario"] = scenario_file(scenario, folder)
    mode = mode_for(scenario, simulator.get("guard"))
    if "bag" in to_simulator and not given["bag"]:
        if mode.guards_whole_demand:
            raise InputError(
                f"guard: the {mode.label} replays only offline, with platoon-guard replay. For "
                "vehicles that obey your own nodes, use simulation.launch.py with external:=true"
            )
        simulator["external"] = True
    changes = {name: value for name, value in simulator.items() if name in KEYS}
    plans = plans_around(simulator, overridden(scenario, changes), mode, folder)
    has_field = mode.guards_whole_demand and scenario.has_field
    if has_field and flag(given, "rviz") and plans[0].kind == "guard":  # it draws the fields
        plans.insert(-1, NodePlan("monitor", "monitor", plans[0].parameters))
    return plans


def plans_around(
    simulator: Mapping[str, Any], scenario: Scenario, mode: Mode, folder: Path
) -> list[NodePlan]:
    """Plan the nodes that a simulator with these parameters needs, and last the simulator.

    In lockstep those are a planner and a guard; unguarded, a clamp looks on, unless the scenario
    is a shield's. Running freely they are a guard and a follower, unless the simulator is
    ``external``.
    """
    simulator = {**simulator, "guard": mode.name}
    file = simulator.get("scenario", "")
    external = simulator.get("external", False)
    guard = {"vehicles": scenario.problem.unserved([]), "mode": mode.name}
    nodes: dict[str, dict[str, Any]] = {}
    if runs_freely(simulator, mode):
        scenario = for_free_running(scenario, mode)
        if mode.proved and not external:
            simulator["certificate_file"] = pinned_certificate(scenario, mode, folder)
            nodes["guard"] = guard | {"certificate_file": simulator["certificate_file"]}
        if not external:
            nodes["follower"] = {"scenario": file, "mode": mode.name, "output_prefix": HONEST}
    elif mode.proved or not mode_for(scenario).guards_whole_demand:
        nodes["planner"] = {"scenario": file, "use_sim_time": True, **mode.planning_keys}
        nodes["guard"] = guard | {
            "mode": mode.name if mode.proved else CLAMP.name,
            "lockstep": mode.one_for_all and not external,
            "use_sim_time": True,
        }
    nodes["simulator"] = simulator
    return [NodePlan(kind, kind, parameters) for kind, parameters in nodes.items()]
