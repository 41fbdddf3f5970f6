"""From a vehicle's terms and commands to the `Motion` and the margin that its field is built from.

All is counted from the earliest time at which a beam of the scan can have been measured. The
commands already sent are followed by a candidate for one ``period``, and then by the stop: full
braking, with a yaw rate of zero, or an angle between zero and the candidate's. A timeout's stop,
or a watchdog's, is one such stop.

**The path** is the shield's own distance for speed commands.

**The heading.** Let y be an end of the steering envelope, widened to the candidate, and e the
``steering_error``. An angle may be held through the stop, so the heading changes by at most

    tan(y + e) / wheelbase    for each metre of the path.

A yaw rate acts until ``period + steering_delay`` from now, and what then fades through the lag adds
``y steering_lag``. The error lasts as long as the vehicle moves. So that heading changes by

    y (age + period + steering_delay + steering_lag) + e (time until rest)

**Rest.** A lag never ends, so a vehicle counts as at rest once no point of it has `CREEP` left to
move. From a speed V, the setpoint reaches zero within V / b. The speed is then at most b lag, and
at most V, and fades from there.

**What approaches** at ``approach_speed`` gains that speed times the time until rest. A vehicle like
this one can also swing its corners towards it, but no further than its furthest corner lies beyond
its nearest side. So nothing comes within ``min_gap`` before the vehicle rests. Two guarded vehicles
therefore never do: while either moves, its field holds for both, and after that each only creeps.
"""

from math import hypot, log, tan

from ..terms import ShieldTerms
from .geometry import FIELD_ROUNDING, Disc, Motion

CREEP = 1e-3  # m. Every margin holds twice this, for two vehicles that creep at each other
_LEAST_RESERVE = 5e-3  # m


class FieldMotion:
    """The bounds on one vehicle's motion, by its terms.

    Attributes:
        margin: What the field keeps beyond ``min_gap``, in m, when nothing approaches.
        reserve: What it keeps beyond that wherever a command advances, in m. It is no part of the
            proof. It is more than two readings can differ, so there is always room to back away.
        corner: How far the footprint's furthest corner is from the reference point, in m.
        turning_radius: The least, in m, or None for a robot that takes a yaw rate.
    """

    def __init__(self, terms: ShieldTerms) -> None:
        assert terms.field is not None
        self.terms = terms
        self.field = field = terms.field
        gap_error = terms.range_sensors[0].gap_error
        self.margin = gap_error + 2 * CREEP + FIELD_ROUNDING
        self.reserve = 2 * gap_error + _LEAST_RESERVE
        self.corner = max(hypot(x, y) for x, y in field.footprint)
        self.turning_radius = None
        if field.wheelbase is not None:
            self.turning_radius = field.wheelbase / tan(field.max_steering + field.steering_error)
        self._swing = self.corner + field.radius + float(field.clearance(0.0, 0.0))

    def discs(self, blind_range: float = 0.0) -> list[Disc]:
        """Return what no obstacle may enter: the body with ``min_gap``, and the blind zone."""
        field = self.field
        discs = [(x, y, field.radius + self.terms.min_gap) for x, y in field.footprint]
        return [*discs, (*field.scanner[:2], blind_range)] if blind_range else discs

    def time_to_rest(self, speed: float) -> float:
        """Return the time, in s, from a command until rest, if no speed or target is higher."""
        terms = self.terms
        left = min(speed, terms.sure_braking * terms.lag) * terms.lag
        return terms.period + terms.delay + speed / terms.sure_braking + _fading(left, terms.lag)

    def yaw_rates(self, right: float, left: float, speed: float) -> tuple[float, float]:
        """Return the bounds on the yaw rate, in rad/s, by the envelope and a signed speed."""
        field = self.field
        right -= field.steering_error
        left += field.steering_error
        if field.wheelbase is None:
            return right, left
        right, left = speed * tan(right) / field.wheelbase, speed * tan(left) / field.wheelbase
        return (right, left) if speed >= 0 else (left, right)

    def bounds(
        self, age: float, path: float, speed: float, right: float, left: float, reverse: bool
    ) -> tuple[Motion, float]:
        """Return the motion, and the margin in m.

        Args:
            age: The time since the scan's start, in s.
            path: The longest path from then until rest, in m.
            speed: The most that the speed, or any target, is from now on, in m/s.
            right: The least of the steering envelope since then, and of the candidate.
            left: The most of them.
            reverse: Whether the vehicle moves backwards.
        """
        field = self.field
        until_rest = age + self.time_to_rest(speed)
        if field.wheelbase is None:
            lag = field.steering_lag
            turning = age + self.terms.period + field.steering_delay
            left_to_turn = max(-right, left) * lag * self.corner
            until_rest = max(until_rest, turning + _fading(left_to_turn, lag))
            strayed = field.steering_error * until_rest
            right, left = right * (turning + lag) - strayed, left * (turning + lag) + strayed
        else:
            right, left = self.yaw_rates(right, left, -path if reverse else path)
        margin = self.margin
        if field.approach_speed:
            margin += field.approach_speed * until_rest + self._swing
        return Motion(path, right, left, reverse), margin


def _fading(distance: float, lag: float) -> float:
    """Return the time, in s, in which a lag brings a distance still to go down to `CREEP`."""
    return lag * log(distance / CREEP) if distance > CREEP else 0.0
