"""When the watchdog stops one vehicle.

A shield's proof needs the stop to follow each output within ``shield.period``. The guard sends
every third of that. The watchdog acts two thirds after the last output was sent, so the guard and
the watchdog may each be a third late, and ``shield.period`` needs nothing added.
"""

import time
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from math import inf

from ...model.time_units import NANOSECONDS
from ..middleware import DISCOVERY_TIME, ERROR, OK, WARN, Diagnostic

PATIENCE = 2 / 3  # of a period
REPETITION = 1 / 3  # of a period: a stop may be lost, and a drive that coasts must keep hearing it

_ECHOES = 4  # its own stops that may still be on their way back


@dataclass(frozen=True)
class Instant:
    """A time in s, on the machine's steady clock and on ``/clock``.

    ``doubt`` is the real time since ``/clock`` last spoke, which is for ever on a real vehicle.
    """

    real: float
    simulated: float = 0.0
    doubt: float = inf

    def since(self, earlier: "Instant") -> float:
        """Return the plant's time between the two. While ``/clock`` is silent, real time counts."""
        return max(
            abs(self.simulated - earlier.simulated), min(self.real - earlier.real, self.doubt)
        )


class WatchedVehicle:
    """Only `finding` may be called from another thread.

    Args:
        number: The vehicle's.
        period: Its ``shield.period``, in s.
        send: Publishes a payload on the guard's output topic.
        stop_after: Gives the payload of the stop, from that of the guard's last output or None.
        now: Reads the clocks.
    """

    def __init__(
        self,
        number: int,
        period: float,
        send: Callable[[bytes], None],
        stop_after: Callable[[bytes | None], bytes],
        now: Callable[[], Instant],
    ) -> None:
        self.period = period
        self._name = f"watchdog_{number}"
        self._send = send
        self._stop_after = stop_after
        self._now = now
        self._started = now()
        self._output: bytes | None = None
        self._output_at = self._started
        self._stopped_at: Instant | None = None  # the last stop, unless an output came after it
        self._echoes: deque[bytes] = deque(maxlen=_ECHOES)
        self._stops = 0
        self._slowest = 0.0

    def hear(self, payload: bytes, sent: int) -> None:
        """Take a message on the output topic, sent at a date in ns. Its own stops come back too.

        A guard's stop can equal its own. One is passed over for each that it sent, and no more.
        """
        for echo in self._echoes:
            if payload.startswith(echo):  # the middleware may pad it
                self._echoes.remove(echo)
                return
        age = max(0, time.time_ns() - sent) / NANOSECONDS if sent > 0 else 0.0
        now = self._now()
        self._output = payload
        self._output_at = Instant(now.real - age, now.simulated)
        self._stopped_at = None

    def stop_if_due(self, now: Instant) -> float:
        """Send the stop if it is due at ``now``, and return the seconds until it next may be."""
        if self._stopped_at is not None:
            wait = REPETITION * self.period - now.since(self._stopped_at)
        elif self._output is not None:
            wait = PATIENCE * self.period - now.since(self._output_at)
        else:  # a guard that is driving must first be found
            wait = DISCOVERY_TIME - (now.real - self._started.real)
        if wait > 0:
            return wait
        stop = self._stop_after(self._output)
        self._echoes.append(stop)
        self._send(stop)
        if self._stopped_at is None and self._output is not None:
            self._stops += 1
            self._slowest = max(self._slowest, self._now().since(self._output_at))
        self._stopped_at = now
        return REPETITION * self.period

    def rest(self) -> None:
        """Count no silence up to now."""
        self._output_at = self._now()
        self._stopped_at = None

    def finding(self, armed: bool) -> Diagnostic:
        """Say whether it holds the vehicle, and whether it has ever been late."""
        if not armed:
            level, message = WARN, "not armed: nothing stops the vehicle if its guard falls silent"
        elif self._output is None:
            level, message = WARN, "no guard has been heard on output_topic"
        elif self._stopped_at is not None:
            level, message = ERROR, "the guard is silent, so the watchdog sends the stop"
        elif self._slowest > self.period:
            level = ERROR
            message = (
                f"the watchdog was late: a stop came {self._slowest:.3f} s after the last output, "
                f"and shield.period is {self.period:g} s"
            )
        else:
            level, message = OK, "the guard is heard"
        values = {"stops": self._stops, "slowest_stop": round(self._slowest, 4)}
        return Diagnostic(self._name, level, message, values)
