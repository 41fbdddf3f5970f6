"""One range sensor, and the room that it vouches for.

The rule needs a lower bound on the place where the vehicle ahead would stop by braking at B. That
place never moves backwards, so a reading bounds it for ever. Seen from the own bumper now, it lies

    room = gap - gap_error - least gap + v_ahead² / (2 B) - most own travel since the gap

beyond the least gap to keep. That is ``min_gap``, or the edge of a blind zone (see `vote`).

Only the newest readings count, so each can lower the room, whatever the other sensors do. The
`Track` gives v_ahead. With nothing in range, a standing obstacle is taken to be at the reach.
"""

from copy import copy
from dataclasses import replace
from math import inf

from .arrivals import Arrivals, usual_timeout
from .blind_zone import BlindZone
from .needed_gap import least_gap, room
from .odometer import OLD_BRAKING_LASTS, Odometer
from .ranges import TOO_CLOSE, GapReading, Mounting
from .ranging import RangeTrack
from .terms import ShieldTerms
from .track import RadarTrack, Track
from .watch import Assumption, Fault, Watch


class RangeSensor:
    """The range sensor number ``source``, counted from 1, with its relative speed if it has one.

    Attributes:
        declared: Its terms.
        declared_gap: The gap to keep, in m, by the blind zone that is declared for it.
        stated_gap: The same, by the blind zone that its last reading states.
        reading: The last gap that counted.
    """

    def __init__(
        self,
        terms: ShieldTerms,
        source: int,
        mounting: Mounting,
        odometer: Odometer,
        timeout: float | None,
        since: float,
    ) -> None:
        self.source = source
        self.mounting = mounting
        self.reading: GapReading | None = None
        self._seen = TOO_CLOSE  # the last reading that did not miss a vanished target
        self._seen_at = -inf
        self._judge_by(terms, odometer)
        self._next_terms: tuple[float, ShieldTerms] | None = None  # (from when, the terms)
        timeout = timeout or usual_timeout(self.declared.period)
        self.gaps = Arrivals(timeout, since)
        self.relative_speeds = Arrivals(timeout, since)
        self.watch = Watch()
        self.blind_zone = BlindZone(self.declared.gap_error, terms.min_gap)
        kind = RadarTrack if self.declared.relative_speed_sensor else RangeTrack
        self.track: Track = kind(self.declared, terms.ahead_brake, odometer, self.watch)

    def add_gap(self, reading: GapReading, time: float, now: float) -> None:
        """Take a gap that was measured at ``time``."""
        gap = reading.gap
        seconds = time - self.gaps.measured_at
        if seconds == 0.0 and gap < self._seen.gap:  # of two for one instant, the nearer counts
            if self._seen.gap - gap > 2 * self.declared.gap_error:
                self.track.restart()
        elif not self.gaps.take(0.0 if gap == -inf else gap, time, now):
            return
        elif self.blind_zone.hides_target(reading, seconds, self._odometer.speed):
            message = (
                f"it was last seen at {self.blind_zone.vanished_at:.2f} m, and is taken to stand "
                "there until it is seen again or an operator clears it; check gap_min_range"
            )
            self.watch.report(Assumption.TARGET_VANISHED, time, message)
            self.track.restart()
            self.reading = reading
            return
        else:
            if self._next_terms is not None:
                self._take_next_terms(time, *self._next_terms)
            self.track.add(time, reading)
        if reading.blind_gap != self._seen.blind_gap:
            self.stated_gap = least_gap(self._terms, reading.blind_gap, self.declared.gap_error)
        self.reading = self._seen = reading
        self._seen_at = time

    def add_relative_speed(self, relative_speed: float, time: float, now: float) -> None:
        """Take the speed of the vehicle ahead less the vehicle's own, in m/s, if it is declared."""
        track = self.track
        if isinstance(track, RadarTrack) and self.relative_speeds.take(relative_speed, time, now):
            track.relative_speed = relative_speed
            track.measured_at = time

    def room(self, now: float, keep: float = 0.0) -> float:
        """Return how far the vehicle may still go, in m, keeping ``stated_gap`` and ``keep``."""
        gap = self._seen.gap - self.declared.gap_error
        keep = self.stated_gap if self.stated_gap > keep else keep
        then = room(self._terms, gap, self.track.least_speed(), keep)
        if now == self._seen_at == self._odometer.time:
            return then
        return then - self._odometer.most_travel(self._seen_at, now)

    def faults(self, now: float) -> tuple[Fault, ...]:
        """Return what it has recently seen to be broken. A target seen again is no fault."""
        faults = self.watch.faults(now)
        if self.blind_zone.vanished_at is not None:
            return faults
        return tuple(each for each in faults if each.assumption is not Assumption.TARGET_VANISHED)

    def is_silent(self, now: float) -> bool:
        """Say whether a signal that it needs has been silent past its timeout."""
        timeout = self.gaps.timeout
        if now - self.gaps.heard_at > timeout:
            return True
        return now - self.relative_speeds.heard_at > timeout and self.misses_relative_speed(now)

    def misses_relative_speed(self, now: float) -> bool:
        """Say whether the relative speed is silent. With nothing in range, it is not needed."""
        timeout = self.relative_speeds.timeout
        return (
            self.declared.relative_speed_sensor
            and now - self.relative_speeds.heard_at > timeout
            and now - self.track.seen_since > timeout
        )

    def remember(self, earlier: "RangeSensor") -> None:
        """Take over a vanished target, and at first a higher ``ahead_brake``, at a fresh start."""
        terms = self._terms
        if earlier.blind_zone.vanished_at is not None:
            self.blind_zone = earlier.blind_zone
            self.blind_zone.judge_by(self.declared.gap_error, terms.min_gap)
        if earlier.track.ahead_brake > terms.ahead_brake:
            self.track.ahead_brake = earlier.track.ahead_brake
            self._judge_by(replace(terms, ahead_brake=earlier.track.ahead_brake), self._odometer)
            self._next_terms = (inf, terms)

    def under(self, terms: ShieldTerms, odometer: Odometer, now: float) -> "RangeSensor":
        """Return the same readings, judged by other terms.

        A lower ``ahead_brake`` holds only for readings from after the old braking has ended.
        """
        sensor = copy(self)
        braking = max(terms.ahead_brake, self._terms.ahead_brake)
        sensor._judge_by(replace(terms, ahead_brake=braking), odometer)
        sensor._next_terms = (now + OLD_BRAKING_LASTS, terms)
        sensor.blind_zone = copy(self.blind_zone)
        sensor.blind_zone.judge_by(sensor.declared.gap_error, terms.min_gap)
        sensor.track = self.track.under(sensor.declared, braking, odometer)
        return sensor

    def _judge_by(self, terms: ShieldTerms, odometer: Odometer) -> None:
        self._terms = terms
        self._odometer = odometer
        self.declared = terms.range_sensors[self.source - 1]
        blind_gap = (self.mounting.gap_min_range or -inf) - self.mounting.gap_offset
        self.declared_gap = least_gap(terms, blind_gap, self.declared.gap_error)
        self.stated_gap = least_gap(terms, self._seen.blind_gap, self.declared.gap_error)

    def _take_next_terms(self, time: float, since: float, terms: ShieldTerms) -> None:
        """Put waiting terms in force, once no bound rests on a reading from before ``since``.

        After a fresh start that is ``inf``, and the wait begins with the first reading.
        """
        if since == inf:
            self._next_terms = (time + OLD_BRAKING_LASTS, terms)
        elif min(time, self.track.rests_on()) >= since:
            self._terms = terms
            self.track.ahead_brake = terms.ahead_brake
            self._next_terms = None


class FieldScanner(RangeSensor):
    """The sensor of a field. It only notes when scans come: the `FieldRule` takes them."""

    def add_gap(self, reading: GapReading, time: float, now: float) -> None:
        """Drop a single range."""
        self.gaps.drop("a field needs whole scans, and this is one range")
