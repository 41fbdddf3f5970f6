"""The shield: a limit on one vehicle's whole demand, which moves with that vehicle's own sensors.

**The envelope.** Let m(t) be the largest demand that can be acting at time t: the largest that was
in force within the last ``delay``. The envelope y jumps up to m at once, and falls toward it by

    lag y' = m - y

No driveline with a shorter lag or delay, fixed or varying, gives more than y. So the vehicle's
acceleration is at most ``y + accel_error``, and the shield needs to know only what it has sent.

**The rule.** From the time of the measurement, run the envelope through the demands already sent,
then a candidate u for one ``period``, then full braking until rest. Pass the largest u, up to the
request, for which

    distance(u)  <=  gap - gap_error - min_gap + v_ahead² / (2 B)

Here v_ahead is the least speed ahead that the measurements allow, the vehicle's own speed is the
greatest, and B is `ShieldTerms.assumed_ahead_braking`. The right-hand side is called the *room*.

**Why that is safe.** The place where the vehicle ahead would stop by braking at B never moves
backwards, so an old measurement still bounds it. While the vehicle ahead brakes at B the gap is
concave, and after that it only falls. So the gap is least either now or at rest, and the rule
keeps it above ``min_gap`` at rest. If no u fits, the shield brakes fully, which is what the demand
before was proved with.
"""

from collections import deque
from enum import Enum
from math import exp, inf, isfinite

from ..shield.terms import ShieldTerms

# Kept off the room, in m. Touching min_gap is a crash, so the rule must hold strictly. This also
# covers the rounding of the sums below (1e-12 m), of a time since 1970 (1e-5 m), and of a demand
# or a range to float32 (1e-5 m).
ROUNDING = 1e-4

_LARGEST_READING = 1e6  # m or m/s: anything beyond is no measurement, and could overflow
_LARGEST_TIME = 2.0**32  # s, the year 2106: beyond, a time is too coarse, or not in seconds
_SHORTEST_LAG = 1e-9  # s: stands for a lag of zero. A longer lag is always sound to assume

# Each search below gives a sound answer however early it stops. These only set how tight it is.
_STOP_TOLERANCE = 1e-6  # m of a stopping distance
_STOP_STEPS = 20
_ROOM_TOLERANCE = 5e-4  # m of room that the limit may leave unused
_DEMAND_TOLERANCE = 1e-3  # m/s² by which the limit may be too low
_LIMIT_STEPS = 20

# A flood of requests must take neither memory nor time. What is dropped is replaced by more.
_PAST_STRETCHES = 1024  # before these, the demand counts as ``accel``
_SLOTS = 32  # demands that end within this share of period plus delay count as the larger

# The easing of ``buffer``: a spring and a damper toward a spare gap of ``buffer``.
_EASING_STIFFNESS = 0.2  # 1/s²
_EASING_DAMPING = 1.0  # 1/s
_EASING_FILTER = 2.5  # s over which the cut is averaged
_EASING_MARGIN = 0.5  # m/s² by which the cut may outlast its cause


class ShieldOutcome(str, Enum):
    """Why the shield sent what it sent."""

    PASSED = "passed"
    SATURATED = "cut to the range of demands"
    EASED = "eased by the buffer"
    LIMITED = "limited"
    NOT_FINITE = "braking gently: the request is not finite"
    NO_MEASUREMENT = "braking fully: no valid measurement yet"
    OLD_MEASUREMENT = "braking fully: the last valid measurement is too old"
    TOO_CLOSE = "braking fully: inside the needed gap"


def stretch(
    envelope: float, speed: float, demand: float, seconds: float, lag: float, accel_error: float
) -> tuple[float, float, float]:
    """Return the envelope, the speed and the distance after ``seconds`` of one demand.

    With ``excess = max(envelope - demand, 0)`` and ``fade = exp(-t / lag)``:

        y(t) = demand + excess fade
        v(t) = speed + (demand + accel_error) t + excess lag (1 - fade)

    v is concave, so if it ends above zero it never was below. Otherwise the vehicle has stopped.
    """
    excess = envelope - demand if envelope > demand else 0.0
    steady = demand + accel_error
    fade = exp(-seconds / lag)
    lagging_speed = excess * lag
    end_speed = speed + steady * seconds + lagging_speed * (1 - fade)
    if end_speed < 0:
        return demand + excess * fade, 0.0, distance_to_rest(speed, -steady, excess, lag)
    distance = (speed + lagging_speed + steady * seconds / 2) * seconds
    return demand + excess * fade, end_speed, distance - lagging_speed * lag * (1 - fade)


def distance_to_rest(speed: float, braking: float, excess: float, lag: float) -> float:
    """Bound from above the distance until ``v(t)`` reaches zero, where ``braking`` is positive.

        v(t) = speed - braking t + excess lag (1 - exp(-t / lag))

    v is concave, so Newton's method approaches the time of the stop from above. At such a time t
    the formula has rolled backwards by at most ``abs(v(t)) t``, and that is added again.
    """
    if speed == 0 and excess <= braking:
        return 0.0
    lagging_speed = excess * lag
    time = (speed + lagging_speed) / braking
    steps = 0
    while True:
        fade = exp(-time / lag)
        overshoot = braking * time - speed - lagging_speed * (1 - fade)
        rolled_back = abs(overshoot) * time
        if rolled_back < _STOP_TOLERANCE or steps == _STOP_STEPS:
            break
        time -= overshoot / (braking - excess * fade)
        steps += 1
    distance = (speed + lagging_speed - braking * time / 2) * time
    return distance - lagging_speed * lag * (1 - fade) + rolled_back


def room_ahead(terms: ShieldTerms, gap: float, speed: float, relative_speed: float) -> float:
    """Return the right-hand side of the rule, in m: how far the vehicle may still travel."""
    room = gap - terms.gap_error - terms.min_gap - ROUNDING
    ahead_speed = speed + relative_speed - terms.speed_error - terms.relative_speed_error
    if ahead_speed <= 0:
        return room
    return room + ahead_speed * ahead_speed / (2 * terms.assumed_ahead_braking)


def steady_distance(terms: ShieldTerms, speed: float) -> float:
    """Return ``distance(0)``, in m, for a vehicle that has long been sent zero."""
    lag = max(terms.lag, _SHORTEST_LAG)
    fastest = max(0.0, speed + terms.speed_error)
    reaction = terms.period + terms.delay
    _, fastest, coasted = stretch(0.0, fastest, 0.0, reaction, lag, terms.accel_error)
    return coasted + distance_to_rest(fastest, terms.sure_braking, terms.brake, lag)


def needed_gap(terms: ShieldTerms, speed: float, relative_speed: float = 0.0) -> float:
    """Return the least measured gap, in m, at which a steady vehicle's demand of zero passes."""
    to_stop = steady_distance(terms, speed) - room_ahead(terms, 0.0, speed, relative_speed)
    return max(to_stop, terms.min_gap + terms.gap_error + ROUNDING)


class VehicleShield:
    """The shield of one vehicle, for given terms. Call `step` at least once a ``period``.

    ``outcome`` says why the last step sent what it sent. With ``steady``, the caller vouches that
    no demand above zero has acted before the first step. Otherwise that past counts as ``accel``.
    """

    def __init__(self, terms: ShieldTerms, steady: bool = False) -> None:
        self.terms = terms
        self.outcome = ShieldOutcome.NO_MEASUREMENT
        self._lag = max(terms.lag, _SHORTEST_LAG)
        self._sure_braking = terms.sure_braking
        self._slot = (terms.period + terms.delay) / _SLOTS
        self._went_back_to = -inf  # the time to which the clock last went back
        self._future_stamp = -inf  # the last ``measured_at`` that lay in the future
        self._forget(0.0 if steady else terms.accel)

    def step(
        self,
        time: float,
        request: float,
        gap: float | None,
        speed: float | None,
        relative_speed: float | None,
        measured_at: float | None = None,
    ) -> float:
        """Return the demand to send now: the request, or as much of it as is safe.

        Parameters
        ----------
        time : float
            Now, in s, on any steady clock: one that never jumps ahead. If it goes back, the
            shield starts afresh, and takes only what is measured later.
        request : float
            The whole acceleration that the controller asks for, in m/s². One that is not
            finite becomes gentle braking.
        gap : float or None
            The measured gap, bumper to bumper, in m.
        speed : float or None
            The vehicle's own measured speed, in m/s.
        relative_speed : float or None
            The measured speed of the vehicle ahead less the vehicle's own, in m/s.
        measured_at : float, optional
            When the three were measured, in s; by default ``time``. If one of them
            is ``None`` or not finite, or this lies in the future, the last valid measurement
            is used, and the limit falls as it ages.

        Returns
        -------
        float
            The demand in m/s², from ``-brake`` to ``accel``. It may stay in force for one
            ``period``. After that the actuator must brake fully, unless a new demand has come.
            Every demand must arrive: the next step counts on this one having replaced the last.
        """
        time = float(time)  # NumPy's float32 would pull every sum down to its precision
        if not abs(time) < _LARGEST_TIME:
            self._forget(self.terms.accel)
            self._time = inf  # so the next usable time counts as having gone back
            self.outcome = ShieldOutcome.NO_MEASUREMENT
            return -self.terms.brake
        if time < self._time:
            self._forget(self.terms.accel)
            self._went_back_to = time  # the age of what the old clock stamped is unknown
        self._advance_to(time)
        if gap is not None and speed is not None and relative_speed is not None:
            measured_at = time if measured_at is None else float(measured_at)
            self._measure(float(gap), float(speed), float(relative_speed), measured_at)
        demand = self._decide(float(request))
        self._in_force = demand
        return demand

    def needed_gap(self, speed: float, relative_speed: float = 0.0) -> float:
        """Return the least measured gap, in m, at which a steady vehicle is left alone.

        ``speed`` is the vehicle's own, and ``relative_speed`` that of the vehicle ahead less it,
        both in m/s. The ``buffer`` is not included.
        """
        return needed_gap(self.terms, speed, relative_speed)

    def limit(self) -> float:
        """Return the largest demand that the proof allowed at the last step, in m/s²."""
        if self._room == -inf:
            return -self.terms.brake
        spare = self._spare(self.terms.accel)
        return self.terms.accel if spare >= 0 else self._largest_below(self.terms.accel, spare)

    def spare(self) -> float:
        """Return the room, in m, that full braking from the last step on would leave unused.

        If it is zero or more, the guarantee holds from that step on, whatever came before.
        """
        return self._spare(-self.terms.brake)

    def _forget(self, unknown_demand: float) -> None:
        """Start afresh, with every demand so far taken to be ``unknown_demand``."""
        self._time = -inf  # of the last step
        self._unknown_demand = unknown_demand
        self._envelope = unknown_demand
        self._in_force = unknown_demand
        # (demand, until): replaced demands that may still act. Each is below the one before it.
        self._acting: list[tuple[float, float]] = []
        # (start, envelope at the start, largest acting demand) of each stretch up to now.
        self._past: deque[tuple[float, float, float]] = deque(maxlen=_PAST_STRETCHES)
        self._measured_at = -inf
        self._relative_speed = 0.0
        self._speed = 0.0  # the most that the speed can be now
        self._room = -inf  # the least that is left of the room now
        self._cut: tuple[float, float] | None = None  # for the easing: (time, m/s²)

    def _advance_to(self, time: float) -> None:
        """Run the envelope, the speed and the room from the last step to ``time``.

        The last demand counts as in force until now, even if a timeout has ended it sooner.
        """
        acting = self._acting
        while acting and acting[-1][0] <= self._in_force:  # it outlasts them, so they drop out
            acting.pop()
        until = time + self.terms.delay
        if acting and acting[-1][1] // self._slot == until // self._slot:
            acting[-1] = (acting[-1][0], until)
        else:
            acting.append((self._in_force, until))
        start = time if self._time == -inf else self._time
        while start < time:
            demand, until = acting[0]
            end = until if until < time else time
            if end > start:
                self._past.append((start, self._envelope, demand))
                self._envelope, self._speed, distance = stretch(
                    self._envelope, self._speed, demand, end - start, self._lag,
                    self.terms.accel_error,
                )  # fmt: skip
                self._room -= distance
                start = end
            if until <= time:
                del acting[0]
        self._time = time

    def _measure(self, gap: float, speed: float, relative_speed: float, measured_at: float) -> None:
        """Start the prediction anew from a measurement, if it is valid and the latest."""
        terms = self.terms
        if gap == -inf:  # a sensor's word for "too close to measure"
            gap = 0.0
        if measured_at > self._time:
            self._future_stamp = measured_at
        if measured_at == self._future_stamp or measured_at <= self._went_back_to:
            return  # a wrong stamp stays wrong when the clock reaches it
        plausible = abs(gap) + abs(speed) + abs(relative_speed) < _LARGEST_READING
        timely = self._time - measured_at < _LARGEST_READING
        if not (plausible and timely and measured_at >= self._measured_at):
            return
        self._measured_at = measured_at
        self._relative_speed = relative_speed
        self._speed = max(0.0, speed + terms.speed_error)
        self._room = room_ahead(terms, gap, speed, relative_speed)
        if gap - terms.gap_error <= terms.min_gap:  # then no speed ahead makes up for it
            self._room = -inf
        if measured_at < self._time:
            self._catch_up(measured_at)

    def _catch_up(self, measured_at: float) -> None:
        """Run the speed and the room through the demands sent since ``measured_at``."""
        lag = self._lag
        accel_error = self.terms.accel_error
        stretches = []  # (envelope, demand, seconds), the latest first
        end = self._time
        for start, envelope, demand in reversed(self._past):
            if start <= measured_at:
                envelope = stretch(envelope, 0.0, demand, measured_at - start, lag, accel_error)[0]
                stretches.append((envelope, demand, end - measured_at))
                break
            stretches.append((envelope, demand, end - start))
            end = start
        else:
            dropped = len(self._past) == _PAST_STRETCHES
            demand = self.terms.accel if dropped else self._unknown_demand
            stretches.append((demand, demand, end - measured_at))
        for envelope, demand, seconds in reversed(stretches):
            _, self._speed, distance = stretch(
                envelope, self._speed, demand, seconds, lag, accel_error
            )
            self._room -= distance

    def _decide(self, request: float) -> float:
        """Return the demand for a request, and set ``outcome``."""
        terms = self.terms
        if self._measured_at == -inf:
            self.outcome = ShieldOutcome.NO_MEASUREMENT
            return -terms.brake
        if -terms.brake <= request <= terms.accel:
            demand = request
            self.outcome = ShieldOutcome.PASSED
        elif isfinite(request):
            demand = terms.accel if request > 0 else -terms.brake
            self.outcome = ShieldOutcome.SATURATED
        else:
            demand = terms.gentle_braking
            self.outcome = ShieldOutcome.NOT_FINITE
        if terms.buffer > 0 and (eased := self._eased_limit(demand)) < demand:
            demand = eased
            self.outcome = ShieldOutcome.EASED
        spare = self._spare(demand)
        if spare >= 0:
            return demand
        demand = self._largest_below(demand, spare)
        if demand > -terms.brake:
            self.outcome = ShieldOutcome.LIMITED
        elif self._time - self._measured_at > 2 * terms.period:
            self.outcome = ShieldOutcome.OLD_MEASUREMENT
        else:
            self.outcome = ShieldOutcome.TOO_CLOSE
        return demand

    def _spare(self, candidate: float) -> float:
        """Return ``room - distance(candidate)``, in m. It falls as the candidate rises."""
        terms = self.terms
        lag = self._lag
        accel_error = terms.accel_error
        envelope = self._envelope
        speed = self._speed
        spare = self._room
        elapsed = 0.0
        for demand, until in self._acting:  # earlier demands, for as long as they are larger
            if demand <= candidate:
                break
            seconds = until - self._time - elapsed
            envelope, speed, distance = stretch(envelope, speed, demand, seconds, lag, accel_error)
            spare -= distance
            elapsed += seconds
        seconds = terms.period + terms.delay - elapsed
        envelope, speed, distance = stretch(envelope, speed, candidate, seconds, lag, accel_error)
        stopping = distance_to_rest(speed, self._sure_braking, envelope + terms.brake, lag)
        return spare - distance - stopping

    def _largest_below(self, unsafe: float, unsafe_spare: float) -> float:
        """Return the largest demand that fits, given one that does not, or else full braking.

        This is the secant method, kept between a safe and an unsafe demand. It starts from the
        demand in force, since the limit moves little from step to step. Whatever it returns above
        full braking has been checked by `_spare`.
        """
        floor = -self.terms.brake
        safe = None
        before = unsafe
        before_spare = unsafe_spare
        trial = self._in_force if self._in_force < unsafe else (floor + unsafe) / 2
        for _ in range(_LIMIT_STEPS):
            spare = self._spare(trial)
            if spare >= 0:
                safe = trial
            else:
                unsafe = trial
            lowest = floor if safe is None else safe
            if 0 <= spare < _ROOM_TOLERANCE or unsafe - lowest < _DEMAND_TOLERANCE:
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

    def _eased_limit(self, request: float) -> float:
        """Return a softer limit, which acts before the proved one. The proof does not use it.

        It is the request less a cut, which is the recent mean of ``request - soft``, with

            soft = stiffness (spare gap - buffer) + damping relative_speed

        So only the slow part of the demand comes from the noisy sensors. The quick part stays the
        controller's, which keeps a platoon from amplifying each change of speed.
        """
        terms = self.terms
        spring = _EASING_STIFFNESS * (max(self._spare(0.0), -terms.buffer) - terms.buffer)
        soft = max(spring + _EASING_DAMPING * self._relative_speed, -terms.brake)
        excess = max(request - soft, -_EASING_MARGIN)
        cut = excess
        if self._cut is not None:
            time, before = self._cut
            fade = exp((time - self._time) / _EASING_FILTER)
            cut += min((before - excess) * fade, _EASING_MARGIN)
        self._cut = (self._time, cut)
        return max(request - cut, -terms.brake)
