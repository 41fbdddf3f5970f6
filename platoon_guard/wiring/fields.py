"""What is known about the message types that carry commands and readings."""

from dataclasses import dataclass

from ..errors import InputError

USUAL_FIELDS = {
    "AccelStamped": "accel.linear.x",
    "Accel": "linear.x",
    "Float64": "data",
    "Float32": "data",
    "Control": "longitudinal.acceleration",
    "Twist": "linear.x",
    "TwistStamped": "twist.linear.x",
    "Odometry": "twist.twist.linear.x",
}

GAP_FIELDS = {"Range": "range", "Float64": "data", "Float32": "data"}
SPEED_FIELDS = {
    "Odometry": "twist.twist.linear.x",
    "Twist": "linear.x",
    "TwistStamped": "twist.linear.x",
    "TwistWithCovarianceStamped": "twist.twist.linear.x",
    "VelocityReport": "longitudinal_velocity",
    "Float64": "data",
    "Float32": "data",
}
YAW_RATE_FIELDS = {
    "Odometry": "twist.twist.angular.z",
    "Twist": "angular.z",
    "TwistStamped": "twist.angular.z",
    "TwistWithCovarianceStamped": "twist.twist.angular.z",
    "VelocityReport": "heading_rate",
}


@dataclass(frozen=True)
class WholeCommand:
    """How a shield treats a message type that commands a whole vehicle.

    Attributes:
        is_speed: Whether ``field`` is a speed, and not an acceleration.
        field: The guarded field.
        steering: The fields that pass by default. A field guards the first, and passes no other.
        withheld: The fields that could undo the limit. They never pass.
        target_speed: A speed beside the guarded acceleration, which the guard fills in itself.
        other_stamps: Stamps that the guard fills in, beside those on the way to ``field``.
    """

    is_speed: bool
    field: str
    steering: tuple[str, ...] = ()
    withheld: tuple[str, ...] = ()
    target_speed: str = ""
    other_stamps: tuple[str, ...] = ()


# In autoware_control_msgs, velocity has no mark for "not filled in", so it is always a command.
_AUTOWARE_WITHHELD = ("velocity", "jerk", "is_defined_acceleration", "is_defined_jerk")
_AUTOWARE_STEERING = (
    "steering_tire_angle",
    "steering_tire_rotation_rate",
    "is_defined_steering_tire_rotation_rate",
)
# In ackermann_msgs these two limit how fast the speed changes, even downward. Zero is no limit.
_ACKERMANN_WITHHELD = ("acceleration", "jerk")
_ACKERMANN_STEERING = ("steering_angle", "steering_angle_velocity")


def _within(parent: str, fields: tuple[str, ...]) -> tuple[str, ...]:
    return tuple(f"{parent}.{field}" for field in fields)


WHOLE_COMMANDS = {
    "Accel": WholeCommand(False, "linear.x", ("angular.z",)),
    "AccelStamped": WholeCommand(False, "accel.linear.x", ("accel.angular.z",)),
    "Longitudinal": WholeCommand(False, "acceleration", (), _AUTOWARE_WITHHELD, "velocity"),
    "Control": WholeCommand(
        is_speed=False,
        field="longitudinal.acceleration",
        steering=_within("lateral", _AUTOWARE_STEERING),
        withheld=_within("longitudinal", _AUTOWARE_WITHHELD),
        target_speed="longitudinal.velocity",
        other_stamps=("lateral.stamp",),
    ),
    "Twist": WholeCommand(True, "linear.x", ("angular.z",)),
    "TwistStamped": WholeCommand(True, "twist.linear.x", ("twist.angular.z",)),
    "AckermannDrive": WholeCommand(True, "speed", _ACKERMANN_STEERING, _ACKERMANN_WITHHELD),
    "AckermannDriveStamped": WholeCommand(
        is_speed=True,
        field="drive.speed",
        steering=_within("drive", _ACKERMANN_STEERING),
        withheld=_within("drive", _ACKERMANN_WITHHELD),
    ),
}

_AUTOWARE = ("Control", "Longitudinal", "AckermannControlCommand", "LongitudinalCommand")
_SPEEDS = ("Twist", "TwistStamped", "TwistWithCovariance", "TwistWithCovarianceStamped", "Odometry")


def carries_speed(type_name: str) -> bool | None:
    """Say whether a type, given by its bare name, commands a speed. None if it does not say."""
    if type_name in WHOLE_COMMANDS:
        return WHOLE_COMMANDS[type_name].is_speed
    return True if type_name in _SPEEDS else None


def type_warning(type_name: str, field: str) -> str:
    """Say why a type, given by its bare name, is a doubtful CACC term. Empty if it is not."""
    if type_name in _AUTOWARE:
        return (
            f"{type_name} is a vehicle's whole command, but the guard's proof is for a term that "
            "is added to the ACC. Sent straight to a vehicle, the guard's output cuts its braking, "
            "its zero is not the ACC alone, and it zeroes the steering. "
            "Do not connect it to an actuator. The guard for whole commands is mode: shield; "
            "see docs/clamp.md."
        )
    if type_name in _SPEEDS:
        return (
            f"{type_name} carries a speed, but the guard clamps {field} as if it were an "
            "acceleration in m/s² that is added to the ACC. The proof does not cover a speed "
            "command, and zero there means stop. The guard for speed commands is mode: shield; "
            "see docs/clamp.md."
        )
    return ""


def refuse_ackermann(type_name: str, field: str, option: str) -> None:
    """Refuse the acceleration of ackermann_msgs, which is not a signed command."""
    if type_name.startswith("ackermann_msgs/") and field.endswith("acceleration"):
        raise InputError(
            f"{option}: in ackermann_msgs, acceleration is a magnitude and zero means unlimited, "
            "so the guard's safe zero would ask for the hardest change of speed; "
            "use a type with a signed acceleration"
        )
