"""YAML or JSON text to plain lists and dictionaries, refusing what is ambiguous.

YAML scalars stay text, so that the key's declaration decides what ``1e-2``, ``010`` or ``off``
means. The tree is built from parser events, which lets depth and alias expansion be bounded.
"""

import json
from collections.abc import Iterator
from itertools import pairwise
from typing import Any

import yaml

from ..errors import InputError, printable, shown

MAX_DEPTH = 12
MAX_VALUES = 1_000_000

_LOADER = getattr(yaml, "CSafeLoader", yaml.SafeLoader)


def parse_json(text: str) -> Any:
    """Parse JSON, refusing duplicate keys."""
    try:
        return json.loads(text, object_pairs_hook=_unique)
    except InputError:
        raise
    except RecursionError:
        raise InputError("not valid JSON: nested too deeply") from None
    except ValueError as error:
        raise InputError(f"not valid JSON: {error}") from None


def _unique(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    mapping: dict[str, Any] = {}
    for key, value in pairs:
        if key in mapping:
            raise InputError(f"{printable(key, 60)}: duplicate key")
        mapping[key] = value
    return mapping


def parse_document(text: str) -> Any:
    """Parse one YAML or JSON document. An empty one gives ``None``."""
    if text.lstrip().startswith("{"):
        try:
            return json.loads(text, object_pairs_hook=_unique)
        except InputError:
            raise
        except (ValueError, RecursionError):
            pass  # YAML's flow style starts the same way
    try:
        builder = _Builder(iter(yaml.parse(text.replace("\u00a0", " "), Loader=_LOADER)))
        documents = [document for document in builder.documents() if document is not None]
    except yaml.MarkedYAMLError as error:
        line = error.problem_mark.line if error.problem_mark else 0
        rows = text.split("\n")
        row = rows[min(line, len(rows) - 1)]
        hint = "; indent with spaces, not tabs" if "\t" in row else ""
        raise InputError(
            f"line {line + 1} ({shown(row.strip())}): not valid YAML: {error.problem}{hint}"
        ) from None
    except yaml.YAMLError as error:
        raise InputError(f"not valid YAML: {str(error).splitlines()[0]}") from None
    if len(documents) > 1:
        raise InputError("holds several YAML documents; keep one")
    return documents[0] if documents else None


class _Builder:
    def __init__(self, events: Iterator[Any]) -> None:
        self._events = events
        self._anchors: dict[str, tuple[Any, int]] = {}
        self._count = 0  # values so far, with every alias counted at its expanded size

    def documents(self) -> Iterator[Any]:
        for event in self._events:
            if isinstance(event, yaml.DocumentStartEvent):
                yield self._value(next(self._events), ())

    def _value(self, event: Any, path: tuple[str, ...]) -> Any:
        where = ".".join(filter(None, path)) or "the document"
        if len(path) > MAX_DEPTH:
            raise InputError(f"{where}: nested more than {MAX_DEPTH} deep")
        before = self._count
        self._count += 1
        value: Any
        if isinstance(event, yaml.AliasEvent):
            if event.anchor not in self._anchors:
                raise InputError(f"{where}: the alias *{event.anchor} is undefined or circular")
            value, size = self._anchors[event.anchor]
            self._count += size
        elif isinstance(event, yaml.ScalarEvent):
            empty = not event.style and event.value in ("", "~", "null", "Null", "NULL")
            value = None if empty else event.value
        elif isinstance(event, yaml.SequenceStartEvent):
            value = self._sequence(path, where)
        else:
            value = self._mapping(path, where)
        if self._count > MAX_VALUES:
            raise InputError(f"{where}: over the limit of {MAX_VALUES:,} values, aliases expanded")
        if event.anchor:
            self._anchors[event.anchor] = (value, self._count - before)
        return value

    def _sequence(self, path: tuple[str, ...], where: str) -> list[Any]:
        items = []
        scalars = []
        while not isinstance(event := next(self._events), yaml.SequenceEndEvent):
            items.append(self._value(event, (*path, "")))
            if isinstance(event, yaml.ScalarEvent):
                scalars.append(event)
        _refuse_decimal_commas(scalars, where)
        return items

    def _mapping(self, path: tuple[str, ...], where: str) -> dict[str, Any]:
        mapping: dict[str, Any] = {}
        merged: dict[str, Any] = {}
        while not isinstance(event := next(self._events), yaml.MappingEndEvent):
            if not isinstance(event, yaml.ScalarEvent):
                raise InputError(f"{where}: a key must be a plain name")
            key = event.value
            name = ".".join(filter(None, (*path, key)))
            value = self._value(next(self._events), (*path, key))
            if key in mapping:
                raise InputError(f"{name}: duplicate key (again on line {_line(event)})")
            if key.isdigit() and value is None and mapping:
                last = next(reversed(mapping))
                raise InputError(f"{where}.{last}: has a decimal comma; write a point")
            if key == "<<" and isinstance(value, dict):
                merged.update(value)
            else:
                mapping[key] = value
        return merged | mapping


def _line(event: Any) -> int:
    return int(event.start_mark.line) + 1


def _refuse_decimal_commas(scalars: list[Any], where: str) -> None:
    """Refuse ``[1,5, 2]``: it is three numbers to YAML, and two to whoever typed it."""
    same_line = [(a, b) for a, b in pairwise(scalars) if a.end_mark.line == b.start_mark.line]
    tight = [(a, b) for a, b in same_line if b.start_mark.column == a.end_mark.column + 1]
    if len(tight) == len(same_line):
        return
    for a, b in tight:
        if a.value.lstrip("+-").isdigit() and b.value.isdigit():
            raise InputError(
                f"{where}: '{a.value},{b.value}' on line {_line(a)} may be a decimal comma; "
                "write a point, or put a space after each comma"
            )
