"""What the physical limits allow, and what a plan's bounds mean."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..errors import InputError, NoSafeBoundsError
from ..model.problem import Box, Danger, Problem
from ..model.scenario import Scenario
from ..safety.certificate import Certificate
from ..safety.checker import Constraint, constraints_of
from ..safety.linear.reach import WorstCases, tolerance, worst_case
from .planner import ellipsoid_bounds, ellipsoid_obstacle
from .witness import Witness, quickest_attack

_MAX_COMPARED_STATES = 200
_BINDING_SHARE = 0.9995  # of a limit less its margin; the sums' own allowance comes on top


@dataclass(frozen=True)
class Analysis:
    """The worst case under the physical limits, and the quickest attack if danger is reachable."""

    constraints: tuple[Constraint, ...]
    witness: Witness | None

    @property
    def safe(self) -> bool:
        """Whether danger is out of reach with no guard at all."""
        return all(constraint.safe for constraint in self.constraints)


def analyze(scenario: Scenario) -> Analysis:
    """Decide whether commands within the physical limits can reach danger, with no guard.

    For a discrete plant that starts at the origin, the worst value of half-space j is::

        sum over inputs i and steps k of max(g_jik upper_i, g_jik lower_i),   g_jik = c_j F^k G_i

    `safety.linear.reach` adds disturbances, errors, an initial box and continuous time.

    Parameters
    ----------
    scenario : Scenario
        From `load_scenario` or `scenario_from`. Its ``limits`` are the attacker's range.

    Returns
    -------
    Analysis
        ``safe``, and for each half-space a `Constraint` with its ``worst`` value and its
        ``limit``, in m for a gap. ``witness`` is the quickest attack: its ``commands`` (K, m), in
        m/s² for a platoon, reach danger after ``time`` seconds. It is None if no attack reaches
        danger at a step of ``model.dt``.

    Raises
    ------
    InputError
        If the model needs a longer sum than the limit at its size.

    Examples
    --------
    >>> import platoon_guard as pg
    >>> found = pg.analyze(pg.scenario_from({"model.vehicles": 3}))
    >>> found.safe, found.witness.time
    (False, 1.5)
    >>> [round(constraint.worst, 3) for constraint in found.constraints]
    [4.435, 4.396]
    """
    problem = scenario.problem
    reach = worst_case(problem, problem.limits)
    witness = quickest_attack(problem, problem.limits, reach)
    return Analysis(constraints_of(problem, reach.worst), witness)


def authority(bounds: Box, reference: Box) -> float:
    """Return the geometric mean, over vehicles, of one box's width over another's."""
    width = bounds.upper - bounds.lower
    other = reference.upper - reference.lower
    ratios = width[other > 0] / other[other > 0]
    return float(np.exp(np.log(ratios).mean())) if len(ratios) and ratios.all() else 0.0


def peak_acceleration(problem: Problem, bounds: Box) -> Box | None:
    """Bound the ACC plus CACC acceleration demanded of each vehicle. None for a linear model."""
    layout = problem.layout
    m = problem.inputs
    if layout is None:
        return None
    names = ("",) * m
    danger = Danger(names, ("accel",) * m, layout.accel_rows, layout.accel_direct, np.ones(m))
    cases = WorstCases(replace(problem, danger=danger))
    highest = cases.under(bounds).worst
    boxes = (bounds, problem.initial, problem.disturbance)
    if all(np.array_equal(box.lower, -box.upper) for box in boxes):
        return Box.symmetric(highest)
    # The plant is linear, so the lowest value is the highest under the mirrored boxes, negated.
    if np.array_equal(problem.initial.lower, -problem.initial.upper):
        mirrored = cases.under(Box.of(-bounds.upper, -bounds.lower), mirror_disturbance=True)
    else:
        braking = replace(danger, c=-danger.c, d=-danger.d)
        mirrored = worst_case(replace(problem, danger=braking), bounds)
    return Box.of(-mirrored.worst, highest)


def binding_constraints(certificate: Certificate) -> list[str]:
    """Name the constraints whose worst case reaches their limit less the margin.

    An ellipsoid is larger than the reachable set, so the ``lmi`` methods often leave none.
    """
    allowed = 1 - certificate.notes["margin"]
    # The planner stops short of the margin by three times the sums' tolerance.
    threshold = allowed * (_BINDING_SHARE - 3 * tolerance(certificate.problem))
    rows = certificate.notes["constraints"]
    return [row["name"] for row in rows if row["worst"] >= threshold * row["limit"]]


def explain(scenario: Scenario, certificate: Certificate) -> dict[str, Any]:
    """Say what binds, what the bounds can demand, and how they compare with the ellipsoid's."""
    problem = certificate.problem
    bounds = certificate.bounds
    facts: dict[str, Any] = {
        "binding": binding_constraints(certificate),
        "authority": authority(bounds, problem.limits),
    }
    if (peak := peak_acceleration(problem, bounds)) is not None:
        facts["peak_acceleration"] = peak.to_dict()
    if problem.leader:
        facts["leader_braking"] = abs(problem.leader.lower)
    if certificate.notes["method"] == "exact":
        facts |= _against_ellipsoid(scenario, bounds)
    return facts


def _against_ellipsoid(scenario: Scenario, bounds: Box) -> dict[str, Any]:
    if obstacle := ellipsoid_obstacle(scenario.problem):
        reason = f"the ellipsoid cannot honour {obstacle}"
    elif len(scenario.problem.plant.A) > _MAX_COMPARED_STATES:
        reason = f"not compared above {_MAX_COMPARED_STATES} states"
    else:
        method = "lmi_equal" if scenario["planner.objective"] == "equal" else "lmi"
        try:
            other, _ = ellipsoid_bounds(scenario.problem, method, scenario["planner.margin"])
            return {"gain_over_ellipsoid": authority(bounds, other)}
        except (InputError, NoSafeBoundsError) as error:
            reason = str(error)
    return {"gain_over_ellipsoid": None, "no_comparison": reason}
