"""One step of a plant as matrices, with a bound on how far they are from the truth.

This makes a continuous plant look like a discrete one with a few extra inputs, so that one
summation serves both. `reach` defines the symbols.

At time s inside a step, the response ``exp(A s) B`` is replaced by its Taylor polynomial of degree
8, in the Bernstein basis. The nine functions of that basis are non-negative and have equal
integrals. So any input, however fast, acts as nine weighted averages, each within the input's box.
Their worst sum is exact, except in a step where the response changes sign, where it is slightly too
large. A polynomial also lies between its Bernstein coefficients, which bounds the free response
between steps. The Taylor terms that are left out join the step's error.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.sparse import csr_matrix

from ...model.problem import Array, Plant, eigenvalues

# One operation changes its result by at most half this share.
EPS = float(np.finfo(float).eps)

# The response to the input inside a step is a Taylor polynomial of degree 8. It has nine Bernstein
# coefficients, and each becomes one part of the step.
_PARTS = 9

# The step h times the spectral radius of abs(A), which no scaling of the states changes. The first
# Taylor term left out is then about 0.2^10 / 10! = 3e-14, which is the size of the rounding.
_STEP_SIZE = 0.2

# All the Taylor terms left out, as a multiple of the first. Each is the one before times
# h abs(A) / 11 at most, so they sum to under twice the first if h abs(A) enlarges no entry of that
# first term more than 5.5 times. Its spectral radius is 0.2. The tests confirm this premise for
# `time_gap` platoons, but it is not checked for each model at run time.
_REMAINDER_FACTOR = 2

# The matrix products whose rounding adds up in a continuous step: one for each Taylor term, then
# the change to the Bernstein basis, the product with B, and the product with a row. The count is
# doubled to cover the rounding of what is already rounded.
_ROUNDED_PRODUCTS = 2 * (_PARTS + 3)

# The fewest steps into which a sample is divided, so that the governor has a row inside each.
_LEAST_STEPS_A_SAMPLE = 2

# These set only the speed: any values give a true bound.
_BLOCK_VALUES = 200_000  # numbers in a block of rows, so that it stays in the processor's cache
_FIRST_BLOCK_STEPS = 16  # blocks grow by half from here, so that a short sum wastes little
_LONGEST_BLOCK_STEPS = 2048
_SPARSE_ABOVE_STATES = 60
_SPARSE_BELOW_SHARE = 0.1  # of the entries that are not zero


@dataclass(frozen=True, eq=False)
class StepModel:
    """Over ``step`` seconds, ``x+ = F x + sum over q of G_q f_q + error``.

    ``inputs[q]`` (n, m + p) is G_q. Each ``f_q`` is an average of the input f = (w, z), so it lies
    in the input's box. ``nodes[q]`` (n, n) are the control points of the free response inside the
    step. With X and V bounding abs(x) and abs(f), abs(error) is at most
    ``state_error X + input_error V``. That includes the rounding of one product of a row with any
    of these matrices.
    """

    step: float
    F: Array
    inputs: Array
    nodes: Array
    state_error: Array
    input_error: Array


def step_model_of(plant: Plant, divide_dt: bool = False) -> StepModel:
    """Return one step of the plant. With ``divide_dt``, a whole number of steps makes ``dt``."""
    input_matrix = np.hstack([plant.B, plant.E])
    if not plant.continuous:
        return _discrete_step(plant.A, input_matrix, plant.dt)
    step = _STEP_SIZE / float(np.abs(eigenvalues(abs(plant.A))).max())
    if divide_dt:
        step = plant.dt / max(_LEAST_STEPS_A_SAMPLE, math.ceil(plant.dt / step))
    return _continuous_step(plant.A, input_matrix, step)


def _product_rounding(n: int) -> float:
    """Bound the error of a sum of n products, as a share of the sum of their absolute values.

    In any order of summation each term passes through at most n roundings of EPS / 2. This bound
    is over twice that, which covers the terms of higher order and a scaling of the result.
    """
    return (n + 2) * EPS


def _discrete_step(F: Array, input_matrix: Array, step: float) -> StepModel:
    """The matrices are exact, so the only error is the rounding of a row's product with them."""
    rounding = _product_rounding(len(F))
    return StepModel(
        step=step,
        F=F,
        inputs=input_matrix[None],
        nodes=np.eye(len(F))[None],
        state_error=rounding * abs(F),
        input_error=rounding * abs(input_matrix),
    )


def _continuous_step(A: Array, input_matrix: Array, step: float) -> StepModel:
    """Expand ``exp(A s)`` over the step: to degree 9 for the state, and 8 for the input.

    With h the step and ``left_out = h (h abs(A))^9 / 10!``, the first term left out is at most
    ``left_out abs(A) X`` for the state, and ``left_out abs(B) V`` for the input's integral.
    """
    terms = _taylor_terms(A * step)
    term_sizes = _taylor_terms(abs(A) * step)
    nodes = _bernstein(terms)
    part_integral = step / _PARTS  # the same for each Bernstein basis function
    left_out = term_sizes[-1] * step / (_PARTS + 1)
    remainder = _REMAINDER_FACTOR * left_out
    rounding = _product_rounding(len(A)) * _ROUNDED_PRODUCTS
    size = term_sizes.sum(axis=0)  # bounds the polynomial and each of its Bernstein coefficients
    return StepModel(
        step=step,
        F=nodes[-1],
        inputs=_bernstein(terms[:-1]) @ input_matrix * part_integral,
        nodes=nodes[:-1],
        state_error=remainder @ abs(A) + rounding * size,
        input_error=(remainder + rounding * step * size) @ abs(input_matrix),
    )


def _taylor_terms(matrix: Array) -> Array:
    """Return ``matrix^k / k!`` for k = 0 to 9."""
    terms = [np.eye(len(matrix))]
    for k in range(1, _PARTS + 1):
        terms.append(terms[-1] @ matrix / k)
    return np.array(terms)


def _bernstein(terms: Array) -> Array:
    """Return the Bernstein coefficients on [0, 1] of the polynomial ``sum of terms[k] s^k``."""
    degree = len(terms) - 1
    orders = range(degree + 1)
    weights = [[math.comb(q, k) / math.comb(degree, k) for k in orders] for q in orders]
    return np.tensordot(weights, terms, axes=1)


def transposed(matrices: Array) -> Any:
    """Stack the transposes of (count, n, columns) matrices, sparse where that is faster."""
    n = matrices.shape[1]
    stack = np.ascontiguousarray(matrices.transpose(0, 2, 1)).reshape(-1, n)
    if n > _SPARSE_ABOVE_STATES and np.count_nonzero(stack) < _SPARSE_BELOW_SHARE * stack.size:
        return csr_matrix(stack)
    return stack


def responses(step_model: StepModel, c: Array) -> Iterator[tuple[Array, Array, Array]]:
    """Yield the rows ``r_k = c F^k`` for k = 0, 1, ... without end, in blocks of L steps.

    Each item is the rows (n, L, J), their gains ``r_k G_q`` (parts, inputs, L, J), and the first
    row of the next block (n, J). The rows' buffer is reused, which halves the time for large
    plants: copy what must outlive the next block.
    """
    parts, n, width = step_model.inputs.shape
    F_transposed = transposed(step_model.F[None])
    G_transposed = transposed(step_model.inputs)
    longest = max(1, _BLOCK_VALUES // (len(c) * parts * max(n, width)))
    row = np.ascontiguousarray(c.T)
    rows = np.empty((0, 0, 0))
    length = _FIRST_BLOCK_STEPS
    while True:
        length = min(length + length // 2, longest, _LONGEST_BLOCK_STEPS)
        if rows.shape[1] != length:
            rows = np.empty((n, length, len(c)))
        for k in range(length):
            rows[:, k] = row
            row = F_transposed @ row
        gains = G_transposed @ rows.reshape(n, -1)
        yield rows, gains.reshape(parts, width, length, -1), row
