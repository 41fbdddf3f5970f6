"""From a sensor's payload to a value and the time at which it was measured."""

import math
from collections import deque
from collections.abc import Callable, Mapping
from dataclasses import replace
from itertools import pairwise
from typing import Any, NamedTuple

from ..errors import InputError
from ..safety.shield.arrivals import usual_timeout
from ..safety.shield.ranges import GapReading, Mounting, UnusableReadingError
from ..safety.shield.terms import ShieldTerms
from ..wiring.fields import GAP_FIELDS, SPEED_FIELDS
from ..wiring.readings import SCAN, gap_reader, refuse_misfit, stamp_in, why_too_close
from ..wiring.sensors import GAP, SPEED, SensorTopic, mounting_of, prefix_of, sensor_topics
from .guard.codec import NumberField, imported_class
from .guard.shield.clocks import ShieldClock, from_the_future
from .middleware import decoded, resolved

NOTHING_YET = "nothing has come"

# Bytes. A scan of 32,000 beams fits, and a liar cannot keep the others waiting with a larger one.
_LARGEST_DOUBTED = 2**18
_TIMES = 10  # readings by which a sensor's rate is judged


class Reading(NamedTuple):
    """A usable message. ``value`` is a speed in m/s, a `GapReading`, or for a field the scan."""

    value: Any
    measured_at: float
    message: Any


class Sensor:
    """One stream of one vehicle's readings.

    Attributes:
        stream: Its role, its range sensor's number and its topic.
        kind: Its message class.
        mounting: Its range sensor's, with the limits that the terms add.
        period: Its declared time between two readings, in s.
        may_lie: Whether the terms allow for that.
        timeout: The age, in s, above which a reading is dropped.
        unstamped_age: How long before its sending a reading with no stamp was measured, in s.
        is_unstamped: Whether the last message had no stamp, or a stamp of zero.
        problem: Why the last message was dropped. It is empty if that one was used.
        dropped: How many messages were.
    """

    def __init__(
        self,
        stream: SensorTopic,
        settings: Mapping[str, Any],
        terms: ShieldTerms | None,
        clock: ShieldClock,
        timeout: float | None = None,
    ) -> None:
        self.stream = stream
        self.kind = imported_class(settings[stream.parameter("type")], stream.parameter("type"))
        self.mounting = mounting_of(settings, stream.sensor)
        self.period = 0.0
        self.may_lie = False
        if terms is not None:
            declared = terms.range_sensors[stream.sensor - 1]
            self.mounting = self.mounting.within(declared)
            self.period = terms.sensor_period if stream.role == SPEED else declared.period
            self.may_lie = terms.liars > 0 and stream.role != SPEED
        self.timeout = timeout or settings["sensor_timeout"] or usual_timeout(self.period)
        age = settings.get("unstamped_age", 0.0)
        self.unstamped_age = self.period if age is None else age
        self.is_unstamped = False
        self.problem = NOTHING_YET
        self.dropped = 0
        self._last: Reading | None = None
        self._clock = clock
        self._largest = _LARGEST_DOUBTED if self.may_lie else math.inf
        self._times: deque[float] = deque(maxlen=_TIMES)
        field = settings[stream.parameter("field")]
        self._value_in: Callable[[Any], Any]
        if stream.role != GAP:
            self._value_in = _speed_reader(self._number(field, SPEED_FIELDS))
        elif terms is not None and terms.field is not None:
            _refuse_beside_a_field(self.kind, field, self.mounting)
            self._value_in = lambda scan: scan
        else:
            refuse_misfit(self.kind.__name__, field, self.mounting, prefix_of(stream.sensor))
            if self.kind.__name__ != SCAN:
                field = self._number(field, GAP_FIELDS).name
            self._value_in = gap_reader(self.kind.__name__, field, self.mounting)
        self._field = field

    def _number(self, field: str, usual: Mapping[str, str]) -> NumberField:
        parameter = self.stream.parameter("field")
        name = self.kind.__name__
        if not (field or name in usual):
            role = self.stream.role
            raise InputError(f"{parameter}: name the field of {name} that holds the {role}")
        return NumberField(self.kind, field or usual[name], parameter)

    def read(self, raw: bytes, sent: int) -> Reading | None:
        """Return what a payload says, or None if it is of no use."""
        try:
            if len(raw) > self._largest:
                raise UnusableReadingError(f"it has more than {self._largest} bytes")
            message = decoded(raw, self.kind)
            if message is None:
                raise UnusableReadingError(f"it is no well-formed {self.kind.__name__}")
            measured_at = self._measured_at(message, sent)
            value = self._value_in(message)
        except UnusableReadingError as error:
            self.problem = f"the last message was dropped: {error}"
            self.dropped += 1
            return None
        self.problem = ""
        self._times.append(measured_at)
        self._last = Reading(value, measured_at, message)
        return self._last

    def why_too_close(self) -> str:
        """Say why the last gap was too close to measure, and what settles that. Empty if not."""
        last = self._last
        if last is None or not isinstance(last.value, GapReading) or last.value.gap > -math.inf:
            return ""
        return why_too_close(
            self.kind.__name__, self._field, last.message, prefix_of(self.stream.sensor)
        )

    def usual_interval(self) -> float:
        """Return the median time between the last readings, in s, or zero before four."""
        intervals = sorted(later - earlier for earlier, later in pairwise(self._times.copy()))
        return intervals[len(intervals) // 2] if len(intervals) >= 3 else 0.0

    def _measured_at(self, message: Any, sent: int) -> float:
        clock = self._clock
        stamp = stamp_in(message)
        self.is_unstamped = stamp == 0
        if self.is_unstamped:
            measured_at = clock.time_of_sending(sent) - self.unstamped_age
        else:
            measured_at = clock.time_of_stamp(stamp, sent)
        age = clock.now() - measured_at
        if age < -clock.lead:
            raise from_the_future(-age)
        if age > self.timeout:
            raise UnusableReadingError(
                f"it is {age:.3g} s old, and sensor_timeout is {self.timeout:g} s; "
                "check the sensor's clock, and use_sim_time"
            )
        return measured_at


def sensors_of(
    node: Any,
    settings: Mapping[str, Any],
    terms: ShieldTerms | None,
    vehicle: int,
    clock: ShieldClock,
    timeout: float | None = None,
) -> list[Sensor]:
    """Return a vehicle's sensors, with topics as ``node`` resolves them, or refuse a parameter.

    ``settings`` holds the parameters of `sensor_keys`, and ``sensor_timeout`` if no ``timeout`` is
    given.
    """
    return [
        Sensor(
            replace(stream, topic=resolved(node, stream.topic, stream.parameter("topic"))),
            settings,
            terms,
            clock,
            timeout,
        )
        for stream in sensor_topics(settings, terms, vehicle)
    ]


def _speed_reader(field: NumberField) -> Callable[[Any], float]:
    def speed_in(message: Any) -> float:
        speed = field.value_in(message)
        if not math.isfinite(speed):
            raise UnusableReadingError(f"its {field.name} is {speed}")
        return speed

    return speed_in


def _refuse_beside_a_field(kind: Any, field: str, mounting: Mounting) -> None:
    if kind.__name__ != SCAN:
        raise InputError(f"gap_type: a field needs a LaserScan, and not {kind.__name__}")
    unused = {
        "gap_field": (field, "it reads the whole scan"),
        "gap_offset": (mounting.gap_offset, "field.scanner and field.footprint place the scanner"),
        "scan_heading": (mounting.scan_heading, "field.scanner gives the scanner's yaw"),
        "scan_half_width": (mounting.scan_half_width, "it reads the whole scan"),
        "scan_blind_beams": (mounting.scan_blind_beams, "field.narrowest says what a hole hides"),
        "zero_is_no_return": (mounting.zero_is_no_return, "field.no_return says what zeros mean"),
    }
    for name, (value, reason) in unused.items():
        if value:
            raise InputError(f"{name}: the certificate has a field, and {reason}; leave {name} out")
