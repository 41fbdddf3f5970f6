"""What is true of the simulated vehicles, which may differ from what the scenario declares."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from math import hypot, inf, tau
from typing import Any

import numpy as np

from ...control.settings import declared_followers
from ...errors import InputError
from ...model.problem import Array
from ...model.run_keys import SCHEDULE_FIELDS
from ...model.scenario import Scenario
from ...model.values import spread
from ...safety.declared_terms import leader_braking
from ...safety.shield.terms import SensorTerms, ShieldTerms
from .floor import Floor, FloorVehicles
from .irsim_scene import Lidar
from .oval import Oval
from .physical import PhysicalVehicles, SetpointVehicles
from .sumo import Car, SumoVehicles
from .sumo_car import car_of
from .vehicles import Drivelines, World

ODOMETRY = 0  # its place among a follower's sensors. The range sensors count from 1.

_UNLIMITED = 100.0  # m/s²: no vehicle's demand comes near it
_FLOOR_KEYS = ("walls", "scan_beams", "scan_view", "scan_holes")
_STEERING_KEYS = ("steering_lag", "steering_delay", "steering_error")


@dataclass(frozen=True)
class Sensor:
    """One simulated sensor, in SI units.

    Attributes:
        period: The time between two readings. Zero means at every tick.
        phase: When it takes its first reading.
        age: How long a reading takes to arrive.
        dropout: The share of readings that are lost.
        error: The bound on the error of its gap, or for odometry of its speed.
        relative_speed_error: The same for its relative speed, if it measures one.
        min_range: It reports nothing in range for anything nearer, as many drivers do.
        reach: The same for anything farther.
        holes: The share of a scan's beams that lose their return.
        declared: What the scenario declares of it. Odometry has none.
    """

    period: float = 0.0
    phase: float = 0.0
    age: float = 0.0
    dropout: float = 0.0
    error: float = 0.0
    relative_speed_error: float = 0.0
    min_range: float = 0.0
    reach: float = inf
    holes: float = 0.0
    declared: SensorTerms | None = None

    @cached_property
    def claimed_limits(self) -> tuple[float, float]:
        """The least and the greatest range in its messages. An undeclared reach is the true one."""
        declared = self.declared or SensorTerms()
        return declared.min_range, self.reach if declared.reach == inf else declared.reach


@dataclass(frozen=True, eq=False)
class Truth:
    """The plant's name, its drivelines, and its sensors.

    ``sensors`` has each follower's odometry, and then its range sensors. ``errors`` says how their
    errors are picked: none, random or worst. ``dropout`` (m) is the share of the instants at which
    a follower loses all its readings. With ``speed_commands`` the followers obey speeds.
    ``car`` is that of SUMO's realistic engine, if they have it. Vehicles that steer have a
    ``floor``.
    """

    plant: str
    car: Car | None
    drivelines: Drivelines
    sensors: tuple[tuple[Sensor, ...], ...]
    errors: str
    dropout: Array
    seed: int
    speed_commands: bool
    floor: Floor | None = None

    @property
    def sensor_errors(self) -> Array:
        """The bounds on the errors (rows, m).

        The rows are the first gap, the own speed and the first relative speed, and then the gap
        and the relative speed of each further range sensor.
        """
        columns = [
            [first.error, odometry.error, first.relative_speed_error]
            + [bound for more in further for bound in (more.error, more.relative_speed_error)]
            for odometry, first, *further in self.sensors
        ]
        return np.array(columns).T


def plant_name(scenario: Scenario, usual: str = "linear") -> str:
    """Return ``simulation.plant``, or its default."""
    if scenario.has_shield:
        usual = "irsim" if scenario.has_field else "physical"
    return scenario["simulation.plant"] or usual


def world_for(truth: Truth, gaps: Array, speeds: Array, step: float) -> World:
    """Put the vehicles in the world that ``truth`` names. They move in steps of ``step`` s."""
    if truth.floor is not None:
        return FloorVehicles(truth.floor, truth.drivelines, gaps, speeds, step)
    if truth.speed_commands:
        return SetpointVehicles(truth.drivelines, gaps, speeds, step)
    if truth.plant == "sumo":
        return SumoVehicles(truth.drivelines, gaps, speeds, step, truth.car)
    return PhysicalVehicles(truth.drivelines, gaps, speeds, step)


def truth_of(scenario: Scenario, worst: bool = False, sampled: bool = True) -> Truth:
    """Read the ``simulation`` keys. With ``worst``, errors that they leave open are at their worst.

    Unless they are ``sampled``, sensors with no period of their own read all the time, as the
    linear proofs assume. The ``linear`` plant takes none of the keys: it is the model, vehicle by
    vehicle, except that brakes stop a vehicle and do not reverse it.
    """
    problem = scenario.problem
    each = scenario.per_follower
    model_lag = np.resize(scenario["model.lag"], problem.inputs + 1)
    plant = plant_name(scenario)
    declared = declared_followers(scenario)
    car = car_of(scenario)
    speed_commands = scenario.takes_speeds
    _refuse_a_misfit(scenario, plant)
    if plant == "linear":
        zero = np.zeros(problem.inputs + 1)
        ideal = Drivelines(model_lag, zero, zero + _UNLIMITED, zero + _UNLIMITED, zero)
        sensors = tuple(_sensors({}, terms, 0, 1, sampled) for terms in declared)
        return Truth(plant, None, ideal, sensors, "none", zero[1:], 0, False)
    errors = scenario["simulation.errors"] or ("worst" if worst else "random")
    # A setpoint can drop at once, and the drive then brakes as hard as it can.
    brake = [max(terms.brake, terms.max_brake * speed_commands) for terms in declared]
    # The realistic engine brings its own error.
    usual_error = problem.uncertainty.accel if errors == "worst" and car is None else 0.0
    # The leader does exactly what its manoeuvre or its recording says, through its lag.
    drivelines = Drivelines(
        lag=np.append(each("simulation.lag", model_lag[:-1]), model_lag[-1]),
        delay=np.append(each("simulation.delay", [terms.delay for terms in declared]), 0.0),
        brake=np.append(each("simulation.brake", brake), _UNLIMITED),
        accel=np.append(each("simulation.accel", [terms.accel for terms in declared]), _UNLIMITED),
        accel_error=np.append(each("simulation.accel_error", usual_error), 0.0),
    )
    sensors = tuple(
        _sensors(scenario.given, terms, i, len(declared), sampled)
        for i, terms in enumerate(declared)
    )
    return Truth(
        plant=plant,
        car=car,
        drivelines=drivelines,
        sensors=sensors,
        errors=errors,
        dropout=each("simulation.dropout", 0.0),
        seed=scenario["simulation.seed"] or 0,
        speed_commands=speed_commands,
        floor=_floor(scenario, declared, sensors, errors) if plant == "irsim" else None,
    )


def _refuse_a_misfit(scenario: Scenario, plant: str) -> None:
    """Vehicles steer and scan in IR-SIM, and only there."""
    example = "as in the example robots_oval"
    if plant == "irsim":
        if not scenario.has_field:
            raise InputError(f"simulation.plant: irsim needs a field section, {example}")
        if scenario["track.radius"] is None:
            raise InputError(f"track: missing; vehicles with a field drive on one, {example}")
        if not scenario.takes_speeds:
            raise InputError("shield.command: the vehicles of irsim take speeds; set it to speed")
        return
    if scenario.has_field:
        raise InputError(f"simulation.plant: a field needs the scans of irsim, not {plant}")
    for name in (*_FLOOR_KEYS, *_STEERING_KEYS):
        if f"simulation.{name}" in scenario.given:
            raise InputError(f"simulation.{name}: needs a field section, {example}")
    if scenario.takes_speeds and plant != "physical":
        raise InputError(f"simulation.plant: speed commands need the plant physical, not {plant}")


def _floor(
    scenario: Scenario,
    declared: Sequence[ShieldTerms],
    sensors: Sequence[Sequence[Sensor]],
    errors: str,
) -> Floor:
    """Return the floor. A scanner that has no reach of its own sees from end to end."""
    oval = Oval(*(scenario[f"track.{name}"] for name in ("straight", "radius", "width")))
    across = 2 * oval.radius + oval.width
    far = 2 * hypot(oval.straight + across, across)
    beams = scenario["simulation.scan_beams"] or 360
    view = min(scenario["simulation.scan_view"] or tau, tau)
    fields = [terms.field for terms in declared if terms.field is not None]
    steering = {}
    for name in _STEERING_KEYS:
        usual = [getattr(field, name) for field in fields]
        if name == "steering_error" and errors != "worst":
            usual = [0.0] * len(fields)
        steering[name] = np.append(scenario.per_follower(f"simulation.{name}", usual), 0.0)
    return Floor(
        oval=oval,
        walls=scenario["simulation.walls"] is not False,
        fields=(*fields, fields[-1]),
        scanners=tuple(
            Lidar(beams, view, own[1].min_range, own[1].reach if own[1].reach < inf else far)
            for own in sensors
        ),
        min_gap=scenario["danger.min_gap"],
        leader_braking=max(leader_braking(scenario.problem), declared[-1].brake),
        **steering,
    )


def _sensors(
    given: Mapping[str, Any], terms: ShieldTerms, index: int, count: int, sampled: bool
) -> tuple[Sensor, ...]:
    """Return one follower's sensors: as declared, but for the ``simulation`` keys ``given``."""

    def changed(sensor: Sensor, values: Mapping[str, Any], keys: Mapping[str, str]) -> Sensor:
        changes: dict[str, Any] = {
            field: float(spread(values[key], count, key, "follower")[index])
            for field, key in keys.items()
            if key in values
        }
        return replace(sensor, **changes) if changes else sensor

    schedule = [key.name for key in SCHEDULE_FIELDS]
    keys = {name: f"simulation.odometry_{name}" for name in schedule}
    odometry = Sensor(period=terms.sensor_period * sampled, error=terms.speed_error)
    sensors = [changed(odometry, given, keys | {"error": "simulation.speed_error"})]
    records = given.get("simulation.sensors", [{}] * len(terms.range_sensors))
    if len(records) != len(terms.range_sensors):
        raise InputError(
            f"simulation.sensors: lists {len(records)}, but each follower has "
            f"{len(terms.range_sensors)} (shield.range_sensors); write {{}} for one as declared"
        )
    errors = {"error": "gap_error", "relative_speed_error": "relative_speed_error"}
    fields = errors | {name: name for name in (*schedule, "min_range", "reach")}
    for number, (declared, record) in enumerate(zip(terms.range_sensors, records, strict=True)):
        sensor = Sensor(
            period=declared.period * sampled,
            error=declared.gap_error,
            relative_speed_error=declared.relative_speed_error,
            min_range=declared.min_range,
            reach=declared.reach,
            declared=declared,
        )
        shared = errors | {"holes": "scan_holes"}
        sensor = changed(sensor, given, {field: f"simulation.{n}" for field, n in shared.items()})
        where = f"simulation.sensors[{number}]."
        own = {where + name: value for name, value in record.items()}
        sensors.append(changed(sensor, own, {field: where + n for field, n in fields.items()}))
    return tuple(sensors)


def pickable_shares(scenario: Scenario, truth: Truth) -> Array:
    """Return a table (4, m) of factors from an attack's errors to the true ones.

    An attack picks within the declared bounds, and a sensor errs within its true bound. The factor
    is zero where the attack has no say: nothing is declared, or the scenario fixes that error.
    Only `PhysicalVehicles` can change their acceleration error while they drive.
    """
    declared = scenario.problem.uncertainty.bounds
    if scenario["simulation.errors"] in ("none", "random") or truth.plant == "linear":
        return np.zeros(declared.shape)
    true_bounds = np.vstack([declared[0], truth.sensor_errors[:3]])
    can_vary = truth.plant == "physical" and not truth.speed_commands
    if scenario["simulation.accel_error"] is not None or not can_vary:
        true_bounds[0] = 0.0
    return np.divide(true_bounds, declared, out=np.zeros(declared.shape), where=declared > 0)
