"""Checking a certificate from its model alone, with no solver."""

from dataclasses import dataclass
from typing import Any

from ..errors import NoSafeBoundsError
from ..model.problem import Array, Box, Problem
from .certificate import Certificate
from .declared_terms import shield_faults
from .linear.reach import worst_case
from .linear.safe_set import SafeSet, safe_set


@dataclass(frozen=True)
class Constraint:
    """One half-space: ``worst`` is an upper bound on ``c . x + d . w``, and ``limit`` is ``b``."""

    name: str
    limit: float
    worst: float
    unit: str

    @property
    def safe(self) -> bool:
        """The danger set is closed, so touching it is not safe."""
        return self.worst < self.limit

    def to_dict(self) -> dict[str, Any]:
        """Return the constraint as it appears in JSON."""
        return {"name": self.name, "limit": self.limit, "worst": self.worst, "unit": self.unit}


@dataclass(frozen=True)
class Verdict:
    """The result of a check. ``reasons`` says why it is not safe.

    ``safe_set`` is the governor's set, where the certificate has one and it holds.
    """

    constraints: tuple[Constraint, ...]
    reasons: tuple[str, ...]
    safe_set: SafeSet | None = None

    @property
    def safe(self) -> bool:
        """Whether the claim is proved."""
        return not self.reasons


def constraints_of(problem: Problem, worst: Array) -> tuple[Constraint, ...]:
    """Pair each half-space with its worst value."""
    danger = problem.danger
    return tuple(
        Constraint(name, float(danger.b[j]), float(worst[j]), danger.unit(j))
        for j, name in enumerate(danger.names)
    )


def check_bounds(problem: Problem, bounds: Box) -> Verdict:
    """Decide whether commands in ``bounds`` can reach danger.

    The bounds are safe if they hold zero, lie within the physical limits, and for each
    half-space j::

        sup over time of (c_j . x + d_j . w) < b_j

    The supremum is over every command w in the bounds, every disturbance in its box, every
    error within the ``uncertainty``, and every start in the initial box. It is bounded from above,
    with tail and rounding added.

    Parameters
    ----------
    problem : Problem
        The plant and its danger set, from ``scenario.problem`` or ``certificate.problem``.
    bounds : Box, shape (m,)
        The least and the largest command of each vehicle, in m/s² for a platoon.

    Returns
    -------
    Verdict
        ``safe``, the ``reasons`` if it is not, and for each half-space a `Constraint` with its
        ``worst`` value and its ``limit``, in m for a gap.

    Raises
    ------
    InputError
        If the model needs a longer sum than the limit at its size.

    Examples
    --------
    >>> import platoon_guard as pg
    >>> problem = pg.scenario_from({"model.vehicles": 3}).problem
    >>> pg.check_bounds(problem, pg.Box.symmetric([0.2, 0.2, 0.2])).safe
    True
    >>> pg.check_bounds(problem, pg.Box.symmetric([0.3, 0.3, 0.3])).reasons[0]
    'gap_1 can reach 1.27806, and its limit is 1'
    """
    zero = Box.zero(problem.inputs)
    constraints = constraints_of(problem, worst_case(problem, bounds.hull(zero)).worst)
    reasons = [
        f"{constraint.name} can reach {constraint.worst:.6g}, "
        f"and its limit is {constraint.limit:.6g}"
        for constraint in constraints
        if not constraint.safe
    ]
    if not bounds.contains(zero):
        reasons.append("the bounds leave out zero, which the guard sends on any fault")
    if not problem.limits.contains(bounds):
        reasons.append("the bounds exceed the physical limits")
    return Verdict(constraints, tuple(reasons))


def verify(certificate: Certificate) -> Verdict:
    """Recompute a certificate's claim from its model alone, with no solver.

    The claim is that of `check_bounds`: ``c_j . x + d_j . w < b_j`` for each half-space j, at all
    times and for all commands w in the bounds. If the certificate has a governor's terms, the safe
    set is rebuilt and its horizon is proved too. The worst values that it states are not used.

    A shield's certificate holds if each follower's brakes are stronger than their error and within
    its ``max_brake``, and each ``ahead_brake`` is at least what the vehicle ahead can do.

    Parameters
    ----------
    certificate : Certificate
        From `plan` or `load_certificate`.

    Returns
    -------
    Verdict
        As from `check_bounds`, with the governor's ``safe_set`` if it has one that holds. A false
        claim is a verdict whose ``safe`` is False, and not an exception.

    Raises
    ------
    InputError
        If the model needs a longer sum, or the governor a larger set or delay, than the limits.

    Examples
    --------
    >>> from dataclasses import replace
    >>> import platoon_guard as pg
    >>> certificate = pg.plan(pg.scenario_from({"model.vehicles": 3}))
    >>> pg.verify(certificate).safe
    True
    >>> pg.verify(replace(certificate, bounds=certificate.bounds.scaled(1.02))).safe
    False
    """
    if certificate.shield is not None:
        return Verdict((), tuple(shield_faults(certificate.shield, certificate.problem.values)))
    verdict = check_bounds(certificate.problem, certificate.bounds)
    if certificate.governor is None or not verdict.safe:
        return verdict
    try:
        return Verdict(verdict.constraints, (), safe_set(certificate.problem, certificate.governor))
    except NoSafeBoundsError as error:
        return Verdict(verdict.constraints, (str(error),))
