"""The numbers that one vehicle's shield is proved for, and the conditions that they must meet."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from math import inf
from typing import Protocol

from ...errors import InputError, NoSafeBoundsError, shown
from .field.conditions import field_assumptions, field_faults
from .field_terms import FieldTerms

# Typed numbers such as 8.2 and 8.0 + 0.2 can differ in their last bit. A shortfall this small, in
# m/s², costs under a micrometre, which the shield's allowance for rounding covers.
_SAME_ACCELERATION = 1e-12


@dataclass(frozen=True)
class SensorTerms:
    """What the shield takes for granted about one range sensor.

    Attributes:
        gap_error: The bound on the error of its gap, in m.
        relative_speed_error: The bound on the error of its relative speed, in m/s.
        relative_speed_sensor: Whether a relative speed comes with it.
        period: The usual time between two readings, in s. Only a field's proof uses it, as the
            time of a sweep that states none.
        scan: Whether it gives the nearest return in a scan's sector, which may be of a wall.
        min_range: The range, in m, below which it is blind, if its messages claim less.
        reach: How far it is sure to see a vehicle, in m, if its messages claim more.
    """

    gap_error: float = 0.0
    relative_speed_error: float = 0.0
    relative_speed_sensor: bool = True
    period: float = 0.0
    scan: bool = False
    min_range: float = 0.0
    reach: float = inf


@dataclass(frozen=True)
class ShieldTerms:
    """What the shield takes for granted about one follower and the vehicle ahead of it.

    Attributes:
        brake: The hardest demand, which the vehicle is sure to deliver, in m/s² and positive.
        accel: The largest demand, in m/s².
        ahead_brake: The hardest that the vehicle ahead can brake, in m/s² and positive.
        lag: The longest time constant of the driveline, in s.
        delay: The longest time from the guard to the driveline, in s.
        period: The longest that one demand stays in force, in s. Full braking follows.
        min_gap: The gap that counts as a crash, in m.
        accel_error: How far the real acceleration can be from the driveline's output, in m/s².
        gap_error: The bound on the error of the measured gap, in m.
        speed_error: The bound on the error of the vehicle's own measured speed, in m/s.
        relative_speed_error: The bound on the error of the measured relative speed, in m/s.
        buffer: How much spare gap the easing aims for, in m. It is no part of the proof.
        max_brake: The hardest that the vehicle can brake at all, in m/s², or zero if not declared.
        speed_commands: Whether the vehicle obeys speeds, and not accelerations.
        relative_speed_sensor: Whether it has one.
        sensor_period: The usual time between two readings, in s. It is no part of the proof.
        max_speed: No output leads above this speed, in m/s.
        sensors: The range sensors, if they are declared one by one. See `range_sensors`.
        liars: How many of the range sensors may lie.
        field: With these terms, the shield guards the steering too.
    """

    brake: float
    accel: float
    ahead_brake: float
    lag: float
    delay: float
    period: float
    min_gap: float
    accel_error: float = 0.0
    gap_error: float = 0.0
    speed_error: float = 0.0
    relative_speed_error: float = 0.0
    buffer: float = 0.0
    max_brake: float = 0.0
    speed_commands: bool = False
    relative_speed_sensor: bool = True
    sensor_period: float = 0.0
    max_speed: float = inf
    sensors: tuple[SensorTerms, ...] = ()
    liars: int = 0
    field: FieldTerms | None = None

    @cached_property
    def range_sensors(self) -> tuple[SensorTerms, ...]:
        """The terms of each range sensor: ``sensors``, or else one with the vehicle's errors."""
        return self.sensors or (
            SensorTerms(
                self.gap_error,
                self.relative_speed_error,
                self.relative_speed_sensor,
                self.sensor_period,
            ),
        )

    @property
    def longest_sensor_period(self) -> float:
        """The longest usual time between two readings of any of its sensors, in s."""
        return max(self.sensor_period, *(sensor.period for sensor in self.range_sensors))

    @cached_property
    def sure_braking(self) -> float:
        """The deceleration that full braking delivers at least, in m/s²."""
        return self.brake - self.accel_error

    @cached_property
    def full_braking(self) -> float:
        """The output that stops the vehicle soonest: a demand in m/s², or a setpoint of zero."""
        return 0.0 if self.speed_commands else -self.brake

    @property
    def hardest_braking(self) -> float:
        """The deceleration that the vehicle behind must allow for, in m/s²."""
        return max(self.max_brake, self.brake + self.accel_error)

    @cached_property
    def assumed_ahead_braking(self) -> float:
        """``B = max(ahead_brake, brake - accel_error)``, in m/s².

        The vehicle ahead is taken to brake at least as hard as this one. Otherwise the two could
        touch on the way, although they would come to rest apart.
        """
        return max(self.ahead_brake, self.sure_braking)

    @property
    def gentle_braking(self) -> float:
        """The demand that replaces an unusable request, in m/s² and negative.

        It is a quarter of the sure braking, on top of what cancels the acceleration error.
        """
        return -(self.accel_error + self.sure_braking / 4)

    def with_exact_sensors(self) -> "ShieldTerms":
        """Return the terms for judging true values, which have no sensor errors."""
        return replace(self, gap_error=0.0, speed_error=0.0, relative_speed_error=0.0)


class Certified(Protocol):
    """What a guard needs of a certificate."""

    @property
    def shield(self) -> Sequence[ShieldTerms] | None:
        """Each follower's terms, if it is a shield's. The first is the last vehicle's."""

    @property
    def leader_braking(self) -> float:
        """The hardest braking in the leader's limits, in m/s² and positive."""


def verified_terms(certificate: Certified, vehicle: int) -> ShieldTerms:
    """Return one follower's terms, if those of the whole platoon can hold."""
    if not hasattr(certificate, "shield"):
        raise InputError(
            f"certificate: expected one from plan or load_certificate, got {shown(certificate)}"
        )
    followers = certificate.shield
    if followers is None:
        raise InputError("certificate: it has no shield section; plan with --guard shield")
    if isinstance(vehicle, bool) or vehicle not in range(1, len(followers) + 1):
        raise InputError(
            f"vehicle: expected a follower from 1 to {len(followers)}, got {shown(vehicle)}"
        )
    if faults := faults_of(followers, certificate.leader_braking):
        raise NoSafeBoundsError(f"no safe shield: {'; '.join(faults[:3])}")
    return followers[int(vehicle) - 1]


def braking_ahead(followers: Sequence[ShieldTerms], leader_braking: float) -> list[float]:
    """Return, for each follower, the hardest that the vehicle ahead of it can brake, in m/s²."""
    return [*(terms.hardest_braking for terms in followers[1:]), leader_braking]


def faults_of(followers: Sequence[ShieldTerms], leader_braking: float) -> list[str]:
    """List the reasons why the terms of a platoon cannot hold. Each names its key.

    ``followers[0]`` is vehicle 1, the last. ``leader_braking`` is the hardest braking in the
    leader's limits, in m/s² and positive.
    """
    faults = []
    ahead = braking_ahead(followers, leader_braking)
    for vehicle, (terms, possible) in enumerate(zip(followers, ahead, strict=True), start=1):
        if terms.sure_braking <= 0:
            faults.append(
                f"shield.brake: vehicle {vehicle}'s {terms.brake:g} m/s² is no stronger than its "
                f"uncertainty.accel of {terms.accel_error:g} m/s², so it may never stop"
            )
        if terms.speed_commands and terms.max_brake == 0:
            faults.append(
                f"shield.max_brake: missing for vehicle {vehicle}. When its setpoint drops to zero "
                "it brakes at speed / lag, unless its drive limits that; give the true figure"
            )
        if 0 < terms.max_brake < terms.sure_braking - _SAME_ACCELERATION:
            faults.append(
                f"shield.max_brake: vehicle {vehicle} never brakes harder than "
                f"{terms.max_brake:g} m/s², so it cannot deliver its shield.brake of "
                f"{terms.brake:g} m/s²"
            )
        if terms.liars >= len(terms.range_sensors):
            faults.append(
                f"shield.liars: if {terms.liars} may lie, vehicle {vehicle} needs at least "
                f"{terms.liars + 1} range sensors, and shield.range_sensors is "
                f"{len(terms.range_sensors)}"
            )
        if terms.max_speed <= terms.speed_error + terms.accel_error * terms.lag:
            faults.append(
                f"shield.max_speed: vehicle {vehicle}'s {terms.max_speed:g} m/s is within its "
                "uncertainty.speed and uncertainty.accel of zero, so it could never move"
            )
        if terms.field is not None:
            if not terms.speed_commands:
                faults.append("shield.command: a field needs speed commands; set it to speed")
            if len(terms.range_sensors) > 1:
                faults.append("shield.range_sensors: a field takes one scanner, and has no vote")
            fastest = max(each.max_speed for each in followers)
            faults += field_faults(terms.field, vehicle, terms.min_gap, fastest)
        elif terms.ahead_brake < possible - _SAME_ACCELERATION:
            source = "its shield.max_brake, or its shield.brake plus its uncertainty.accel"
            if vehicle == len(followers):
                source = "disturbance.lower, the leader's limits"
            faults.append(
                f"shield.ahead_brake: vehicle {vehicle} allows for {terms.ahead_brake:g} m/s², but "
                f"vehicle {vehicle + 1} can brake at {possible:g} m/s² ({source})"
            )
        elif terms.ahead_brake == 0:
            faults.append(
                f"shield.ahead_brake: vehicle {vehicle} allows for no braking at all ahead of it"
            )
    return list(dict.fromkeys(faults))


def shield_assumptions(terms: ShieldTerms) -> list[str]:
    """List, in words, what the shield's proof takes for granted."""
    drive = [
        "A demand reaches the driveline within shield.delay, and its lag is at most shield.lag.",
        "The real acceleration is within uncertainty.accel of the driveline's, up to shield.brake.",
        "A demand stays in force for at most shield.period. Then the actuator brakes fully.",
    ]
    if terms.speed_commands:
        drive = [
            "A setpoint acts within shield.delay, and the speed follows it within shield.lag.",
            "The drive can slow the vehicle by shield.brake, and never beyond shield.max_brake.",
            "A setpoint stays in force for at most shield.period. Then the actuator makes it zero.",
        ]
    drive.append("That stop comes from the drive's own timeout, or from watchdog_node.")
    if terms.field is not None:
        drive[1] = "The drive can slow the vehicle by shield.brake."
        return field_assumptions(terms.field, drive)
    trust = [
        "Each vehicle's own sensors, its shield and its actuators are trusted. Nothing else is.",
        "The errors of gap, speed and relative speed stay within their declared bounds.",
    ]
    if terms.liars:
        trust = [
            "Each vehicle's speed sensor, shield and actuators are trusted. Nothing else is.",
            "The speed, and all but shield.liars of the range sensors, err within their bounds.",
        ]
    return [
        *trust,
        "The vehicle ahead never reverses, and never brakes harder than shield.ahead_brake.",
        *drive,
        "The vehicle never slows harder than the one behind allows for: see shield.max_brake.",
        "Each follower starts with room to stop, and nothing cuts in.",
    ]
