"""The way from a request to an output, where the floor and not a gap gives the room."""

from math import inf

from ..decider import Decider
from ..envelope import Envelope
from ..senses import Senses
from ..status import ShieldOutcome
from ..watch import Assumption
from .rule import FieldRule
from .view import Scan


class FieldDecider(Decider):
    """The decisions on a speed and its steering. Speeds count along the rule's direction."""

    rule: FieldRule

    def take_scan(self, scan: Scan, measured_at: float, now: float) -> None:
        """Take a scan if it is the newest, or raise `UnusableReadingError`."""
        beams = self.rule.sensor.beams(scan)
        if self.senses.ranges[0].gaps.take(0.0, measured_at, now):
            self.rule.take_scan(scan, beams, now)

    def take_yaw_rate(self, yaw_rate: float, measured_at: float, now: float) -> None:
        """Check the steering's terms by a recent yaw rate."""
        is_recent = now - self.senses.speeds.timeout <= measured_at <= now
        if is_recent and (message := self.rule.steering_fault(measured_at, yaw_rate)):
            self.senses.watch.report(Assumption.STEERING, now, message)

    def answer(self, time: float) -> tuple[float, float]:
        """Return the signed speed and the steering, and note that they are sent."""
        speed, steering = super().answer(time)
        self.rule.record(time, speed, steering)
        self.sent = (speed * self.rule.direction + 0.0, steering)  # never -0.0
        return self.sent

    def _rule_under(self, envelope: Envelope, senses: Senses, time: float) -> FieldRule:
        """Return the rule for other terms, after its `look`."""
        rule = self.rule.under(envelope, senses.odometer, time)
        rule.look(time, inf)
        return rule

    def _steering_in_a_stop(self) -> float:
        """Return the steering that the last command was proved with."""
        return self.rule.held(super()._steering_in_a_stop())

    def _chosen(self, time: float) -> tuple[float, float]:
        """Return as much of the request as fits on the floor, and set ``outcome``."""
        rule = self.rule
        request = self.request
        is_heard = self.senses.has_quorum(time)
        may_spin = is_heard and request.drives(time)
        is_manual = request.is_manual(time)
        reverse = is_manual and request.value < 0
        rule.aim(reverse, lambda speed: request.steering_at(speed, may_spin), is_manual)
        rule.look(time, -inf if self.senses.doubts_speed(time) else inf)
        wanted = request.value
        if rule.direction < 0:  # only an operator may keep it going that way
            wanted = -wanted if request.by_operator else -abs(wanted)
        wanted = self._wanted(time, wanted)

        asked = rule.asked(wanted)
        speed, steering = rule.steer(wanted)
        if (speed, steering) != asked or (speed == rule.lowest and rule.spare(speed) < 0):
            is_stop = speed == rule.lowest and steering == rule.held(steering)
            self.outcome = self._why_no_floor(time, wanted) if is_stop else ShieldOutcome.LIMITED
        elif self.outcome is ShieldOutcome.PASSED and steering != request.steering_at(speed, True):
            self.outcome = ShieldOutcome.SATURATED if is_heard else ShieldOutcome.SILENT_SENSOR
        return speed, steering

    def _why_no_floor(self, time: float, wanted: float) -> ShieldOutcome:
        """Return the reason for full braking."""
        reason = self.senses.why_no_room(time)
        if reason is not ShieldOutcome.TOO_CLOSE:
            return reason
        if self.rule.room == -inf:
            return ShieldOutcome.NO_MEASUREMENT
        return ShieldOutcome.UNSEEN if self.rule.is_blind(wanted) else reason
