"""The conditions that a field's terms must meet, and what its proof takes for granted."""

from collections.abc import Iterator, Sequence
from math import inf, pi

from ..field_terms import FieldTerms


def field_faults(field: FieldTerms, vehicle: int, min_gap: float, fastest: float) -> Iterator[str]:
    """Yield the reasons why a field cannot hold. ``fastest`` is the platoon's top ``max_speed``."""
    if field.wheelbase is not None and field.max_steering + field.steering_error >= pi / 2:
        yield (
            f"field.max_steering: with a field.wheelbase it is an angle in rad, and vehicle "
            f"{vehicle}'s {field.max_steering:g}, plus its field.steering_error, is a right angle "
            "or more"
        )
    outside = field.clearance(*field.scanner[:2])
    if outside > min_gap + 1e-9:
        yield (
            f"field.scanner: it lies {outside:.3g} m outside field.footprint, which must hold all "
            "of the vehicle; both count from the middle of the driven axle, or a car's rear axle"
        )
    if field.approach_speed and fastest == inf:
        yield (
            "shield.max_speed: missing; with a field.approach_speed, every vehicle needs one that "
            "is no higher, or a hijacked one could approach faster"
        )
    elif 0 < field.approach_speed < fastest:
        yield (
            f"field.approach_speed: vehicle {vehicle} allows for {field.approach_speed:g} m/s, but "
            f"shield.max_speed lets a vehicle drive at {fastest:g} m/s"
        )


def field_assumptions(field: FieldTerms, drive: Sequence[str]) -> list[str]:
    """List, in words, what the field's proof takes for granted. ``drive`` is about the speed."""
    steering = "yaw rate" if field.wheelbase is None else "steering angle"
    stop = "makes it zero" if field.wheelbase is None else "holds it, or straightens the wheels"
    lines = [
        "Each vehicle's own scanner, odometry, guard and actuators are trusted. Nothing else is.",
        "The errors of range and speed stay within their declared bounds.",
        "field.footprint holds the whole vehicle, and field.scanner is where its scanner is.",
        *drive,
        "The vehicle moves along its heading, and never skids or rolls against its command.",
        f"Its {steering} follows the command within field.steering_delay and field.steering_lag, "
        f"give or take field.steering_error. The timeout {stop}.",
        "Every obstacle shows in the scan's plane with its whole outline, is at least "
        "field.narrowest wide, and has no corner sharper than a right angle.",
        "A return is the first obstacle on its beam: there is no glass and no mirror.",
        "A scan's stamp lies within its sweep, which takes no longer than its message says.",
    ]
    if field.no_return_is_clear:
        lines.append("Every obstacle within the scanner's reach gives a return.")
    return [
        *lines,
        "Nothing approaches faster than field.approach_speed."
        if field.approach_speed
        else "Nothing moves into the field, so no vehicle reverses or drives at another.",
        "Each vehicle starts with room to stop, and with free floor where its scanner is blind.",
        "Driven straight by an operator, it gets no nearer to what it leaves behind.",
    ]
