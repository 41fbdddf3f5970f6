"""A scenario's keys as a node's parameters."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from ..model.keys import KEYS
from ..model.scenario import PAPER_SCENARIO, Scenario, load_scenario, scenario_from
from . import declarations
from .middleware import WARN, log
from .parameters import declare, typed
from .private_rclpy import parameter_overrides


def scenario_overrides(node: Any) -> dict[str, Any]:
    """Return the scenario's keys that were given as parameters."""
    given = parameter_overrides(node)
    return {name: typed(KEYS[name], value) for name, value in given.items() if name in KEYS}


def scenario_at(path: str) -> Scenario:
    """Load a scenario file, or the paper's platoon for an empty path."""
    return load_scenario(path) if path else scenario_from(PAPER_SCENARIO)


def overridden(scenario: Scenario, changes: Mapping[str, Any]) -> Scenario:
    """Apply parameters to a file's scenario. A kind of attack replaces all the file's attacks."""
    if "attack.kind" in changes:
        scenario = scenario.with_attack(changes["attack.kind"])
    return scenario.updated({"attack.kind": scenario["attack.kind"], **changes})


def warn_of_stretching(node: Any, scenario: Scenario) -> None:
    """Log each list that was fitted to another number of vehicles."""
    for note in scenario.stretched.values():
        log(node, WARN, note)


def show_scenario(node: Any, scenario: Scenario, writable: tuple[str, ...] = ("",)) -> None:
    """Make the scenario's parameters show its values. Names not in ``writable`` are read-only."""
    for key in declarations.SCENARIO:
        value = scenario[key.name]
        if node.has_parameter(key.name):
            shown = node.get_parameter(key.name).value
            if (None if shown is None else typed(key, shown)) == value:
                continue
            node.undeclare_parameter(key.name)
        declare(node, replace(key, read_only=not key.name.startswith(writable)), value)
