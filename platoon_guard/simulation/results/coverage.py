"""Whether a run kept to what its guard's proof assumes."""

import numpy as np

from ...errors import listed
from ...model.problem import Array, Problem
from ...model.run_keys import DEMAND_ATTACKS
from ...safety.checker import check_bounds
from ...safety.modes import CLAMP
from ..links.free_running import RealTime
from ..loop import CONTROL_STEP, Loop
from ..motion import rolled_out
from ..stepping import Simulation
from .field_coverage import broken_on_the_floor
from .shield_coverage import broken_by_vehicles, broken_in_a_lane
from .trace import Trace

_SPEED_TOLERANCE = 1e-3  # m/s: scripted attacks aim exactly at danger.min_speed


def uncovered(simulation: Simulation) -> list[str]:
    """List the assumptions of the proof that this run breaks."""
    loop = simulation.loop
    if loop is None:
        reasons = _of_the_linear_proof(simulation)
    elif simulation.guarding.shields:
        reasons = _of_the_shield(simulation, loop)
    elif simulation.guarding.mode.proved:
        reasons = _of_the_linear_proof(simulation) + _unlike_the_model(simulation, loop)
        reasons = reasons or _of_the_sampling(simulation, loop)
    else:
        reasons = []
    return [f"The guarantee does not cover this run: {reason}." for reason in reasons]


def outside_leader_limits(problem: Problem, trace: Trace) -> np.ndarray:
    """Mark the steps whose disturbance lies outside its box."""
    box = problem.disturbance
    values = trace.disturbances
    return np.asarray(((values < box.lower - 1e-9) | (values > box.upper + 1e-9)).any(axis=1))


def intervals(marked: np.ndarray, dt: float) -> list[list[float]]:
    """Return each stretch of marked steps as ``[from, to]``, in s."""
    edges = np.flatnonzero(np.diff(marked, prepend=False, append=False))
    return list(np.round(edges.reshape(-1, 2) * dt, 9).tolist())


def _of_the_shield(simulation: Simulation, loop: Loop) -> list[str]:
    """List the broken assumptions, each with the first vehicle that breaks it."""
    shields = simulation.guarding.shields
    problem = simulation.problem
    reasons: dict[str, str] = {}
    broken_by_motion = broken_on_the_floor if loop.world.steers else broken_in_a_lane
    for judge in (broken_by_vehicles, broken_by_motion):
        for assumption, words in judge(shields, problem, simulation.trace.states, loop):
            reasons.setdefault(assumption, words)
    playback = simulation.source.playback
    noise = shields[-1].speed_error + shields[-1].relative_speed_error + _SPEED_TOLERANCE
    if playback is not None and playback.least_leader_speed < -noise:
        reasons["reversing"] = (
            f"the recorded leader reverses at up to {-playback.least_leader_speed:.3g} m/s, "
            "while the simulated one stands"
        )
    for row in np.flatnonzero(simulation.monitor.violated):
        if problem.danger.kinds[row] != "gap":
            name = problem.danger.names[row]
            reasons.setdefault("limit", f"the shield proves only the gaps, and not {name}")
    return list(reasons.values())


def _of_the_linear_proof(simulation: Simulation) -> list[str]:
    problem = simulation.problem
    trace = simulation.trace
    guarding = simulation.guarding
    leader = problem.leader
    dt = problem.plant.dt
    reasons = []
    if guarding.mode.proved and not guarding.guard.covers_start(trace.states[0, :-1]):
        reasons.append("the run starts from a state that the bounds are not proved for")
    if guarding.relay is not None and not check_bounds(problem, guarding.bounds).safe:
        reasons.append("the live guard's bounds are not safe for this scenario")
    if guarding.mode.proved:
        reasons += _beyond_the_certificate(simulation)
    if spans := intervals(outside_leader_limits(problem, trace), dt):
        what = "the disturbance leaves its box"
        if leader:
            what = (
                f"the leader leaves its limits ({leader.lower:g} to {leader.upper:g} m/s²; it "
                f"goes from {trace.disturbances.min():.2f} to {trace.disturbances.max():.2f})"
            )
        times = [f"{begin:g} s" for begin, _ in spans]
        reasons.append(f"{what} at {listed(times, 5, 'time')}")
    if leader:
        slowest = problem.speeds(trace.states)[:, :-1].min(axis=1)
        slow = slowest < leader.min_speed - _SPEED_TOLERANCE
        if slow.any():
            time = slow.argmax() * dt
            reasons.append(f"a follower falls below {leader.min_speed:g} m/s at {time:g} s")
    return reasons


def _allowed_errors(simulation: Simulation) -> Array:
    """Return the table of errors that both the scenario and the certificate declare."""
    certified = simulation.guarding.guard.certified
    return np.minimum(simulation.problem.uncertainty.bounds, certified.uncertainty.bounds)


def _beyond_the_certificate(simulation: Simulation) -> list[str]:
    """List what the run has and its certificate, planned for another scenario, does not."""
    problem = simulation.problem
    guarding = simulation.guarding
    plant = simulation.plant
    reasons = []
    if simulation.loop is None and plant.errors:  # `_unlike_the_model` has the other plants
        beyond = (abs(np.array(plant.errors)) > _allowed_errors(simulation)).any(axis=(0, 1))
        if beyond.any():
            vehicle = np.argmax(beyond) + 1
            reasons.append(f"vehicle {vehicle} has errors beyond the certificate's uncertainty")
    scenario = simulation.source.scenario
    if not guarding.guard.covers_measurement(scenario.state_error, scenario["governor.delay"]):
        reasons.append("governor.state_error or governor.delay is above the certificate's")
    if _includes(guarding.guard.certified, problem):
        return reasons
    if not (guarding.mode == CLAMP and check_bounds(problem, guarding.bounds).safe):
        reasons.append("the certificate is for another problem, and is not proved for this one")
    return reasons


def _includes(certified: Problem, problem: Problem) -> bool:
    """Whether a proof for ``certified`` is one for ``problem`` too, leaving the errors aside."""
    pairs = (
        (certified.plant.A, problem.plant.A),
        (certified.plant.B, problem.plant.B),
        (certified.plant.E, problem.plant.E),
        (certified.danger.c, problem.danger.c),
        (certified.danger.d, problem.danger.d),
    )
    return (
        all(np.array_equal(first, second) for first, second in pairs)
        and certified.plant.dt == problem.plant.dt
        and bool(np.all(certified.danger.b <= problem.danger.b))
        and certified.disturbance.contains(problem.disturbance)
        and certified.initial.contains(problem.initial)
    )


def _of_the_sampling(simulation: Simulation, loop: Loop) -> list[str]:
    """Object if it could matter that the controllers run in steps, and the proof's all the time.

    The run's own inputs are played to the continuous model, which the proof keeps out of danger.
    The room that it leaves in each half-space must exceed the most by which the two runs differ.
    """
    problem = simulation.problem
    trace = simulation.trace
    danger = problem.danger
    errors = problem.uncertainty.as_inputs(np.array(loop.errors))
    inputs = np.hstack([trace.applied, trace.disturbances, errors])
    continuous = rolled_out(problem, trace.states[0], inputs)[:, :-1] @ danger.c.T
    differences = abs(trace.states[:, :-1] @ danger.c.T - continuous).max(axis=0)
    room = danger.b - continuous.max(axis=0) - trace.applied.dot(danger.d.T).max(axis=0)
    # With no room at all the proof itself has failed, and the sampling must not take the blame.
    matters = (room > 0) & (differences >= room)
    if not matters.any():
        return []
    row = int(matters.argmax())
    return [
        f"the controllers run in steps of up to {CONTROL_STEP:g} s, which moves "
        f"{danger.names[row]} by {differences[row]:.2g}, and the continuous model of the proof "
        f"leaves {room[row]:.2g}; raise planner.margin"
    ]


def _unlike_the_model(simulation: Simulation, loop: Loop) -> list[str]:
    """List the ways in which separate vehicles left the linear model in this run."""
    problem = simulation.problem
    truth = loop.truth
    drivelines = truth.drivelines
    demands = loop.log.demands
    allowed = _allowed_errors(simulation)
    accel_errors = abs(np.array(loop.errors)[:, 0]).max(axis=0)
    model_lag = np.resize(problem.values["model.lag"], problem.inputs + 1)
    saturated = (demands < -drivelines.brake[:-1]) | (demands > drivelines.accel[:-1])
    standing = problem.speeds(simulation.trace.states) <= 0
    error_rows = [1, 2, 3] + [1, 3] * (len(truth.sensors[0]) - 2)
    limited = [
        any(s.period or s.age or s.min_range or s.reach < np.inf for s in own)
        for own in truth.sensors
    ]
    departures = {
        "a lag other than model.lag": drivelines.lag != model_lag,
        "speed commands": np.array([truth.speed_commands]),
        "a dead time": (drivelines.delay > 0) | isinstance(loop.link, RealTime),
        "an acceleration error beyond uncertainty.accel": accel_errors > allowed[0],
        "sensor errors beyond the declared uncertainty": (
            (truth.sensor_errors > allowed[error_rows]).any(axis=0) & (truth.errors != "none")
        ),
        "lost measurements": (truth.dropout > 0)
        | [any(s.dropout for s in own) for own in truth.sensors],
        "a sensor that is sampled, late or short of sight": np.array(limited),
        "no relative-speed sensor": np.array(
            [any(s.declared and not s.declared.relative_speed_sensor for s in truth.sensors[0])]
        ),
        "a spoofed sensor": np.isin(np.arange(problem.inputs) + 1, [v for v, _ in loop.log.lies]),
        "other traffic ahead": np.min([step.ahead for step in loop.log.steps], axis=0) < 0,
        "a demand that saturates": saturated.any(axis=0),
        "a standstill": standing.any(axis=0),
    }
    reasons = [
        f"vehicle {np.argmax(marked) + 1} has {words}, which the linear model lacks"
        for words, marked in departures.items()
        if marked.any()
    ]
    if truth.plant == "sumo":
        reasons.append("SUMO's vehicles only approximate the linear model")
    if simulation.code.controller is not None:
        reasons.append("the proof is about the model's controller, and yours replaces it")
    kinds = [attacker.attack.kind for attacker in simulation.source.attackers]
    if loop.hijacked.any() or set(kinds) & set(DEMAND_ATTACKS):
        label = simulation.guarding.mode.label
        reasons.append(f"the attack owns a whole demand, and the {label} guards only the CACC term")
    return reasons
