"""What a guard reports to the planner and the simulator, as JSON."""

import hashlib
import json
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..model.document import parse_json
from ..model.errors import InputError
from ..model.problem import Box, spread
from ..model.values import Key, convert

_BOXES = ("box", "history", "capped")


def digest(text: str) -> str:
    """Return the name by which guards refer to a certificate's text."""
    return hashlib.sha256(text.encode(errors="replace")).hexdigest()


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
    after the ceiling. ``refusal`` says why the latest certificate was not accepted.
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

    def to_json(self) -> str:
        """Return the text of the message."""
        return json.dumps(vars(self), default=Box.to_dict)

    @classmethod
    def from_json(cls, text: str) -> "GuardStatus":
        """Read a message. Raises `InputError` if it is not a guard's."""
        document = parse_json(text)
        if not isinstance(document, dict):
            raise InputError("a guard's status is a JSON object")
        words = ("name", "instance", "mode", "certificate", "refusal")
        fields: dict[str, Any] = {name: str(document.get(name, "")) for name in words}
        fields |= {name: box_from(document[name], name) for name in _BOXES if document.get(name)}
        vehicles = convert(Key("vehicles", "integers", "", at_least=1), document.get("vehicles"))
        return cls(vehicles=tuple(vehicles), active=document.get("active") is True, **fields)
