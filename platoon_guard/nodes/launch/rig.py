"""The nodes of a rig, from the arguments of ``rig.launch.py``."""

import os
import zlib
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from ...errors import InputError
from ...model.scenario import Scenario, load_scenario
from ...model.values import Key
from ...safety.certificate import load_certificate
from ...safety.modes import CLAMP, SHIELD, Needs, mode_for, mode_named
from .. import declarations
from .arguments import key_name
from .files import inherit_state, parameters_for
from .plans import NodePlan, flag, pinned_certificate, value_of

_GUARD = {key.name: key for key in declarations.GUARD}
_MOST_VEHICLES_IN_A_NAME = 8


def rig_plans(given: Mapping[str, str], folder: Path) -> list[NodePlan]:
    """Plan a rig's guards, and its other nodes. ``folder`` is this launch's own."""
    rig = _Rig(given, folder)
    return [*rig.planner(), *rig.guards(), *rig.watchdog(), *rig.follower(), *rig.monitor()]


def guard_name(vehicles: Sequence[int]) -> str:
    """Name the guard of part of a platoon, as in ``guard_2_3``, within ROS's limit of length."""
    numbers = "_".join(map(str, sorted(vehicles)))
    if len(vehicles) <= _MOST_VEHICLES_IN_A_NAME:
        return f"guard_{numbers}"
    span = f"guard_{min(vehicles)}_to_{max(vehicles)}"
    if len(vehicles) == max(vehicles) - min(vehicles) + 1:
        return span
    return f"{span}_{zlib.crc32(numbers.encode()):08x}"


class _Rig:
    """One machine's part of a rig. Each method plans one kind of node, if it is wanted."""

    def __init__(self, given: Mapping[str, str], folder: Path) -> None:
        self._given = given
        self._folder = folder
        # The guards' parameters, of which the other nodes take those that they have too.
        self._shared = {
            name: value_of(replace(_GUARD[key_name(name)], name=name), text)
            for name, text in given.items()
            if text and key_name(name) in _GUARD
        }
        self._clock = {}
        if given.get("use_sim_time"):
            self._clock["use_sim_time"] = flag(given, "use_sim_time")
        self._scenario: Scenario | None = None
        if given["scenario"] and given["certificate_file"]:
            raise InputError("scenario and certificate_file: give one, not both")
        if given["scenario"]:
            self._scenario = load_scenario(given["scenario"])
            self._mode = mode_for(self._scenario, self._shared.get("mode"))
        elif given["certificate_file"]:
            certificate = load_certificate(given["certificate_file"])
            self._scenario = certificate.scenario()
            usual = CLAMP if certificate.shield is None else SHIELD
            self._mode = mode_named(self._shared.get("mode", usual.name))
        else:
            self._mode = mode_named(self._shared.get("mode", CLAMP.name))
        if self._mode != CLAMP:  # else `params_file` may choose
            self._shared["mode"] = self._mode.name
        # Empty if only another machine knows the platoon.
        self._platoon = self._scenario.problem.unserved([]) if self._scenario else []
        self._vehicles = self._shared.get("vehicles", self._platoon)
        self._check()
        if self._mode.guards_whole_demand and self._scenario and given["scenario"]:
            file = pinned_certificate(self._scenario, self._mode, folder)
            self._shared["certificate_file"] = file

    def _check(self) -> None:
        given, vehicles = self._given, self._vehicles
        if self._mode.guards_whole_demand:
            if self._scenario is None:
                raise InputError("mode: a shield needs certificate_file:=FILE or scenario:=FILE")
            for name in ("state_file", "state_dir"):
                if given[name]:
                    raise InputError(f"{name}: a shield keeps nothing across a restart")
        if self._scenario is None and (flag(given, "planner", default=True) or not vehicles):
            raise InputError(
                "give scenario:=FILE, certificate_file:=FILE, or planner:=false with vehicles"
            )
        file = given["params_file"]
        if file and not Path(file).is_file():  # launch_ros would warn, and go on without it
            raise InputError(f"params_file: {file} is not a file")
        ceiling = self._shared.get("ceiling")
        if isinstance(ceiling, list) and len(ceiling) != len(vehicles):
            count = len(vehicles)
            raise InputError(f"ceiling: give one number, or one for each of {count} vehicles")
        if len(set(vehicles)) != len(vehicles):
            raise InputError("vehicles: name each vehicle once")
        if given["state_file"] and given["state_dir"]:
            raise InputError("state_file and state_dir: give one, not both")

    def planner(self) -> list[NodePlan]:
        """Plan the planner. A shield has none."""
        given, mode = self._given, self._mode
        if mode.guards_whole_demand or not (given["scenario"] and flag(given, "planner", True)):
            return []
        # Any certificate has fixed bounds, and `params_file` may choose a mode that needs the
        # scenario's own keys.
        keys = {} if mode.needs is Needs.NOTHING else mode.planning_keys
        return [
            NodePlan("planner", "planner", {"scenario": given["scenario"]} | keys | self._clock)
        ]

    def guards(self) -> list[NodePlan]:
        """Plan the guards. A shield serves one vehicle, and has no past."""
        given, mode, vehicles = self._given, self._mode, self._vehicles
        asked_for_several = flag(given, "guard_per_vehicle")
        if asked_for_several and mode.one_for_all:
            raise InputError(f"guard_per_vehicle: one {mode.label} serves the whole platoon")
        if asked_for_several or mode.guards_whole_demand:
            guards = {guard_name([vehicle]): [vehicle] for vehicle in vehicles}
        elif mode.one_for_all or sorted(vehicles) == self._platoon:
            guards = {"guard": vehicles}
        else:
            guards = {guard_name(vehicles): vehicles}
        if given["state_file"] and len(guards) > 1:
            raise InputError("state_file: guards cannot share one; give state_dir")
        plans = []
        for name, served in guards.items():
            state = Path(given["state_dir"] or self._folder, f"{name}.state.json")
            parameters = self._shared | self._clock | {"vehicles": served}
            if not mode.guards_whole_demand:
                parameters.setdefault("state_file", str(state))
            if isinstance(ceiling := self._shared.get("ceiling"), list):
                parameters["ceiling"] = [ceiling[vehicles.index(vehicle)] for vehicle in served]
            files = [given["params_file"]] if given["params_file"] else []
            # What is stored for `guard` is meant for one that the user did not ask to be renamed.
            if name != "guard" and (mode.guards_whole_demand or not asked_for_several):
                files = self._files(name)
                if given["state_dir"]:
                    inherit_state(state, state.with_name("guard.state.json"))
            plans.append(NodePlan("guard", name, parameters, files))
        return plans

    def watchdog(self) -> list[NodePlan]:
        """Plan the watchdog."""
        if not flag(self._given, "watchdog"):
            return []
        if not self._mode.guards_whole_demand:
            raise InputError(f"watchdog: it serves a shield, and the mode is {self._mode.name}")
        return [self._beside_the_guards("watchdog", declarations.WATCHDOG, {})]

    def follower(self) -> list[NodePlan]:
        """Plan the follower."""
        given = self._given
        if not flag(given, "followers"):
            return []
        if self._scenario is None:
            raise InputError("followers: needs scenario or certificate_file, for the controller")
        if self._scenario.problem.leader is None:
            raise InputError("followers: the follower drives only the model time_gap")
        own = {name: given[name] for name in ("scenario", "certificate_file")}
        own["mode"] = self._mode.name
        if given.get("steering_topic"):
            own["steering_topic"] = given["steering_topic"]
        return [self._beside_the_guards("follower", declarations.FOLLOWER, own)]

    def monitor(self) -> list[NodePlan]:
        """Plan the monitor. Its end must not stop the guards, or restart a bag."""
        given = self._given
        markers = flag(given, "markers", default=flag(given, "rviz"))
        record = given.get("record", "")
        if not (markers or record):
            return []
        if record and os.path.lexists(record):
            raise InputError(f"record: {record} exists, and a recording is never overwritten")
        own = {"mode": self._mode.name, "record": record, "markers": markers}
        return [self._beside_the_guards("monitor", declarations.MONITOR, own, essential=False)]

    def _beside_the_guards(
        self, kind: str, keys: Sequence[Key], own: Mapping[str, Any], essential: bool = True
    ) -> NodePlan:
        """Plan one node for all of this machine's vehicles, named after them if they were given."""
        name = kind
        if self._given["vehicles"]:
            name = guard_name(self._vehicles).replace("guard", kind)
        names = {key.name for key in keys}
        shared = {name: value for name, value in self._shared.items() if key_name(name) in names}
        parameters = {**shared, **self._clock, **own, "vehicles": self._vehicles}
        return NodePlan(kind, name, parameters, self._files(name), essential)

    def _files(self, name: str) -> list[str]:
        """Return the files that give a node its own parameters, after those for ``guard``."""
        file = self._given["params_file"]
        return parameters_for(name, file, self._folder) if file else []
