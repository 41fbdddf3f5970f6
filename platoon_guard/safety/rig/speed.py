"""The shield of a robot that takes speed commands.

**Assumed.** A setpoint acts within ``delay``, and stays in force for at most ``period``. Then the
actuator's timeout sets it to zero. The robot does not speed up beyond its *target*, which is the
setpoint plus `tracking_error`, or zero for a setpoint of zero. Above it, it slows by at least

    min((speed - target) / lag, b)        with b = brake - accel_error

So its lag may vary, and its drive may limit the deceleration to b.

**The rule.** The demand is the setpoint's slope, so full braking is a setpoint that falls by
``brake`` each second. It falls in steps, each of which lasts ``period`` at most and may act
``delay`` late. After a candidate s at time 0, the target is therefore at most

    s + tracking_error - b max(t - period - delay, 0)

apart from earlier setpoints, which may act until ``delay``. The timeout's zero is lower still. Pass
the largest s, up to the request, whose distance under that target fits into the shield's room.

**Why that is safe.** The bound on the speed never falls faster than b, so the gap is concave while
the vehicle ahead brakes, as in `shield`. If no s fits, the setpoint falls by ``brake`` each second,
which the setpoint before was proved with. The bound starts from the measured speed and jumps up to
any higher target, so nothing rests on the setpoint being near the real speed.
"""

from math import inf, isfinite

from ..shield.terms import ShieldTerms
from .history import (
    SHORTEST_LAG,
    UNKNOWN_SETPOINT,
    OutputHistory,
    follow_setpoint,
    tracking_error,
)
from .rule import ROUNDING, ShieldOutcome
from .sensors import Measurement

_SEARCH_STEPS = 4  # the search is sound however early it stops
_ROOM_TOLERANCE = 5e-4  # m of room that the limit may leave unused


def ramp_distance(speed: float, target: float, lag: float, braking: float) -> float:
    """Return the distance to rest, in m, while a target falls at ``braking`` from below ``speed``.

    If the excess is at most ``braking lag`` it stays so, and ``lag V' = target - V`` integrates to

        distance = target² / (2 braking) + lag speed

    Otherwise V falls at ``braking`` down to ``braking lag``, and then fades:

        distance = speed² / (2 braking) + braking lag² / 2
    """
    if speed - target <= braking * lag:
        return target * target / (2 * braking) + lag * speed
    return speed * speed / (2 * braking) + braking * lag * lag / 2


def steady_setpoint_distance(terms: ShieldTerms, setpoint: float) -> float:
    """Return the rule's distance, in m, for a robot that has long been sent one setpoint."""
    target = setpoint + tracking_error(terms)
    held = target * (terms.period + terms.delay)
    return held + ramp_distance(target, target, terms.lag, terms.sure_braking)


class SpeedShield:
    """The limit on one robot's setpoint. The caller records in ``history`` what it sends.

    ``outcome`` says why the last step returned what it did.
    """

    def __init__(self, history: OutputHistory) -> None:
        self.outcome = ShieldOutcome.NO_MEASUREMENT
        self._history = history
        self._terms = history.terms
        self._lag = max(history.terms.lag, SHORTEST_LAG)
        self._braking = history.terms.sure_braking
        self._tracking_error = tracking_error(history.terms)
        self._measurement: Measurement | None = None
        self._time = -inf  # up to which the speed and the room have been run
        self._speed = 0.0
        self._room = -inf
        self._lowest = 0.0  # the range of setpoints at the last step
        self._highest = 0.0
        self._acting = 0.0  # the largest target that earlier setpoints give

    def step(self, time: float, request: float, measurement: Measurement | None) -> float:
        """Return the setpoint to send now, in m/s: the request, or as much of it as is safe.

        The setpoint is never negative. A request that is not finite becomes gentle braking.
        """
        terms = self._terms
        history = self._history
        seconds = time - history.last_time
        self._lowest = max(history.last_output - terms.brake * seconds, 0.0)
        if measurement is None:
            self.outcome = ShieldOutcome.NO_MEASUREMENT
            return self._lowest
        self._predict(time, measurement)
        self._set_range(time, seconds, measurement)
        self.outcome = ShieldOutcome.PASSED
        if not isfinite(request):
            self.outcome = ShieldOutcome.NOT_FINITE
            request = history.last_output + terms.gentle_braking * seconds
        elif not self._lowest <= request <= self._highest:
            self.outcome = ShieldOutcome.SATURATED
        setpoint = min(max(request, self._lowest), self._highest)
        spare = self._spare(setpoint)
        if spare >= 0:
            return setpoint
        setpoint = self._largest_below(setpoint, spare)
        if setpoint > self._lowest:
            self.outcome = ShieldOutcome.LIMITED
        elif self._speed + self._acting > UNKNOWN_SETPOINT / 2:  # just after a start
            self.outcome = ShieldOutcome.NO_MEASUREMENT
        elif time - measurement.time > 2 * terms.period:
            self.outcome = ShieldOutcome.OLD_MEASUREMENT
        else:
            self.outcome = ShieldOutcome.TOO_CLOSE
        return setpoint

    def limit(self) -> float:
        """Return the largest setpoint that the last step would have passed, in m/s."""
        spare = self._spare(self._highest)
        return self._highest if spare >= 0 else self._largest_below(self._highest, spare)

    def spare(self) -> float:
        """Return the room, in m, that full braking from the last step on would leave unused."""
        return self._spare(self._lowest)

    def _predict(self, time: float, measurement: Measurement) -> None:
        """Run the most speed and the least room from the measurement to ``time``."""
        terms = self._terms
        if measurement is not self._measurement:
            self._measurement = measurement
            self._time = measurement.time
            self._speed = measurement.most_speed
            room = measurement.gap - terms.gap_error - terms.min_gap
            ahead = measurement.least_speed_ahead**2 / (2 * terms.assumed_ahead_braking)
            self._room = room + ahead - ROUNDING if room > 0 else -inf
        self._speed, distance = self._history.fastest(self._speed, self._time, time)
        self._room -= distance
        self._time = time
        self._acting = self._target(self._history.acting(time)[1])

    def _set_range(self, time: float, seconds: float, measurement: Measurement) -> None:
        """Set the range of setpoints. The proof needs only that none is forced above the ramp.

        A setpoint may rise by ``accel`` each second, or at once to the real speed. Against wind-up,
        it leads the measured speed by no more than it would in a robot that follows such a rise.
        """
        terms = self._terms
        risen = self._history.last_output + terms.accel * min(seconds, terms.period)
        behind = terms.lag + terms.delay + terms.period + time - measurement.speed_time
        lead = terms.accel * behind + self._tracking_error + terms.speed_error
        wound_up = max(measurement.speed, 0.0) + lead
        self._highest = min(max(risen, measurement.speed - terms.speed_error), wound_up)
        self._lowest = min(self._lowest, self._highest)

    def _target(self, setpoint: float) -> float:
        """Return the most that the speed can settle at under a setpoint."""
        return setpoint + self._tracking_error if setpoint > 0 else 0.0

    def _spare(self, candidate: float) -> float:
        """Return the room, in m, that a candidate followed by full braking would leave."""
        terms = self._terms
        lag = self._lag
        braking = self._braking
        target = self._target(candidate)
        acting = max(self._acting, target)
        speed, delayed = follow_setpoint(self._speed, acting, terms.delay, lag, braking)
        speed, held = follow_setpoint(speed, target, terms.period, lag, braking)
        return self._room - delayed - held - ramp_distance(speed, target, lag, braking)

    def _largest_below(self, unsafe: float, unsafe_spare: float) -> float:
        """Return the largest setpoint found to fit, by false position, or else full braking."""
        safe = self._lowest
        safe_spare = self._spare(safe)
        for _ in range(_SEARCH_STEPS):
            if safe_spare < _ROOM_TOLERANCE:
                break
            share = (safe_spare - _ROOM_TOLERANCE / 2) / (safe_spare - unsafe_spare)
            trial = safe + share * (unsafe - safe)
            spare = self._spare(trial)
            if spare >= 0:
                safe = trial
                safe_spare = spare
            else:
                unsafe = trial
                unsafe_spare = spare
        return safe
