"""Vehicles that move in real time, and know the rest of a rig only by sensors and actuators."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Protocol

import numpy as np

from ..control.follower import sensor_periods
from ..errors import InputError
from ..model.declared import declared_range
from ..model.problem import Array
from ..model.scenario import Scenario
from ..safety.modes import Mode, Needs
from ..safety.rig.rule import ShieldOutcome
from .actuator import Actuator, Command, Timing
from .attacks.demands import plays_for_the_shield
from .attacks.messages import StepInputs
from .guarding import Guarding
from .results.trace import DemandStep
from .worlds.column import ColumnPlant, vehicles_for
from .worlds.sensors import true_readings
from .worlds.vehicles import Vehicles

TIMED_OUT = "braking fully: the actuator's timeout"

_LONGEST_TICK = 0.005  # s
_STEADY_FOR = 0.3  # s for which no vehicle may be told to slow down, before they move off
_LONGEST_HOLD = 3.0  # s, after which they move off anyway
_SLOWING = 1e-3  # m/s², or m/s


class Wire(Protocol):
    """The rest of the rig, as the vehicles see it. Times are in s, on the clock of `now`.

    The arrays have an entry a follower. ``requests`` and ``outputs`` are the latest that went into
    its guard and came out of it. ``announced`` is the demand that it last told the vehicle behind.
    """

    requests: Array
    outputs: Array
    announced: Array

    def now(self) -> float:
        """Return the time."""

    def wait_until(self, time: float) -> list[tuple[int, Command]]:
        """Wait, and return the actuators' commands that have come, each with its index."""

    def sense(self, time: float, readings: Array, positions: Array, due: Sequence[int]) -> None:
        """Publish the ``readings`` (3, vehicles) of the vehicles ``due``, but for each NaN."""

    def interfere(self, messages: Mapping[int, float], demands: Mapping[int, float]) -> None:
        """Deliver a step's V2V messages, and replace the whole demands that an attacker owns."""


def for_free_running(scenario: Scenario, mode: Mode) -> Scenario:
    """Return the scenario with its plant named, or refuse what cannot run freely."""
    if mode.needs is Needs.PLATOON_STATE:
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
    return scenario.updated({"simulation.plant": scenario["simulation.plant"] or "physical"})


def actuator_timeouts(scenario: Scenario, mode: Mode) -> Array:
    """Return how long each follower's actuator holds one command, in s."""
    usual = scenario["simulation.command_timeout"]
    if plays_for_the_shield(scenario, mode):
        usual = scenario.problem.plant.dt
    return scenario.per_follower("shield.period", usual)


class FreePlant(ColumnPlant):
    """The vehicles of a `ColumnPlant`, with its controllers and guards at the end of a `Wire`.

    Call `hold` or `obey_at_once`, one time. After it, each `advance` lasts a step of real time.

    Attributes:
        largest_acting: For each step, the largest demand that reached each driveline.
        doubts: Reasons why the guarantee does not cover the run, which no measurement shows.
    """

    def __init__(self, scenario: Scenario, guarding: Guarding, start: Array, wire: Wire) -> None:
        dt = scenario.problem.plant.dt
        self._ticks = math.ceil(dt / _LONGEST_TICK - 1e-9)
        self._tick = dt / self._ticks
        super().__init__(scenario, guarding, start)
        self.largest_acting: list[Array] = []
        self.doubts: list[str] = []
        self._wire = wire
        self._shielded = guarding.mode.guards_whole_demand
        self._ticks_done = 0
        self._origin = 0.0
        self._leader_position = 0.0
        self._readings_taken = true_readings(self.vehicles)
        self._last_errors = np.zeros(self._readings_taken.shape)
        ticks_a_reading = np.floor(sensor_periods(scenario) / self._tick + 1e-9).clip(1)
        self._ticks_a_reading = np.append(ticks_a_reading, ticks_a_reading.min()).astype(int)
        drivelines = self.truth.drivelines
        self._dead_times = drivelines.delay
        brake, _ = declared_range(scenario)
        fallbacks = np.zeros(len(brake)) if self.truth.speed_commands else -brake
        timeouts = actuator_timeouts(scenario, guarding.mode)
        self._actuators = [
            Actuator(float(drivelines.delay[i]), float(timeout), float(fallbacks[i]))
            for i, timeout in enumerate(timeouts)
        ]

    def place_vehicles(self, start_gaps: Array, start_speeds: Array) -> Vehicles:
        """Return vehicles that move a tick at a time. Their dead time is the actuators'."""
        drivelines = self.truth.drivelines
        prompt = replace(drivelines, delay=np.zeros(len(drivelines.delay)))
        truth = replace(self.truth, drivelines=prompt)
        return vehicles_for(truth, start_gaps, start_speeds, self._tick)

    @property
    def timings(self) -> list[Timing]:
        """How each follower's commands have come, since the vehicles moved off."""
        return [actuator.timing for actuator in self._actuators]

    @property
    def timed_out(self) -> list[int]:
        """The vehicles whose actuators brake by themselves."""
        return [i + 1 for i, actuator in enumerate(self._actuators) if actuator.timed_out]

    def show_start(self) -> None:
        """Spend one reading's time in the starting state, which the sensors report exactly."""
        everyone = range(len(self._actuators) + 1)
        self._sense(self._wire.now(), true_readings(self.vehicles), everyone)
        self._receive_until(self._wire.now() + self._tick * self._ticks_a_reading.min())
        self._acting(self._wire.now())  # so that commands do not pile up

    def hold(self) -> None:
        """Keep the starting state until no vehicle is told to slow down. Time zero follows.

        A guard brakes until it has measurements. Held vehicles do not obey, and a guard that
        counts on braking which never happened would be wrong about them.
        """
        began = self._wire.now()
        steady_since = began
        cruising = np.zeros(len(self._actuators))
        if self.truth.speed_commands:
            cruising = self.vehicles.speeds[:-1]
        while True:
            self.show_start()
            now = self._wire.now()
            acting = np.minimum(self._acting(now), self._wire.outputs)
            # Brakes do nothing to a standing vehicle, held or not.
            slowing = (acting < cruising - _SLOWING) & (self.vehicles.speeds[:-1] > 0)
            if slowing.any():
                steady_since = now
            if now - steady_since >= _STEADY_FOR or now - began >= _LONGEST_HOLD:
                break
        if slowing.any():
            self.doubts.append(
                f"vehicle {slowing.argmax() + 1} was told to brake while it was held at the start"
            )
        self._start_at(now)

    def obey_at_once(self) -> None:
        """Keep the sensors silent until each actuator has a command. Time zero follows.

        So no guard sees a vehicle that does not obey. This suits only speed commands: a car's
        driveline would start from zero, when its guard knows that it has long been braking.
        """
        began = self._wire.now()
        while True:
            self._receive_until(self._wire.now() + self._tick)
            now = self._wire.now()
            self._acting(now)
            commanded = all(actuator.commanded for actuator in self._actuators)
            if commanded or now - began >= _LONGEST_HOLD:
                break
        self._start_at(now)

    def advance(self, commands: Array, moment: StepInputs) -> Array:
        """Deliver the step's V2V messages, let the step pass, and return the state after it."""
        messages = {int(i): float(moment.commands[i]) for i in np.flatnonzero(moment.sent)}
        self._wire.interfere(messages, moment.demands)
        readings = self._readings_taken
        least_gaps = np.full(len(commands), np.inf)
        largest = np.full(len(commands), -np.inf)
        for _ in range(self._ticks):
            start = self._origin + self._ticks_done * self._tick
            self._receive_until(start + self._tick)
            acting = self._acting(start)
            largest = np.maximum(largest, acting)
            found = self.vehicles.advance(np.append(acting, moment.disturbance))
            least_gaps = np.minimum(least_gaps, found)
            self._leader_position += self.vehicles.speeds[-1] * self._tick
            self._ticks_done += 1
            self._measure(start + self._tick)
        self._log_step(readings, acting, least_gaps)
        self.largest_acting.append(largest)
        self.errors.append(np.vstack([self.truth.drivelines.accel_error[:-1], self._last_errors]))
        announced = self._wire.announced.copy()
        announced[list(moment.demands)] = 0.0  # an attacker says that it cruises
        return self.full_state(announced)

    def _start_at(self, time: float) -> None:
        for actuator in self._actuators:
            actuator.timing = Timing()
        self._origin = time

    def _receive_until(self, time: float) -> None:
        for index, command in self._wire.wait_until(time):
            self._actuators[index].receive(command)

    def _acting(self, start: float) -> Array:
        end = start + self._tick
        return np.array([actuator.acting(start, end) for actuator in self._actuators])

    def _measure(self, time: float) -> None:
        """Take the readings that are due. One that a later reading has overtaken is left out."""
        is_due = self._ticks_done % self._ticks_a_reading == 0
        is_due &= self._wire.now() - time < self._ticks_a_reading * self._tick
        if is_due.any():
            self._last_errors = next(self.sensor_errors)
            readings = true_readings(self.vehicles) + self._last_errors
            self._readings_taken = np.where(is_due[:-1], readings, self._readings_taken)
            self._sense(time, readings, np.flatnonzero(is_due).tolist())

    def _sense(self, time: float, readings: Array, due: Sequence[int]) -> None:
        """Publish the followers' readings, and the leader's speed. Vehicles have no length."""
        vehicles = self.vehicles
        leader = [np.nan, vehicles.speeds[-1], np.nan]
        behind = np.append(np.cumsum(vehicles.gaps[::-1])[::-1], 0.0)
        positions = self._leader_position - behind
        self._wire.sense(time, np.column_stack([readings, leader]), positions, due)

    def _log_step(self, readings: Array, acting: Array, least_gaps: Array) -> None:
        """Note the step's last requests and outputs, and bring the true delays up to date."""
        timed_out = np.array([actuator.timed_out for actuator in self._actuators])
        requests = self._wire.requests.copy()
        demands = np.where(timed_out, acting, self._wire.outputs)
        speeds = self.truth.speed_commands
        self.log.steps.append(
            DemandStep(readings, requests, demands, least_gaps, self.exposed, speeds)
        )
        if self._shielded:
            for is_timed_out, passed in zip(timed_out, requests == demands, strict=True):
                outcome = ShieldOutcome.PASSED if passed else ShieldOutcome.LIMITED
                self.guard.outcomes[TIMED_OUT if is_timed_out else outcome.value] += 1
        measured = [*(timing.longest_delay for timing in self.timings), 0.0]
        drivelines = replace(self.truth.drivelines, delay=np.maximum(self._dead_times, measured))
        self.truth = replace(self.truth, drivelines=drivelines)
