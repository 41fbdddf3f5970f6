"""A time-gap platoon stepped vehicle by vehicle: sensors, controller, guard and driveline."""

import math

import numpy as np

from ...control.follower import FollowerControl, SetpointControl
from ...errors import InputError
from ...model.declared import declared_range, takes_speeds
from ...model.problem import Array
from ...model.scenario import Scenario
from ...safety.modes.shield import Shielding
from ..attacks.demands import owns_demands, plays_for_the_shield
from ..attacks.messages import StepInputs
from ..guarding import Guarding
from ..motion import gaps, speeds
from ..results.monitor import Monitor
from ..results.trace import DemandLog, DemandStep, Trace
from .physical import PhysicalVehicles
from .sensors import SensorErrors, true_readings
from .setpoints import SetpointVehicles
from .sumo import SumoVehicles
from .truth import Truth, pickable_shares, truth_of
from .vehicles import Vehicles

# The linear proofs are about a continuous controller, so under them it runs this often, in s.
CONTROL_STEP = 0.01

_TOP_SPEED = 100.0  # m/s: what a robot makes of an infinite setpoint


def vehicles_for(truth: Truth, start_gaps: Array, start_speeds: Array, step: float) -> Vehicles:
    """Put the vehicles on the road. They move in steps of ``step`` seconds."""
    if truth.speed_commands:
        return SetpointVehicles(truth.drivelines, start_gaps, start_speeds, step)
    if truth.plant == "sumo":
        return SumoVehicles(truth.drivelines, start_gaps, start_speeds, step, truth.engine)
    return PhysicalVehicles(truth.drivelines, start_gaps, start_speeds, step)


class ColumnPlant:
    """A `SteppedPlant` of separate vehicles, each of which obeys a whole demand.

    In a run for the shield, each controller makes one demand a step. ``log`` keeps them. In any
    other run, ``errors`` keeps each step's table (4, m) of the followers' errors.

    A plant that moves the same vehicles in another way overrides `place_vehicles` and `advance`.
    It builds on `full_state` and these attributes.

    Attributes:
        guard: The run's guard, which counts the outcomes.
        dt: The length of a step, in s.
        exposed: Whether something other than the honest controller may set a whole demand.
        truth: What the vehicles and their sensors are really like.
        sensor_errors: Yields the errors of each next reading.
        vehicles: What `place_vehicles` returned.
    """

    def __init__(self, scenario: Scenario, guarding: Guarding, start: Array) -> None:
        problem = scenario.problem
        self.guard = guarding.guard
        self.dt = problem.plant.dt
        self._for_the_shield = plays_for_the_shield(scenario, guarding.mode)
        self.exposed = self._for_the_shield or owns_demands(scenario)
        self._substeps = 1 if self._for_the_shield else math.ceil(self.dt / CONTROL_STEP - 1e-9)
        if isinstance(self.guard, Shielding):
            _require_fit(scenario, self.guard)
        worst = self._for_the_shield and any(a.kind == "worst_case" for a in scenario.attacks)
        self.truth = truth_of(scenario, worst)
        self.log = DemandLog(
            self.truth.plant, whole=self._for_the_shield, speeds=self.truth.speed_commands
        )
        self._brake, self._accel = declared_range(scenario)
        self.sensor_errors = SensorErrors(self.truth)
        self._pickable = pickable_shares(scenario, self.truth)
        self.errors: list[Array] = []
        self._control = FollowerControl(problem.values)
        self._control.demands = start[3:-2:4].copy()
        accelerations = np.append(start[2:-2:4], start[-2])
        if self.truth.plant == "sumo" and accelerations.any():
            raise InputError("simulation.start: SUMO's vehicles start with no acceleration")
        start_speeds = np.maximum(speeds(problem, start[None])[0], 0.0)
        self._setpoints = None
        if self.truth.speed_commands:
            self._setpoints = SetpointControl(scenario, start_speeds[:-1])
        start_gaps = gaps(problem, start[None])[0]
        self.vehicles = self.place_vehicles(start_gaps, start_speeds)
        self.vehicles.accelerations = accelerations

    def place_vehicles(self, start_gaps: Array, start_speeds: Array) -> Vehicles:
        """Put the vehicles on the road. The constructor calls this once, when ``truth`` is set."""
        return vehicles_for(self.truth, start_gaps, start_speeds, self.dt / self._substeps)

    def advance(self, commands: Array, moment: StepInputs) -> Array:
        """Hold the CACC commands and the leader's demand for one step, and return the state."""
        errors = next(self.sensor_errors)
        if not self._for_the_shield:
            table = self._errors_in_force(errors, moment.picked_errors)
            self.errors.append(table)
            if isinstance(self.vehicles, PhysicalVehicles):
                self.vehicles.accel_errors = np.append(table[0], 0.0)
            errors = table[1:]
        seconds = self.dt / self._substeps
        least_gaps = np.full(len(commands), np.inf)
        parts = []
        for part in range(self._substeps):
            readings = true_readings(self.vehicles) + errors
            requests = self._requests(seconds, readings, commands, moment)
            time = moment.step * self.dt + part * seconds
            demands = _actuated(self.guard.limit_demands(time, requests, readings), self.truth)
            found = self.vehicles.advance(np.append(demands, moment.disturbance))
            least_gaps = np.minimum(least_gaps, found)
            parts.append(
                DemandStep(
                    readings,
                    requests,
                    demands,
                    least_gaps,
                    self.exposed,
                    self.truth.speed_commands,
                )
            )
        step = DemandStep.merged(parts)
        self.log.steps.append(step)
        return self.full_state(self._announced(step, moment))

    def show(self, monitor: Monitor, trace: Trace, steps: slice) -> None:
        """Show the start and the end of each step, with each gap at its least in between."""
        numbers = np.arange(steps.start, steps.stop)
        commands = trace.applied[steps]
        least_gaps = np.array([step.least_gaps for step in self.log.steps[steps]])
        after = trace.states[steps.start + 1 : steps.stop + 1]
        real = self._for_the_shield
        monitor.check(numbers, trace.states[steps], commands, real_gaps_only=real)
        monitor.check(numbers + 1, after, commands, least_gaps, real_gaps_only=real)

    def close(self) -> None:
        """Take the vehicles off the road."""
        self.vehicles.close()

    def _errors_in_force(self, sensor_errors: Array, picked: Array | None) -> Array:
        """Return the table of the plant's own errors, with an attack's where it may pick them."""
        own = np.vstack([self.truth.drivelines.accel_error[:-1], sensor_errors])
        if picked is None:
            return own
        lost = np.isnan(own)
        return np.where((self._pickable > 0) & ~lost, self._pickable * picked, own)

    def _requests(
        self, seconds: float, readings: Array, commands: Array, moment: StepInputs
    ) -> Array:
        """Return each follower's whole demand: its controller's, or whoever owns it."""
        vehicles = self.vehicles
        accelerations = vehicles.accelerations[:-1]
        # Brakes hold a standing vehicle, and do not move it.
        accelerations = np.where(vehicles.speeds[:-1] > 0, accelerations, accelerations.clip(0))
        requests = self._control.step(seconds, readings, accelerations, commands)
        if self._for_the_shield:  # an honest controller knows the range of its demands
            requests = np.minimum(np.maximum(requests, -self._brake), self._accel)
        if self._setpoints is not None:
            requests = self._setpoints.step(seconds, requests, readings[1])
        if moment.demands:
            owned = list(moment.demands)
            requests[owned] = list(moment.demands.values())
            self._control.demands[owned] = 0.0  # so it tells the vehicle behind that it cruises
        return requests

    def _announced(self, step: DemandStep, moment: StepInputs) -> Array:
        """Return what each follower tells the one behind: its demand, less what a shield withheld.

        A follower that announced more than it drives would urge the one behind into its own
        shield, and the excess would add up along the platoon.
        """
        if not self._for_the_shield or self.truth.speed_commands:
            return self._control.demands
        withheld = step.requests - step.demands
        withheld[list(moment.demands)] = 0.0  # a hijacked vehicle does not tell the truth
        return self._control.demands - withheld

    def full_state(self, announced: Array) -> Array:
        """Express the vehicles as the model's state, followed by the leader's speed."""
        vehicles = self.vehicles
        true_gaps, true_speeds, relative_speeds = true_readings(vehicles)
        state = np.empty(4 * len(true_gaps) + 2)
        state[0:-2:4] = self._control.spacing_errors(true_gaps, true_speeds)
        state[1:-2:4] = relative_speeds
        state[2:-2:4] = vehicles.accelerations[:-1]
        state[3:-2:4] = announced
        state[-2] = vehicles.accelerations[-1]
        state[-1] = vehicles.speeds[-1]
        return state


def _require_fit(scenario: Scenario, shields: Shielding) -> None:
    """Refuse shields that take another kind of command, or need calls more often than a step."""
    if shields.followers[0].speed_commands != takes_speeds(scenario):
        raise InputError("shield.command: the certificate and the scenario disagree on it")
    dt = scenario.problem.plant.dt
    period = scenario.per_follower("shield.period", dt).min()
    if period < dt:
        raise InputError(
            f"model.dt: a simulation calls the shield once a step, so {dt:g} s must not be above "
            f"shield.period, {period:g} s"
        )


def _actuated(demands: Array, truth: Truth) -> Array:
    """Take a NaN as zero and an infinity as saturation. Only an unguarded vehicle gets one."""
    finite = np.isfinite(demands)
    if finite.all():
        return demands
    saturated = demands.clip(-truth.drivelines.brake[:-1], truth.drivelines.accel[:-1])
    if truth.speed_commands:
        saturated = demands.clip(0.0, _TOP_SPEED)
    return np.where(finite, demands, np.nan_to_num(saturated))
