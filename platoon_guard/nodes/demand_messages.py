"""Demands, speed commands and V2V terms in their default message types."""

from typing import Any

from geometry_msgs.msg import AccelStamped, TwistStamped

from .middleware import stamp_of


def demand_type(speed_commands: bool) -> Any:
    """Return the type that carries a speed in m/s, or else an acceleration in m/s²."""
    return TwistStamped if speed_commands else AccelStamped


def message_of(kind: Any, value: float, stamp: int) -> Any:
    """Return a message of a `demand_type`. ``stamp`` is in ns."""
    message = kind()
    message.header.stamp = stamp_of(stamp)
    _linear(message).x = float(value)
    return message


def value_in(message: Any) -> float:
    """Return the number in a message of a `demand_type`."""
    return float(_linear(message).x)


def _linear(message: Any) -> Any:
    return message.twist.linear if isinstance(message, TwistStamped) else message.accel.linear
