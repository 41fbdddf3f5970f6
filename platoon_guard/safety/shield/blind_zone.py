"""A target that vanishes while it is close has entered the sensor's blind zone.

Many drivers then report nothing in range, or whatever lies behind it. So the target stays where it
was last seen, until something nearer than that background is seen, or an operator clears it.
"""

from math import inf

from .ranges import GapReading

# A driver may claim less than its true blind zone. So a target is close within this many metres,
# or within ``min_gap`` if that is more, of the least gap that the shield keeps.
_CLOSE = 0.25
_PULLING_AWAY = 1.0  # m/s: the most that a close target gains, beyond the own speed and its last
_FASTEST_AWAY = 4.0  # m/s: the most that its last speed counts for
_LOOK_AHEAD = 0.5  # s: the longest for which a target is taken to go on closing, unseen


class BlindZone:
    """What has become of one sensor's target. ``vanished_at`` is its last gap, while it is lost."""

    def __init__(self, gap_error: float, min_gap: float) -> None:
        self.judge_by(gap_error, min_gap)
        self.clear()

    def judge_by(self, gap_error: float, min_gap: float) -> None:
        """Take the terms for the readings to come, in m."""
        self._gap_error = gap_error
        self._min_gap = min_gap
        self._close = max(_CLOSE, min_gap)

    def clear(self) -> None:
        """Forget the target."""
        self.vanished_at: float | None = None
        self._background = inf  # what the sensor read in its place
        self._last_gap = inf  # of the last reading, if that saw something
        self._target: GapReading | None = None  # the last that agreed with the reading before it
        self._closing = 0.0  # m/s at which it came nearer then
        self._opening = 0.0  # m/s at which it may have drawn away then

    def hides_target(self, reading: GapReading, seconds: float, speed: float) -> bool:
        """Take a reading, ``seconds`` after the last, and say whether it misses a close target."""
        if reading.gap == -inf:
            return False
        gap = reading.gap if reading.in_range else inf
        if self.vanished_at is not None:
            seconds = min(seconds, _LOOK_AHEAD)
        noise = 2 * self._gap_error
        speed = abs(speed)
        step = noise + (speed + self._opening + _PULLING_AWAY) * seconds
        target = self._target
        if target is not None and gap > target.gap + step:
            if self.vanished_at is None:
                self._background = reading.gap
                expected = target.gap - self._closing * min(seconds, _LOOK_AHEAD)
                if expected - self._gap_error <= max(self._min_gap, target.blind_gap) + self._close:
                    self.vanished_at = target.gap
            if self.vanished_at is not None and gap > self._background - self._close - step:
                return True
            self._target = None
            self._opening = 0.0
        nearer_by = self._last_gap - gap
        if abs(nearer_by) <= step < inf:  # one stray return is no target
            self._target = reading
            closing = nearer_by / seconds if nearer_by > 0 else 0.0
            opening = (noise - nearer_by) / seconds if nearer_by < noise else 0.0
            self._closing = closing if closing < speed else speed
            self._opening = opening if opening < _FASTEST_AWAY else _FASTEST_AWAY
        self._last_gap = gap
        self.vanished_at = None
        return False
