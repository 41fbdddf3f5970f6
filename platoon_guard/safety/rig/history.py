"""What a guard has sent, and the bounds on its vehicle's motion that follow from it.

Time is cut into spans, one for each output. Within a span, whatever acts on the driveline was in
force at most ``delay`` before the span's start, so it lies between the span's ``low`` and ``high``.
After a silence of ``period`` the actuator's timeout may act, so ``low`` is then full braking.

**Acceleration demands.** The upper envelope is the shield's. The lower envelope is its mirror: it
jumps down to ``low`` at once, and rises toward it with the longest lag. The real acceleration lies
between the two, give or take ``accel_error``, except that the vehicle never rolls backwards.

**Speed commands.** A lag never overshoots. So the speed stays above the lesser of where it was and
``low - tracking_error``. `follow_setpoint` gives the upper bound.
"""

from collections import deque
from dataclasses import dataclass
from math import exp, inf

from ..shield.terms import ShieldTerms
from .rule import stretch

SHORTEST_LAG = 1e-9  # s: stands for a lag of zero
UNKNOWN_SETPOINT = 1e6  # m/s: what may have been sent before a start

# A flood must take neither memory nor time. What is merged or dropped is replaced by wider bounds.
_SPANS = 512
_SLOTS = 8  # outputs within this share of a period share one span


def tracking_error(terms: ShieldTerms) -> float:
    """Return how far from a setpoint above zero a robot's speed may settle, in m/s.

    The robot regulates its measured speed, and a lag turns a disturbance into an offset:

        tracking_error = speed_error + accel_error lag
    """
    return terms.speed_error + terms.accel_error * terms.lag


def follow_setpoint(
    speed: float, target: float, seconds: float, lag: float, braking: float
) -> tuple[float, float]:
    """Bound from above a robot's speed and distance after ``seconds`` under one target speed.

    The bound V jumps up to the target at once, as a robot without lag would. It falls by

        V' = -min((V - target) / lag, braking)

    which is a straight line until the excess is ``braking lag``, and an exponential after.
    """
    excess = speed - target
    if excess <= 0:
        return target, target * seconds
    distance = target * seconds
    straight = min(excess / braking - lag, seconds)
    if straight > 0:
        distance += (excess - braking * straight / 2) * straight
        excess -= braking * straight
        seconds -= straight
    fade = exp(-seconds / lag)
    return target + excess * fade, distance + excess * lag * (1 - fade)


@dataclass(slots=True)
class _Span:
    """A stretch of time, up to the next span's start."""

    start: float
    least_sent: float  # in force within the span
    most_sent: float
    low: float  # acting within the span
    high: float
    lower_envelope: float  # at the start; for acceleration demands only
    upper_envelope: float


class OutputHistory:
    """The recent outputs of one guard. Times are in s, and never go back.

    ``last_output`` was sent at ``last_time``. What came before the first output is unknown: any
    demand from ``-brake`` to ``accel``, or any setpoint.
    """

    def __init__(self, terms: ShieldTerms, speed_commands: bool = False) -> None:
        self.terms = terms
        self.speed_commands = speed_commands
        self.full_braking = 0.0 if speed_commands else -terms.brake
        self.last_time = -inf
        self.last_output = self.full_braking
        self._lag = max(terms.lag, SHORTEST_LAG)
        self._sure_braking = terms.sure_braking
        self._tracking_error = tracking_error(terms)
        self._timeout_at = inf
        low = self.full_braking
        high = UNKNOWN_SETPOINT if speed_commands else terms.accel
        self._unknown = _Span(-inf, low, high, low, high, low, high)
        self._spans: deque[_Span] = deque(maxlen=_SPANS)

    def under(self, terms: ShieldTerms) -> "OutputHistory":
        """Return the same past, with its bounds worked out for other terms."""
        history = OutputHistory(terms, self.speed_commands)
        low = min(self._unknown.low, history._unknown.low)
        high = max(self._unknown.high, history._unknown.high)
        history._unknown = _Span(-inf, low, high, low, high, low, high)
        for span in self._spans:
            history._open(span.start, span.least_sent, span.most_sent)
        history.last_time = self.last_time
        history.last_output = self.last_output
        history._timeout_at = self._timeout_at
        return history

    def advance(self, time: float) -> None:
        """Note that nothing more was sent before ``time``. Call it before asking about ``time``."""
        if time > self._timeout_at:
            self._open(self._timeout_at, min(self.full_braking, self.last_output), self.last_output)
            self._timeout_at = inf

    def record(self, time: float, output: float) -> None:
        """Note an output."""
        self.advance(time)
        period = self.terms.period
        if self._spans and time - self._spans[-1].start < period / _SLOTS:
            span = self._spans[-1]
            span.least_sent = min(span.least_sent, output)
            span.most_sent = max(span.most_sent, output)
            span.low = min(span.low, output)
            span.high = max(span.high, output)
        else:
            self._open(time, output, output)
        self.last_time = time
        self.last_output = output
        self._timeout_at = time + period

    def acting(self, time: float) -> tuple[float, float]:
        """Return the least and the largest earlier output that can act at ``time`` or later."""
        since = time - self.terms.delay
        low = inf
        high = -inf
        for span in reversed(self._spans):
            if span.least_sent < low:
                low = span.least_sent
            if span.most_sent > high:
                high = span.most_sent
            if span.start <= since:
                return low, high
        return min(low, self._unknown.low), max(high, self._unknown.high)

    def largest_envelope(self, start: float) -> float:
        """Return the most that the driveline has given since ``start``, in m/s²."""
        return max(max(span.high, span.upper_envelope) for span, _, _ in self._cut(start, inf))

    def fastest(self, speed: float, start: float, end: float) -> tuple[float, float]:
        """Bound the speed at ``end`` and the distance from above, given the most at ``start``."""
        lag = self._lag
        travelled = 0.0
        for span, begin, seconds in self._cut(start, end):
            if self.speed_commands:
                target = span.high + self._tracking_error if span.high > 0 else 0.0
                speed, distance = follow_setpoint(speed, target, seconds, lag, self._sure_braking)
            else:
                excess = max(span.upper_envelope - span.high, 0.0)
                envelope = span.high + excess * exp((span.start - begin) / lag)
                _, speed, distance = stretch(
                    envelope, speed, span.high, seconds, lag, self.terms.accel_error
                )
            travelled += distance
        return speed, travelled

    def slowest(self, speed: float, start: float, end: float) -> tuple[float, float]:
        """Bound the speed at ``end`` and the distance from below, given the least at ``start``."""
        travelled = 0.0
        for span, _, seconds in self._cut(start, end):
            if self.speed_commands:
                speed = min(speed, max(span.low - self._tracking_error, 0.0))
                travelled += speed * seconds
                continue
            accel = min(span.lower_envelope, span.low) - self.terms.accel_error
            if speed + accel * seconds < 0:
                travelled += speed * speed / (-2 * accel)
                speed = 0.0
            else:
                travelled += (speed + accel * seconds / 2) * seconds
                speed += accel * seconds
        return speed, travelled

    def _cut(self, start: float, end: float) -> list[tuple[_Span, float, float]]:
        """List (span, begin, seconds) for each part of a stretch of time, in order."""
        parts = []
        for span in reversed(self._spans):
            if end <= start:
                break
            if span.start < end:
                begin = span.start if span.start > start else start
                parts.append((span, begin, end - begin))
                end = begin
        if end > start:
            parts.append((self._unknown, start, end - start))
        parts.reverse()
        return parts

    def _open(self, time: float, least: float, most: float) -> None:
        """Start a span, and run both envelopes to the end of the one before."""
        before = self._spans[-1] if self._spans else self._unknown
        fade = exp((before.start - time) / self._lag)
        lower = before.low + min(before.lower_envelope - before.low, 0.0) * fade
        upper = before.high + max(before.upper_envelope - before.high, 0.0) * fade
        low, high = self.acting(time)
        self._spans.append(_Span(time, least, most, min(low, least), max(high, most), lower, upper))
