"""From a sensor's payload to a value and the time at which it was measured."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from operator import attrgetter
from typing import Any

from builtin_interfaces.msg import Time

from ....errors import InputError
from ....wiring.fields import GAP_FIELDS, SPEED_FIELDS
from ....wiring.readings import gap_reader, refuse_misfit
from ....wiring.sensors import mounting_of
from ...middleware import decoded, time_of
from ..codec import NumberField, imported_class
from .clocks import FUTURE, ShieldClock, UnusableReadingError

GAP = "gap"
SPEED = "speed"
RELATIVE_SPEED = "relative_speed"

NOTHING_YET = "nothing has come"


@dataclass(frozen=True)
class Source:
    """A sensor's message type. ``value_of`` gives None for a message that is invalid."""

    name: str
    kind: Any
    value_of: Callable[[Any], Any]


def source_named(name: str, settings: Mapping[str, Any]) -> Source:
    """Return the source of the gap, the speed or the relative speed, as the parameters give it."""
    kind = imported_class(settings[f"{name}_type"], f"{name}_type")
    if name == GAP:
        return Source(name, kind, _gap_reader(kind, settings))
    field = _field(name, kind, settings, SPEED_FIELDS)

    def speed_of(message: Any) -> float | None:
        speed = field.value_in(message)
        return speed if math.isfinite(speed) else None

    return Source(name, kind, speed_of)


def _field(
    name: str, kind: Any, settings: Mapping[str, Any], usual: Mapping[str, str]
) -> NumberField:
    path = settings[f"{name}_field"] or usual.get(kind.__name__)
    if not path:
        raise InputError(f"{name}_field: name the field of {kind.__name__} that holds the {name}")
    return NumberField(kind, path, f"{name}_field")


def _gap_reader(kind: Any, settings: Mapping[str, Any]) -> Callable[[Any], Any]:
    mounting = mounting_of(settings)
    refuse_misfit(kind.__name__, settings["gap_field"], mounting)
    field = "" if kind.__name__ == "LaserScan" else _field(GAP, kind, settings, GAP_FIELDS).name
    return gap_reader(kind.__name__, field, mounting)


class Sensor:
    """One sensor of one vehicle.

    Attributes:
        unstamped_age: How long before its sending a reading with no stamp was measured, in s.
        is_unstamped: Whether the last message had no stamp, or a stamp of zero.
        problem: Why the last message was dropped. It is empty if that one was used.
        dropped: How many messages were.
    """

    def __init__(
        self, source: Source, topic: str, clock: ShieldClock, timeout: float, unstamped_age: float
    ) -> None:
        self.source = source
        self.topic = topic
        self.unstamped_age = unstamped_age
        self.is_unstamped = False
        self.problem = NOTHING_YET
        self.dropped = 0
        self._clock = clock
        self._timeout = timeout
        self._stamp_of = _stamp_getter(source.kind)

    def read(self, raw: bytes, sent: int) -> tuple[Any, float] | None:
        """Return a payload's value and when it was measured, or None if it is of no use."""
        try:
            message = decoded(raw, self.source.kind)
            if message is None:
                raise UnusableReadingError("it is malformed")
            measured_at = self._measured_at(message, sent)
            value = self.source.value_of(message)
            if value is None:
                raise UnusableReadingError("its value is invalid")
        except (UnusableReadingError, InputError) as error:  # the latter: a scan misses the sector
            self.problem = f"the last message was dropped: {error}"
            self.dropped += 1
            return None
        self.problem = ""
        return value, measured_at

    def _measured_at(self, message: Any, sent: int) -> float:
        clock = self._clock
        stamp = 0 if self._stamp_of is None else time_of(self._stamp_of(message))
        self.is_unstamped = stamp == 0
        if self.is_unstamped:
            measured_at = clock.time_of_sending(sent) - self.unstamped_age
        else:
            measured_at = clock.time_of_stamp(stamp, sent)
        age = clock.now() - measured_at
        if age < -clock.lead:
            raise UnusableReadingError(FUTURE)
        if age > self._timeout:
            raise UnusableReadingError(
                "it is older than sensor_timeout; check the sensor's clock, and use_sim_time"
            )
        return measured_at


def _stamp_getter(kind: Any) -> Callable[[Any], Any] | None:
    blank = kind()
    if isinstance(getattr(getattr(blank, "header", None), "stamp", None), Time):
        return attrgetter("header.stamp")
    if isinstance(getattr(blank, "stamp", None), Time):
        return attrgetter("stamp")
    return None
