"""One step of a plant as matrices, with a bound on how far they are from the truth.

This makes a continuous plant look like a discrete one with a few extra inputs, so that one
summation (`reach`) serves both. docs/method.md derives the bounds.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.sparse import csr_matrix

from ..model.problem import Array, Plant, eigenvalues

EPS = float(np.finfo(float).eps)

_PARTS = 9  # Bernstein coefficients a step: the Taylor polynomial of the input has degree 8
_STEP_SIZE = 0.2  # the step times the spectral radius of abs(A), which no state scaling changes
_BLOCK_VALUES = 200_000


@dataclass(frozen=True, eq=False)
class Stages:
    """Over ``step`` seconds, ``x+ = F x + sum over q of inputs[q] v_q + error``.

    Each ``v_q`` is an average of the input (w, d), so it lies in the input's box. ``nodes[q]``
    are the control points of the free response inside the step. With X and V bounding abs(x) and
    abs(v), abs(error) is at most ``state_error X + input_error V``. That includes the rounding of
    one product of a row with any of these matrices.
    """

    step: float
    F: Array
    inputs: Array
    nodes: Array
    state_error: Array
    input_error: Array


def stages_of(plant: Plant, divide_dt: bool = False) -> Stages:
    """Return the plant's stages. With ``divide_dt``, a whole number of steps makes one ``dt``."""
    A, B = plant.A, np.hstack([plant.B, plant.E])
    n = len(A)
    rounding = (n + 2) * EPS
    if not plant.continuous:
        return Stages(plant.dt, A, B[None], np.eye(n)[None], rounding * abs(A), rounding * abs(B))
    step = _STEP_SIZE / float(np.abs(eigenvalues(abs(A))).max())
    if divide_dt:
        step = plant.dt / max(2, math.ceil(plant.dt / step))
    terms, sizes = _taylor_terms(A * step), _taylor_terms(abs(A) * step)
    nodes = _bernstein(terms)
    remainder = sizes[-1] * step / (_PARTS + 1)
    rounding *= 2 * (_PARTS + 3)
    return Stages(
        step=step,
        F=nodes[-1],
        inputs=_bernstein(terms[:-1]) @ B * (step / _PARTS),
        nodes=nodes[:-1],
        state_error=2 * remainder @ abs(A) + rounding * sizes.sum(axis=0),
        input_error=(2 * remainder + rounding * step * sizes.sum(axis=0)) @ abs(B),
    )


def _taylor_terms(M: Array) -> Array:
    terms = [np.eye(len(M))]
    for k in range(1, _PARTS + 1):
        terms.append(terms[-1] @ M / k)
    return np.array(terms)


def _bernstein(terms: Array) -> Array:
    """Return the Bernstein coefficients on [0, 1] of the polynomial ``sum of terms[k] s^k``."""
    orders = range(len(terms))
    weights = [[math.comb(q, k) / math.comb(orders[-1], k) for k in orders] for q in orders]
    return np.tensordot(weights, terms, axes=1)


def transposed(matrices: Array) -> Any:
    """Stack the transposes of (count, n, k) matrices, sparse where that is faster."""
    stack = np.ascontiguousarray(matrices.transpose(0, 2, 1)).reshape(-1, matrices.shape[1])
    sparse = stack.shape[1] > 60 and np.count_nonzero(stack) < 0.1 * stack.size
    return csr_matrix(stack) if sparse else stack


def responses(stages: Stages, c: Array) -> Iterator[tuple[Array, Array, Array]]:
    """Yield the rows ``r_k = c F^k`` for k = 0, 1, ... without end, in blocks of L steps.

    Each item is the rows (n, L, J), their products with ``stages.inputs`` (parts, inputs, L, J),
    and the first row of the next block (n, J). The rows' buffer is reused, which halves the time
    for large plants: copy what must outlive the next block.
    """
    parts, n, width = stages.inputs.shape
    Ft, Gt = transposed(stages.F[None]), transposed(stages.inputs)
    longest = max(1, _BLOCK_VALUES // (len(c) * parts * max(n, width)))
    row, length, rows = np.ascontiguousarray(c.T), 16, np.empty((0, 0, 0))
    while True:
        length = min(length + length // 2, longest, 2048)
        if rows.shape[1] != length:
            rows = np.empty((n, length, len(c)))
        for k in range(length):
            rows[:, k] = row
            row = Ft @ row
        yield rows, (Gt @ rows.reshape(n, -1)).reshape(parts, width, length, -1), row
