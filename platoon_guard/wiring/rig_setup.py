"""How a vehicle's messages become numbers. A recording needs this to be read as the guard read."""

import json
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import Any

from ..errors import InputError
from ..model.values import Key, convert

_KEYS = (
    Key("gap_field", "text", ""),
    Key("gap_offset", "number", ""),
    Key("gap_reach", "number", "", above=0),
    Key("scan_half_width", "number", "", above=0, below=1.57),
    Key("scan_heading", "number", ""),
    Key("scan_blind_beams", "integer", "", at_least=0),
    Key("speed_field", "text", ""),
    Key("relative_speed_field", "text", ""),
    Key("demand_field", "text", ""),
    Key("command_field", "text", ""),
    Key("speed_commands", "flag", ""),
)


@dataclass(frozen=True)
class RigSetup:
    """The guard's parameters of the same names, but for the last three.

    Attributes:
        demand_field: A shield's ``field``.
        command_field: A clamp's or a governor's ``field``.
        speed_commands: Whether the demands are speeds, which a plain number does not show.
    """

    gap_field: str = ""
    gap_offset: float = 0.0
    gap_reach: float | None = None
    scan_half_width: float | None = None
    scan_heading: float = 0.0
    scan_blind_beams: int = 0
    speed_field: str = ""
    relative_speed_field: str = ""
    demand_field: str = ""
    command_field: str = ""
    speed_commands: bool = False

    @classmethod
    def of(cls, values: Mapping[str, Any]) -> "RigSetup":
        """Take the known names among ``values``, or raise an `InputError` for a bad value."""
        given = [key for key in _KEYS if values.get(key.name) not in (None, "")]
        return cls(**{key.name: convert(key, values[key.name]) for key in given})

    def to_dict(self) -> dict[str, Any]:
        """Return what differs from the defaults."""
        return {name: value for name, value in asdict(self).items() if value}


def json_object(text: str) -> dict[str, Any]:
    """Parse a JSON object, or raise an `InputError`."""
    try:
        document = json.loads(text)
    except (ValueError, RecursionError):
        document = None
    if not isinstance(document, dict):
        raise InputError("it is not a JSON object")
    return document
