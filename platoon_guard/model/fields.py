"""What is known about the message types that carry commands."""

from .errors import InputError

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


def refuse_ackermann(type_name: str, field: str, option: str) -> None:
    """Refuse the acceleration of ackermann_msgs, which is not a signed command."""
    if type_name.startswith("ackermann_msgs/") and field.endswith("acceleration"):
        raise InputError(
            f"{option}: in ackermann_msgs, acceleration is a magnitude and zero means unlimited, "
            "so the guard's safe zero would ask for the hardest change of speed; "
            "use a type with a signed acceleration"
        )
