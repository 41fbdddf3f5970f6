"""Watching a run for danger. The plant says at which instants to look."""

import math

import numpy as np

from ...model.problem import Array, Problem


class Monitor:
    """The least gap so far, the most that each half-space reached, and which were entered.

    ``entered`` holds the step by which each half-space was first entered, or infinity.
    """

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        count = len(problem.danger.b)
        self.min_gap = np.inf
        self.reached = np.full(count, -np.inf)
        self.violated = np.zeros(count, bool)
        self.entered = np.full(count, np.inf)
        self._crashed_at = np.full(count, np.inf)

    def check(
        self,
        steps: Array,
        full: Array,
        commands: Array | None,
        least_gaps: Array | None = None,
        real_gaps_only: bool = False,
    ) -> None:
        """Look at K full states, at times counted in steps, under the commands in force then.

        Without ``commands``, the half-spaces that depend on them are left for another look.
        ``least_gaps`` replaces the states' own gaps. With ``real_gaps_only``, a gap's half-space
        says nothing of the spacing error: it reaches its limit when the gap reaches ``min_gap``.
        """
        problem = self.problem
        danger = problem.danger
        levels = full[:, :-1] @ danger.c.T
        if commands is None:
            levels[:, danger.d.any(axis=1)] = -np.inf
        else:
            levels += commands @ danger.d.T
        spacing = problem.gaps(full) if least_gaps is None else least_gaps
        if real_gaps_only:
            count = spacing.shape[1]
            levels[:, :count] = danger.b[:count] - (spacing - problem.crash_gap)
        in_danger = ~(levels < danger.b)
        crashed = problem.crashes(in_danger, spacing)
        self.min_gap = min(self.min_gap, float(spacing.min()))
        self.reached = np.maximum(self.reached, levels.max(axis=0))
        self.violated |= (in_danger | crashed).any(axis=0)
        entered = np.where(in_danger, np.ceil(steps)[:, None], np.inf)
        self.entered = np.minimum(self.entered, entered.min(axis=0))
        times = np.where(crashed, steps[:, None] * problem.plant.dt, np.inf)
        self._crashed_at = np.minimum(self._crashed_at, times.min(axis=0))

    def first_crash(self) -> tuple[int, float] | None:
        """Return the row and the time of the first collision, if there was one."""
        row = int(self._crashed_at.argmin())
        time = float(self._crashed_at[row])
        if not math.isfinite(time):
            return None
        plant = self.problem.plant
        digits = 2 - math.floor(math.log10(plant.dt)) if plant.continuous else 9
        return row, round(time, digits)

    def time_entered(self, row: int) -> float | None:
        """Return the time in s by which a half-space was first entered, if it was."""
        step = float(self.entered[row])
        return round(step * self.problem.plant.dt, 9) if math.isfinite(step) else None
