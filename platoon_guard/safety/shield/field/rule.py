"""The field's rule: pass the fastest command whose field lies on floor that is seen to be free.

**Why that is safe.** A command that passes is proved together with its stop (see `motion`).
If no later one fits, the guard sends that very stop: full braking, with a yaw rate of zero or an
angle between zero and the last. If the guard falls silent, the timeout does. So from the first
command that passes, the vehicle is always inside a field that was free.

**Reverse** is the same rule with the speeds negated. The vehicle changes direction only after a
scan that began at rest, so no field has to hold both.

**Backing away.** Readings scatter, so a vehicle that had crept to the very edge would see its own
standing field violated, and could never move again. A command must therefore leave a small reserve
wherever it advances, and none where it retreats. And an operator who drives straight need not see
the floor that is left behind, even if something there is too close.
"""

from collections.abc import Callable
from dataclasses import dataclass
from math import hypot, inf, tan

import numpy as np

from ..changes import TermsRefusedError
from ..envelope import UNKNOWN_SETPOINT, Envelope
from ..odometer import Odometer
from ..ranges import Mounting
from ..rule import SpeedRule
from .geometry import BEARINGS, Body, Floats, Motion, outline_of, reach_of, roomy_reach
from .motion import FieldMotion
from .scan import Beams, Sweep
from .steering import SteeringEnvelope, SteeringWatch
from .view import FieldSensor, Scan, View

REVERSE_SPEED = 0.2  # m/s
_STRAIGHT = 1e-3  # rad/s or rad of steering that counts as none
_SETTLING = 3  # lags after rest, so that the odometry shows no speed of the old sign
_UNKNOWN = 1e3  # m and m/s: more comes only from setpoints or readings that are not known
_SEARCH_STEPS = 6
_SPARE_TOLERANCE = 2e-3  # m of floor that a limited command may leave unused


@dataclass(frozen=True)
class FieldStatus:
    """What the field sees. Bearings are in rad, from straight ahead and to the left.

    Attributes:
        clearance: From the body to the nearest return of the last scan, in m, or ``inf``.
        bearing: Of that return, from the reference point, or None if there is none.
        unseen: What the scanner does not show, in words.
        manual: Whether an operator's command outranks the demands.
        outline: The corners of the last output's field, in m in the vehicle's frame.
    """

    clearance: float
    bearing: float | None
    unseen: tuple[str, ...]
    manual: bool
    outline: tuple[tuple[float, float], ...]


class FieldRule(SpeedRule):
    """The rule for a speed and its steering.

    ``steady`` is the largest setpoint that has ever acted, if the caller vouches for the past.
    """

    def __init__(
        self,
        envelope: Envelope,
        odometer: Odometer,
        sensor: FieldSensor,
        steering: SteeringEnvelope,
        steady: float | None = None,
    ) -> None:
        super().__init__(envelope, odometer)
        self.sensor = sensor
        self.steering = steering
        self._motion = sensor.motion
        self._field = sensor.motion.field
        self._steady = steady
        self._rests_at = inf
        self._view: View | None = None
        self._age = self._travelled = 0.0
        self._steered = (0.0, 0.0)
        self._steering_for: Callable[[float], float] = lambda speed: 0.0
        self._is_manual = False
        self._output = (0.0, 0.0)
        self._watch = SteeringWatch()

    @classmethod
    def afresh(
        cls,
        envelope: Envelope,
        odometer: Odometer,
        mounting: Mounting,
        steady: tuple[float, float] | None,
        most: float,
    ) -> "FieldRule":
        """Return a rule that knows a steady speed and steering, or only the ``most`` steering."""
        motion = FieldMotion(envelope.terms)
        sensor = FieldSensor(motion, mounting)
        if steady is None:
            return cls(envelope, odometer, sensor, SteeringEnvelope(motion.field, (-most, most)))
        speed, steering = steady[0], min(max(steady[1], -most), most)
        steered = SteeringEnvelope(motion.field, (steering, steering))
        steered.last = steering
        return cls(envelope, odometer, sensor, steered, speed)

    def take_scan(self, scan: Scan, beams: Beams, now: float) -> None:
        """Make a scan the one that counts, with all that may have moved during its sweep."""
        sweep = Sweep()
        if scan.sweep_time:
            end = min(scan.start + 2 * scan.sweep_time, now)
            speed, travel = self._envelope.fastest(self._most_speed(scan.start), scan.start, end)
            speed += self._terms.sure_braking * (end - scan.start)  # the most at any time before
            right, left = self._motion.yaw_rates(*self.steering.since(scan.start), speed)
            turn = max(-right, left) * scan.sweep_time
            drift = turn * hypot(*self._field.scanner[:2])
            drift += self._field.approach_speed * scan.sweep_time
            sweep = Sweep(turn, min(travel, speed * scan.sweep_time), drift)
        self.sensor.take(scan, beams, sweep)

    def aim(self, reverse: bool, steering_for: Callable[[float], float], is_manual: bool) -> None:
        """Take what is asked for, before `look`. ``steering_for`` gives a speed's steering."""
        self._steering_for = steering_for
        self._is_manual = is_manual
        view = self.sensor.view
        if view is not None and view.start >= self._rests_at:
            self.direction = -1.0 if reverse else 1.0

    def look(self, time: float, room: float) -> None:
        """Take stock. The scan gives the room, but with one of ``-inf`` nothing fits."""
        super().look(time, room)
        self._view = view = self.sensor.view
        if view is None:
            self.room = -inf
            return
        self._age = time - view.start
        self._steered = self.steering.since(view.start)
        self._travelled = self._odometer.most_travel(view.start, time)
        if self._travelled == inf:
            speed = self._most_speed(view.start)
            self._travelled = self._envelope.fastest(speed, view.start, time)[1]
        if not self._travelled + self.speed < _UNKNOWN:  # before any speed reading, it is NaN
            self.room = -inf
        if self.direction < 0:
            self.highest = max(min(self.highest, REVERSE_SPEED), self.lowest)

    def spare(self, candidate: float) -> float:
        """Return the least free floor, in m, beyond the field of a speed with no new steering."""
        if self.room == -inf:
            return -inf
        return _least(self._spare(candidate, 0.0))

    def largest_up_to(self, wanted: float) -> float:
        """Return the largest speed up to ``wanted`` that fits, or else full braking."""
        return self.steer(wanted)[0]

    def asked(self, wanted: float) -> tuple[float, float]:
        """Return the command in range that stands for a speed and the steering meant for it."""
        wanted = max(wanted, self.lowest)
        most = self._field.max_steering
        return wanted, min(max(self._steering_for(wanted), -most), most)

    def steer(self, wanted: float) -> tuple[float, float]:
        """Return the fastest command up to ``wanted`` that fits, with its steering, or the stop.

        An angle is kept. A yaw rate falls in step with the speed, which keeps the curve, and once
        the speed is down to full braking it falls alone.
        """
        field = self._field
        floor = self.lowest
        wanted, steering = self.asked(wanted)
        found = (floor, self.held(steering))
        if self.room == -inf or (wanted, steering) == found:
            return found
        body, motion, margin, free = self._field_of(wanted, steering)
        if _least(free - roomy_reach(body, motion, margin + self._motion.reserve)) >= 0:
            return wanted, steering  # the usual case: there is room for the reserve all round
        reserve = self._reserve(wanted, steering)
        spare: Floats = free - reach_of(body.sides(motion) + (margin + reserve))
        if _least(spare) >= 0:
            return wanted, steering

        def command(share: float) -> tuple[float, float]:
            if field.wheelbase is None:
                return max(share * wanted, floor), share * steering
            return floor + share * (wanted - floor), steering

        # The search is by false position, on the sectors that were too short. It returns only what
        # it has tested in all sectors, so it is sound however early it stops.
        short = spare < 0
        safe, safe_spare = -1.0, 0.0
        unsafe, unsafe_spare = 1.0, _least(spare)
        share = floor / wanted if field.wheelbase is None and floor < wanted else 0.0
        for _ in range(_SEARCH_STEPS):
            spare = self._spare(*command(share), reserve)
            least = _least(spare)
            if least >= 0:
                found = command(share)
                safe, safe_spare = share, _least(spare[short])
            else:
                unsafe, unsafe_spare = share, least
            if unsafe == 0 or (least >= 0 and safe_spare < _SPARE_TOLERANCE):
                break
            part = (safe_spare - _SPARE_TOLERANCE / 2) / (safe_spare - unsafe_spare)
            part = max(part, 0.05) if safe_spare < inf else 0.5  # those sectors may cease to count
            share = 0.0 if safe < 0 else safe + part * (unsafe - safe)
        return found

    def held(self, steering: float) -> float:
        """Return the steering nearest to the one asked for that the last proof allows for."""
        if self._field.wheelbase is None:
            return 0.0
        last = self.steering.last
        return min(max(steering, min(last, 0.0)), max(last, 0.0))

    def record(self, time: float, speed: float, steering: float) -> None:
        """Note an output."""
        self._output = (speed, steering)
        self.steering.record(time, steering)
        if speed > 0 or (steering and self._field.wheelbase is None):
            self.sensor.has_moved = True
        if self._steady is not None and speed > self._steady:
            self._steady = speed
        if speed > 0:
            self._rests_at = inf
        else:
            fastest = max(self._odometer.most_speed(time), self.acting)
            resting = self._motion.time_to_rest(fastest) + _SETTLING * self._terms.lag
            self._rests_at = min(self._rests_at, time + resting)

    def is_blind(self, wanted: float) -> bool:
        """Say whether only holes, and no return, keep a speed from fitting."""
        assert self._view is not None
        wanted, steering = self.asked(wanted)
        short = self._spare(wanted, steering, self._reserve(wanted, steering)) < 0
        return self._view.beams.are_holes(BEARINGS[short], self._view.free[short])

    def steering_fault(self, time: float, yaw_rate: float) -> str:
        """Check a yaw rate that was measured at ``time``, and say if it breaks the assumption."""
        speed = self.direction * min(self._most_speed(time), UNKNOWN_SETPOINT)
        least, most = self._motion.yaw_rates(*self.steering.since(time), speed)
        if not self._watch.strays(time, yaw_rate, least, most):
            return ""
        return (
            f"the odometry turns at {yaw_rate:.2f} rad/s, but what was sent allows {least + 0:.2f} "
            f"to {most + 0:.2f} rad/s; check field.steering_lag, field.steering_delay, "
            "field.steering_error and the signs"
        )

    def outline(self) -> tuple[tuple[float, float], ...]:
        """Return the corners of the last output's field, or none if it had no scan to go by."""
        if self.room == -inf:
            return ()
        body, motion, margin, _ = self._field_of(*self._output)
        corners = outline_of(body.sides(motion) + margin, self._field.scanner)
        return tuple((x, y) for x, y in corners.tolist())

    def status(self, is_manual: bool) -> FieldStatus:
        """Return a snapshot."""
        clearance, bearing = self.sensor.nearest() or (inf, None)
        return FieldStatus(clearance, bearing, self.sensor.unseen(), is_manual, self.outline())

    def under(self, envelope: Envelope, odometer: Odometer, now: float) -> "FieldRule":
        """Return the same scan and steering, judged by the terms of another envelope."""
        motion = FieldMotion(envelope.terms)
        sensor = self.sensor.under(motion)
        rule = FieldRule(
            envelope, odometer, sensor, self.steering.under(motion.field), self._steady
        )
        rule.direction = self.direction
        assert self.sensor.scan is not None and self.sensor.view is not None
        rule.take_scan(self.sensor.scan, sensor.beams(self.sensor.scan), now)
        assert sensor.view is not None
        if sensor.view.shape.rear != self.sensor.view.shape.rear:
            raise TermsRefusedError(
                "field.footprint, field.max_steering and danger.min_gap: they set the floor that "
                "must be free where the scanner is blind; stop the vehicle, and restart the guard"
            )
        return rule

    def _most_speed(self, time: float) -> float:
        """Return the most that the speed was at ``time``, which may be before the first reading."""
        speed = self._odometer.most_speed(time)
        if speed == inf and self._steady is not None:
            return self._envelope.target(self._steady) + self._terms.speed_error
        return speed

    def _field_of(self, speed: float, steering: float) -> tuple[Body, Motion, float, Floats]:
        """Return what a command's field is built from, and the free floor that it must fit."""
        view = self._view
        assert view is not None
        right, left = self._steered
        right, left = min(right, steering), max(left, steering)
        reverse = self.direction < 0
        path = self._travelled + self.distance(speed)
        fastest = max(self.speed, self.acting, self._envelope.target(speed))
        motion, margin = self._motion.bounds(self._age, path, fastest, right, left, reverse)
        free = view.free
        rear = view.shape.rear
        if rear is not None and not reverse and max(-motion.right, motion.left) <= rear.turn:
            free = view.free_ahead
        if self._is_manual and max(-right, left) < _STRAIGHT:
            free = np.where(view.shape.left_behind[reverse], inf, free)
        return view.shape.body, motion, margin, free

    def _spare(self, speed: float, steering: float, reserve: Floats | float = 0.0) -> Floats:
        """Return how far the floor is free beyond a command's field, in each sector."""
        body, motion, margin, free = self._field_of(speed, steering)
        return free - reach_of(body.sides(motion) + (margin + reserve))

    def _reserve(self, speed: float, steering: float) -> Floats:
        """Return the reserve in each direction. A demand also keeps it to its sides."""
        assert self._view is not None
        speed *= self.direction
        wheelbase = self._field.wheelbase
        yaw_rate = steering if wheelbase is None else speed * tan(steering) / wheelbase
        advance = self._view.shape.body.advance(speed, yaw_rate)
        least = 1e-12 if self._is_manual or speed == 0 else -1e-12
        return (advance > least) * np.float32(self._motion.reserve)


def _least(values: Floats) -> float:
    """Return the least of some values, or NaN if there is one, faster than ``min`` does."""
    return float(values[values.argmin()])
