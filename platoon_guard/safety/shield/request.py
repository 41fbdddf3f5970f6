"""What a guard was last asked for."""

from math import inf, isfinite, nan


class Request:
    """The last request, with its steering. It is held for ``timeout`` seconds.

    A steering angle is held for ever, since the vehicle then keeps its curve and stops turning when
    it stops. A held yaw rate would spin a robot on the spot. So it falls with the speed, to zero.

    Attributes:
        value: An acceleration in m/s², or a speed in m/s. It may be anything, and is NaN at first.
        time: When it came, in s.
        by_operator: Whether it outranks the demands.
        steering: The last that was finite, or zero after a yaw rate that was not.
        is_stop: Whether the guard was told to stop, which outranks all.
    """

    def __init__(self, timeout: float, steering_is_angle: bool) -> None:
        self.timeout = timeout
        self.steering_is_angle = steering_is_angle
        self.is_stop = False
        self.steering = 0.0
        self._speed = 0.0
        self.forget()

    def forget(self) -> None:
        """Keep only the steering, and a stop."""
        self.value = nan
        self.time = -inf
        self.by_operator = False

    def take(
        self, time: float, value: float, steering: float, speed: float, by_operator: bool
    ) -> None:
        """Note a request, whose steering is meant for ``speed``, in m/s."""
        self.value = value
        self.time = time
        self.by_operator = by_operator
        if not isfinite(value):
            return
        if isfinite(steering):
            self.steering = steering
            self._speed = abs(speed)
        elif not self.steering_is_angle:
            self.steering = 0.0

    def is_manual(self, time: float) -> bool:
        """Say whether an operator's request is in force."""
        return self.by_operator and time - self.time <= self.timeout

    def drives(self, time: float) -> bool:
        """Say whether a usable request is in force."""
        return time - self.time <= self.timeout and isfinite(self.value)

    def steering_at(self, speed: float, may_spin: bool) -> float:
        """Return the steering for a speed. A turn on the spot needs ``may_spin``."""
        if self.steering_is_angle or not self.steering:
            return self.steering
        if self._speed == 0:
            return self.steering if may_spin else 0.0
        return self.steering * min(max(speed, 0.0) / self._speed, 1.0)
