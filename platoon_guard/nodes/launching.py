"""The parts of the launch files, which users' own may import.

They declare the arguments, start the nodes, and answer their exits.
"""

import json
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from pathlib import Path
from typing import Any

from ament_index_python.packages import get_package_share_directory
from launch import LaunchDescription
from launch.actions import (
    DeclareLaunchArgument,
    GroupAction,
    IncludeLaunchDescription,
    OpaqueFunction,
    Shutdown,
)
from launch.logging import get_logger, launch_config
from launch.utilities import normalize_to_list_of_substitutions, perform_substitutions
from launch_ros.actions import Node
from launch_ros.parameter_descriptions import ParameterValue

from .entry import BAD_INPUT, REFUSED
from .launch.arguments import SIMULATED, Argument, Origins, check_names, values_of
from .launch.plans import NodePlan, flag, simulation_plans
from .launch.rig import rig_plans

__all__ = ["described", "rig_nodes", "simulation_arguments", "simulation_nodes"]

PACKAGE = "platoon_guard"
RESPAWN_DELAY = 0.2  # s, in which a permanent error shuts the launch down
PERMANENT_ERRORS = {REFUSED: "a refused certificate, or no safe bounds", BAD_INPUT: "bad input"}


def described(arguments: Mapping[str, Argument], nodes: Callable[[Any], list[Any]]) -> Any:
    """Return the description of a launch file that takes ``arguments`` and starts ``nodes``."""

    def start(context: Any) -> list[Any]:
        given = context.launch_configurations
        origins = _origins(context, description)
        for warning in check_names(given, arguments, origins):
            get_logger(PACKAGE).warning(warning)
        given.update(values_of(arguments, given, origins))
        return nodes(context)

    # The group keeps these defaults from replacing those of a file that is included later.
    group = GroupAction([*_declared(arguments), OpaqueFunction(function=start)])
    description = LaunchDescription([group])
    return description


def simulation_arguments() -> list[Any]:
    """Declare the arguments that the simulation and the replay share."""
    return _declared(SIMULATED)


def simulation_nodes(context: Any, to_simulator: Mapping[str, str]) -> list[Any]:
    """Return a simulation's nodes. ``to_simulator`` maps further arguments to its parameters."""
    given = context.launch_configurations
    nodes = [
        _node(plan, given["namespace"], on_exit=partial(_end_simulation, plan.name))
        for plan in simulation_plans(given, to_simulator, Path(launch_config.log_dir))
    ]
    return nodes + _rviz(given)


def rig_nodes(context: Any) -> list[Any]:
    """Return a rig's nodes, each respawned unless its error is permanent."""
    given = context.launch_configurations
    nodes = [
        _node(
            plan,
            given["namespace"],
            name=plan.name,
            respawn=plan.essential,
            respawn_delay=RESPAWN_DELAY,
            ros_arguments=["--enclave", plan.enclave],
            on_exit=partial(_fail_if_permanent, plan.name) if plan.essential else None,
        )
        for plan in rig_plans(given, Path(launch_config.log_dir))
    ]
    return nodes + _rviz(given)


def _rviz(given: Mapping[str, str]) -> list[Any]:
    if not flag(given, "rviz"):
        return []
    config = Path(get_package_share_directory(PACKAGE), "config", "platoon.rviz")
    namespace, arguments = given["namespace"], ["-d", str(config)]
    return [Node(package="rviz2", executable="rviz2", namespace=namespace, arguments=arguments)]


def _declared(arguments: Mapping[str, Argument]) -> list[Any]:
    return [
        DeclareLaunchArgument(name, default_value=item.default, description=item.description)
        for name, item in arguments.items()
    ]


def _origins(context: Any, own: Any) -> Origins:
    """Read the launch's tree for what was passed to the description ``own``, and what others have.

    ``ros2 launch`` passes its command line through an include too. An include that is made while
    the launch runs, as by an ``OpaqueFunction``, is not in the tree, and so passes nothing.
    """
    root = getattr(context.get_locals_as_dict().get("event"), "launch_description", own)
    passed: set[str] = set()
    declared: set[str] = set()
    for entity, children in _walk(root, skipped=own):
        if isinstance(entity, DeclareLaunchArgument):
            declared.add(entity.name)
        elif isinstance(entity, IncludeLaunchDescription) and own in children:
            for name, _ in entity.launch_arguments:
                passed.add(perform_substitutions(context, normalize_to_list_of_substitutions(name)))
    return Origins(passed, declared)


def _walk(entity: Any, skipped: Any) -> Iterator[tuple[Any, list[Any]]]:
    """Yield each entity of a launch with its children."""
    if entity is skipped:
        return
    children = list(entity.describe_sub_entities())
    for _, conditional in entity.describe_conditional_sub_entities():
        children.extend(conditional)
    yield entity, children
    for child in children:
        yield from _walk(child, skipped)


def _fail_if_permanent(name: str, event: Any, context: Any) -> None:
    """End the launch on a permanent error. Only an exception gives a launch a failure status."""
    if event.returncode in PERMANENT_ERRORS and not context.is_shutdown:
        cause = PERMANENT_ERRORS[event.returncode]
        raise RuntimeError(f"{name} ended on a permanent error: {cause}. See its message above")


def _end_simulation(name: str, event: Any, context: Any) -> Any:
    """End the launch with its first node, and with a failure if that node failed."""
    if context.is_shutdown:
        return None
    _fail_if_permanent(name, event, context)
    if event.returncode != 0:
        raise RuntimeError(f"{name} crashed with status {event.returncode}")
    return Shutdown()


def _node(plan: NodePlan, namespace: str, **options: Any) -> Any:
    parameters = {name: _parameter(value) for name, value in plan.parameters.items()}
    return Node(
        package=PACKAGE,
        executable=f"{plan.kind}_node",
        namespace=namespace,
        parameters=[*plan.files, parameters],
        output="screen",
        **options,
    )


def _parameter(value: Any) -> Any:
    """Keep text as text: launch_ros would read ``off``, or a column named 2024, as YAML.

    A list of texts, which may be empty, travels as one text, and the nodes read that as a list.
    """
    if isinstance(value, list) and all(isinstance(item, str) for item in value):
        value = json.dumps(value or [""], ensure_ascii=False)
    return ParameterValue(value, value_type=str) if isinstance(value, str) else value
