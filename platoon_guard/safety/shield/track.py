"""What successive ranges say about the vehicle ahead: its least speed, and any broken assumption.

**The speed.** Between two readings T apart, the vehicle ahead has advanced by at least

    advance = later gap - earlier gap - 2 gap_error + least own travel

It brakes at ``ahead_brake`` at most, so its speed s seconds before the later reading was at most
``w + ahead_brake s``, where w is its speed at that reading. Integrating over T gives

    w >= advance / T - ahead_brake T / 2

Every earlier reading gives such a bound. The best has ``T = 2 sqrt(gap_error / ahead_brake)``.

**A new target.** Both readings must be of one vehicle. So the track starts afresh, with a standing
obstacle, when something comes into range and when the gap jumps. A jump away looks like speed until
the next reading belies it, so the lesser of the last two bounds is used.

**A scan earns no speed.** A wall at the edge of its sector keeps a constant range, just as a
vehicle that drives away does, and no reading tells the two apart.
"""

from collections import deque
from math import ceil, inf, sqrt

from .arrivals import LARGEST_READING
from .motion import braked
from .odometer import Odometer
from .ranges import GapReading
from .watch import SLACK, Assumption, Watch

# No wheeled vehicle speeds up at this rate, in m/s², or brakes at this much above ``ahead_brake``.
# It only tells a jump from motion.
IMPOSSIBLE_ACCELERATION = 20.0
SIGHTINGS = 128  # the most that are kept


def speed_lost_to_ranging(gap_error: float, ahead_brake: float, sensor_period: float) -> float:
    """Return how far, in m/s, the bound from ranges lies below a steady speed ahead.

    It is the least ``2 gap_error / T + ahead_brake T / 2`` for which T is a whole number of
    sensor periods. The uncertainty of the vehicle's own travel is not included.
    """
    periods = min(max(ceil(2 * sqrt(gap_error / ahead_brake) / sensor_period), 1), SIGHTINGS)
    baselines = (max(periods - 1, 1) * sensor_period, periods * sensor_period)
    return min(2 * gap_error / time + ahead_brake * time / 2 for time in baselines)


class RangeTrack:
    """The track of whatever one range sensor sees.

    Attributes:
        ahead_brake: The hardest braking of the vehicle ahead, in m/s².
        least_speed: The least speed ahead at the last reading, in m/s.
        seen_since: When the target was first seen, in s, or ``inf`` if there is none.
    """

    def __init__(
        self, gap_error: float, ahead_brake: float, odometer: Odometer, watch: Watch
    ) -> None:
        self.ahead_brake = ahead_brake
        self.watch = watch
        self._noise = 2 * gap_error
        self._odometer = odometer
        # (time, the gap plus the least own travel since the track began, the same with the most,
        # the least speed ahead then by all readings so far)
        self._sightings: deque[tuple[float, float, float, float]] = deque(maxlen=SIGHTINGS)
        self._time = -inf
        self.restart()

    def restart(self) -> None:
        """Forget the target."""
        self.least_speed = 0.0
        self.seen_since = inf
        self._sightings.clear()
        self._gap = -inf  # the last reading, or the reach if it saw nothing
        self._least_travel = 0.0
        self._most_travel = 0.0
        self._slowest = -inf  # bounds on the speed ahead at the last reading
        self._fastest = inf
        self._furthest = -inf  # the furthest that it can have been so far
        self._sensed_floor = (-inf, 0.0)  # (time, least speed ahead) by the relative speeds

    @property
    def rests_on(self) -> float:
        """The time of the earliest reading that the next bound can rest on, in s."""
        return self._sightings[0][0] if self._sightings else inf

    def add(self, time: float, reading: GapReading, earns_speed: bool) -> None:
        """Take a reading that is newer than the last."""
        least, most = self._odometer.travel(self._time, time)
        if most > LARGEST_READING:
            most = LARGEST_READING
        seconds = time - self._time
        self._time = time
        if reading.gap == -inf:
            self.restart()
            return
        self._least_travel += least
        self._most_travel += most
        if self._jumped(seconds, reading, least, most):
            message = (
                f"from {self._gap:.2f} m to {reading.gap:.2f} m, which no motion explains; "
                "a vehicle has cut in or left, or the sensor errs by more than uncertainty.gap"
            )
            self.watch.report(Assumption.GAP_JUMP, time, message)
            self.restart()
        if not (reading.in_range and self._sightings):
            self.restart()
        if reading.in_range:
            self._follow(time, reading.gap, earns_speed)
        self._gap = reading.gap

    def check_speed(self, time: float, least: float, most: float) -> None:
        """Check bounds on the speed ahead against the highest floor that earlier ones give.

        floor(t) = max(0, least(s) - ahead_brake (t - s))  over all s since ``seen_since``
        """
        then, floor = self._sensed_floor
        floor -= self.ahead_brake * (time - then)
        floor = floor if floor > 0 else 0.0
        if most < floor - SLACK:
            message = (
                f"its speed is at most {most:.3f} m/s, but braking at shield.ahead_brake of "
                f"{self.ahead_brake:g} m/s², and never reversing, would leave {floor:.3f} m/s"
            )
            self._blame(time, message, reversing=most < -SLACK)
            floor = 0.0
        self._sensed_floor = (time, floor if floor > least else least)

    def _jumped(self, seconds: float, reading: GapReading, least: float, most: float) -> bool:
        """Say whether no vehicle could have moved from the last reading to this one.

        A reading of nothing in range bounds the gap only from below.
        """
        noise = self._noise + SLACK
        change = reading.gap - self._gap
        if not self._sightings:
            return reading.in_range and change + noise + most < 0
        farthest = (self._fastest + IMPOSSIBLE_ACCELERATION * seconds / 2) * seconds
        if change - noise + least > farthest:
            return True
        braking = self.ahead_brake + IMPOSSIBLE_ACCELERATION
        nearest = (self._slowest - braking * seconds) * seconds
        return reading.in_range and change + noise + most < nearest

    def _follow(self, time: float, gap: float, earns_speed: bool) -> None:
        """Bound the speed ahead by the best earlier sighting, and check the advance since."""
        sightings = self._sightings
        least_place = gap + self._least_travel
        most_place = gap + self._most_travel
        if not sightings:
            self.seen_since = time
            self._furthest = most_place
            sightings.append((time, least_place, most_place, 0.0))
            return
        braking = self.ahead_brake
        noise = self._noise
        # Of two baselines, the shorter loses no more if their product is the best one squared.
        best = 2 * noise / braking
        while len(sightings) > 1 and (time - sightings[0][0]) * (time - sightings[1][0]) >= best:
            sightings.popleft()
        then, least_then, most_then, floor_then = sightings[0]
        seconds = time - then
        most_advance = most_place - most_then + noise
        slowest = (least_place - least_then - noise) / seconds - braking * seconds / 2
        floor = 0.0
        if earns_speed:
            self.least_speed = max(min(slowest, self._slowest, LARGEST_READING), 0.0)
            floor = max(sightings[-1][3] - braking * (time - sightings[-1][0]), slowest, 0.0)
        self._slowest = slowest
        self._fastest = most_advance / seconds + IMPOSSIBLE_ACCELERATION * seconds / 2
        reversed_by = self._furthest - most_place - noise
        shortfall = reversed_by
        if floor_then > 0:
            shortfall = max(shortfall, braked(floor_then, braking, seconds)[1] - most_advance)
        if most_place > self._furthest:
            self._furthest = most_place
        if shortfall > SLACK:
            message = (
                f"it is {shortfall:.3f} m nearer than braking at shield.ahead_brake of "
                f"{braking:g} m/s², and never reversing, would leave it"
            )
            self._blame(time, message, reversing=reversed_by > SLACK)
            sightings.clear()  # they may be of another target
            self.least_speed = floor = 0.0
            self._furthest = most_place
        sightings.append((time, least_place, most_place, floor))

    def _blame(self, time: float, message: str, reversing: bool) -> None:
        """Report a vehicle ahead that falls short. A dead speed sensor makes it seem to reverse."""
        if reversing and self._odometer.reads_zero:
            message = "but the gap closes; the odometry has died, or what is ahead moves backwards"
            doubts_speed = self._odometer.is_driven(time)
            self.watch.report(Assumption.SPEED_READS_ZERO, time, message, doubts_speed)
        else:
            self.watch.report(Assumption.AHEAD_BRAKES_HARDER, time, message)
