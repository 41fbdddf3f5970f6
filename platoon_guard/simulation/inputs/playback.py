"""What a recording sets in a run."""

import math
from dataclasses import dataclass

import numpy as np

from ...model.problem import Array, Uncertainty
from ...model.scenario import Scenario
from ...model.time_units import nanoseconds
from ..step import Step


@dataclass(frozen=True, eq=False)
class Playback:
    """What a recording sets in place of the scenario. Time zero is the recording's start.

    ``times`` (ns, sorted), ``inputs`` and ``values`` are its commands. ``honest`` (m) marks the
    vehicles that run the honest CACC. ``start`` is a full state. ``disturbances`` (K, p) and
    ``errors`` (K, n), those of the governor's measurement, have a row a step.
    With ``whole``, the commands are whole demands, and not CACC terms. ``picked_errors``
    (K, 4 m) has each step's `Step.picked_errors`. ``least_leader_speed`` is that of a recorded
    leader, in m/s.
    """

    steps: int
    times: np.ndarray
    inputs: np.ndarray
    values: Array
    honest: np.ndarray
    start: Array | None = None
    disturbances: Array | None = None
    errors: Array | None = None
    whole: bool = False
    picked_errors: Array | None = None
    least_leader_speed: float = 0.0

    @classmethod
    def silent(cls, scenario: Scenario) -> "Playback":
        """Build the playback in which no vehicle sends anything."""
        problem = scenario.problem
        none = np.zeros(0, int)
        steps = problem.plant.steps_until(scenario["simulation.duration"] or 60)
        return cls(steps, none, none, np.zeros(0), np.zeros(problem.inputs, bool))


class Player:
    """Plays a recording, with its errors cut to what the scenario declares.

    ``skipped`` counts the whole demands that fell between two steps.
    """

    def __init__(self, playback: Playback, scenario: Scenario, uncertainty: Uncertainty) -> None:
        self.skipped = 0
        self._playback = playback
        self._played = 0  # how many of the messages have been sent
        self._timeout = nanoseconds(scenario["simulation.command_timeout"])
        recorded = np.unique(playback.inputs).tolist() if playback.whole else []
        self._latest = dict.fromkeys(recorded, (0, math.nan))  # the time and value of each
        self._errors = self._tables = None
        if playback.errors is not None:
            self._errors = playback.errors.clip(-scenario.state_error, scenario.state_error)
        if playback.picked_errors is not None and not uncertainty.is_zero:
            bounds = uncertainty.bounds
            self._tables = playback.picked_errors.reshape(-1, *bounds.shape).clip(-bounds, bounds)

    def play(self, step: Step, window: int) -> None:
        """Set what was recorded of a step, with the messages up to ``window`` ns after its start.

        A recorded whole demand is the latest by the start, or NaN while none is in force.
        """
        playback = self._playback
        if playback.disturbances is not None:
            step.disturbance = playback.disturbances[step.number]
        if self._errors is not None:
            step.error = self._errors[step.number]
        if self._tables is not None and not np.isnan(self._tables[step.number]).any():
            step.picked = self._tables[step.number]
        last_due = step.time if playback.whole else step.time + window
        end = int(playback.times.searchsorted(last_due, "right"))
        columns = (playback.times, playback.inputs, playback.values)
        messages = list(zip(*(each[self._played : end].tolist() for each in columns), strict=True))
        self._played = end
        if not playback.whole:
            step.messages = messages
            return
        self.skipped += len(messages) - len({i for _, i, _ in messages})
        self._latest |= {i: (time, value) for time, i, value in messages}
        for i, (time, value) in self._latest.items():
            step.demands[i] = value if time > step.time - self._timeout else math.nan
