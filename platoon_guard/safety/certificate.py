"""The certificate: bounds with the model they were proved for, as versioned JSON."""

import json
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from ..errors import InputError, naming, shown
from ..model.files import read_text
from ..model.keys import KEYS, PROBLEM_SECTIONS
from ..model.problem import Box, Problem
from ..model.scenario import Scenario, scenario_from
from ..model.sections import nested
from ..model.values import Key, convert, spread
from .certificate_file import FORMAT, read_document, shield_sections, shield_values, version_of
from .declared_terms import followers_of, leader_braking
from .linear.safe_set import GovernorTerms
from .shield.terms import ShieldTerms, shield_assumptions

_GOVERNOR_KEYS = (
    KEYS["governor.state_error"],
    KEYS["governor.delay"],
    Key("governor.margin", "number", "", at_least=0, below=1),
    Key("governor.state_range", "numbers", "", at_least=0),
    Key("governor.horizon", "integer", "", at_least=0),
)


@dataclass(frozen=True, eq=False)
class Certificate:
    """A claim that commands in ``bounds`` keep ``problem`` out of danger. `verify` checks it.

    With ``shield``, which holds each follower's terms, the claim is the shield's alone: ``bounds``
    is then zero, and proves nothing.

    ``notes`` (method, constraints, handover and the like) inform the reader. No proof uses them.
    """

    problem: Problem
    bounds: Box
    governor: GovernorTerms | None = None
    notes: Mapping[str, Any] = field(default_factory=dict)
    shield: tuple[ShieldTerms, ...] | None = None

    @property
    def leader_braking(self) -> float:
        """The hardest braking in the leader's limits, in m/s² and positive."""
        return leader_braking(self.problem)

    def assumptions(self) -> list[str]:
        """List, in words, what the claim takes for granted."""
        if self.shield is not None:
            return shield_assumptions(self.shield[0])
        problem = self.problem
        plant = problem.plant
        start = "at the origin" if problem.initial.is_zero else "in the initial box"
        timing = "Commands may change at any rate; every instant is covered."
        if not plant.continuous:
            timing = (
                f"Commands are held for {plant.dt:g} s; only the sampling instants are covered."
            )
        return [
            "The on-board ACC, its sensors, the guard and the actuators are trusted.",
            "The plant follows the linear model, and no actuator saturates.",
            f"The state starts {start}.",
            timing,
            *problem.assumptions(),
        ]

    def scenario(self) -> Scenario:
        """Return the scenario that the certificate states: its problem, and a shield's terms."""
        return scenario_from(
            self.problem.values if self.shield is None else shield_values(self.to_dict())
        )

    def to_dict(self) -> dict[str, Any]:
        """Return the content of the JSON file."""
        document: dict[str, Any] = {
            "format": FORMAT,
            "version": None,
            **(self.bounds.to_dict() if self.shield is None else {}),
            **self.notes,
            **nested(self.problem.values),
            "assumptions": self.assumptions(),
        }
        if self.shield is not None:
            document |= shield_sections(self.shield, self.problem.values)
        document["version"] = version_of(document)
        if self.governor is not None:
            document["governor"] = self.governor.to_dict()
        return document

    def governs_like(self, other: "Certificate") -> bool:
        """Whether both certificates define the same safe set for a governor."""
        terms = [None if c.governor is None else c.governor.to_dict() for c in (self, other)]
        return self.problem.values == other.problem.values and terms[0] == terms[1]

    def to_json(self) -> str:
        """Return the text of the JSON file, one top-level key a line."""
        lines = (
            f"  {json.dumps(name)}: {json.dumps(value, allow_nan=False)}"
            for name, value in self.to_dict().items()
        )
        return "{\n" + ",\n".join(lines) + "\n}\n"


def load_certificate(path: str | Path) -> Certificate:
    """Read a certificate file. This checks its form only; call `verify` for its claim.

    Parameters
    ----------
    path : str or Path
        A JSON file, as ``platoon-guard plan -o`` or ``Certificate.to_json`` writes it.

    Returns
    -------
    Certificate
        The claim, with its ``problem`` and its ``bounds`` in m/s².

    Raises
    ------
    InputError
        The file cannot be read, or is no certificate of a known version.

    Examples
    --------
    >>> import pathlib
    >>> import platoon_guard as pg
    >>> text = pg.plan(pg.scenario_from({"model.vehicles": 3})).to_json()
    >>> _ = pathlib.Path("bounds.json").write_text(text)
    >>> pg.verify(pg.load_certificate("bounds.json")).safe
    True
    """
    text = read_text(path)
    with naming(path):
        return parse_certificate(text)


def parse_certificate(text: str) -> Certificate:
    """Read a certificate's JSON. This checks its form only; call `verify` for its claim."""
    document = read_document(text)
    stated = ("format", "version", "assumptions", "lower", "upper", "governor", "shield", "field")
    notes = {k: v for k, v in document.items() if k not in (*stated, *PROBLEM_SECTIONS)}
    if "shield" in document:
        values = shield_values(document)
        followers = followers_of(values)
        problem = scenario_from(values).problem
        return Certificate(problem, Box.zero(problem.inputs), None, notes, followers)
    problem = scenario_from({k: v for k, v in document.items() if k in PROBLEM_SECTIONS}).problem
    lower, upper = (
        spread(convert(Key(side, "numbers", ""), document[side]), problem.inputs, side, "input")
        for side in ("lower", "upper")
    )
    governor = _governor(document["governor"], problem) if "governor" in document else None
    return Certificate(problem, Box.of(lower, upper), governor, notes)


def _governor(section: Any, problem: Problem) -> GovernorTerms:
    if not isinstance(section, dict):
        raise InputError(f"governor: expected a mapping, got {shown(section)}")
    terms = {}
    for key in _GOVERNOR_KEYS:
        name = key.name.removeprefix("governor.")
        terms[name] = convert(key, section.get(name))
        if key.kind == "numbers":
            terms[name] = spread(terms[name], len(problem.plant.A), key.name, "state")
    return GovernorTerms(**terms)
