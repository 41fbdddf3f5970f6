"""Each follower's controller and guard, called in this process on the simulation's own clock."""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...control.follower import Follower
from ...control.seen import Beacon, Seen, TrueState
from ...control.settings import follower_settings
from ...control.steering import steering_for
from ...model.problem import Array
from ...model.scenario import Scenario
from ...safety.shield.guard import VehicleGuard
from ...safety.shield.ranges import GapReading
from ..guarding import Guarding
from ..inputs.user_code import UserCode
from ..step import Step
from ..worlds.sensors import RangeReading, Reading, SpeedReading
from ..worlds.truth import Truth
from ..worlds.vehicles import World

_TOP_SPEED = 100.0  # m/s: what a robot makes of an infinite setpoint


class Onboard:
    """The link of an offline run. The platoon has been driving steadily before it.

    The controllers and the guards are called once every ``ticks_a_call`` ticks, and their commands
    arrive at once. Each vehicle measures its driveline's output. ``u`` starts the controllers.
    """

    def __init__(
        self,
        scenario: Scenario,
        guarding: Guarding,
        code: UserCode,
        truth: Truth,
        world: World,
        ticks_a_call: int,
        u: Array,
    ) -> None:
        self.outcomes: Counter[str] = Counter()
        alike = {terms: terms for terms in guarding.shields}  # one copy stays in the CPU's cache
        self.guards = [VehicleGuard(alike[terms]) for terms in guarding.shields]
        self._code = code
        self._truth = truth
        self._world = world
        self._ticks_a_call = ticks_a_call
        self._followers = []
        for i, settings in enumerate(follower_settings(scenario, guarding.mode)):
            timeout = max(3 * sensor.period + sensor.age for sensor in truth.sensors[i])
            # The controller of the linear proofs never gives up.
            timeout = max(timeout, settings.sensor_timeout) if settings.saturates else 1e9
            controller = None if code.controller is None else code.control
            follower = Follower(replace(settings, sensor_timeout=timeout), controller)
            follower.start_at(-ticks_a_call * world.step, float(u[i]))
            self._followers.append(follower)
        speeds = world.speeds[:-1].tolist()
        self.steerings = np.array([self._lane_steerings(speeds)] * 2)
        for guard, speed, steering in zip(self.guards, speeds, self.steerings[0], strict=False):
            guard.start_steady(0.0, speed, steering)
        self._calls: list[tuple[list[float], Array]] = []  # the step's requests and demands
        self._commands = (np.zeros(0), np.zeros(0))

    def begin(self, step: Step) -> None:
        """Take a step's V2V messages and attacks."""
        self._cacc = step.applied.tolist()
        self._step = step
        self._calls = []

    def sense(self, tick: int, readings: Sequence[Reading]) -> None:
        """Give each reading to its vehicle's controller and guard."""
        now = tick * self._world.step
        for reading in readings:
            follower = self._followers[reading.vehicle - 1]
            guard = self.guards[reading.vehicle - 1] if self.guards else None
            if isinstance(reading, SpeedReading):
                follower.sense_speed(reading.time, reading.speed)
                if guard:
                    guard.sense_speed(now, reading.speed, reading.time)
                    if self._world.steers:
                        guard.sense_yaw_rate(now, reading.yaw_rate, reading.time)
            elif isinstance(reading, RangeReading):
                _, source, time, distance, speed, least, most = reading
                follower.sense_gap(time, GapReading(min(distance, most), distance < most), source)
                if speed is not None:
                    follower.sense_relative_speed(time, speed, source)
                if guard:
                    guard.sense_range(now, reading.reported, least, most, speed, time, source)
            else:
                scan = reading.scan._asdict()
                follower.sense_scan(reading.time, **scan)
                if guard:
                    guard.sense_scan(now, **scan, measured_at=reading.time, sweep_time=0.0)

    def commands(self, tick: int) -> tuple[Array, Array]:
        """Return the demands and the steerings that the actuators get in a tick."""
        if tick % self._ticks_a_call:
            return self._commands
        now = tick * self._world.step
        requests = outputs = self._requests(now)
        steerings = self._lane_steerings(requests)
        for i, steering in self._step.steerings.items():
            steerings[i] = steering
        asked = steerings.copy()
        if self.guards:
            outputs = []
            for i, guard in enumerate(self.guards):
                output, steerings[i] = guard.command(now, requests[i], steerings[i])
                outputs.append(output)
                if i not in self._step.demands:
                    self._followers[i].hear_shield(now, output)
            # Counting the values is far quicker than hashing the members.
            self.outcomes.update([guard.outcome._value_ for guard in self.guards])
        self.steerings = np.array([asked, steerings])
        self._commands = (_actuated(np.array(outputs), self._truth), self.steerings[1])
        self._calls.append((requests, self._commands[0]))
        return self._commands

    def end(self) -> tuple[Array, Array, Array]:
        """Return the step's mean requests and demands, and what each follower announces."""
        requests, demands = np.array(self._calls).mean(axis=0)
        announced = [follower.announced or 0.0 for follower in self._followers]
        return requests, demands, np.array(announced)

    def _lane_steerings(self, speeds: list[float]) -> list[float]:
        """Return the steerings that keep the followers in their lane, at these speeds."""
        floor = self._truth.floor
        if floor is None:
            return [0.0] * len(speeds)
        return [
            steering_for(field, self._world.lane_curvature(i), speed if speed < math.inf else 0.0)
            for i, (field, speed) in enumerate(zip(floor.fields, speeds, strict=False))
        ]

    def _requests(self, now: float) -> list[float]:
        """Return each follower's whole demand: its controller's, or what the attacks make of it."""
        world = self._world
        speeds = world.speeds.tolist()
        accelerations = world.accelerations.tolist()
        leader = Beacon(float(self._step.disturbance[0]), speeds[-1])
        requests = []
        for i, (follower, cacc) in enumerate(zip(self._followers, self._cacc, strict=True)):
            # Brakes hold a standing vehicle, and do not move it.
            acceleration = accelerations[i] if speeds[i] > 0 else max(accelerations[i], 0.0)
            if follower is self._followers[-1]:  # its message from ahead is the leader's
                leader = Beacon(cacc, speeds[-1])
            requests.append(follower.step(now, cacc, speeds[i + 1], leader, acceleration))
        for i, demand in self._step.demands.items():
            requests[i] = demand
            self._followers[i].overrule()
        if self._code.attack is not None:
            truth = TrueState(world.gaps.copy(), world.speeds.copy())
            for i, follower in enumerate(self._followers):
                seen = follower.seen or _blind(now, follower)
                requests[i] = self._code.tamper(seen._replace(time=now, truth=truth), requests[i])
        return requests


def _blind(now: float, follower: Follower) -> Seen:
    """Return what a follower knows whose sensors have never worked."""
    settings = follower.settings
    nan = math.nan
    return Seen(now, settings.dt, settings.vehicle, nan, nan, nan, nan, nan, Beacon(), Beacon())


def _actuated(demands: Array, truth: Truth) -> Array:
    """Take a NaN as zero and an infinity as saturation. Only an unguarded vehicle gets one."""
    finite = np.isfinite(demands)
    if finite.all():
        return demands
    saturated = demands.clip(-truth.drivelines.brake[:-1], truth.drivelines.accel[:-1])
    if truth.speed_commands:
        saturated = demands.clip(0.0, _TOP_SPEED)
    return np.where(finite, demands, np.nan_to_num(saturated))
