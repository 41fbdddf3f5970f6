"""The one loop of every simulation of separate vehicles.

    world -> sensors -> sensor attack -> controller -> command attack -> guard -> actuator -> world

An offline run and a free-running one differ only in their link, `Onboard` or `RealTime`, which is
the clock and the way from the sensors to the actuators. A link's ``outcomes`` counts why the
shields sent what they sent, and its ``steerings`` (2, m) are the last asked for and the last sent.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..errors import InputError
from ..model.problem import Array
from ..model.scenario import Scenario
from ..safety.modes import played_for
from .attacks.table import owns_demands
from .guarding import Guarding
from .inputs.user_code import NO_CODE, UserCode
from .links.free_running import LONGEST_TICK, RealTime, Wire, behind_the_actuators
from .links.onboard import Onboard
from .results.trace import DemandLog, Monitor, Trace
from .step import DemandStep, Step
from .worlds.floor import FloorVehicles
from .worlds.lane import Lane
from .worlds.physical import PhysicalVehicles
from .worlds.sensors import (
    RangeReading,
    Reading,
    ScanReading,
    Sensors,
    SpeedReading,
    odometry,
    ticks_for,
)
from .worlds.truth import pickable_shares, truth_of, world_for

# The linear proofs are about a continuous controller, so under them it runs this often, in s.
CONTROL_STEP = 0.01


class Loop:
    """A time-gap platoon of separate vehicles, from the full state ``start``.

    With a ``wire`` it runs in real time, and the controllers and guards are at its other end.

    Attributes:
        truth: What the vehicles and their sensors are really like.
        log: Each step's readings, requests and demands.
        hijacked: Marks the followers whose whole demand an attack or a recording has replaced.
        errors: Under a linear proof, each step's table (4, m) of the followers' errors.
    """

    def __init__(
        self,
        scenario: Scenario,
        guarding: Guarding,
        start: Array,
        code: UserCode = NO_CODE,
        wire: Wire | None = None,
    ) -> None:
        problem = scenario.problem
        dt = problem.plant.dt
        whole = played_for(scenario, guarding.mode).guards_whole_demand
        worst = whole and any(attack.kind == "worst_case" for attack in scenario.attacks)
        self.truth = truth = truth_of(scenario, worst, sampled=whole or wire is not None)
        self.log = DemandLog(truth.plant, whole, truth.speed_commands)
        self.hijacked = np.full(problem.inputs, code.attack is not None)
        self.errors: list[Array] = []
        self._exposed = whole or owns_demands(scenario) or bool(code)
        self._pickable = pickable_shares(scenario, truth)
        self._standstill = scenario.per_follower("model.standstill", None)
        self._headway = scenario.per_follower("model.headway", None)
        if wire is not None:
            self._ticks = math.ceil(dt / LONGEST_TICK - 1e-9)
            truth = behind_the_actuators(truth)
        else:
            self._ticks = ticks_for(truth, dt) if whole else math.ceil(dt / CONTROL_STEP - 1e-9)
        accelerations = np.append(start[2:-2:4], start[-2])
        if truth.plant == "sumo" and accelerations.any():
            raise InputError("simulation.start: SUMO's vehicles start with no acceleration")
        speeds = np.maximum(problem.speeds(start[None])[0], 0.0)
        gaps = problem.gaps(start[None])[0]
        self.world = world = world_for(truth, gaps, speeds, dt / self._ticks)
        world.set_accelerations(accelerations)
        if isinstance(world, FloorVehicles):
            self.log = replace(self.log, floor=world.floor, start_poses=world.start_poses)
        self._sensors = Sensors(truth, world, world.step)
        self.link: Onboard | RealTime
        if wire is not None:
            self.link = RealTime(scenario, guarding, self.truth, world, self._sensors, wire)
        else:
            ticks_a_call = self._ticks if whole else 1
            self.link = Onboard(scenario, guarding, code, truth, world, ticks_a_call, start[3:-2:4])

    def advance(self, step: Step) -> Array:
        """Hold the guarded CACC terms and the leader's demand for a step, and return the state."""
        world = self.world
        link = self.link
        count = len(step.applied)
        errors = None if self.log.whole else self._errors_for_a_step(step.picked)
        least_gaps = np.full(count, np.inf)
        largest = -least_gaps
        if isinstance(world, Lane):
            world.admit(step.strangers)
        else:  # no state says where the leader is
            time = step.number * self._ticks * world.step
            step.readings.append(odometry(world, count, time))
        link.begin(step)
        for tick in range(step.number * self._ticks, (step.number + 1) * self._ticks):
            readings = self._spoofed(self._sensors.measure(tick, errors), step)
            link.sense(tick, readings)
            demands, steerings = link.commands(tick)
            clearances = world.advance(np.append(demands, step.disturbance), steerings)
            least_gaps = np.minimum(least_gaps, clearances)
            largest = np.maximum(largest, demands)
            if self.log.whole or not step.readings:  # a continuous controller's are too many
                step.readings += [reading for reading in readings if reading.time >= 0]
        requests, demands, announced = link.end()
        if owned := list(step.demands):
            self.hijacked[owned] = True
            announced[owned] = 0.0  # a hijacked vehicle says that it cruises
        step.vehicles = DemandStep(
            readings=_first_readings(step.readings, count),
            requests=requests,
            demands=demands,
            largest=largest,
            least_gaps=least_gaps,
            ahead=world.ahead,
            speeds_ahead=world.speeds_ahead,
            poses=world.poses if world.steers or step.strangers else None,
            steerings=link.steerings if world.steers else None,
            exposed=self._exposed,
            speeds=self.truth.speed_commands,
        )
        self.log.steps.append(step.vehicles)
        return self._full_state(announced)

    def show(self, monitor: Monitor, trace: Trace, steps: slice) -> None:
        """Show the start and the end of each step, with each gap at its least in between.

        A limit on acceleration is one on the demand that a state announces. A vehicle that is
        hijacked, or that a shield overrules, does not drive as it announces. So it is also shown
        with its driveline's output in that place.
        """
        numbers = np.arange(steps.start, steps.stop)
        commands = trace.applied[steps]
        least_gaps = np.array([step.least_gaps for step in self.log.steps[steps]])
        after = trace.states[steps.start + 1 : steps.stop + 1]
        real = self.log.whole
        monitor.check(numbers, trace.states[steps], commands, real_gaps_only=real)
        least_gaps = np.minimum(least_gaps, monitor.problem.gaps(after))  # they round apart
        monitor.check(numbers + 1, after, commands, least_gaps, real_gaps_only=real)
        overruled = self.hijacked | self.log.whole
        if overruled.any() and set(monitor.problem.danger.kinds) != {"gap"}:
            true = after.copy()
            np.copyto(true[:, 3:-2:4], after[:, 2:-2:4], where=overruled)
            monitor.check(numbers + 1, true, commands, least_gaps, real_gaps_only=real)

    def _spoofed(self, readings: list[Reading], step: Step) -> list[Reading]:
        """Return what the step's attacks on sensors make of some readings."""
        if not step.spoofs:
            return readings
        told = readings
        for spoof in step.spoofs:
            told = list(map(spoof, told))
        for reading, lie in zip(readings, told, strict=True):
            if lie is not reading:
                lies = self.log.lies.setdefault((lie.vehicle, lie.source), [])
                if not isinstance(lie, ScanReading):
                    lies.append(lie)
        return told

    def _errors_for_a_step(self, picked: Array | None) -> Array:
        """Return the sensors' errors, with an attack's where it may pick them, and note them."""
        table = np.vstack([self.truth.drivelines.accel_error[:-1], self._sensors.draw_errors()])
        if picked is not None:
            chosen = (self._pickable > 0) & ~np.isnan(table[:4])
            table[:4] = np.where(chosen, self._pickable * picked, table[:4])
        self.errors.append(table[:4])
        if isinstance(self.world, PhysicalVehicles):
            self.world.accel_errors = np.append(table[0], 0.0)
        return table[1:]

    def _full_state(self, announced: Array) -> Array:
        """Express the world as the model's state, followed by the leader's speed."""
        world = self.world
        own = world.speeds[:-1]
        state = np.empty(4 * len(own) + 2)
        state[0:-2:4] = world.gaps - self._standstill - self._headway * own
        state[1:-2:4] = world.speeds[1:] - own
        state[2:-2:4] = world.accelerations[:-1]
        state[3:-2:4] = announced
        state[-2:] = world.accelerations[-1], world.speeds[-1]
        return state


def _first_readings(readings: Sequence[Reading], followers: int) -> Array:
    """Return each follower's first gap, speed and relative speed (3, m), or NaN for none."""
    gaps, speeds, relative_speeds = rows = [[math.nan] * followers for _ in range(3)]
    for reading in reversed(readings):
        i = reading.vehicle - 1
        if isinstance(reading, SpeedReading) and i < followers:
            speeds[i] = reading.speed
        elif isinstance(reading, RangeReading) and reading.source == 1:
            gaps[i] = reading.distance
            if reading.relative_speed is not None:
                relative_speeds[i] = reading.relative_speed
    return np.array(rows)
