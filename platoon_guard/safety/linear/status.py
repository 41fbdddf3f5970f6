"""What a guard reports to the planner, the other guards and the simulator, as JSON."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...errors import InputError, listed, printable, shown
from ...model.document import parse_json
from ...model.problem import Box
from ...model.values import Key, convert, spread
from ..modes import MODES, Needs

_BOXES = ("box", "history", "capped", "goal", "replaced")
_TEXTS = ("name", "instance", "mode", "certificate", "refusal")
_FLAGS = ("active", "pinned", "waiting", "unsaved")


def spans(box: Box, vehicles: Sequence[int]) -> str:
    """Return the bounds of some vehicles, for the log."""
    box = box.resized(max(vehicles))
    return ", ".join(f"[{box.lower[v - 1]:.4g}, {box.upper[v - 1]:.4g}]" for v in vehicles)


def text_from(document: Mapping[str, Any], name: str) -> str:
    """Read a text that may be left out, in a form that can be logged and published."""
    text = document.get(name, "")
    if not isinstance(text, str):
        raise InputError(f"{name}: expected text, got {shown(text)}")
    return printable(text)


def box_from(document: Any, name: str) -> Box:
    """Read ``{"lower": [...], "upper": [...]}``, which must hold zero."""
    if not isinstance(document, dict):
        raise InputError(f"{name}: expected lower and upper")
    upper = np.atleast_1d(
        convert(Key(f"{name}.upper", "numbers", "", at_least=0), document.get("upper"))
    )
    lower = convert(Key(f"{name}.lower", "numbers", "", at_most=0), document.get("lower"))
    return Box.of(spread(lower, len(upper), f"{name}.lower", "vehicle"), upper)


@dataclass(frozen=True, eq=False)
class GuardStatus:
    """``instance`` is new with each process. ``certificate`` is the `digest` of the one accepted.

    ``box`` and ``history`` are those of `BoundsInForce`. ``capped`` is what gets through at most,
    after the ceiling. ``refusal`` says why the latest certificate was not accepted. ``goal`` is
    the box that its certificate leads to, and ``replaced`` was the goal of the planner before.
    ``waiting`` means that wider bounds wait for a release, and ``unsaved`` that the state file
    is behind.
    """

    name: str
    instance: str
    vehicles: tuple[int, ...]
    mode: str
    active: bool
    certificate: str = ""
    refusal: str = ""
    box: Box | None = None
    history: Box | None = None
    capped: Box | None = None
    goal: Box | None = None
    replaced: Box | None = None
    pinned: bool = False
    waiting: bool = False
    unsaved: bool = False

    @property
    def needs(self) -> Needs | None:
        """What its mode must be told. None if it names no mode that a proof stands behind."""
        mode = MODES.get(self.mode)
        return mode.needs if mode is not None and mode.proved else None

    @property
    def title(self) -> str:
        """The guard's name with its vehicles, which tell it from guards of the same name."""
        return f"{self.name} (vehicle {listed(self.vehicles)})"

    def to_json(self) -> str:
        """Return the text of the message."""
        return json.dumps(vars(self), default=Box.to_dict)

    @classmethod
    def from_json(cls, text: str) -> "GuardStatus":
        """Read a message. Raises `InputError` if it is not a guard's."""
        document = parse_json(text)
        if not isinstance(document, dict):
            raise InputError("a guard's status is a JSON object")
        fields: dict[str, Any] = {name: text_from(document, name) for name in _TEXTS}
        fields |= {name: document.get(name) is True for name in _FLAGS}
        fields |= {name: box_from(document[name], name) for name in _BOXES if document.get(name)}
        vehicles = convert(Key("vehicles", "integers", "", at_least=1), document.get("vehicles"))
        return cls(vehicles=tuple(vehicles), **fields)
