"""The governor: requests are held, and each state brings one decision.

On the requests' thread, `_receive` keeps each vehicle's latest. On the state's thread, `_hear`
takes a state, `_step` decides on it, and `_send` publishes.
"""

import math
import time
from collections import Counter
from functools import partial
from typing import Any

import numpy as np
from sensor_msgs.msg import JointState

from ....errors import InputError
from ....model.problem import Array
from ....model.time_units import NANOSECONDS, nanoseconds
from ....safety.linear.governor import Governor, Outcome
from ....safety.linear.guard_protocol import GuardProtocol
from ....wiring import topics
from ...inbox import Inbox
from ...middleware import ERROR, OK, WARN, Diagnostic, decoded, time_of
from ...process import Process
from .background_check import Checked
from .lane import CommandLane
from .path import HEARTBEAT, LONGEST_WAIT, LinearPath

NO_STAMP = -1
ALTERED = 1e-9  # m/s²: a command this far from its request counts as changed


class GovernorPath(LinearPath):
    """The state has a thread of its own, since the requests may come from another domain."""

    def __init__(self, node: Any, process: Process) -> None:
        super().__init__(node, process)
        self._lockstep = self.settings["lockstep"]
        if self._lockstep and not hasattr(self._codec.kind(), "header"):
            raise InputError("lockstep: needs a message_type with a header")
        self._states = Inbox(node)
        self._states.listen(JointState, topics.STATE, self._hear)
        self.graph.add_inputs(node, self._states.subscriptions, trusted=True)
        self._turns = [partial(self._commands.poll, LONGEST_WAIT), self._serve_states]
        self._clock = node.get_clock()
        self._governor: Governor | None = None
        self._governed: list[CommandLane] = []  # in the order of the model's inputs
        self._max_age = 0  # ns
        self._period = 0  # ns
        self._state: Array | None = None  # the latest; None if it is unusable
        self._state_stamp = NO_STAMP
        self._decided_stamp = NO_STAMP
        self._decided: dict[CommandLane, float] = {}  # the commands in force; any other is zero
        self._expires = 0  # ns on the monotonic clock
        self._fault = "none has come"
        self._altered: Counter[CommandLane] = Counter()
        self._outcomes: Counter[Outcome] = Counter()
        self._recent: set[Outcome] = set()

    # The requests' thread.

    def _receive(self, lane: CommandLane, raw: bytes) -> None:
        request, source = self._codec.read(raw)  # NaN if it is malformed
        with self._lock:
            gate = lane.gate
            gate.lower = -math.inf  # the governor cuts it
            gate.upper = math.inf
            if gate.jerk_limit > 0:  # a slewed request must not wind up beyond the limits
                gate.set_bounds(*lane.share_of(self.capped))
            gate.receive(request, time.monotonic_ns())
            lane.source = source
            if self._lockstep:
                self._step()

    # The state's thread.

    def _serve_states(self) -> None:
        with self._lock:
            now = time.monotonic_ns()
            if now >= self._expires:
                self._expire(now)
            wait = min(LONGEST_WAIT, self._expires - now)
        self._states.poll(wait)

    def _hear(self, raw: bytes) -> None:
        message = decoded(raw, JointState)
        with self._lock:
            if self._governor is None or not self.active:
                return
            stamp = NO_STAMP if message is None else max(NO_STAMP, time_of(message.header.stamp))
            if stamp != NO_STAMP and stamp == self._decided_stamp:
                self._send()  # asked again: the answer stands, and so does its end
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
        since_last = self._state_stamp - self._decided_stamp
        if self._lockstep:  # once the state is new, and every vehicle's request carries its stamp
            stamps = (lane.source and time_of(lane.source.header.stamp) for lane in self._governed)
            if since_last == 0 or any(stamp != self._state_stamp for stamp in stamps):
                return
            requests = [lane.gate.value for lane in self._governed]
            fault, deadline = "", None
            expires = now + self._governed[0].gate.timeout
        else:  # with the requests in force, and within what the state's age leaves of the delay
            if governor.set.delay_steps > 0 and 0 < since_last < self._period // 2:
                return  # its prediction counts on one decision a sample
            requests = [lane.gate.output(now) for lane in self._governed]
            age = self._clock.now().nanoseconds - self._state_stamp
            spare = self._max_age - max(0, age)
            fault, deadline = self._age_fault(age, since_last), (now + spare) / NANOSECONDS
            expires = now + self._period + (spare if governor.set.problem.plant.continuous else 0)

        follows_last = 0 < since_last < 1.5 * self._period
        starts_lockstep = self._lockstep and self._decided_stamp == NO_STAMP
        if not (follows_last or starts_lockstep):
            governor.forget()  # its past commands are not those of the samples before this one

        self._fault = "it is not finite, or not the model's" if self._state is None else fault
        if self._fault:
            decision = governor.decide(np.array(requests), None, None)
            self._expires = now + HEARTBEAT
        else:
            decision = governor.decide(np.array(requests), self._state, deadline)
            self._expires = expires
        self._decided = dict(zip(self._governed, decision.command.tolist(), strict=True))
        self._decided_stamp = self._state_stamp
        self._send()

        for lane, request in zip(self._governed, requests, strict=True):
            self._altered[lane] += abs(self._decided[lane] - request) > ALTERED
        self._outcomes[decision.outcome] += 1
        self._recent.add(decision.outcome)

    def _age_fault(self, age: int, since_last: int) -> str:
        if age > self._max_age:
            return f"it is older than the {self._max_age / NANOSECONDS:g} s allowed"
        # /clock and the state race each other, so simulated time may lag by a step.
        least_age = -self._period - 1 if self._clock.ros_time_is_active else 0
        if age < least_age:
            return "its stamp lies in the future"
        return "its stamp goes backwards" if since_last < 0 else ""

    def _send(self) -> None:
        stamp = None if self._decided_stamp == NO_STAMP else self._decided_stamp
        now = time.monotonic_ns()
        for lane in self._lanes:
            source = None if lane.gate.expired(now) else lane.source
            lane.send(self._decided.get(lane, 0.0), source, stamp)

    def _expire(self, now: int) -> None:
        """End the last decision's commands, since no new state has come in time."""
        self._decided = {}
        self._expires = now + HEARTBEAT
        self._fault = self._fault or "none has come in time"
        if self.active:
            for lane in self._lanes:
                lane.send(0.0)

    # What the node asks, from the executor's thread.

    def set_active(self, active: bool) -> None:
        """Start or stop publishing. Stopping sends zero first."""
        super().set_active(active)
        with self._lock:
            self._decided = {}
            self._expires = 0
            if self._governor is not None and not active:
                self._governor.forget()

    def take_certificate(self, checked: Checked, protocol: GuardProtocol) -> None:
        """Govern by the first safe set, and refuse any other."""
        if protocol.certificate is not None:
            if not checked.certificate.governs_like(protocol.certificate):
                raise InputError(
                    "a governor cannot change its safe set while driving, since the state may lie "
                    "outside the new one; stop the platoon and restart the guard"
                )
            protocol.give_way_to_governor(checked.certificate, checked.digest)
            return
        safe_set = checked.safe_set
        assert safe_set is not None  # the certificate fits the mode
        problem = safe_set.problem
        if problem.unserved(self.settings["vehicles"]):
            raise InputError(f"vehicles: a governor must serve all of 1 to {problem.inputs}")
        actuator_delay = self.settings["actuator_delay"]
        # A discrete model knows nothing between samples, so an age is rounded to the nearest.
        rounding = 0 if problem.plant.continuous else problem.plant.dt / 2
        max_age = float(safe_set.terms.delay - actuator_delay + rounding)
        if max_age <= 0 and not self._lockstep:
            raise InputError(
                f"governor.delay: {safe_set.terms.delay:g} s leaves no time for a state to arrive, "
                f"with actuator_delay {actuator_delay:g} s; plan with the true delay"
            )
        protocol.give_way_to_governor(checked.certificate, checked.digest)
        capped = self._under_ceiling(problem.limits)
        governor = Governor(safe_set, capped.resized(problem.inputs))
        with self._lock:
            self._governor = governor
            self.capped = capped
            self._governed = sorted(self._lanes, key=lambda lane: lane.vehicle)[: problem.inputs]
            self._max_age = nanoseconds(max_age)
            self._period = nanoseconds(problem.plant.dt)

    def findings(self) -> list[Diagnostic]:
        """Report on the governor, once there is one, and on each vehicle."""
        own = [] if self._governor is None else [self._worst_outcome()]
        return own + super().findings()

    def _clamped(self, lane: CommandLane) -> tuple[int, int]:
        return self._altered[lane], self._outcomes.total()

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
