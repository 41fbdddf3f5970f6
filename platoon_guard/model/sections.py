"""From a document's sections to dotted keys, and back."""

from collections.abc import Iterator, Mapping
from typing import Any

from ..errors import InputError, shown, suggestion
from .keys import FILE_KEYS
from .shapes import check_shapes
from .values import convert

_SECTIONS = tuple(dict.fromkeys(name.split(".")[0] for name in FILE_KEYS))


def read_keys(document: Any) -> dict[str, Any]:
    """Flatten a document to dotted keys and convert each value. Each must fit the model."""
    if not isinstance(document, Mapping):
        raise InputError(f"expected sections such as 'model:', got {shown(document)}")
    values: dict[str, Any] = {}
    for name, value in _flatten(_unwrap(document), ""):
        if name in values:
            raise InputError(f"{name}: duplicate key")
        values[name] = convert(FILE_KEYS[name], value)
    kind = values.get("model.type", FILE_KEYS["model.type"].default)
    for name in values:
        if not FILE_KEYS[name].applies_to(kind):
            models = " and ".join(FILE_KEYS[name].models)
            raise InputError(f"{name}: does not apply to model.type {kind}, only to {models}")
    check_shapes(values)
    return values


def nested(values: Mapping[str, Any]) -> dict[str, Any]:
    """Turn dotted keys back into sections."""
    document: dict[str, Any] = {}
    for name, value in values.items():
        section, _, leaf = name.partition(".")
        if leaf:
            document.setdefault(section, {})[leaf] = value
        else:
            document[section] = value
    return document


def _unwrap(document: Mapping[str, Any]) -> Mapping[str, Any]:
    """Take the content out of ROS's ``/**: ros__parameters:`` wrapper."""
    inner = next(iter(document.values())) if len(document) == 1 else None
    if not (isinstance(inner, Mapping) and list(inner) == ["ros__parameters"]):
        return document
    content = inner["ros__parameters"]
    if not isinstance(content, Mapping):
        raise InputError("ros__parameters: expected sections such as 'model:' under it")
    return {name: value for name, value in content.items() if name != "use_sim_time"}


def _flatten(mapping: Mapping[str, Any], prefix: str) -> Iterator[tuple[str, Any]]:
    for word, value in mapping.items():
        name = f"{prefix}{word}"
        if name == "attack" and isinstance(value, list):
            yield "attacks", value
        elif name in FILE_KEYS:
            yield name, value
        elif name not in _SECTIONS:
            raise InputError(f"{name}: unknown key{nearest_key(name)}")
        elif isinstance(value, Mapping):
            yield from _flatten(value, f"{name}.")
        elif value is None:
            raise InputError(f"{name}: the section is empty; indent its keys, or remove it")
        else:
            example = next(key for key in FILE_KEYS if key.startswith(f"{name}."))
            raise InputError(f"{name}: expected keys such as {example}, got {shown(value)}")


def nearest_key(name: str) -> str:
    """Suggest the key that was meant: a misplaced one first, then a misspelt one."""
    section, _, leaf = name.rpartition(".")
    same_leaf = [key for key in FILE_KEYS if key.rpartition(".")[2].lower() == leaf.lower()]
    if same_leaf:
        best = min(same_leaf, key=lambda key: not key.startswith(f"{section}."))
        return f"; did you mean {best}?"
    if not section:
        return suggestion(name.lower(), _SECTIONS) or f"; the sections are {', '.join(_SECTIONS)}"
    return suggestion(name, FILE_KEYS)
