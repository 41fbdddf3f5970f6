"""The record of a run."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from ...model.problem import Array, Problem
from ..guarding import Message, with_values
from ..worlds.floor import Floor
from ..worlds.sensors import RangeReading, Reading, SpeedReading


@dataclass(frozen=True, eq=False)
class DemandStep:
    """One step of separate vehicles. Each array but ``poses`` has a column a follower.

    Attributes:
        readings: The first gap, speed and relative speed (3, m) that arrived in it, or NaN.
        requests: The whole demands that the guard turned into ``demands``.
        largest: The largest demand that an actuator passed on.
        least_gaps: The least clearance in it.
        ahead: The `World`'s, at its end. So are ``speeds_ahead``, and ``poses`` if it steers.
        steerings: If it steers, the last that were asked for and the last that were sent (2, m).
        exposed: Whether the run's requests are untrusted: a shield stands behind them, or
            something other than the model's controller makes them.
        speeds: Whether requests and demands are speed commands, in m/s.
    """

    readings: Array
    requests: Array
    demands: Array
    largest: Array
    least_gaps: Array
    ahead: Array
    speeds_ahead: Array
    poses: Array | None
    steerings: Array | None
    exposed: bool
    speeds: bool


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


@dataclass(frozen=True, eq=False)
class Step:
    """What happened in one step. ``time`` is in nanoseconds, and ``state`` is a full state.

    ``picked_errors`` (4 m) is the table of errors that an attack picked, row by row, or NaN if none
    did. It is empty in a run in which no attack could. ``readings`` are those that reached separate
    vehicles.
    """

    time: int
    state: Array
    measured: Array
    error: Array
    disturbance: Array
    messages: Sequence[Message]
    applied: Array
    outputs: Sequence[float] | None
    vehicles: DemandStep | None = None
    picked_errors: Array = field(default_factory=lambda: np.zeros(0))
    readings: Sequence[Reading] = ()

    @property
    def answers(self) -> list[Message]:
        """What left the guard: one answer a message, or a governor's command for each vehicle."""
        if self.outputs is None:
            return [(self.time, i, value) for i, value in enumerate(self.applied.tolist())]
        return with_values(self.messages, self.outputs)


class Trace:
    """The rows of a run. ``states`` has one more than the others, for the start."""

    def __init__(self, problem: Problem) -> None:
        n, p = problem.plant.E.shape
        m = problem.inputs
        self._edges = np.cumsum([0, n + 1, m, m, m, p]).tolist()
        self._rows = np.zeros((256, self._edges[-1]))
        self.steps = 0

    def append(
        self,
        honest: Array,
        request: Sequence[float],
        applied: Array,
        disturbance: Array,
        state: Array,
    ) -> None:
        """Add one step's inputs, and the state after it."""
        if self.steps + 2 > len(self._rows):
            self._rows = np.pad(self._rows, ((0, len(self._rows) // 2), (0, 0)))
        self._rows[self.steps, len(state) :] = np.concatenate(
            [honest, request, applied, disturbance]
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
