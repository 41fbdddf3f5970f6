"""The time by which a shield reckons, and the place on it of a sensor's stamp.

A wrong time is unsafe in both directions. A gap that seems too new hides travel. A speed that seems
too old is run through braking that it already includes. So a doubtful time is refused, not guessed.

Each clock's `now` is the latest time that the plant is known to have reached. Its `doubt` is for
how many real seconds the plant may have run on beyond that: ``inf`` until the clock has started.
Its ``lead`` is how far a true stamp can be ahead of `now`.

Stamps, and the times at which the middleware sent a message, are in nanoseconds. Results are in s.
"""

import time
from collections import deque
from math import inf

from rosgraph_msgs.msg import Clock

from ..model.time_units import NANOSECONDS, nanoseconds
from ..safety.shield.ranges import UnusableReadingError
from .middleware import decoded, is_time, time_of

SAME_TIME = 1_000_000  # ns by which two readings of this vehicle's date may disagree
_CLOCK_MESSAGES = 256  # kept, to date readings that have no stamp


def from_the_future(seconds: float) -> UnusableReadingError:
    """Return the refusal of a stamp that is ahead of the guard's clock."""
    return UnusableReadingError(
        f"its stamp lies {seconds:.3g} s in the future; synchronise the sensor's clock with this "
        "computer's, and give both the same use_sim_time"
    )


class SteadyClock:
    """The machine's monotonic clock. Stamps are dates, which differ from it by a fixed offset.

    The offset changes only when the date is set. What was stamped before that must then be dropped.
    After a step forward, such a stamp seems older than the step. After a step back by D, it seems D
    too new. So stamps count again from D after the step was seen, or from ``longest_transit`` after
    it if that is less: a stamp that seems newer still lies in the future when it arrives.
    """

    lead = 0.0

    def __init__(self, longest_transit: float) -> None:
        self._longest_transit = nanoseconds(longest_transit)
        self._offset = _tightest_offset()
        self._valid_from = -inf  # ns on the monotonic clock

    def now(self) -> float:
        """Read the monotonic clock."""
        return time.monotonic_ns() / NANOSECONDS

    def doubt(self) -> float:
        """It is the plant's own time."""
        return 0.0

    def stamp(self) -> int:
        """Return the stamp for an output, which is the date."""
        return time.time_ns()

    def time_of_stamp(self, stamp: int, sent: int) -> float:
        """Refuse a stamp that was in the future when it was sent, however long it has waited."""
        if 0 < sent < stamp - SAME_TIME:
            raise from_the_future((stamp - sent) / NANOSECONDS)
        return self._time_of_date(stamp)

    def time_of_sending(self, sent: int) -> float:
        """Use the sender's date. The time of arrival would make a backlog seem fresh."""
        if sent <= 0:
            raise UnusableReadingError("it has no stamp, and the middleware gives no time either")
        return self._time_of_date(sent)

    def _time_of_date(self, date: int) -> float:
        self._follow_steps()
        steady = date - self._offset
        now = time.monotonic_ns()
        if steady > now + SAME_TIME:
            raise from_the_future((steady - now) / NANOSECONDS)
        if steady <= self._valid_from:
            raise UnusableReadingError("its stamp may be from before the date was set")
        return min(steady, now) / NANOSECONDS

    def _follow_steps(self) -> None:
        least, most = _offset_bounds()
        if least - SAME_TIME <= self._offset <= most + SAME_TIME:
            return
        offset = _tightest_offset()
        step_back = max(self._offset - offset, 0)
        valid_from = time.monotonic_ns() + min(step_back, self._longest_transit)
        self._valid_from = max(self._valid_from, valid_from)
        self._offset = offset


def _offset_bounds() -> tuple[int, int]:
    """Bound the date less the monotonic time. The process may be held up between two readings."""
    before = time.monotonic_ns()
    date = time.time_ns()
    after = time.monotonic_ns()
    return date - after, date - before


def _tightest_offset() -> int:
    trials = [_offset_bounds() for _ in range(5)]
    return min(trials, key=lambda bounds: bounds[1] - bounds[0])[1]


class SimulatedClock:
    """The time on ``/clock``, which only `take` moves. No stamp does, since it may be wrong.

    A reading races the ``/clock`` message of its own step, so it may be up to ``lead`` early.
    """

    def __init__(self, lead: float) -> None:
        self.lead = lead
        self._heard: deque[tuple[int, int]] = deque(maxlen=_CLOCK_MESSAGES)  # (sent, its time)
        self._time = 0

    def take(self, raw: bytes, sent: int) -> None:
        """Take a payload from ``/clock``, unless it holds no time."""
        message = decoded(raw, Clock)
        if message is None or not is_time(message.clock):
            return
        simulated = time_of(message.clock)
        if simulated < self._time:
            self._heard.clear()
        self._heard.append((sent if sent > 0 else time.time_ns(), simulated))
        self._time = simulated

    def now(self) -> float:
        """Return the time in the latest message."""
        return self._time / NANOSECONDS

    def doubt(self) -> float:
        """Return how long ago the latest message was sent. One from a backlog is old at once."""
        return abs(time.time_ns() - self._heard[-1][0]) / NANOSECONDS if self._heard else inf

    def stamp(self) -> int:
        """Return the stamp for an output, which is that time too."""
        return self._time

    def time_of_stamp(self, stamp: int, sent: int) -> float:
        """Take the stamp as it is."""
        return stamp / NANOSECONDS

    def time_of_sending(self, sent: int) -> float:
        """Return the last simulated time that was sent before the message."""
        for clock_sent, simulated in reversed(self._heard):
            if clock_sent <= sent:
                return simulated / NANOSECONDS
        raise UnusableReadingError("it has no stamp, and no /clock came before it")


ShieldClock = SteadyClock | SimulatedClock
