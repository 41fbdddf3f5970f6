"""All that one vehicle's guard decides in shield mode, for a node or a simulation to call."""

from dataclasses import dataclass, replace
from enum import Enum
from math import inf, isfinite, nan

from ...errors import InputError
from ..shield.terms import ShieldTerms
from .history import OutputHistory, tracking_error
from .ranges import GapReading
from .rule import ROUNDING, ShieldOutcome, VehicleShield, steady_distance
from .sensors import Measurement, Sensors
from .speed import SpeedShield, steady_setpoint_distance
from .track import speed_lost_to_ranging
from .watch import Fault, Watch

_SAME_ACCELERATION = 1e-9  # m/s²: a difference that only rounding makes


class GuardOutcome(str, Enum):
    """Why the guard sent what it sent, where the reason is not the shield's."""

    NO_REQUEST = "braking gently: no recent request"
    STOPPED = "braking fully: the guard is stopped"


class TermsRefusedError(InputError):
    """New terms cannot be shown safe now. The old ones stay in force."""


@dataclass(frozen=True)
class Rig:
    """How one vehicle is wired.

    Attributes:
        speed_commands: Whether requests and outputs are speeds in m/s, not accelerations in m/s².
        relative_speed_sensor: Whether there is one. If not, ranges bound the speed ahead.
        request_timeout: How long the last request is held, in s. Gentle braking follows.
        sensor_timeout: How far a speed or a relative speed may lag behind the gap, in s.
    """

    speed_commands: bool = False
    relative_speed_sensor: bool = True
    request_timeout: float = 0.25
    sensor_timeout: float = 0.25

    @classmethod
    def of(cls, terms: ShieldTerms) -> "Rig":
        """Return the wiring that a certificate's terms declare, with the usual timeouts."""
        return cls(terms.speed_commands, terms.relative_speed_sensor)

    def __post_init__(self) -> None:
        for name in ("request_timeout", "sensor_timeout"):
            if not 0 < getattr(self, name) < inf:
                raise InputError(f"{name} must be above zero and finite, not {getattr(self, name)}")


@dataclass(frozen=True)
class VehicleStatus:
    """A snapshot of one guard. Ages and the silence are in s, and ``inf`` means never.

    ``gap`` is the last valid reading, and ``limit`` the most that the last output could have been.
    ``request`` is NaN before the first. ``silent_sensors`` names each needed sensor that is older
    than the timeout. ``dropped_readings`` counts those that were invalid or out of order.
    """

    gap: GapReading | None
    limit: float
    request: float
    output: float
    outcome: ShieldOutcome | GuardOutcome
    request_age: float
    sensor_ages: dict[str, float]
    silent_sensors: tuple[str, ...]
    dropped_readings: int
    faults: tuple[Fault, ...]
    longest_silence: float


def needed_rig_gap(terms: ShieldTerms, rig: Rig, speed: float, sensor_period: float = 0.0) -> float:
    """Return the least measured gap, in m, at which a steady follower on a rig is left alone.

    The sensors read steady values together, every ``sensor_period`` seconds. So a measurement is
    up to that old, which counts like a longer ``period``. Readings that scatter need more.
    """
    if not 0 <= sensor_period < inf or (sensor_period == 0 and not rig.relative_speed_sensor):
        raise InputError(f"the sensor period must be above zero and finite, not {sensor_period:g}")
    aged = replace(terms, period=terms.period + sensor_period)
    if rig.speed_commands:
        distance = steady_setpoint_distance(aged, speed)
        own_mean_speed = speed - tracking_error(terms)
    else:
        distance = steady_distance(aged, speed)
        own_mean_speed = speed - terms.speed_error - terms.accel_error * sensor_period / 2
    if rig.relative_speed_sensor:
        ahead = speed - terms.speed_error - terms.relative_speed_error
    else:
        ahead = own_mean_speed - speed_lost_to_ranging(terms, sensor_period)
    distance_ahead = max(ahead, 0.0) ** 2 / (2 * terms.assumed_ahead_braking)
    return terms.min_gap + terms.gap_error + ROUNDING + max(distance - distance_ahead, 0.0)


class VehicleGuard:
    """The sensors, the shield and the watch of one vehicle.

    Every ``time`` is the present, in s, on one steady clock. If it goes back, the guard starts
    afresh. A ``measured_at`` is on the same clock, and is ``time`` by default. Whatever `request`,
    `tick`, `stop` and `change_terms` return must be sent at once, and `tick` must be called often
    enough that no ``period`` passes without an output. Call from one thread at a time.

    With ``steady``, the caller vouches that no acceleration demand above zero has acted before.
    """

    def __init__(self, terms: ShieldTerms, rig: Rig, steady: bool = False) -> None:
        self.terms = terms
        self.rig = rig
        self._dropped_readings = 0
        self._stopped = False
        self._start(steady)

    def _start(self, steady: bool) -> None:
        """Know nothing of the past."""
        rig = self.rig
        self._time = -inf
        self._request = nan
        self._request_time = -inf
        self._watch = Watch()
        self._history = OutputHistory(self.terms, rig.speed_commands)
        self._sensors = Sensors(
            self._history, self._watch, rig.relative_speed_sensor, rig.sensor_timeout
        )
        self._given: Measurement | None = None  # the last that the shield has had
        self._shield: VehicleShield | SpeedShield = (
            SpeedShield(self._history) if rig.speed_commands else VehicleShield(self.terms, steady)
        )

    def sense_gap(
        self, time: float, reading: GapReading | None, measured_at: float | None = None
    ) -> None:
        """Take what `read_range` or `read_scan` has returned."""
        time = self._advance(time)
        measured_at = time if measured_at is None else float(measured_at)
        if not self._sensors.add_gap(reading, measured_at, time):
            self._dropped_readings += 1

    def sense_speed(self, time: float, speed: float, measured_at: float | None = None) -> None:
        """Take the vehicle's own speed, in m/s."""
        time = self._advance(time)
        measured_at = time if measured_at is None else float(measured_at)
        if not self._sensors.add_speed(float(speed), measured_at, time):
            self._dropped_readings += 1

    def sense_relative_speed(
        self, time: float, relative_speed: float, measured_at: float | None = None
    ) -> None:
        """Take the speed of the vehicle ahead less the vehicle's own, in m/s."""
        time = self._advance(time)
        measured_at = time if measured_at is None else float(measured_at)
        if not self._sensors.add_relative_speed(float(relative_speed), measured_at, time):
            self._dropped_readings += 1

    def request(self, time: float, request: float) -> float:
        """Return the output for a request that has just come."""
        time = self._advance(time)
        self._request = float(request)
        self._request_time = time
        return self._answer(time)

    def tick(self, time: float) -> float:
        """Return the output when no request has come.

        The last request is held for ``request_timeout``. Gentle braking follows, unless that
        request brakes harder. Either stays under the limit.
        """
        return self._answer(self._advance(time))

    def stop(self, time: float) -> float:
        """Return full braking, and keep to it for good. To drive again, make a new guard.

        For speed commands this is a setpoint of zero, as after the actuator's timeout.
        """
        time = self._advance(time)
        self._stopped = True
        return self._answer(time)

    def change_terms(
        self,
        time: float,
        terms: ShieldTerms,
        follower_allows: float | None = None,
        ahead_can_brake: float | None = None,
    ) -> float:
        """Put new terms in force, and return the first output under them.

        The past outputs and readings are judged again by the new terms, which are taken only if
        full braking from now on fits into the room. That is the start of the shield's induction.

        Args:
            time: Now, in s.
            terms: The new terms.
            follower_allows: The ``ahead_brake`` in force in the vehicle behind, in m/s², or ``inf``
                if none follows. It is needed for harder braking than before.
            ahead_can_brake: The hardest that the vehicle ahead can brake under the terms in force
                there, in m/s². It is needed for a lower ``ahead_brake`` than before.

        Raises:
            TermsRefusedError: With the reason. Nothing has changed, and nothing is to be sent.
        """
        time = self._advance(time)
        history, sensors, shield, output = self._trial(
            time, terms, follower_allows, ahead_can_brake
        )
        self.terms = terms
        self._history = history
        self._sensors = sensors
        self._shield = shield
        self._given = sensors.measurement
        self._watch.restart()
        return self._send(time, output)

    def check_terms(
        self,
        time: float,
        terms: ShieldTerms,
        follower_allows: float | None = None,
        ahead_can_brake: float | None = None,
    ) -> None:
        """Raise the `TermsRefusedError` that `change_terms` would. The old terms stay in force."""
        self._trial(self._advance(time), terms, follower_allows, ahead_can_brake)

    def _trial(
        self,
        time: float,
        terms: ShieldTerms,
        follower_allows: float | None,
        ahead_can_brake: float | None,
    ) -> tuple[OutputHistory, Sensors, VehicleShield | SpeedShield, float]:
        """Return the past and the shield under new terms, and their first output, or refuse."""
        if self._stopped:
            raise TermsRefusedError("the guard is stopped: start a new one with the new terms")
        check_change(self.terms, terms, follower_allows, ahead_can_brake)
        history = self._history.under(terms)
        sensors = self._sensors.under(history)
        measurement = sensors.measurement
        if measurement is None:
            raise TermsRefusedError("there is no valid measurement to check the new terms with")
        shield = _shield_after(history, measurement.time)
        output = _step(shield, time, self._wanted(time), measurement)
        if not shield.spare() >= 0:
            raise TermsRefusedError(
                "the gap is too short for the new terms: drop back or slow down, and try again"
            )
        return history, sensors, shield, output

    @property
    def full_braking(self) -> float:
        """The output that `stop` returns."""
        return self._history.full_braking

    def speed_after(self, demand: float) -> float:
        """Return the speed, in m/s, that an acceleration demand leads to within one ``period``.

        It is for a command that must name a speed too. It starts from the last speed reading, less
        all that the outputs since may have taken off, and is zero before the first reading.
        """
        reading = self._sensors.speed
        if reading is None:
            return 0.0
        speed = self._history.slowest(max(reading, 0.0), self._sensors.speed_time, self._time)[0]
        return max(speed + demand * self.terms.period, 0.0)

    def status(self, time: float) -> VehicleStatus:
        """Return a snapshot. It changes nothing, and is not meant for every request."""
        sensors = self._sensors
        ages = {"gap": time - sensors.gap_time, "speed": time - sensors.speed_time}
        if self.rig.relative_speed_sensor:
            ages["relative_speed"] = time - sensors.relative_speed_time
        silent = [name for name, age in ages.items() if age > self.rig.sensor_timeout]
        if sensors.gap is not None and not sensors.gap.in_range:
            silent = [name for name in silent if name != "relative_speed"]
        return VehicleStatus(
            gap=sensors.gap,
            limit=self._history.full_braking if self._stopped else self._shield.limit(),
            request=self._request,
            output=self._history.last_output,
            outcome=self._outcome(),
            request_age=time - self._request_time,
            sensor_ages=ages,
            silent_sensors=tuple(silent),
            dropped_readings=self._dropped_readings,
            faults=self._watch.faults(time),
            longest_silence=self._watch.longest_silence,
        )

    def _advance(self, time: float) -> float:
        """Move the clock to ``time``, and return that as a plain float."""
        time = float(time)
        if not isfinite(time):
            raise InputError(f"the guard's time must be finite, not {time}")
        if time < self._time:
            self._start(steady=False)
        self._time = time
        self._history.advance(time)
        return time

    def _wanted(self, time: float) -> float:
        """Return the last request while it is fresh, and after that gentle braking or less."""
        if time - self._request_time <= self.rig.request_timeout:
            return self._request
        gentle = self.terms.gentle_braking
        if self.rig.speed_commands:
            history = self._history
            gentle = max(history.last_output + gentle * (time - history.last_time), 0.0)
        return self._request if -inf < self._request < gentle else gentle

    def _answer(self, time: float) -> float:
        """Return the output for the present request and measurement."""
        if self._stopped:
            return self._send(time, self._history.full_braking)
        measurement = self._sensors.measurement
        if measurement is self._given and not self.rig.speed_commands:
            measurement = None  # the shield runs its last one forward, at less cost
        else:
            self._given = measurement
        return self._send(time, _step(self._shield, time, self._wanted(time), measurement))

    def _send(self, time: float, output: float) -> float:
        """Note an output, and return it."""
        history = self._history
        if history.last_time > -inf:
            self._watch.check_silence(time, time - history.last_time, self.terms.period)
        history.record(time, output)
        return output

    def _outcome(self) -> ShieldOutcome | GuardOutcome:
        """Return the reason for the last output."""
        if self._stopped:
            return GuardOutcome.STOPPED
        outcome = self._shield.outcome
        stale = self._history.last_time - self._request_time > self.rig.request_timeout
        if stale and outcome in (ShieldOutcome.PASSED, ShieldOutcome.SATURATED):
            return GuardOutcome.NO_REQUEST
        return outcome


def _step(
    shield: VehicleShield | SpeedShield, time: float, request: float, measured: Measurement | None
) -> float:
    """Step either shield. `VehicleShield` applies the speeds' errors, so they are taken out."""
    if isinstance(shield, SpeedShield):
        return shield.step(time, request, measured)
    if measured is None:
        return shield.step(time, request, None, None, None)
    terms = shield.terms
    speed = measured.most_speed - terms.speed_error
    ahead = measured.least_speed_ahead + terms.speed_error + terms.relative_speed_error
    return shield.step(time, request, measured.gap, speed, ahead - speed, measured.time)


def _shield_after(history: OutputHistory, since: float) -> VehicleShield | SpeedShield:
    """Return a new shield whose idea of the past covers what has acted from ``since`` on."""
    if history.speed_commands:
        return SpeedShield(history)
    acting = history.largest_envelope(since)
    if acting > history.terms.accel + _SAME_ACCELERATION:
        raise TermsRefusedError(
            f"shield.accel: {acting:.3g} m/s² may still be acting, which is above the new "
            f"{history.terms.accel:g} m/s²; ask for less, and try again"
        )
    return VehicleShield(history.terms, steady=acting <= _SAME_ACCELERATION)


def check_change(
    old: ShieldTerms, new: ShieldTerms, follower_allows: float | None, ahead_can_brake: float | None
) -> None:
    """Refuse a change that the actuator or a neighbour is not known to be ready for."""
    if not new.sure_braking > 0:
        raise TermsRefusedError("shield.brake: it is no stronger than uncertainty.accel")
    if Rig.of(new) != Rig.of(old):
        raise TermsRefusedError(
            "shield.command and shield.relative_speed_sensor: they describe the wiring; "
            "stop the vehicle, and restart the guard"
        )
    if new.period != old.period:
        raise TermsRefusedError(
            f"shield.period: the actuator's timeout is set for {old.period:g} s; "
            "stop the vehicle, and change both"
        )
    allowed = old.hardest_braking if follower_allows is None else follower_allows
    if not new.hardest_braking <= allowed + _SAME_ACCELERATION:
        raise TermsRefusedError(
            f"shield.brake: this vehicle could brake at {new.hardest_braking:g} m/s², but the one "
            f"behind is only known to allow for {allowed:g} m/s²; raise its ahead_brake first"
        )
    possible = old.ahead_brake if ahead_can_brake is None else ahead_can_brake
    if not new.ahead_brake >= possible - _SAME_ACCELERATION:
        raise TermsRefusedError(
            f"shield.ahead_brake: {new.ahead_brake:g} m/s² is below the {possible:g} m/s² at which "
            "the vehicle ahead may brake; lower that vehicle's brake first"
        )
