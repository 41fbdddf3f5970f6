"""The shield's rule: pass the largest command after which the vehicle can still stop in time.

Run the envelope through the commands already sent, then a candidate u for one ``period``, then full
braking until rest. Pass the largest u, up to the request, for which

    distance(u)  <=  room

The room reaches to the place where the vehicle ahead would stop by braking at B, less the least gap
(see `sensors`). B is `ShieldTerms.assumed_ahead_braking`.

**Why that is safe.** The bound on the own speed never falls faster than the sure braking, and B is
at least that. So while the vehicle ahead brakes at B the gap is concave, and after that it only
falls. It is therefore least either now or at rest, and the rule keeps it above ``min_gap`` at rest.
If no u fits, the shield brakes fully, which is what the command before was proved with.
"""

from abc import ABC, abstractmethod
from math import inf

from .envelope import Envelope, Stretch, level_at
from .motion import (
    SHORTEST_LAG,
    distance_to_rest,
    follow_setpoint,
    ramp_distance,
    stretch,
    tracking_error,
)
from .odometer import Odometer

# The search gives a sound answer however early it stops. These only set how tight it is.
_ROOM_TOLERANCE = 5e-4  # m of room that the limit may leave unused
_COMMAND_TOLERANCE = 1e-3  # m/s² or m/s by which the limit may be too low
_SEARCH_STEPS = 20


class Rule(ABC):
    """The rule for one kind of command, at the instant of the last `look`.

    Attributes:
        room: How far the vehicle may still travel, in m.
        speed: The most that its speed can be, in m/s.
        lowest: The command that stands for full braking.
        highest: The largest command in range.
        gentle: The command that stands for gentle braking.
        direction: 1, or -1 while a field reverses. Speeds count along it.
    """

    def __init__(self, envelope: Envelope, odometer: Odometer) -> None:
        self.room = -inf
        self.speed = 0.0
        self.direction = 1.0
        self.lowest = self.highest = self.gentle = envelope.terms.full_braking
        self._terms = envelope.terms
        self._lag = max(envelope.terms.lag, SHORTEST_LAG)
        self._envelope = envelope
        self._odometer = odometer
        self._in_force = envelope.last_output

    @abstractmethod
    def look(self, time: float, room: float) -> None:
        """Take stock, before the command for ``time`` is chosen."""

    @abstractmethod
    def distance(self, candidate: float) -> float:
        """Return the most travel, in m, under a candidate and full braking. It rises with it."""

    @abstractmethod
    def top_speed_limit(self) -> float:
        """Return the largest command that cannot lead above ``max_speed``."""

    def plainly_fits(self, candidate: float) -> bool:
        """Say whether a rougher bound than `distance`, which is quicker, already fits."""
        return False

    def spare(self, candidate: float) -> float:
        """Return ``room - distance(candidate)``, in m."""
        return -inf if self.room == -inf else self.room - self.distance(candidate)

    def largest_up_to(self, wanted: float) -> float:
        """Return the largest command up to ``wanted`` that fits, or else full braking.

        This is the secant method, kept between a safe and an unsafe command. It starts from the
        command in force, since the limit moves little from step to step. Whatever it returns above
        full braking has been checked by `spare`.
        """
        floor = self.lowest
        if self.room == -inf or wanted <= floor:
            return floor
        if self.plainly_fits(wanted):
            return wanted
        before_spare = self.spare(wanted)
        if before_spare >= 0:
            return wanted
        safe = None
        before = unsafe = wanted
        trial = self._in_force if floor <= self._in_force < unsafe else (floor + unsafe) / 2
        for _ in range(_SEARCH_STEPS):
            spare = self.spare(trial)
            if spare >= 0:
                safe = trial
            else:
                unsafe = trial
            lowest = floor if safe is None else safe
            if 0 <= spare < _ROOM_TOLERANCE or unsafe - lowest < _COMMAND_TOLERANCE:
                break
            guess = -inf
            if spare != before_spare:
                slope = (spare - before_spare) / (trial - before)
                guess = trial + (_ROOM_TOLERANCE / 2 - spare) / slope
            before = trial
            before_spare = spare
            if lowest < guess < unsafe:
                trial = guess
            elif safe is None:
                trial = floor
            else:
                trial = (safe + unsafe) / 2
        return floor if safe is None else safe


class AccelerationRule(Rule):
    """For demands in m/s², from ``-brake`` to ``accel``. Full braking is a demand of ``-brake``."""

    def __init__(self, envelope: Envelope, odometer: Odometer) -> None:
        super().__init__(envelope, odometer)
        self.highest = self._terms.accel
        self.gentle = self._terms.gentle_braking
        self._reaction = self._terms.period + self._terms.delay
        self._braking = self._terms.sure_braking
        self._time = 0.0
        self._coming: list[Stretch] = []

    def look(self, time: float, room: float) -> None:
        """Take stock, before the demand for ``time`` is chosen."""
        self.room = room
        self.speed = self._odometer.most_speed(time)
        self._time = time
        self._coming = self._envelope.since(time)
        self._in_force = self._envelope.last_output

    def distance(self, candidate: float) -> float:
        """Run earlier demands while they are larger, then the candidate, then full braking."""
        terms = self._terms
        lag = self._lag
        error = terms.accel_error
        speed = self.speed
        level = level_at(self._coming[0], self._time, lag)
        demand = self._coming[0][2]
        travelled = elapsed = 0.0
        for start, _, following in (*self._coming[1:], (inf, 0.0, 0.0)):
            if demand <= candidate:
                break
            until = min(start - self._time, terms.delay)  # rounding may put a start beyond that
            level, speed, distance = stretch(level, speed, demand, until - elapsed, lag, error)
            travelled += distance
            elapsed = until
            demand = following
        seconds = self._reaction - elapsed
        level, speed, distance = stretch(level, speed, candidate, seconds, lag, error)
        stopping = distance_to_rest(speed, self._braking, level + terms.brake, lag)
        return travelled + distance + stopping

    def plainly_fits(self, candidate: float) -> bool:
        """Say whether it fits even if the largest demand y that can act lasts until the braking.

        Over T = period + delay the speed stays below w = speed + max(y + accel_error, 0) T. The
        lag then adds at most (y + brake) lag to it, so with the sure braking b:

            distance  <=  w T + (w + (y + brake) lag)² / (2 b)
        """
        level = self._coming[0][1]
        if candidate > level:
            level = candidate
        push = level + self._terms.accel_error
        speed = self.speed + push * self._reaction if push > 0.0 else self.speed
        lagged = speed + (level + self._terms.brake) * self._lag
        return speed * self._reaction + lagged * lagged / (2.0 * self._braking) <= self.room

    def top_speed_limit(self) -> float:
        """Return the largest demand u that cannot lead above ``max_speed``.

        With the error added to each and cut at zero, let p be u, a the largest earlier demand that
        can act, and e the larger of a and the envelope. If braking follows, the speed gains at most

            max(a, p) delay + p period + max(e, p) lag

        If no p above zero fits, any at or below it is as safe as the demand before. The limit is
        then proportional to the excess speed, down to gentle braking.
        """
        terms = self._terms
        delay = terms.delay
        lag = self._lag
        acting = max(self._coming[0][2] + terms.accel_error, 0.0)
        lagging = max(level_at(self._coming[0], self._time, lag) + terms.accel_error, acting)
        free = terms.max_speed - self.speed
        whole = terms.period + delay + lag
        push = min(
            free / whole,
            (free - acting * delay) / (terms.period + lag),
            (free - lagging * lag) / (terms.period + delay),
            (free - acting * delay - lagging * lag) / terms.period,
        )
        return max(max(push, min(free, 0.0) / whole) - terms.accel_error, self.gentle)


class SpeedRule(Rule):
    """For setpoints in m/s, which are never negative.

    The robot does not speed up beyond its *target*: the setpoint plus `tracking_error`, or zero
    for a setpoint of zero. Above it, it slows by at least ``min((speed - target) / lag, b)``, where
    b is the sure braking. So its lag may vary, and its drive may limit the deceleration to b.

    Full braking is a setpoint that falls by ``brake`` each second. It falls in steps, each of which
    lasts ``period`` at most and may act ``delay`` late. After a candidate s at time 0, the target
    is therefore at most

        s + tracking_error - b max(t - period - delay, 0)

    apart from earlier setpoints, which may act until ``delay``. The timeout's zero is lower still.
    The bound starts from the measured speed and jumps up to any higher target, so nothing rests on
    the setpoint being near the real speed. ``acting`` is the largest target of earlier setpoints.
    """

    acting = 0.0

    def look(self, time: float, room: float) -> None:
        """Take stock, and set the range. The proof needs only that none is forced above the ramp.

        A setpoint may rise by ``accel`` each second, or at once to the real speed. Against wind-up,
        it leads the measured speed by no more than it would in a robot that follows such a rise.
        """
        terms = self._terms
        envelope = self._envelope
        odometer = self._odometer
        self.room = room
        self.speed = odometer.most_speed(time)
        self.acting = envelope.target(envelope.since(time)[0][2])
        last = self._in_force = envelope.last_output
        seconds = time - envelope.last_time
        risen = last + terms.accel * min(seconds, terms.period)
        behind = terms.lag + terms.delay + terms.period + min(time - odometer.time, 1.0)
        lead = terms.accel * behind + tracking_error(terms) + terms.speed_error
        wound_up = max(odometer.speed, 0.0) + lead
        self.highest = min(max(risen, odometer.speed - terms.speed_error), wound_up)
        self.lowest = min(max(last - terms.brake * seconds, 0.0), self.highest)
        self.gentle = min(max(last + terms.gentle_braking * seconds, 0.0), self.highest)

    def distance(self, candidate: float) -> float:
        """Run earlier setpoints for ``delay``, the candidate for ``period``, and then the ramp."""
        terms = self._terms
        lag = self._lag
        braking = terms.sure_braking
        target = self._envelope.target(candidate)
        acting = max(self.acting, target)
        speed, delayed = follow_setpoint(self.speed, acting, terms.delay, lag, braking)
        speed, held = follow_setpoint(speed, target, terms.period, lag, braking)
        return delayed + held + ramp_distance(speed, target, lag, braking)

    def top_speed_limit(self) -> float:
        """Return the setpoint whose target is ``max_speed``, or come down to it gently."""
        limit = self._terms.max_speed - tracking_error(self._terms)
        return limit if self._in_force <= limit else max(limit, self.gentle)
