"""How long to hold the intersection of two boxes before switching from one to the other.

Two safe boxes do not make a safe switch. Seen from any later time, the input was in the new box
for tau steps, before that in the held box for T steps, and before that in the old box. With
``N``, ``H`` and ``O`` the running worst-case sums of those boxes, the worst value is

    N[tau] + (H[tau + T] - H[tau]) + (the worst of O from step tau + T on)

and T must make it less than the limit for every tau.
"""

from bisect import bisect_left

import numpy as np

from ..model.errors import NoSafeBoundsError
from ..model.problem import Array, Box, Problem
from .reach import (
    expected_steps,
    free_response,
    input_box,
    require_within_limits,
    running_sums,
    state_bound,
    step_error,
    worst_case,
)
from .stages import EPS, Stages, responses, stages_of, transposed


def hold_time(problem: Problem, old: Box, held: Box, new: Box) -> float:
    """Return the seconds for which ``held`` must be in force before ``new`` may be.

    ``old`` must cover every command sent so far, and need not be safe. ``held`` must lie inside
    ``new``, which must be safe. The result is also the time from which ``problem``'s guarantee
    holds, if the old commands were chosen for another problem.
    """
    if not (new.contains(held) and held.contains(Box.zero(problem.inputs))):
        raise ValueError("the held box must lie inside the new one, and hold zero")
    room = problem.danger.b - worst_case(problem, new).worst
    if not np.all(room > 0):
        raise NoSafeBoundsError("the new bounds are not safe, so no hold makes them so")
    if new.contains(old):
        return 0.0
    old, stages = old.hull(held), stages_of(problem.plant)
    (N, H, O), totals, tail = _sums(problem, stages, (new, held, old), room)
    last = len(N) - 1
    later = np.maximum.accumulate(np.vstack([totals, O[-1]])[::-1])[::-1] - O
    limit = problem.danger.b - new.hull(old).support(problem.danger.d) - tail
    limit_after = problem.danger.b - new.support(problem.danger.d) - tail
    tau = np.arange(last + 1)
    # A run that is still younger than tau + T steps has only seen held and new commands. Those
    # lie in the new box, so `room` covers it.

    def is_safe(steps: int) -> bool:
        end = np.minimum(tau + steps, last)
        return bool(np.all(N + H[end] - H + later[end] < (limit_after if steps else limit)))

    steps = bisect_left(range(last), True, key=is_safe)
    # A continuous switch falls inside a step: each end of the hold forfeits the step it is in.
    return (steps + 2 * problem.plant.continuous) * stages.step


def _sums(
    problem: Problem, stages: Stages, boxes: tuple[Box, Box, Box], room: Array
) -> tuple[list[Array], Array, Array]:
    """Sum each box until the tail fits in ``room``, so that holding for all K steps is safe.

    Returns the running sums (K + 1, J) of each box, the last box's worst value inside each step
    with the initial box added (K, J), and the allowance for tail and rounding (J).
    """
    inputs = [input_box(problem, box) for box in boxes]
    size = np.max([box.magnitude for box in inputs], axis=0)
    X = state_bound(stages, size, problem.initial.magnitude)
    error, nodes, parts = step_error(stages, X, size), transposed(stages.nodes), len(stages.nodes)
    expected_steps(problem, stages)
    sums = [[np.zeros((1, len(room)))] for _ in boxes]
    totals, rounding, steps = [], np.zeros(len(room)), 0
    blocks = responses(stages, problem.danger.c)
    while True:
        rows, gains, last = next(blocks)
        for box, found in zip(inputs, sums, strict=True):
            running = running_sums(gains, box, found[-1][-1])
            found.append(running[parts::parts])
        inside = running[:-1] + free_response(nodes, rows, problem.initial)
        totals.append(inside.reshape(-1, parts, len(room)).max(axis=1))
        rounding += error @ abs(rows).sum(axis=1)
        steps += rows.shape[1]
        tail = X @ abs(last)
        if np.all(tail < 1e-3 * room):
            break
        require_within_limits(steps, stages, len(room))
    rounding += 4 * steps * parts * EPS * (running[-1] + problem.danger.b)
    return [np.vstack(found) for found in sums], np.vstack(totals), tail + rounding
