"""What a scenario declares about the commands that its followers obey."""

from .problem import Array
from .scenario import Scenario


def takes_speeds(scenario: Scenario) -> bool:
    """Whether the followers obey speed commands."""
    return scenario.takes_speeds


def declared_range(scenario: Scenario) -> tuple[Array, Array]:
    """Return each follower's hardest braking and largest acceleration as declared, in m/s²."""
    return scenario.declared_range
