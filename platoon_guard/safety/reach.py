"""The exact worst case of each half-space, bounded from above.

With computed rows ``r_k`` for ``c F^k``, every trajectory satisfies, for any K,

    c x_t = sum over k < K of r_k G v_{t-1-k}  +  r_K x_{t-K}  +  sum over k < K of r_k error_k

The first term is largest when each input sits on the bound that its sign picks. Given a vector X
above abs(x) at all times, the second (the tail) is at most abs(r_K) X, and the third (rounding
and quadrature) is bounded by `Stages`. Both are added. No solver and no eigenvalue is trusted.
"""

import math
from dataclasses import dataclass

import numpy as np

from ..model.errors import InputError
from ..model.problem import Array, Box, Problem
from ..model.progress import progress
from .stages import EPS, Stages, responses, stages_of, transposed

MAX_STEPS = 2_000_000
MAX_WORK = 2e10  # steps times half-spaces times states times parts

_UNDERFLOW = 1e-150


@dataclass(frozen=True, eq=False)
class Reach:
    """The worst case of J half-spaces under one box of m commands.

    ``worst`` (J) is never below the supremum of ``c . x + d . w``. It is ``allowance``, for tail
    and rounding, above ``up @ upper - down @ lower + offset``: the sum at the worst time, with
    gains (J, m). ``peak`` is that time in seconds, or infinity where the sum only approaches it.
    ``horizon`` is the time summed over.
    """

    worst: Array
    allowance: Array
    up: Array
    down: Array
    offset: Array
    peak: Array
    horizon: float


def tolerance(problem: Problem) -> float:
    """Return the share of the sum that the tail may add."""
    return 1e-8 if len(problem.plant.A) <= 40 else 1e-4


def input_box(problem: Problem, bounds: Box) -> Box:
    """Return the box of the commands followed by the disturbances."""
    other = problem.disturbance
    return Box(np.append(bounds.lower, other.lower), np.append(bounds.upper, other.upper))


def expected_steps(problem: Problem, stages: Stages) -> int:
    """Estimate how many steps the sums need, and refuse a model past the limits at once."""
    steps = math.ceil(-math.log(tolerance(problem)) / (problem.plant.decay_rate * stages.step))
    require_within_limits(steps, stages, len(problem.danger.b))
    return steps


def require_within_limits(steps: int, stages: Stages, rows: int) -> None:
    """Refuse a horizon that is too long for the size of the model."""
    limit = int(min(MAX_STEPS, MAX_WORK / (rows * stages.nodes[:, 0].size)))
    if steps > limit:
        raise InputError(
            f"model: the proof needs a horizon of more than {limit:,} steps, the limit at this "
            "size: the slowest mode decays too slowly for the step, or the model is ill-conditioned"
        )


@np.errstate(all="ignore")
def state_bound(stages: Stages, inputs: Array, start: Array) -> Array:
    """Return X with abs(x) <= X at all times, given abs(v) <= inputs and abs(x_0) <= start.

    The identity above, with c = I, gives ``sup abs(x) <= S + M sup abs(x)``. Any positive X with
    ``S + M X < X`` is then a bound, and finding one also proves the plant stable.
    """
    n = len(stages.F)
    start = abs(stages.nodes).max(axis=0) @ start
    forced, free, total = np.zeros(n), np.zeros(n), np.zeros((n, n))
    steps, next_try = 0, 0
    blocks = responses(stages, np.eye(n))
    while True:
        rows, gains, last = next(blocks)
        size = abs(rows)
        forced += inputs @ abs(gains).sum(axis=(0, 2))
        free = np.maximum(free, np.tensordot(start, size, axes=1).max(axis=0))
        total += size.sum(axis=1).T
        steps += rows.shape[1]
        if steps < next_try:
            continue
        next_try = steps + steps // 4
        S = forced + free + total @ (stages.input_error @ inputs) + _UNDERFLOW
        M = abs(last.T) + total @ stages.state_error
        X = S
        for _ in range(16):
            image = S + M @ X
            if np.all(image * 1.001 < X):  # the spare 0.1% covers the rounding of these sums
                return X
            X = 1.25 * image
        if not np.isfinite(total).all():
            raise InputError("model: the response overflows; the model is unstable or ill-scaled")
        require_within_limits(steps, stages, n)


def step_error(stages: Stages, states: Array, inputs: Array) -> Array:
    """Bound the error that one step adds to each state, with 0.1% to spare."""
    return 1.001 * (stages.state_error @ states + stages.input_error @ inputs)


def running_sums(gains: Array, box: Box, before: Array) -> Array:
    """Return the worst forced response before each part of a block, and last: (L parts + 1, J)."""
    terms = box.support(gains.transpose(2, 0, 3, 1)).reshape(-1, gains.shape[-1])
    return np.cumsum(np.vstack([before, terms]), axis=0)


def free_response(nodes_transposed: Array, rows: Array, initial: Box) -> Array:
    """Return the initial box's support at each part of a block: (L parts, J)."""
    n, length, count = rows.shape
    points = (nodes_transposed @ rows.reshape(n, -1)).reshape(-1, n, length, count)
    return initial.support(points.transpose(2, 0, 3, 1)).reshape(-1, count)


def _signed_sums(gains: Array) -> Array:
    """Sum a block's positive and its negative gains: (2, inputs, J). Overwrites ``gains``."""
    total = np.einsum("qikj->ij", gains)
    size = np.einsum("qikj->ij", np.abs(gains, out=gains))
    return np.array([total + size, total - size]) / 2


def worst_case(problem: Problem, bounds: Box) -> Reach:
    """Bound ``c . x + d . w`` over all time, for all commands w in ``bounds``.

    ``bounds`` must hold zero. The start is anywhere in the initial box, and the disturbance
    anywhere in its box. For a continuous plant the commands may change at any rate.
    """
    danger, initial, m = problem.danger, problem.initial, problem.inputs
    stages, box, count = stages_of(problem.plant), input_box(problem, bounds), len(danger.b)
    parts, _, width = stages.inputs.shape
    estimate, tol = expected_steps(problem, stages), tolerance(problem)
    X = state_bound(stages, box.magnitude, initial.magnitude)
    error, nodes = step_error(stages, X, box.magnitude), transposed(stages.nodes)

    signed = np.zeros((2, width, count))  # sums of the positive and of the negative gains
    best, best_signed = np.full(count, -np.inf), np.zeros_like(signed)
    peak, forced, rounding, steps = np.zeros(count), np.zeros(count), np.zeros(count), 0
    blocks, from_rest = responses(stages, danger.c), initial.is_zero
    with progress("Summing the worst case", estimate, "steps") as advance:
        while True:
            rows, gains, last = next(blocks)
            length = rows.shape[1]
            if not from_rest:  # then the worst may come at a finite time
                values = running_sums(gains, box, forced)[:-1] + free_response(nodes, rows, initial)
                at, better = values.argmax(axis=0), values.max(axis=0) > best
                earlier = np.arange(length * parts).reshape(length, parts).T[:, None, :, None] < at
                so_far = signed + _signed_sums(gains * earlier)
                best_signed = np.where(better, so_far, best_signed)
                peak = np.where(better, (steps + at / parts) * stages.step, peak)
                best = np.maximum(best, values.max(axis=0))
            signed += _signed_sums(gains)
            forced = box.upper @ signed[0] + box.lower @ signed[1]
            rounding += error @ np.einsum("ikj->ij", np.abs(rows, out=rows))
            tail = X @ abs(last)
            steps += length
            advance(length)
            if np.all((tail <= tol * forced + 1e-12 * danger.b) | (forced + tail <= best)):
                break
            require_within_limits(steps, stages, count)

    finite = best > forced
    up, down = np.where(finite, best_signed, signed)[:, :m].transpose(0, 2, 1)
    up, down = up + np.maximum(danger.d, 0), -down - np.minimum(danger.d, 0)
    direct = bounds.support(danger.d)
    value = np.maximum(best, forced) + direct
    summed = box.magnitude @ (signed[0] - signed[1]) + tail + direct + abs(value)
    summation = (steps * parts + width + len(X) + 8) * EPS * summed
    worst = np.maximum(best, forced + tail) + direct + rounding + summation + 1e-300 * X.sum()
    offset = value - up @ bounds.upper + down @ bounds.lower
    return Reach(
        worst, worst - value, up, down, offset, np.where(finite, peak, np.inf), steps * stages.step
    )
