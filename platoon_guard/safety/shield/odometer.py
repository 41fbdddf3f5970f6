"""Bounds on a vehicle's own speed and travel, at any time since its first speed reading.

Each reading bounds the speed at its time, and holds until the next one:

    most(t)  = reading + speed_error, run forward through the envelope of what was sent
    least(t) = reading - speed_error - hardest_braking (t - time of the reading)

The lower bound never rests on what was sent. A timeout that the guard did not see, a gear shift or
a stronger brake all slow a vehicle more than its commands explain, and a lower bound that is too
high would credit the vehicle ahead with speed that it does not have. After a reading from before a
change of terms, the hardest braking of the old terms counts too. So it does after a fresh start,
until what may have been sent before that has faded.
"""

from bisect import bisect_right
from math import inf, nan

from .envelope import UNKNOWN_SETPOINT, Envelope
from .motion import braked, tracking_error
from .watch import SLACK, Assumption, Watch

OLD_BRAKING_LASTS = 3.0  # s after a change of terms, for which a vehicle may brake by the old ones
_FADING = 10  # lags, after which a demand has faded

_MOST_KEPT = 4096  # readings. Then the older half is dropped
_JUDGED_AGAIN = 256  # readings, under new terms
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
        self._old_braking = 0.0  # the hardest under any terms so far
        self._old_until = -inf  # it counts after earlier readings. With inf, the first one sets it
        self._adds_up = not envelope.terms.speed_commands  # a demand adds the same to any speed
        self._least = 0.0  # by the last reading
        self._most = inf
        self._floor = 0.0  # the tightest bounds by all readings so far, for the watch
        self._ceiling = inf
        self._time_before = nan  # of the reading before the last
        # One entry for each reading. Plain numbers give the garbage collector nothing to visit.
        self._times: list[float] = []
        self._speeds: list[float] = []
        self._most_speeds: list[float] = []
        self._most_travels: list[float] = []  # since the reading before

    def add(self, time: float, speed: float) -> None:
        """Take a reading that is newer than the last."""
        least = speed - self._error
        most = speed + self._error
        if least > SLACK:
            self.reads_zero = self.doubts_zero = False
        else:
            least, most = self._near_zero(time, speed)
        then = self._time_before = self.time
        if time - then > _LONGEST_STEP:
            self._drop(len(self._times))
            floor, ceiling, travel = least, most, inf
            if self._old_until == inf:
                self._old_until = time + OLD_BRAKING_LASTS + _FADING * self._envelope.terms.lag
        else:
            carried, travel = self._envelope.fastest(self._most, then, time)
            braking = self._braking if then >= self._old_until else self._old_braking
            lost = braking * (time - then)
            floor = self._floor - lost
            if self._adds_up and self._ceiling > lost:
                ceiling = self._ceiling + carried - self._most  # it cannot have stopped on the way
            else:
                ceiling = self._envelope.fastest(self._ceiling, then, time)[0]
            if least > ceiling + SLACK or most < floor - SLACK:
                self._report(time, speed, floor, ceiling)
                floor, ceiling = least, most
            if self.doubts_zero:
                is_known = carried < UNKNOWN_SETPOINT / 2  # or else it would never come down
                ceiling = most = max(most, carried if is_known else self._most)
            if len(self._times) == _MOST_KEPT:
                self._drop(_MOST_KEPT // 2)
        self.time = time
        self.speed = speed
        self._least = least
        self._most = most
        self._floor = floor if floor > least else least
        self._ceiling = ceiling if ceiling < most else most
        self._times.append(time)
        self._speeds.append(speed)
        self._most_speeds.append(most)
        self._most_travels.append(travel)

    def least_speed(self, time: float) -> float:
        """Return the least that the speed was at ``time``."""
        if time == self.time:
            return self._least
        index = bisect_right(self._times, time) - 1
        return 0.0 if index < 0 else self._braked(index, time)[0]

    def most_speed(self, time: float) -> float:
        """Return the most that the speed was at ``time``, or ``inf`` before the first reading."""
        if time == self.time:
            return self._most
        index = bisect_right(self._times, time) - 1
        if index < 0:
            return inf
        return self._envelope.fastest(self._most_speeds[index], self._times[index], time)[0]

    def least_travel(self, start: float, end: float) -> float:
        """Return the least that the vehicle has travelled between two times."""
        first = bisect_right(self._times, start) - 1
        travel = 0.0 if first < 0 else -self._braked(first, start)[1]
        for index in range(bisect_right(self._times, end) - 1, max(first, 0) - 1, -1):
            travel += self._braked(index, end)[1]
            end = self._times[index]
        return travel

    def most_travel(self, start: float, end: float) -> float:
        """Return the most that it has, or ``inf`` if ``start`` is before the first reading."""
        if start == self._time_before and end == self.time:
            return self._most_travels[-1]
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
        travel += sum(self._most_travels[first + 1 : last + 1])
        if times[last] < end:
            travel += fastest(self._most_speeds[last], times[last], end)[1]
        return travel

    def is_driven(self, time: float) -> bool:
        """Say whether a reading of zero could mislead. Setpoints within the errors explain it."""
        terms = self._envelope.terms
        travel = self._envelope.fastest(0.0, time - terms.period, time)[1]
        return self._adds_up or travel > 2 * tracking_error(terms) * terms.period

    def remember_terms(self, earlier: "Odometer") -> None:
        """Allow at first for harder braking under any terms from before a fresh start."""
        self._old_braking = max(earlier._old_braking, earlier._braking)
        if self._old_braking > self._braking:
            self._old_until = inf

    def under(self, envelope: Envelope, now: float) -> "Odometer":
        """Return the same readings, judged by the terms of another envelope."""
        odometer = Odometer(envelope, Watch())
        odometer._old_until = max(now, self._old_until)
        odometer._old_braking = max(self._old_braking, self._braking, odometer._braking)
        for index in range(-min(len(self._times), _JUDGED_AGAIN), 0):
            odometer.add(self._times[index], self._speeds[index])
            if self.doubts_zero:
                odometer._most = max(odometer._most, self._most_speeds[index])
                odometer._most_speeds[-1] = odometer._most
        odometer._watch = self._watch
        odometer.doubts_zero = self.doubts_zero
        return odometer

    def _drop(self, count: int) -> None:
        """Forget the oldest readings."""
        for entries in (self._times, self._speeds, self._most_speeds, self._most_travels):
            del entries[:count]

    def _braked(self, index: int, time: float) -> tuple[float, float]:
        """Return the least speed at ``time`` by one reading, and the least travel since that."""
        then = self._times[index]
        braking = self._braking if then >= self._old_until else self._old_braking
        return braked(max(self._speeds[index] - self._error, 0.0), braking, time - then)

    def _near_zero(self, time: float, speed: float) -> tuple[float, float]:
        """Return the least and the most speed by a reading that shows no motion ahead."""
        error = self._error
        self.reads_zero = speed >= -error - SLACK
        if self.reads_zero:
            return speed - error if speed > error else 0.0, speed + error if speed > -error else 0.0
        self.doubts_zero = False
        message = (
            f"it reads {speed:.3f} m/s, beyond uncertainty.speed; check the odometry's "
            "sign and speed_field, and that the vehicle does not roll back"
        )
        self._watch.report(Assumption.SPEED_NEGATIVE, time, message, doubts_speed=True)
        return 0.0, error - speed  # it may be a speed of the wrong sign

    def _report(self, time: float, speed: float, floor: float, ceiling: float) -> None:
        """Report a reading outside the tightest floor and ceiling that the earlier ones give.

        Both are carried along, so a small shortfall adds up until it shows.
        """
        if speed > ceiling:
            message = (
                f"the speed is {speed:.3f} m/s, but what was sent allows at most "
                f"{ceiling:.3f} m/s; check shield.brake, shield.lag, shield.delay and "
                "uncertainty.accel, and whether the odometry is averaged or late"
            )
            self._watch.report(Assumption.WEAK_BRAKES, time, message)
            return
        message = (
            f"the speed is {speed:.3f} m/s, but the hardest braking would leave "
            f"{floor:.3f} m/s; check the odometry, uncertainty.speed and shield.max_brake"
        )
        is_dead = self.reads_zero and floor > _DEAD_DROP
        self.doubts_zero |= is_dead
        assumption = Assumption.SPEED_READS_ZERO if is_dead else Assumption.STRONG_BRAKES
        self._watch.report(assumption, time, message, doubts_speed=is_dead)
