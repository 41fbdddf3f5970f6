"""Bounds on a vehicle's own speed and travel, at any time since its first speed reading.

Each reading bounds the speed at its time, and holds until the next one:

    most(t)  = reading + speed_error, run forward through the envelope of what was sent
    least(t) = reading - speed_error - hardest_braking (t - time of the reading)

The lower bound never rests on what was sent. A timeout that the guard did not see, a gear shift or
a stronger brake all slow a vehicle more than its commands explain, and a lower bound that is too
high would credit the vehicle ahead with speed that it does not have. After a reading from before a
change of terms, the hardest braking of the old terms counts too.
"""

from bisect import bisect_right
from math import inf

from .envelope import UNKNOWN_SETPOINT, Envelope
from .motion import braked, tracking_error
from .watch import SLACK, Assumption, Watch

_KEPT = 2048  # readings, at least
_LONGEST_STEP = 60.0  # s between two readings. Beyond it, the travel between them is unknown
_DEAD_DROP = 0.1  # m/s: a sensor that drops to zero from further above may have died


class Odometer:
    """The speed readings of one vehicle. Speeds are in m/s, times in s and distances in m.

    Attributes:
        speed: The last reading, measured at ``time``.
        reads_zero: Whether that is zero, within its error.
        doubts_zero: Whether the sensor may be stuck at zero. Until it reads something else, only
            the envelope bounds the speed from above.
    """

    def __init__(self, envelope: Envelope, watch: Watch) -> None:
        self.speed = 0.0
        self.time = -inf
        self.reads_zero = False
        self.doubts_zero = False
        self._envelope = envelope
        self._watch = watch
        self._error = envelope.terms.speed_error
        self._braking = envelope.terms.hardest_braking
        self._changed_at = -inf
        self._braking_before = 0.0  # the hardest under any terms up to then
        self._adds_up = not envelope.terms.speed_commands  # a demand adds the same to any speed
        # One entry for each reading. Plain numbers give the garbage collector nothing to visit.
        self._times: list[float] = []
        self._speeds: list[float] = []
        self._least: list[float] = []
        self._most: list[float] = []
        self._least_travel: list[float] = []  # since the first reading
        self._most_travel: list[float] = []
        self._floor = 0.0  # the tightest bounds by all readings so far, for the watch
        self._ceiling = inf

    def add(self, time: float, speed: float) -> None:
        """Take a reading that is newer than the last."""
        error = self._error
        least = speed - error if speed > error else 0.0
        most = speed + error if speed > -error else 0.0
        self.reads_zero = -error - SLACK <= speed <= error + SLACK
        if not self.reads_zero:
            self.doubts_zero = False
            if speed < 0:
                most = error - speed  # it may be a speed of the wrong sign
                message = (
                    f"it reads {speed:.3f} m/s, beyond uncertainty.speed; check the odometry's "
                    "sign and speed_field, and that the vehicle does not roll back"
                )
                self._watch.report(Assumption.SPEED_NEGATIVE, time, message, doubts_speed=True)
        seconds = time - self.time
        if seconds > _LONGEST_STEP:
            self._drop(len(self._times))
            least_travel = most_travel = 0.0
            self._floor = least
            self._ceiling = most
        else:
            braking = self._braking_after(self.time)
            last_most = self._most[-1]
            carried, distance = self._envelope.fastest(last_most, self.time, time)
            most_travel = self._most_travel[-1] + distance
            distance = braked(self._least[-1], braking, seconds)[1]
            least_travel = self._least_travel[-1] + distance
            if self._adds_up and self._ceiling > braking * seconds:
                self._ceiling += carried - last_most  # it cannot have stopped on the way
            else:
                self._ceiling = self._envelope.fastest(self._ceiling, self.time, time)[0]
            self._check(time, speed, least, most, self._floor - braking * seconds)
            if self.doubts_zero:
                is_known = carried < UNKNOWN_SETPOINT / 2  # or else it would never come down
                self._ceiling = most = max(most, carried if is_known else last_most)
            if len(self._times) == 2 * _KEPT:
                self._drop(_KEPT)
        self._times.append(time)
        self._speeds.append(speed)
        self._least.append(least)
        self._most.append(most)
        self._least_travel.append(least_travel)
        self._most_travel.append(most_travel)
        self.speed = speed
        self.time = time

    def least_speed(self, time: float) -> float:
        """Return the least that the speed was at ``time``."""
        if time == self.time > -inf:
            return self._least[-1]
        index = bisect_right(self._times, time) - 1
        if index < 0:
            return 0.0
        return self._braked(index, time)[0]

    def most_speed(self, time: float) -> float:
        """Return the most that the speed was at ``time``, or ``inf`` before the first reading."""
        if time == self.time > -inf:
            return self._most[-1]
        index = bisect_right(self._times, time) - 1
        if index < 0:
            return inf
        return self._envelope.fastest(self._most[index], self._times[index], time)[0]

    def travel(self, start: float, end: float) -> tuple[float, float]:
        """Return the least and the most that the vehicle has travelled between two times."""
        if end == self.time and len(self._times) > 1 and start == self._times[-2]:
            least, most = self._least_travel, self._most_travel
            return least[-1] - least[-2], most[-1] - most[-2]
        return self._least_place(end) - self._least_place(start), self.most_travel(start, end)

    def most_travel(self, start: float, end: float) -> float:
        """Return the most that it has, or ``inf`` if ``start`` is before the first reading."""
        if start == end == self.time > -inf:
            return 0.0
        times = self._times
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
        travel += self._most_travel[last] - self._most_travel[first]
        if times[last] < end:
            travel += fastest(self._most[last], times[last], end)[1]
        return travel

    def is_driven(self, time: float) -> bool:
        """Say whether a reading of zero could mislead. Setpoints within the errors explain it."""
        terms = self._envelope.terms
        travel = self._envelope.fastest(0.0, time - terms.period, time)[1]
        return self._adds_up or travel > 2 * tracking_error(terms) * terms.period

    def remember_terms(self, earlier: "Odometer") -> None:
        """Allow for the braking of old terms, as the odometer from before a fresh start did."""
        self._changed_at = earlier._changed_at
        self._braking_before = earlier._braking_before

    def under(self, envelope: Envelope) -> "Odometer":
        """Return the same readings, judged by the terms of another envelope."""
        odometer = Odometer(envelope, Watch())
        odometer._changed_at = envelope.time
        odometer._braking_before = max(self._braking_before, self._braking, odometer._braking)
        for index in range(-min(len(self._times), _KEPT // 8), 0):
            odometer.add(self._times[index], self._speeds[index])
            if self.doubts_zero:
                odometer._most[-1] = max(odometer._most[-1], self._most[index])
        odometer._watch = self._watch
        odometer.doubts_zero = self.doubts_zero
        return odometer

    def _drop(self, count: int) -> None:
        """Forget the oldest readings."""
        bounds = (self._least, self._most, self._least_travel, self._most_travel)
        for entries in (self._times, self._speeds, *bounds):
            del entries[:count]

    def _least_place(self, time: float) -> float:
        """Return the integral of `least_speed` up to ``time``."""
        index = bisect_right(self._times, time) - 1
        if index < 0:
            return self._least_travel[0] if self._times else 0.0
        return self._least_travel[index] + self._braked(index, time)[1]

    def _braked(self, index: int, time: float) -> tuple[float, float]:
        """Return the least speed at ``time`` by one reading, and the least travel since that."""
        then = self._times[index]
        return braked(self._least[index], self._braking_after(then), time - then)

    def _braking_after(self, time: float) -> float:
        """Return the hardest braking from ``time`` on, in m/s²."""
        return self._braking if time >= self._changed_at else self._braking_before

    def _check(self, time: float, speed: float, least: float, most: float, floor: float) -> None:
        """Check a reading against the tightest floor and ceiling that any earlier one gives.

        Both are carried along, so a small shortfall adds up until it shows.
        """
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
            self._watch.report(assumption, time, message, doubts_speed=is_dead)
            floor = 0.0
        self._floor = floor if floor > least else least
        if most < self._ceiling:
            self._ceiling = most
