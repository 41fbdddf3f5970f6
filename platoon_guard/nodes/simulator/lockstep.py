"""The simulator on a clock of its own. Each step waits for the guard, so load changes nothing."""

import math
import threading
import time
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from itertools import zip_longest
from typing import Any

import numpy as np
from geometry_msgs.msg import AccelStamped
from nav_msgs.msg import Odometry
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import JointState

from ...errors import InputError
from ...model.problem import Array
from ...model.scenario import Scenario
from ...model.time_units import NANOSECONDS
from ...safety.modes import Mode
from ...simulation.guarding import Guarding
from ...simulation.inputs.playback import Playback
from ...simulation.motion import Road
from ...simulation.results.run import finish
from ...simulation.step import Message, Step
from ...simulation.stepping import Simulation
from ...wiring import topics
from ...wiring.readings import fill_odometry
from ..inbox import Inbox
from ..middleware import OK, RELIABLE, WARN, Diagnostic, decoded, stamp_of, time_of
from .pace import PATIENCE, PlatoonView, Stopped, message_of

RESEND = NANOSECONDS // 10


class Lockstep:
    """Each command goes through a clamp, and the vehicle obeys the answer.

    A governor gets each step's requests with the state. With no guard, the vehicles obey the raw
    commands. With ``external``, it sends no commands and takes those of other nodes.

    An answer is known by its stamp, which is a nanosecond or more past the step's time, so that the
    guard's own zeros, stamped from ``/clock``, cannot be taken for one.
    """

    finish = staticmethod(finish)

    def __init__(
        self, node: Any, scenario: Scenario, mode: Mode, external: bool, stop: threading.Event
    ) -> None:
        self._problem = problem = scenario.problem
        self._mode = mode
        self._external = external
        self._stop = stop
        self._road = Road(problem)
        self._view = PlatoonView(node, problem)
        self._clock = node.create_publisher(Clock, "/clock", RELIABLE)
        self._state = node.create_publisher(JointState, topics.STATE, RELIABLE)
        self._odometry = [
            node.create_publisher(Odometry, topics.odometry(i + 1), RELIABLE)
            for i in range(self._view.vehicles)
        ]
        self._commands = []
        self._inbox = Inbox(node)
        for i in range(problem.inputs):
            requests, answers = topics.command(i + 1), topics.command_safe(i + 1)
            if mode.proved:
                self._inbox.listen(AccelStamped, answers, partial(self._hear_answer, i))
            if external:
                self._inbox.listen(AccelStamped, requests, partial(self._hear_request, i))
            else:
                self._commands.append(node.create_publisher(AccelStamped, requests, RELIABLE))
        self._stamps = [0] * problem.inputs  # of each vehicle's last command to a clamp
        self._awaited: set[tuple[int, int]] = set()  # stamps and indices
        self._answers: dict[tuple[int, int], float] = {}
        self._requests: dict[int, float] = {}  # the latest from outside
        self._passed: dict[int, float] = {}  # the guard's latest outputs
        self._now = 0  # the time of the step under way, ns
        self._due = 0.0
        self._waiting_since = time.monotonic()  # at first, for a guard to be ready

    def take(self, settings: Mapping[str, Any]) -> None:
        """Take the speed."""
        if any(settings["silent_sensors"] or ()):
            raise InputError("silent_sensors: needs free_running")
        self._speed = settings["speed"]

    def findings(self) -> list[Diagnostic]:
        """Say whether the guard answers."""
        if not self._mode.proved:
            return []
        if time.monotonic() - self._waiting_since <= PATIENCE:
            return [Diagnostic("guard", OK, "in step")]
        awaited = f"an active guard in {self._mode.name} mode, with a certificate"
        return [Diagnostic("guard", WARN, f"paused: waiting for {awaited}")]

    def simulation(
        self, scenario: Scenario, guarding: Guarding, playback: Playback | None
    ) -> Simulation:
        """Set up the offline simulation, with the live guard in place of its copy."""
        self._waiting_since = math.inf
        if self._mode.one_for_all:
            guarding = replace(guarding, decide=self._decide)
        elif self._mode.proved:
            guarding = replace(guarding, relay=self._relay)
        return Simulation(scenario, guarding, playback)

    def start(self) -> None:
        """Start at once."""
        self._due = time.monotonic()

    def advance(self, simulation: Simulation) -> Step:
        """Take a step, and wait as the speed asks. After a pause it does not rush to catch up."""
        attacked = simulation.attacked_vehicles()
        self._now = simulation.trace.steps * simulation.period
        self._clock.publish(Clock(clock=stamp_of(self._now)))
        arrivals = []
        if self._external:
            self._inbox.drain()
            # A clamped command is taken once it has its answer. The clamp's own zeros answer none.
            ready = list(self._passed if simulation.guarding.relay else self._requests)
            arrivals = [(self._now, i, self._requests.pop(i, 0.0)) for i in ready]
        step = simulation.advance(arrivals)
        if not self._mode.proved:
            self._send(step.messages)
        if not self._mode.one_for_all:  # another state would bring another decision
            self._send_state(step.time, step.measured)
        asked = {i: value for _, i, value in step.messages if self._mode.proved}
        clamped = {i + 1 for _, i, v in step.answers if not math.isclose(asked.get(i, v), v)}
        self._view.publish(step.state, attacked, clamped)
        self._send_odometry(step)
        if speed := self._speed:
            self._due = max(self._due + self._problem.plant.dt / speed, time.monotonic() - 0.1)
            self._stop.wait(min(60.0, max(0.0, self._due - time.monotonic())))
        return step

    def _relay(self, messages: Sequence[Message]) -> list[float]:
        """Pass commands through the clamp, one at a time for each vehicle."""
        if self._external:
            return [self._passed.pop(i) for _, i, _ in messages]
        stamped = []
        queues = defaultdict(list)
        for sent, i, value in messages:
            self._stamps[i] = max(self._stamps[i], sent, self._now) + 1
            stamped.append((self._stamps[i], i, value))
            queues[i].append(stamped[-1])
        for turn in zip_longest(*queues.values()):
            self._ask([message for message in turn if message is not None])
        return [self._answers.pop((stamp, i)) for stamp, i, _ in stamped]

    def _decide(self, now: int, request: Array, state: Array) -> Array:
        """Have the governor decide one step."""
        stamped = [(now + 1, i, value) for i, value in enumerate(request)]
        self._ask(stamped, state)
        return np.array([self._answers.pop((stamp, i)) for stamp, i, _ in stamped])

    def _ask(self, messages: Sequence[Message], state: Array | None = None) -> None:
        """Send commands, and any state with their stamp, again and again until all are answered."""
        self._awaited = {(stamp, i) for stamp, i, _ in messages}
        self._waiting_since = time.monotonic()
        resend = 0
        while self._awaited:
            if self._stop.is_set():
                raise Stopped
            if (now := time.monotonic_ns()) >= resend:
                self._send(messages)
                if state is not None:
                    self._send_state(messages[0][0], state)
                resend = now + RESEND
            self._inbox.poll(resend - now)
        self._waiting_since = math.inf

    def _hear_request(self, i: int, raw: bytes) -> None:
        if (message := decoded(raw, AccelStamped)) is not None:
            self._requests[i] = message.accel.linear.x

    def _hear_answer(self, i: int, raw: bytes) -> None:
        if (message := decoded(raw, AccelStamped)) is None:
            return
        self._passed[i] = message.accel.linear.x
        if (asked := (time_of(message.header.stamp), i)) in self._awaited:
            self._awaited.remove(asked)
            self._answers[asked] = message.accel.linear.x

    def _send(self, messages: Sequence[Message]) -> None:
        if not self._external:
            for stamp, i, value in messages:
                self._commands[i].publish(message_of(AccelStamped, value, stamp))

    def _send_state(self, stamp: int, state: Array) -> None:
        message = JointState(name=list(self._problem.plant.states), position=state.tolist())
        message.header.stamp = stamp_of(stamp)
        self._state.publish(message)

    def _send_odometry(self, step: Step) -> None:
        """The road runs along x."""
        positions, speeds = self._road.at(step.time, step.state)
        for i, publisher in enumerate(self._odometry):
            message = Odometry()
            message.header.stamp = stamp_of(step.time)
            fill_odometry(message, i + 1, (positions[i], 0.0, 0.0), speeds[i])
            publisher.publish(message)
