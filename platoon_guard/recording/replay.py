"""A recording, made ready to be played into the model."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from scipy.ndimage import uniform_filter1d

from ..errors import InputError
from ..model.keys import MAX_RUN_STEPS
from ..model.problem import Problem
from ..model.run_keys import SENSOR_ATTACKS, STEERING_ATTACKS, TRAFFIC
from ..model.scenario import Scenario
from ..model.time_units import NANOSECONDS, nanoseconds
from ..safety.modes import Mode, mode_for, mode_named
from ..simulation.inputs.playback import Playback
from ..simulation.worlds.truth import plant_name, truth_of
from ..wiring import topics
from .options import Selection
from .signals import RecordedSignal
from .sources import Recording, read_recording

_LONGEST_RUN_OUT = 60.0  # s
_SENSOR_ERRORS = {"gap_error": "m", "speed_error": "m/s", "relative_speed_error": "m/s"}
# The simulation keys that make no vehicle or sensor differ from what is declared.
_OF_THE_RUN = (
    "duration", "start", "disturbance", "disturbance_seed", "stop_time", "plant", "seed",
    "command_timeout",
)  # fmt: skip


@dataclass(frozen=True, eq=False)
class Replay:
    """A recording, ready to be played: the ``scenario`` for it, and the errors that this adds."""

    recording: Recording
    playback: Playback
    scenario: Scenario
    added_errors: list[str]


def replay_of(
    path: Path, selection: Selection, scenario: Scenario, guard: str, changed: Sequence[str] = ()
) -> Replay:
    """Read a recording, and fit it to a scenario whose keys ``changed`` were given with --set."""
    recording = read_recording(path, selection, scenario.problem.inputs, scenario.takes_speeds)
    replaced: tuple[str, ...] = ("attack", "simulation.duration", "simulation.disturbance")
    if recording.truth is not None and recording.leader is None:
        replaced += ("simulation.start",)
    for key in changed:
        if key.startswith(replaced):
            recording.warnings.append(f"--set {key} has no effect: the recording takes its place.")
    playback = playback_from(recording, scenario, selection.others, selection.smooth, guard)
    played = _replayed_scenario(scenario, recording, playback)
    return Replay(recording, playback, played, _added_errors(played, playback, mode_named(guard)))


def _replayed_scenario(scenario: Scenario, recording: Recording, playback: Playback) -> Scenario:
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


def _added_errors(scenario: Scenario, playback: Playback, mode: Mode) -> list[str]:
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
    commands, leader = recording.commands, recording.leader
    _check_options(recording, scenario, others, smooth)
    recording.warnings.extend(_not_played(recording, scenario))
    whole = _has_whole_demands(recording, scenario, mode_for(scenario, guard))
    truth = _fitting_truth(recording, problem)
    signals = [each for each in (*commands.values(), leader, truth) if each and len(each.times)]
    grid = _grid(signals, scenario, run_out=bool(commands) and truth is None)
    none = np.zeros(0, dtype=np.int64)
    times = np.concatenate([none, *(each.times - grid[0] for each in commands.values())])
    inputs = np.repeat([v - 1 for v in commands], [len(each.times) for each in commands.values()])
    values = np.concatenate([np.zeros(0), *(each.values for each in commands.values())])
    honest_others = others == "honest" or (others == "auto" and leader is not None and not commands)
    honest = ~np.isin(np.arange(1, problem.inputs + 1), list(commands)) & honest_others
    order = np.argsort(times, kind="stable")
    playback = Playback(
        len(grid) - 1, times[order], inputs[order], values[order], honest, whole=whole
    )
    if leader is not None:
        return _behind_leader(playback, leader, scenario, grid, smooth)
    return playback if truth is None else _as_simulated(playback, truth, problem, grid)


def _grid(signals: Sequence[RecordedSignal], scenario: Scenario, run_out: bool) -> np.ndarray:
    """Return the edges of the steps, in ns. With ``run_out``, leave time for a later crash."""
    if not signals:
        raise InputError("the recording has no messages for this model")
    plant = scenario.problem.plant
    period = nanoseconds(plant.dt)
    begin = min(int(signal.times[0]) for signal in signals)
    steps = (max(int(signal.times[-1]) for signal in signals) - begin) // period + 1
    if run_out:
        settling = min(3 / plant.decay_rate, _LONGEST_RUN_OUT)
        steps += 1 + math.ceil((scenario["simulation.command_timeout"] + settling) / plant.dt)
    if steps > MAX_RUN_STEPS:
        raise InputError(
            f"the recording spans {steps * plant.dt:,.0f} s, over the limit of {MAX_RUN_STEPS:,} "
            "steps of model.dt; are its times right? For a table, --time-unit gives their unit"
        )
    return begin + period * np.arange(steps + 1)


def _fitting_truth(recording: Recording, problem: Problem) -> RecordedSignal | None:
    """Return the recorded truth, unless it is another model's, or a recorded leader replaces it.

    A row has the full state, the disturbances, the measurement's errors, and perhaps the errors
    that an attack picked.
    """
    states, disturbances = problem.plant.E.shape
    width = 2 * states + 1 + disturbances
    pickable = 0 if problem.leader is None else problem.uncertainty.bounds.size
    shapes = [(width,), (width + pickable,)]
    truth = recording.truth
    if truth and (recording.leader or truth.values.shape[1:] not in shapes):
        recording.warnings.append(
            "The recorded start and disturbance do not fit, and are not used."
        )
        return None
    return truth


def _as_simulated(
    playback: Playback, truth: RecordedSignal, problem: Problem, grid: np.ndarray
) -> Playback:
    rows = truth.values[(truth.times.searchsorted(grid[:-1], side="right") - 1).clip(0)]
    n, p = problem.plant.E.shape
    states, disturbances, errors, picked = np.hsplit(rows, np.cumsum([n + 1, p, n]))
    if not all(np.all(abs(part) < 1e30) for part in (states, disturbances, errors)):
        raise InputError("the recorded states are not finite")
    return replace(
        playback,
        start=states[0],
        disturbances=disturbances,
        errors=errors,
        picked_errors=picked if picked.size else None,
    )


def _behind_leader(
    playback: Playback, leader: RecordedSignal, scenario: Scenario, grid: np.ndarray, smooth: float
) -> Playback:
    if scenario.problem.leader is None:
        raise InputError("--leader: needs a time_gap model, whose leader follows a profile")
    known = abs(leader.values) < 1e6
    if np.count_nonzero(known) < 2:
        raise InputError("--leader: needs at least two finite speeds")
    dt = scenario.problem.plant.dt
    seconds = (leader.times[known] - grid[0]) / NANOSECONDS
    speed = np.interp((grid - grid[0]) / NANOSECONDS, seconds, leader.values[known])
    if (width := min(len(speed), round(smooth / dt))) > 1:
        speed = uniform_filter1d(speed, width, mode="nearest")
    return replace(
        playback,
        start=np.append(scenario.start, speed[0]),
        disturbances=np.diff(speed)[:, None] / dt,
        least_leader_speed=float(speed.min()),
    )


def _not_played(recording: Recording, scenario: Scenario) -> list[str]:
    """Warn of what was recorded or asked for, and is neither a command nor the leader's speed."""
    attacks = [*scenario.attacks, *(recording.scenario.attacks if recording.scenario else ())]
    kinds = {each.kind for each in attacks} & {*SENSOR_ATTACKS, *TRAFFIC, *STEERING_ATTACKS}
    left_out = [f"the attack {kind}" for kind in sorted(kinds)]
    if scenario.has_field and recording.commands:
        left_out.append("any recorded steering")
    if not left_out:
        return []
    return [f"This replay leaves out {' and '.join(left_out)}, so a crash by that would not show."]


def _has_whole_demands(recording: Recording, scenario: Scenario, mode: Mode) -> bool:
    """Say which kind of command was recorded, and refuse to play it as another kind."""

    def on(*standard: Callable[[int], str]) -> list[str]:
        names = recording.is_speed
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
    if not demands and (added or not recording.commands or not mode.guards_whole_demand):
        return False
    for name, is_speed in recording.is_speed.items():
        if is_speed not in (None, scenario.takes_speeds):
            kind = "speed" if is_speed else "acceleration"
            raise InputError(
                f"shield.command: {name} has {kind} commands, and the scenario's vehicles take "
                f"the other kind; replay it with a scenario whose shield.command is {kind}"
            )
    return True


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
