"""A simulated vehicle's actuator, which gets its commands as messages, at any time."""

import math
from collections import deque
from dataclasses import dataclass

_ROUNDING = 1e-8  # s by which a difference of two times may be off
_LARGEST = 100.0  # m/s or m/s²: what an actuator makes of anything beyond it


@dataclass(frozen=True)
class ActuatorCommand:
    """A demand, or a speed command. Times are in s. ``sent`` is None if it has no stamp."""

    value: float
    sent: float | None
    arrived: float
    steering: float = 0.0


@dataclass
class Timing:
    """How commands really came to one actuator. Times are in s.

    Attributes:
        longest_transit: From a command's stamp to its arrival.
        longest_delay: From a command's stamp to the driveline.
        longest_silence: Between the stamps of two commands, or since the last one.
        timeouts: How often the actuator began to brake by itself.
        unstamped: How many commands had no stamp, so that their delay is unknown.
    """

    longest_transit: float = 0.0
    longest_delay: float = 0.0
    longest_silence: float = 0.0
    timeouts: int = 0
    unstamped: int = 0


class Actuator:
    """Holds each command until the next one, or until its timeout. Then it gives ``fallback``.

    The way over the network is part of the dead time, unless it takes longer:

        a command acts from    max(sent + dead_time, arrived)
        and at most until      sent + dead_time + timeout

    The vehicles move in ticks. A change takes effect at the start of the tick that it falls in,
    but never before the command has arrived.
    """

    def __init__(self, dead_time: float, timeout: float, fallback: float) -> None:
        self.timing = Timing()
        self.timed_out = False
        self._steering = 0.0
        self._dead_time = dead_time
        self._timeout = timeout
        self._fallback = fallback
        self._waiting: deque[tuple[float, ActuatorCommand]] = deque()
        self._value = fallback
        self._sent: float | None = None

    @property
    def commanded(self) -> bool:
        """Whether a command is acting, and not the fallback."""
        return self._sent is not None and not self.timed_out

    @property
    def steering(self) -> float:
        """The steering that acts. A timeout straightens the vehicle."""
        return self._steering if self.commanded else 0.0

    def receive(self, command: ActuatorCommand) -> None:
        """Take a command. As offline, a NaN counts as zero and an infinity as saturation."""
        sent = command.arrived
        if command.sent is None:
            self.timing.unstamped += 1
        else:
            sent = min(command.sent, command.arrived)
        self._waiting.append((sent, command))

    def acting(self, start: float, end: float, prompt: bool = False) -> float:
        """Return what the driveline gets in the tick from ``start`` to ``end``.

        If it is ``prompt``, a command acts as soon as it has arrived.
        """
        timing = self.timing
        while self._waiting:
            sent, command = self._waiting[0]
            if command.arrived > start or (sent + self._dead_time >= end and not prompt):
                break
            self._waiting.popleft()
            timing.longest_transit = max(timing.longest_transit, command.arrived - sent)
            delay = start - sent
            if delay < self._dead_time + _ROUNDING:
                delay = min(delay, self._dead_time)
            timing.longest_delay = max(timing.longest_delay, delay)
            if self._sent is not None:
                timing.longest_silence = max(timing.longest_silence, sent - self._sent)
            self._value = _finite(command.value)
            self._steering = _finite(command.steering)
            self._sent = sent
        if self._sent is None:
            return self._fallback
        silence = end - self._dead_time - self._sent
        timing.longest_silence = max(timing.longest_silence, silence)
        if silence > self._timeout and not self.timed_out:
            timing.timeouts += 1
        self.timed_out = silence > self._timeout
        return self._fallback if self.timed_out else self._value


def _finite(value: float) -> float:
    return 0.0 if math.isnan(value) else min(max(value, -_LARGEST), _LARGEST)
