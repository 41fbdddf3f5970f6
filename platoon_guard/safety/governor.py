"""The governor: pass the command nearest to the request that keeps the state in the safe set.

Each command that it passes comes with a proof that zero is safe for ever afterwards. So on any
doubt it can send zero, and rest on the proof of the command before.
"""

import time
from collections import deque
from dataclasses import dataclass
from enum import Enum

import numpy as np

from ..model.errors import InputError
from ..model.problem import Array, Box
from .safe_set import TOLERANCE, SafeSet

_FAR = 1e3  # a request beyond this many times the limits is cut there, to keep the QP well scaled
_VIOLATION_COST = 1e6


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
        self.set, problem = safe_set, safe_set.problem
        self.limits = problem.limits if ceiling is None else problem.limits.intersection(ceiling)
        self._zero, self._eye = np.zeros(problem.inputs), np.eye(problem.inputs)
        self._far = _FAR * problem.limits.magnitude
        self._tolerance = TOLERANCE * safe_set.scale
        self._most = self.limits.support(safe_set.gain)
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
        if not in_range and not (size < 1e100).all():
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
        safe, box, gain, most = self.set, self.limits, self.set.gain, self._most
        if safe.problem.plant.continuous:  # only lessen the request: then its effect is linear
            box = Box(np.minimum(wanted, 0), np.maximum(wanted, 0))
            most = effect = safe.up @ box.upper - safe.down @ box.lower
        else:
            effect = gain @ wanted
        allowed = slack + self._tolerance
        if (effect <= allowed).all():
            return Decision(
                wanted, Outcome.PASSED if (wanted == request).all() else Outcome.ALTERED
            )
        near = (most > slack).nonzero()[0]  # no command in the box can break any other row
        if safe.problem.plant.continuous:
            gain = np.where(wanted > 0, safe.up[near], -safe.down[near])
        else:
            gain = gain[near]
        slack, allowed = slack[near], allowed[near]
        # A row that zero meets to within the tolerance must not make the problem infeasible.
        bound = np.maximum(slack, np.minimum(allowed, 0.0))
        command, flag = self._qp(self._eye, -request, gain, bound, box)
        if flag > 0 and (gain @ command <= allowed).all():
            return Decision(command, Outcome.ALTERED)
        return Decision(self._zero, Outcome.UNCERTAIN if allowed.min() < 0 else Outcome.FAILED)

    def _least_violating(self, wanted: Array, slack: Array) -> Array:
        """Minimise the largest violation, as a share of its limit, over the rows that w moves."""
        gain, slack = self.set.gain / self.set.scale[:, None], slack / self.set.scale
        moved = abs(gain).max(axis=1) > 1e-12
        near = moved & (self._most / self.set.scale > slack)
        gain, slack = gain[near], slack[near]
        at_zero = (-slack).max(initial=0.0)
        box = Box(np.append(self.limits.lower, 0.0), np.append(self.limits.upper, at_zero + 1))
        rows = np.hstack([gain, -np.ones((len(gain), 1))])
        cost = np.append(-wanted, _VIOLATION_COST)
        answer, flag = self._qp(np.eye(len(cost)), cost, rows, slack, box)
        command = answer[:-1]
        improves = flag > 0 and (gain @ command - slack).max(initial=0.0) <= at_zero + 1e-6
        return command if improves else self._zero

    def _qp(self, H: Array, f: Array, A: Array, b: Array, box: Box) -> tuple[Array, int]:
        """Minimise ``x H x / 2 + f x`` over the box with ``A x <= b``. The caller checks x."""
        upper = np.concatenate([box.upper, b])
        lower = np.full(len(upper), -1e30)
        lower[: len(f)] = box.lower
        x, _, flag, _ = self._solve(H, f, A, upper, lower, primal_tol=1e-11)
        return np.minimum(np.maximum(x, box.lower), box.upper), flag
