"""One shielded vehicle in the node: its `VehicleGuard`, its sensors and its publisher."""

from collections import deque
from collections.abc import Mapping
from math import inf, isfinite
from typing import Any

from ....safety.shield.changes import TermsRefusedError
from ....safety.shield.guard import VehicleGuard
from ....safety.shield.terms import ShieldTerms
from ....wiring import topics
from ....wiring.sensors import GAP, SPEED
from ...middleware import RELIABLE, resolved
from ...sensors import Reading, Sensor, sensors_of
from ..codec import imported_class
from .clocks import ShieldClock
from .commands import CommandOutput, command_codec

OUTPUTS_A_PERIOD = 3  # two are promised, and the third leaves time for a late wake-up
_EARLY_READINGS = 16  # of each sensor


class Vehicle:
    """Call from one thread at a time. Each decision reads the clock, and is published at once.

    Nothing is decided while the clock is in doubt for more than a period, since the plant may then
    be further on than the guard knows. The actuator's own timeout covers that silence.
    """

    def __init__(
        self,
        node: Any,
        settings: Mapping[str, Any],
        number: int,
        terms: ShieldTerms,
        clock: ShieldClock,
    ) -> None:
        def topic(parameter: str, usual: str) -> str:
            return resolved(node, topics.numbered(settings[parameter], number) or usual, parameter)

        self.number = number
        self.unit = "m/s" if terms.speed_commands else "m/s²"
        kind = imported_class(settings["message_type"])
        self.codec = command_codec(
            kind, settings["field"], settings["pass_fields"], terms.speed_commands
        )
        self.output = CommandOutput(self.codec, clock.stamp)
        self.demand_topic = topic("demand_topic", topics.demand(number))
        output_topic = topic("output_topic", topics.demand_safe(number))
        self.sensors = sensors_of(node, settings, terms, number, clock)
        self.guard = VehicleGuard(
            terms,
            mountings=[sensor.mounting for sensor in self.sensors if sensor.stream.role == GAP],
            command_timeout=settings["command_timeout"],
            sensor_timeout=settings["sensor_timeout"],
            steering_is_angle=self.output.steering_is_angle,
        )
        self.publisher = node.create_publisher(kind, output_topic, RELIABLE)
        self._clock = clock
        self._period = terms.period
        self._sent_at = -inf
        self._driven_until = -inf
        self._deferred: tuple[float, Any] | None = None
        self._early: dict[Sensor, deque[Reading]] = {
            sensor: deque(maxlen=_EARLY_READINGS) for sensor in self.sensors
        }

    def sense(self, sensor: Sensor, reading: Reading) -> None:
        """Give the guard a reading. One that is ahead of a simulated clock waits for `catch_up`."""
        now = self._clock.now()
        value, measured_at, _ = reading
        stream = sensor.stream
        if measured_at > now:
            self._early[sensor].append(reading)
        elif stream.role == GAP:
            self.guard.sense_gap(now, value, measured_at, stream.sensor)
        elif stream.role == SPEED:
            self.guard.sense_speed(now, value, measured_at)
        else:
            self.guard.sense_relative_speed(now, value, measured_at, stream.sensor)

    def catch_up(self) -> None:
        """Offer the early readings again, after the clock has moved."""
        horizon = self._clock.now() + self._clock.lead  # beyond it, the clock has gone back
        for sensor, early in self._early.items():
            for _ in range(len(early)):
                reading = early.popleft()
                if reading.measured_at <= horizon:
                    self.sense(sensor, reading)

    def answer(self, request: float, demand: Any) -> None:
        """Publish the output for a request. ``demand`` is its message, or None if malformed."""
        if self._clock.doubt() > self._period:
            self._deferred = request, demand
            return
        self._deferred = None
        now = self._clock.now()
        self._driven_until = now + self.guard.command_timeout if isfinite(request) else -inf
        self._send(now, self.guard.command(now, request, self.output.steer_by(demand)))

    def keep_sending(self) -> float:
        """Publish if an output is due, and return the seconds until the next is."""
        interval = self._period / OUTPUTS_A_PERIOD
        if not self._clock.has_started():
            self.publisher.publish(self.output.stopped(self.guard.terms.full_braking, None))
        if self._clock.doubt() > self._period:
            return interval
        now = self._clock.now()
        if self._deferred is not None:
            self.answer(*self._deferred)
        elif not self._sent_at <= now < self._sent_at + interval:
            self._send(now, self.guard.tick(now))
        # Read anew: if the process was held up before it published, that output is stale already.
        return self._sent_at + interval - self._clock.now()

    def check_terms(
        self, terms: ShieldTerms, follower_allows: float | None, ahead_can_brake: float | None
    ) -> None:
        """Raise the `TermsRefusedError` that `change_terms` would."""
        if self._clock.doubt() > self._period:
            raise TermsRefusedError("/clock stands still, so the present gap is not known")
        self.guard.check_terms(self._clock.now(), terms, follower_allows, ahead_can_brake)

    def change_terms(
        self, terms: ShieldTerms, follower_allows: float | None, ahead_can_brake: float | None
    ) -> None:
        """Put new terms in force and publish under them, or raise `TermsRefusedError`."""
        now = self._clock.now()
        self._send(now, self.guard.change_terms(now, terms, follower_allows, ahead_can_brake))

    def stop(self) -> None:
        """Publish full braking."""
        now = self._clock.now()
        self._driven_until = -inf
        self._send(now, self.guard.stop(now))

    def start_afresh(self, terms: ShieldTerms) -> None:
        """Forget all but the steering. Others may drive the vehicle while nothing is sent."""
        self.guard.terms = terms
        self.guard.restart()
        self._sent_at = -inf
        self._deferred = None

    def _send(self, now: float, decision: tuple[float, float]) -> None:
        if now < self._sent_at:  # a simulation has started again
            self._driven_until = -inf
        is_driven = now <= self._driven_until
        self.publisher.publish(self.output.filled(*decision, is_driven, self.guard.speed_after))
        self._sent_at = now
