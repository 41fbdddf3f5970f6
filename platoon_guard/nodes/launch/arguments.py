"""The arguments of each launch file, and the check of their names."""

import json
import re
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, replace
from difflib import get_close_matches

from ...errors import InputError
from ...model.values import Key
from ...recording.options import OPTIONS
from ...wiring.sensors import RANGE_SENSOR_KEYS
from ..declarations import FOLLOWER_OWN, PARAMETERS, SIMULATOR_OWN


@dataclass(frozen=True)
class Argument:
    """A launch argument. An empty value leaves the node's own default in force."""

    name: str
    description: str
    default: str = ""


@dataclass(frozen=True)
class Origins:
    """Where the names in a launch's one, shared set of values come from.

    ``passed`` were given to this very file: on the command line, or by the action that includes
    it. ``declared`` are the arguments of the other files in the launch.
    """

    passed: Collection[str] = ()
    declared: Collection[str] = ()


def _from_keys(keys: Iterable[Key]) -> dict[str, Argument]:
    arguments = {}
    for key in keys:
        description = key.doc
        if key.choices:
            description += f". One of {', '.join(key.choices)}"
        if key.default not in (None, ""):
            description += f"; default: {json.dumps(key.default)}"
        arguments[key.name] = Argument(key.name, description)
    return arguments


def _named(*arguments: Argument) -> dict[str, Argument]:
    return {argument.name: argument for argument in arguments}


_NAMESPACE = Argument("namespace", "Namespace of all nodes and topics")
_RVIZ = Argument("rviz", "Start RViz", "false")
_SIMULATOR = _from_keys(SIMULATOR_OWN)

SIMULATED = _named(
    _SIMULATOR["scenario"],
    Argument(
        "guard",
        "clamp (or true), governor, shield, or off (or false); default: the scenario's, or clamp",
    ),
    replace(_SIMULATOR["speed"], default="1.0"),
    _SIMULATOR["record"],
    _NAMESPACE,
    _RVIZ,
)

SIMULATION = SIMULATED | _named(
    Argument("attack", "Replaces the scenario's attacks; or none"),
    Argument("duration", "Simulated seconds; default: until Ctrl-C"),
    _SIMULATOR["free_running"],
    Argument("external", "Start only the simulated vehicles, in real time"),
)

REPLAY = (
    _named(Argument("bag", "The recording. With none, the vehicles obey other nodes"))
    | SIMULATED
    | _from_keys(OPTIONS)
)

RIG = _from_keys(PARAMETERS["guard"]) | _named(
    Argument("scenario", "The scenario file; give this or certificate_file"),
    Argument("certificate_file", "Pins the bounds, and no planner is started"),
    Argument(
        "mode",
        "clamp, governor or shield; default: the scenario's guard, shield for a shield's "
        "certificate, or else clamp",
    ),
    _NAMESPACE,
    Argument("vehicles", "The vehicles guarded on this machine, as in 1,2; default: all"),
    Argument(
        "guard_per_vehicle",
        "Start guard_1, guard_2, ... in place of one guard. A shield always does",
        "false",
    ),
    Argument("planner", "false where another machine runs the planner", "true"),
    Argument("params_file", "Parameters of the guards, but not vehicles or state_file"),
    Argument("state_dir", "Where guards keep their past bounds; default: this launch's own folder"),
    Argument("state_file", "In place of state_dir, the file of the one guard"),
    Argument("followers", "Start the scenario's controller for these vehicles", "false"),
    _from_keys(FOLLOWER_OWN)["steering_topic"],
    Argument(
        "watchdog",
        "Shield: start a watchdog, which stops a drive that has no timeout of its own",
        "false",
    ),
    Argument("use_sim_time", "Have all nodes follow /clock, as in Gazebo"),
    Argument("record", "A new folder, in which a monitor records the rig"),
    Argument("markers", "Have a monitor publish RViz markers; default: with rviz"),
    _RVIZ,
)

# The simulator's parameter for each argument that is not in SIMULATED.
SIMULATION_PARAMETERS = {
    "attack": "attack.kind",
    "duration": "simulation.duration",
    "free_running": "free_running",
    "external": "external",
}
REPLAY_PARAMETERS = {"bag": "bag"} | {key.name: f"bag_{key.name}" for key in OPTIONS}

_READ_BY_LAUNCH = (
    "emulate_tty", "launch-prefix", "launch-prefix-filter", "sigkill_timeout", "sigterm_timeout",
)  # fmt: skip
_OF_A_RANGE_SENSOR = {key.name for key in RANGE_SENSOR_KEYS}
_NEAR = 0.7  # the least similarity, from 0 to 1, of a misspelt name


def key_name(name: str) -> str:
    """Return an argument's name without the ``sensor_2.`` of a further range sensor."""
    match = re.fullmatch(r"sensor_\d+\.(.*)", name)
    return match[1] if match and match[1] in _OF_A_RANGE_SENSOR else name


def check_names(names: Iterable[str], known: Collection[str], origins: Origins) -> list[str]:
    """Refuse a near miss that was meant for this file. Return warnings about doubtful names.

    A file sees the values of all files that include it, so another name is not wrong in itself:
    ``model`` may be theirs, and no misspelt ``mode``.
    """
    warnings = []
    for name in names:
        passed = name in origins.passed
        declared = name in origins.declared
        if key_name(name) in known or name in _READ_BY_LAUNCH or (declared and not passed):
            continue
        prefix = re.match(r"sensor_\d+\.", name)
        meant = [prefix[0] + key for key in _OF_A_RANGE_SENSOR] if prefix else list(known)
        nearest = get_close_matches(name[:100].lower(), meant, n=1, cutoff=_NEAR)
        hint = f"; did you mean {nearest[0]}?" if nearest else ""
        if nearest and passed and not declared:
            raise InputError(f"{name}: unknown launch argument{hint}")
        if nearest or passed:
            warnings.append(f"{name}: not an argument of platoon_guard's launch file{hint}")
    return warnings


def values_of(
    arguments: Mapping[str, Argument], given: Mapping[str, str], origins: Origins
) -> dict[str, str]:
    """Return the values that the launch holds, with the default of each argument that has none."""
    values = dict(given)
    if "autostart" not in origins.passed:  # many files have one for their own lifecycle nodes
        values.pop("autostart", None)
    return {name: argument.default for name, argument in arguments.items()} | values
