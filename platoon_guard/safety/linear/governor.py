"""The governor: pass the command nearest to the request that keeps the state in the safe set.

Each command that it passes comes with a proof that zero is safe for ever afterwards. So on any
doubt it can send zero, and rest on the proof of the command before.
"""

import time
from collections import deque
from dataclasses import dataclass
from enum import Enum

import numpy as np

from ...errors import InputError
from ...model.problem import Array, Box
from .safe_set import TOLERANCE, SafeSet

# A state this large counts as no state, since its products with the rows could overflow.
_ABSURD_STATE = 1e100

# The rest only shape the quadratic programs, whose answers are checked before they are sent.

# A request beyond this many times the limits is cut there, to keep the program well scaled.
_FAR = 1e3

# The solver may break a row by this much: a hundredth of the `TOLERANCE` on a limit of 1.
_SOLVER_TOLERANCE = 1e-11

# DAQP reads a bound of this size as no bound.
_UNBOUNDED = 1e30

# Outside the safe set, a violation of a whole limit costs this much, against half the squared
# distance from the request. It is large so that the violation comes first.
_VIOLATION_COST = 1e6

# Outside the safe set, a row whose gain is below this share of its limit is beyond any command's
# help, and must not hide the rows that a command can help.
_UNMOVED = 1e-12

# Outside the safe set, the answer may violate by this share of a limit more than zero does. That
# is what the finite `_VIOLATION_COST` can trade away, for a request of size 1.
_NO_WORSE = 1e-6


class Outcome(str, Enum):
    """Why the governor sent what it sent. All but the first three send zero."""

    PASSED = "passed"
    ALTERED = "altered"
    OUTSIDE = "outside the safe set"
    NO_STATE = "no valid state"
    UNCERTAIN = "too close to the edge for the declared error and delay"
    OUT_OF_RANGE = "state beyond the proved range"
    FAILED = "solver failed"
    LATE = "solver late"


@dataclass(frozen=True, eq=False)
class Decision:
    """The command for each vehicle, and why."""

    command: Array
    outcome: Outcome


class Governor:
    """Call `decide` once a period. ``ceiling`` narrows the physical limits."""

    def __init__(self, safe_set: SafeSet, ceiling: Box | None = None) -> None:
        try:
            import daqp
        except ImportError:
            raise InputError("the governor needs the DAQP solver: pip install daqp") from None
        self._solve = daqp.solve
        self.set = safe_set
        problem = safe_set.problem
        self.limits = problem.limits if ceiling is None else problem.limits.intersection(ceiling)
        self._zero = np.zeros(problem.inputs)
        self._identity = np.eye(problem.inputs)
        self._far = _FAR * problem.limits.magnitude
        self._tolerance = TOLERANCE * safe_set.scale
        self._largest_effect = self.limits.support(safe_set.gain)
        self._sent = deque([self._zero] * safe_set.delay_steps, maxlen=safe_set.delay_steps)

    def forget(self) -> None:
        """Note that the recent commands are unknown. Zero goes out until they are known again."""
        self._sent.clear()

    def decide(
        self, request: Array, state: Array | None, deadline: float | None = None
    ) -> Decision:
        """Decide one period's commands (m) from the request (m) and the measured state (n).

        ``deadline`` is on the clock of `time.monotonic`.
        """
        decision = self.preview(request, state)
        if deadline is not None and time.monotonic() > deadline:
            decision = Decision(self._zero, Outcome.LATE)
        self._sent.append(decision.command)
        return decision

    def preview(self, request: Array, state: Array | None) -> Decision:
        """Return what `decide` would, without counting it as sent."""
        safe = self.set
        if state is None or state.shape != safe.terms.state_range.shape:
            return Decision(self._zero, Outcome.NO_STATE)
        size = abs(state)
        in_range = (size <= safe.terms.state_range).all()
        if not in_range and not (size < _ABSURD_STATE).all():
            return Decision(self._zero, Outcome.NO_STATE)
        if not (abs(request) <= self._far).all():
            request = np.where(np.isfinite(request), request, 0.0).clip(-self._far, self._far)
        wanted = np.minimum(np.maximum(request, self.limits.lower), self.limits.upper)
        level = safe.rows @ state
        if (level > safe.outside).any():
            return Decision(self._least_violating(wanted, safe.nominal - level), Outcome.OUTSIDE)
        if not in_range:
            return Decision(self._zero, Outcome.OUT_OF_RANGE)
        if len(self._sent) < safe.delay_steps:
            return Decision(self._zero, Outcome.UNCERTAIN)
        for age in range(1, safe.delay_steps + 1):
            level = np.maximum(level, safe.rows @ self._predicted(state, age))
        return self._project(request, wanted, safe.limit - level)

    def _predicted(self, state: Array, age: int) -> Array:
        """Advance a measurement that is ``age`` samples old, through the commands sent since."""
        plant = self.set.problem.plant
        for command in list(self._sent)[-age:]:
            state = plant.A @ state + plant.B @ command
        return state

    def _project(self, request: Array, wanted: Array, slack: Array) -> Decision:
        """Return the command nearest to ``request`` whose effect on each row fits in ``slack``.

        ``wanted`` is the request cut to the limits.
        """
        safe = self.set
        continuous = safe.problem.plant.continuous
        if continuous:  # only lessen the request: then its effect is linear
            box = Box(np.minimum(wanted, 0), np.maximum(wanted, 0))
            effect = safe.up @ box.upper - safe.down @ box.lower
            largest_effect = effect
        else:
            box = self.limits
            effect = safe.gain @ wanted
            largest_effect = self._largest_effect
        allowed = slack + self._tolerance
        if (effect <= allowed).all():
            unchanged = (wanted == request).all()
            return Decision(wanted, Outcome.PASSED if unchanged else Outcome.ALTERED)
        near = (largest_effect > slack).nonzero()[0]  # no command in the box breaks any other row
        if continuous:
            gain = np.where(wanted > 0, safe.up[near], -safe.down[near])
        else:
            gain = safe.gain[near]
        slack = slack[near]
        allowed = allowed[near]
        # A row that zero meets to within the tolerance must not make the problem infeasible.
        bound = np.maximum(slack, np.minimum(allowed, 0.0))
        command, solved = self._nearest(self._identity, request, gain, bound, box)
        if solved and (gain @ command <= allowed).all():
            return Decision(command, Outcome.ALTERED)
        return Decision(self._zero, Outcome.UNCERTAIN if allowed.min() < 0 else Outcome.FAILED)

    def _least_violating(self, wanted: Array, slack: Array) -> Array:
        """Minimise the largest violation, as a share of its limit, over the rows that w moves.

        The unknowns are the command and, last, that violation.
        """
        scale = self.set.scale
        gain = self.set.gain / scale[:, None]
        slack = slack / scale
        moved = abs(gain).max(axis=1) > _UNMOVED
        near = moved & (self._largest_effect / scale > slack)
        gain = gain[near]
        slack = slack[near]
        at_zero = (-slack).max(initial=0.0)
        # Any ceiling on the violation above that of zero keeps the program feasible.
        box = Box(np.append(self.limits.lower, 0.0), np.append(self.limits.upper, at_zero + 1))
        rows = np.hstack([gain, -np.ones((len(gain), 1))])
        aim = np.append(wanted, -_VIOLATION_COST)
        answer, solved = self._nearest(np.eye(len(aim)), aim, rows, slack, box)
        command = answer[:-1]
        if solved and (gain @ command - slack).max(initial=0.0) <= at_zero + _NO_WORSE:
            return command
        return self._zero

    def _nearest(
        self, identity: Array, aim: Array, rows: Array, bound: Array, box: Box
    ) -> tuple[Array, bool]:
        """Return the point of the box nearest to ``aim`` with ``rows @ point <= bound``.

        Also return whether the solver claims success. The caller checks the point.
        """
        upper = np.concatenate([box.upper, bound])
        lower = np.full(len(upper), -_UNBOUNDED)
        lower[: len(aim)] = box.lower
        point, _, flag, _ = self._solve(
            identity, -aim, rows, upper, lower, primal_tol=_SOLVER_TOLERANCE
        )
        return np.minimum(np.maximum(point, box.lower), box.upper), flag > 0
