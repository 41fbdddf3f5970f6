"""The name and the definition of any installed message type, read from its Python class.

The class is what serialised the message, so the definition fits it on every distribution.
"""

import re
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from ...errors import InputError, shown

_MSG_NAMES = {"boolean": "bool", "octet": "byte", "float": "float32", "double": "float64"}


def type_name(kind: Any) -> str:
    """Return ``package/msg/Type``."""
    return f"{kind.__module__.split('.')[0]}/msg/{kind.__name__}"


def definitions(kind: Any) -> dict[str, str]:
    """Return the .msg text of a type, and of each type in it, by name."""
    found: dict[str, str] = {}
    lines = []
    for field, declared in kind.get_fields_and_field_types().items():
        element, brackets = _element_of(declared)
        if "/" in element:
            found |= definitions(installed(element))
        element = re.sub(r"<(\d+)>", r"<=\1", _MSG_NAMES.get(element, element))
        lines.append(f"{element}{brackets} {field}")
    return found | {type_name(kind): "\n".join(lines)}


def installed(name: str) -> Any:
    """Return the class of a type, or raise an `InputError`."""
    match = re.fullmatch(r"(\w+)/(?:msg/)?(\w+)", name, re.ASCII)
    # A peer chooses this name, so a package is imported only if it has messages.
    package = find_spec(match[1]) if match else None
    folders = (package.submodule_search_locations or ()) if package else ()
    if match and any(Path(folder, "msg").is_dir() for folder in folders):
        kind = getattr(import_module(f"{match[1]}.msg"), match[2], None)
        if hasattr(kind, "get_fields_and_field_types"):
            return kind
    raise InputError(f"the type {shown(name)} is not installed")


def _element_of(declared: str) -> tuple[str, str]:
    """Split ``sequence<double, 3>`` into ``double`` and ``[<=3]``, and likewise an array."""
    if sequence := re.fullmatch(r"sequence<(.*?)(?:, ?(\d+))?>", declared):
        return sequence[1], f"[<={sequence[2]}]" if sequence[2] else "[]"
    element, bracket, rest = declared.partition("[")
    return element, bracket + rest
