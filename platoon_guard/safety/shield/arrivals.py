"""Which readings of one signal count, and whether the signal has fallen silent."""

from math import inf

LARGEST_READING = 1e5  # m, m/s or s of age: anything beyond is no measurement, and could overflow


def usual_timeout(sensor_period: float) -> float:
    """Return how long a sensor may be silent by default, in s."""
    return max(0.25, 3 * sensor_period)


class Arrivals:
    """The readings of one signal. Times are in s.

    Attributes:
        timeout: How long the signal may be silent.
        measured_at: When the last reading that counted was measured.
        heard_at: When it came.
        problem: Why the last reading was dropped. It is empty if that one counted.
        dropped: How many were.
    """

    def __init__(self, timeout: float, since: float = -inf) -> None:
        """Only what is measured after ``since`` will count."""
        self.timeout = timeout
        self.measured_at = -inf
        self.heard_at = -inf
        self.problem = ""
        self.dropped = 0
        self._since = since
        self._future_stamp = -inf  # a wrong stamp stays wrong when the clock reaches it

    def take(self, value: float, measured_at: float, now: float) -> bool:
        """Say whether a reading is plausible, and newer than the last but not from the future."""
        if not abs(value) < LARGEST_READING:
            self.drop(f"its value of {value:g} is no measurement")
        elif measured_at > now or measured_at == self._future_stamp:
            self._future_stamp = measured_at
            self.drop("its stamp lies in the future; check the sensor's clock")
        elif not (measured_at > self._since and now - measured_at < LARGEST_READING):
            self.drop("its stamp is too old, or no newer than the last; check the sensor's clock")
        else:
            self.measured_at = self._since = measured_at
            self.heard_at = now
            self.problem = ""
            return True
        return False

    def drop(self, problem: str) -> None:
        """Note a reading that does not count."""
        self.problem = problem
        self.dropped += 1
