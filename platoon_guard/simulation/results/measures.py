"""A run's figures of comfort and cost, over all of it or up to its crash."""

import math
from typing import Any

import numpy as np

from ..motion import crash_gap, gaps, speeds
from ..stepping import Simulation
from ..worlds.floor import FloorVehicles, Impact

SETTLED = 0.1  # m/s


def measures(simulation: Simulation, steps: int) -> dict[str, Any]:
    """Return the share of altered commands, the spacing error and the jerk, in the first steps."""
    problem = simulation.problem
    states = simulation.trace.states[: steps + 1]
    found: dict[str, Any] = {"share_clamped": simulation.shares_altered[steps]}
    errors = problem.model.spacing_errors(problem, states[:, :-1])
    if errors.size:
        found["spacing_error"] = {"peak": float(abs(errors).max()), "rms": _rms(errors)}
    if (loop := simulation.loop) is not None:
        jerks = np.diff(speeds(problem, states)[:, :-1], 2, axis=0) / problem.plant.dt**2
        found["jerk_rms"] = _rms(jerks)
        if loop.log.whole and steps:
            altered = [step.requests != step.demands for step in loop.log.steps[:steps]]
            found["share_clamped"] = float(np.mean(altered))
    return found


def impact_on_a_floor(simulation: Simulation, row: int) -> Impact | None:
    """Return what a follower that steers first came too close to."""
    world = simulation.loop and simulation.loop.world
    return world.impacts.get(row) if isinstance(world, FloorVehicles) else None


def impact_speed(simulation: Simulation, row: int, time: float) -> float | None:
    """Return how fast a gap closes at ``danger.min_gap``, in m/s, if ``row`` is a gap."""
    problem = simulation.problem
    if problem.danger.kinds[row] != "gap":
        return None
    if (impact := impact_on_a_floor(simulation, row)) is not None:
        return impact.speed
    last = min(problem.plant.steps_until(time), simulation.trace.steps)
    ends = [max(last - 1, 0), last]
    states = simulation.trace.states[ends]
    own, ahead = speeds(problem, states)[:, row : row + 2].T
    if (loop := simulation.loop) is not None and last:
        ahead = np.array([loop.log.steps[max(end - 1, 0)].speeds_ahead[row] for end in ends])
        ahead[0] = ahead[0] if ends[0] else speeds(problem, states)[0, row + 1]
    before, after = gaps(problem, states)[:, row] - crash_gap(problem)
    # A discrete model covers a step at the speeds of its start.
    share = before / (before - after) if problem.plant.continuous and before > after else 0.0
    return max(0.0, float(np.interp(share, [0, 1], own - ahead)))


def settling_time(simulation: Simulation) -> float | None:
    """Return the time from which every speed error (for a linear model, state) stays settled."""
    problem = simulation.problem
    states = simulation.trace.states
    errors = problem.model.settling_errors(problem, states[:, :-1])
    unsettled = np.flatnonzero((abs(errors) > SETTLED).any(axis=1))
    steps = int(unsettled[-1]) + 1 if len(unsettled) else 0
    return round(steps * problem.plant.dt, 9) if steps < len(states) else None


def _rms(values: np.ndarray) -> float:
    return math.sqrt(np.mean(values**2)) if values.size else 0.0
