"""A column of vehicles that obey whole demands: what the physical plant and SUMO have in common."""

from dataclasses import dataclass
from typing import Protocol

from ...model.problem import Array


@dataclass(frozen=True, eq=False)
class Drivelines:
    """The true values of each vehicle. Entry 0 is vehicle 1, the last; the last entry leads.

    A demand is cut to the range from ``-brake`` to ``accel`` (m/s²), waits for ``delay`` (s), and
    passes a first-order ``lag`` (s). Then ``accel_error`` (m/s²) is added: a slope, or wind.
    """

    lag: Array
    delay: Array
    brake: Array
    accel: Array
    accel_error: Array


class Vehicles(Protocol):
    """Vehicles in one lane. They pass through each other, so a gap can become negative.

    ``gaps`` (m) has one entry a follower. ``speeds`` (m/s) and ``accelerations`` (m/s², the
    driveline's output) have one a vehicle. All are true values, and each step makes new arrays.
    """

    gaps: Array
    speeds: Array
    accelerations: Array

    def advance(self, demands: Array) -> Array:
        """Hold one finite demand a vehicle for a step, and return each gap's least value in it."""

    def close(self) -> None:
        """Free what the vehicles hold."""
