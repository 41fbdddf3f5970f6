"""A run as it appears in JSON: its verdict, its crash, its figures, and the caveats on them."""

import math
from collections import Counter
from typing import Any, NamedTuple

import numpy as np

from ...model.keys import FOLLOWER_KEYS
from ...model.problem import Array, Problem
from ...model.run_keys import SENSOR_ATTACKS, STATE_ATTACKS
from ...safety.shield.status import ShieldOutcome
from ..attacks.adversary import QuickestAttacker, ScriptedAttacker
from ..attacks.driving import TimedStopAttacker
from ..inputs.disturbances import stop_time
from ..inputs.user_code import name_of
from ..stepping import Simulation
from ..worlds.floor import FloorVehicles
from ..worlds.lane import STRANGERS
from ..worlds.truth import plant_name
from .coverage import intervals, outside_leader_limits, uncovered

SETTLED = 0.1  # m/s
_OFTEN = 0.02  # of all commands


class Crash(NamedTuple):
    """Who crashed, in words, and when in s. For a gap, ``speed`` is how fast it closed, in m/s."""

    who: str
    time: float
    speed: float | None


def summary_of(simulation: Simulation) -> dict[str, Any]:
    """Sum up a simulation that has taken at least one step."""
    problem = simulation.problem
    trace = simulation.trace
    mode = simulation.guarding.mode
    code = simulation.code
    loop = simulation.loop
    monitor = simulation.watch(afresh=True)
    crash = first_crash(simulation)
    reasons = uncovered(simulation)
    attacks = [attacker.attack.kind for attacker in simulation.source.attackers]
    summary: dict[str, Any] = {
        "guard": mode.name,
        "attacks": attacks if code.attack is None else [*attacks, name_of(code.attack)],
        "crashed": crash is not None,
        "min_gap": monitor.min_gap,
        "crash": crash and crash.who,
        "crash_time": crash and crash.time,
        "time_to_collision": crash and _since_the_attack(simulation, crash.time),
        "impact_speed": crash and crash.speed,
        "before_crash": crash and _measures(simulation, _steps_before(problem, crash.time)),
        "violations": [problem.danger.names[row] for row in np.flatnonzero(monitor.violated)],
        "duration": round(trace.steps * problem.plant.dt, 9),
        "settling_time": _settling_time(problem, trace.states),
        **_measures(simulation, trace.steps),
        "constraints": [
            {
                "name": name,
                "limit": float(problem.danger.b[row]),
                "reached": float(monitor.reached[row]),
                "entered": monitor.time_entered(row),
            }
            for row, name in enumerate(problem.danger.names)
        ],
        "covered": mode.proved and not reasons,
        "notes": reasons + caveats(simulation),
    }
    if code.controller is not None:
        summary["controller"] = name_of(code.controller)
    if problem.leader:
        outside = outside_leader_limits(problem, trace)
        summary["start_speed"] = float(trace.states[0, -1])
        summary["leader_outside_envelope"] = intervals(outside, problem.plant.dt)
    if simulation.source.playback is not None:
        summary["skipped_messages"] = simulation.skipped
    if outcomes := simulation.guarding.guard.outcomes or (loop and loop.link.outcomes):
        summary[mode.name] = dict(outcomes)
    if loop is not None:
        summary["plant"] = loop.log.plant
    return summary


def first_crash(simulation: Simulation) -> Crash | None:
    """Return the first crash that the monitor has seen. Not all in it need be of the platoon."""
    if (seen := simulation.monitor.first_crash()) is None:
        return None
    row, time = seen
    problem = simulation.problem
    loop = simulation.loop
    who = describe_crash(problem, row)
    if problem.danger.kinds[row] != "gap":
        return Crash(who, time, None)
    if loop and isinstance(loop.world, FloorVehicles) and (impact := loop.world.impacts.get(row)):
        who = f"between vehicle {row + 1} and a wall"
        if impact.other is not None:
            who = "between vehicles {} and {}".format(*sorted((row + 1, impact.other + 1)))
        return Crash(who, time, impact.speed)
    if loop and (ahead := loop.log.steps[_steps_before(problem, time)].ahead[row]) in STRANGERS:
        who = f"between vehicle {row + 1} and {STRANGERS[ahead]}"
    return Crash(who, time, _impact_speed(simulation, row, time))


def describe_crash(problem: Problem, row: int) -> str:
    """Say who crashes in a half-space."""
    if problem.danger.kinds[row] == "gap":
        return f"between vehicles {row + 1} and {row + 2}"
    return f"in {problem.danger.names[row]}"


def _impact_speed(simulation: Simulation, row: int, time: float) -> float:
    """Return how fast a gap in a lane closes at ``danger.min_gap``, in m/s."""
    problem = simulation.problem
    last = min(problem.plant.steps_until(time), simulation.trace.steps)
    ends = [max(last - 1, 0), last]
    states = simulation.trace.states[ends]
    own, ahead = problem.speeds(states)[:, row : row + 2].T
    for i, end in enumerate(ends):
        if simulation.loop and end:  # what is ahead may be a stranger
            ahead[i] = simulation.loop.log.steps[end - 1].speeds_ahead[row]
    before, after = problem.gaps(states)[:, row] - problem.crash_gap
    # A discrete model covers a step at the speeds of its start.
    share = before / (before - after) if problem.plant.continuous and before > after else 0.0
    return max(0.0, float(np.interp(share, [0, 1], own - ahead)))


def _steps_before(problem: Problem, time: float) -> int:
    """Return how many steps end before a time."""
    return max(0, problem.plant.steps_until(time) - 1)


def _since_the_attack(simulation: Simulation, time: float) -> float:
    """Count a time from the first attack's start, or from zero if no attack had begun by then."""
    starts = (attacker.first * attacker.dt for attacker in simulation.source.attackers)
    begin = min(starts, default=0.0)
    return round(time - begin if time >= begin else time, 9)


def _measures(simulation: Simulation, steps: int) -> dict[str, Any]:
    """Return the share of altered commands, the spacing error and the jerk, in the first steps."""
    problem = simulation.problem
    states = simulation.trace.states[: steps + 1]
    found: dict[str, Any] = {"share_clamped": simulation.receiver.shares_altered[steps]}
    errors = problem.spacing_errors(states[:, :-1])
    if errors.size:
        found["spacing_error"] = {"peak": float(abs(errors).max()), "rms": _rms(errors)}
    if (loop := simulation.loop) is not None:
        jerks = np.diff(problem.speeds(states)[:, :-1], 2, axis=0) / problem.plant.dt**2
        found["jerk_rms"] = _rms(jerks)
        if loop.log.whole and steps:
            found["share_clamped"] = float(np.mean((loop.log.requests != loop.log.demands)[:steps]))
    return found


def _settling_time(problem: Problem, states: Array) -> float | None:
    """Return the time from which every speed error (for a linear model, state) stays settled."""
    errors = problem.settling_errors(states[:, :-1])
    unsettled = np.flatnonzero((abs(errors) > SETTLED).any(axis=1))
    steps = int(unsettled[-1]) + 1 if len(unsettled) else 0
    return round(steps * problem.plant.dt, 9) if steps < len(states) else None


def _rms(values: Array) -> float:
    return math.sqrt(np.mean(values**2)) if values.size else 0.0


def caveats(simulation: Simulation) -> list[str]:
    """List them."""
    problem = simulation.problem
    notes = []
    for attacker in simulation.source.attackers:
        kind = attacker.attack.kind
        if kind in STATE_ATTACKS and not problem.reads_states:
            notes.append(f"{kind} has no effect: this model's CACC takes no position or speed.")
        if kind in SENSOR_ATTACKS and simulation.guarding.mode.one_for_all:
            notes.append(f"{kind} misleads the controllers only: the governor's state stays true.")
        if attacker.first >= simulation.trace.steps:
            notes.append(f"The run ends before {kind} starts.")
        elif isinstance(attacker, ScriptedAttacker):
            notes += _script_caveats(simulation, attacker)
        elif isinstance(attacker, TimedStopAttacker) and attacker.stopped_at is not None:
            time = attacker.stopped_at * attacker.dt
            notes.append(f"worst_case holds full throttle, and stops the leader at {time:g} s.")
    notes += _plant_caveats(simulation)
    if (playback := simulation.source.playback) is not None and playback.whole:
        notes.append("The recorded commands are played as whole demands, not as CACC terms.")
        if simulation.loop is not None and simulation.loop.world.steers:
            notes.append("The lane keeper steers: a recorded steering is not played.")
    monitor = simulation.monitor
    if (monitor.violated & problem.danger.is_crash).any() and not monitor.first_crash():
        notes.append("A gap stays open at this speed, but would have closed at danger.min_speed.")
    if (count := simulation.receiver.non_finite) and not simulation.guarding.mode.proved:
        notes.append(
            f"{count} commands are not finite. An infinity is simulated as "
            "saturation and a NaN as zero; a real actuator may do worse."
        )
    if skipped := simulation.skipped:
        notes.append(
            f"Sampling every {problem.plant.dt:g} s skips {skipped:,} messages: only the latest "
            "before each step takes effect."
        )
    return notes + simulation.guarding.guard.caveats()


def _plant_caveats(simulation: Simulation) -> list[str]:
    """Say which of the scenario's keys had no effect."""
    scenario = simulation.source.scenario
    notes = []
    true_values = [name for name in FOLLOWER_KEYS if name.startswith("simulation.")]
    true_values += ["simulation.errors", "simulation.sensors"]
    given = [name for name in true_values if name in scenario.given]
    if given and plant_name(scenario) == "linear":
        notes.append(f"The linear plant is the model itself, and ignores {', '.join(given)}.")
    world = simulation.loop and simulation.loop.world
    outcomes = simulation.loop.link.outcomes if simulation.loop else Counter[str]()
    if outcomes[ShieldOutcome.UNSEEN.value] > _OFTEN * outcomes.total():
        notes.append(
            "The field often stops a vehicle for floor that its scans do not show. See "
            "simulation.scan_beams, scan_view and scan_holes; where beams end in the open, or "
            "beyond the scanner's reach, see field.no_return."
        )
    if isinstance(world, FloorVehicles) and world.leader_stopped is not None:
        time, index = world.leader_stopped
        notes.append(f"The leader comes up behind vehicle {index + 1}, and stops, at {time:.1f} s.")
    duration = simulation.trace.steps * simulation.problem.plant.dt
    driven = any(isinstance(a, TimedStopAttacker) for a in simulation.source.attackers)
    made_up = simulation.source.playback is None and not driven
    if made_up and duration <= stop_time(scenario) < math.inf:
        notes.append(f"The run ends before the emergency stop at {stop_time(scenario):g} s.")
    return notes


def _script_caveats(simulation: Simulation, attacker: ScriptedAttacker) -> list[str]:
    """Say what an attack that knows the model chose for itself, and what came of it."""
    problem = simulation.problem
    kind = attacker.attack.kind
    notes = []
    if isinstance(attacker, QuickestAttacker):
        if attacker.witness is None:
            notes.append("No attack reaches danger within these bounds: this is the deepest.")
        elif (entered := simulation.monitor.time_entered(row := attacker.witness.row)) is not None:
            notes.append(f"The run reaches the limit {problem.danger.names[row]} by {entered:g} s.")
    if attacker.script.errors is not None:
        notes.append(f"{kind} also picks the errors within uncertainty that the run leaves open.")
    if attacker.picks_start:
        notes.append(f"{kind} starts at 0 s, from its worst state in the initial box.")
    if attacker.finish > min(attacker.stop, simulation.trace.steps):
        notes.append(f"{kind} is cut short: it lasts until {attacker.finish * attacker.dt:g} s.")
    if problem.leader:
        speed = simulation.trace.states[0, -1]
        if abs(speed - problem.values["model.speed"]) > 0.005:
            guard = simulation.guarding.mode.name
            notes.append(f"With guard {guard}, {kind} starts at {speed:.2f} m/s, not model.speed.")
        if kind == "worst_case":
            notes.append(
                "worst_case drives the spacing error to its worst, not the gap to its least. "
                "For that, use the attack closest_approach."
            )
    return notes
