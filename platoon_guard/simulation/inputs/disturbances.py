"""The disturbance that is played when no attack or recording sets it."""

import math
from collections.abc import Callable

import numpy as np

from ...model.problem import Array
from ...model.run_keys import SCRIPTED_ATTACKS
from ...model.scenario import Scenario
from ..worlds.truth import plant_name

_STOP_AFTER_ATTACK = 5.0  # s


def usual_disturbance(
    scenario: Scenario, random: np.random.Generator
) -> Callable[[float, Array], Array]:
    """Return ``simulation.disturbance`` as a function of the time and the full state.

    ``manoeuvre`` sits on the lower bound from 2 s to 5 s, and on the upper from 26 s to 29 s.
    """
    box = scenario.problem.disturbance
    stop = stop_time(scenario)
    kind = scenario["simulation.disturbance"]
    scripted = any(attack.kind in SCRIPTED_ATTACKS for attack in scenario.attacks)
    if kind is None and scenario.problem.leader and not scripted:
        kind = "manoeuvre"

    def disturbance(time: float, full: Array) -> Array:
        if kind == "random":
            return random.uniform(box.lower, box.upper)
        if kind == "lower" or (kind == "manoeuvre" and 2 <= time < 5):
            return box.lower
        if kind == "upper" or (kind == "manoeuvre" and 26 <= time < 29):
            return box.upper
        if time >= stop - 1e-9:
            return emergency_braking(scenario, full)
        return np.zeros(len(box.upper))

    return disturbance


def stop_time(scenario: Scenario) -> float:
    """Return when the leader's ``emergency_stop`` begins, in s, or infinity if there is none."""
    if scenario["simulation.disturbance"] != "emergency_stop":
        return math.inf
    if scenario["simulation.stop_time"] is not None:
        return float(scenario["simulation.stop_time"])
    starts = (attack.start for attack in scenario.attacks)
    return _STOP_AFTER_ATTACK + min(starts, default=float(scenario["attack.start"]))


def emergency_braking(scenario: Scenario, full: Array) -> Array:
    """Return the leader's demand in a stop: the hardest within its limits, until it stands.

    A leader of the linear plant has no standstill. It lets go in time not to roll backwards: its
    speed settles at ``v + lag a``, which changes at the rate of its demand.
    """
    problem = scenario.problem
    hardest = problem.disturbance.lower
    acceleration, speed = full[-2:]
    if plant_name(scenario) != "linear":
        return hardest if speed > 0 else np.zeros(1)
    settling = speed + np.ravel(scenario["model.lag"])[-1] * acceleration
    return np.clip(-settling / problem.plant.dt, hardest, 0.0)
