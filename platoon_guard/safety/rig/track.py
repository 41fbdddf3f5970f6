"""What successive ranges say about the vehicle ahead: its least speed, and any broken assumption.

**The speed.** Between two readings T apart, the vehicle ahead has advanced by at least

    advance = later gap - earlier gap - 2 gap_error + least own travel

It brakes at ``ahead_brake`` at most, so its speed s seconds before the later reading was at most
``w + ahead_brake s``, where w is its speed at that reading. Integrating over T gives

    w >= advance / T - ahead_brake T / 2

Every earlier reading gives such a bound, and the best has ``T = 2 sqrt(gap_error / ahead_brake)``.

**A new target.** Both readings must be of one vehicle. So the track starts afresh, with a standing
obstacle, when something comes into range and when the gap jumps. A jump away looks like speed until
the next reading belies it, so the lesser of the last two bounds is used.
"""

from collections import deque
from dataclasses import dataclass
from math import ceil, inf, sqrt

from ..shield.terms import ShieldTerms
from .ranges import GapReading
from .watch import SLACK, Assumption, Watch

# No wheeled vehicle speeds up at this rate, in m/s², or brakes at this much above ``ahead_brake``.
# It only tells a jump from motion.
IMPOSSIBLE_ACCELERATION = 20.0
_READINGS = 128


def best_baseline(terms: ShieldTerms) -> float:
    """Return the time between two ranges, in s, that bounds the speed ahead best."""
    return 2 * sqrt(terms.gap_error / terms.ahead_brake)


def speed_lost_to_ranging(terms: ShieldTerms, sensor_period: float) -> float:
    """Return how far, in m/s, the bound from ranges lies below a steady speed ahead.

    It is the least ``2 gap_error / T + ahead_brake T / 2`` for which T is a whole number of
    sensor periods. The uncertainty of the vehicle's own travel is not included.
    """
    periods = min(max(ceil(best_baseline(terms) / sensor_period), 1), _READINGS)
    baselines = (max(periods - 1, 1) * sensor_period, periods * sensor_period)
    return min(2 * terms.gap_error / time + terms.ahead_brake * time / 2 for time in baselines)


@dataclass(frozen=True, slots=True)
class _Sighting:
    """One reading of the target."""

    time: float
    least_place: float  # the gap plus the least own travel since the track began
    most_place: float  # the gap plus the most own travel
    speed_floor: float  # the least speed ahead then, by all readings so far


class RangeTrack:
    """The track of whatever the range sensor sees.

    Attributes:
        least_speed: The least speed ahead at the last reading, in m/s.
        seen_since: When the target was first seen, in s, or ``inf`` if there is none.
    """

    def __init__(self, terms: ShieldTerms) -> None:
        self._terms = terms
        self._baseline = best_baseline(terms)
        self._sightings: deque[_Sighting] = deque(maxlen=_READINGS)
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
        self._furthest = -inf  # the largest ``most_place`` so far

    def add(
        self, time: float, reading: GapReading, least: float, most: float, watch: Watch
    ) -> None:
        """Take a reading, and the ``least`` and ``most`` own travel since the one before, in m."""
        if reading.gap == -inf:
            self.restart()
            return
        self._least_travel += least
        self._most_travel += most
        if self._jumped(time, reading, least, most):
            message = (
                f"from {self._gap:.2f} m to {reading.gap:.2f} m, which no motion explains; "
                "a vehicle has cut in or left, or the sensor errs by more than uncertainty.gap"
            )
            watch.report(Assumption.GAP_JUMP, time, message)
            self.restart()
        if not reading.in_range:
            self.restart()
        else:
            if not self._sightings:
                self.restart()
                self.seen_since = time
            self._follow(time, reading.gap, watch)
        self._gap = reading.gap

    def _jumped(self, time: float, reading: GapReading, least: float, most: float) -> bool:
        """Say whether no vehicle could have moved from the last reading to this one.

        A reading of nothing in range bounds the gap only from below.
        """
        terms = self._terms
        noise = 2 * terms.gap_error + SLACK
        change = reading.gap - self._gap
        if not self._sightings:
            return reading.in_range and change + noise + most < 0
        seconds = time - self._sightings[-1].time
        farthest = (self._fastest + IMPOSSIBLE_ACCELERATION * seconds / 2) * seconds
        if change - noise + least > farthest:
            return True
        braking = terms.ahead_brake + IMPOSSIBLE_ACCELERATION
        nearest = (self._slowest - braking * seconds) * seconds
        return reading.in_range and change + noise + most < nearest

    def _follow(self, time: float, gap: float, watch: Watch) -> None:
        """Bound the speed ahead by each earlier sighting, and check the advance since each."""
        braking = self._terms.ahead_brake
        noise = 2 * self._terms.gap_error
        least_place = gap + self._least_travel
        most_place = gap + self._most_travel
        slowest = -inf
        fastest = inf
        floor = 0.0
        shortfall = self._furthest - most_place - noise  # above zero, it has reversed
        for earlier in self._sightings:
            seconds = time - earlier.time
            least_advance = least_place - earlier.least_place - noise
            most_advance = most_place - earlier.most_place + noise
            slowest = max(slowest, least_advance / seconds - braking * seconds / 2)
            fastest = min(fastest, most_advance / seconds + IMPOSSIBLE_ACCELERATION * seconds / 2)
            floor = max(earlier.speed_floor - braking * seconds, 0.0)
            braking_advance = (earlier.speed_floor**2 - floor**2) / (2 * braking)
            shortfall = max(shortfall, braking_advance - most_advance)
        self.least_speed = max(min(slowest, self._slowest), 0.0)
        self._slowest = slowest
        self._fastest = fastest
        self._furthest = max(self._furthest, most_place)
        floor = max(floor, slowest)
        if shortfall > SLACK:
            message = (
                f"it is {shortfall:.3f} m nearer than braking at shield.ahead_brake of "
                f"{braking:g} m/s², and never reversing, would leave it"
            )
            watch.report(Assumption.AHEAD_BRAKES_HARDER, time, message)
            self._sightings.clear()  # they may be of another target
            self.least_speed = 0.0
            self._furthest = most_place
            floor = 0.0
        self._sightings.append(_Sighting(time, least_place, most_place, floor))
        while len(self._sightings) > 1 and time - self._sightings[1].time >= self._baseline:
            self._sightings.popleft()
