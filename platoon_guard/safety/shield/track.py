"""The target of one range sensor: whether it is still the same, and its least speed.

A speed earns room only if it is of the vehicle that the gap is of. So the track starts afresh, with
a standing obstacle, when something comes into range and when the gap jumps.

The track also watches the assumptions on the vehicle ahead: that it never reverses, and never
brakes harder than ``ahead_brake``.
"""

from abc import ABC, abstractmethod
from copy import copy
from math import inf

from .arrivals import LARGEST_READING
from .odometer import Odometer
from .ranges import GapReading
from .terms import SensorTerms
from .watch import SLACK, Assumption, Watch

# No wheeled vehicle speeds up at this rate, in m/s², or brakes at this much above ``ahead_brake``.
# It only tells a jump from motion.
IMPOSSIBLE_ACCELERATION = 20.0


class Track(ABC):
    """What successive readings of one sensor show. Speeds are in m/s, and times in s.

    Attributes:
        ahead_brake: The hardest braking of the vehicle ahead, in m/s².
        seen_since: When the target was first seen, or ``inf`` if there is none.
    """

    def __init__(
        self, sensor: SensorTerms, ahead_brake: float, odometer: Odometer, watch: Watch
    ) -> None:
        self._judge_by(sensor, ahead_brake, odometer)
        self._watch = watch
        self._time = -inf
        self.restart()

    def restart(self) -> None:
        """Forget the target."""
        self.seen_since = inf
        self._gap = -inf  # the last reading, or the reach if it saw nothing
        self._reversed_by = 0.0  # from the furthest that the target has been, by the readings

    def add(self, time: float, reading: GapReading) -> None:
        """Take a reading that is newer than the last."""
        gap, in_range = reading.gap, reading.in_range
        change = gap - self._gap
        advance = change + self._odometer.most_travel(self._time, time)  # the most, but for noise
        if self.seen_since == inf:
            jumped = in_range and advance < -self._noise
        else:
            jumped = self._has_jumped(time, change, in_range)
        if jumped and gap > -inf:
            message = (
                f"from {self._gap:.2f} m to {gap:.2f} m, which no motion explains; "
                "a vehicle has cut in or left, or the sensor errs by more than is declared"
            )
            self._watch.report(Assumption.GAP_JUMP, time, message)
        if jumped or self.seen_since == inf or not (in_range and gap > -inf):
            self.restart()
            self.seen_since = time if in_range and gap > -inf else inf
        elif advance >= self._reversed_by:
            self._reversed_by = 0.0
        else:
            self._reversed_by -= advance
            if self._reversed_by > self._noise:
                self._blame_range(time, self._reversed_by - self._noise + SLACK, reversing=True)
        if time >= self.seen_since:
            self._follow(time, reading)
        self._time = time
        self._gap = gap

    @abstractmethod
    def least_speed(self) -> float:
        """Return the speed from which the vehicle ahead is taken to brake at the last range."""

    @abstractmethod
    def likely_relative_speed(self) -> float:
        """Return the relative speed for the easing. It is no bound."""

    @abstractmethod
    def rests_on(self) -> float:
        """Return the time of the earliest reading that the next `least_speed` can rest on."""

    def under(self, sensor: SensorTerms, ahead_brake: float, odometer: Odometer) -> "Track":
        """Return the same target, judged by other terms."""
        track = copy(self)
        track._judge_by(sensor, ahead_brake, odometer)
        return track

    def _has_jumped(self, time: float, change: float, in_range: bool) -> bool:
        """Say whether no vehicle could have moved so that the gap grew by ``change``, in m.

        A reading of nothing in range bounds the gap only from below.
        """
        seconds = time - self._time
        slowest, fastest = self._mean_speed(time)
        least, most = self._own_travel(time)
        too_near = in_range and change + most + self._noise < slowest * seconds
        return too_near or change + least - self._noise > fastest * seconds

    def _own_travel(self, time: float) -> tuple[float, float]:
        """Return the least and the most own travel since the last range, in m."""
        most = min(self._odometer.most_travel(self._time, time), LARGEST_READING)
        return self._odometer.least_travel(self._time, time), most

    @abstractmethod
    def _mean_speed(self, time: float) -> tuple[float, float]:
        """Return the least and the most that the speed ahead can have averaged since that range."""

    @abstractmethod
    def _follow(self, time: float, reading: GapReading) -> None:
        """Check the target's speed. ``_time`` and ``_gap`` are still those of the range before."""

    def _judge_by(self, sensor: SensorTerms, ahead_brake: float, odometer: Odometer) -> None:
        self.ahead_brake = ahead_brake
        self._sensor = sensor
        self._noise = 2 * sensor.gap_error + SLACK
        self._odometer = odometer

    def _blame_range(self, time: float, shortfall: float, reversing: bool) -> None:
        """Report a range that is too short, and check the next ones from it on."""
        message = (
            f"it is {shortfall:.3f} m nearer than braking at shield.ahead_brake of "
            f"{self.ahead_brake:g} m/s², and never reversing, would leave it"
        )
        self._blame(time, message, reversing)
        self._reversed_by = 0.0

    def _blame(self, time: float, message: str, reversing: bool) -> None:
        """Report a vehicle ahead that falls short. A dead speed sensor makes it seem to reverse."""
        if reversing and self._odometer.reads_zero:
            message = "but the gap closes; the odometry has died, or what is ahead moves backwards"
            doubts_speed = self._odometer.is_driven(time)
            self._watch.report(Assumption.SPEED_READS_ZERO, time, message, doubts_speed)
        else:
            self._watch.report(Assumption.AHEAD_BRAKES_HARDER, time, message)


class RadarTrack(Track):
    """A track with a measured relative speed.

    The speed ahead is at least that reading, less its error, plus the least own speed then. If it
    is older than the gap, ``ahead_brake`` times the difference is taken off. If it is newer it
    counts as it is: the vehicle ahead never reverses, so it would then stop at least that far
    beyond where the gap saw it.

    A jump is a change of the gap that the last relative speed does not explain. So a reading counts
    only if every range after it had one to be tested by. As that ages it explains ever more, and
    the two ranges before must then explain the change too.

    Attributes:
        relative_speed: The last reading, measured at ``measured_at``.
    """

    def __init__(
        self, sensor: SensorTerms, ahead_brake: float, odometer: Odometer, watch: Watch
    ) -> None:
        super().__init__(sensor, ahead_brake, odometer, watch)
        self.relative_speed = 0.0
        self.measured_at = -inf
        self._untested_at = -inf  # the last range that had no relative speed to be tested by
        self._checked_at = -inf
        self._floor = 0.0  # the least speed ahead then, by all readings so far
        self._waiting = (-inf, 0.0)  # (time, reading) that was newer than the last range
        self._ranged = (-inf, 0.0, 0.0)  # (time midway, least, most mean speed) between two ranges

    def least_speed(self) -> float:
        """Return the speed from which the vehicle ahead is taken to brake at the last range."""
        time = self.measured_at
        if time < self.seen_since or time < self._untested_at:
            return 0.0
        own = self._odometer.least_speed(time)
        least = own + self.relative_speed - self._sensor.relative_speed_error
        if time < self._time:
            least -= self.ahead_brake * (self._time - time)
        return least if least > 0.0 else 0.0

    def likely_relative_speed(self) -> float:
        """Return the last reading."""
        return self.relative_speed

    def rests_on(self) -> float:
        """Return the time of the last reading, if that counts."""
        return self.measured_at if self.measured_at >= self.seen_since else inf

    def _has_jumped(self, time: float, change: float, in_range: bool) -> bool:
        """Say so only if the relative speed does not explain the ``change``, as it mostly does."""
        if self.measured_at < self.seen_since:
            return False
        if abs(change - self.relative_speed * (time - self._time)) <= self._noise:
            return False
        return super()._has_jumped(time, change, in_range)

    def _mean_speed(self, time: float) -> tuple[float, float]:
        """Go by the last relative speed, and by ranges. Each says less the further off it is."""
        half = (time - self._time) / 2
        rate = self.ahead_brake + IMPOSSIBLE_ACCELERATION
        least, most = self._speed_ahead(self.measured_at, self.relative_speed)
        doubt = rate * max(abs(time - half - self.measured_at), half)
        slowest, fastest = least - doubt, most + doubt
        then, least, most = self._ranged
        if then < self.seen_since:
            return slowest, fastest
        doubt = rate * (time - half - then)
        return max(slowest, least - doubt), min(fastest, most + doubt)

    def _speed_ahead(self, time: float, relative_speed: float) -> tuple[float, float]:
        """Return the least and the most that it was at the time of a relative speed."""
        error = self._sensor.relative_speed_error
        least = self._odometer.least_speed(time) + relative_speed - error
        return least, self._odometer.most_speed(time) + relative_speed + error

    def _note_ranges(self, time: float, change: float) -> None:
        """Bound the mean speed ahead since the last range, over which the gap grew by so much."""
        seconds = time - self._time
        least, most = self._own_travel(time)
        least, most = change + least - self._noise, change + most + self._noise
        self._ranged = (time - seconds / 2, least / seconds, most / seconds)

    def _follow(self, time: float, reading: GapReading) -> None:
        """Check a relative speed, once a range that is no older shows whose it is.

        Where ranges come late, one reading at a time waits for them. It must reach the highest
        floor that the earlier ones give:

            floor(t) = max(0, least(s) - ahead_brake (t - s))  over all s since ``seen_since``
        """
        measured_at = self.measured_at
        if measured_at < self.seen_since:
            self._untested_at = time
            return
        if measured_at == self._checked_at:
            self._note_ranges(time, reading.gap - self._gap)
            return
        relative_speed = self.relative_speed
        if measured_at > time:
            waiting = self._waiting
            if waiting[0] > time:
                return
            self._waiting = (measured_at, relative_speed)
            measured_at, relative_speed = waiting
            if measured_at < self.seen_since or measured_at <= self._checked_at:
                return
        least, most = self._speed_ahead(measured_at, relative_speed)
        floor = self._floor - self.ahead_brake * (measured_at - self._checked_at)
        if floor < 0.0 or self._checked_at < self.seen_since:
            floor = 0.0
        if most < floor - SLACK:
            message = (
                f"its speed is at most {most:.3f} m/s, but braking at shield.ahead_brake of "
                f"{self.ahead_brake:g} m/s², and never reversing, would leave {floor:.3f} m/s"
            )
            self._blame(measured_at, message, reversing=most < -SLACK)
            floor = 0.0
        self._floor = floor if floor > least else least
        self._checked_at = measured_at
