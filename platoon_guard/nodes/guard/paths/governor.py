"""The command path in governor mode: requests are held, and each state brings one decision.

The requests' thread runs `_serve`, and `_receive` keeps each vehicle's latest. The state's thread
runs `_serve_states`: `_hear` takes a state, `_step` decides on it, and `_send` publishes.
"""

import math
import threading
import time
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from sensor_msgs.msg import JointState

from ....errors import InputError
from ....model.problem import Array
from ....model.time_units import NANOSECONDS, nanoseconds
from ....safety.linear.governor import Governor, Outcome
from ....safety.linear.guard_protocol import GuardProtocol
from ....safety.linear.safe_set import SafeSet
from ....wiring import topics
from ...inbox import Inbox
from ...middleware import ANY_PUBLISHER, ERROR, OK, WARN, Diagnostic, decoded, time_of
from ...process import Process
from ..background_check import Checked
from .interface import Input
from .lanes import HEARTBEAT, LONGEST_WAIT, Lane, LanePath

NO_STAMP = -1
ALTERED = 1e-9  # m/s²: a command this far from its request counts as changed


@dataclass(frozen=True)
class _Question:
    """What one decision is about. Times are on the monotonic clock.

    ``fault`` says why the state is not to be used, if so. The decision must be made by
    ``deadline``, in seconds, and its commands end at ``expires``, in nanoseconds.
    """

    request: list[float]
    fault: str
    deadline: float | None
    expires: int


class GovernorPath(LanePath):
    """The state has a thread of its own, since the requests may come from another domain."""

    def __init__(self, node: Any, input_node: Any, settings: Mapping[str, Any]) -> None:
        super().__init__(node, input_node, settings)
        self._lockstep = settings["lockstep"]
        self._actuator_delay = settings["actuator_delay"]
        if self._lockstep and not hasattr(self._codec.kind(), "header"):
            raise InputError("lockstep: needs a message_type with a header")
        self._state_inbox = Inbox(node, [(JointState, topics.STATE, ANY_PUBLISHER, self._hear)])
        self.inputs.append(Input(node, self._state_inbox.subscriptions[0], trusted=True))
        self._clock = node.get_clock()
        self._governor: Governor | None = None
        self._governed: list[Lane] = []  # in the order of the model's inputs
        self._max_age = 0  # ns
        self._period = 0  # ns
        self._state: Array | None = None  # the latest; None if it is unusable
        self._state_stamp = NO_STAMP
        self._decided_stamp = NO_STAMP
        self._command = np.zeros(len(self.capped.upper))
        self._expires = 0
        self._fault = "none has come"
        self._altered = np.zeros(len(self._command), int)
        self._outcomes: Counter[Outcome] = Counter()
        self._recent: set[Outcome] = set()

    # The requests' thread.

    def _serve(self, stop: threading.Event) -> None:
        while not stop.is_set():
            self._inbox.poll(LONGEST_WAIT)

    def _receive(self, lane: Lane, raw: bytes) -> None:
        request, source = self._codec.read(raw)  # NaN if it is malformed
        with self._lock:
            gate = lane.gate
            gate.lower = -math.inf  # the governor cuts it
            gate.upper = math.inf
            if gate.jerk_limit > 0:  # a slewed request must not wind up beyond the limits
                lane.limit_to(self.capped)
            gate.receive(request, time.monotonic_ns())
            lane.source = source
            if self._lockstep:
                self._step()

    # The state's thread.

    def _serve_states(self, stop: threading.Event) -> None:
        while not stop.is_set():
            with self._lock:
                now = time.monotonic_ns()
                if now >= self._expires:
                    self._expire(now)
                wait = min(LONGEST_WAIT, self._expires - now)
            self._state_inbox.poll(wait)

    def _hear(self, raw: bytes) -> None:
        message = decoded(raw, JointState)
        with self._lock:
            if self._governor is None or not self.active:
                return
            stamp = NO_STAMP if message is None else max(NO_STAMP, time_of(message.header.stamp))
            if stamp != NO_STAMP and stamp == self._decided_stamp:
                self._send(stamp)  # asked again: the answer stands, and so does its end
                return
            self._state_stamp = stamp
            self._state = _state_of(message, self._governor.set.problem.plant.states)
            self._step()

    def _step(self) -> None:
        """Decide on the latest state, if a decision is due, and send the commands."""
        governor = self._governor
        if governor is None or not self.active:
            return
        now = time.monotonic_ns()
        stamp = self._state_stamp
        since_last = stamp - self._decided_stamp
        if self._lockstep:
            question = self._question_in_lockstep(now, since_last)
        else:
            question = self._question_in_real_time(now, since_last, governor.set)
        if question is None:
            return

        follows_last = 0 < since_last < 1.5 * self._period
        starts_lockstep = self._lockstep and self._decided_stamp == NO_STAMP
        if not (follows_last or starts_lockstep):
            governor.forget()  # its past commands are not those of the samples before this one

        request = np.array(question.request)
        self._fault = question.fault
        if self._state is None:
            self._fault = "it is not finite, or not the model's"
        if self._fault:
            decision = governor.decide(request, None, None)
            self._expires = now + HEARTBEAT
        else:
            decision = governor.decide(request, self._state, question.deadline)
            self._expires = question.expires
        self._command = np.pad(decision.command, (0, len(self._command) - len(request)))
        self._decided_stamp = stamp
        self._send(None if stamp == NO_STAMP else stamp)

        self._altered[np.flatnonzero(abs(decision.command - request) > ALTERED)] += 1
        self._outcomes[decision.outcome] += 1
        self._recent.add(decision.outcome)

    def _question_in_lockstep(self, now: int, since_last: int) -> _Question | None:
        """Ask once the state is new, and every vehicle's request carries its stamp."""
        if since_last == 0:
            return None
        for lane in self._governed:
            if lane.source is None or time_of(lane.source.header.stamp) != self._state_stamp:
                return None
        return _Question(
            request=[lane.gate.value for lane in self._governed],
            fault="",
            deadline=None,
            expires=now + self._governed[0].gate.timeout,
        )

    def _question_in_real_time(
        self, now: int, since_last: int, safe_set: SafeSet
    ) -> _Question | None:
        """Ask with the requests in force, and with what the state's age leaves of the delay."""
        if safe_set.delay_steps > 0 and 0 < since_last < self._period // 2:
            return None  # its prediction counts on one decision a sample
        age = self._clock.now().nanoseconds - self._state_stamp
        spare = self._max_age - max(0, age)
        expires = now + self._period
        if safe_set.problem.plant.continuous:
            expires += spare
        return _Question(
            request=[lane.gate.output(now) for lane in self._governed],
            fault=self._age_fault(age, since_last),
            deadline=(now + spare) / NANOSECONDS,
            expires=expires,
        )

    def _age_fault(self, age: int, since_last: int) -> str:
        if age > self._max_age:
            return f"it is older than the {self._max_age / NANOSECONDS:g} s allowed"
        # /clock and the state race each other, so simulated time may lag by a step.
        least_age = -self._period - 1 if self._clock.ros_time_is_active else 0
        if age < least_age:
            return "its stamp lies in the future"
        return "its stamp goes backwards" if since_last < 0 else ""

    def _send(self, stamp: int | None) -> None:
        now = time.monotonic_ns()
        for lane in self._lanes:
            source = None if lane.gate.expired(now) else lane.source
            lane.send(float(self._command[lane.vehicle - 1]), source, stamp)

    def _expire(self, now: int) -> None:
        """End the last decision's commands, since no new state has come in time."""
        self._command = np.zeros_like(self._command)
        self._expires = now + HEARTBEAT
        self._fault = self._fault or "none has come in time"
        if self.active:
            for lane in self._lanes:
                lane.send(0.0)

    # What the node asks, from the executor's thread.

    def start(self, process: Process) -> None:
        """Start serving requests and states."""
        super().start(process)
        self._start_thread(process, self._serve_states)

    def set_active(self, active: bool) -> None:
        """Start or stop publishing. Stopping sends zero first."""
        super().set_active(active)
        with self._lock:
            self._command = np.zeros_like(self._command)
            self._expires = 0
            if self._governor is not None and not active:
                self._governor.forget()

    def take_certificate(self, checked: Checked, name: str, protocol: GuardProtocol) -> None:
        """Govern by the first safe set, and refuse any other."""
        assert checked.safe_set is not None  # the certificate fits the mode
        present = protocol.certificate
        if present is None:
            self._require_fit(checked.safe_set)
        elif not checked.certificate.governs_like(present):
            raise InputError(
                "a governor cannot change its safe set while driving, since the state may lie "
                "outside the new one; stop the platoon and restart the guard"
            )
        protocol.give_way_to_governor(checked.certificate, name)
        if present is None:
            self._govern(checked.safe_set)

    def _require_fit(self, safe_set: SafeSet) -> None:
        problem = safe_set.problem
        if problem.unserved(lane.vehicle for lane in self._lanes):
            raise InputError(f"vehicles: a governor must serve all of 1 to {problem.inputs}")
        if self._allowed_age(safe_set) <= 0 and not self._lockstep:
            raise InputError(
                f"governor.delay: {safe_set.terms.delay:g} s leaves no time for a state to arrive, "
                f"with actuator_delay {self._actuator_delay:g} s; plan with the true delay"
            )

    def _govern(self, safe_set: SafeSet) -> None:
        problem = safe_set.problem
        capped = self._under_ceiling(problem.limits)
        governor = Governor(safe_set, capped.resized(problem.inputs))
        with self._lock:
            self._governor = governor
            self.capped = capped
            self._governed = sorted(self._lanes, key=lambda lane: lane.vehicle)[: problem.inputs]
            self._max_age = nanoseconds(self._allowed_age(safe_set))
            self._period = nanoseconds(problem.plant.dt)

    def _allowed_age(self, safe_set: SafeSet) -> float:
        plant = safe_set.problem.plant
        # A discrete model knows nothing between samples, so an age is rounded to the nearest.
        rounding = 0 if plant.continuous else plant.dt / 2
        return float(safe_set.terms.delay - self._actuator_delay + rounding)

    def findings(self) -> list[Diagnostic]:
        """Report on the governor, once there is one, and on each vehicle."""
        own = [] if self._governor is None else [self._worst_outcome()]
        return own + super().findings()

    def _clamped(self, lane: Lane) -> tuple[int, int]:
        return int(self._altered[lane.vehicle - 1]), self._outcomes.total()

    def _worst_outcome(self) -> Diagnostic:
        with self._lock:
            recent = self._recent
            self._recent = set()
            counts = {outcome.name.lower(): self._outcomes[outcome] for outcome in Outcome}
            fault = self._fault
        if Outcome.OUTSIDE in recent:
            return Diagnostic("governor", ERROR, "the state is outside the safe set", counts)
        if fault or Outcome.NO_STATE in recent:
            message = f"sending zero: no valid state: {fault or 'one was bad'}"
            return Diagnostic("governor", WARN, message, counts)
        for outcome in (Outcome.OUT_OF_RANGE, Outcome.FAILED, Outcome.LATE, Outcome.UNCERTAIN):
            if outcome in recent:
                return Diagnostic("governor", WARN, f"sending zero: {outcome.value}", counts)
        return Diagnostic("governor", OK, "governing", counts)


def _state_of(message: Any, names: tuple[str, ...]) -> Array | None:
    """Return the positions in the model's order. With no names they are taken as they come."""
    if message is None or len(message.position) != len(names):
        return None
    by_name = dict(zip(message.name or names, message.position, strict=False))
    state = np.array([by_name.get(name, math.nan) for name in names])
    return state if np.isfinite(state).all() else None
