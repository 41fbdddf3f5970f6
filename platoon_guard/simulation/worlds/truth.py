"""What is true of the simulated vehicles, which may differ from what the scenario declares."""

from dataclasses import dataclass

import numpy as np

from ...errors import InputError
from ...model.declared import declared_range, takes_speeds
from ...model.problem import Array
from ...model.scenario import Scenario
from .vehicles import Drivelines

_UNLIMITED = 100.0  # m/s²: no vehicle's demand comes near it


@dataclass(frozen=True, eq=False)
class Truth:
    """The plant's name, its drivelines, and how its sensors err.

    ``sensor_errors`` (3, m) bounds the errors of gap, speed and relative speed. ``errors`` says
    how they are picked: none, random or worst. ``dropout`` (m) is the share of lost measurements.
    With ``speed_commands`` the followers obey speeds, and not accelerations.
    """

    plant: str
    engine: str
    drivelines: Drivelines
    sensor_errors: Array
    errors: str
    dropout: Array
    seed: int
    speed_commands: bool


def plant_name(scenario: Scenario) -> str:
    """Return ``simulation.plant``, or its default."""
    return scenario["simulation.plant"] or ("physical" if scenario.has_shield else "linear")


def truth_of(scenario: Scenario, worst: bool = False) -> Truth:
    """Read the ``simulation`` keys. With ``worst``, errors that they leave open are at their worst.

    The ``linear`` plant takes none of them: it is the model, vehicle by vehicle, except that
    brakes stop a vehicle and do not reverse it.
    """
    problem = scenario.problem
    each = scenario.per_follower
    model_lag = np.resize(scenario["model.lag"], problem.inputs + 1)
    plant = plant_name(scenario)
    speed_commands = takes_speeds(scenario)
    if speed_commands and plant != "physical":
        raise InputError(f"simulation.plant: speed commands need the plant physical, not {plant}")
    if plant == "linear":
        zero = np.zeros(problem.inputs + 1)
        ideal = Drivelines(model_lag, zero, zero + _UNLIMITED, zero + _UNLIMITED, zero)
        return Truth(plant, "lag", ideal, np.zeros((3, problem.inputs)), "none", zero[1:], 0, False)
    declared = problem.uncertainty
    errors = scenario["simulation.errors"] or ("worst" if worst else "random")
    brake, accel = declared_range(scenario)
    if speed_commands:  # a setpoint can drop at once, and the drive then brakes as hard as it can
        brake = np.maximum(brake, each("shield.max_brake", 0.0))
    engine = scenario["simulation.engine"] or "lag"
    # The realistic engine brings its own error.
    usual_error = declared.accel if errors == "worst" and engine == "lag" else 0.0
    # The leader does exactly what its manoeuvre or its recording says, through its lag.
    drivelines = Drivelines(
        lag=np.append(each("simulation.lag", model_lag[:-1]), model_lag[-1]),
        delay=np.append(each("simulation.delay", each("shield.delay", 0.0)), 0.0),
        brake=np.append(each("simulation.brake", brake), _UNLIMITED),
        accel=np.append(each("simulation.accel", accel), _UNLIMITED),
        accel_error=np.append(each("simulation.accel_error", usual_error), 0.0),
    )
    sensor_errors = [
        each("simulation.gap_error", declared.gap),
        each("simulation.speed_error", declared.speed),
        each("simulation.relative_speed_error", declared.relative_speed),
    ]
    return Truth(
        plant=plant,
        engine=engine,
        drivelines=drivelines,
        sensor_errors=np.array(sensor_errors),
        errors=errors,
        dropout=each("simulation.dropout", 0.0),
        seed=scenario["simulation.seed"] or 0,
        speed_commands=speed_commands,
    )


def pickable_shares(scenario: Scenario, truth: Truth) -> Array:
    """Return a table (4, m) of factors from an attack's errors to the true ones.

    An attack picks within the declared bounds, and a sensor errs within its true bound. The factor
    is zero where the attack has no say: nothing is declared, or the scenario fixes that error.
    Only `PhysicalVehicles` can change their acceleration error while they drive.
    """
    declared = scenario.problem.uncertainty.bounds
    if scenario["simulation.errors"] in ("none", "random"):
        return np.zeros(declared.shape)
    true_bounds = np.vstack([declared[0], truth.sensor_errors])
    can_vary = truth.plant == "physical" and not truth.speed_commands
    if scenario["simulation.accel_error"] is not None or not can_vary:
        true_bounds[0] = 0.0
    return np.divide(true_bounds, declared, out=np.zeros(declared.shape), where=declared > 0)
