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
        self._noise = 2 * gap_error
        self._min_gap = min_gap
        self._close = max(_CLOSE, min_gap)

    def clear(self) -> None:
        """Forget the target."""
        self.vanished_at: float | None = None
        self._background = inf  # what the sensor read in its place
        self._last_gap = inf  # of the last reading, if that saw something
        # The last reading that agreed with the one before it: how much nearer it was, how much
        # later, and the own speed then.
        self._target: tuple[GapReading, float, float, float] | None = None

    def hides_target(self, reading: GapReading, seconds: float, speed: float) -> bool:
        """Take a reading, ``seconds`` after the last, and say whether it misses a close target."""
        gap = reading.gap if reading.in_range else inf
        nearer_by = self._last_gap - gap
        step = self._noise + _PULLING_AWAY * seconds
        if self.vanished_at is None and -step < nearer_by < step:
            self._target = (reading, nearer_by, seconds, speed)
            self._last_gap = gap
            return False
        return gap > -inf and self._hides_after_a_leap(reading, gap, seconds, abs(speed))

    def _hides_after_a_leap(
        self, reading: GapReading, gap: float, seconds: float, speed: float
    ) -> bool:
        """Judge a reading that differs from the last by more than a slow target explains."""
        if self.vanished_at is not None:
            seconds = min(seconds, _LOOK_AHEAD)
        step = self._noise + (speed + _PULLING_AWAY) * seconds
        if self._target is not None:
            target, nearer_by, interval, own_speed = self._target
            closing = min(max(nearer_by, 0.0) / interval, abs(own_speed))
            step += min(max(self._noise - nearer_by, 0.0) / interval, _FASTEST_AWAY) * seconds
            if gap > target.gap + step:
                if self.vanished_at is None:
                    self._background = reading.gap
                    nearest = target.gap - closing * min(seconds, _LOOK_AHEAD) - self._gap_error
                    if nearest <= max(self._min_gap, target.blind_gap) + self._close:
                        self.vanished_at = target.gap
                if self.vanished_at is not None and gap > self._background - self._close - step:
                    return True
                self._target = None
        if abs(self._last_gap - gap) <= step < inf:  # one stray return is no target
            self._target = (reading, self._last_gap - gap, seconds, speed)
        self._last_gap = gap
        self.vanished_at = None
        return False
