"""The governor's safe set: the states from which the ACC alone stays out of danger for ever.

Row (j, k) bounds half-space j, k steps on, if a command is applied for one period and zero after.
The set is finitely determined: once ``abs(c F^k) X`` and the disturbance's sum fit under the
limit, no later row can fail. `reach` defines the symbols. A row is

    c_j F^k x + (effect of w)  <=  (1 - margin) b_j - allowances

and the allowances set room aside for all that the governor does not know:

disturbance      The most that it can add over k steps.
state error      ``abs(c_j F^k) state_error``.
delay            A discrete state may be ``ceil(delay / dt)`` samples old. It is advanced through
                 the commands sent since, and the row must hold for every age. In a continuous
                 plant, it is the worst effect in that time of any command within the limits.
between samples  A continuous plant's rows lie on a grid finer than dt. Between two of them, the
                 response strays from a line by no more than its Bernstein coefficients allow.
rounding         Of the sums, of the solver's tolerance, and of a command to float32.

In a continuous plant w may start and stop at any time in its period, so only its harmful effect
counts. Zero is always safe to send, since the command before was proved with zero to follow. The
clamp's bounds would not be: they hold only from the initial box, which the platoon may have left.

The errors of ``uncertainty`` are part of the disturbance here: they move the true state. The
``state_error`` is apart from them, and says how well the governor knows that state.
"""

import math
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np

from ...errors import InputError, NoSafeBoundsError
from ...model.problem import Array, Box, Problem
from .reach import input_box, worst_case
from .state_bound import state_bound, step_error
from .step_model import StepModel, responses, step_model_of

# A set past either limit is refused. Each sample of delay costs the governor one more product with
# all the rows, and the numbers take 320 MB.
MAX_DELAY_SAMPLES = 20
MAX_VALUES = 40_000_000

# The share of each limit b by which the governor lets a command miss a row. `_rounding` sets it
# aside. It is also far above the rounding of a product of a row with a state, at most 1e-13 of the
# product of their absolute values, so `_rounding` uses it for that too.
TOLERANCE = 1e-9

# A message may carry a command as float32, which changes it by at most 2^-24 = 6e-8 of its size.
# This is over three times that.
_FLOAT32_SHARE = 2e-7

# The range of measured states is this many times what physical commands can reach, so that a plant
# which differs a little from its model stays in range. The proof holds for any range.
_RANGE_FACTOR = 1.5

# Added to a certificate's horizon, so that another machine's rounding cannot find it too short.
_SPARE_HORIZON_STEPS = 1

# A delay that is a whole number of steps may exceed it by rounding. This share of a step is
# ignored, so that it does not count as one step more.
_STEP_ROUNDING = 1e-9

# The rows are read beyond the horizon, the window and the delay: one step as the horizon itself
# has a row, one as a row covers the interval that follows it, and one to spare.
_STEPS_READ_BEYOND = 3

# `SafeSet.outside` needs the disturbance's sum from below, but the sums of a continuous plant are
# from above. The tests measure their excess at under 0.5%, so 1% is taken off. This figure is
# measured, not proved. It decides only when a state counts as outside, and no `limit` uses it.
_UNDERESTIMATE = 0.99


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


@dataclass(frozen=True, eq=False)
class _Response:
    """The plant's response over K steps, far enough for every row of the set.

    ``rows`` (K, J, n) is ``c F^k``. ``up`` and ``down`` (K, J, m) are the sizes of the commands'
    positive and negative gains in each step, and ``disturbed`` (K + 1, J) is the disturbance's
    worst sum before each step. ``stepping`` (J) bounds the error of all K steps.

    ``start`` (n) bounds the true state at a measurement, and ``X`` (n) every state after it.
    ``target`` (J) is b less the margin, and no row after step ``horizons`` (J) can fail.
    ``delay`` and ``period`` are in steps, and ``window`` is the steps until a command has ended.
    """

    step_model: StepModel
    rows: Array
    up: Array
    down: Array
    disturbed: Array
    stepping: Array
    start: Array
    X: Array
    target: Array
    horizons: Array
    delay: int
    period: int
    window: int

    @property
    def count(self) -> int:
        """The number of steps that have a row."""
        return int(self.horizons.max()) + self.window + 1


@dataclass(frozen=True, eq=False)
class _Effects:
    """What moves each row besides the measured state.

    ``up`` and ``down`` (count, J, m) are the effect of a positive and of a negative command.
    ``allowance`` (count, J) bounds from above all that is unknown: the disturbance, the state's
    error and the delay. ``disturbed`` (count, J) is what the disturbance alone can surely reach.
    """

    up: Array
    down: Array
    allowance: Array
    disturbed: Array


def find_terms(
    problem: Problem, state_error: Array, delay: float, margin: float, start: Array
) -> GovernorTerms:
    """Choose the range of states, with room for ``start``, and the horizon that it needs."""
    step_model = step_model_of(problem.plant_with_errors, divide_dt=True)
    V = input_box(problem, problem.limits).magnitude
    reachable = state_bound(step_model, V, np.maximum(problem.initial.magnitude, abs(start)))
    state_range = _RANGE_FACTOR * reachable + state_error
    draft = GovernorTerms(state_error, delay, margin, state_range, horizon=0)
    needed = int(_response(problem, step_model, draft).horizons.max())
    return replace(draft, horizon=needed + _SPARE_HORIZON_STEPS)


def safe_set(problem: Problem, terms: GovernorTerms) -> SafeSet:
    """Build the set, proving its horizon. Raises `NoSafeBoundsError` if the terms do not hold."""
    step_model = step_model_of(problem.plant_with_errors, divide_dt=True)
    response = _response(problem, step_model, terms)
    if response.horizons.max() > terms.horizon:
        raise NoSafeBoundsError(
            f"governor.horizon: {terms.horizon} steps do not determine the safe set; "
            f"it needs {response.horizons.max()}"
        )
    if problem.plant.continuous:
        effects = _continuous_effects(problem, terms, response)
        delay_steps = 0  # the delay is in the allowance, so the governor predicts nothing
    else:
        effects = _discrete_effects(problem, terms, response)
        delay_steps = response.delay
    rows = response.rows[: response.count]
    rounding = _rounding(problem, response, effects)
    nominal = response.target - effects.disturbed
    keep = np.arange(response.count)[:, None] <= response.horizons + response.window
    return SafeSet(
        problem=problem,
        terms=terms,
        rows=rows[keep],
        gain=(effects.up - effects.down)[keep],
        up=effects.up[keep],
        down=effects.down[keep],
        limit=(response.target - effects.allowance - rounding)[keep],
        nominal=nominal[keep],
        outside=(nominal + abs(rows) @ terms.state_error + rounding)[keep],
        scale=np.broadcast_to(problem.danger.b, keep.shape)[keep],
        delay_steps=delay_steps,
    )


def _rounding(problem: Problem, response: _Response, effects: _Effects) -> Array:
    """Return what each row sets aside for arithmetic (count, J).

    That is the error of the steps, the governor's arithmetic, and a command's change to float32.
    The governor's share is `TOLERANCE` times three sizes: b for the miss that it accepts, b for
    the rounding of the sums that make the limit, and ``abs(row) X`` for its product with a state.
    """
    rows = response.rows[: response.count]
    governor = TOLERANCE * (2 * problem.danger.b + abs(rows) @ response.X)
    float32 = _FLOAT32_SHARE * np.maximum(effects.up, effects.down) @ problem.limits.magnitude
    return response.stepping + governor + float32


def _response(problem: Problem, step_model: StepModel, terms: GovernorTerms) -> _Response:
    """Follow the response until each half-space has a horizon, and as far again as the rows read.

    A half-space's horizon is the first k at which the disturbance's sum, ``abs(c F^k) X`` and the
    error of the steps together fit under the target. They bound the value at every later step.
    """
    danger = problem.danger
    dt = problem.plant.dt
    m = problem.inputs
    count = len(danger.b)
    if terms.delay > MAX_DELAY_SAMPLES * dt:
        raise InputError(f"governor.delay: the limit is {MAX_DELAY_SAMPLES} times model.dt")
    target = danger.b * (1 - terms.margin)
    _require_safe_with_no_command(problem, target)
    delay = math.ceil(terms.delay / step_model.step - _STEP_ROUNDING)
    period = round(dt / step_model.step)
    window = delay + period + 1 if problem.plant.continuous else 1
    V = input_box(problem, problem.limits).magnitude
    start = terms.state_range + terms.state_error
    X = state_bound(step_model, V, start)
    error = step_error(step_model, X, V)

    rows = []
    up = []
    down = []
    disturbed = [np.zeros((1, count))]
    stepping = np.zeros(count)
    horizons = np.full(count, -1)  # -1 until one is found
    steps = 0
    blocks = responses(step_model, danger.c)
    while horizons.min() < 0 or steps < horizons.max() + window + delay + _STEPS_READ_BEYOND:
        block, gains, _ = next(blocks)
        rows.append(block.transpose(1, 2, 0).copy())
        up.append(np.maximum(gains, 0).sum(axis=0).transpose(1, 2, 0))
        down.append(np.maximum(-gains, 0).sum(axis=0).transpose(1, 2, 0))
        push = up[-1][..., m:] @ problem.all_disturbances.upper
        push -= down[-1][..., m:] @ problem.all_disturbances.lower
        disturbed.append(disturbed[-1][-1] + np.cumsum(push, axis=0))
        stepping += abs(rows[-1]).sum(axis=0) @ error
        ever_after = disturbed[-1] + abs(rows[-1]) @ X + stepping
        fits = ever_after < target - TOLERANCE * danger.b
        found = (horizons < 0) & fits.any(axis=0)
        horizons[found] = steps + fits.argmax(axis=0)[found]
        steps += len(push)
        numbers_a_row = len(X) + 3 * m  # the row itself, and its gain, up and down
        if steps * count * numbers_a_row > MAX_VALUES:
            raise InputError(
                f"governor: the safe set needs over {MAX_VALUES:,} numbers, the limit; "
                "use fewer vehicles, a longer model.dt or the clamp"
            )
    return _Response(
        step_model=step_model,
        rows=np.vstack(rows),
        up=np.vstack(up)[..., :m],
        down=np.vstack(down)[..., :m],
        disturbed=np.vstack(disturbed),
        stepping=stepping,
        start=start,
        X=X,
        target=target,
        horizons=horizons,
        delay=delay,
        period=period,
        window=window,
    )


def _require_safe_with_no_command(problem: Problem, target: Array) -> None:
    alone = worst_case(problem, Box.zero(problem.inputs)).worst
    if np.any(alone >= target):
        name = problem.danger.names[int(np.argmax(alone / target))]
        raise NoSafeBoundsError(f"governor: the ACC alone does not keep {name} in its margin")


def _discrete_effects(problem: Problem, terms: GovernorTerms, response: _Response) -> _Effects:
    """Count k from the present. The measurement may be up to ``response.delay`` samples older.

    At k = 0 the command acts through d alone. A measurement of a given age has let its error and
    the disturbance act for that many more steps, and the allowance is the largest over the ages.
    """
    count = response.count
    direct = problem.danger.d[None]
    unknown = abs(response.rows) @ terms.state_error + response.disturbed[:-1]
    by_age = [unknown[age : age + count] for age in range(response.delay + 1)]
    return _Effects(
        up=np.vstack([np.maximum(direct, 0), response.up[: count - 1]]),
        down=np.vstack([np.maximum(-direct, 0), response.down[: count - 1]]),
        allowance=np.max(by_age, axis=0),
        disturbed=response.disturbed[:count],
    )


def _continuous_effects(problem: Problem, terms: GovernorTerms, response: _Response) -> _Effects:
    """Count k from the measurement. Row k covers every instant within one step of it.

    During the delay the command may be anything physical. For one period after that it is
    anything between zero and w, and then zero.
    """
    count = response.count
    delay = response.delay
    direct = problem.danger.d
    k = np.arange(count)

    def either_side(by_interval: Array) -> Array:
        """Take the larger of the intervals before and after each step."""
        return np.maximum(by_interval, by_interval[np.maximum(k - 1, 0)])

    def over(gains: Array, direct: Array, begin: int, end: int) -> Array:
        """Bound the gain, at each row, of an input that acts from step ``begin`` to ``end``."""
        sums = np.cumsum(np.vstack([np.zeros_like(gains[:1]), gains]), axis=0)
        through_the_state = sums[(k + 1 - begin).clip(0)] - sums[(k - end).clip(0)]
        is_acting = (begin <= k + 1) & (k <= end)
        directly = np.where(is_acting[:, None, None], np.maximum(direct, 0), 0.0)
        return either_side(through_the_state + directly)

    rows = response.rows[:count]
    allowance = response.disturbed[1 : count + 1] + abs(rows) @ terms.state_error
    allowance += either_side(_bend(response.step_model, rows) @ response.start)
    if delay > 0:
        allowance += over(response.up, direct, 0, delay) @ problem.limits.upper
        allowance -= over(response.down, -direct, 0, delay) @ problem.limits.lower
    return _Effects(
        up=over(response.up, direct, delay, delay + response.period),
        down=over(response.down, -direct, delay, delay + response.period),
        allowance=allowance,
        disturbed=_UNDERESTIMATE * response.disturbed[:count],
    )


def _bend(step_model: StepModel, rows: Array) -> Array:
    """Bound how far each row's free response strays from a straight line inside a step.

    The difference is a polynomial, so it lies within its Bernstein coefficients. Those are the
    nodes less the evenly spaced points of the chord from the identity to F.
    """
    parts = len(step_model.nodes)
    bend = np.zeros(rows.shape)
    for q, node in enumerate(step_model.nodes):
        chord = np.eye(len(node)) * (1 - q / parts) + step_model.F * (q / parts)
        bend = np.maximum(bend, abs(rows @ (node - chord)))
    return bend
