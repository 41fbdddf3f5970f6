"""Sums over a plant's response that depend on no box, so that one pass serves many boxes."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ...errors import InputError
from ...model.problem import Array, Box
from .step_model import StepModel, responses

# A proof past either limit is refused, and never cut short. They keep it to minutes.
MAX_STEPS = 2_000_000
MAX_WORK = 2e10  # steps times half-spaces times states times parts

# These four set only the speed: any values give a true bound.
_LEAST_GROWTH = 16  # steps from one `Sums` to the next, or a twelfth of the steps if that is more
_GROUPS = 3
_LEAST_GROUP = 16  # rows; with fewer, the overhead of each product outweighs the saving
_WORTH_SPLITTING = 0.8  # the mean share of the states that the groups depend on, at most


@dataclass(frozen=True, eq=False)
class Sums:
    """Sums over the first K = ``steps`` rows ``r_k = c F^k`` of J half-spaces.

    ``positive`` and ``negative`` (inputs, J) sum the gains ``r_k G_q`` of each sign.
    ``row_sizes`` (n, J) sums ``abs(r_k)``, and ``next_row`` (n, J) is ``r_K``.
    """

    steps: int
    positive: Array
    negative: Array
    row_sizes: Array
    next_row: Array

    def forced(self, box: Box) -> Array:
        """Return the most that K steps of inputs in ``box`` add to each half-space (J)."""
        return box.upper @ self.positive + box.lower @ self.negative


class Summation:
    """Adds up the blocks that `responses` yields for the rows ``c`` (J, n)."""

    def __init__(self, step_model: StepModel, c: Array) -> None:
        width = step_model.inputs.shape[2]
        self.steps = 0
        self._gains = np.zeros((width, len(c)))
        self._gain_sizes = np.zeros((width, len(c)))
        self._row_sizes = np.zeros(c.T.shape)
        self._next_row = c.T

    def add(self, rows: Array, gains: Array, next_row: Array) -> None:
        """Add one block. To save time, this overwrites ``rows`` and ``gains``."""
        self.steps += rows.shape[1]
        self._gains += over_steps(over_parts(gains))
        self._gain_sizes += over_steps(over_parts(np.abs(gains, out=gains)))
        self._row_sizes += over_steps(np.abs(rows, out=rows))
        self._next_row = next_row

    def so_far(self) -> Sums:
        """Return the sums of the blocks added so far."""
        return Sums(
            steps=self.steps,
            positive=(self._gain_sizes + self._gains) / 2,
            negative=(self._gains - self._gain_sizes) / 2,
            row_sizes=self._row_sizes.copy(),
            next_row=self._next_row,
        )


def require_within_limits(steps: int, step_model: StepModel, rows: int) -> None:
    """Refuse a horizon that is too long for the size of the model."""
    limit = int(min(MAX_STEPS, MAX_WORK / (rows * step_model.nodes[:, 0].size)))
    if steps > limit:
        raise InputError(
            f"model: the proof needs a horizon of more than {limit:,} steps, the limit at this "
            "size: the slowest mode decays too slowly for the step, or the model is ill-conditioned"
        )


def growing_sums(step_model: StepModel, c: Array) -> Iterator[Sums]:
    """Yield ever longer sums of the rows ``c`` (J, n), without end.

    Entries that are exactly zero at every step are not computed.
    """
    states = _states_behind(step_model.F, c)
    inputs = np.asarray(step_model.inputs[:, states].any(axis=(0, 1)))
    if not inputs.any():  # only the rows are left to sum, and a block may not be empty
        states = np.ones_like(states)
        inputs = np.ones_like(inputs)
    part = _restricted(step_model, states, inputs)
    summation = Summation(part, c[:, states])
    blocks = responses(part, c[:, states])
    while True:
        goal = summation.steps + max(_LEAST_GROWTH, summation.steps // 12)
        while summation.steps < goal:
            summation.add(*next(blocks))
        sums = summation.so_far()
        yield Sums(
            steps=sums.steps,
            positive=_with_zeros(sums.positive, inputs),
            negative=_with_zeros(sums.negative, inputs),
            row_sizes=_with_zeros(sums.row_sizes, states),
            next_row=_with_zeros(sums.next_row, states),
        )


def row_groups(step_model: StepModel, c: Array) -> list[NDArray[np.intp]]:
    """Split the indices of ``c``'s rows, in order, into groups that are quicker summed apart.

    In a platoon that only looks ahead, the gaps near the leader depend on few states, and their
    sums end early.
    """
    rows = np.arange(len(c))
    if len(rows) < _GROUPS * _LEAST_GROUP:
        return [rows]
    groups = np.array_split(rows, _GROUPS)
    share = np.mean([_states_behind(step_model.F, c[group]) for group in groups])
    return groups if share <= _WORTH_SPLITTING else [rows]


def joined(groups: list[Sums]) -> Sums:
    """Put the sums of the `row_groups` side by side. ``steps`` is that of the longest."""
    return Sums(
        steps=max(sums.steps for sums in groups),
        positive=np.hstack([sums.positive for sums in groups]),
        negative=np.hstack([sums.negative for sums in groups]),
        row_sizes=np.hstack([sums.row_sizes for sums in groups]),
        next_row=np.hstack([sums.next_row for sums in groups]),
    )


def _states_behind(F: Array, c: Array) -> NDArray[np.bool_]:
    """Mark each state whose entry in some row ``c F^k`` can differ from zero."""
    states = np.asarray(c.any(axis=0))
    while True:
        wider = states | F[states].any(axis=0)
        if np.array_equal(wider, states):
            return states
        states = wider


def _restricted(
    step_model: StepModel, states: NDArray[np.bool_], inputs: NDArray[np.bool_]
) -> StepModel:
    """Keep only the marked states and inputs. The marked states must depend on no others."""
    return StepModel(
        step=step_model.step,
        F=step_model.F[states][:, states],
        inputs=step_model.inputs[:, states][..., inputs],
        nodes=step_model.nodes[:, states][..., states],
        state_error=step_model.state_error[states][:, states],
        input_error=step_model.input_error[states][:, inputs],
    )


def _with_zeros(values: Array, computed: NDArray[np.bool_]) -> Array:
    whole = np.zeros((len(computed), values.shape[1]))
    whole[computed] = values
    return whole


def over_parts(gains: Array) -> Array:
    """Sum (parts, inputs, L, J) to (inputs, L, J). A product with ones is the quickest way."""
    parts = len(gains)
    if parts == 1:
        return gains[0]
    return (np.ones(parts) @ gains.reshape(parts, -1)).reshape(gains.shape[1:])


def over_steps(block: Array) -> Array:
    """Sum (count, L, J) to (count, J)."""
    length = block.shape[1]
    if length == 1:
        return block[:, 0]
    return np.ones(length) @ block
