"""The clamp or the governor at work on a whole platoon, in a simulation."""

from collections import Counter
from dataclasses import replace

import numpy as np

from ...model.problem import Array, Box, Problem
from ..checker import check_bounds
from .governor import Governor, Outcome
from .safe_set import SafeSet


class CaccGuard:
    """Each CACC message first passes its vehicle's `Gate`, whose limits are ``gate``.

    With a safe set, a governor then takes the latest of each vehicle once a step, and does all the
    cutting. ``bounds`` is the most of a CACC command that gets through. ``outcomes`` counts the
    reasons for decisions. ``certified`` is the certificate's problem, which may differ from the
    ``problem`` that is simulated.
    """

    def __init__(
        self,
        problem: Problem,
        bounds: Box,
        certified: Problem | None = None,
        safe: SafeSet | None = None,
    ) -> None:
        self.problem = problem
        self.certified = certified or problem
        self.bounds = bounds
        self.governor = Governor(safe) if safe else None
        self.gate = Box.symmetric(np.full(problem.inputs, np.inf)) if safe else bounds
        self.outcomes: Counter[str] = Counter()

    def decide(self, request: Array, state: Array) -> Array:
        """Return one step's commands (m), for a request (m) and the measured state (n)."""
        if self.governor is None:
            return request
        decision = self.governor.decide(request, state)
        self.outcomes[decision.outcome.value] += 1
        return decision.command

    def preview(self, request: Array, state: Array) -> Array:
        """Return what `decide` would, without counting it as sent."""
        return self.governor.preview(request, state).command if self.governor else request

    def covers_start(self, start: Array) -> bool:
        """Whether the proof holds from this state. A governor's needs only zero to be safe."""
        bounds = Box.zero(self.problem.inputs) if self.governor else self.bounds
        return covers_start(self.problem, bounds, start)

    def covers_measurement(self, state_error: Array, delay: float) -> bool:
        """Whether the proof holds if the platoon's state is this wrong (n), and this late in s."""
        if self.governor is None:
            return True
        terms = self.governor.set.terms
        return bool(np.all(state_error <= terms.state_error)) and delay <= terms.delay

    def restarted(self) -> "CaccGuard":
        """Return the same guard with no memory of past commands."""
        safe = self.governor.set if self.governor else None
        return CaccGuard(self.problem, self.bounds, self.certified, safe)

    def caveats(self) -> list[str]:
        """Say what a user should know about the decisions so far."""
        if outside := self.outcomes[Outcome.OUTSIDE.value]:
            return [f"The state is outside the governor's safe set for {outside} steps."]
        return []


def covers_start(problem: Problem, bounds: Box, start: Array) -> bool:
    """Whether fixed bounds, proved for the problem, are also safe from this state."""
    point = Box(start, start)
    if problem.initial.contains(point):
        return True
    return check_bounds(replace(problem, initial=point), bounds).safe
