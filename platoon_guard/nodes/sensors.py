"""From a sensor's payload to a value and the time at which it was measured."""

import math
from collections import deque
from collections.abc import Callable, Iterator, Mapping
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
from .clocks import ShieldClock, from_the_future
from .codec import NumberField, imported_class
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


class SensorReader:
    """One stream of one vehicle's readings. ``settings`` holds the parameters of `sensor_keys`.

    Attributes:
        stream: Its role, its range sensor's number and its topic.
        kind: Its message class.
        declared: Its range sensor's terms.
        mounting: Its range sensor's, with the limits that those add.
        may_lie: Whether the terms allow for that.
        problem: Why the last message was dropped. It is empty if that one was used.
        dropped: How many messages were.
    """

    def __init__(
        self,
        stream: SensorTopic,
        settings: Mapping[str, Any],
        terms: ShieldTerms,
        clock: ShieldClock,
    ) -> None:
        self.stream = stream
        self.kind = imported_class(settings[stream.parameter("type")], stream.parameter("type"))
        self.declared = terms.range_sensors[stream.sensor - 1]
        self.mounting = mounting_of(settings, stream.sensor).within(self.declared)
        self.may_lie = terms.liars > 0 and stream.role != SPEED
        self.problem = NOTHING_YET
        self.dropped = 0
        self._period = terms.sensor_period if stream.role == SPEED else self.declared.period
        self._timeout = settings["sensor_timeout"] or usual_timeout(self._period)
        self._unstamped_age = settings.get("unstamped_age", 0.0)
        self._is_unstamped = False
        self._clock = clock
        self._last: Reading | None = None
        self._times: deque[float] = deque(maxlen=_TIMES)
        self._field = settings[stream.parameter("field")]
        self._value_in: Callable[[Any], Any]
        if stream.role != GAP:
            self._value_in = _speed_reader(self._number(SPEED_FIELDS))
        elif terms.field is not None:
            _refuse_beside_a_field(self.kind, self._field, self.mounting)
            self._value_in = lambda scan: scan
        else:
            refuse_misfit(self.kind.__name__, self._field, self.mounting, prefix_of(stream.sensor))
            if self.kind.__name__ != SCAN:
                self._field = self._number(GAP_FIELDS).name
            self._value_in = gap_reader(self.kind.__name__, self._field, self.mounting)

    def _number(self, usual: Mapping[str, str]) -> NumberField:
        parameter, name = self.stream.parameter("field"), self.kind.__name__
        if not (self._field or name in usual):
            role = self.stream.role
            raise InputError(f"{parameter}: name the field of {name} that holds the {role}")
        return NumberField(self.kind, self._field or usual[name], parameter)

    def read(self, raw: bytes, sent: int) -> Reading | None:
        """Return what a payload says, or None if it is of no use."""
        try:
            if self.may_lie and len(raw) > _LARGEST_DOUBTED:
                raise UnusableReadingError(f"it has more than {_LARGEST_DOUBTED} bytes")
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

    def _measured_at(self, message: Any, sent: int) -> float:
        clock = self._clock
        stamp = stamp_in(message)
        self._is_unstamped = stamp == 0
        if self._is_unstamped:
            age = self._period if self._unstamped_age is None else self._unstamped_age
            measured_at = clock.time_of_sending(sent) - age
        else:
            measured_at = clock.time_of_stamp(stamp, sent)
        age = clock.now() - measured_at
        if age < -clock.lead:
            raise from_the_future(-age)
        if age > self._timeout:
            raise UnusableReadingError(
                f"it is {age:.3g} s old, and sensor_timeout is {self._timeout:g} s; "
                "check the sensor's clock, and use_sim_time"
            )
        return measured_at

    def why_silent(self, guards_reason: str | None) -> str:
        """Say why the guard lacks this stream. It may have dropped the last reading itself."""
        stopped = (
            f"it has stopped, or is slower than the sensor_timeout of {self._timeout:g} s, "
            f"which follows from a shield.sensor_period of {self._period:g} s unless it is set"
        )
        reason = self.problem or guards_reason or self._slowness() or stopped
        return f"no {self.stream.name} from {self.stream.topic}: {reason}"

    def advice(self) -> Iterator[str]:
        """Say what is amiss with the readings that do come, and what settles that."""
        topic, last = self.stream.topic, self._last
        if last and isinstance(last.value, GapReading) and last.value.gap == -math.inf:
            prefix = prefix_of(self.stream.sensor)
            reason = why_too_close(self.kind.__name__, self._field, last.message, prefix)
            yield f"{topic} reads too close: {reason}"
        if slowness := self._slowness():
            yield f"{topic}: {slowness}"
        if self._is_unstamped and self._unstamped_age is None:
            yield (
                f"{topic} has no stamps, so its readings are taken to be {self._period:g} s old "
                "when sent; set unstamped_age to the true age"
            )

    def _slowness(self) -> str:
        """Say so if the last readings came much more slowly than the needed gap was planned for."""
        intervals = sorted(later - earlier for earlier, later in pairwise(self._times.copy()))
        median = intervals[len(intervals) // 2] if len(intervals) >= 3 else 0.0
        if median <= 1.5 * self._period + 0.05:
            return ""
        return (
            f"its readings come every {median:.2g} s, but shield.sensor_period is "
            f"{self._period:g} s; plan again with the true period"
        )


def sensors_of(
    node: Any, settings: Mapping[str, Any], terms: ShieldTerms, vehicle: int, clock: ShieldClock
) -> list[SensorReader]:
    """Return a vehicle's sensors, with topics as ``node`` resolves them, or refuse a parameter."""
    sensors = []
    for stream in sensor_topics(settings, terms, vehicle):
        topic = resolved(node, stream.topic, stream.parameter("topic"))
        sensors.append(SensorReader(replace(stream, topic=topic), settings, terms, clock))
    return sensors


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
