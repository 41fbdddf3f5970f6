"""A finished run: its verdict and its measures."""

from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ...model.problem import Array, Box, Problem
from ...model.scenario import Scenario
from ...progress import progress
from ...safety.certificate import Certificate
from ...safety.modes import Guard
from ..guarding import guarding_for
from ..motion import gaps, speeds
from ..playback import Playback
from ..stepping import Simulation
from .caveats import caveats
from .coverage import intervals, outside_envelope, uncovered
from .trace import DemandLog, Step, Trace

SETTLED = 0.1  # m/s


@dataclass(frozen=True, eq=False)
class Run:
    """A run's trace, the bounds that were in force, and its ``summary`` as it appears in JSON.

    ``log`` has the whole demands and the measurements, on a plant of separate vehicles.
    """

    problem: Problem
    bounds: Box
    trace: Trace
    summary: dict[str, Any]
    log: DemandLog | None = None
    guard: Guard | None = None

    @property
    def crashed(self) -> bool:
        """Whether a gap closed, or a half-space of the user's was reached."""
        return bool(self.summary["crashed"])

    @property
    def safe(self) -> bool:
        """Whether the run stayed out of every half-space, limits on speed and acceleration too."""
        return not self.summary["violations"]

    @property
    def min_gap(self) -> float:
        """The least gap in metres. For a linear model, the least ``b - c . x``."""
        return float(self.summary["min_gap"])

    @property
    def times(self) -> Array:
        """The time of each state, in seconds."""
        return np.arange(self.trace.steps + 1) * self.problem.plant.dt

    @property
    def gaps(self) -> Array:
        """The gaps at each time (K + 1, gaps)."""
        return gaps(self.problem, self.trace.states)

    @property
    def speeds(self) -> Array:
        """The speeds at each time (K + 1, vehicles)."""
        return speeds(self.problem, self.trace.states)

    @cached_property
    def demand_limits(self) -> Array | None:
        """The guard's limit on each whole demand at each step (K, m), in m/s², if it has one.

        A run finds a limit only where it must. So this plays the log to a fresh guard.
        """
        if self.log is None or self.guard is None or self.guard.demand_limits() is None:
            return None
        guard = self.guard.restarted()
        limits = []
        for time, step in zip(self.times.tolist(), self.log.steps, strict=False):
            guard.limit_demands(time, step.requests, step.readings)
            limits.append(guard.demand_limits())
        return np.array(limits)


def simulate(
    scenario: Scenario,
    guard: str = "clamp",
    certificate: Certificate | None = None,
    drive: Playback | None = None,
    on_step: Callable[[Step], None] | None = None,
) -> Run:
    """Run a scenario offline, through the same guard code that the nodes use.

    Parameters
    ----------
    scenario : Scenario
        The model, the attacks and the length of the run.
    guard : str
        The guard's mode: ``"off"``, ``"clamp"``, ``"governor"`` or ``"shield"``.
    certificate : Certificate
        What the guard obeys, used unchecked. By default it is planned.
    drive : Playback, optional
        A recording to play in place of the scenario's attacks.
    on_step : callable, optional
        Called after each step, as a recorder is.

    Returns
    -------
    Run
        The run: its times in s, gaps in m, speeds in m/s, and its ``summary``.

    Raises
    ------
    InputError
        ``guard`` is no mode, or the scenario cannot be run.
    NoSafeBoundsError
        No certificate exists, or the given one does not serve this mode.

    Examples
    --------
    >>> import platoon_guard as pg
    >>> scenario = pg.scenario_from({"model.type": "platoon", "attack.kind": "worst_case"})
    >>> pg.simulate(scenario, guard="off").crashed
    True
    >>> round(pg.simulate(scenario, guard="clamp").min_gap, 2)
    0.01
    """
    simulation = Simulation(scenario, guarding_for(scenario, guard, certificate), drive)
    label = f"Simulating, guard {guard}"
    with closing(simulation), progress(label, simulation.sender.steps, "steps") as advance:
        while not simulation.done:
            step = simulation.advance()
            if on_step is not None:
                on_step(step)
            advance(1)
    return finish(simulation)


def finish(simulation: Simulation) -> Run:
    """Sum up a simulation that has taken at least one step."""
    problem = simulation.problem
    trace = simulation.trace
    mode = simulation.guarding.mode
    danger = problem.danger
    dt = problem.plant.dt
    monitor = simulation.watch_from_the_start()
    crash = monitor.first_crash()
    reasons = uncovered(simulation)
    summary: dict[str, Any] = {
        "guard": mode.name,
        "attacks": [attacker.attack.kind for attacker in simulation.sender.attackers],
        "crashed": crash is not None,
        "min_gap": monitor.min_gap,
        "crash": crash and describe_crash(problem, crash[0]),
        "crash_time": crash and crash[1],
        "time_to_collision": crash and _since_the_attack(simulation, crash[1]),
        "violations": [danger.names[j] for j in np.flatnonzero(monitor.violated)],
        "duration": round(trace.steps * dt, 9),
        "settling_time": _settling_time(problem, trace.states),
        "share_clamped": simulation.altered / max(1, simulation.offered),
        "constraints": [
            {
                "name": name,
                "limit": float(danger.b[j]),
                "reached": float(monitor.reached[j]),
                "entered": monitor.time_entered(j),
            }
            for j, name in enumerate(danger.names)
        ],
        "covered": mode.proved and not reasons,
        "notes": reasons + caveats(simulation),
    }
    errors = problem.model.spacing_errors(problem, trace.states[:, :-1])
    if errors.size:
        summary["spacing_error"] = {
            "peak": float(abs(errors).max()),
            "rms": float(np.sqrt(np.mean(errors**2))),
        }
    if problem.leader:
        summary["start_speed"] = float(trace.states[0, -1])
        summary["leader_outside_envelope"] = intervals(outside_envelope(problem, trace), dt)
    if simulation.sender.playback is not None:
        summary["skipped_messages"] = simulation.skipped
    if outcomes := simulation.guarding.guard.outcomes:
        summary[mode.name] = dict(outcomes)
    log = simulation.plant.log
    if log is not None:
        summary |= _of_separate_vehicles(problem, trace, log)
    return Run(problem, simulation.guarding.bounds, trace, summary, log, simulation.guarding.guard)


def _of_separate_vehicles(problem: Problem, trace: Trace, log: DemandLog) -> dict[str, Any]:
    """Return the plant's name, the followers' jerk, and the share of whole demands altered."""
    jerks = np.diff(speeds(problem, trace.states)[:, :-1], 2, axis=0) / problem.plant.dt**2
    measures: dict[str, Any] = {
        "plant": log.plant,
        "jerk_rms": float(np.sqrt(np.mean(jerks**2))) if jerks.size else 0.0,
    }
    if log.whole:
        measures["share_clamped"] = float(np.mean(log.requests != log.demands))
    return measures


def _since_the_attack(simulation: Simulation, time: float) -> float:
    """Count a time from the first attack's start, or from zero if no attack had begun by then."""
    starts = (attacker.first * attacker.dt for attacker in simulation.sender.attackers)
    begin = min(starts, default=0.0)
    return round(time - begin if time >= begin else time, 9)


def describe_crash(problem: Problem, row: int) -> str:
    """Say who crashed."""
    if problem.danger.kinds[row] == "gap":
        return f"between vehicles {row + 1} and {row + 2}"
    return f"in {problem.danger.names[row]}"


def _settling_time(problem: Problem, states: Array) -> float | None:
    """Return the time from which every speed error (for a linear model, state) stays settled."""
    errors = problem.model.settling_errors(problem, states[:, :-1])
    unsettled = np.flatnonzero((abs(errors) > SETTLED).any(axis=1))
    steps = int(unsettled[-1]) + 1 if len(unsettled) else 0
    return round(steps * problem.plant.dt, 9) if steps < len(states) else None
