"""The record of a run, and the watch for danger in it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from ...model.problem import Array, Problem
from ..step import DemandStep, Step
from ..worlds.floor import Floor
from ..worlds.sensors import RangeReading, SpeedReading


@dataclass(frozen=True, eq=False)
class DemandLog:
    """The steps of a run of separate vehicles. In a ``whole`` one, the demands are what counts.

    With ``speeds``, requests and demands are speed commands in m/s. ``lies`` has each spoofed
    sensor, as (vehicle, source), with its false readings unless they are scans. Vehicles that
    steer have a ``floor``, and ``start_poses`` on it.
    """

    plant: str
    whole: bool
    speeds: bool
    steps: list[DemandStep] = field(default_factory=list)
    lies: dict[tuple[int, int], list[RangeReading | SpeedReading]] = field(default_factory=dict)
    floor: Floor | None = None
    start_poses: Array | None = None

    @property
    def requests(self) -> Array:
        """The whole demands that were asked for (K, m), in m/s²."""
        return np.array([step.requests for step in self.steps])

    @property
    def demands(self) -> Array:
        """The whole demands that the vehicles got (K, m), in m/s²."""
        return np.array([step.demands for step in self.steps])


class Trace:
    """The rows of a run. ``states`` has one more than the others, for the start."""

    def __init__(self, problem: Problem) -> None:
        n, p = problem.plant.E.shape
        m = problem.inputs
        self._edges = np.cumsum([0, n + 1, m, m, m, p]).tolist()
        self._rows = np.zeros((256, self._edges[-1]))
        self.steps = 0

    def append(self, step: Step, requested: Sequence[float], state: Array) -> None:
        """Add one step's inputs, and the state after it."""
        if self.steps + 2 > len(self._rows):
            self._rows = np.pad(self._rows, ((0, len(self._rows) // 2), (0, 0)))
        self._rows[self.steps, len(state) :] = np.concatenate(
            [step.honest, requested, step.applied, step.disturbance]
        )
        self.steps += 1
        self._rows[self.steps, : len(state)] = state

    def _part(self, index: int) -> Array:
        length = self.steps + 1 if index == 0 else self.steps
        return self._rows[:length, self._edges[index] : self._edges[index + 1]]

    states = property(lambda self: self._part(0), doc="Full states (K + 1, n + 1).")
    honest = property(lambda self: self._part(1), doc="The CACC's own commands (K, m).")
    requested = property(lambda self: self._part(2), doc="The latest requests (K, m).")
    applied = property(lambda self: self._part(3), doc="What the vehicles got (K, m).")
    disturbances = property(lambda self: self._part(4), doc="The disturbance (K, p).")


class Monitor:
    """The least gap so far, the most that each half-space reached, and which were entered.

    ``entered`` holds the step by which each half-space was first entered, or infinity.
    The plant says at which instants to look.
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
