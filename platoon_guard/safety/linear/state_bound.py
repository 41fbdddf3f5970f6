"""A vector X above abs(x) at all times. The other bounds on tails and rounding rest on it.

The identity in `reach`, with the identity matrix for c, bounds each state by

    abs(x_t) <= S + M (the largest abs(x) before t)

S (n) is what the start and K steps of input contribute. M (n, n) is what is fed back from earlier
states: ``abs(F^K)`` and the error of each step. If a positive X has ``S + M X < X``, then by
induction on t no state ever passes X. Finding one also proves the plant stable.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ...errors import InputError
from ...model.problem import Array
from .step_model import StepModel, responses
from .sums import over_parts, over_steps, require_within_limits

# S, M X and the error of a step are sums of non-negative numbers, which round by less than their
# count times EPS. The limit on steps keeps that below 1e-8, so 0.1% covers it.
_ROUNDING_SPARE = 1.001

# Added to S, so that X is positive even for a state that nothing reaches. It is far above all that
# underflow can lose, and its product with an entry of M does not itself underflow.
_LEAST_BOUND = 1e-150

# These steer only the search: whatever it finds is checked by the inequality.
_TRIES = 16  # candidates for X, before the sum is made longer
_GROWTH = 1.25  # each candidate is this many times S + M X of the one before
_LEAST_STEPS_BETWEEN_TRIES = 8


@dataclass(frozen=True, eq=False)
class StateInequality:
    """``S = free + input_gain V`` and ``M = feedback``, from a sum over K = ``steps``."""

    steps: int
    free: Array
    input_gain: Array
    feedback: Array


def state_bound(step_model: StepModel, inputs: Array, start: Array) -> Array:
    """Return X (n), given ``abs(f) <= inputs`` (m + p) and ``abs(x_0) <= start`` (n)."""
    return first_state_bound(step_model, state_inequalities(step_model, start), inputs)


def state_inequalities(step_model: StepModel, start: Array) -> Iterator[StateInequality]:
    """Yield the inequality without end, each time from a sum that is a quarter longer."""
    n = len(step_model.F)
    start_within_a_step = abs(step_model.nodes).max(axis=0) @ start
    free = np.zeros(n)
    gain_sizes = np.zeros((step_model.inputs.shape[2], n))
    row_sizes = np.zeros((n, n))
    steps = 0
    next_try = 0
    blocks = responses(step_model, np.eye(n))
    while True:
        rows, gains, next_row = next(blocks)
        np.abs(rows, out=rows)
        np.abs(gains, out=gains)
        gain_sizes += over_steps(over_parts(gains))
        row_sizes += over_steps(rows)
        if start.any():
            free = np.maximum(free, np.tensordot(start_within_a_step, rows, axes=1).max(axis=0))
        steps += rows.shape[1]
        if steps >= next_try:
            next_try = steps + max(_LEAST_STEPS_BETWEEN_TRIES, steps // 4)
            yield StateInequality(
                steps=steps,
                free=free,
                input_gain=gain_sizes.T + row_sizes.T @ step_model.input_error,
                feedback=abs(next_row.T) + row_sizes.T @ step_model.state_error,
            )


@np.errstate(all="ignore")
def first_state_bound(
    step_model: StepModel, inequalities: Iterator[StateInequality], inputs: Array
) -> Array:
    """Return X from the first of the `state_inequalities` that gives one."""
    while True:
        inequality = next(inequalities)
        S = inequality.free + inequality.input_gain @ inputs + _LEAST_BOUND
        M = inequality.feedback
        X = S
        for _ in range(_TRIES):
            image = S + M @ X
            if np.all(image * _ROUNDING_SPARE < X):
                return X
            X = _GROWTH * image
        if not np.isfinite(M).all():
            raise InputError("model: the response overflows; the model is unstable or ill-scaled")
        require_within_limits(inequality.steps, step_model, len(X))


def step_error(step_model: StepModel, X: Array, V: Array) -> Array:
    """Bound the error (n) that one step adds to each state, if abs(x) <= X and abs(f) <= V."""
    return _ROUNDING_SPARE * (step_model.state_error @ X + step_model.input_error @ V)
