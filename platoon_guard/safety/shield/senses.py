"""All that one vehicle's sensors say: its own speed, and the room ahead by the vote."""

from collections.abc import Sequence
from copy import copy
from math import inf

from .arrivals import Arrivals, usual_timeout
from .envelope import UNKNOWN_SETPOINT, Envelope
from .odometer import Odometer
from .ranges import Mounting
from .sensors import FieldScanner, RangeSensor
from .status import ShieldOutcome, signal_name
from .vote import voted
from .watch import Watch


class Senses:
    """The sensors of one vehicle. Only what is measured after ``since`` counts.

    Attributes:
        watch: The faults that the vehicle itself shows. Each range sensor has its own.
        deciding: The range sensor whose room the last vote took.
    """

    def __init__(
        self, envelope: Envelope, mountings: Sequence[Mounting], timeout: float | None, since: float
    ) -> None:
        terms = envelope.terms
        self.watch = Watch()
        self.speeds = Arrivals(timeout or usual_timeout(terms.sensor_period), since)
        self.odometer = Odometer(envelope, self.watch)
        kind = RangeSensor if terms.field is None else FieldScanner
        self.ranges = [
            kind(terms, source, mounting, self.odometer, timeout, since)
            for source, mounting in enumerate(mountings, start=1)
        ]
        self.deciding = self.ranges[0]
        self._envelope = envelope
        self._liars = terms.liars

    def room(self, time: float) -> float:
        """Return how far the vehicle may still travel, in m, by the vote."""
        if len(self.ranges) == 1:
            return self.deciding.room(time)
        room, self.deciding = voted(self.ranges, self._liars, time)
        return room

    def has_quorum(self, time: float) -> bool:
        """Say whether the speed, and more range sensors than may lie, are not silent."""
        heard = 0
        for sensor in self.ranges:
            if not sensor.is_silent(time):
                heard += 1
        return heard > self._liars and time - self.speeds.heard_at <= self.speeds.timeout

    def doubts_speed(self, time: float) -> bool:
        """Say whether the own readings, or more range sensors than may lie, fault the speed."""
        doubting = 0
        for sensor in self.ranges:
            if sensor.watch.doubts_speed_until >= time:
                doubting += 1
        if doubting > self._liars:
            self.odometer.doubts_zero = True
            return True
        return self.watch.doubts_speed_until >= time

    def why_no_room(self, time: float) -> ShieldOutcome:
        """Return the reason for full braking."""
        sensor = self.deciding
        measured_at = sensor.gaps.measured_at
        if self.doubts_speed(time):
            return ShieldOutcome.DOUBTFUL_SPEED
        if sensor.blind_zone.vanished_at is not None:
            return ShieldOutcome.VANISHED
        speeds = (self.odometer.most_speed(measured_at), self.odometer.most_speed(time))
        if max(*speeds, self._envelope.since(time)[0][2]) > UNKNOWN_SETPOINT / 2:
            return ShieldOutcome.NO_MEASUREMENT
        is_too_close = sensor.reading is not None and sensor.reading.gap == -inf
        age = time - min(measured_at, self.odometer.time)
        if age > 2 * max(self._envelope.terms.period, sensor.declared.period) and not is_too_close:
            return ShieldOutcome.OLD_MEASUREMENT
        return ShieldOutcome.TOO_CLOSE

    def signals(self, time: float) -> dict[str, tuple[Arrivals, bool]]:
        """Return each signal by its name, and whether it is needed and silent."""
        signals = {"speed": (self.speeds, time - self.speeds.heard_at > self.speeds.timeout)}
        for sensor in self.ranges:
            is_silent = time - sensor.gaps.heard_at > sensor.gaps.timeout
            signals[signal_name("gap", sensor.source)] = (sensor.gaps, is_silent)
            if sensor.declared.relative_speed_sensor:
                name = signal_name("relative_speed", sensor.source)
                signals[name] = (sensor.relative_speeds, sensor.misses_relative_speed(time))
        return signals

    def remember(self, earlier: "Senses") -> None:
        """Take over what outlasts a fresh start."""
        self.odometer.remember_terms(earlier.odometer)
        for old, new in zip(earlier.ranges, self.ranges, strict=True):
            new.remember(old)

    def under(self, envelope: Envelope, now: float) -> "Senses":
        """Return the same readings, judged by the terms of another envelope."""
        senses = copy(self)
        senses.odometer = self.odometer.under(envelope, now)
        senses.ranges = [each.under(envelope.terms, senses.odometer, now) for each in self.ranges]
        senses.deciding = senses.ranges[self.deciding.source - 1]
        senses._envelope = envelope
        senses._liars = envelope.terms.liars
        return senses
