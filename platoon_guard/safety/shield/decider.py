"""The way from a request to an output, for all that a guard knows since it last started.

The senses give the room. The request is cut to the range of commands, to the top speed and by the
easing. The rule then passes as much of it as fits into the room, and the envelope notes what is
sent. Only the room, the rule and that note belong to the proof.
"""

from copy import copy
from math import inf, isfinite

from .changes import TermsRefusedError, check_braking_in_effect
from .easing import NO_CUT, next_cut
from .envelope import Envelope
from .request import Request
from .rule import AccelerationRule, Rule, SpeedRule
from .senses import Senses
from .status import ShieldOutcome
from .terms import ShieldTerms
from .vote import voted_relative_speed
from .watch import Assumption

_TIME_ROUNDING = 1e-6  # s: more than that of a time since 1970
_PASSED = ShieldOutcome.PASSED  # looking a member up takes as long as two calls


class Decider:
    """The decisions for a vehicle that follows another. `FieldDecider` has those on a floor.

    Attributes:
        outcome: Why ``sent`` is what it is.
        sent: The last output, and its steering.
        longest_silence: Between two outputs, in s.
    """

    def __init__(self, request: Request, envelope: Envelope, senses: Senses, rule: Rule) -> None:
        self.terms = envelope.terms
        self.request = request
        self.envelope = envelope
        self.senses = senses
        self.rule = rule
        self.outcome = ShieldOutcome.NO_MEASUREMENT
        self.sent = (self.terms.full_braking, 0.0)
        self.longest_silence = 0.0
        self._sent_at = inf
        self._ceiling = self.terms.full_braking
        self._cut = NO_CUT

    def ask(
        self, time: float, value: float, steering: float, by_operator: bool
    ) -> tuple[float, float]:
        """Take a request, unless an operator's outranks it, and `answer`."""
        request = self.request
        if by_operator or not (request.by_operator and request.is_manual(time)):
            speed = self._speed_under(value, time) if steering else 0.0
            request.take(time, value, steering, speed, by_operator)
        return self.answer(time)

    def answer(self, time: float) -> tuple[float, float]:
        """Return the output and the steering for the request, and note that they are sent."""
        if self.request.is_stop:
            self.outcome = ShieldOutcome.STOPPED
            sent = (self.terms.full_braking, self._steering_in_a_stop())
        else:
            sent = self._chosen(time)
        silence = time - self._sent_at
        if silence > self.longest_silence:
            self.longest_silence = silence
        if silence > self.terms.period + _TIME_ROUNDING:
            message = (
                f"the guard sent nothing for {silence * 1e3:.0f} ms, but shield.period is "
                f"{self.terms.period * 1e3:g} ms; only the actuator's own timeout kept the gap safe"
            )
            self.senses.watch.report(Assumption.LATE_OUTPUT, time, message)
        self._sent_at = time
        self.envelope.record(time, sent[0])
        self.sent = sent
        return sent

    def limit(self) -> float:
        """Return the most that the last output could have been."""
        if self.request.is_stop:
            return self.terms.full_braking
        return self.rule.largest_up_to(self._ceiling)

    def under(self, terms: ShieldTerms, time: float) -> "Decider":
        """Return the same past, judged by other terms, or raise `TermsRefusedError`."""
        if not self.senses.has_quorum(time) or self.senses.doubts_speed(time):
            raise TermsRefusedError("there is no valid measurement to check the new terms with")
        check_braking_in_effect(self.envelope, terms, time)
        new = copy(self)
        new.terms = terms
        new.envelope = self.envelope.under(terms)
        new.senses = self.senses.under(new.envelope, time)
        new.rule = self._rule_under(new.envelope, new.senses, time)
        if not new.rule.spare(new.rule.lowest) >= 0:
            raise TermsRefusedError(
                "the gap is too short for the new terms: drop back or slow down, and try again"
            )
        return new

    def _rule_under(self, envelope: Envelope, senses: Senses, time: float) -> Rule:
        """Return the rule for other terms, after its `look`."""
        rule = rule_for(envelope, senses)
        rule.look(time, senses.room(time))
        return rule

    def _speed_under(self, command: float, time: float) -> float:
        """Return the speed that a yaw rate goes with. It is zero once the vehicle must stand."""
        if self.request.steering_is_angle or self.terms.speed_commands:
            return command
        odometer = self.senses.odometer
        return 0.0 if odometer.reads_zero else min(abs(odometer.speed), odometer.most_speed(time))

    def _steering_in_a_stop(self) -> float:
        """Return the steering that goes with `VehicleGuard.stop`."""
        return self.request.steering_at(0.0, False)

    def _chosen(self, time: float) -> tuple[float, float]:
        """Return as much of the request as fits into the room, and set ``outcome``."""
        rule = self.rule
        senses = self.senses
        request = self.request
        room = senses.room(time)
        rule.look(time, -inf if senses.doubts_speed(time) else room)
        wanted = self._wanted(time, request.value)
        output = rule.largest_up_to(wanted)
        if output == rule.lowest and (output < wanted or rule.spare(output) < 0.0):
            self.outcome = senses.why_no_room(time)
        elif output < wanted:
            self.outcome = ShieldOutcome.LIMITED
        if request.steering_is_angle:
            return output, request.steering
        return output, request.steering_at(self._speed_under(output, time), request.drives(time))

    def _wanted(self, time: float, wanted: float) -> float:
        """Return what the rule is asked for, and set ``outcome``."""
        terms = self.terms
        rule = self.rule
        senses = self.senses

        outcome = _PASSED
        if time - self.request.time > self.request.timeout:
            outcome = ShieldOutcome.NO_REQUEST
            wanted = max(wanted, rule.lowest) if -inf < wanted < rule.gentle else rule.gentle
        elif not rule.lowest <= wanted <= rule.highest:
            outcome = ShieldOutcome.SATURATED
            if not isfinite(wanted):
                outcome, wanted = ShieldOutcome.NOT_FINITE, rule.gentle
            else:
                wanted = rule.lowest if wanted < rule.lowest else rule.highest

        ceiling = rule.highest
        reason = outcome
        if not senses.has_quorum(time):
            ceiling, reason = rule.gentle, ShieldOutcome.SILENT_SENSOR
        elif terms.max_speed < inf:
            ceiling, reason = min(rule.top_speed_limit(), ceiling), ShieldOutcome.TOP_SPEED
        self._ceiling = ceiling
        if wanted > ceiling:
            wanted, outcome = ceiling, reason

        if terms.buffer > 0.0 and not terms.speed_commands and senses.deciding.reading is not None:
            relative_speed = voted_relative_speed(senses.ranges, terms.liars)
            self._cut = next_cut(terms, self._cut, time, wanted, rule.spare(0.0), relative_speed)
            if self._cut[1] > 0 and wanted > rule.lowest:
                wanted, outcome = max(wanted - self._cut[1], rule.lowest), ShieldOutcome.EASED
        self.outcome = outcome
        return wanted


def rule_for(envelope: Envelope, senses: Senses) -> Rule:
    """Return the rule for the kind of command that an envelope is of."""
    kind = SpeedRule if envelope.terms.speed_commands else AccelerationRule
    return kind(envelope, senses.odometer)
