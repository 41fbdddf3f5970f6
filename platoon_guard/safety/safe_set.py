"""The governor's safe set: the states from which the ACC alone stays out of danger for ever.

Row (j, k) bounds half-space j, k steps on, if a command is applied for one period and zero after.
The set is finitely determined: once ``abs(c F^k) X`` and the disturbance's sum fit under the
limit, no later row can fail. docs/governor.md derives each allowance.
"""

import math
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from ..model.errors import InputError, NoSafeBoundsError
from ..model.problem import Array, Box, Problem
from .reach import input_box, state_bound, step_error, worst_case
from .stages import Stages, responses, stages_of

MAX_DELAY_SAMPLES = 20
MAX_VALUES = 40_000_000

TOLERANCE = 1e-9  # share of each limit by which the solver's answer may miss; set aside below


@dataclass(frozen=True, eq=False)
class GovernorTerms:
    """With the problem, these define the set. They are what a certificate stores.

    ``state_error`` (n) bounds the measurement error and ``delay`` its age in seconds.
    ``state_range`` (n) bounds the measured states for which the ``horizon`` (steps) is proved.
    """

    state_error: Array
    delay: float
    margin: float
    state_range: Array
    horizon: int

    def to_dict(self) -> dict[str, Any]:
        """Return the terms as they appear in JSON."""
        return {name: np.asarray(value).tolist() for name, value in asdict(self).items()}


@dataclass(frozen=True, eq=False)
class SafeSet:
    """A command w is safe at the measured state x if ``rows x + effect(w) <= limit``.

    ``effect(w)`` is ``gain w`` for a discrete plant. For a continuous one it is
    ``up max(w, 0) + down max(-w, 0)``, which holds whenever in its period w starts and stops.
    The true state is certainly outside the set if ``rows x > outside`` in any row. ``nominal`` is
    the limit with no allowance for measurement, and ``scale`` is each row's ``b``.
    """

    problem: Problem
    terms: GovernorTerms
    rows: Array
    gain: Array
    up: Array
    down: Array
    limit: Array
    nominal: Array
    outside: Array
    scale: Array
    delay_steps: int


def find_terms(
    problem: Problem, state_error: Array, delay: float, margin: float, start: Array
) -> GovernorTerms:
    """Choose the range of states, with room for ``start``, and the horizon that it needs."""
    stages = stages_of(problem.plant, divide_dt=True)
    inputs = input_box(problem, problem.limits).magnitude
    reachable = state_bound(stages, inputs, np.maximum(problem.initial.magnitude, abs(start)))
    draft = GovernorTerms(state_error, delay, margin, 1.5 * reachable + state_error, 0)
    # One spare step, so that another machine's rounding cannot find the horizon too short.
    horizon = int(_Response(problem, stages, draft).horizons.max()) + 1
    return GovernorTerms(state_error, delay, margin, draft.state_range, horizon)


def safe_set(problem: Problem, terms: GovernorTerms) -> SafeSet:
    """Build the set, proving its horizon. Raises `NoSafeBoundsError` if the terms do not hold."""
    stages = stages_of(problem.plant, divide_dt=True)
    response = _Response(problem, stages, terms)
    if response.horizons.max() > terms.horizon:
        raise NoSafeBoundsError(
            f"governor.horizon: {terms.horizon} steps do not determine the safe set; "
            f"it needs {response.horizons.max()}"
        )
    build = _continuous_rows if problem.plant.continuous else _discrete_rows
    up, down, allowance, disturbed = build(problem, terms, response)
    count, b = len(up), problem.danger.b
    rows = response.rows[:count]
    # Rounding of these sums, of the governor's own products, and of a command to float32.
    rounding = response.rounding + TOLERANCE * (2 * b + abs(rows) @ response.X)
    rounding = rounding + 2e-7 * np.maximum(up, down) @ problem.limits.magnitude
    nominal = response.target - disturbed
    keep = np.arange(count)[:, None] <= response.horizons + response.window
    return SafeSet(
        problem=problem,
        terms=terms,
        rows=rows[keep],
        gain=(up - down)[keep],
        up=up[keep],
        down=down[keep],
        limit=(response.target - allowance - rounding)[keep],
        nominal=nominal[keep],
        outside=(nominal + abs(rows) @ terms.state_error + rounding)[keep],
        scale=np.broadcast_to(b, keep.shape)[keep],
        delay_steps=0 if problem.plant.continuous else response.delay,
    )


class _Response:
    """The rows ``c F^k`` (K, J, n) and their gains, far enough for every row of the set."""

    def __init__(self, problem: Problem, stages: Stages, terms: GovernorTerms) -> None:
        danger, m, dt = problem.danger, problem.inputs, problem.plant.dt
        if terms.delay > MAX_DELAY_SAMPLES * dt:
            raise InputError(f"governor.delay: the limit is {MAX_DELAY_SAMPLES} times model.dt")
        self.stages, self.target = stages, danger.b * (1 - terms.margin)
        self.delay = math.ceil(terms.delay / stages.step - 1e-9)
        self.period = round(dt / stages.step)
        self.window = self.delay + self.period + 1 if problem.plant.continuous else 1
        alone = worst_case(problem, Box.zero(m)).worst
        if np.any(alone >= self.target):
            name = danger.names[int(np.argmax(alone / self.target))]
            raise NoSafeBoundsError(f"governor: the ACC alone does not keep {name} in its margin")
        inputs = input_box(problem, problem.limits).magnitude
        self.start = terms.state_range + terms.state_error
        self.X = state_bound(stages, inputs, self.start)
        error = step_error(stages, self.X, inputs)

        rows, up, down = [], [], []
        self.rounding, self.horizons = np.zeros(len(danger.b)), np.full(len(danger.b), -1)
        forced, steps = [np.zeros((1, len(danger.b)))], 0
        blocks, spare = responses(stages, danger.c), self.window + self.delay + 3
        while self.horizons.min() < 0 or steps < self.horizons.max() + spare:
            block, gains, _ = next(blocks)
            rows.append(block.transpose(1, 2, 0).copy())
            up.append(np.maximum(gains, 0).sum(axis=0).transpose(1, 2, 0))
            down.append(np.maximum(-gains, 0).sum(axis=0).transpose(1, 2, 0))
            push = up[-1][..., m:] @ problem.disturbance.upper
            push -= down[-1][..., m:] @ problem.disturbance.lower
            forced.append(forced[-1][-1] + np.cumsum(push, axis=0))
            self.rounding += abs(rows[-1]).sum(axis=0) @ error
            closed = forced[-1] + abs(rows[-1]) @ self.X + self.rounding
            fits = closed < self.target - TOLERANCE * danger.b
            found = (self.horizons < 0) & fits.any(axis=0)
            self.horizons[found] = steps + fits.argmax(axis=0)[found]
            steps += len(push)
            if steps * len(danger.b) * (len(self.X) + 3 * m) > MAX_VALUES:
                raise InputError(
                    f"governor: the safe set needs over {MAX_VALUES:,} numbers, the limit; "
                    "use fewer vehicles, a longer model.dt or the clamp"
                )
        self.rows, self.disturbed = np.vstack(rows), np.vstack(forced)
        self.up, self.down = np.vstack(up)[..., :m], np.vstack(down)[..., :m]
        self.count = int(self.horizons.max()) + self.window + 1


def _discrete_rows(
    problem: Problem, terms: GovernorTerms, r: _Response
) -> tuple[Array, Array, Array, Array]:
    """Count k from now. The measurement may be up to ``r.delay`` samples older."""
    d = problem.danger.d[None]
    up = np.vstack([np.maximum(d, 0), r.up[: r.count - 1]])
    down = np.vstack([np.maximum(-d, 0), r.down[: r.count - 1]])
    unknown = abs(r.rows) @ terms.state_error + r.disturbed[:-1]
    allowance = np.max([unknown[age : age + r.count] for age in range(r.delay + 1)], axis=0)
    return up, down, allowance, r.disturbed[: r.count]


def _continuous_rows(
    problem: Problem, terms: GovernorTerms, r: _Response
) -> tuple[Array, Array, Array, Array]:
    """Count k from the measurement. Row k covers every instant within one step of it.

    During the delay the command may be anything physical. For one period after that it is
    anything between zero and w, and then zero.
    """
    d, limits, k = problem.danger.d, problem.limits, np.arange(r.count)

    def either_side(by_interval: Array) -> Array:
        return np.maximum(by_interval, by_interval[np.maximum(k - 1, 0)])

    def over(gains: Array, direct: Array, begin: int, end: int) -> Array:
        """Gain, in each interval, of an input that acts from step ``begin`` to step ``end``."""
        sums = np.cumsum(np.vstack([np.zeros_like(gains[:1]), gains]), axis=0)
        acting = ((begin <= k + 1) & (k <= end))[:, None, None] * np.maximum(direct, 0)
        return either_side(sums[(k + 1 - begin).clip(0)] - sums[(k - end).clip(0)] + acting)

    up = over(r.up, d, r.delay, r.delay + r.period)
    down = over(r.down, -d, r.delay, r.delay + r.period)
    rows, parts = r.rows[: r.count], len(r.stages.nodes)
    bend = np.zeros(rows.shape)  # how far the free response strays from a straight line
    for q, node in enumerate(r.stages.nodes):
        chord = np.eye(len(node)) * (1 - q / parts) + r.stages.F * (q / parts)
        bend = np.maximum(bend, abs(rows @ (node - chord)))
    allowance = r.disturbed[1 : r.count + 1] + abs(rows) @ terms.state_error
    allowance += either_side(bend @ r.start)
    if r.delay:
        allowance += over(r.up, d, 0, r.delay) @ limits.upper
        allowance -= over(r.down, -d, 0, r.delay) @ limits.lower
    # The sums overestimate by under 1%, and `outside` needs an underestimate.
    return up, down, allowance, 0.99 * r.disturbed[: r.count]
