"""Bounds on a vehicle's steering, from what its guard has sent.

Steering is a yaw rate in rad/s, or the wheels' angle in rad. A command acts within
``steering_delay``, and passes a first-order lag of at most ``steering_lag``. Both may vary at any
time, down to zero.

**The envelope** is an interval that always holds zero, since a timeout may straighten the vehicle.
Each end y jumps out to the furthest command m that can be acting, and falls back by
``lag y' = m - y``. A lag's output never leaves it. A command stays in force until the next, however
long that takes, and what was sent before a start may have been anything up to ``max_steering``.
"""

from collections import deque
from dataclasses import dataclass
from math import exp, inf

from ..field_terms import FieldTerms

# A flood must take neither memory nor time. What is merged or dropped is replaced by wider bounds.
_SPANS = 256
_SHORTEST_SPAN = 0.005  # s

_IMPOSSIBLE_YAW_RATE = 20.0  # rad/s: odometry gives such spikes where its heading wraps
_DRIFT = 0.02  # rad/s that odometry may show beyond the bounds for ever
_STRAY = 0.05  # rad that it may show beyond them in all
_LONGEST_READING = 0.1  # s for which one reading counts


@dataclass(slots=True)
class _Span:
    """A stretch of time, up to the next span's start. Each pair is right, left; both count out."""

    start: float
    sent: tuple[float, float]  # in force within the span
    acting: tuple[float, float]
    envelope: tuple[float, float]  # at the start, and so throughout


class SteeringEnvelope:
    """The recent steering commands of one guard. Times are in s, and never go back.

    ``before`` holds the least and the most that any command before the first may have been.
    """

    def __init__(self, field: FieldTerms, before: tuple[float, float]) -> None:
        self.last = 0.0
        self._field = field
        either = (max(-before[0], 0.0), max(before[1], 0.0))
        self._unknown = _Span(-inf, either, either, either)
        self._spans: deque[_Span] = deque(maxlen=_SPANS)

    def under(self, field: FieldTerms) -> "SteeringEnvelope":
        """Return the same past, with its bounds worked out for other terms."""
        envelope = SteeringEnvelope(field, (-self._unknown.sent[0], self._unknown.sent[1]))
        for span in self._spans:
            envelope._open(span.start, span.sent)
        envelope.last = self.last
        return envelope

    def record(self, time: float, steering: float) -> None:
        """Note a command."""
        self.last = steering
        sent = (max(-steering, 0.0), max(steering, 0.0))
        if self._spans and time - self._spans[-1].start < _SHORTEST_SPAN:
            span = self._spans[-1]
            span.sent = _wider(span.sent, sent)
            span.acting = _wider(span.acting, sent)
            span.envelope = _wider(span.envelope, sent)
        else:
            self._open(time, sent)

    def since(self, start: float) -> tuple[float, float]:
        """Return the least and the most that the commands so far give, from ``start`` on."""
        right = left = 0.0
        for span in reversed(self._spans):
            if span.envelope[0] > right:
                right = span.envelope[0]
            if span.envelope[1] > left:
                left = span.envelope[1]
            if span.start <= start:
                return -right, left
        right, left = _wider((right, left), self._unknown.envelope)
        return -right, left

    def _open(self, time: float, sent: tuple[float, float]) -> None:
        """Start a span, and run the envelope to the end of the one before."""
        acting = sent
        for span in reversed(self._spans):
            acting = _wider(acting, span.sent)
            if span.start <= time - self._field.steering_delay:
                break
        else:
            acting = _wider(acting, self._unknown.sent)
        before = self._spans[-1] if self._spans else self._unknown
        lag = self._field.steering_lag
        fade = exp((before.start - time) / lag) if lag else 0.0
        right = before.acting[0] + (before.envelope[0] - before.acting[0]) * fade
        left = before.acting[1] + (before.envelope[1] - before.acting[1]) * fade
        if len(self._spans) == _SPANS:
            widest = _wider(self._unknown.sent, self._spans[0].envelope)
            self._unknown = _Span(-inf, widest, widest, widest)
        self._spans.append(_Span(time, sent, acting, _wider((right, left), acting)))


def _wider(one: tuple[float, float], other: tuple[float, float]) -> tuple[float, float]:
    """Return the larger of each half of two pairs."""
    return (
        one[0] if one[0] > other[0] else other[0],
        one[1] if one[1] > other[1] else other[1],
    )


class SteeringWatch:
    """Adds up the heading by which the odometry strays from the steering's bounds.

    Noise and single spikes raise no alarm, while a small excess adds up until it shows.
    """

    def __init__(self) -> None:
        self._time = -inf
        self._strayed = 0.0

    def strays(self, time: float, yaw_rate: float, least: float, most: float) -> bool:
        """Take a yaw rate with its bounds, in rad/s, and say whether they are broken."""
        if not (abs(yaw_rate) < _IMPOSSIBLE_YAW_RATE and time > self._time):
            return False
        seconds = min(time - self._time, _LONGEST_READING)
        self._time = time
        excess = max(yaw_rate - most, least - yaw_rate, 0.0)
        step = min((excess - _DRIFT) * seconds, _STRAY / 2)
        self._strayed = min(max(self._strayed + step, 0.0), 2 * _STRAY)
        return excess > _DRIFT and self._strayed > _STRAY
