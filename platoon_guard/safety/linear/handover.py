"""How long to hold the intersection of two boxes before switching from one to the other.

Two safe boxes do not make a safe switch. Seen from any later time, the input was in the new box
for tau steps, before that in the held box for T steps, and before that in the old box. With
``N``, ``H`` and ``O`` the running worst-case sums of those boxes, the worst value is

    N[tau] + (H[tau + T] - H[tau]) + (the worst of O from step tau + T on)

and T must make it less than the limit for every tau.
"""

from bisect import bisect_left

import numpy as np

from ...errors import NoSafeBoundsError
from ...model.problem import Array, Box, Problem
from .reach import expected_steps, free_response, input_box, running_sums, worst_case
from .state_bound import state_bound, step_error
from .step_model import EPS, StepModel, responses, step_model_of, transposed
from .sums import require_within_limits

# The sums run until the tail is below this share of the room that the new box leaves. Any share
# below 1 makes a hold of all K steps safe, and a small one keeps the tail from lengthening it.
_TAIL_SHARE = 1e-3

# The test adds four running sums: N, H at both ends, and O. Each has made one addition for each
# part of each step, and each addition errs by less than EPS times the sum.
_SUMS_IN_THE_TEST = 4

# A continuous switch falls inside a step, so each end of the hold forfeits the step that it is in.
_FORFEITED_STEPS = 2


def hold_time(problem: Problem, old: Box, held: Box, new: Box) -> float:
    """Return the seconds for which ``held`` must be in force before ``new`` may be.

    With N, H and O the running worst-case sums of the new, held and old boxes, this finds a hold
    of T steps such that, at every time tau after it and for every half-space::

        N[tau] + (H[tau + T] - H[tau]) + (the worst of O from step tau + T on) < b

    Parameters
    ----------
    problem : Problem
        The plant and its danger set, from ``scenario.problem`` or ``certificate.problem``.
    old : Box, shape (m,)
        Covers every command sent so far, in m/s² for a platoon. It need not be safe.
    held : Box, shape (m,)
        The bounds during the hold. They must lie inside ``new``, and hold zero.
    new : Box, shape (m,)
        The bounds after the hold. They must be safe.

    Returns
    -------
    float
        The hold in seconds, which is zero if ``new`` contains ``old``. If the old commands were
        chosen for another problem, it is also the time from which this problem's guarantee holds.

    Raises
    ------
    ValueError
        If ``held`` leaves out zero or does not lie inside ``new``.
    NoSafeBoundsError
        If ``new`` is not safe.
    InputError
        If the model needs a longer sum than the limit at its size.

    Examples
    --------
    >>> import platoon_guard as pg
    >>> problem = pg.scenario_from({"limits.upper": 1.0}).problem
    >>> old = pg.Box.symmetric([0.40, 0.05, 0.05])
    >>> new = pg.Box.symmetric([0.05, 0.90, 0.05])
    >>> pg.hold_time(problem, old, old.intersection(new), new)
    3.5
    """
    danger = problem.danger
    if not (new.contains(held) and held.contains(Box.zero(problem.inputs))):
        raise ValueError("the held box must lie inside the new one, and hold zero")
    room = danger.b - worst_case(problem, new).worst
    if not np.all(room > 0):
        raise NoSafeBoundsError("the new bounds are not safe, so no hold makes them so")
    if new.contains(old):
        return 0.0
    old = old.hull(held)
    step_model = step_model_of(problem.plant_with_errors)
    N, H, from_old, allowance = _running_sums(problem, step_model, new, held, old, room)
    K = len(N) - 1
    # With no hold at all, the command that counts directly may still be an old one.
    limit_without_hold = danger.b - new.hull(old).support(danger.d) - allowance
    limit_after_hold = danger.b - new.support(danger.d) - allowance
    tau = np.arange(K + 1)

    def is_safe(T: int) -> bool:
        end = np.minimum(tau + T, K)
        limit = limit_after_hold if T > 0 else limit_without_hold
        return bool(np.all(N + H[end] - H + from_old[end] < limit))

    steps = bisect_left(range(K), True, key=is_safe)
    if problem.plant.continuous:
        steps += _FORFEITED_STEPS
    return steps * step_model.step


def _running_sums(
    problem: Problem, step_model: StepModel, new: Box, held: Box, old: Box, room: Array
) -> tuple[Array, Array, Array, Array]:
    """Sum each box until the tail fits in ``room`` (J), so that holding for all K steps is safe.

    Returns N and H after each of 0 to K steps, and the worst of O from each on (K + 1, J). Last
    comes the allowance (J) for the tail and for rounding.
    """
    expected_steps(problem, step_model)  # refuses a model past the limits
    boxes = [input_box(problem, bounds) for bounds in (new, held, old)]
    V = np.max([box.magnitude for box in boxes], axis=0)
    X = state_bound(step_model, V, problem.initial.magnitude)
    error = step_error(step_model, X, V)
    nodes = transposed(step_model.nodes)
    parts = len(step_model.nodes)
    count = len(room)

    after_each_step = [[np.zeros((1, count))] for _ in boxes]
    old_with_start = []  # the worst of O inside each step, with the initial box added
    stepping = np.zeros(count)
    steps = 0
    blocks = responses(step_model, problem.danger.c)
    while True:
        rows, gains, next_row = next(blocks)
        by_part = []
        for box, found in zip(boxes, after_each_step, strict=True):
            by_part.append(running_sums(gains, box, found[-1][-1]))
            found.append(by_part[-1][parts::parts])
        old_by_part = by_part[-1]
        inside = old_by_part[:-1] + free_response(nodes, rows, problem.initial)
        old_with_start.append(inside.reshape(-1, parts, count).max(axis=1))
        stepping += error @ abs(rows).sum(axis=1)
        steps += rows.shape[1]
        tail = X @ abs(next_row)
        if np.all(tail < _TAIL_SHARE * room):
            break
        require_within_limits(steps, step_model, count)

    above_every_sum = old_by_part[-1] + problem.danger.b  # N is below b, and H below O
    summation = _SUMS_IN_THE_TEST * steps * parts * EPS * above_every_sum
    N, H, O = (np.vstack(found) for found in after_each_step)
    # The most that old commands and the start contribute from each step on, however long ago the
    # run began. A run younger than tau + T steps has only seen held and new commands. Those lie
    # in the new box, so `room` covers it.
    old_totals = np.vstack([*old_with_start, O[-1]])
    from_old = np.maximum.accumulate(old_totals[::-1])[::-1] - O
    return N, H, from_old, tail + (stepping + summation)
