"""The certificate's JSON: its versions, and a shield's terms in it.

An older reader would take a section that it does not know for a note, and check a weaker claim
than the file makes. So a file says the lowest version whose readers know all that is in it:

1. Fixed bounds, and a governor's terms.
2. A ``shield`` or an ``uncertainty`` section.
3. A top speed, range sensors declared one by one, liars, a ``field``, or a headway of zero.

A default must never stand in for a number that was lost. So version 3 states every term, with
``null`` for one that does not apply, and a file that leaves one out is refused.
"""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass
from math import inf
from typing import Any

import numpy as np

from ..errors import InputError, NoSafeBoundsError, shown
from ..model.document import parse_json
from ..model.files import MAX_DOCUMENT_BYTES
from ..model.keys import KEYS, PROBLEM_SECTIONS, SENSOR_FIELDS
from ..model.sections import read_keys
from .declared_terms import Values, followers_of, leader_braking_of, shield_faults
from .shield.terms import SensorTerms, ShieldTerms

FORMAT = "platoon_guard.certificate"

_NUMBERS = (
    "brake", "accel", "ahead_brake", "lag", "delay", "period", "buffer", "max_brake",
    "sensor_period",
)  # fmt: skip
_SINCE_VERSION_3 = ("max_speed", "range_sensors", "liars", "sensors")
_ERRORS = ("accel", "gap", "speed", "relative_speed")
_FIELD_KEYS = tuple(name.removeprefix("field.") for name in KEYS if name.startswith("field."))
_MAY_BE_NULL = ("max_speed", "sensors", "reach", "wheelbase")

# The keys that each version of a shield's certificate must state, by section.
_STATED_2 = {"model": ("type",), "danger": ("min_gap",), "shield": (*_NUMBERS, "command")}
_STATED_3 = _STATED_2 | {
    "shield": (*_STATED_2["shield"], "relative_speed_sensor", *_SINCE_VERSION_3),
    "disturbance": ("lower",),
    "uncertainty": _ERRORS,
}


@dataclass(frozen=True)
class ShieldCertificate:
    """All that a vehicle's guard needs of a certificate, by the names that `Certificate` uses."""

    shield: tuple[ShieldTerms, ...]
    leader_braking: float


def verified_shield(text: str) -> ShieldCertificate:
    """Read a shield's certificate and check its claim, as `verify` does, with no linear model.

    Raises `InputError` for a file that is none, and `NoSafeBoundsError` if its terms cannot hold.
    """
    document = read_document(text)
    if "shield" not in document:
        raise InputError("it has no shield section; plan with --guard shield")
    values = shield_values(document)
    followers = followers_of(values)
    if faults := shield_faults(followers, values):
        raise NoSafeBoundsError("; ".join(faults[:3]))
    return ShieldCertificate(followers, leader_braking_of(values))


def digest(text: str) -> str:
    """Return the name by which guards refer to a certificate's text."""
    return hashlib.sha256(text.encode(errors="replace")).hexdigest()


def read_document(text: str) -> dict[str, Any]:
    """Parse a certificate, and check that its sections are those of its version."""
    if len(text) > MAX_DOCUMENT_BYTES:
        raise InputError(f"larger than the limit of {MAX_DOCUMENT_BYTES // 2**20} MiB")
    document = parse_json(text)
    if not isinstance(document, dict) or document.get("format") != FORMAT:
        raise InputError("format: not a platoon_guard certificate; make one with 'plan -o FILE'")
    version = document.get("version")
    if version not in (1, 2, 3) or isinstance(version, bool):
        raise InputError(f"version: this release reads versions 1 to 3, got {shown(version)}")
    for name, since in _first_versions(document).items():
        if since > version:
            raise InputError(f"{name}: needs a certificate of version {since}; plan it again")
    if version == 2 and version_of(document) == 1:
        raise InputError("version: 2 has a shield or an uncertainty section, and both are missing")
    claim = ("shield",) if "shield" in document else ("lower", "upper")
    _require(document, ("shield", "field") if version == 3 else claim, "")
    _require(document, ("model", "limits", "danger"), "")
    return document


def version_of(document: Values) -> int:
    """Return the lowest version that can hold a document."""
    return max(_first_versions(document).values(), default=1)


def _first_versions(document: Values) -> dict[str, int]:
    """Return the version that brought each part of a document, where that is not the first."""
    found = {name: 2 for name in ("shield", "uncertainty") if name in document}
    if isinstance(shield := document.get("shield"), dict):
        found |= {f"shield.{name}": 3 for name in _SINCE_VERSION_3 if name in shield}
    return found | ({"field": 3} if "field" in document else {})


def shield_values(document: Values) -> dict[str, Any]:
    """Return the dotted keys that a shield's certificate states, each converted."""
    for name in ("lower", "upper", "governor"):
        if name in document:
            raise InputError(f"{name}: has no place in a shield's certificate")
    stated = _STATED_3 if document["version"] == 3 else _STATED_2
    sections = {name: document[name] for name in (*PROBLEM_SECTIONS, "shield") if name in document}
    for name, keys in stated.items():
        sections[name] = _complete(document.get(name, {}), keys, name)
    sections["model"] = _complete(sections["model"], ("vehicles",), "model")
    if document.get("field") is not None:
        sections["field"] = _complete(document["field"], _FIELD_KEYS, "field")
    if isinstance(records := sections["shield"].get("sensors"), list):
        fields = [field.name for field in SENSOR_FIELDS]
        sections["shield"]["sensors"] = [
            _complete(record, fields, f"shield.sensors[{i}]") for i, record in enumerate(records)
        ]
    return read_keys(sections)


def _complete(section: Any, names: Sequence[str], where: str) -> dict[str, Any]:
    """Return a section that states all of ``names``, less those that do not apply."""
    if not isinstance(section, dict):
        raise InputError(f"{where}: expected a mapping, got {shown(section)}")
    _require(section, names, f"{where}.")
    return {k: v for k, v in section.items() if v is not None or k not in _MAY_BE_NULL}


def _require(section: Values, names: Sequence[str], prefix: str) -> None:
    for name in names:
        if name not in section:
            raise InputError(f"{prefix}{name}: missing")


def shield_sections(followers: Sequence[ShieldTerms], values: Values) -> dict[str, Any]:
    """Return the sections that state a shield's terms. ``values`` are its problem's keys."""
    first = followers[0]
    shield = _columns(followers, _NUMBERS) | {
        "command": "speed" if first.speed_commands else "acceleration",
        "relative_speed_sensor": first.relative_speed_sensor,
    }
    if np.all(values["model.headway"]) and not any(
        terms.max_speed < inf or terms.sensors or terms.liars or terms.field for terms in followers
    ):
        return {"shield": shield}
    sensors = [_sensor(each) for each in zip(*(t.sensors for t in followers), strict=True)]
    shield |= _columns(followers, ["max_speed"])
    shield |= {"range_sensors": len(first.range_sensors), "liars": first.liars}
    leader_limits = {"lower": 0.0 - leader_braking_of(values)}
    if "disturbance.upper" in values:
        leader_limits["upper"] = values["disturbance.upper"]
    return {
        "disturbance": leader_limits,
        "uncertainty": {name: [getattr(t, f"{name}_error") for t in followers] for name in _ERRORS},
        "shield": shield | {"sensors": sensors or None},
        "field": _field(followers),
    }


def _sensor(of_each_follower: Sequence[SensorTerms]) -> dict[str, Any]:
    first = of_each_follower[0]
    return {
        "type": "scan" if first.scan else "range",
        "relative_speed_sensor": first.relative_speed_sensor,
        **_columns(of_each_follower, [key.name for key in SENSOR_FIELDS if key.per_follower]),
    }


def _field(followers: Sequence[ShieldTerms]) -> dict[str, Any] | None:
    if (first := followers[0].field) is None:
        return None
    numbers = [name for name in _FIELD_KEYS if KEYS[f"field.{name}"].per_follower]
    return {
        "footprint": first.radius or [list(corner) for corner in first.footprint],
        "scanner": list(first.scanner),
        "upside_down": first.upside_down,
        "wheelbase": first.wheelbase,
        "no_return": "clear" if first.no_return_is_clear else "hole",
        **_columns([terms.field for terms in followers], numbers),
    }


def _columns(rows: Sequence[object], names: Sequence[str]) -> dict[str, Any]:
    """List each name's number for each follower. A limit that none of them has is ``None``."""
    columns = {name: [getattr(row, name) for row in rows] for name in names}
    return {name: None if min(column) == inf else column for name, column in columns.items()}
