"""A recording, played into the model with and without the guard."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.ndimage import uniform_filter1d

from ..errors import InputError
from ..model.declared import takes_speeds
from ..model.keys import MAX_RUN_STEPS
from ..model.problem import Array
from ..model.run_keys import SENSOR_ATTACKS, STEERING_ATTACKS, TRAFFIC
from ..model.scenario import Scenario
from ..model.time_units import NANOSECONDS, nanoseconds
from ..planning.planner import plan
from ..safety.certificate import Certificate
from ..safety.modes import OFF, Mode, mode_for
from ..simulation.inputs.playback import Playback
from ..simulation.results.run import Run, simulate
from ..simulation.worlds.truth import plant_name, truth_of
from ..wiring import topics
from .signals import RecordedSignal
from .sources import Recording

_LONGEST_RUN_OUT = 60.0  # s
_SENSOR_ERRORS = {"gap_error": "m", "speed_error": "m/s", "relative_speed_error": "m/s"}
# The simulation keys that make no vehicle or sensor differ from what is declared.
_OF_THE_RUN = ("duration", "start", "disturbance", "stop_time", "plant", "seed", "command_timeout")


@dataclass(frozen=True, eq=False)
class Replay:
    """The two runs of one recording, the ``scenario`` as it was played, and its `added_errors`."""

    recording: Recording
    scenario: Scenario
    certificate: Certificate
    added_errors: list[str]
    unguarded: Run
    guarded: Run

    def to_dict(self) -> dict[str, Any]:
        """Return the replay as it appears in JSON."""
        return self.recording.to_dict() | {
            "warnings": self.recording.warnings,
            "added_errors": self.added_errors,
            "unguarded": self.unguarded.summary,
            "guarded": self.guarded.summary,
        }


def replay(
    recording: Recording,
    scenario: Scenario,
    guard: str | None = None,
    others: str = "auto",
    smooth: float = 0.0,
    **functions: Any,
) -> Replay:
    """Run the recording unguarded and guarded. See `playback_from` for the options.

    ``functions`` are the user's ``controller`` and ``attack``, as for `simulate`.
    """
    mode = mode_for(scenario, guard)
    guard = mode.name
    playback = playback_from(recording, scenario, others, smooth, guard)
    certificate = plan(scenario, guard)
    scenario = replayed_scenario(scenario, recording, playback)
    return Replay(
        recording,
        scenario,
        certificate,
        added_errors(scenario, playback, mode),
        simulate(scenario, OFF.name, drive=playback, **functions),
        simulate(scenario, guard, certificate, playback, **functions),
    )


def replayed_scenario(scenario: Scenario, recording: Recording, playback: Playback) -> Scenario:
    """Return the scenario in which to play a recording: with no error that was not asked for.

    ``uncertainty`` is what the guard allows for, and no wish for errors. The ``simulation`` keys
    are. A simulated run that is replayed under its own ``uncertainty`` has its own errors again.
    """
    if plant_name(scenario) == "linear" or scenario["simulation.errors"]:
        return scenario
    recorded = recording.scenario if playback.errors is not None else None
    bounds = scenario.problem.uncertainty.bounds
    if recorded and np.array_equal(recorded.problem.uncertainty.bounds, bounds):
        was_worst = playback.whole and any(each.kind == "worst_case" for each in recorded.attacks)
        errors = recorded["simulation.errors"] or ("worst" if was_worst else None)
        if plant_name(recorded) != "linear":
            return scenario.with_attack("none").updated({"simulation.errors": errors})
    given = {name.removeprefix("simulation.") for name in scenario.given}
    records = scenario.given.get("simulation.sensors", ())
    if not _SENSOR_ERRORS.keys() & given.union(*records):
        return scenario.updated({"simulation.errors": "none"})
    others = {f"simulation.{name}": 0.0 for name in _SENSOR_ERRORS if name not in given}
    return scenario.updated({"simulation.errors": "random"} | others)


def added_errors(scenario: Scenario, playback: Playback, mode: Mode) -> list[str]:
    """List, in words, how a replay's vehicles and sensors depart from the scenario's model."""
    found = []
    is_linear = plant_name(scenario) == "linear"
    picked = playback.picked_errors is not None and not np.isnan(playback.picked_errors).all()
    if picked and (is_linear or scenario["simulation.errors"] not in ("none", "random")):
        found.append("those that the recorded attack picked")
    if mode.one_for_all and scenario.state_error.any():
        how = "random" if playback.errors is None else "recorded"
        found.append(f"a {how} error within governor.state_error")
    if is_linear:
        return found
    truth = truth_of(scenario)
    for (name, unit), bounds in zip(_SENSOR_ERRORS.items(), truth.sensor_errors, strict=False):
        if truth.errors != "none" and bounds.any():
            found.append(
                f"a {truth.errors} {name.replace('_', ' ')} of up to {bounds.max():g} {unit}"
            )
    if (accel_error := abs(truth.drivelines.accel_error).max()) > 0:
        found.append(f"a constant acceleration error of up to {accel_error:g} m/s²")
    said = (*_OF_THE_RUN, *_SENSOR_ERRORS, "errors", "accel_error")
    keys = [name for name in scenario.given if name.startswith("simulation.")]
    return found + [f"{name}, as set" for name in keys if name.partition(".")[2] not in said]


def playback_from(
    recording: Recording,
    scenario: Scenario,
    others: str = "auto",
    smooth: float = 0.0,
    guard: str | None = None,
) -> Playback:
    """Put a recording on the model's time line, starting at its first message.

    Vehicles with no recorded command are the ``others``: honest, zero, or auto, which is honest
    only behind a recorded leader with no recorded commands. ``smooth`` is
    the width, in seconds, of a moving average over the leader's speed. ``guard`` decides
    what commands of an unknown kind are: whole demands for the shield, and else CACC terms.
    """
    problem = scenario.problem
    commands = recording.commands
    leader = recording.leader
    truth = recording.truth
    dt = problem.plant.dt
    period = nanoseconds(dt)
    n, p = problem.plant.E.shape  # the numbers of states and of disturbances
    _check_options(recording, scenario, others, smooth)
    recording.warnings.extend(_not_played(recording, scenario))
    whole = _has_whole_demands(recording, mode_for(scenario, guard))
    if whole:
        _check_kind(recording, scenario)
    width = 2 * n + 1 + p  # of a truth row; the errors that an attack picked may follow
    shapes = [(width,)]
    if problem.leader is not None:
        shapes.append((width + problem.uncertainty.bounds.size,))
    if truth is not None and (leader is not None or truth.values.shape[1:] not in shapes):
        recording.warnings.append(
            "The recorded start and disturbance do not fit, and are not used."
        )
        truth = None
    signals = [s for s in (*commands.values(), leader, truth) if s is not None and len(s.times)]
    if not signals:
        raise InputError("the recording has no messages for this model")
    begin = min(int(signal.times[0]) for signal in signals)
    steps = (max(int(signal.times[-1]) for signal in signals) - begin) // period + 1
    if commands and truth is None:  # a crash can come after the last command
        run_out = min(3 / problem.plant.decay_rate, _LONGEST_RUN_OUT)
        steps += 1 + math.ceil((scenario["simulation.command_timeout"] + run_out) / dt)
    if steps > MAX_RUN_STEPS:
        raise InputError(
            f"the recording spans {steps * dt:,.0f} s, over the limit of {MAX_RUN_STEPS:,} steps "
            "of model.dt; are its times right? For a table, --time-unit gives their unit"
        )
    grid = begin + period * np.arange(steps + 1)
    start = None
    disturbances = None
    errors = None
    picked_errors = None
    least_leader_speed = 0.0
    if truth is not None:
        rows = truth.values[(truth.times.searchsorted(grid[:-1], side="right") - 1).clip(0)]
        if rows.shape[1] > width:
            rows, picked_errors = np.hsplit(rows, [width])
        if not np.all(abs(rows) < 1e30):
            raise InputError("the recorded states are not finite")
        start = rows[0, : n + 1]
        disturbances, errors = np.hsplit(rows[:, n + 1 :], [p])
    if leader is not None:
        speed = _leader_speed(leader, scenario, grid, smooth)
        start = np.append(scenario.start, speed[0])
        disturbances = np.diff(speed)[:, None] / dt
        least_leader_speed = float(speed.min())
    none = np.zeros(0, dtype=np.int64)
    times = np.concatenate([none, *(signal.times - begin for signal in commands.values())])
    inputs = np.repeat([v - 1 for v in commands], [len(s.times) for s in commands.values()])
    values = np.concatenate([np.zeros(0), *(signal.values for signal in commands.values())])
    honest_others = others == "honest" or (others == "auto" and leader is not None and not commands)
    honest = ~np.isin(np.arange(1, problem.inputs + 1), list(commands)) & honest_others
    order = np.argsort(times, kind="stable")
    return Playback(
        steps,
        times[order],
        inputs[order],
        values[order],
        honest,
        start,
        disturbances,
        errors,
        whole,
        picked_errors,
        least_leader_speed,
    )


def _not_played(recording: Recording, scenario: Scenario) -> list[str]:
    """Warn of what was recorded or asked for, and is neither a command nor the leader's speed."""
    attacks = [*scenario.attacks, *(recording.scenario.attacks if recording.scenario else ())]
    kinds = {each.kind for each in attacks} & {*SENSOR_ATTACKS, *TRAFFIC, *STEERING_ATTACKS}
    left_out = [f"the attack {kind}" for kind in sorted(kinds)]
    if scenario["field.footprint"] is not None and recording.commands:
        left_out.append("any recorded steering")
    if not left_out:
        return []
    return [f"This replay leaves out {' and '.join(left_out)}, so a crash by that would not show."]


def _has_whole_demands(recording: Recording, mode: Mode) -> bool:
    """Say which kind of command was recorded. A whole demand is never taken for an added term."""

    def on(*standard: Callable[[int], str]) -> list[str]:
        names = recording.names.values()
        return [name for name in names if any(topics.is_topic(name, each) for each in standard)]

    demands = on(topics.demand, topics.demand_safe)
    added = on(topics.command, topics.command_safe)
    if demands and added:
        raise InputError(f"--topic: {demands[0]} has whole demands, but {added[0]} has CACC terms")
    if demands and mode.proved and not mode.guards_whole_demand:
        raise InputError(
            f"--guard: {demands[0]} has whole demands, and the {mode.label} guards only CACC "
            "terms; use --guard shield"
        )
    return bool(demands) or (bool(recording.commands) and mode.guards_whole_demand and not added)


def _check_kind(recording: Recording, scenario: Scenario) -> None:
    """Refuse to play a speed as an acceleration, or the other way round."""
    for name, is_speed in recording.typed_speeds.items():
        if is_speed != takes_speeds(scenario):
            kind = "speed" if is_speed else "acceleration"
            raise InputError(
                f"shield.command: {name} has {kind} commands, and the scenario's vehicles take "
                f"the other kind; replay it with a scenario whose shield.command is {kind}"
            )


def _check_options(recording: Recording, scenario: Scenario, others: str, smooth: float) -> None:
    """Refuse an option that has nothing to act on, and warn of one that changes nothing."""
    dt = scenario.problem.plant.dt
    if smooth and recording.leader is None:
        raise InputError("--smooth: averages the leader's speed, and needs --leader")
    if smooth and round(smooth / dt) <= 1:
        recording.warnings.append(
            f"--smooth {smooth:g} has no effect: it is less than two steps of {dt:g} s."
        )
    if others != "auto" and len(recording.commands) == scenario.problem.inputs:
        recording.warnings.append(
            f"--others {others} has no effect: every vehicle has recorded commands."
        )


def _leader_speed(
    leader: RecordedSignal, scenario: Scenario, grid: np.ndarray, smooth: float
) -> Array:
    if scenario.problem.leader is None:
        raise InputError("--leader: needs a time_gap model, whose leader follows a profile")
    known = abs(leader.values) < 1e6
    if np.count_nonzero(known) < 2:
        raise InputError("--leader: needs at least two finite speeds")
    seconds = (leader.times[known] - grid[0]) / NANOSECONDS
    speed = np.interp((grid - grid[0]) / NANOSECONDS, seconds, leader.values[known])
    width = min(len(speed), round(smooth / scenario.problem.plant.dt))
    return np.asarray(uniform_filter1d(speed, width, mode="nearest")) if width > 1 else speed
