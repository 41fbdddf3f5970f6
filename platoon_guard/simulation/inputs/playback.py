"""What a recording sets in a run."""

from dataclasses import dataclass

import numpy as np

from ...model.problem import Array
from ...model.scenario import Scenario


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
