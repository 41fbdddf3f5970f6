"""Steering towards a point, and the three ways to state a turn: curvature, yaw rate and angle."""

from collections.abc import Sequence
from math import atan, cos, sin, tan

from ..safety.shield.field_terms import FieldTerms


def seen_from(pose: Sequence[float], x: float, y: float) -> tuple[float, float]:
    """Return how far a point lies ahead of a pose (x, y and heading), and to its left, in m."""
    x, y, heading = x - pose[0], y - pose[1], pose[2]
    return x * cos(heading) + y * sin(heading), y * cos(heading) - x * sin(heading)


def pursuit(ahead: float, left: float) -> float:
    """Return the curvature of the arc to a point, in 1/m: ``2 left / (ahead² + left²)``."""
    return 2 * left / max(ahead * ahead + left * left, 1e-12)


def steering_for(field: FieldTerms, curvature: float, speed: float) -> float:
    """Return the yaw rate or the angle that drives a curvature, as far as the vehicle can."""
    steering = curvature * speed if field.wheelbase is None else atan(curvature * field.wheelbase)
    return min(max(steering, -field.max_steering), field.max_steering)


def yaw_rate_of(wheelbase: float | None, steering: float, speed: float) -> float:
    """Return the yaw rate of a steering, in rad/s. A car's is ``speed tan(angle) / wheelbase``."""
    return steering if wheelbase is None else speed * tan(steering) / wheelbase


def steering_of(wheelbase: float | None, yaw_rate: float, speed: float) -> float:
    """Return the steering that a ``Twist`` asks for. At a speed of zero, a car straightens."""
    if wheelbase is None:
        return yaw_rate
    return atan(wheelbase * yaw_rate / speed) if speed else 0.0
