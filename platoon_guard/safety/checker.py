"""Checking a certificate from its model alone, with no solver."""

from dataclasses import dataclass
from typing import Any

from ..model.errors import NoSafeBoundsError
from ..model.problem import Array, Box, Problem
from .certificate import Certificate
from .reach import worst_case
from .safe_set import SafeSet, safe_set


@dataclass(frozen=True)
class Constraint:
    """One half-space: ``worst`` is an upper bound on ``c . x``, and ``limit`` is ``b``."""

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
    """Decide whether commands in ``bounds`` can reach danger."""
    zero = Box.zero(problem.inputs)
    constraints = constraints_of(problem, worst_case(problem, bounds.hull(zero)).worst)
    reasons = [
        f"{c.name} can reach {c.worst:.6g}, and its limit is {c.limit:.6g}"
        for c in constraints
        if not c.safe
    ]
    if not bounds.contains(zero):
        reasons.append("the bounds leave out zero, which the guard sends on any fault")
    if not problem.limits.contains(bounds):
        reasons.append("the bounds exceed the physical limits")
    return Verdict(constraints, tuple(reasons))


def verify(certificate: Certificate) -> Verdict:
    """Recompute the certificate's claim: its bounds, and its governor's set if it has one."""
    verdict = check_bounds(certificate.problem, certificate.bounds)
    if certificate.governor is None or not verdict.safe:
        return verdict
    try:
        return Verdict(verdict.constraints, (), safe_set(certificate.problem, certificate.governor))
    except NoSafeBoundsError as error:
        return Verdict(verdict.constraints, (str(error),))
