"""A follower's readings, which come one by one, late or never, and the vote among them."""

from math import expm1, inf

from ..safety.shield.ranges import GapReading
from ..safety.shield.terms import SensorTerms
from .settings import FollowerSettings

_SMOOTHING = 0.2  # s
_LARGEST_READING = 1e9  # m or m/s


class FilteredReading:
    """The latest reading of one sensor, and its smoothed rate of change.

        T rate' = d value / dt - rate        T = 0.2 s

    ``time`` is when it was measured, in s.
    """

    def __init__(self) -> None:
        self.time = -inf
        self.value = 0.0
        self.rate = 0.0

    def add(self, time: float, value: float) -> bool:
        """Take a reading, unless it is invalid or out of order. Say whether it was taken."""
        if not (abs(value) < _LARGEST_READING and time > self.time):
            return False
        seconds = time - self.time
        self.rate -= ((value - self.value) / seconds - self.rate) * expm1(-seconds / _SMOOTHING)
        self.time = time
        self.value = value
        return True


class RangeChannel:
    """One range sensor's gap and relative speed. If it measures none, that is the gap's rate."""

    def __init__(self, terms: SensorTerms) -> None:
        self.gap = FilteredReading()
        self.measured_speed = FilteredReading()
        self.sees_ahead = False
        self._measures_speed = terms.relative_speed_sensor

    def add(self, time: float, reading: GapReading) -> None:
        """Take a range."""
        gap = 0.0 if reading.gap == -inf else min(reading.gap, _LARGEST_READING / 2)
        if self.gap.add(time, gap):
            if not (reading.in_range and self.sees_ahead):  # it does not continue the ones before
                self.gap.rate = 0.0
            self.sees_ahead = reading.in_range

    def relative_speed(self, oldest: float) -> float | None:
        """Return it in m/s, or None if the sensor has measured none since ``oldest``."""
        if not (self._measures_speed and self.sees_ahead):
            return self.gap.rate
        return self.measured_speed.value if self.measured_speed.time >= oldest else None


class Perception:
    """One follower's sensors. With f liars, it takes the (f + 1)-th largest, as the shield does.

    With nothing in range, the gap counts as no more than the one desired at the cruise speed.
    """

    def __init__(self, settings: FollowerSettings) -> None:
        self.speed = FilteredReading()
        self.ranges = [RangeChannel(sensor) for sensor in settings.terms.range_sensors]
        self._liars = settings.terms.liars
        self._timeout = settings.sensor_timeout
        self._cruise_gap = settings.standstill + settings.headway * settings.cruise_speed

    def forget(self) -> None:
        """Count no reading as recent any more."""
        self.speed.time = -inf
        for channel in self.ranges:
            channel.gap.time = channel.measured_speed.time = -inf

    def silent(self, time: float) -> list[str]:
        """Name what a follower needs, and has no recent reading of."""
        oldest = time - self._timeout
        names = []
        if sum(channel.gap.time >= oldest for channel in self.ranges) <= self._liars:
            names.append("gap")
        if self.speed.time < oldest:
            names.append("speed")
        if "gap" not in names and self.ahead(time) is None:
            names.append("relative speed")
        return names

    def has_speed(self, time: float) -> bool:
        """Whether the own speed is recent."""
        return self.speed.time >= time - self._timeout

    def ahead(self, time: float) -> tuple[float, float] | None:
        """Return the voted gap and relative speed, or None if too few sensors are recent.

        Each has its own vote, since a liar may give a true gap with a false speed.
        """
        oldest = time - self._timeout
        votes = [
            (channel.gap.value, channel.sees_ahead, speed)
            for channel in self.ranges
            if channel.gap.time >= oldest and (speed := channel.relative_speed(oldest)) is not None
        ]
        if len(votes) <= self._liars:
            return None
        gap, sees_ahead, speed = votes[0]
        if len(votes) > 1:
            gap, sees_ahead, speed = sorted(votes)[-1 - self._liars]
            speeds = sorted(speed for _, sees, speed in votes if sees)
            speed = speeds[max(-1 - self._liars, -len(speeds))] if sees_ahead else speed
        return (gap if sees_ahead else min(gap, self._cruise_gap)), speed
