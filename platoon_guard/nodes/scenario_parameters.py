"""A scenario's keys as a node's parameters."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from ..model.keys import KEYS
from ..model.scenario import PAPER_SCENARIO, Scenario, load_scenario, scenario_from
from .declarations import SCENARIO
from .middleware import WARN, log
from .parameters import declare, typed
from .private_rclpy import parameter_overrides


def scenario_overrides(node: Any) -> dict[str, Any]:
    """Return the scenario's keys that were given as parameters."""
    given = parameter_overrides(node)
    return {name: typed(KEYS[name], value) for name, value in given.items() if name in KEYS}


def scenario_at(path: str, bag: str | None = None) -> Scenario:
    """Load a scenario file. With an empty path, take the bag's, or else the paper's platoon."""
    if path:
        return load_scenario(path)
    if not bag:
        return scenario_from(PAPER_SCENARIO)
    from ..recording.sources import recorded_scenario

    return recorded_scenario(Path(bag))


def overridden(scenario: Scenario, changes: Mapping[str, Any]) -> Scenario:
    """Apply parameters to a file's scenario. A kind of attack replaces all the file's attacks."""
    if "attack.kind" in changes:
        scenario = scenario.with_attack(changes["attack.kind"])
    return scenario.updated({"attack.kind": scenario["attack.kind"], **changes})


def warn_of_stretching(node: Any, scenario: Scenario) -> None:
    """Log each list that was fitted to another number of vehicles."""
    for note in scenario.stretched.values():
        log(node, WARN, note)


def with_parameters(node: Any, scenario: Scenario) -> Scenario:
    """Apply the node's parameters to a file's scenario, and warn of stretching."""
    scenario = overridden(scenario, scenario_overrides(node))
    warn_of_stretching(node, scenario)
    return scenario


def show_scenario(node: Any, scenario: Scenario, writable: tuple[str, ...] = ("",)) -> None:
    """Make the scenario's parameters show its values. Names not in ``writable`` are read-only."""
    for key in SCENARIO:
        value = scenario[key.name]
        if node.has_parameter(key.name):
            shown = node.get_parameter(key.name).value
            if (None if shown is None else typed(key, shown)) == value:
                continue
            node.undeclare_parameter(key.name)
        declare(node, replace(key, read_only=not key.name.startswith(writable)), value)
