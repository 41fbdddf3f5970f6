"""The least speed of the vehicle ahead, from successive ranges alone.

Between two readings T apart, the vehicle ahead has advanced by at least

    advance = later gap - earlier gap - 2 gap_error + least own travel

It brakes at ``ahead_brake`` at most, so its speed s seconds before the later reading was at most
``w + ahead_brake s``, where w is its speed at that reading. Integrating over T gives

    w >= advance / T - ahead_brake T / 2

Every earlier reading gives such a bound. The best has ``T = 2 sqrt(gap_error / ahead_brake)``. A
jump away looks like speed until the next reading belies it, so the lesser of the last two is used.

**A scan earns no speed.** A wall at the edge of its sector keeps a constant range, just as a
vehicle that drives away does, and no reading tells the two apart.
"""

from collections import deque
from math import ceil, inf, sqrt

from .arrivals import LARGEST_READING
from .motion import braked
from .odometer import Odometer
from .ranges import GapReading
from .terms import SensorTerms
from .track import IMPOSSIBLE_ACCELERATION, Track
from .watch import SLACK, Watch

SIGHTINGS = 128  # the most that are kept


def speed_lost_to_ranging(gap_error: float, ahead_brake: float, sensor_period: float) -> float:
    """Return how far, in m/s, the bound from ranges lies below a steady speed ahead.

    It is the least ``2 gap_error / T + ahead_brake T / 2`` for which T is a whole number of
    sensor periods. The uncertainty of the vehicle's own travel is not included.
    """
    periods = min(max(ceil(2 * sqrt(gap_error / ahead_brake) / sensor_period), 1), SIGHTINGS)
    baselines = (max(periods - 1, 1) * sensor_period, periods * sensor_period)
    return min(2 * gap_error / time + ahead_brake * time / 2 for time in baselines)


class RangeTrack(Track):
    """The track of a sensor that measures no relative speed."""

    def restart(self) -> None:
        """Forget the target."""
        super().restart()
        self._readings: deque[tuple[float, GapReading]] = deque(maxlen=SIGHTINGS)
        # (time, the gap plus the least own travel since the first of them, the same with the most,
        # the least speed ahead then by all readings so far)
        self._sightings: deque[tuple[float, float, float, float]] = deque(maxlen=SIGHTINGS)
        self._slowest = -inf  # bounds on the speed ahead at the last reading
        self._fastest = inf
        self._least_speed = 0.0

    def least_speed(self) -> float:
        """Return the speed from which the vehicle ahead is taken to brake at the last range."""
        return self._least_speed

    def likely_relative_speed(self) -> float:
        """Return the relative speed by `least_speed`."""
        return self._least_speed - self._odometer.speed

    def rests_on(self) -> float:
        """Return the time of the earliest sighting."""
        return self._sightings[0][0] if self._sightings else inf

    def under(self, sensor: SensorTerms, ahead_brake: float, odometer: Odometer) -> "RangeTrack":
        """Return the same readings, judged by other terms."""
        track = RangeTrack(sensor, ahead_brake, odometer, Watch())
        for time, reading in self._readings:
            track.add(time, reading)
        track._watch = self._watch
        return track

    def _mean_speed(self, time: float) -> tuple[float, float]:
        """Go by the bounds at the last range."""
        seconds = time - self._time
        slowest = self._slowest - (self.ahead_brake + IMPOSSIBLE_ACCELERATION) * seconds
        return slowest, self._fastest + IMPOSSIBLE_ACCELERATION * seconds / 2

    def _follow(self, time: float, reading: GapReading) -> None:
        """Bound the speed ahead by the best earlier sighting, and check the advance since."""
        self._readings.append((time, reading))
        sightings = self._sightings
        if not sightings:
            sightings.append((time, reading.gap, reading.gap, 0.0))
            return
        _, least_place, most_place, last_floor = sightings[-1]
        least, most = self._own_travel(time)
        least_place += reading.gap - self._gap + least
        most_place += reading.gap - self._gap + most
        braking = self.ahead_brake
        noise = 2 * self._sensor.gap_error
        # Of two baselines, the shorter loses no more if their product is the best one squared.
        best = 2 * noise / braking
        while len(sightings) > 1 and (time - sightings[0][0]) * (time - sightings[1][0]) >= best:
            sightings.popleft()
        then, least_then, most_then, floor_then = sightings[0]
        seconds = time - then
        most_advance = most_place - most_then + noise
        slowest = (least_place - least_then - noise) / seconds - braking * seconds / 2
        self._least_speed = floor = 0.0
        if not (self._sensor.scan or reading.of_scan):
            self._least_speed = max(min(slowest, self._slowest, LARGEST_READING), 0.0)
            floor = max(last_floor - braking * (time - self._time), slowest, 0.0)
        self._slowest = slowest
        self._fastest = most_advance / seconds + IMPOSSIBLE_ACCELERATION * seconds / 2
        shortfall = braked(floor_then, braking, seconds)[1] - most_advance
        if shortfall > SLACK:
            self._blame_range(time, shortfall, reversing=False)
            floor = 0.0
        sightings.append((time, least_place, most_place, floor))

    def _blame_range(self, time: float, shortfall: float, reversing: bool) -> None:
        super()._blame_range(time, shortfall, reversing)
        self._sightings.clear()  # they may be of another target
        self._least_speed = 0.0
        if reversing:
            self._slowest, self._fastest = -inf, inf
