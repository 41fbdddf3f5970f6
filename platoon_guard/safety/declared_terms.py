"""The shield's terms, as a scenario or a certificate declares them."""

from dataclasses import replace
from typing import Any

import numpy as np

from ..errors import InputError
from ..model.problem import Problem
from ..model.scenario import Scenario
from .shield.terms import ShieldTerms, braking_ahead

# The terms that the ``shield`` section of a scenario or a certificate gives.
SHIELD_KEYS = (
    "brake",
    "accel",
    "ahead_brake",
    "lag",
    "delay",
    "period",
    "buffer",
    "max_brake",
    "sensor_period",
)


def leader_braking(problem: Problem) -> float:
    """Return the hardest braking in the leader's envelope, in m/s² and positive."""
    if problem.leader is None:
        raise InputError(
            f"model.type: the shield needs followers behind a leader, as in time_gap, "
            f"not {problem.kind}"
        )
    return abs(problem.leader.lower)


def terms_of(scenario: Scenario) -> tuple[ShieldTerms, ...]:
    """Return each follower's terms, with the defaults filled in. `faults_of` checks them."""
    problem = scenario.problem
    leader = leader_braking(problem)
    if scenario["shield.brake"] is None:
        raise InputError(
            "shield.brake: missing; give the braking that each follower is sure to deliver, in m/s²"
        )
    defaults = {
        "accel": problem.limits.upper,
        "lag": np.resize(scenario["model.lag"], problem.inputs),
        "period": problem.plant.dt,
        "sensor_period": scenario.per_follower("shield.period", problem.plant.dt),
    }
    columns: dict[str, Any] = {
        name: scenario.per_follower(f"shield.{name}", defaults.get(name, 0.0))
        for name in SHIELD_KEYS
    }
    errors = problem.uncertainty
    columns["accel_error"] = errors.accel
    columns["gap_error"] = errors.gap
    columns["speed_error"] = errors.speed
    columns["relative_speed_error"] = errors.relative_speed
    followers = [
        ShieldTerms(
            min_gap=scenario["danger.min_gap"],
            speed_commands=scenario["shield.command"] == "speed",
            relative_speed_sensor=scenario["shield.relative_speed_sensor"] is not False,
            **{name: column[i].item() for name, column in columns.items()},
        )
        for i in range(problem.inputs)
    ]
    if scenario["shield.ahead_brake"] is None:
        ahead = zip(followers, braking_ahead(followers, leader), strict=True)
        # A leader with no envelope is still taken to brake as hard as its follower.
        followers = [
            replace(terms, ahead_brake=possible or terms.brake) for terms, possible in ahead
        ]
    return tuple(followers)
