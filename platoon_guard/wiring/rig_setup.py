"""How a vehicle's messages become numbers. A recording needs this to be read as the guard read."""

import json
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import Any

from ..errors import InputError
from ..model.keys import MAX_RANGE_SENSORS
from ..model.values import Key, convert
from ..safety.shield.ranges import AT_THE_BUMPER, Mounting
from .sensors import mounting_of, prefix_of

_COUNT = Key("range_sensors", "integer", "", at_least=1, at_most=MAX_RANGE_SENSORS)
_SPEEDS = Key("speed_commands", "flag", "")


@dataclass(frozen=True)
class RangeSetup:
    """How one range sensor's messages are read. The names are the guard's parameters."""

    gap_field: str = ""
    mounting: Mounting = AT_THE_BUMPER
    relative_speed_field: str = ""


@dataclass(frozen=True)
class RigSetup(RangeSetup):
    """The setup of range sensor 1, and all else.

    Attributes:
        demand_field: A shield's ``field``.
        command_field: A clamp's or a governor's ``field``.
        speed_commands: Whether the demands are speeds, which a plain number does not show.
        further_sensors: The range sensors from 2 on.
    """

    speed_field: str = ""
    demand_field: str = ""
    command_field: str = ""
    speed_commands: bool = False
    further_sensors: tuple[RangeSetup, ...] = ()

    @property
    def range_sensors(self) -> tuple[RangeSetup, ...]:
        """The setup of each range sensor."""
        first = RangeSetup(self.gap_field, self.mounting, self.relative_speed_field)
        return (first, *self.further_sensors)

    @classmethod
    def of(cls, values: Mapping[str, Any]) -> "RigSetup":
        """Take the known names among ``values``, or raise an `InputError` for a bad value.

        They are the guard's parameters, the attributes above, and the count ``range_sensors``.
        """

        def text(name: str) -> str:
            return str(convert(Key(name, "text", ""), values.get(name) or ""))

        def sensor(number: int) -> tuple[str, Mounting, str]:
            prefix = prefix_of(number)
            mounting = mounting_of(values, number)
            return text(f"{prefix}gap_field"), mounting, text(f"{prefix}relative_speed_field")

        count = convert(_COUNT, values.get(_COUNT.name) or 1)
        return cls(
            *sensor(1),
            speed_field=text("speed_field"),
            demand_field=text("demand_field"),
            command_field=text("command_field"),
            speed_commands=convert(_SPEEDS, values.get(_SPEEDS.name) or False),
            further_sensors=tuple(RangeSetup(*sensor(number)) for number in range(2, count + 1)),
        )

    def to_dict(self) -> dict[str, Any]:
        """Return what differs from the defaults, as `of` takes it."""
        values = self._flat()
        defaults = RigSetup(further_sensors=(RangeSetup(),) * len(self.further_sensors))._flat()
        count = {_COUNT.name: len(self.range_sensors)} if self.further_sensors else {}
        return {name: value for name, value in values.items() if value != defaults[name]} | count

    def _flat(self) -> dict[str, Any]:
        names = ("speed_field", "demand_field", "command_field", "speed_commands")
        values: dict[str, Any] = {}
        for number, sensor in enumerate(self.range_sensors, start=1):
            own = asdict(sensor)
            own |= own.pop("mounting")
            values |= {prefix_of(number) + name: value for name, value in own.items()}
        return values | {name: getattr(self, name) for name in names}


def json_object(text: str) -> dict[str, Any]:
    """Parse a JSON object, or raise an `InputError`."""
    try:
        document = json.loads(text)
    except (ValueError, RecursionError):
        document = None
    if not isinstance(document, dict):
        raise InputError("it is not a JSON object")
    return document
