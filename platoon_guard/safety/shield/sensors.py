"""One range sensor, and the room that it vouches for.

The rule needs a lower bound on the place where the vehicle ahead would stop by braking at B. That
place never moves backwards, so a reading bounds it for ever. Seen from the own bumper now, it lies

    room = gap - gap_error - least gap + v_ahead² / (2 B) - most own travel since the gap

beyond the least gap to keep. That is ``min_gap``, or the edge of a blind zone (see `vote`).

Only the newest readings count, so each can lower the room, whatever the other sensors do.

- With a relative speed, v_ahead is that reading, less its error, plus the least own speed then. If
  it is older than the gap, ``ahead_brake`` times the difference is taken off. If it is newer it
  counts as it is: the vehicle ahead never reverses, so it would then stop at least that far beyond
  where the gap saw it.
- Without such a sensor, `RangeTrack` bounds v_ahead from successive ranges.
- With nothing in range, or no relative speed since the target was first seen, the obstacle stands.
"""

from collections import deque
from copy import copy
from dataclasses import replace
from math import inf

from .arrivals import Arrivals, usual_timeout
from .blind_zone import BlindZone
from .needed_gap import least_gap, room
from .odometer import Odometer
from .ranges import GapReading, Mounting
from .terms import ShieldTerms
from .track import SIGHTINGS, RangeTrack
from .watch import Assumption, Watch

# After a change of terms, the vehicle ahead may still brake by the old ones for this long, in s.
_OLD_BRAKING_LASTS = 3.0


class RangeSensor:
    """The range sensor number ``source``, counted from 1, with its relative speed if it has one.

    Attributes:
        declared: Its terms.
        declared_gap: The gap to keep, in m, by the blind zone that is declared for it.
        reading: The last gap that counted.
        relative_speed: The last one that counted, in m/s.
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
        self.declared = terms.range_sensors[source - 1]
        self._blind_gap = (mounting.gap_min_range or -inf) - mounting.gap_offset
        self.declared_gap = least_gap(terms, self._blind_gap, self.declared.gap_error)
        timeout = timeout or usual_timeout(self.declared.period)
        self.reading: GapReading | None = None
        self.relative_speed = 0.0
        self.gaps = Arrivals(timeout, since)
        self.relative_speeds = Arrivals(timeout, since)
        self.watch = Watch()
        self.blind_zone = BlindZone(self.declared.gap_error, terms.min_gap)
        self._earns_speed = not (self.declared.scan or self.declared.relative_speed_sensor)
        self._terms = terms
        self._next_terms: tuple[float, ShieldTerms] | None = None  # (from when, the terms)
        self._odometer = odometer
        self._track = RangeTrack(self.declared.gap_error, terms.ahead_brake, odometer, self.watch)
        self._recent: deque[tuple[float, GapReading]] = deque(maxlen=SIGHTINGS)  # that gave room
        self._checked = -inf  # the time of the last relative speed that the track has checked

    def add_gap(self, reading: GapReading, time: float, now: float) -> None:
        """Take a gap that was measured at ``time``."""
        gaps = self.gaps
        seconds = time - gaps.measured_at
        nearer_by = self._recent[-1][1].gap - reading.gap if seconds == 0 and self._recent else 0.0
        if nearer_by > 0:
            self.reading = reading  # of two readings for one instant, the nearer counts
            self._recent.append((time, reading))
            if nearer_by > 2 * self.declared.gap_error:
                self._track.restart()
            return
        if not gaps.take(0.0 if reading.gap == -inf else reading.gap, time, now):
            return
        self.reading = reading
        was_hidden = self.blind_zone.vanished_at is not None
        if self.blind_zone.hides_target(reading, seconds, self._odometer.speed):
            message = (
                f"it was last seen at {self.blind_zone.vanished_at:.2f} m, and is taken to stand "
                "there until it is seen again or an operator clears it; check gap_min_range"
            )
            self.watch.report(Assumption.TARGET_VANISHED, time, message)
            self._track.restart()
            return
        if was_hidden and self.blind_zone.vanished_at is None:
            self.watch.withdraw(Assumption.TARGET_VANISHED)
        if self._next_terms is not None:
            self._take_next_terms(time, *self._next_terms)
        self._recent.append((time, reading))
        self._track.add(time, reading, self._earns_speed and not reading.of_scan)
        self._check_relative_speed()

    def add_relative_speed(self, relative_speed: float, time: float, now: float) -> None:
        """Take the speed of the vehicle ahead less the vehicle's own, in m/s."""
        if self.relative_speeds.take(relative_speed, time, now):
            self.relative_speed = relative_speed
            self._check_relative_speed()

    def least_gap(self) -> float:
        """Return the gap to keep, in m, by the blind zone that its last reading states."""
        blind_gap = self._recent[-1][1].blind_gap if self._recent else -inf
        return least_gap(self._terms, blind_gap, self.declared.gap_error)

    def room(self, now: float, keep: float = 0.0) -> float:
        """Return how far the vehicle may still travel, in m, keeping `least_gap` and ``keep``."""
        if not self._recent:
            return -inf
        time, reading = self._recent[-1]
        error = self.declared.gap_error
        own = least_gap(self._terms, reading.blind_gap, error)
        keep = own if own > keep else keep
        travelled = self._odometer.most_travel(time, now)
        return room(self._terms, reading.gap - error, self.speed_ahead(), keep) - travelled

    def speed_ahead(self) -> float:
        """Return the speed, in m/s, from which the vehicle ahead is taken to brake."""
        if not self.declared.relative_speed_sensor:
            return self._track.least_speed
        time = self.relative_speeds.measured_at
        if time < self._track.seen_since:
            return 0.0
        own = self._odometer.least_speed(time)
        least = own + self.relative_speed - self.declared.relative_speed_error
        if time < self.gaps.measured_at:
            least -= self._terms.ahead_brake * (self.gaps.measured_at - time)
        return least if least > 0 else 0.0

    def likely_relative_speed(self) -> float:
        """Return the relative speed for the easing, in m/s. It is no bound."""
        if self.declared.relative_speed_sensor:
            return self.relative_speed
        return self._track.least_speed - self._odometer.speed

    def is_silent(self, now: float) -> bool:
        """Say whether a signal that it needs has been silent past its timeout."""
        return now - self.gaps.heard_at > self.gaps.timeout or self.misses_relative_speed(now)

    def misses_relative_speed(self, now: float) -> bool:
        """Say whether the relative speed is silent. With nothing in range, it is not needed."""
        timeout = self.relative_speeds.timeout
        return (
            self.declared.relative_speed_sensor
            and now - self.relative_speeds.heard_at > timeout
            and now - self._track.seen_since > timeout
        )

    def clear_blind_zone(self) -> None:
        """Forget a target that has vanished. The next reading counts."""
        self.blind_zone.clear()
        self.watch.withdraw(Assumption.TARGET_VANISHED)

    def under(self, terms: ShieldTerms, odometer: Odometer, now: float) -> "RangeSensor":
        """Return the same readings, judged by other terms.

        A lower ``ahead_brake`` holds only for readings from after the old braking has ended.
        """
        sensor = copy(self)
        sensor.declared = terms.range_sensors[self.source - 1]
        sensor.declared_gap = least_gap(terms, self._blind_gap, sensor.declared.gap_error)
        sensor._terms = replace(terms, ahead_brake=max(terms.ahead_brake, self._terms.ahead_brake))
        sensor._next_terms = (now + _OLD_BRAKING_LASTS, terms)
        sensor._odometer = odometer
        sensor.blind_zone = copy(self.blind_zone)
        sensor.blind_zone.judge_by(sensor.declared.gap_error, terms.min_gap)
        sensor._track = RangeTrack(
            sensor.declared.gap_error, sensor._terms.ahead_brake, odometer, Watch()
        )
        for time, reading in dict(self._recent).items():  # one for each instant
            if time >= self._track.seen_since:
                sensor._track.add(time, reading, self._earns_speed and not reading.of_scan)
        sensor._track.watch = self.watch
        return sensor

    def _take_next_terms(self, time: float, since: float, terms: ShieldTerms) -> None:
        """Put waiting terms in force, once no bound rests on a reading from before ``since``."""
        earliest = min(time, self._track.rests_on)
        if self.relative_speeds.measured_at >= self._track.seen_since:
            earliest = min(earliest, self.relative_speeds.measured_at)
        if earliest >= since:
            self._terms = terms
            self._track.ahead_brake = terms.ahead_brake
            self._next_terms = None

    def _check_relative_speed(self) -> None:
        """Have the track check the last relative speed, once a gap shows whose it is."""
        time = self.relative_speeds.measured_at
        if self._track.seen_since <= time <= self.gaps.measured_at and time > self._checked:
            self._checked = time
            error = self.declared.relative_speed_error
            least = self._odometer.least_speed(time) + self.relative_speed - error
            most = self._odometer.most_speed(time) + self.relative_speed + error
            self._track.check_speed(time, least, most)
