"""What a guard has sent, and the most that its vehicle can have done with it.

**Acceleration commands.** Let m(t) be the largest demand that can be acting at time t: the largest
that was in force within the last ``delay``. The envelope y jumps up to m at once, and falls by

    lag y' = m - y

No driveline with a shorter lag or delay, fixed or varying, gives more than y. So the vehicle's
acceleration is at most ``y + accel_error``, and the shield needs to know only what it has sent.

**Speed commands.** There m(t) is the largest setpoint that can be acting, and `follow_setpoint`
bounds the speed under it.

An output counts as in force until the next, even if a timeout has ended it sooner. These are upper
bounds only: a vehicle may always be slower than its commands explain.
"""

from collections import deque
from dataclasses import replace
from math import exp, inf

from .motion import SHORTEST_LAG, follow_setpoint, stretch, tracking_error
from .terms import ShieldTerms

UNKNOWN_SETPOINT = 1e6  # m/s: what may have been sent before a start

# A flood must take neither memory nor time. What is merged or dropped is replaced by more.
_KEPT = 1024  # outputs, and stretches
_SLOTS = 32  # outputs within this share of period plus delay count as the largest of them


class Envelope:
    """The recent outputs of one guard, as a bound on its vehicle's motion. Times never go back.

    What came before the first output is unknown, so it counts as ``accel``, or as any setpoint.
    With ``past``, the caller vouches that no larger command has acted. ``unknown`` is a larger
    ``accel`` of earlier terms, if there was one.

    Attributes:
        time: Up to when it has been run, in s.
        level: y at that time, in m/s². Speed commands do not use it.
        acting: (output, until) for each output that can still act. Each is below the one before,
            and the last is in force, until ``inf``.
        last_output: What was sent at ``last_time``, or full braking before the first output.
    """

    def __init__(self, terms: ShieldTerms, past: float | None = None, unknown: float = 0.0) -> None:
        self.terms = terms
        self._unknown = UNKNOWN_SETPOINT if terms.speed_commands else max(terms.accel, unknown)
        self._past = self._unknown if past is None else past
        self.time = -inf
        self.level = self._past
        self.acting = [(self._past, inf)]
        self.last_time = -inf
        self.last_output = terms.full_braking
        self._lag = max(terms.lag, SHORTEST_LAG)
        self._tracking_error = tracking_error(terms)
        self._slot = (terms.period + terms.delay) / _SLOTS
        self._outputs: deque[tuple[float, float]] = deque(maxlen=_KEPT)  # (time, output)
        self._stretches: deque[tuple[float, float, float]] = deque(maxlen=_KEPT)  # (start, y, m)

    def advance(self, time: float) -> None:
        """Note that nothing more was sent before ``time``."""
        start = time if self.time == -inf else self.time
        stretches = self._stretches
        while start < time:
            demand, until = self.acting[0]
            end = until if until < time else time
            if end > start:
                level = self.level
                if not stretches:
                    stretches.append((start, level, demand))
                elif end - stretches[-1][0] < self._slot:
                    start, level, before = stretches[-1]
                    demand = max(demand, before)
                    stretches[-1] = (start, level, demand)
                elif demand != stretches[-1][2]:
                    stretches.append((start, level, demand))
                excess = level - demand if level > demand else 0.0
                self.level = demand + excess * exp((start - end) / self._lag)
                start = end
            if until <= time:
                del self.acting[0]
        self.time = time

    def record(self, time: float, output: float) -> None:
        """Note an output."""
        if time > self.time:
            self.advance(time)
        acting = self.acting
        replaced = acting.pop()[0]
        until = time + self.terms.delay
        if acting and acting[-1][1] // self._slot == until // self._slot:
            replaced = acting.pop()[0]
        acting.append((replaced, until))
        while acting and acting[-1][0] <= output:  # it outlasts them, so they drop out
            acting.pop()
        acting.append((output, inf))
        self._outputs.append((time, output))
        self.last_time = time
        self.last_output = output

    def fastest(self, speed: float, start: float, end: float) -> tuple[float, float]:
        """Bound the speed at ``end`` and the distance from above, given the most at ``start``."""
        if end > self.time:
            self.advance(end)
        parts = []  # (y, m, seconds), the latest first
        for begin, level, demand in reversed(self._stretches):
            if begin <= start:
                if begin < start and level > demand:
                    level = demand + (level - demand) * exp((begin - start) / self._lag)
                parts.append((level, demand, end - start))
                break
            if begin < end:
                parts.append((level, demand, end - begin))
                end = begin
        else:
            demand = self._unknown if len(self._stretches) == _KEPT else self._past
            parts.append((demand, demand, end - start))
        terms = self.terms
        travelled = 0.0
        for level, demand, seconds in reversed(parts):
            if terms.speed_commands:
                speed, distance = follow_setpoint(
                    speed, self.target(demand), seconds, self._lag, terms.sure_braking
                )
            else:
                _, speed, distance = stretch(
                    level, speed, demand, seconds, self._lag, terms.accel_error
                )
            travelled += distance
        return speed, travelled

    def target(self, setpoint: float) -> float:
        """Return the most that the speed can settle at under a setpoint, in m/s."""
        return setpoint + self._tracking_error if setpoint > 0 else 0.0

    def under(self, terms: ShieldTerms) -> "Envelope":
        """Return the same outputs, with their bounds worked out for other terms."""
        past = self._unknown if len(self._outputs) == _KEPT else self._past
        envelope = Envelope(terms, past, self._unknown)
        for time, output in self._outputs:
            envelope.record(time, output)
        envelope.advance(self.time)
        envelope.last_time = self.last_time  # a steady start has one, but has recorded none
        envelope.last_output = self.last_output
        return envelope

    def braking_in_effect(self) -> float:
        """Return the most braking, in m/s², that past acceleration demands can still give.

        It is the envelope of the negated demands, with full braking after each timeout.
        """
        terms = self.terms
        full = max([terms.brake, *(-output for _, output in self._outputs)])
        mirror = Envelope(replace(terms, accel=full))
        for time, output in (*self._outputs, (self.time, 0.0)):
            if -inf < mirror.last_time < time - terms.period:
                mirror.record(mirror.last_time + terms.period, full)
            mirror.record(time, -output)
        return max(mirror.level, mirror.acting[0][0])
