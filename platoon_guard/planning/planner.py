"""From a scenario to a certificate."""

from typing import Any

import numpy as np

from ..errors import InputError, NoSafeBoundsError
from ..model.problem import Box, Problem
from ..model.scenario import Scenario
from ..safety.certificate import Certificate
from ..safety.checker import constraints_of
from ..safety.declared_terms import UNPROVED_KEYS, shield_faults, terms_of
from ..safety.linear.reach import Reach, WorstCases
from ..safety.linear.safe_set import find_terms
from ..safety.modes import CLAMP, GOVERNOR, mode_for
from .ellipsoid import best_equal_gamma, best_gammas
from .exact import exact_bounds, shrunk_to_fit


def plan(scenario: Scenario, guard: str | None = None) -> Certificate:
    """Compute the widest safe bounds on each vehicle's command, by the scenario's method.

    With the default objective the bounds solve::

        minimise the sum over i of 1 / bound_i²
        subject to  worst_j(bounds) < (1 - margin) b_j  for each half-space j

    within the physical limits. The method ``exact`` uses the true worst case, and ``lmi`` and
    ``lmi_equal`` use an ellipsoid around it. Every answer is checked by the exact sums.

    Parameters
    ----------
    scenario : Scenario
        From `load_scenario` or `scenario_from`. Its ``planner`` keys choose the method, the
        objective and the margin, and ``governor.enabled`` adds the governor's terms.
    guard : str, optional
        The mode to plan for: ``"clamp"``, ``"governor"`` or ``"shield"``. A shield's certificate
        has each follower's terms in place of bounds: see `Shield`. The default is the scenario's
        ``guard``, or else the clamp, or the governor with ``governor.enabled``.

    Returns
    -------
    Certificate
        Its ``bounds.lower`` and ``bounds.upper`` have shape (m,), in m/s² for a platoon, with
        vehicle 1 first. ``to_json()`` gives the file that a guard loads.

    Raises
    ------
    NoSafeBoundsError
        If no bounds are safe. The message says what must shrink.
    InputError
        If the method cannot honour an option of the scenario, or the model is past the limits.

    Examples
    --------
    >>> import platoon_guard as pg
    >>> scenario = pg.scenario_from({"model.vehicles": 3, "planner.margin": 0})
    >>> pg.plan(scenario).bounds.upper.round(3).tolist()
    [0.223, 0.281, 0.223]
    >>> pg.plan(scenario.updated({"planner.method": "lmi"})).bounds.upper.round(3).tolist()
    [0.17, 0.223, 0.17]
    """
    mode = mode_for(scenario, guard, GOVERNOR if scenario["governor.enabled"] else CLAMP)
    if mode.guards_whole_demand:
        return _shield(scenario)
    try:
        return plan_bounds(scenario.updated(mode.planning_keys))
    except NoSafeBoundsError:
        if scenario["guard"] or not scenario.has_shield:
            raise
        raise NoSafeBoundsError(
            f"no safe bounds for the {mode.label}. The scenario has a shield section: add the line "
            f"'guard: shield' to it, or try --guard shield (--set guard={mode.name} shows why)"
        ) from None


def _shield(scenario: Scenario) -> Certificate:
    """Fill in the shield's terms, and refuse those that cannot hold. This needs no solver."""
    followers = terms_of(scenario)
    problem = scenario.updated(dict.fromkeys(UNPROVED_KEYS)).problem
    if faults := shield_faults(followers, problem.values):
        raise NoSafeBoundsError(f"no safe shield: {'; '.join(faults[:3])}")
    return Certificate(problem, Box.zero(problem.inputs), shield=followers)


def plan_bounds(scenario: Scenario) -> Certificate:
    """Plan fixed bounds whatever guard the scenario names, and a governor if it enables one."""
    problem = scenario.problem
    method = scenario["planner.method"]
    margin = scenario["planner.margin"]
    notes: dict[str, Any] = {"method": method, "objective": scenario["planner.objective"]}
    if method == "exact":
        bounds, reach = _exact(scenario)
    else:
        bounds, reach, notes["a"] = _ellipsoid(scenario)
        notes["gamma"] = (bounds.upper**2).tolist()
        if method == "lmi_equal":
            notes["objective"] = "equal"
    notes["margin"] = margin
    notes["constraints"] = [c.to_dict() for c in constraints_of(problem, reach.worst)]
    governor = None
    if scenario["governor.enabled"]:
        delay = scenario["governor.delay"]
        governor = find_terms(problem, scenario.state_error, delay, margin, scenario.start)
    return Certificate(problem, bounds, governor, notes)


def with_method(scenario: Scenario, method: str) -> Scenario:
    """Switch the method, dropping the planner options that belong to the one before."""
    if method == scenario["planner.method"]:
        return scenario
    foreign = ("solver", "a") if method == "exact" else ("objective", "symmetric")
    return scenario.updated(
        {f"planner.{name}": None for name in foreign} | {"planner.method": method}
    )


def ellipsoid_obstacle(problem: Problem) -> str | None:
    """Say what in the problem the paper's methods cannot honour, if anything."""
    limits = problem.limits
    obstacles = {
        "a continuous model": problem.plant.continuous,
        "a disturbance": not problem.disturbance.is_zero,
        "an initial box": not problem.initial.is_zero,
        "a limit on total acceleration (danger.max_accel, max_brake or d)": problem.danger.d.any(),
        "a physical limit of zero": not np.all(np.minimum(limits.upper, -limits.lower) > 0),
    }
    return next((words for words, present in obstacles.items() if present), None)


def ellipsoid_bounds(
    problem: Problem, method: str, margin: float, a: float | None = None, solver: str = "lyapunov"
) -> tuple[Box, float]:
    """Return the bounds of ``lmi`` or ``lmi_equal``, not yet checked by the sums, and their ``a``.

    The problem must have no `ellipsoid_obstacle`.
    """
    physical = np.minimum(problem.limits.upper, -problem.limits.lower)
    target = problem.danger.b * (1 - margin)
    search = best_gammas if method == "lmi" else best_equal_gamma
    plant = problem.plant
    found = search(plant.A, plant.B, physical**2, problem.danger.c, target, a, solver)
    return Box.symmetric(np.minimum(np.sqrt(found.gamma), physical)), found.a


def _exact(scenario: Scenario) -> tuple[Box, Reach]:
    for name in ("planner.solver", "planner.a"):
        if scenario[name] is not None:
            raise InputError(f"{name}: applies to the methods lmi and lmi_equal, not to exact")
    limits = scenario.problem.limits
    symmetric = scenario["planner.symmetric"]
    if symmetric is None:
        symmetric = np.array_equal(limits.lower, -limits.upper)
    objective = scenario["planner.objective"]
    margin = scenario["planner.margin"]
    return exact_bounds(scenario.problem, objective, margin, symmetric)


def _ellipsoid(scenario: Scenario) -> tuple[Box, Reach, float]:
    problem = scenario.problem
    method = scenario["planner.method"]
    objective = scenario["planner.objective"]
    obstacle = ellipsoid_obstacle(problem)
    objectives = ("trace", "equal") if method == "lmi_equal" else ("trace",)
    if objective not in objectives:
        obstacle = f"planner.objective {objective}"
    if scenario["planner.symmetric"] is False:
        obstacle = "planner.symmetric false"
    if obstacle:
        raise InputError(f"planner.method: {method} cannot honour {obstacle}; use exact")
    margin = scenario["planner.margin"]
    solver = scenario["planner.solver"] or "lyapunov"
    bounds, a = ellipsoid_bounds(problem, method, margin, scenario["planner.a"], solver)
    target = problem.danger.b * (1 - margin)
    cases = WorstCases(problem)
    bounds, reach = shrunk_to_fit(cases, bounds, cases.under(bounds), target, np.zeros(len(target)))
    return bounds, reach, a
