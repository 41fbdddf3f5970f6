"""A governor step against the same projection as a parametrised cvxpy problem."""

import statistics

import cvxpy as cp
import numpy as np
from measuring import seconds

from platoon_guard import scenario_from, simulate
from platoon_guard.planning.planner import plan
from platoon_guard.safety.linear.governor import Governor, Outcome
from platoon_guard.safety.linear.safe_set import safe_set


def altered_steps(vehicles):
    """Return a governor, and the (request, state) of attacked steps that need a solve."""
    keys = {"model.vehicles": vehicles, "attack.kind": "oscillation", "attack.start": 0}
    scenario = scenario_from(keys | {"simulation.duration": 200})
    certificate = plan(scenario, "governor")
    trace = simulate(scenario, "governor", certificate).trace
    governor = Governor(safe_set(certificate.problem, certificate.governor))
    steps = zip(trace.requested, trace.states[:, :-1].copy(), strict=False)
    return governor, [step for step in steps if governor.preview(*step).outcome == Outcome.ALTERED]


def measure(args):
    governor, steps = altered_steps(3)
    safe, limits = governor.set, governor.limits
    w, request, state = cp.Variable(3), cp.Parameter(3), cp.Parameter(5)
    constraints = [
        safe.rows @ state + safe.gain @ w <= safe.limit,
        limits.lower <= w,
        w <= limits.upper,
    ]
    projection = cp.Problem(cp.Minimize(cp.sum_squares(w - request)), constraints)

    def by_cvxpy(step):
        request.value, state.value = step
        projection.solve()

    ours, theirs, apart = [], [], 0.0
    for first in list(range(0, len(steps), 20)) * 3:  # in turns, each with warm caches
        for step in steps[first : first + 20]:
            theirs.append(seconds(lambda step=step: by_cvxpy(step)))
            apart = max(apart, abs(w.value - governor.preview(*step).command).max())
        ours += [
            seconds(lambda step=step: governor.decide(*step)) for step in steps[first : first + 20]
        ]
    ours, theirs = statistics.median(ours), statistics.median(theirs)
    solver = projection.solver_stats.solver_name
    yield (
        f"cvxpy with {solver}: {1e6 * theirs:,.0f} µs; the answers differ by at most {apart:.0e}",
        None,
    )
    yield (
        f"3 vehicles: {1e6 * ours:.0f} µs, {theirs / ours:.0f} times faster (target 20)",
        theirs / ours >= 20,
    )
    for vehicles in (10, 30):
        governor, steps = altered_steps(vehicles)
        times = [seconds(lambda step=step, g=governor: g.decide(*step)) for step in steps]
        median, most, rows = 1e6 * np.median(times), 1e6 * max(times), len(governor.set.rows)
        yield f"{vehicles} vehicles: {median:,.0f} µs, at most {most:,.0f} µs, {rows:,} rows", None
