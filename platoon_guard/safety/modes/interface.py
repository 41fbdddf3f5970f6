"""A mode at work on a whole platoon, in a simulation."""

from __future__ import annotations

from collections import Counter
from dataclasses import replace
from typing import TYPE_CHECKING

if TYPE_CHECKING:  # a shield's process names the modes, and loads nothing linear
    from ...model.problem import Array, Box, Problem


class Guard:
    """A mode at work on a whole platoon, in a simulation.

    Each CACC message first passes its vehicle's `Gate`, whose limits are ``gate``. If the mode
    needs the platoon's state, `decide` then takes the latest of each vehicle, once a step.
    ``bounds`` is the most of a CACC command that gets through. ``outcomes`` counts
    the reasons for decisions. ``certified`` is the certificate's problem, which may differ from
    the ``problem`` that is simulated.
    """

    def __init__(self, problem: Problem, bounds: Box, certified: Problem | None = None) -> None:
        self.problem = problem
        self.certified = certified or problem
        self.bounds = bounds
        self.gate = bounds
        self.outcomes: Counter[str] = Counter()

    def decide(self, request: Array, state: Array) -> Array:
        """Return one step's commands (m), for a request (m) and the measured state (n)."""
        return request

    def preview(self, request: Array, state: Array) -> Array:
        """Return what `decide` would, without counting it as sent."""
        return request

    def covers_start(self, start: Array) -> bool:
        """Whether the proof holds for a run that starts from this state."""
        return covers_start(self.problem, self.bounds, start)

    def covers_measurement(self, state_error: Array, delay: float) -> bool:
        """Whether the proof holds if the platoon's state is this wrong (n), and this late in s."""
        return True

    def restarted(self) -> Guard:
        """Return the same guard with no memory of past commands."""
        return Guard(self.problem, self.bounds, self.certified)

    def caveats(self) -> list[str]:
        """Say what a user should know about the decisions so far."""
        return []


def covers_start(problem: Problem, bounds: Box, start: Array) -> bool:
    """Whether fixed bounds, proved for the problem, are also safe from this state."""
    from ...model.problem import Box
    from ..checker import check_bounds

    point = Box(start, start)
    if problem.initial.contains(point):
        return True
    return check_bounds(replace(problem, initial=point), bounds).safe
