"""Declared keys, and the conversion of what users type into their values."""

import math
import operator
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..errors import InputError, naming, shown, suggestion
from .document import parse_document

MAX_MAGNITUDE = 1e30
LARGEST = 1000.0  # in SI units: far beyond any vehicle, and too small to overflow
SECONDS: dict[str, Any] = {"at_least": 0, "at_most": 1e7}

# The values of `Key.models`.
PAPER = ("platoon",)
TIME_GAP = ("time_gap",)
LINEAR = ("linear",)
PLATOONS = PAPER + TIME_GAP

_LIMITS = {
    "above": operator.gt,
    "at least": operator.ge,
    "below": operator.lt,
    "at most": operator.le,
}
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?", re.ASCII)
_FLAGS = dict.fromkeys(("true", "yes", "on"), True) | dict.fromkeys(("false", "no", "off"), False)


@dataclass(frozen=True)
class Key:
    """A scenario key or ROS parameter: its validation, its descriptor and its line in the docs.

    ``kind`` is one of number, integer, flag, text, numbers (one or a list), integers, texts,
    matrix and records (a list of mappings with the keys ``fields``). A key that is ``per_follower``
    takes one number, or one for each follower. A matrix with ``or_number`` may be one number.
    """

    name: str
    kind: str
    doc: str
    default: Any = None
    choices: tuple[str, ...] = ()
    above: float | None = None
    at_least: float | None = None
    below: float | None = None
    at_most: float | None = None
    models: tuple[str, ...] = ()
    fields: tuple["Key", ...] = ()
    read_only: bool = False
    per_follower: bool = False
    or_number: bool = False

    @cached_property
    def limits(self) -> dict[str, float]:
        """The limits that it has, by their words."""
        limits = zip(_LIMITS, (self.above, self.at_least, self.below, self.at_most), strict=True)
        return {words: limit for words, limit in limits if limit is not None}

    def applies_to(self, model: str) -> bool:
        """Whether a scenario with this ``model.type`` may have the key."""
        return not self.models or model in self.models


def each(name: str, doc: str, **limits: Any) -> Key:
    """Declare a key of ``time_gap`` that takes one number, or one for each follower."""
    limits = {"at_most": LARGEST, **limits}
    return Key(name, "numbers", doc, models=TIME_GAP, per_follower=True, **limits)


def convert(key: Key, value: Any, name: str | None = None) -> Any:
    """Return ``value`` as the key's kind, or raise an `InputError` that names the key."""
    name = name or key.name
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if value is None or (value == "" and (key.kind not in ("text", "texts") or key.choices)):
        raise InputError(f"{name}: the value is empty; give one, or remove the key")
    if key.or_number and isinstance(value, str) and value.lstrip().startswith("["):
        with naming(name):  # Nav2 keeps a footprint as quoted text
            value = parse_document(value)
    is_list = isinstance(value, Sequence) and not isinstance(value, str | bytes)
    may_be_one = key.kind == "numbers" or key.or_number
    if key.kind in ("number", "integer") or (may_be_one and not is_list):
        return _number(key, value, name)
    if key.kind in ("numbers", "integers"):
        items = value if is_list else [value]
        if not items:
            raise InputError(f"{name}: the list is empty")
        return [_number(key, item, f"{name}[{i}]") for i, item in enumerate(items)]
    if key.kind == "flag":
        if not isinstance(value, str | bool) or str(value).lower() not in _FLAGS:
            raise InputError(f"{name}: expected true or false, got {shown(value)}")
        return _FLAGS[str(value).lower()]
    if key.kind == "text":
        return _text(key, value, name)
    if key.kind == "texts":
        return [_text(key, item, name) for item in (value if is_list else [value]) if item != ""]
    if not is_list or not value:
        raise InputError(f"{name}: expected a list with at least one entry, got {shown(value)}")
    if key.kind == "matrix":
        return _matrix(key, value, name)
    return [_record(key, item, f"{name}[{i}]") for i, item in enumerate(value)]


def spread(value: Any, size: int, name: str, owner: str) -> NDArray[Any]:
    """Expand one number to ``size`` entries, or check that a list has as many."""
    if isinstance(value, list) and len(value) != size:
        raise InputError(
            f"{name}: wrong shape: has {len(value)} entries; "
            f"give one number, or {size} (one for each {owner})"
        )
    return np.full(size, value, dtype=float)


def describe(key: Key) -> str:
    """Say in words which values the key takes."""
    if key.choices:
        return ", ".join(key.choices)
    words = [f"{name} {limit:g}" for name, limit in key.limits.items()]
    kind = "true or false" if key.kind == "flag" else key.kind + " or number" * key.or_number
    return ", ".join([kind, *words])


def _number(key: Key, value: Any, name: str) -> float | int:
    if isinstance(value, str):
        value = _parse_number(value.strip().replace("\u2212", "-"), name)
    if value is None:
        raise InputError(f"{name}: the value is empty")
    if isinstance(value, bool) or not isinstance(value, int | float | np.number):
        raise InputError(f"{name}: expected a number, got {shown(value)}")
    if isinstance(value, float) and not math.isfinite(value):
        raise InputError(f"{name}: must be finite, got {value}")
    if not -MAX_MAGNITUDE <= value <= MAX_MAGNITUDE:
        raise InputError(f"{name}: must be finite and at most {MAX_MAGNITUDE:g} in size")
    number = float(value)
    for words, limit in key.limits.items():
        if not _LIMITS[words](number, limit):
            raise InputError(f"{name}: must be {words} {limit:g}, got {number:g}")
    if key.kind not in ("integer", "integers"):
        return number
    if not number.is_integer():
        raise InputError(f"{name}: must be a whole number, got {number:g}")
    return int(number)


def _parse_number(text: str, name: str) -> float:
    if _NUMBER.fullmatch(text):
        return float(text)
    if text.lower().lstrip("+-.") in ("nan", "inf", "infinity"):
        raise InputError(f"{name}: must be finite, got {text}")
    if _NUMBER.fullmatch(text.replace(",", ".", 1)):
        raise InputError(
            f"{name}: {shown(text)} has a decimal comma; write {text.replace(',', '.')}"
        )
    raise InputError(f"{name}: expected a number without a unit, got {shown(text)}")


def _text(key: Key, value: Any, name: str) -> str:
    if not isinstance(value, str):
        raise InputError(f"{name}: expected text, got {shown(value)}")
    if not key.choices:
        return value
    word = value.strip().lower()
    if word not in key.choices:
        raise InputError(
            f"{name}: {shown(value)} is not one of {', '.join(key.choices)}"
            + suggestion(word, key.choices)
        )
    return word


def _matrix(key: Key, value: Sequence[Any], name: str) -> list[list[float]]:
    rows = []
    for i, row in enumerate(value):
        if not isinstance(row, list | tuple | np.ndarray) or len(row) == 0:
            raise InputError(f"{name}: wrong shape: expected a list of rows, as in [[1], [0]]")
        if len(row) != len(value[0]):
            raise InputError(
                f"{name}: wrong shape: row {i + 1} has {len(row)} entries, "
                f"row 1 has {len(value[0])}"
            )
        rows.append([_number(key, item, f"{name}[{i}][{j}]") for j, item in enumerate(row)])
    return rows


def _record(key: Key, item: Any, name: str) -> dict[str, Any]:
    fields = {field.name: field for field in key.fields}
    if not isinstance(item, Mapping):
        raise InputError(f"{name}: expected a mapping with the keys {', '.join(fields)}")
    for word in item:
        if word not in fields:
            raise InputError(f"{name}.{word}: unknown key{suggestion(str(word), fields)}")
    return {word: convert(fields[word], value, f"{name}.{word}") for word, value in item.items()}
