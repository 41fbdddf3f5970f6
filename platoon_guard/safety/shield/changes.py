"""When a guard may take new terms while it drives."""

from ...errors import InputError, shown
from .envelope import Envelope
from .terms import ShieldTerms

_SAME_ACCELERATION = 1e-9  # m/s²: a difference that only rounding makes


class TermsRefusedError(InputError):
    """New terms cannot be shown safe now. The old ones stay in force."""


def check_wiring(old: ShieldTerms, new: ShieldTerms) -> None:
    """Refuse terms that cannot hold, or that need other topics, mountings or timeouts."""
    if not isinstance(new, ShieldTerms):
        raise InputError(f"terms: expected certificate.shield[vehicle - 1], got {shown(new)}")
    if not new.sure_braking > 0:
        raise TermsRefusedError("shield.brake: it is no stronger than uncertainty.accel")
    if not 0 <= new.liars < len(new.range_sensors):
        raise TermsRefusedError("shield.liars: at least one range sensor must be honest")
    if _wiring(new) != _wiring(old):
        raise TermsRefusedError(
            "shield.command, shield.relative_speed_sensor, shield.sensors and field: they describe "
            "the wiring; stop the vehicle, and restart the guard"
        )


def check_change(
    old: ShieldTerms, new: ShieldTerms, follower_allows: float | None, ahead_can_brake: float | None
) -> None:
    """Refuse a change that the rig or a neighbour is not known to be ready for."""
    check_wiring(old, new)
    if new.period != old.period:
        raise TermsRefusedError(
            f"shield.period: the actuator's timeout is set for {old.period:g} s; "
            "stop the vehicle, and change both"
        )
    if new.field is not None:  # it relies on no neighbour's braking
        return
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


def check_braking_in_effect(envelope: Envelope, new: ShieldTerms, now: float) -> None:
    """Refuse to promise gentler braking while harder braking is still in the delay and the lag.

    The vehicle behind relies on that promise as soon as it is made.
    """
    old = envelope.terms
    if old.speed_commands or new.hardest_braking >= old.hardest_braking:
        return
    braking = envelope.braking_in_effect(now) + new.accel_error
    if not braking <= new.hardest_braking + _SAME_ACCELERATION:
        raise TermsRefusedError(
            f"shield.brake: braking of {braking:.3g} m/s² may still be acting, which is above the "
            f"new {new.hardest_braking:g} m/s²; try again when the vehicle brakes less"
        )


def _wiring(terms: ShieldTerms) -> tuple[object, ...]:
    """Return what the topics, the mountings and the timeouts of a running guard were set up for."""
    sensors = [
        (sensor.relative_speed_sensor, sensor.scan, sensor.min_range, sensor.reach)
        for sensor in terms.range_sensors
    ]
    field = terms.field and (terms.field.scanner, terms.field.upside_down, terms.field.wheelbase)
    return terms.speed_commands, sensors, field
