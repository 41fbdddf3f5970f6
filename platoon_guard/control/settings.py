"""What a scenario tells each follower's controller."""

from dataclasses import dataclass

import numpy as np

from ..model.scenario import Scenario
from ..safety.declared_terms import followers_of
from ..safety.modes import Mode, played_for
from ..safety.shield.arrivals import usual_timeout
from ..safety.shield.terms import ShieldTerms


@dataclass(frozen=True)
class FollowerSettings:
    """The numbers of one follower, in SI units. The gains and the gaps are the model's.

    Attributes:
        terms: What is declared about its drive and its sensors.
        shielded: Whether a shield stands behind it.
        saturates: Whether it keeps its demands in the declared range. The linear proofs are about
            a controller that does not.
        sensor_timeout: It brakes when a sensor is silent for this long.
    """

    vehicle: int
    dt: float
    kp: float
    kd: float
    headway: float
    standstill: float
    lag: float
    cruise_speed: float
    terms: ShieldTerms
    shielded: bool
    saturates: bool
    sensor_timeout: float


def declared_followers(scenario: Scenario) -> tuple[ShieldTerms, ...]:
    """Return what is declared about each follower, whether or not it has a shield."""
    brake, accel = scenario.declared_range
    ranges = {"shield.brake": brake.tolist(), "shield.accel": accel.tolist()}
    return followers_of({**scenario.settings, **ranges})


def follower_settings(scenario: Scenario, mode: Mode) -> list[FollowerSettings]:
    """Return the settings of each follower, from vehicle 1 on."""
    kp, kd, headway, standstill = (
        scenario.per_follower(f"model.{name}", None).tolist()
        for name in ("kp", "kd", "headway", "standstill")
    )
    lag = np.resize(scenario["model.lag"], scenario.problem.inputs).tolist()
    saturates = played_for(scenario, mode).guards_whole_demand
    return [
        FollowerSettings(
            vehicle=i + 1,
            dt=scenario.problem.plant.dt,
            kp=kp[i],
            kd=kd[i],
            headway=headway[i],
            standstill=standstill[i],
            lag=lag[i],
            cruise_speed=scenario["model.speed"],
            terms=terms,
            shielded=mode.guards_whole_demand,
            saturates=saturates,
            sensor_timeout=usual_timeout(terms.longest_sensor_period),
        )
        for i, terms in enumerate(declared_followers(scenario))
    ]
