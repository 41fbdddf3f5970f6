"""The numbers that one vehicle's field is proved for."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray


@dataclass(frozen=True)
class FieldTerms:
    """What the field takes for granted about a vehicle's body, its steering and its scanner.

    Places are in m from the reference point, with x ahead and y to the left.

    Attributes:
        footprint: The corners of a convex polygon. A round body has the one corner (0, 0).
        scanner: The scanner's x, y and yaw, in m and rad.
        max_steering: The largest steering angle in rad, or yaw rate in rad/s without a wheelbase.
        radius: How far the body extends beyond the polygon, in m.
        wheelbase: In m, or None for a robot that takes a yaw rate.
        steering_lag: The longest time constant of the steering, in s.
        steering_delay: The longest time from the guard to the steering, in s.
        steering_error: How far the real steering can be from that lag's output.
        narrowest: The width of the narrowest obstacle, in m.
        no_return_is_clear: Whether every obstacle reflects, so a beam without a return is clear.
        approach_speed: The fastest that anything moves into the field, in m/s.
        upside_down: Whether the scanner's angles run clockwise, seen from above.
    """

    footprint: tuple[tuple[float, float], ...]
    scanner: tuple[float, float, float]
    max_steering: float
    radius: float = 0.0
    wheelbase: float | None = None
    steering_lag: float = 0.0
    steering_delay: float = 0.0
    steering_error: float = 0.0
    narrowest: float = 0.15
    no_return_is_clear: bool = False
    approach_speed: float = 0.0
    upside_down: bool = False

    def clearance(self, x: ArrayLike, y: ArrayLike) -> NDArray[np.float64]:
        """Return the distance of each point from the body, in m, which is negative inside it."""
        x, y = np.asarray(x, dtype=float), np.asarray(y, dtype=float)
        corners = self.footprint
        squared = np.full(x.shape, np.inf)
        left_of = np.zeros(x.shape)  # how many sides have the point to their left
        for (x0, y0), (x1, y1) in zip(corners, corners[1:] + corners[:1], strict=True):
            along_x, along_y, to_x, to_y = x1 - x0, y1 - y0, x - x0, y - y0
            share = (to_x * along_x + to_y * along_y) / (along_x**2 + along_y**2 or 1.0)
            share = np.clip(share, 0.0, 1.0)
            squared = np.minimum(
                squared, (to_x - share * along_x) ** 2 + (to_y - share * along_y) ** 2
            )
            left_of += np.sign(along_x * to_y - along_y * to_x)
        return np.sqrt(squared) * np.where(abs(left_of) == len(corners), -1, 1) - self.radius
