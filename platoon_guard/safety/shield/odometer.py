"""Bounds on a vehicle's own speed and travel, at any time since its first speed reading.

Each reading bounds the speed at its time, and holds until the next one:

    most(t)  = reading + speed_error, run forward through the envelope of what was sent
    least(t) = reading - speed_error - hardest_braking (t - time of the reading)

The lower bound never rests on what was sent. A timeout that the guard did not see, a gear shift or
a stronger brake all slow a vehicle more than its commands explain, and a lower bound that is too
high would credit the vehicle ahead with speed that it does not have.
"""

from bisect import bisect_right
from math import inf
from typing import NamedTuple

from .envelope import Envelope
from .motion import braked
from .watch import SLACK, Assumption, Watch

_KEPT = 2048  # readings, at least
_LONGEST_STEP = 60.0  # s between two readings. Beyond it, the travel between them is unknown
_DEAD_DROP = 0.1  # m/s: a sensor that drops to zero from further above may have died


class _Reading(NamedTuple):
    """One reading, and the bounds on the travel since the first."""

    speed: float
    least: float
    most: float
    least_travel: float
    most_travel: float


class Odometer:
    """The speed readings of one vehicle. Speeds are in m/s, times in s and distances in m.

    Attributes:
        speed: The last reading, measured at ``time``.
        reads_zero: Whether that is zero, within its error.
        doubts_zero: Whether the sensor may be stuck at zero. Until it reads something else, only
            the envelope bounds the speed from above.
        may_reverse: Whether the vehicle has been told to, so that a negative reading is no fault.
    """

    def __init__(self, envelope: Envelope, watch: Watch) -> None:
        self.speed = 0.0
        self.time = -inf
        self.reads_zero = False
        self.doubts_zero = False
        self.may_reverse = False
        self._envelope = envelope
        self._watch = watch
        self._error = envelope.terms.speed_error
        self._braking = envelope.terms.hardest_braking
        self._times: list[float] = []
        self._readings: list[_Reading] = []
        self._floor = 0.0  # the tightest bounds by all readings so far, for the watch
        self._ceiling = inf

    def add(self, time: float, speed: float) -> None:
        """Take a reading that is newer than the last."""
        error = self._error
        self.reads_zero = abs(speed) <= error + SLACK
        least = speed - error if speed > error else 0.0
        most = speed + error if speed > -error else 0.0
        if not self.reads_zero:
            self.doubts_zero = False
            most = abs(speed) + error  # a negative reading may be a speed of the wrong sign
            if speed < 0 and not self.may_reverse:
                message = (
                    f"it reads {speed:.3f} m/s, beyond uncertainty.speed; check the odometry's "
                    "sign and speed_field, and that the vehicle does not roll back"
                )
                self._watch.report(Assumption.SPEED_NEGATIVE, time, message)
        least_travel = most_travel = 0.0
        if time - self.time > _LONGEST_STEP:
            self._times.clear()
            self._readings.clear()
            self._floor = least
            self._ceiling = most
        else:
            last = self._readings[-1]
            carried, distance = self._envelope.fastest(last.most, self.time, time)
            most_travel = last.most_travel + distance
            least_travel = (
                last.least_travel + braked(last.least, self._braking, time - self.time)[1]
            )
            if self._ceiling < last.most:
                self._ceiling = self._envelope.fastest(self._ceiling, self.time, time)[0]
            else:
                self._ceiling = carried
            self._check(time, speed, least, most)
            if self.doubts_zero:
                self._ceiling = most = max(most, carried)
        if len(self._times) == 2 * _KEPT:
            del self._times[:_KEPT], self._readings[:_KEPT]
        self._times.append(time)
        self._readings.append(_Reading(speed, least, most, least_travel, most_travel))
        self.speed = speed
        self.time = time

    def least_speed(self, time: float) -> float:
        """Return the least that the speed was at ``time``."""
        index = bisect_right(self._times, time) - 1
        if index < 0:
            return 0.0
        least = self._readings[index].least - self._braking * (time - self._times[index])
        return least if least > 0 else 0.0

    def most_speed(self, time: float) -> float:
        """Return the most that the speed was at ``time``, or ``inf`` before the first reading."""
        index = bisect_right(self._times, time) - 1
        if index < 0:
            return inf
        most = self._readings[index].most
        start = self._times[index]
        return most if start == time else self._envelope.fastest(most, start, time)[0]

    def least_travel(self, start: float, end: float) -> float:
        """Return the least that the vehicle has travelled between two times."""
        return self._least_place(end) - self._least_place(start)

    def most_travel(self, start: float, end: float) -> float:
        """Return the most that it has, or ``inf`` if ``start`` is before the first reading."""
        times = self._times
        readings = self._readings
        fastest = self._envelope.fastest
        first = bisect_right(times, start) - 1
        last = bisect_right(times, end) - 1
        if first < 0:
            return inf
        travel = 0.0
        if times[first] < start:
            if first == last:
                return fastest(self.most_speed(start), start, end)[1]
            first += 1
            travel = fastest(self.most_speed(start), start, times[first])[1]
        travel += readings[last].most_travel - readings[first].most_travel
        if times[last] < end:
            travel += fastest(readings[last].most, times[last], end)[1]
        return travel

    def under(self, envelope: Envelope) -> "Odometer":
        """Return the same readings, judged by the terms of another envelope."""
        odometer = Odometer(envelope, Watch())
        for time, reading in list(zip(self._times, self._readings, strict=True))[-_KEPT // 8 :]:
            odometer.add(time, reading.speed)
        odometer._watch = self._watch
        odometer.doubts_zero = self.doubts_zero
        odometer.may_reverse = self.may_reverse
        return odometer

    def _least_place(self, time: float) -> float:
        """Return the integral of `least_speed` up to ``time``."""
        index = bisect_right(self._times, time) - 1
        if index < 0:
            return self._readings[0].least_travel if self._readings else 0.0
        reading = self._readings[index]
        seconds = time - self._times[index]
        if seconds == 0:
            return reading.least_travel
        return reading.least_travel + braked(reading.least, self._braking, seconds)[1]

    def _check(self, time: float, speed: float, least: float, most: float) -> None:
        """Check a reading against the tightest floor and ceiling that any earlier one gives.

        Both are carried along, so a small shortfall adds up until it shows.
        """
        floor = self._floor - self._braking * (time - self.time)
        if least > self._ceiling + SLACK:
            message = (
                f"the speed is {speed:.3f} m/s, but what was sent allows at most "
                f"{self._ceiling:.3f} m/s; check shield.brake, shield.lag, shield.delay and "
                "uncertainty.accel, and whether the odometry is averaged or late"
            )
            self._watch.report(Assumption.WEAK_BRAKES, time, message)
            self._ceiling = inf
        elif most < floor - SLACK:
            message = (
                f"the speed is {speed:.3f} m/s, but the hardest braking would leave "
                f"{floor:.3f} m/s; check the odometry, uncertainty.speed and shield.max_brake"
            )
            is_dead = self.reads_zero and floor > _DEAD_DROP
            self.doubts_zero |= is_dead
            assumption = Assumption.SPEED_READS_ZERO if is_dead else Assumption.STRONG_BRAKES
            self._watch.report(assumption, time, message)
            floor = 0.0
        self._floor = floor if floor > least else least
        if most < self._ceiling:
            self._ceiling = most
