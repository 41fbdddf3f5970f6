"""The largest bounds that the exact worst-case sums allow."""

from dataclasses import replace

import numpy as np

from ..errors import NoSafeBoundsError
from ..model.problem import Array, Box, Problem
from ..safety.linear.reach import Reach, WorstCases, tolerance, worst_case
from .allocation import allocate

# These steer only the search: whatever it returns has passed the sums.
_MAX_CUTS = 40
_MAX_SHRINKS = 8
_LEAST_SPARE = 1e-7  # the share of each target left for the optimiser's inaccuracy
_SPARE_GROWTH = 9  # from one shrink to the next, so that the last one takes off about half


def exact_bounds(
    problem: Problem, objective: str, margin: float, symmetric: bool
) -> tuple[Box, Reach]:
    """Return the best safe box, and the sums that prove it.

    ``trace`` minimises the sum of 1 / bound², ``volume`` maximises the product of the bounds, and
    ``equal`` gives every vehicle the same. If not ``symmetric``, the upper and lower bounds count
    separately. Each worst value stays below ``(1 - margin) b``.

    From the origin the worst case is linear in the bounds, and one solve is enough. With an
    initial box it is a maximum over time, and each check adds the worst time as a cut.
    """
    m = problem.inputs
    limits = problem.limits
    target = problem.danger.b * (1 - margin)
    cases = WorstCases(problem)
    base = _unforced(problem, cases, target)
    tied = _ties(limits, objective, symmetric)
    physical = np.append(limits.upper, -limits.lower)
    ceiling = np.where(tied > 0, physical[:, None], np.inf).min(axis=0)

    def box_of(sizes: Array) -> Box:
        return Box.of(-(tied @ sizes)[m:], (tied @ sizes)[:m])

    # Aim below the target by what the next check may add for its tail and rounding.
    most_spare = (target - base) / 2
    spare = np.minimum((3 * tolerance(problem) + _LEAST_SPARE) * target, most_spare)
    bounds = box_of(ceiling)
    reach = cases.under(bounds)
    usage = []
    offsets = []
    for attempt in range(_MAX_CUTS):
        if np.all(reach.worst < target):
            break
        if attempt > 0:
            spare = np.minimum(np.maximum(spare, 2 * reach.allowance), most_spare)
        usage.append(np.hstack([reach.up, reach.down]) @ tied)
        offsets.append(np.minimum(reach.offset, base))
        budget = (target - spare - np.array(offsets)).ravel()
        power = 0 if objective == "volume" else 2
        bounds = box_of(allocate(np.vstack(usage), budget, ceiling, power))
        reach = cases.under(bounds)
    return shrunk_to_fit(cases, bounds, reach, target, base)


def shrunk_to_fit(
    cases: WorstCases, bounds: Box, reach: Reach, target: Array, base: Array
) -> tuple[Box, Reach]:
    """Scale ``bounds`` down until each sum is below ``target``. ``base`` is the sums at zero."""
    for attempt in range(_MAX_SHRINKS):
        over = ~(reach.worst < target)
        if not over.any():
            return bounds, reach
        factor = np.min((target - base)[over] / (reach.worst - base)[over])
        bounds = bounds.scaled(factor * (1 - _LEAST_SPARE * _SPARE_GROWTH**attempt))
        reach = cases.under(bounds)
    raise NoSafeBoundsError("no bounds could be proved safe: the model is too ill-conditioned")


def _ties(limits: Box, objective: str, symmetric: bool) -> Array:
    """Map the free variables to the 2m bounds: the upper ones, then the sizes of the lower ones."""
    m = len(limits.upper)
    if symmetric:
        usable = np.tile(np.minimum(limits.upper, -limits.lower) > 0, 2)
    else:
        usable = np.append(limits.upper, -limits.lower) > 0
    vehicles = np.ones((m, 1)) if objective == "equal" else np.eye(m)
    sides = np.ones((2, 1)) if symmetric else np.eye(2)
    tied = np.where(usable[:, None], np.kron(sides, vehicles), 0.0)
    return tied[:, tied.any(axis=0)]


def _unforced(problem: Problem, cases: WorstCases, target: Array) -> Array:
    """Return the worst values with no command, or explain why they already reach the target."""
    if problem.initial.is_zero and problem.all_disturbances.is_zero:
        return np.zeros(len(target))
    zero = Box.zero(problem.inputs)
    together = cases.under(zero).worst
    if np.all(together < target):
        return together
    exact = problem.without_uncertainty()
    origin = problem.initial.scaled(0)
    calm = problem.disturbance.scaled(0)
    causes = {
        "the disturbance alone reaches": replace(exact, initial=origin),
        "the initial box alone reaches": replace(exact, disturbance=calm),
        "the uncertainty alone reaches": replace(problem, initial=origin, disturbance=calm),
    }
    found = {words: worst_case(part, zero).worst for words, part in causes.items()}
    found = {words: worst for words, worst in found.items() if np.any(worst >= target)}
    if not problem.uncertainty.is_zero:
        others = {"the disturbance": problem.disturbance, "the initial box": problem.initial}
        present = [words for words, box in others.items() if not box.is_zero]
        if present:
            found[f"{', '.join(present)} and the uncertainty together reach"] = together
    elif len(found) != 1:
        found["the disturbance and the initial box together reach"] = together
    raise NoSafeBoundsError(
        "no safe bounds, even with no CACC: "
        + "; ".join(_shortfall(problem, words, worst, target) for words, worst in found.items())
    )


def _shortfall(problem: Problem, cause: str, worst: Array, target: Array) -> str:
    j = int(np.argmax(worst / target))
    unit = f" {problem.danger.unit(j)}".rstrip()
    keep = np.floor(1000 * target[j] / worst[j]) / 10
    return (
        f"{cause} {worst[j]:.4g}{unit} in {problem.danger.names[j]}, where {target[j]:.4g}{unit} "
        f"is allowed, and must shrink by {100 - keep:.1f}%, to {keep:.1f}% of that size"
    )
