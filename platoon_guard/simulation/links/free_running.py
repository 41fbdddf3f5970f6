"""The loop in real time, where the controllers and the guards are at the other end of a wire."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Protocol

import numpy as np

from ...control.settings import declared_followers
from ...errors import InputError
from ...model.problem import Array
from ...model.scenario import Scenario
from ...safety.modes import Mode, played_for
from ..guarding import Guarding
from ..step import Step
from ..worlds.sensors import Reading, Sensors, odometry
from ..worlds.truth import ODOMETRY, Truth, plant_name
from ..worlds.vehicles import World
from .actuator import Actuator, ActuatorCommand, Timing

TIMED_OUT = "braking fully: the actuator's timeout"
LONGEST_TICK = 0.005  # s

_SHOWN_EVERY = 0.02  # s: between readings that are shown while waiting, or while catching up
_STEADY_FOR = 0.3  # s for which no held vehicle may be told to slow down, before they move off
_LONGEST_START = 3.0  # s
_SLOWING = 1e-3  # m/s², or m/s
_STARTING_SHARE = 0.1  # of full braking: a guard that asks for less has its readings


class Wire(Protocol):
    """The rest of the rig, as the vehicles see it. Times are in s, on the clock of `now`.

    The arrays have an entry a follower. ``requests`` and ``outputs`` are the latest that went into
    its guard and came out of it. ``announced`` is the demand that it last told the vehicle behind.
    ``steerings`` (2, m) are those of the requests and of the outputs.
    """

    requests: Array
    outputs: Array
    announced: Array
    steerings: Array

    def now(self) -> float:
        """Return the time."""

    def wait_until(self, time: float) -> list[tuple[int, ActuatorCommand]]:
        """Wait, and return the actuators' commands that have come, each with its index."""

    def sense(self, readings: Sequence[Reading], world: World) -> None:
        """Publish readings, and what else the vehicles know of the ``world``."""

    def interfere(self, messages: Mapping[int, float], step: Step) -> None:
        """Deliver a step's V2V messages, and replace the commands that an attacker owns."""


def for_free_running(scenario: Scenario, mode: Mode) -> Scenario:
    """Return the scenario with its plant named, or refuse what cannot run freely."""
    if mode.one_for_all:
        raise InputError(
            f"free_running: the {mode.label} needs the platoon's state, and free-running "
            "vehicles publish only their own sensors"
        )
    if scenario.problem.leader is None:
        raise InputError(
            f"model.type: free-running vehicles need time_gap, not {scenario.problem.kind}"
        )
    if scenario["simulation.plant"] == "linear":
        raise InputError(
            "simulation.plant: free-running vehicles, which the shield's nodes need, are physical "
            "or sumo, not linear"
        )
    return scenario.updated({"simulation.plant": plant_name(scenario, "physical")})


def behind_the_actuators(truth: Truth) -> Truth:
    """Take out the dead time, which is the `Actuator`'s, since the network takes part of it."""
    delay = truth.drivelines.delay
    floor = truth.floor
    if floor is not None:
        floor = replace(floor, steering_delay=np.maximum(floor.steering_delay - delay, 0.0))
    return replace(truth, drivelines=replace(truth.drivelines, delay=0 * delay), floor=floor)


class RealTime:
    """The link of a free run. Call `show` while waiting, and then `move_off`, once.

    A shield brakes until it has readings, and takes a vehicle that holds its speed then for one
    with weak brakes. So a shielded vehicle shows no odometry before time zero, and obeys from then
    on. Until that first braking ends, a car has no lag and no dead time, which its terms allow.
    It then loses the least speed: its braking times the time that the rig takes to answer.
    """

    def __init__(
        self,
        scenario: Scenario,
        guarding: Guarding,
        truth: Truth,
        world: World,
        sensors: Sensors,
        wire: Wire,
    ) -> None:
        self.outcomes: Counter[str] = Counter()
        self.doubts: list[str] = []  # reasons against coverage that no measurement shows
        self.steerings = np.zeros((2, len(world.gaps)))
        self._world = world
        self._wire = wire
        self._truth = truth
        self._shielded = guarding.mode.guards_whole_demand
        timeout = scenario["simulation.command_timeout"]
        if played_for(scenario, guarding.mode).guards_whole_demand:
            timeout = scenario.problem.plant.dt
        self._brake = np.array([terms.brake for terms in declared_followers(scenario)])
        self._actuators = [
            Actuator(delay, timeout, fallback=0.0 if truth.speed_commands else -brake)
            for delay, timeout, brake in zip(
                truth.drivelines.delay[:-1].tolist(),
                scenario.per_follower("shield.period", timeout).tolist(),
                self._brake.tolist(),
                strict=True,
            )
        ]
        self._starting = np.full(len(self._brake), self._shielded and not truth.speed_commands)
        self._at_start = sensors.exact()
        self._origin = 0.0
        self._unsent: dict[tuple[int, int], Reading] = {}
        self._sent_at = -math.inf
        self._demands = np.zeros(len(self._brake))

    @property
    def timings(self) -> list[Timing]:
        """How each follower's commands have come, since time zero."""
        return [actuator.timing for actuator in self._actuators]

    @property
    def timed_out(self) -> list[int]:
        """The vehicles whose actuators brake by themselves."""
        return [i + 1 for i, actuator in enumerate(self._actuators) if actuator.timed_out]

    def show(self) -> Array:
        """Spend a moment in the starting state, and return the commands that would be acting."""
        now = self._wire.now()
        self._publish(
            [
                reading._replace(time=now)
                for reading in self._at_start
                if not (self._shielded and reading.source == ODOMETRY)
            ]
        )
        return self._acting(now + _SHOWN_EVERY - self._world.step)

    def move_off(self) -> None:
        """Wait for a command to each actuator, with no shield a steady one. Time zero follows."""
        cruising = self._world.speeds[:-1] * self._truth.speed_commands
        began = steady_since = now = self._wire.now()
        while now - began < _LONGEST_START:
            acting = np.minimum(self.show(), self._wire.outputs)
            now = self._wire.now()
            # Brakes do nothing to a standing vehicle.
            if ((acting < cruising - _SLOWING) & (self._world.speeds[:-1] > 0)).any():
                steady_since = now
            commanded = all(actuator.commanded for actuator in self._actuators)
            if commanded if self._shielded else now - steady_since >= _STEADY_FOR:
                break
        for actuator in self._actuators:
            actuator.timing = Timing()
        self._origin = now
        for reading in self._at_start:  # whatever its phase, each sensor reads at time zero
            self._unsent[reading.vehicle, reading.source] = reading._replace(time=now)

    def begin(self, step: Step) -> None:
        """Deliver the step's V2V messages as they were sent: the clamp is on the wire."""
        messages = {int(i): float(step.commands[i]) for i in np.flatnonzero(step.sent)}
        self._wire.interfere(messages, step)

    def sense(self, tick: int, readings: Sequence[Reading]) -> None:
        """Publish readings. While the loop catches up, a later one replaces an earlier one."""
        for reading in readings:
            if reading.time >= 0:
                stamped = reading._replace(time=self._origin + reading.time)
                self._unsent[reading.vehicle, reading.source] = stamped
        now = self._wire.now()
        in_time = now < self._origin + (tick + 1) * self._world.step
        if self._unsent and (in_time or now - self._sent_at > _SHOWN_EVERY):
            self._publish(list(self._unsent.values()))
            self._unsent.clear()
            self._sent_at = now

    def commands(self, tick: int) -> tuple[Array, Array]:
        """Wait for the end of a tick, and return what the actuators made of it."""
        world = self._world
        self._demands = demands = self._acting(self._origin + tick * world.step)
        if self._starting.any():
            brakes = np.clip(demands, -self._truth.drivelines.brake[:-1], 0.0)
            own = np.where(self._starting, brakes, world.accelerations[:-1])
            world.set_accelerations(np.append(own, world.accelerations[-1]))
            self._starting &= demands < -_STARTING_SHARE * self._brake
            self._starting &= tick * world.step < _LONGEST_START
        return demands, np.array([actuator.steering for actuator in self._actuators])

    def end(self) -> tuple[Array, Array, Array]:
        """Return the step's last requests and outputs, and what each follower announces."""
        wire = self._wire
        timed_out = np.array([actuator.timed_out for actuator in self._actuators])
        demands = np.where(timed_out, self._demands, wire.outputs)
        if self._world.steers:
            self.steerings = wire.steerings.copy()
        if self._shielded:
            outcomes = np.where(wire.requests == demands, "passed", "limited")
            self.outcomes.update(np.where(timed_out, TIMED_OUT, outcomes).tolist())
        return wire.requests.copy(), demands, wire.announced.copy()

    def _acting(self, start: float) -> Array:
        """Wait for the end of the tick from ``start``, and return the demands that act in it."""
        end = start + self._world.step
        for index, command in self._wire.wait_until(end):
            self._actuators[index].receive(command)
        pairs = zip(self._actuators, self._starting, strict=True)
        return np.array([actuator.acting(start, end, prompt) for actuator, prompt in pairs])

    def _publish(self, readings: list[Reading]) -> None:
        """Publish the followers' readings, and with them the leader's exact odometry."""
        world = self._world
        time = max(reading.time for reading in readings)
        self._wire.sense([*readings, odometry(world, len(world.gaps), time)], world)
