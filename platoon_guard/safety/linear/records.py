"""The JSON of a handover: a guard's status, a planner's note, and a guard's state file."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ...errors import InputError, listed, printable, shown
from ...model.document import parse_json
from ...model.files import read_text
from ...model.problem import Box
from ...model.values import Key, convert, spread
from ..certificate import Certificate
from .switching import merged

_STATE_VERSION = 1

_BOXES = ("box", "history", "capped", "goal", "replaced")
_TEXTS = ("name", "instance", "mode", "certificate", "refusal")
_FLAGS = ("active", "pinned", "waiting", "unsaved")


@dataclass(frozen=True, eq=False)
class GuardStatus:
    """What a guard reports to the planner, the other guards and the simulator.

    ``instance`` is new with each process. ``certificate`` is the `digest` of the one accepted.
    ``box`` and ``history`` are those of `GuardProtocol`. ``capped`` is what gets through at most,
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
        fields: dict[str, Any] = {name: _text(document, name) for name in _TEXTS}
        fields |= {name: document.get(name) is True for name in _FLAGS}
        fields |= {name: _box(document[name], name) for name in _BOXES if document.get(name)}
        vehicles = convert(Key("vehicles", "integers", "", at_least=1), document.get("vehicles"))
        return cls(vehicles=tuple(vehicles), **fields)


@dataclass(frozen=True, eq=False)
class HandoverNote:
    """The planner's word, under ``handover`` in a certificate, which no guard can verify.

    ``goal`` is the box that the handover leads to, and ``history`` holds every box that may have
    been in force before it. ``planner`` is new with each planner process. A release names, in
    ``follows``, the digest of the certificate that every guard confirmed.
    """

    goal: Box
    history: Box | None = None
    planner: str = ""
    released: bool = False
    follows: str = ""

    @classmethod
    def of(cls, certificate: Certificate) -> "HandoverNote":
        """Read a certificate's note. One without a note releases nothing."""
        note = certificate.notes.get("handover", {})
        if not isinstance(note, dict):
            raise InputError("handover: expected a mapping")
        boxes = {
            name: _box(note[name], f"handover.{name}").resized(certificate.problem.inputs)
            for name in ("next", "history")
            if name in note
        }
        return cls(
            goal=boxes.get("next", certificate.bounds),
            history=boxes.get("history"),
            planner=_text(note, "planner"),
            released=note.get("released") is True,
            follows=_text(note, "follows"),
        )

    def releases(self, confirmed: str) -> bool:
        """Whether this is a release for a guard whose present certificate has this digest.

        A release that comes late, after the guard has confirmed another handover, is void.
        """
        return self.released and self.follows in ("", confirmed)


def state_text(box: Box, history: Box) -> str:
    """Return a state file's content, for the box in force and the hull of all earlier ones."""
    state = {"version": _STATE_VERSION, "box": box, "history": history}
    return json.dumps(state, default=Box.to_dict)


def parse_state(text: str) -> tuple[Box, Box]:
    """Return the box and the history in a state file's content."""
    stored = parse_json(text)
    if not isinstance(stored, dict) or stored.get("version") != _STATE_VERSION:
        raise InputError(f"it is not a guard's, of version {_STATE_VERSION}")
    box = _box(stored.get("box"), "box")
    return box, merged(_box(stored.get("history"), "history"), box)


def load_state(file: str | Path, parameter: str = "state_file") -> tuple[Box, Box] | None:
    """Return the box and the history in a state file, or None if there is no such file."""
    try:
        return parse_state(read_text(file)) if Path(file).exists() else None
    except (InputError, OSError) as error:
        raise InputError(
            f"{parameter}: {error}; delete {file} once the platoon is at rest"
        ) from None


def spans(box: Box, vehicles: Sequence[int]) -> str:
    """Return the bounds of some vehicles, for the log."""
    box = box.resized(max(vehicles))
    return ", ".join(f"[{box.lower[v - 1]:.4g}, {box.upper[v - 1]:.4g}]" for v in vehicles)


def _text(document: Mapping[str, Any], name: str) -> str:
    """Read a text that may be left out, in a form that can be logged and published."""
    text = document.get(name, "")
    if not isinstance(text, str):
        raise InputError(f"{name}: expected text, got {shown(text)}")
    return printable(text)


def _box(document: Any, name: str) -> Box:
    """Read ``{"lower": [...], "upper": [...]}``, which must hold zero."""
    if not isinstance(document, dict):
        raise InputError(f"{name}: expected lower and upper")
    upper = np.atleast_1d(
        convert(Key(f"{name}.upper", "numbers", "", at_least=0), document.get("upper"))
    )
    lower = convert(Key(f"{name}.lower", "numbers", "", at_most=0), document.get("lower"))
    return Box.of(spread(lower, len(upper), f"{name}.lower", "vehicle"), upper)
