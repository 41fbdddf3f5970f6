"""The exact worst case of each half-space, bounded from above.

The plant is ``x+ = F x + G f``. Its n states are x, and its input f = (w, z) holds the m commands
and the p disturbances, each in a box. Danger is ``c x + d w >= b`` for any of J half-spaces.
`abs` and the inequalities apply to each entry, and `step_model` brings a continuous plant to this
form. With the computed rows ``r_k`` for ``c F^k``, every trajectory satisfies, for any K,

    c x_t = sum over k < K of r_k G f_{t-1-k}  +  r_K x_{t-K}  +  sum over k < K of r_k error_k

Given a vector X above abs(x) at all times (`state_bound`), the worst of ``c x + d w`` is at most

    max(peak, forced + tail) + direct + stepping + summation + underflow

forced      The first sum, with each input on the bound that the sign of its gain picks.
tail        ``abs(r_K) X``, which bounds the second term.
peak        For a run younger than K steps, the first sum stops at t and ``r_t x_0`` replaces the
            second term. This is the largest such value over t and over the initial box.
direct      The largest ``d w`` in the bounds.
stepping    The third sum: ``abs(r_k)`` times the `step_error`, summed over k.
summation   The rounding of the additions that made the terms above: `_summation_error`.
underflow   What numbers too small for floating point can lose: `_UNDERFLOW`.

No solver's answer and no eigenvalue enters the bound. Eigenvalues only choose the step, and
estimate the horizon.
"""

import math
from collections.abc import Iterator
from copy import copy
from dataclasses import dataclass, replace
from itertools import repeat, tee

import numpy as np

from ...model.problem import Array, Box, Problem
from ...progress import progress
from .state_bound import first_state_bound, state_inequalities, step_error
from .step_model import EPS, StepModel, responses, step_model_of, transposed
from .sums import Summation, Sums, growing_sums, joined, require_within_limits, row_groups

# An operation that underflows loses under 5e-324 of an entry of a row, and the entry multiplies a
# state of at most X. The limit on work allows far fewer than 1e23 operations, so this many times
# the sum of X covers them all.
_UNDERFLOW = 1e-300

# The operations that join the named terms into the bound, beyond those inside the terms.
_JOINING_OPERATIONS = 8

# These say only when to stop summing: the tail is added whatever its size.
_TAIL_SHARE = 1e-8  # of the forced sum
_TAIL_SHARE_OF_LARGE_PLANTS = 1e-4  # halves the horizon where each step is costly
_LARGE_ABOVE_STATES = 40
_NEGLIGIBLE_SHARE = 1e-12  # of the limit b, for a half-space that the inputs hardly reach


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
    if len(problem.plant.A) > _LARGE_ABOVE_STATES:
        return _TAIL_SHARE_OF_LARGE_PLANTS
    return _TAIL_SHARE


def input_box(problem: Problem, bounds: Box) -> Box:
    """Return the box of the input f: the commands w, then the disturbances z with the errors."""
    other = problem.all_disturbances
    return Box(np.append(bounds.lower, other.lower), np.append(bounds.upper, other.upper))


def expected_steps(problem: Problem, step_model: StepModel) -> int:
    """Estimate how many steps the sums need, and refuse a model past the limits at once."""
    steps = math.ceil(-math.log(tolerance(problem)) / (problem.plant.decay_rate * step_model.step))
    require_within_limits(steps, step_model, len(problem.danger.b))
    return steps


def running_sums(gains: Array, box: Box, before: Array) -> Array:
    """Return the worst forced response before each part of a block, and after the last part.

    ``gains`` is a block from `responses`, and ``before`` (J) the sum of the blocks before it. The
    result is (L parts + 1, J).
    """
    terms = box.support(gains.transpose(2, 0, 3, 1)).reshape(-1, gains.shape[-1])
    return np.cumsum(np.vstack([before, terms]), axis=0)


def free_response(nodes_transposed: Array, rows: Array, initial: Box) -> Array:
    """Return the initial box's support at each part of a block: (L parts, J)."""
    n, length, count = rows.shape
    points = (nodes_transposed @ rows.reshape(n, -1)).reshape(-1, n, length, count)
    return initial.support(points.transpose(2, 0, 3, 1)).reshape(-1, count)


def worst_case(problem: Problem, bounds: Box) -> Reach:
    """Bound ``c . x + d . w`` over all time, for all commands w in ``bounds``.

    ``bounds`` must hold zero. The start is anywhere in the initial box, and the disturbance
    and the declared errors anywhere in theirs. For a continuous plant all may change at any rate.
    """
    return WorstCases(problem).under(bounds)


@dataclass(frozen=True, eq=False)
class _Peak:
    """The largest ``value`` (J) of forced plus free response so far, its ``time``, and its sums."""

    value: Array
    time: Array
    positive: Array
    negative: Array


class WorstCases:
    """The `worst_case` of one problem under many boxes, with the same results bit for bit.

    The sums that depend on no box are kept, so only the first box costs a pass over the horizon.
    """

    def __init__(self, problem: Problem) -> None:
        if problem.disturbance.is_zero:  # its gains would only be multiplied by zero
            plant = replace(problem.plant, E=problem.plant.E[:, :0])
            problem = replace(problem, plant=plant, disturbance=Box.zero(0))
        self._problem = problem
        self._step_model = step_model_of(problem.plant_with_errors)
        self._expected_steps = expected_steps(problem, self._step_model)
        # Each copy of a tee starts from the first item, and no item is computed twice.
        self._inequalities = tee(
            state_inequalities(self._step_model, problem.initial.magnitude), 1
        )[0]
        self._groups = [
            (rows, tee(growing_sums(self._step_model, problem.danger.c[rows]), 1)[0])
            for rows in row_groups(self._step_model, problem.danger.c)
        ]

    def under(self, bounds: Box, mirror_disturbance: bool = False) -> Reach:
        """Return the worst case for commands in ``bounds``, which must hold zero.

        With ``mirror_disturbance``, the disturbance's box is reflected through the origin.
        """
        problem = self._problem
        step_model = self._step_model
        if mirror_disturbance:
            other = problem.disturbance
            problem = replace(problem, disturbance=Box(-other.upper, -other.lower))
        danger = problem.danger
        box = input_box(problem, bounds)
        X = first_state_bound(step_model, copy(self._inequalities), box.magnitude)
        sums, peak = self._sums_for(box, X)

        forced = sums.forced(box)
        tail = X @ abs(sums.next_row)
        direct = bounds.support(danger.d)
        stepping = step_error(step_model, X, box.magnitude) @ sums.row_sizes
        value = np.maximum(peak.value, forced) + direct
        sizes = box.magnitude @ (sums.positive - sums.negative) + tail + direct + abs(value)
        summation = _summation_error(step_model, sums.steps, sizes)
        underflow = _UNDERFLOW * X.sum()
        worst = np.maximum(peak.value, forced + tail) + direct + stepping + summation + underflow

        has_peak = peak.value > forced
        positive = np.where(has_peak, peak.positive, sums.positive)[: problem.inputs].T
        negative = np.where(has_peak, peak.negative, sums.negative)[: problem.inputs].T
        up = positive + np.maximum(danger.d, 0)
        down = -negative - np.minimum(danger.d, 0)
        return Reach(
            worst=worst,
            allowance=worst - value,
            up=up,
            down=down,
            offset=value - up @ bounds.upper + down @ bounds.lower,
            peak=np.where(has_peak, peak.time, np.inf),
            horizon=sums.steps * step_model.step,
        )

    def _sums_for(self, box: Box, X: Array) -> tuple[Sums, _Peak]:
        """Return sums that are long enough for this box, and the peak that the start can cause."""
        problem = self._problem
        if not problem.initial.is_zero:
            with_peaks = _sums_with_peak(problem, self._step_model, box)
            return self._long_enough(with_peaks, box, X, problem.danger.b)
        # From the origin the sum only grows with time, so there is no peak.
        found = []
        for rows, kept in self._groups:
            candidates = zip(copy(kept), repeat(_no_peak(box, len(rows))))
            sums, _ = self._long_enough(candidates, box, X, problem.danger.b[rows])
            found.append(sums)
        return joined(found), _no_peak(box, len(problem.danger.b))

    def _long_enough(
        self, candidates: Iterator[tuple[Sums, _Peak]], box: Box, X: Array, b: Array
    ) -> tuple[Sums, _Peak]:
        """Return the first sums whose tail is negligible, or cannot lift them above the peak."""
        done = 0
        with progress("Summing the worst case", self._expected_steps, "steps") as advance:
            while True:
                sums, peak = next(candidates)
                advance(sums.steps - done)
                done = sums.steps
                forced = sums.forced(box)
                tail = X @ abs(sums.next_row)
                negligible = tail <= tolerance(self._problem) * forced + _NEGLIGIBLE_SHARE * b
                if np.all(negligible | (forced + tail <= peak.value)):
                    return sums, peak
                require_within_limits(sums.steps, self._step_model, len(self._problem.danger.b))


def _summation_error(step_model: StepModel, steps: int, sizes: Array) -> Array:
    """Bound the rounding of sums whose terms' absolute values add up to ``sizes`` (J).

    A term passes through at most one addition for each part of each step, one for each input and
    state in the products with the box and with X, and those that join the results. Each errs by
    EPS / 2 of ``sizes`` at most, and the other half covers the terms of higher order.
    """
    parts, n, width = step_model.inputs.shape
    operations = steps * parts + width + n + _JOINING_OPERATIONS
    return operations * EPS * sizes


def _no_peak(box: Box, count: int) -> _Peak:
    no_gains = np.zeros((len(box.upper), count))
    return _Peak(np.full(count, -np.inf), np.zeros(count), no_gains, no_gains)


def _sums_with_peak(
    problem: Problem, step_model: StepModel, box: Box
) -> Iterator[tuple[Sums, _Peak]]:
    """Yield the sums after each block, with the worst value that the initial box has given."""
    nodes = transposed(step_model.nodes)
    parts = len(step_model.nodes)
    summation = Summation(step_model, problem.danger.c)
    sums = summation.so_far()
    peak = _no_peak(box, len(problem.danger.b))
    for rows, gains, next_row in responses(step_model, problem.danger.c):  # pragma: no branch
        forced = running_sums(gains, box, sums.forced(box))[:-1]
        values = forced + free_response(nodes, rows, problem.initial)
        at = values.argmax(axis=0)
        higher = values.max(axis=0) > peak.value
        if higher.any():
            # The place in time of each gain, in the shape of the gains: (parts, 1, L, 1).
            order = np.arange(len(values)).reshape(-1, parts).T[:, None, :, None]
            earlier = np.where(order < at, gains, 0.0)
            positive = sums.positive + np.maximum(earlier, 0).sum(axis=(0, 2))
            negative = sums.negative + np.minimum(earlier, 0).sum(axis=(0, 2))
            peak = _Peak(
                value=np.maximum(peak.value, values.max(axis=0)),
                time=np.where(higher, (sums.steps + at / parts) * step_model.step, peak.time),
                positive=np.where(higher, positive, peak.positive),
                negative=np.where(higher, negative, peak.negative),
            )
        summation.add(rows, gains, next_row)
        sums = summation.so_far()
        yield sums, peak
