"""One follower's honest controller: the same code in a simulation and on a real vehicle."""

from collections import deque
from collections.abc import Sequence
from math import exp, inf, isclose, isfinite, nan

from ..safety.shield.ranges import GapReading
from .perception import Perception
from .seen import Beacon, Controller, Seen
from .settings import FollowerSettings
from .vehicle_ahead import gap_in_scan

_LONGEST_PAUSE = 0.5  # s: a longer one is not made up for
_REMEMBERED = 32  # demands that an output may still answer
_SETTLING = 1.0  # s
_NO_MESSAGE = Beacon()


class Withholding:
    """How much of a follower's demands its shield holds back, in m/s².

    Demands and outputs are not in step: an output may answer any recent demand, or repeat one.
    So an output that equals a recent demand has passed, and nothing is withheld, however the demand
    has moved since. Any other output is the shield's limit, which also holds for the next demand:

        withheld = max(0, demand - output)

    The first second's outputs do not count, since a shield brakes until its own sensors have begun.
    """

    def __init__(self) -> None:
        self.first_heard_at = inf
        self._demands: deque[float] = deque([0.0], maxlen=_REMEMBERED)  # the latest first
        self._limit = inf
        self._heard_at = -inf

    def note(self, demand: float) -> None:
        """Take a demand that is sent to the shield."""
        self._demands.appendleft(demand)

    def hear(self, time: float, output: float) -> None:
        """Take an output of the shield."""
        if time < self.first_heard_at:
            self.first_heard_at = time
        if time - self.first_heard_at < _SETTLING or not isfinite(output):
            return
        self._heard_at = time
        self._limit = inf if output == self._demands[0] or self._has_passed(output) else output

    def withheld(self, time: float) -> float:
        """Return the part of the last demand that the vehicle will not drive. Zero if unknown."""
        if self._limit == inf or abs(time - self._heard_at) > _LONGEST_PAUSE:
            return 0.0
        return max(0.0, self._demands[0] - self._limit)

    def _has_passed(self, output: float) -> bool:
        """Say whether an output is a recent demand. A message type may round it to 32 bits."""
        return any(isclose(output, demand, rel_tol=1e-6) for demand in self._demands)


class Follower:
    """Turns one vehicle's readings and V2V messages into demands. Times are in s, on one clock.

    Unless a ``controller`` takes its place, the law is Ploeg's, with w the CACC term:

        headway u' = -u + kp e + kd e' + w
        e = gap - (standstill + headway v)        e' = relative speed - headway a

    The demand is the mean of u over a step. For a vehicle that takes speeds, that is the slope of
    the setpoint, which stays near the measured speed, so that it does not wind up behind a guard.

    While a sensor is silent it brakes: by a quarter of its braking if it is shielded, as the shield
    then sees to the rest, and otherwise fully. ``seen`` is what it last knew, if anything.
    """

    def __init__(self, settings: FollowerSettings, controller: Controller | None = None) -> None:
        self.settings = settings
        self.seen: Seen | None = None
        self._controller = controller
        self._sensors = Perception(settings)
        self._shield = Withholding()
        self._time: float | None = None
        self._u = 0.0
        self._told = 0.0
        self._setpoint = 0.0

    @property
    def announced(self) -> float | None:
        """The demand to tell the vehicle behind, in m/s². None until the first full readings.

        It leaves out what the shield withholds. A follower that announced more than it drives
        would urge the one behind into its own shield, and the excess would add up.
        """
        if self.seen is None or self._time is None:
            return None
        return self._told - self._shield.withheld(self._time)

    def start_at(self, time: float, u: float) -> None:
        """Take it that the follower and its shield have long been running, until ``time``."""
        self._time = time
        self._u = u
        self._shield.first_heard_at = -inf

    def overrule(self) -> None:
        """Forget the state u, as something else drives the vehicle."""
        self._u = 0.0

    def sense_speed(self, time: float, speed: float) -> None:
        """Take the vehicle's own speed, in m/s, as measured at ``time``."""
        self._sensors.speed.add(time, speed)

    def sense_gap(self, time: float, reading: GapReading, source: int = 1) -> None:
        """Take a range."""
        self._sensors.ranges[source - 1].add(time, reading)

    def sense_scan(
        self,
        time: float,
        ranges: Sequence[float],
        angle_min: float,
        angle_increment: float,
        range_min: float,
        range_max: float,
    ) -> None:
        """Take the scan of a vehicle that has a field, and find the vehicle ahead in it."""
        field = self.settings.terms.field
        assert field is not None
        limits = (range_min, range_max) if 0 <= range_min < range_max else (0.0, inf)
        if isfinite(angle_min + angle_increment):
            self.sense_gap(time, gap_in_scan(field, ranges, angle_min, angle_increment, limits))

    def sense_relative_speed(self, time: float, relative_speed: float, source: int = 1) -> None:
        """Take the speed of the vehicle ahead less the vehicle's own, in m/s."""
        self._sensors.ranges[source - 1].measured_speed.add(time, relative_speed)

    def hear_shield(self, time: float, output: float) -> None:
        """Take what the vehicle's shield has sent."""
        if self.seen is not None and not self.settings.terms.speed_commands:
            self._shield.hear(time, output)

    def silent_sensors(self, time: float) -> list[str]:
        """Name the sensors that it needs, and that have no recent reading."""
        return self._sensors.silent(time)

    def step(
        self,
        time: float,
        cacc: float,
        speed_ahead: float = nan,
        leader: Beacon = _NO_MESSAGE,
        acceleration: float | None = None,
    ) -> float:
        """Return the demand in m/s², or the speed command in m/s.

        ``cacc`` and ``speed_ahead`` are the message of the vehicle ahead. Without a measured
        ``acceleration``, it takes the rate of its speed.
        """
        settings = self.settings
        terms = settings.terms
        sensors = self._sensors
        seconds = 0.0 if self._time is None else time - self._time
        if seconds < 0:  # a simulated clock has gone back
            sensors.forget()
        seconds = min(max(seconds, 1e-6), max(_LONGEST_PAUSE, settings.dt))
        self._time = time
        ahead = sensors.ahead(time)
        if ahead is None or not sensors.has_speed(time):
            return self._brake_blind(seconds)
        speed = sensors.speed.value
        if self.seen is None:
            self._setpoint = speed
        self.seen = seen = Seen(
            time,
            seconds,
            settings.vehicle,
            ahead[0],
            speed,
            ahead[1],
            sensors.speed.rate if acceleration is None else acceleration,
            settings.standstill + settings.headway * speed,
            Beacon(cacc, speed_ahead),
            leader,
        )
        if self._controller is not None:
            return self._obey(self._controller, seen)
        demand = self._ploeg(seen)
        self._told = self._u
        if settings.saturates:
            demand = min(max(demand, -terms.brake), terms.accel)
        if not terms.speed_commands:
            self._shield.note(demand)
            return demand
        trailing = settings.lag + terms.delay + settings.dt
        setpoint = max(self._setpoint + demand * seconds, speed - terms.brake * trailing)
        self._setpoint = max(min(setpoint, speed + terms.accel * trailing), 0.0)
        return self._setpoint

    def _ploeg(self, seen: Seen) -> float:
        """Move u on by ``seen.dt``, and return its mean. With no headway it follows at once."""
        settings = self.settings
        headway = settings.headway
        error_rate = seen.relative_speed - headway * seen.acceleration
        error = seen.gap - seen.desired_gap
        target = settings.kp * error + settings.kd * error_rate + seen.ahead.acceleration
        fade = exp(-seen.dt / headway) if headway else 0.0
        excess = self._u - target
        self._u = target + excess * fade
        return target + excess * (1 - fade) * headway / seen.dt

    def _obey(self, controller: Controller, seen: Seen) -> float:
        """Return the controller's demand as it is, and announce what can be driven of it."""
        terms = self.settings.terms
        demand = controller(seen)
        wanted = seen.acceleration if terms.speed_commands else demand
        self._told = min(max(wanted, -terms.brake), terms.accel) if isfinite(wanted) else 0.0
        self._shield.note(self._told)
        if terms.speed_commands and isfinite(demand):
            self._setpoint = demand
        return demand

    def _brake_blind(self, seconds: float) -> float:
        terms = self.settings.terms
        self._u = 0.0
        self._told = -terms.brake / 4 if self.settings.shielded else -terms.brake
        self._shield.note(self._told)
        self._setpoint = max(self._setpoint + self._told * seconds, 0.0)
        return self._setpoint if terms.speed_commands else self._told
