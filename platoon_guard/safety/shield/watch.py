"""The shield's assumptions by name, and the record of those that were seen to be broken.

Each check compares a bound from below with a bound from above on one quantity. Both hold while the
assumptions do, whatever the errors are within their declared bounds. So noise raises no alarm.
"""

from dataclasses import dataclass
from enum import Enum
from math import inf

SLACK = 1e-3  # m or m/s by which two bounds must cross, so that rounding raises no alarm
FAULT_HOLD = 5.0  # s for which a fault is reported after it was last seen


class Assumption(str, Enum):
    """The name of each way in which the proof's assumptions can be seen to fail."""

    WEAK_BRAKES = "brakes weaker than declared"
    STRONG_BRAKES = "brakes harder than declared"
    SPEED_NEGATIVE = "speed sensor reads backwards"
    SPEED_READS_ZERO = "speed sensor reads zero"
    AHEAD_BRAKES_HARDER = "vehicle ahead brakes harder than declared"
    GAP_JUMP = "gap jumps"
    TARGET_VANISHED = "target vanished while close"
    STEERING = "steering beyond its declared bounds"
    LATE_OUTPUT = "output late"


@dataclass(frozen=True)
class Fault:
    """A broken assumption, with a message for the user, and the time in s when it was last seen."""

    assumption: Assumption
    message: str
    time: float


class Watch:
    """The faults that one sensor, or one vehicle, has shown.

    Until ``doubts_speed_until``, in s, one of them says that the own speed cannot be trusted.
    """

    def __init__(self) -> None:
        self.doubts_speed_until = -inf
        self._faults: dict[Assumption, Fault] = {}

    def report(
        self, assumption: Assumption, time: float, message: str, doubts_speed: bool = False
    ) -> None:
        """Note a breach."""
        self._faults[assumption] = Fault(assumption, f"{assumption.value}: {message}", time)
        if doubts_speed:
            self.doubts_speed_until = time + FAULT_HOLD

    def faults(self, time: float) -> tuple[Fault, ...]:
        """Return the faults seen within `FAULT_HOLD` before ``time``."""
        return tuple(fault for fault in self._faults.values() if time - fault.time <= FAULT_HOLD)
