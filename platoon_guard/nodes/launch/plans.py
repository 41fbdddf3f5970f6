"""Which nodes a launch file's arguments ask for, and with what. This needs no ``launch``."""

import json
import os
import zlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ...errors import InputError
from ...model.files import write_atomic
from ...model.keys import KEYS
from ...model.problem import Problem
from ...model.scenario import Scenario, load_scenario, nested
from ...model.values import Key, convert
from ...safety.certificate import load_certificate
from ...safety.modes import CLAMP, OFF, SHIELD, Mode, Needs, mode_named
from ...simulation.free_running import for_free_running
from ...simulation.guarding import certificate_for
from .. import declarations
from ..parameters import overridden, scenario_at, typed
from .files import inherit_state, parameters_for

# The exit statuses after which a node would only fail again.
PERMANENT_ERRORS = {1: "a refused certificate, or no safe bounds", 2: "bad input"}

_GUARD = {key.name: key for key in declarations.GUARD}
_SIMULATOR = {key.name: key for key in declarations.SIMULATOR} | KEYS
_MOST_VEHICLES_IN_A_NAME = 8


@dataclass(frozen=True)
class NodePlan:
    """One node to start. ``parameters`` override those in ``files``.

    On a rig, a node that is ``essential`` is respawned, and its permanent error ends the launch.
    """

    kind: str
    name: str
    parameters: Mapping[str, Any]
    files: Sequence[str] = ()
    essential: bool = True

    @property
    def enclave(self) -> str:
        """Its enclave in ``config/sros2_policy.xml``."""
        is_shielded = self.parameters.get("mode") == SHIELD.name
        if self.kind == "guard" and is_shielded:
            return "/platoon/shield"
        if self.kind == "follower" and not is_shielded:
            return "/platoon/clamp_follower"
        return f"/platoon/{self.kind}"


def simulation_plans(
    given: Mapping[str, str], to_simulator: Mapping[str, str], folder: Path
) -> list[NodePlan]:
    """Plan a simulation's nodes. ``to_simulator`` maps further arguments to its parameters."""
    mapping = {name: name for name in ("scenario", "guard", "speed", "record")} | dict(to_simulator)
    simulator = {
        to: _value(_SIMULATOR[to], given[name]) for name, to in mapping.items() if given[name]
    }
    mode = mode_named(simulator.get("guard", _SIMULATOR["guard"].default))
    if simulator.get("external"):
        simulator.setdefault("free_running", True)
    if "bag" in to_simulator and not given["bag"]:
        if mode.guards_whole_demand:
            raise InputError(
                f"guard: the {mode.label} replays only offline, with platoon-guard replay. For "
                "vehicles that obey your own nodes, use simulation.launch.py with external:=true"
            )
        simulator["external"] = True
    if declarations.runs_freely(simulator, mode):
        return _free_run_plans(simulator, mode, folder)
    planner: dict[str, Any] = {"scenario": given["scenario"], "use_sim_time": True}
    if "bag" in simulator and not given["scenario"]:
        from ...recording.sources import recorded_scenario

        scenario = recorded_scenario(Path(simulator["bag"]))
        planner["scenario"] = str(folder / "scenario.json")
        write_atomic(planner["scenario"], json.dumps(nested(scenario.given)))
    else:
        scenario = scenario_at(given["scenario"])
    overridden(scenario, {name: value for name, value in simulator.items() if name in KEYS})
    planner.update(mode.planning_keys)
    guard = declarations.guard_for_simulator(
        scenario.problem.inputs, mode, external=simulator.get("external", False)
    )
    return [
        NodePlan("planner", "planner", planner),
        NodePlan("guard", "guard", guard),
        NodePlan("simulator", "simulator", simulator),
    ]


def _free_run_plans(simulator: Mapping[str, Any], mode: Mode, folder: Path) -> list[NodePlan]:
    """Plan the free-running simulator, and unless it is external, a guard and a follower."""
    changes = {name: value for name, value in simulator.items() if name in KEYS}
    file = simulator.get("scenario", "")
    scenario = for_free_running(overridden(scenario_at(file), changes), mode)
    others = {}
    if not simulator.get("external"):
        pinned = _planned(scenario, mode, folder) if mode.proved else ""
        others = declarations.nodes_for_free_run(scenario.problem.inputs, mode, file, pinned)
    nodes = {**others, "simulator": simulator}
    return [NodePlan(kind, kind, parameters) for kind, parameters in nodes.items()]


def _planned(scenario: Scenario, mode: Mode, folder: Path) -> str:
    """Plan a certificate, and return its file."""
    file = folder / "certificate.json"
    write_atomic(file, certificate_for(scenario, mode.name).to_json())
    return str(file)


def rig_plans(given: Mapping[str, str], folder: Path) -> list[NodePlan]:
    """Plan a rig's guards, and its other nodes. ``folder`` is this launch's own."""
    shared = {name: _value(key, given[name]) for name, key in _GUARD.items() if given.get(name)}
    mode = mode_named(shared.get("mode", _GUARD["mode"].default))
    if mode.guards_whole_demand:
        _check_shield(given)
    platoon = _platoon(given)
    vehicles = shared.get("vehicles", platoon)
    if mode.guards_whole_demand and given["scenario"]:
        shared["certificate_file"] = _planned(load_scenario(given["scenario"]), mode, folder)
    return [
        *_guard_plans(given, shared, mode, vehicles, platoon, folder),
        *_follower_plans(given, shared, mode, vehicles, folder),
        *_monitor_plans(given, shared, mode, vehicles, folder),
    ]


def _guard_plans(
    given: Mapping[str, str],
    shared: Mapping[str, Any],
    mode: Mode,
    vehicles: list[int],
    platoon: list[int],
    folder: Path,
) -> list[NodePlan]:
    """Plan the guards, and the planner if there is one. A shield has no planner and no past."""
    stands_alone = mode.guards_whole_demand
    per_vehicle = flag(given, "guard_per_vehicle") or stands_alone
    if per_vehicle and mode.one_for_all:
        raise InputError(f"guard_per_vehicle: one {mode.label} serves the whole platoon")
    if per_vehicle:
        guards = {guard_name([vehicle]): [vehicle] for vehicle in vehicles}
    elif mode.one_for_all or sorted(vehicles) == platoon:
        guards = {"guard": vehicles}
    else:
        guards = {guard_name(vehicles): vehicles}
    _check_rig(given, shared, vehicles, len(guards))

    plans = []
    if given["scenario"] and flag(given, "planner", default=True) and not stands_alone:
        planner: dict[str, Any] = {"scenario": given["scenario"]}
        # Any certificate has fixed bounds, and `params_file` may choose a mode that needs the
        # scenario's own keys.
        if mode.needs is not Needs.NOTHING:
            planner.update(mode.planning_keys)
        plans.append(NodePlan("planner", "planner", planner))
    for name, served in guards.items():
        state = Path(given["state_dir"] or folder, f"{name}.state.json")
        parameters = {**shared, "vehicles": served}
        if not stands_alone:
            parameters.setdefault("state_file", str(state))
        if isinstance(shared.get("ceiling"), list):
            ceilings = dict(zip(vehicles, shared["ceiling"], strict=True))
            parameters["ceiling"] = [ceilings[vehicle] for vehicle in served]
        files = [given["params_file"]] if given["params_file"] else []
        # What is stored for `guard` is meant for one that the user did not ask to be renamed.
        if name != "guard" and (stands_alone or not per_vehicle):
            files = _files(given, name, folder)
            if given["state_dir"]:
                inherit_state(state, state.with_name("guard.state.json"))
        plans.append(NodePlan("guard", name, parameters, files))
    return plans


def _follower_plans(
    given: Mapping[str, str],
    shared: Mapping[str, Any],
    mode: Mode,
    vehicles: list[int],
    folder: Path,
) -> list[NodePlan]:
    """Plan one follower for all of this machine's vehicles, if it is asked for."""
    if not flag(given, "followers"):
        return []
    source = {name: given[name] for name in ("scenario", "certificate_file")}
    if not any(source.values()):
        raise InputError("followers: needs scenario or certificate_file, for the controller")
    if _problem(given).leader is None:
        raise InputError("followers: the follower drives only the model time_gap")
    parameters = _among(shared, declarations.FOLLOWER) | source
    parameters |= {"vehicles": vehicles, "mode": mode.name}
    name = _renamed("follower", given, vehicles)
    return [NodePlan("follower", name, parameters, _files(given, name, folder))]


def _monitor_plans(
    given: Mapping[str, str],
    shared: Mapping[str, Any],
    mode: Mode,
    vehicles: list[int],
    folder: Path,
) -> list[NodePlan]:
    """Plan the monitor, if it has work. Its end must not stop the guards, or restart a bag."""
    markers = flag(given, "markers", default=flag(given, "rviz"))
    record = given.get("record", "")
    if not (markers or record):
        return []
    if record and os.path.lexists(record):
        raise InputError(f"record: {record} exists, and a recording is never overwritten")
    parameters = _among(shared, declarations.MONITOR)
    parameters |= {"vehicles": vehicles, "mode": mode.name, "record": record, "markers": markers}
    name = _renamed("monitor", given, vehicles)
    return [NodePlan("monitor", name, parameters, _files(given, name, folder), essential=False)]


def _among(values: Mapping[str, Any], keys: Sequence[Key]) -> dict[str, Any]:
    return {key.name: values[key.name] for key in keys if key.name in values}


def _renamed(kind: str, given: Mapping[str, str], vehicles: Sequence[int]) -> str:
    """Name a node after its vehicles if they were given, so that each machine's differs."""
    return guard_name(vehicles).replace("guard", kind) if given["vehicles"] else kind


def _files(given: Mapping[str, str], name: str, folder: Path) -> list[str]:
    """Return the files that give a node its own parameters, after those for ``guard``."""
    return parameters_for(name, given["params_file"], folder) if given["params_file"] else []


def guard_name(vehicles: Sequence[int]) -> str:
    """Name the guard of part of a platoon, as in ``guard_2_3``, within ROS's limit of length."""
    numbers = "_".join(map(str, sorted(vehicles)))
    if len(vehicles) <= _MOST_VEHICLES_IN_A_NAME:
        return f"guard_{numbers}"
    span = f"guard_{min(vehicles)}_to_{max(vehicles)}"
    if len(vehicles) == max(vehicles) - min(vehicles) + 1:
        return span
    return f"{span}_{zlib.crc32(numbers.encode()):08x}"


def flag(given: Mapping[str, str], name: str, default: bool = False) -> bool:
    """Read an argument that is true or false, or empty for its default."""
    return convert(Key(name, "flag", ""), given[name]) if given.get(name) else default


def _check_shield(given: Mapping[str, str]) -> None:
    if not (given["scenario"] or given["certificate_file"]):
        raise InputError("mode: a shield needs certificate_file:=FILE or scenario:=FILE")
    for name in ("state_file", "state_dir"):
        if given[name]:
            raise InputError(f"{name}: a shield keeps nothing across a restart")


def _platoon(given: Mapping[str, str]) -> list[int]:
    """Return all vehicles that take a command, or none if only another machine knows them."""
    if given["scenario"] and given["certificate_file"]:
        raise InputError("scenario and certificate_file: give one, not both")
    if given["certificate_file"] or given["scenario"]:
        return _problem(given).unserved([])
    if flag(given, "planner", default=True) or not given["vehicles"]:
        raise InputError(
            "give scenario:=FILE, certificate_file:=FILE, or planner:=false with vehicles"
        )
    return []


def _problem(given: Mapping[str, str]) -> Problem:
    if given["certificate_file"]:
        return load_certificate(given["certificate_file"]).problem
    return load_scenario(given["scenario"]).problem


def _check_rig(
    given: Mapping[str, str], shared: Mapping[str, Any], vehicles: Sequence[int], guards: int
) -> None:
    file = given["params_file"]
    if file and not Path(file).is_file():  # launch_ros would warn, and go on without it
        raise InputError(f"params_file: {file} is not a file")
    ceiling = shared.get("ceiling")
    if isinstance(ceiling, list) and len(ceiling) != len(vehicles):
        raise InputError(f"ceiling: give one number, or one for each of {len(vehicles)} vehicles")
    if len(set(vehicles)) != len(vehicles):
        raise InputError("vehicles: name each vehicle once")
    if "state_file" in shared and given["state_dir"]:
        raise InputError("state_file and state_dir: give one, not both")
    if "state_file" in shared and guards > 1:
        raise InputError("state_file: guards cannot share one; give state_dir")


def _value(key: Key, text: str) -> Any:
    """Convert an argument. A list may be typed with or without its brackets."""
    if key.kind == "texts" and text in ("''", '""'):  # `ros2 launch` refuses an empty value
        return []
    if key.kind in ("integers", "texts") and not text.startswith("["):
        return convert(key, [item.strip() for item in text.split(",")])
    if key.name == "guard":
        text = {"true": CLAMP.name, "on": CLAMP.name, "false": OFF.name}.get(text.lower(), text)
    return typed(key, text)
