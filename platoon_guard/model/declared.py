"""What a scenario declares about the commands that its followers obey."""

from .problem import Array
from .scenario import Scenario


def takes_speeds(scenario: Scenario) -> bool:
    """Whether the followers obey speed commands."""
    return bool(scenario["shield.command"] == "speed")


def declared_range(scenario: Scenario) -> tuple[Array, Array]:
    """Return each follower's hardest braking and largest acceleration as declared, in m/s²."""
    each = scenario.per_follower
    limits = scenario.problem.limits
    linear_brake = each("danger.max_brake", each("danger.max_accel", -limits.lower))
    linear_accel = each("danger.max_accel", limits.upper)
    return each("shield.brake", linear_brake), each("shield.accel", linear_accel)
