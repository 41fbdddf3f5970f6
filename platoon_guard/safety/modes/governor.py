"""The governor: CACC commands pass while the platoon's state is far from danger."""

import numpy as np

from ...model.problem import Array, Box, Problem
from ..certificate import Certificate
from ..linear.governor import Governor, Outcome
from ..linear.safe_set import safe_set
from .interface import Guard, covers_start


def governing(problem: Problem, certificate: Certificate) -> Guard:
    """Build the certificate's safe set, and govern ``problem`` by it."""
    assert certificate.governor is not None
    return _Governing(problem, Governor(safe_set(certificate.problem, certificate.governor)))


class _Governing(Guard):
    def __init__(self, problem: Problem, governor: Governor) -> None:
        super().__init__(problem, problem.limits, governor.set.problem)
        self.gate = Box.symmetric(np.full(problem.inputs, np.inf))  # the governor does the cutting
        self.governor = governor

    def decide(self, request: Array, state: Array) -> Array:
        decision = self.governor.decide(request, state)
        self.outcomes[decision.outcome.value] += 1
        return decision.command

    def preview(self, request: Array, state: Array) -> Array:
        return self.governor.preview(request, state).command

    def covers_start(self, start: Array) -> bool:
        """The safe set holds the states from which commands of zero are safe."""
        return covers_start(self.problem, Box.zero(self.problem.inputs), start)

    def covers_measurement(self, state_error: Array, delay: float) -> bool:
        terms = self.governor.set.terms
        return bool(np.all(state_error <= terms.state_error)) and delay <= terms.delay

    def restarted(self) -> Guard:
        return _Governing(self.problem, Governor(self.governor.set))

    def caveats(self) -> list[str]:
        if outside := self.outcomes[Outcome.OUTSIDE.value]:
            return [f"The state is outside the governor's safe set for {outside} steps."]
        return []
