"""The scenario: a problem, how to plan for it, and what to simulate."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError, naming
from .document import parse_document
from .files import read_text
from .keys import FILE_KEYS, FOLLOWER_KEYS, KEYS, has_field, takes_speeds
from .models import MODELS, build_problem
from .problem import Array, Problem
from .run_keys import ATTACK_FIELDS, TRAFFIC
from .sections import nested, read_keys
from .stretching import describe_stretch, stretched_lists
from .values import convert, spread

PAPER_SCENARIO = {"planner": {"method": "lmi"}, "attack": {"kind": "oscillation"}}


@dataclass(frozen=True)
class Attack:
    """One attack. The fields are the scenario's ``attack`` keys."""

    kind: str
    start: float
    end: float | None
    targets: tuple[int, ...]
    seed: int
    amplitude: float | None
    factor: float
    frequency: float | None
    delay: float
    probability: float
    sensors: tuple[int, ...]
    speed: float | None


@dataclass(frozen=True, eq=False)
class Scenario:
    """A validated scenario.

    ``given`` holds the keys that the user set, by dotted name. ``scenario["planner.margin"]``
    gives any key's value or default, and ``None`` where it has neither. ``stretched`` has a
    sentence for the user on each list that `updated` fitted to another number of vehicles.
    """

    given: Mapping[str, Any]
    settings: Mapping[str, Any]
    problem: Problem
    attacks: tuple[Attack, ...]
    start: Array
    state_error: Array
    stretched: Mapping[str, str] = field(default_factory=dict)

    def __getitem__(self, name: str) -> Any:
        return self.settings.get(FILE_KEYS[name].name)

    @property
    def has_shield(self) -> bool:
        """Whether the scenario has a ``shield`` or a ``field`` section."""
        return any(name.startswith(("shield.", "field.")) for name in self.given)

    @property
    def has_field(self) -> bool:
        """Whether the scenario has a ``field`` section, so that its vehicles steer."""
        return has_field(self.given)

    @property
    def takes_speeds(self) -> bool:
        """Whether the followers obey speed commands."""
        return takes_speeds(self.settings)

    @property
    def declared_range(self) -> tuple[Array, Array]:
        """Each follower's hardest braking and largest acceleration as declared, in m/s²."""
        each = self.per_follower
        limits = self.problem.limits
        linear_brake = each("danger.max_brake", each("danger.max_accel", -limits.lower))
        linear_accel = each("danger.max_accel", limits.upper)
        return each("shield.brake", linear_brake), each("shield.accel", linear_accel)

    def per_follower(self, name: str, default: Any) -> Array:
        """Return a key's value for each follower, or ``default`` where the scenario has none."""
        value = default if self[name] is None else self[name]
        return spread(value, self.problem.inputs, name, "follower")

    def updated(self, changes: Mapping[str, Any]) -> "Scenario":
        """Return a copy with some dotted keys changed. ``None`` removes a key.

        A new ``model.vehicles`` stretches the lists that ``changes`` leaves alone.
        """
        kept = {name: value for name, value in self.given.items() if name not in changes}
        notes = {name: note for name, note in self.stretched.items() if name in kept}
        layouts = self.problem.lists
        if layouts and self._after(changes, "model.type") == self.problem.kind:
            old = self["model.vehicles"]
            new = self._after(changes, "model.vehicles")
            lists = stretched_lists(kept, layouts, old, new) if new != old else {}
            kept |= lists
            notes |= {name: describe_stretch(name, layouts[name], old, new) for name in lists}
        values = {**self.given, **kept, **changes}
        given = {name: value for name, value in values.items() if value is not None}
        return replace(scenario_from(given), stretched=notes)

    def _after(self, changes: Mapping[str, Any], name: str) -> Any:
        """Return the value that a key has once the changes are made."""
        value = changes.get(name, self[name])
        return KEYS[name].default if value is None else convert(KEYS[name], value)

    def with_attack(self, kind: str) -> "Scenario":
        """Return a copy whose one attack is ``kind``, with the time window and targets kept."""
        changes = {"attack.kind": kind, "attacks": None}
        if kind != self["attack.kind"]:
            changes["attack.amplitude"] = None  # its unit depends on the kind
        return self.updated(changes)


def load_scenario(path: str | Path) -> Scenario:
    """Read a scenario file.

    Parameters
    ----------
    path : str or Path
        A YAML or JSON file with the keys of docs/reference.md, in SI units.

    Returns
    -------
    Scenario
        The validated scenario, with every default filled in.

    Raises
    ------
    InputError
        The file cannot be read, or a key is wrong. The message names the cause.

    Examples
    --------
    >>> import pathlib
    >>> import platoon_guard as pg
    >>> _ = pathlib.Path("cars.yaml").write_text("model: {type: time_gap, headway: 0.8}")
    >>> scenario = pg.load_scenario("cars.yaml")
    >>> scenario["model.headway"], scenario.problem.inputs
    (0.8, 2)
    """
    text = read_text(path)
    with naming(path):
        document = parse_document(text)
        if document is None:
            raise InputError("the file is empty; 'model: {type: platoon}' is the least scenario")
        return scenario_from(document)


def scenario_from(document: Any) -> Scenario:
    """Build a scenario from a mapping.

    Parameters
    ----------
    document : Mapping
        The keys of docs/reference.md, in SI units, either nested or dotted.

    Returns
    -------
    Scenario
        The validated scenario, with every default filled in.

    Raises
    ------
    InputError
        A key is unknown or wrong, or the model is unstable.

    Examples
    --------
    >>> import platoon_guard as pg
    >>> scenario = pg.scenario_from({"model": {"type": "platoon"}, "model.vehicles": 4})
    >>> scenario.problem.danger.names
    ('gap_1', 'gap_2', 'gap_3')
    """
    given = read_keys(document)
    kind = given.get("model.type", KEYS["model.type"].default)
    applying = (key for key in KEYS.values() if key.applies_to(kind))
    defaults = {key.name: key.default for key in applying if key.default is not None}
    defaults["governor.enabled"] = any(name.startswith("governor.") for name in given)
    settings = defaults | dict(MODELS[kind].defaults) | given
    if "shield.period" in given and "model.dt" not in given:  # a step is one call of the shield
        settings["model.dt"] = min(settings["model.dt"], float(np.min(given["shield.period"])))
    problem = build_problem(settings)
    for name in sorted(given.keys() & FOLLOWER_KEYS):
        spread(given[name], problem.inputs, name, "follower")
    settings.update(problem.values)
    if given.get("simulation.disturbance") == "emergency_stop" and not (
        problem.leader and problem.leader.lower < 0
    ):
        raise InputError(
            "simulation.disturbance: emergency_stop needs a time_gap leader that can brake; "
            "give disturbance.lower"
        )
    n = len(problem.plant.A)
    start = (problem.initial.lower + problem.initial.upper) / 2
    if "simulation.start" in given:
        start = spread(given["simulation.start"], n, "simulation.start", "state")
    error = spread(settings["governor.state_error"], n, "governor.state_error", "state")
    return Scenario(given, settings, problem, _attacks(given, problem.inputs), start, error)


def _usual_targets(kind: str, inputs: int) -> list[int]:
    if kind.startswith("false_"):  # the same false offset on all would cancel out of the gaps
        return [min(2, inputs)]
    if kind in ("brake_check", *TRAFFIC):
        return [inputs // 2 + 1]
    return list(range(1, inputs + 1))


def _attacks(given: Mapping[str, Any], inputs: int) -> tuple[Attack, ...]:
    entries = {"attack": nested(given).get("attack", {})}
    entries |= {f"attacks[{i}]": entry for i, entry in enumerate(given.get("attacks", []))}
    attacks = []
    for where, entry in entries.items():
        if entry and "kind" not in entry:
            raise InputError(f"{where}.kind: missing; say what the attacker does, or none")
        fields = {key.name: entry.get(key.name, key.default) for key in ATTACK_FIELDS}
        usual = _usual_targets(fields["kind"], inputs)
        fields["targets"] = tuple(sorted(set(fields["targets"] or usual)))
        fields["sensors"] = tuple(sorted(set(fields["sensors"] or ())))
        attack = Attack(**fields)
        if attack.targets[-1] > inputs:
            raise InputError(
                f"{where}.targets: vehicle {attack.targets[-1]} takes no command; "
                f"vehicles 1 to {inputs} do"
            )
        if attack.end is not None and attack.end <= attack.start:
            raise InputError(f"{where}.end: must be after {where}.start, {attack.start:g} s")
        if attack.kind != "none":
            attacks.append(attack)
    return tuple(attacks)
