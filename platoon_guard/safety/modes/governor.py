"""The governor: CACC commands pass while the platoon's state is far from danger."""

from types import MappingProxyType

import numpy as np

from ...model.problem import Array, Box, Problem
from ..certificate import Certificate, assumptions
from ..linear.governor import Governor, Outcome
from ..linear.safe_set import safe_set
from .interface import Guard, Mode, Needs, covers_start


class GovernorMode(Mode):
    """Once a step, `Governor` passes the nearest commands after which the ACC alone is safe."""

    name = "governor"
    label = "governor"
    proved = True
    needs = Needs.PLATOON_STATE
    on_fault = "zero"
    planning_keys = MappingProxyType({"governor.enabled": True})
    methods = ()
    one_for_all = True

    def misfit(self, certificate: Certificate) -> str:
        """Ask for the safe set."""
        if certificate.governor is None:
            return "it has no governor section; plan with --guard governor or governor.enabled"
        return ""

    def guard(self, problem: Problem, certificate: Certificate) -> Guard:
        """Build the safe set, and govern by it."""
        assert certificate.governor is not None
        return _Governing(problem, Governor(safe_set(certificate.problem, certificate.governor)))

    def assumptions(self, certificate: Certificate) -> list[str]:
        """List those of the linear proof, and the trust in the state."""
        return [
            *assumptions(certificate.problem),
            "The governor's state is true to within the declared error and delay, and not forged.",
        ]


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
