"""The attack of closest approach on a time-gap platoon, as a linear program.

A gap is ``standstill + headway v + e``. The worst spacing error e comes at speed, with the gap
wide open, so the least gap is another problem. With z the full state and u the commands, the
leader's demand and the declared errors, it is, for each gap,

    minimise    gap(z_K)
    subject to  z_{k+1} = T (z_k, u_k),  u_k in its box,  z_0 in the initial box at any speed,
                every speed of z_k >= danger.min_speed,  for k = 0 to K

The answer is a gap that an attacker can reach. It is no proof that none is smaller.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.optimize import linprog

from ...errors import InputError
from ...model.keys import MAX_RUN_STEPS
from ...model.problem import Array, Box, Problem
from ...planning.witness import split_inputs
from ...safety.linear.reach import input_box, worst_case
from ..motion import transition

HORIZON = 30.0  # s

_MAX_MOVES = 300  # K: where the horizon has more steps, each input is held for several
_MIN_MOVES = 15
_MAX_INPUTS = 900  # K times the inputs, which sets the time to solve
_SPEED_COST = 1e-4  # m of gap for each m/s between the starting speed and the one asked for
# Each with its time limit, s. The simplex method is the faster, but fails here in SciPy 1.8.
_METHODS = (("highs-ds", 10.0), ("highs-ipm", 120.0))
_MAX_GAPS = 3  # only the gaps with the least proved room are tried


class Script(NamedTuple):
    """An attack from the state ``start``, with a row of inputs for each ``model.dt``.

    The tables of ``errors`` (steps, 4, m) are None if none are declared.
    """

    commands: Array
    disturbances: Array
    errors: Array | None
    start: Array


class Approach(NamedTuple):
    """If the leader starts at ``speed`` m/s, the ``script`` ends with a gap of ``gap`` m."""

    gap: float
    speed: float
    script: Script


def closest_approach(problem: Problem, bounds: Box, speed: float, fixed: bool = False) -> Approach:
    """Return the attack within ``bounds`` that leaves the least gap after `HORIZON` seconds.

    The leader starts at ``speed`` (m/s). Unless that is ``fixed``, the attack takes another where
    it then comes closer.
    """
    steps = problem.plant.steps_until(HORIZON)
    if steps > MAX_RUN_STEPS:
        raise InputError(
            f"model.dt: closest_approach lasts {HORIZON:g} s, which is {steps:,} steps; "
            f"the limit is {MAX_RUN_STEPS:,}"
        )
    box = input_box(problem, bounds)
    most_moves = np.clip(_MAX_INPUTS // len(box.upper), _MIN_MOVES, _MAX_MOVES)
    hold = math.ceil(steps / most_moves)
    moves = math.ceil(steps / hold)
    speed_map, final_state = _linear_maps(problem, hold, moves)
    lower = np.concatenate([problem.initial.lower, [speed], np.tile(box.lower, moves)])
    upper = np.concatenate([problem.initial.upper, [speed], np.tile(box.upper, moves)])
    ranges = np.column_stack([lower, upper])  # of the unknowns (z_0, u_0, ..., u_{K-1})
    floor = problem.values["danger.min_speed"]
    size = len(final_state)
    gaps_at_rest = problem.gaps(np.zeros((1, size)))[0]
    gap_map = (problem.gaps(final_state.T) - gaps_at_rest).T
    room = (problem.danger.b - worst_case(problem, bounds).worst)[: problem.inputs]

    least = math.inf
    choice = np.zeros(len(ranges))
    for row in np.argsort(room)[:_MAX_GAPS]:
        if problem.crash_gap + room[row] >= least:  # proved to stay wider than the best so far
            break
        found = _minimised(gap_map[row], speed_map, floor, ranges, None if fixed else size - 1)
        if (gap := float(gaps_at_rest[row] + gap_map[row] @ found)) < least:
            least = gap
            choice = found
    inputs = np.repeat(choice[size:].reshape(moves, -1), hold, axis=0)
    script = Script(*split_inputs(problem, inputs), start=choice[: size - 1])
    return Approach(least, float(choice[size - 1]), script)


def _linear_maps(problem: Problem, hold: int, moves: int) -> tuple[Array, Array]:
    """Return the matrices that take (z_0, u_0, ..., u_{K-1}) to every speed, and to z_K."""
    step = transition(problem, hold)
    size = len(step)
    free, forced = np.hsplit(step, [size])
    width = forced.shape[1]
    state = np.eye(size, size + moves * width)
    speed_rows = [problem.speeds(state.T).T]
    for move in range(moves):
        state = free @ state
        first = size + move * width
        state[:, first : first + width] = forced
        speed_rows.append(problem.speeds(state.T).T)
    return np.vstack(speed_rows), state


def _minimised(
    cost: Array, speed_map: Array, floor: float, ranges: Array, loose: int | None
) -> Array:
    """Minimise ``cost . x`` within ``ranges``, subject to ``speed_map x >= floor``.

    The unknown ``loose`` may leave its range, at `_SPEED_COST`: two more unknowns add to it and
    take from it.
    """
    shifts = np.zeros((len(cost), 2))
    if loose is not None:
        shifts[loose] = (1.0, -1.0)
    for method, seconds in _METHODS:
        result = linprog(
            np.append(cost, cost @ shifts + _SPEED_COST),
            A_ub=-np.hstack([speed_map, speed_map @ shifts]),
            b_ub=np.full(len(speed_map), -floor),
            bounds=np.vstack([ranges, [[0.0, np.inf]] * 2]),
            method=method,
            options={"presolve": False, "time_limit": seconds},
        )
        if result.success:
            break
    else:
        raise InputError(
            "attack.kind: closest_approach finds no run that keeps every vehicle above "
            f"danger.min_speed, {floor:g} m/s. The solver says: {result.message}"
        )
    return np.asarray(result.x[:-2].clip(ranges[:, 0], ranges[:, 1]) + shifts @ result.x[-2:])
