"""The steering that goes out beside a guarded speed, when no field guards it."""

from math import isfinite


class Steering:
    """The steering of the last request.

    A steering angle is held, since the vehicle then keeps its curve and stops turning when it
    stops. A held yaw rate would spin a robot on the spot. So it falls with the speed, to zero.
    """

    def __init__(self, is_angle: bool) -> None:
        self.is_angle = is_angle
        self._steering = 0.0
        self._speed = 0.0

    def ask(self, steering: float, speed: float) -> None:
        """Take the steering that is meant for a speed, in m/s."""
        if isfinite(steering):
            self._steering = steering
            self._speed = abs(speed)
        elif not self.is_angle:
            self._steering = 0.0

    def at(self, speed: float, is_fresh: bool) -> float:
        """Return the steering for a speed. Only a fresh request turns a robot on the spot."""
        if self.is_angle or not self._steering:
            return self._steering
        if self._speed == 0:
            return self._steering if is_fresh else 0.0
        return self._steering * min(max(speed, 0.0) / self._speed, 1.0)
