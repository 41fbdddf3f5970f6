"""One shielded vehicle in the node: its `VehicleGuard`, its sensors and its publisher."""

from collections import deque
from collections.abc import Sequence
from math import inf
from typing import Any

from ....safety.rig.guard import VehicleGuard
from ....safety.shield.terms import ShieldTerms
from .clocks import ShieldClock
from .commands import CommandOutput
from .sensors import GAP, SPEED, Sensor

OUTPUTS_A_PERIOD = 3  # two are promised, and the third leaves time for a late wake-up
_EARLY_READINGS = 64


class Vehicle:
    """Call from one thread at a time. Each decision reads the clock, and is published at once.

    Nothing is decided while the clock is in doubt for more than a period, since the plant may then
    be further on than the guard knows. The actuator's own timeout covers that silence.
    """

    def __init__(
        self,
        guard: VehicleGuard,
        clock: ShieldClock,
        sensors: Sequence[Sensor],
        output: CommandOutput,
        publisher: Any,
    ) -> None:
        self.guard = guard
        self.sensors = sensors
        self.publisher = publisher
        self._clock = clock
        self._output = output
        self._period = guard.terms.period
        self._sent_at = -inf
        self._deferred_request: float | None = None
        self._early: deque[tuple[str, Any, float]] = deque(maxlen=_EARLY_READINGS)

    def sense(self, name: str, value: Any, measured_at: float) -> None:
        """Give the guard a reading. One that is ahead of a simulated clock waits for `catch_up`."""
        now = self._clock.now()
        if measured_at > now:
            self._early.append((name, value, measured_at))
        elif name == GAP:
            self.guard.sense_gap(now, value, measured_at)
        elif name == SPEED:
            self.guard.sense_speed(now, value, measured_at)
        else:
            self.guard.sense_relative_speed(now, value, measured_at)

    def catch_up(self) -> None:
        """Offer the early readings again, after the clock has moved."""
        horizon = self._clock.now() + self._clock.lead  # beyond it, the clock has gone back
        for _ in range(len(self._early)):
            name, value, measured_at = self._early.popleft()
            if measured_at <= horizon:
                self.sense(name, value, measured_at)

    def answer(self, request: float, demand: Any) -> None:
        """Publish the output for a request. ``demand`` is its message, or None if malformed."""
        if demand is not None:
            self._output.steer_by(demand)
        if self._clock.doubt() > self._period:
            self._deferred_request = request
            return
        self._deferred_request = None
        now = self._clock.now()
        self._send(now, self.guard.request(now, request))

    def keep_sending(self) -> float:
        """Publish if an output is due, and return the seconds until the next is."""
        interval = self._period / OUTPUTS_A_PERIOD
        if not self._clock.has_started():
            self._send(-inf, self.guard.full_braking)
        if self._clock.doubt() > self._period:
            return interval
        now = self._clock.now()
        if self._deferred_request is not None:
            self.answer(self._deferred_request, None)
        elif not self._sent_at <= now < self._sent_at + interval:
            self._send(now, self.guard.tick(now))
        # Read anew: if the process was held up before it published, that output is stale already.
        return self._sent_at + interval - self._clock.now()

    def change_terms(
        self, terms: ShieldTerms, follower_allows: float | None, ahead_can_brake: float | None
    ) -> None:
        """Put new terms in force and publish under them, or raise `TermsRefusedError`."""
        now = self._clock.now()
        self._send(now, self.guard.change_terms(now, terms, follower_allows, ahead_can_brake))

    def stop(self) -> None:
        """Publish full braking."""
        now = self._clock.now()
        self._send(now, self.guard.stop(now))

    def start_afresh(self, terms: ShieldTerms) -> None:
        """Forget all but the steering. Others may drive the vehicle while nothing is sent."""
        self.guard = VehicleGuard(terms, self.guard.rig)
        self._sent_at = -inf
        self._deferred_request = None

    def _send(self, now: float, output: float) -> None:
        self.publisher.publish(self._output.filled(output, self.guard.speed_after))
        self._sent_at = now
