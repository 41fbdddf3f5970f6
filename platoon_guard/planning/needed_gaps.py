"""What a shield's terms cost: the gap that each follower needs, and the headway that gives it."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..model.problem import Array
from ..model.scenario import Scenario
from ..safety.certificate import Certificate
from ..safety.declared_terms import UNPROVED_KEYS, leader_braking
from ..safety.rig.guard import Rig, needed_rig_gap
from ..safety.shield.terms import ShieldTerms

_TOP_SPEED = 1.4  # times model.speed: where the table ends
_ROWS = 8  # of the table, at most
_HEADWAY_SPEEDS = 50


def explain_shield(scenario: Scenario, certificate: Certificate) -> dict[str, Any]:
    """Return the needed gaps against speed, and the least headways, for each follower."""
    assert certificate.shield is not None
    followers = certificate.shield
    cruise = scenario["model.speed"]
    speeds = round_speeds(cruise)
    standstills = scenario.per_follower("model.standstill", None)
    headways = scenario.per_follower("model.headway", None)
    facts: dict[str, Any] = {
        "speeds": speeds.tolist(),
        "needed_gap": [
            [steady_gap(terms, speed) for speed in speeds.tolist()] for terms in followers
        ],
    }
    for name, unlucky in (("least_headway", False), ("least_headway_with_errors", True)):
        facts[name] = [
            least_headway(terms, float(standstill), cruise, unlucky)
            for terms, standstill in zip(followers, standstills, strict=True)
        ]
    facts["rig_gap"] = _on_a_rig(followers, cruise)
    warnings = shield_warnings(certificate)
    crowded = [
        vehicle
        for vehicle, least in enumerate(facts["least_headway_with_errors"], start=1)
        if least is None or headways[vehicle - 1] < least
    ]
    if crowded:
        warnings.append(
            f"With its model.headway and model.standstill, vehicle {crowded[0]} keeps less than "
            "the gap that it needs. Its shield will limit honest demands, and a start at that gap "
            "may leave no room to stop. Widen the gap, or set shield.buffer for a smoother ride."
        )
    unused = [
        name
        for name in scenario.given
        if name in UNPROVED_KEYS or name.startswith(("planner.", "governor."))
    ]
    if unused:
        warnings.append(f"The shield proves only the gaps, and does not use {', '.join(unused)}.")
    return facts | {"leader_braking": leader_braking(certificate.problem), "warnings": warnings}


def steady_gap(terms: ShieldTerms, speed: float) -> float:
    """Return the needed gap in m at a steady speed, with a measurement at each step."""
    between_ranges = 0.0 if terms.relative_speed_sensor else terms.sensor_period
    return needed_rig_gap(terms, Rig.of(terms), speed, between_ranges)


def _on_a_rig(followers: Sequence[ShieldTerms], cruise: float) -> dict[str, Any]:
    """Return the gaps needed at the cruise speed where readings age, with each kind of sensors."""
    found: dict[str, Any] = {"sensor_period": [terms.sensor_period for terms in followers]}
    for name, sensor in (("with_relative_speed", True), ("ranges_only", False)):
        found[name] = [
            needed_rig_gap(terms, Rig(terms.speed_commands, sensor), cruise, terms.sensor_period)
            for terms in followers
        ]
    return found


def shield_warnings(certificate: Certificate) -> list[str]:
    """List what a user must know before taking a shield's certificate to a vehicle."""
    assert certificate.shield is not None
    problem = certificate.problem
    warnings = []
    if any(terms.delay == 0 for terms in certificate.shield):
        warnings.append("shield.delay is 0 s, which only a simulation has. Measure the true delay.")
    if problem.uncertainty.is_zero:
        warnings.append("No uncertainty is declared, so the proof takes every sensor to be exact.")
    else:
        warnings += _taken_as_exact(certificate.shield)
    if leader_braking(problem) == 0:
        warnings.append(
            "disturbance.lower is zero or missing, so nothing checks that shield.ahead_brake "
            "covers the leader's braking."
        )
    model_lags = np.resize(problem.values["model.lag"], problem.inputs)
    for vehicle, (terms, lag) in enumerate(zip(certificate.shield, model_lags, strict=True), 1):
        if terms.lag < lag:
            warnings.append(
                f"Vehicle {vehicle}'s shield.lag of {terms.lag:g} s is below its model.lag of "
                f"{lag:g} s, so the proof does not cover the model's own vehicle."
            )
            break
    return warnings


def _taken_as_exact(followers: Sequence[ShieldTerms]) -> list[str]:
    """Warn of each error that the shield relies on, and whose bound is zero for some follower."""
    errors = {"accel": "acceleration", "gap": "measured gap", "speed": "measured speed"}
    if followers[0].relative_speed_sensor:
        errors["relative_speed"] = "measured relative speed"
    warnings = []
    for key, words in errors.items():
        bounds = [getattr(terms, f"{key}_error") for terms in followers]
        if 0 in bounds:
            whose = f"vehicle {bounds.index(0) + 1}'s" if any(bounds) else "each"
            warnings.append(
                f"uncertainty.{key} is zero or missing, so the proof takes {whose} {words} to be "
                "exact. Measure its error."
            )
    return warnings


def round_speeds(cruise: float) -> Array:
    """Return round speeds in m/s, from rest to somewhat above the cruise speed."""
    top = _TOP_SPEED * (cruise or 1.0)
    decade = 10.0 ** math.floor(math.log10(top / _ROWS))
    step = next(size * decade for size in (1, 2, 5, 10, 20) if top / (size * decade) < _ROWS)
    return np.round(step * np.arange(math.floor(top / step + 1e-9) + 1), 12)


def least_headway(
    terms: ShieldTerms, standstill: float, cruise: float, unlucky: bool
) -> float | None:
    """Return the least headway, in s, at which a steady follower is left alone up to ``cruise``.

        standstill + headway v  >=  needed gap at v,    for every speed v from zero to cruise

    If ``unlucky``, each sensor errs as far as it may toward braking. The answer is ``None`` if
    ``standstill`` is too short at rest, where no headway helps.
    """

    def needed(speed: float) -> float:
        if not unlucky:
            return steady_gap(terms, speed)
        # An error toward braking adds to the allowance that the shield makes for it anyway.
        doubled = replace(
            terms,
            gap_error=2 * terms.gap_error,
            speed_error=2 * terms.speed_error,
            relative_speed_error=2 * terms.relative_speed_error,
        )
        return steady_gap(doubled, speed)

    if standstill < needed(0.0):
        return None
    speeds = np.linspace(0.0, cruise, _HEADWAY_SPEEDS + 1).tolist()
    return max([0.0, *((needed(speed) - standstill) / speed for speed in speeds if speed > 0)])
