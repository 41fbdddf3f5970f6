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
_BURSTS = 32  # outputs within this share of period plus delay are one burst

Stretch = tuple[float, float, float]  # (start, y then, m until the next one starts)


class Envelope:
    """The recent outputs of one guard, as a bound on its vehicle's motion. Times never go back.

    It is a list of stretches with one m each. They reach into the future, as if the last output
    stayed in force.

    What came before the first output is unknown, so it counts as ``accel``, or as any setpoint.
    With ``past``, the caller vouches that no larger command has acted. ``unknown`` is a larger
    ``accel`` of earlier terms, if there was one.

    Attributes:
        last_output: What was sent at ``last_time``, or full braking before the first output.
    """

    def __init__(self, terms: ShieldTerms, past: float | None = None, unknown: float = 0.0) -> None:
        self.terms = terms
        self.last_time = -inf
        self.last_output = terms.full_braking
        self._unknown = UNKNOWN_SETPOINT if terms.speed_commands else max(terms.accel, unknown)
        self._past = self._unknown if past is None else past
        self._lag = max(terms.lag, SHORTEST_LAG)
        self._delay = terms.delay
        self._accel_error = terms.accel_error
        self._tracking_error = tracking_error(terms)
        self._run = self._run_setpoint if terms.speed_commands else stretch
        self._longest_burst = (terms.period + terms.delay) / _BURSTS
        self._burst_start = -inf
        self._stretches: list[Stretch] = [(-inf, self._past, self._past)]
        self._times: deque[float] = deque(maxlen=_KEPT)
        self._outputs: deque[float] = deque(maxlen=_KEPT)

    def record(self, time: float, output: float) -> None:
        """Note an output. It acts at once, but a larger one before it acts for ``delay`` more.

        Within a burst, a rise counts from the burst's start, and a fall waits for the next fall.
        """
        stretches = self._stretches
        if time - self._burst_start >= self._longest_burst:
            self._burst_start = time
        start = time + self._delay
        begin, _, demand = stretches[-1]
        if output >= demand:
            while begin >= self._burst_start and output >= demand:  # it outlasts them
                start = stretches.pop()[0]
                begin, _, demand = stretches[-1]
            if output >= demand and start > time:
                start = time
        elif begin >= self._burst_start + self._delay and stretches[-2][2] > demand:
            del stretches[-1]
        level = level_at(stretches[-1], start, self._lag)
        stretches.append((start, level if level > output else output, output))
        if len(stretches) > _KEPT:
            stretches[: _KEPT // 4] = [(-inf, self._unknown, self._unknown)]
        self._times.append(time)
        self._outputs.append(output)
        self.last_time = time
        self.last_output = output

    def since(self, time: float) -> list[Stretch]:
        """Return the stretch that holds ``time``, and all later ones.

        From the time of the last output on, their m only falls.
        """
        stretches = self._stretches
        index = len(stretches) - 1
        while stretches[index][0] > time:
            index -= 1
        return stretches[index:]

    def fastest(self, speed: float, start: float, end: float) -> tuple[float, float]:
        """Bound the speed at ``end`` and the distance from above, given the most at ``start``."""
        later = []  # (y, m, seconds), the latest first
        stretches = reversed(self._stretches)
        begin, level, demand = next(stretches)
        while begin > start:
            if begin < end:
                later.append((level, demand, end - begin))
                end = begin
            begin, level, demand = next(stretches)
        lag = self._lag
        error = self._accel_error
        if begin < start:
            level = level_at((begin, level, demand), start, lag)
        _, speed, travelled = self._run(level, speed, demand, end - start, lag, error)
        while later:
            level, demand, seconds = later.pop()
            _, speed, distance = self._run(level, speed, demand, seconds, lag, error)
            travelled += distance
        return speed, travelled

    def target(self, setpoint: float) -> float:
        """Return the most that the speed can settle at under a setpoint, in m/s."""
        return setpoint + self._tracking_error if setpoint > 0.0 else 0.0

    def under(self, terms: ShieldTerms) -> "Envelope":
        """Return the same outputs, with their bounds worked out for other terms."""
        past = self._unknown if len(self._outputs) == _KEPT else self._past
        envelope = Envelope(terms, past, self._unknown)
        for time, output in zip(self._times, self._outputs, strict=True):
            envelope.record(time, output)
        envelope.last_time = self.last_time  # a steady start has one, but has recorded none
        envelope.last_output = self.last_output
        return envelope

    def braking_in_effect(self, now: float) -> float:
        """Return the most braking, in m/s², that past acceleration demands can still give.

        It is the envelope of the negated demands, with full braking after each timeout.
        """
        terms = self.terms
        full = max(terms.brake, -min(self._outputs, default=0.0))
        mirror = Envelope(replace(terms, accel=full))
        for time, output in (*zip(self._times, self._outputs, strict=True), (now, 0.0)):
            if -inf < mirror.last_time < time - terms.period:
                mirror.record(mirror.last_time + terms.period, full)
            mirror.record(time, -output)
        return level_at(mirror.since(now)[0], now, self._lag)

    def _run_setpoint(
        self, level: float, speed: float, setpoint: float, seconds: float, lag: float, _: float
    ) -> tuple[float, float, float]:
        """Do for a setpoint what `stretch` does for a demand."""
        target = self.target(setpoint)
        return level, *follow_setpoint(speed, target, seconds, lag, self.terms.sure_braking)


def level_at(holding: Stretch, time: float, lag: float) -> float:
    """Return y at a time within a stretch, in m/s²."""
    begin, level, demand = holding
    return demand + (level - demand) * exp((begin - time) / lag)
