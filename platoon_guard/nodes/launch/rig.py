"""The nodes of a rig, from the arguments of ``rig.launch.py``."""

import zlib
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from ...errors import InputError
from ...model.files import require_unused
from ...model.scenario import Scenario, load_scenario
from ...safety.certificate import load_certificate
from ...safety.modes import CLAMP, Mode, implied_mode, mode_for, mode_named
from ..declarations import PARAMETERS
from ..guard.declarations import GUARD_KEYS
from .arguments import key_name
from .files import inherit_state, parameters_for
from .plans import NodePlan, flag, pinned_certificate, value_of

_MOST_VEHICLES_IN_A_NAME = 8


def rig_plans(given: Mapping[str, str], folder: Path) -> list[NodePlan]:
    """Plan one machine's part of a rig. ``folder`` is this launch's own."""
    # The guards' parameters, of which the other nodes take those that they have too.
    shared = {
        name: value_of(replace(GUARD_KEYS[key_name(name)], name=name), text)
        for name, text in given.items()
        if text and key_name(name) in GUARD_KEYS
    }
    clock = {"use_sim_time": flag(given, "use_sim_time")} if given.get("use_sim_time") else {}
    scenario, usual = _scenario_and_its_mode(given)
    mode = mode_named(shared.get("mode", usual.name))
    if mode != CLAMP:  # else `params_file` may choose
        shared["mode"] = mode.name
    platoon = scenario.problem.unserved([]) if scenario else []
    vehicles = shared.setdefault("vehicles", platoon)
    _check(given, shared, scenario, mode)
    plans = []
    if scenario and given["scenario"]:
        if mode.guards_whole_demand:
            shared["certificate_file"] = pinned_certificate(scenario, mode, folder)
        elif flag(given, "planner", default=True):
            # Any certificate has fixed bounds, and `params_file` may choose a mode that needs the
            # scenario's own keys.
            keys = {} if mode == CLAMP else mode.planning_keys
            plans = [NodePlan("planner", "planner", {"scenario": given["scenario"]} | keys | clock)]
    plans += _guards(given, shared | clock, mode, platoon, folder)
    for kind, own in _beside_the_guards(given, scenario, mode):
        name = guard_name(vehicles).replace("guard", kind) if given["vehicles"] else kind
        known = {key.name for key in PARAMETERS[kind]}
        taken = {key: value for key, value in shared.items() if key_name(key) in known}
        files = parameters_for(name, given["params_file"], folder)
        plans.append(NodePlan(kind, name, taken | clock | own, files))
    return plans


def guard_name(vehicles: Sequence[int]) -> str:
    """Name the guard of part of a platoon, as in ``guard_2_3``, within ROS's limit of length."""
    numbers = "_".join(map(str, sorted(vehicles)))
    if len(vehicles) <= _MOST_VEHICLES_IN_A_NAME:
        return f"guard_{numbers}"
    span = f"guard_{min(vehicles)}_to_{max(vehicles)}"
    if len(vehicles) == max(vehicles) - min(vehicles) + 1:
        return span
    return f"{span}_{zlib.crc32(numbers.encode()):08x}"


def _scenario_and_its_mode(given: Mapping[str, str]) -> tuple[Scenario | None, Mode]:
    """There is no scenario if only another machine knows the platoon."""
    if given["scenario"] and given["certificate_file"]:
        raise InputError("scenario and certificate_file: give one, not both")
    if given["scenario"]:
        scenario = load_scenario(given["scenario"])
        return scenario, mode_for(scenario)
    if given["certificate_file"]:
        scenario = load_certificate(given["certificate_file"]).scenario()
        return scenario, implied_mode(scenario)
    return None, CLAMP


def _check(
    given: Mapping[str, str], shared: Mapping[str, Any], scenario: Scenario | None, mode: Mode
) -> None:
    vehicles, ceiling, file = shared["vehicles"], shared.get("ceiling"), given["params_file"]
    if mode.guards_whole_demand:
        if scenario is None:
            raise InputError("mode: a shield needs certificate_file:=FILE or scenario:=FILE")
        for name in ("state_file", "state_dir"):
            if given[name]:
                raise InputError(f"{name}: a shield keeps nothing across a restart")
    if scenario is None and (flag(given, "planner", default=True) or not vehicles):
        raise InputError(
            "give scenario:=FILE, certificate_file:=FILE, or planner:=false with vehicles"
        )
    if file and not Path(file).is_file():  # launch_ros would warn, and go on without it
        raise InputError(f"params_file: {file} is not a file")
    if isinstance(ceiling, list) and len(ceiling) != len(vehicles):
        raise InputError(f"ceiling: give one number, or one for each of {len(vehicles)} vehicles")
    if len(set(vehicles)) != len(vehicles):
        raise InputError("vehicles: name each vehicle once")
    if given["state_file"] and given["state_dir"]:
        raise InputError("state_file and state_dir: give one, not both")


def _guards(
    given: Mapping[str, str], shared: dict[str, Any], mode: Mode, platoon: list[int], folder: Path
) -> Iterator[NodePlan]:
    """Plan the guards. A shield serves one vehicle, and has no past."""
    vehicles = shared["vehicles"]
    asked_for_several = flag(given, "guard_per_vehicle")
    if asked_for_several and mode.one_for_all:
        raise InputError(f"guard_per_vehicle: one {mode.label} serves the whole platoon")
    if asked_for_several or mode.guards_whole_demand:
        guards = {guard_name([vehicle]): [vehicle] for vehicle in vehicles}
    elif mode.one_for_all or sorted(vehicles) == platoon:
        guards = {"guard": vehicles}
    else:
        guards = {guard_name(vehicles): vehicles}
    if given["state_file"] and len(guards) > 1:
        raise InputError("state_file: guards cannot share one; give state_dir")
    for name, served in guards.items():
        state = Path(given["state_dir"] or folder, f"{name}.state.json")
        parameters = shared | {"vehicles": served}
        if not mode.guards_whole_demand:
            parameters.setdefault("state_file", str(state))
        if isinstance(ceiling := shared.get("ceiling"), list):
            parameters["ceiling"] = [ceiling[vehicles.index(vehicle)] for vehicle in served]
        files = [given["params_file"]] if given["params_file"] else []
        # What is stored for `guard` is meant for one that the user did not ask to be renamed.
        if name != "guard" and (mode.guards_whole_demand or not asked_for_several):
            files = parameters_for(name, given["params_file"], folder)
            if given["state_dir"]:
                inherit_state(state, state.with_name("guard.state.json"))
        yield NodePlan("guard", name, parameters, files)


def _beside_the_guards(
    given: Mapping[str, str], scenario: Scenario | None, mode: Mode
) -> Iterator[tuple[str, dict[str, Any]]]:
    """Yield each further kind of node that is wanted, with the parameters that no guard has."""
    if flag(given, "watchdog"):
        if not mode.guards_whole_demand:
            raise InputError(f"watchdog: it serves a shield, and the mode is {mode.name}")
        yield "watchdog", {}
    if flag(given, "followers"):
        if scenario is None:
            raise InputError("followers: needs scenario or certificate_file, for the controller")
        if scenario.problem.leader is None:
            raise InputError("followers: the follower drives only the model time_gap")
        own = {name: given[name] for name in ("scenario", "certificate_file")}
        if given.get("steering_topic"):
            own["steering_topic"] = given["steering_topic"]
        yield "follower", own | {"mode": mode.name}
    markers = flag(given, "markers", default=flag(given, "rviz"))
    record = given.get("record", "")
    require_unused(record, "record: ")
    if markers or record:
        yield "monitor", {"mode": mode.name, "record": record, "markers": markers}
