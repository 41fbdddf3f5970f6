"""The clamp, with the hold and timeout that the guard, the simulator and replay all share."""

import math

from ...model.time_units import NANOSECONDS, nanoseconds


def clamp(value: float, lower: float, upper: float) -> float:
    """Return the nearest value in [lower, upper], or zero for a NaN or an infinity."""
    if not math.isfinite(value):
        return 0.0
    return lower if value < lower else upper if value > upper else value


class Gate:
    """One vehicle's command: clamped as it arrives, held, and zero once it is too old.

    Times are nanoseconds on the receiver's own clock. No message stamp is ever used.
    ``jerk_limit`` (m/s³, 0 for none) slows changes, but yields to the bounds and to faults.
    """

    __slots__ = (
        "clamped", "jerk_limit", "last_time", "lower", "received", "rejected", "timeout", "upper",
        "value",
    )  # fmt: skip

    def __init__(
        self, timeout: float, lower: float = 0.0, upper: float = 0.0, jerk_limit: float = 0.0
    ) -> None:
        self.timeout = nanoseconds(timeout)
        self.lower = lower
        self.upper = upper
        self.jerk_limit = jerk_limit
        self.value = 0.0
        self.last_time: int | None = None
        self.received = 0
        self.clamped = 0
        self.rejected = 0

    def receive(self, request: float, now: int) -> float:
        """Take a request, and return the command to send."""
        self.received += 1
        value = clamp(request, self.lower, self.upper)
        if not math.isfinite(request):
            self.rejected += 1
        else:
            if value != request:
                self.clamped += 1
            if self.jerk_limit:
                value = self._slewed(value, now)
        self.value = value
        self.last_time = now
        return value

    def _slewed(self, value: float, now: int) -> float:
        # After silence the command has been zero for an unknown time, so it restarts from there.
        if self.last_time is None or self.expired(now):
            return 0.0
        change = self.jerk_limit * (now - self.last_time) / NANOSECONDS
        return clamp(clamp(value, self.value - change, self.value + change), self.lower, self.upper)

    def expired(self, now: int) -> bool:
        """Whether no command is in force at ``now``."""
        return self.last_time is None or not 0 <= now - self.last_time < self.timeout

    def output(self, now: int) -> float:
        """Return the command in force at ``now``."""
        return 0.0 if self.expired(now) else self.value

    def reset(self) -> None:
        """Drop the command being held."""
        self.value = 0.0
        self.last_time = None

    def set_bounds(self, lower: float, upper: float) -> None:
        """Change the bounds. The command being held is clamped to them at once."""
        self.lower = lower
        self.upper = upper
        self.value = clamp(self.value, lower, upper)
