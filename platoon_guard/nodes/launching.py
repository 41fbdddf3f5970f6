"""The work of the launch files: check their arguments, and turn them into nodes."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ament_index_python.packages import get_package_share_directory
from launch.actions import DeclareLaunchArgument, Shutdown
from launch.logging import launch_config
from launch_ros.actions import Node
from launch_ros.parameter_descriptions import ParameterValue

from ..model.errors import InputError
from ..model.keys import KEYS
from ..model.scenario import Scenario, load_scenario, nested
from ..model.values import Key, convert
from ..safety.certificate import load_certificate
from . import declarations
from .parameters import overridden, scenario_at, typed

PACKAGE = "platoon_guard"

_GUARD = {key.name: key for key in declarations.GUARD}
_SIMULATOR = {key.name: key for key in declarations.SIMULATOR} | KEYS
_PASSED_TO_GUARD = (
    "certificate_file", "mode", "ceiling", "command_timeout", "input_domain_id", "message_type",
    "field",
)  # fmt: skip


def simulation_arguments() -> list[Any]:
    """Declare the arguments that the simulation and the replay share."""
    arguments = {
        "scenario": ("", "The scenario file; default: the bag's, or the paper's platoon"),
        "guard": ("clamp", "clamp (or true), governor, or off (or false)"),
        "speed": ("1.0", "Simulated seconds a second; 0 is as fast as it can"),
        "record": ("", "Where to record a rosbag2"),
        "namespace": ("", "Namespace of all nodes and topics"),
        "rviz": ("false", "Start RViz"),
    }
    return [
        DeclareLaunchArgument(name, default_value=default, description=text)
        for name, (default, text) in arguments.items()
    ]


def simulation_nodes(context: Any, to_simulator: Mapping[str, str]) -> list[Any]:
    """Return the three nodes. ``to_simulator`` maps further arguments to its parameters."""
    given = context.launch_configurations
    mapping = {name: name for name in ("scenario", "guard", "speed", "record")} | dict(to_simulator)
    simulator = {
        to: _value(_SIMULATOR[to], given[name]) for name, to in mapping.items() if given[name]
    }
    if "bag" in to_simulator and not given["bag"]:
        simulator["external"] = True
    planner: dict[str, Any] = {"scenario": given["scenario"], "use_sim_time": True}
    if "bag" in simulator and not given["scenario"]:
        from ..recording.sources import recorded_scenario

        scenario = recorded_scenario(Path(simulator["bag"]))
        planner["scenario"] = _saved(scenario)
    else:
        scenario = scenario_at(given["scenario"])
    overridden(scenario, {name: value for name, value in simulator.items() if name in KEYS})
    governed = simulator.get("guard") == "governor"
    planner["governor.enabled"] = governed
    guard = declarations.guard_for_simulator(
        scenario.problem.inputs, governed, external="external" in simulator
    )
    nodes = [
        _node(name, given["namespace"], parameters, on_exit=Shutdown())
        for name, parameters in (("planner", planner), ("guard", guard), ("simulator", simulator))
    ]
    if _flag(given, "rviz"):
        config = Path(get_package_share_directory(PACKAGE), "config", "platoon.rviz")
        nodes.append(
            Node(
                package="rviz2",
                executable="rviz2",
                namespace=given["namespace"],
                arguments=["-d", str(config)],
            )
        )
    return nodes


def rig_nodes(context: Any) -> list[Any]:
    """Return the guards and the planner, each respawned when it ends."""
    given, nodes = context.launch_configurations, []
    shared = {name: _value(_GUARD[name], given[name]) for name in _PASSED_TO_GUARD if given[name]}
    vehicles = _value(_GUARD["vehicles"], given["vehicles"]) if given["vehicles"] else []
    if given["scenario"] and given["certificate_file"]:
        raise InputError("scenario and certificate_file: give one, not both")
    size = 0
    if given["certificate_file"]:
        size = load_certificate(given["certificate_file"]).problem.inputs
    elif given["scenario"]:
        size = load_scenario(given["scenario"]).problem.inputs
        planner = {"scenario": given["scenario"]}
        if shared.get("mode") == "governor":
            planner["governor.enabled"] = True
        if _flag(given, "planner"):
            nodes.append(_rig_node("planner", given["namespace"], planner))
    elif _flag(given, "planner") or not vehicles:
        raise InputError(
            "give scenario:=FILE, certificate_file:=FILE, or planner:=false with vehicles"
        )
    vehicles = vehicles or list(range(1, size + 1))
    guards = {"guard": vehicles}
    if _flag(given, "guard_per_vehicle"):
        if shared.get("mode") == "governor":
            raise InputError("guard_per_vehicle: one governor serves the whole platoon")
        guards = {f"guard_{vehicle}": [vehicle] for vehicle in vehicles}
    ceiling, files = shared.get("ceiling"), [given["params_file"]] if given["params_file"] else []
    if files and not Path(files[0]).is_file():  # launch_ros would warn, and go on without it
        raise InputError(f"params_file: {files[0]} is not a file")
    if isinstance(ceiling, list) and len(ceiling) != len(vehicles):
        raise InputError(f"ceiling: give one number, or one for each of {len(vehicles)} vehicles")
    for name, served in guards.items():
        state = Path(given["state_dir"] or launch_config.log_dir, f"{name}.state.json")
        own = {"vehicles": served, "state_file": str(state)}
        if isinstance(ceiling, list):
            own["ceiling"] = [ceiling[vehicles.index(vehicle)] for vehicle in served]
        nodes.append(_rig_node("guard", given["namespace"], shared | own, files=files, name=name))
    return nodes


def _rig_node(kind: str, namespace: str, values: Mapping[str, Any], **options: Any) -> Any:
    enclave = ["--enclave", f"/platoon/{kind}"]
    return _node(
        kind, namespace, values, respawn=True, respawn_delay=0.2, ros_arguments=enclave, **options
    )


def _value(key: Key, text: str) -> Any:
    """Convert an argument. A list may be typed with or without its brackets."""
    if key.kind in ("integers", "texts") and not text.startswith("["):
        return convert(key, [item.strip() for item in text.split(",")])
    if key.name == "guard":
        text = {"true": "clamp", "on": "clamp", "false": "off"}.get(text.lower(), text)
    return typed(key, text)


def _flag(given: Mapping[str, str], name: str) -> bool:
    return convert(Key(name, "flag", ""), given[name])


def _saved(scenario: Scenario) -> str:
    file = Path(launch_config.log_dir, "scenario.json")
    file.write_text(json.dumps(nested(scenario.given)))
    return str(file)


def _node(
    kind: str,
    namespace: str,
    values: Mapping[str, Any],
    files: list[str] | None = None,
    **options: Any,
) -> Any:
    # Text stays text: launch_ros would read `off`, or a folder named 2024, as YAML.
    parameters = {
        name: ParameterValue(value, value_type=str) if isinstance(value, str) else value
        for name, value in values.items()
    }
    return Node(
        package=PACKAGE,
        executable=f"{kind}_node",
        namespace=namespace,
        parameters=[*(files or ()), parameters],
        output="screen",
        **options,
    )
