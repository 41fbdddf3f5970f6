"""The certificate: bounds with the model they were proved for, as versioned JSON."""

import json
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from ..errors import InputError, shown
from ..model.document import parse_json
from ..model.files import MAX_DOCUMENT_BYTES, read_text
from ..model.keys import KEYS, PROBLEM_SECTIONS
from ..model.problem import Box, Problem, spread
from ..model.scenario import nested, scenario_from
from ..model.values import Key, convert
from .declared_terms import SHIELD_KEYS, terms_of
from .linear.safe_set import GovernorTerms
from .shield.terms import ShieldTerms, shield_assumptions

FORMAT = "platoon_guard.certificate"
VERSION = 1
# A reader of version 1 would take these sections for notes, and check a weaker claim than the file
# makes. So a certificate that has one of them says version 2, and no other does.
LATEST_VERSION = 2
_SINCE_VERSION_2 = ("shield", "uncertainty")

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

    def to_dict(self) -> dict[str, Any]:
        """Return the content of the JSON file."""
        document: dict[str, Any] = {
            "format": FORMAT,
            "version": VERSION,
            **(self.bounds.to_dict() if self.shield is None else {}),
            **self.notes,
            **nested(self.problem.values),
        }
        if self.shield is None:
            document["assumptions"] = assumptions(self.problem)
        else:
            document["assumptions"] = shield_assumptions(self.shield[0])
            document["shield"] = {
                **{name: [getattr(terms, name) for terms in self.shield] for name in SHIELD_KEYS},
                "command": "speed" if self.shield[0].speed_commands else "acceleration",
                "relative_speed_sensor": self.shield[0].relative_speed_sensor,
            }
        if any(name in document for name in _SINCE_VERSION_2):
            document["version"] = LATEST_VERSION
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


def assumptions(problem: Problem) -> list[str]:
    """List, in words, what a proof about this problem takes for granted."""
    plant = problem.plant
    start = "at the origin" if problem.initial.is_zero else "in the initial box"
    timing = "Commands may change at any rate; every instant is covered."
    if not plant.continuous:
        timing = f"Commands are held for {plant.dt:g} s; only the sampling instants are covered."
    return [
        "The on-board ACC, its sensors, the guard and the actuators are trusted.",
        "The plant follows the linear model, and no actuator saturates.",
        f"The state starts {start}.",
        timing,
        *problem.model.assumptions(problem),
    ]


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
    try:
        return parse_certificate(text)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def parse_certificate(text: str) -> Certificate:
    """Read a certificate's JSON. This checks its form only; call `verify` for its claim."""
    if len(text) > MAX_DOCUMENT_BYTES:
        raise InputError(f"larger than the limit of {MAX_DOCUMENT_BYTES // 2**20} MiB")
    document = parse_json(text)
    if not isinstance(document, dict) or document.pop("format", None) != FORMAT:
        raise InputError("format: not a platoon_guard certificate; make one with 'plan -o FILE'")
    version = document.pop("version", None)
    if version not in (VERSION, LATEST_VERSION) or isinstance(version, bool):
        raise InputError(f"version: this release reads versions 1 and 2, got {shown(version)}")
    for name in _SINCE_VERSION_2:
        if name in document and version == VERSION:
            raise InputError(f"{name}: needs a certificate of version 2; plan it again")
    if version == LATEST_VERSION and not document.keys() & _SINCE_VERSION_2:
        raise InputError("version: 2 has a shield or an uncertainty section, and both are missing")
    claim = ("shield",) if "shield" in document else ("lower", "upper")
    for name in (*claim, "model", "limits", "danger"):
        if name not in document:
            raise InputError(f"{name}: missing")
    sections = {name: document.pop(name) for name in PROBLEM_SECTIONS if name in document}
    document.pop("assumptions", None)
    if "shield" in document:
        return _shield_certificate(sections, document)
    problem = scenario_from(sections).problem
    lower, upper = (
        spread(convert(Key(side, "numbers", ""), document.pop(side)), problem.inputs, side, "input")
        for side in ("lower", "upper")
    )
    governor = _governor(document.pop("governor"), problem) if "governor" in document else None
    return Certificate(problem, Box.of(lower, upper), governor, document)


def _shield_certificate(sections: dict[str, Any], rest: dict[str, Any]) -> Certificate:
    for name in ("lower", "upper", "governor"):
        if name in rest:
            raise InputError(f"{name}: has no place in a shield's certificate")
    scenario = scenario_from(sections | {"shield": rest.pop("shield")})
    # A default must never stand in for a number that was lost.
    for name in ("danger.min_gap", *(f"shield.{key}" for key in (*SHIELD_KEYS, "command"))):
        if name not in scenario.given:
            raise InputError(f"{name}: missing")
    problem = scenario.problem
    return Certificate(problem, Box.zero(problem.inputs), None, rest, terms_of(scenario))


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
