"""One shielded vehicle in the node: its `VehicleGuard`, its sensors and its publisher."""

from collections import deque
from collections.abc import Mapping, Sequence
from functools import partial
from math import inf, isfinite
from typing import Any

from ....safety.shield.changes import TermsRefusedError
from ....safety.shield.guard import VehicleGuard
from ....safety.shield.terms import ShieldTerms
from ....wiring import topics
from ....wiring.fields import YAW_RATE_FIELDS
from ....wiring.readings import scan_in, sweep_time_in
from ....wiring.sensors import GAP, RELATIVE_SPEED, SPEED
from ...clocks import ShieldClock
from ...codec import NumberField, imported_class
from ...commands import CommandCodec, CommandOutput, Demand, guarded_steering
from ...middleware import RELIABLE, vehicle_topic
from ...sensors import Reading, SensorReader, sensors_of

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
        topic = partial(vehicle_topic, node, settings, number)
        self.number = number
        self.clock = clock
        self.unit = "m/s" if terms.speed_commands else "m/s²"
        kind = imported_class(settings["message_type"])
        passed = settings["pass_fields"]
        if terms.field is not None:
            passed = [guarded_steering(kind, passed, terms.field)]
        self.codec = CommandCodec(kind, settings["field"], passed, terms.speed_commands)
        wheelbase = terms.field.wheelbase if terms.field else None
        self.output = CommandOutput(self.codec, clock.stamp, wheelbase)
        self.demand_topic = topic("demand_topic", topics.demand(number))
        output_topic = topic("output_topic", topics.demand_safe(number))
        self.manual_topic = settings["manual_topic"] and topic("manual_topic")
        self.sensors = sensors_of(node, settings, terms, number, clock)
        self.yaw_rate = None if terms.field is None else _yaw_rate_field(self.sensors, settings)
        self.scan_header: Any = None
        self.guard = VehicleGuard(
            terms,
            mountings=[sensor.mounting for sensor in self.sensors if sensor.stream.role == GAP],
            command_timeout=settings["command_timeout"],
            sensor_timeout=settings["sensor_timeout"],
            steering_is_angle=self.codec.steering_is_angle,
        )
        self.publisher = node.create_publisher(kind, output_topic, RELIABLE)
        self._period = terms.period
        self._sent_at = -inf
        self._driven_until = -inf
        self._deferred: tuple[Demand, bool] | None = None
        self._early: dict[SensorReader, deque[Reading]] = {
            sensor: deque(maxlen=_EARLY_READINGS) for sensor in self.sensors
        }

    def sense(self, sensor: SensorReader, reading: Reading) -> None:
        """Give the guard a reading. One that is ahead of a simulated clock waits for `catch_up`."""
        now = self.clock.now()
        value, measured_at, message = reading
        stream = sensor.stream
        if measured_at > now:
            self._early[sensor].append(reading)
        elif stream.role == SPEED:
            self.guard.sense_speed(now, value, measured_at)
            if self.yaw_rate is not None:
                self.guard.sense_yaw_rate(now, self.yaw_rate.value_in(message), measured_at)
        elif stream.role == RELATIVE_SPEED:
            self.guard.sense_relative_speed(now, value, measured_at, stream.sensor)
        elif self.guard.terms.field is None:
            self.guard.sense_gap(now, value, measured_at, stream.sensor)
        else:
            self.guard.sense_scan(now, *scan_in(value), measured_at, 1, sweep_time_in(value))
            self.scan_header = value.header

    def catch_up(self) -> None:
        """Offer the early readings again, after the clock has moved."""
        horizon = self.clock.now() + self.clock.lead  # beyond it, the clock has gone back
        for sensor, early in self._early.items():
            for _ in range(len(early)):
                reading = early.popleft()
                if reading.measured_at <= horizon:
                    self.sense(sensor, reading)

    def answer(self, demand: Demand, by_operator: bool = False) -> None:
        """Publish the output for a demand, or for an operator's command."""
        if self.clock.doubt() > self._period:
            if by_operator or self._deferred is None or not self._deferred[1]:
                self._deferred = demand, by_operator
            return
        self._deferred = None
        now = self.clock.now()
        self._driven_until = now + self.guard.command_timeout if isfinite(demand.request) else -inf
        decide = self.guard.manual if by_operator else self.guard.command
        self._send(now, decide(now, demand.request, self.output.steer_by(demand)))

    def keep_sending(self) -> float:
        """Publish if an output is due, and return the seconds until the next is."""
        interval = self._period / OUTPUTS_A_PERIOD
        doubt = self.clock.doubt()
        if doubt == inf:
            self.publisher.publish(self.output.stopped(self.guard.terms.full_braking, None))
        if doubt > self._period:
            return interval
        now = self.clock.now()
        if self._deferred is not None:
            self.answer(*self._deferred)
        elif not self._sent_at <= now < self._sent_at + interval:
            self._send(now, self.guard.tick(now))
        # Read anew: if the process was held up before it published, that output is stale already.
        return self._sent_at + interval - self.clock.now()

    def check_terms(self, terms: ShieldTerms, *neighbours: float | None) -> None:
        """Raise the `TermsRefusedError` that `change_terms` would."""
        if self.clock.doubt() > self._period:
            raise TermsRefusedError("/clock stands still, so the present gap is not known")
        self.guard.check_terms(self.clock.now(), terms, *neighbours)

    def change_terms(self, terms: ShieldTerms, *neighbours: float | None) -> None:
        """Put new terms in force and publish under them, or raise `TermsRefusedError`."""
        now = self.clock.now()
        self._send(now, self.guard.change_terms(now, terms, *neighbours))

    def start(self) -> None:
        """Prepare to publish.

        Speed commands start from zero in any case, so what was read while others drove is
        forgotten. Acceleration commands need those readings, to take over without braking.
        """
        if self.guard.terms.speed_commands:
            self.start_afresh()

    def stop(self) -> None:
        """Publish full braking."""
        now = self.clock.now()
        self._driven_until = -inf
        self._send(now, self.guard.stop(now))

    def start_afresh(self, terms: ShieldTerms | None = None) -> None:
        """Forget all but the steering. Others may drive the vehicle while nothing is sent."""
        self.guard.restart(terms)
        self._sent_at = -inf
        self._deferred = None

    def _send(self, now: float, decision: tuple[float, float]) -> None:
        if now < self._sent_at:  # a simulation has started again
            self._driven_until = -inf
        is_driven = now <= self._driven_until
        self.publisher.publish(self.output.filled(*decision, is_driven, self.guard.speed_after))
        self._sent_at = now


def _yaw_rate_field(
    sensors: Sequence[SensorReader], settings: Mapping[str, Any]
) -> NumberField | None:
    """Return where the speed's messages hold the yaw rate, if they do."""
    (kind,) = (sensor.kind for sensor in sensors if sensor.stream.role == SPEED)
    field = settings["yaw_rate_field"] or YAW_RATE_FIELDS.get(kind.__name__)
    return NumberField(kind, field, "yaw_rate_field") if field else None
