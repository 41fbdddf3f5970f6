"""What a shield's terms cost: each follower's gap and headway, and a field's speed on a track."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from math import atan, degrees, inf
from typing import Any

import numpy as np

from ..errors import NoSafeBoundsError
from ..model.problem import Array
from ..model.scenario import Scenario
from ..safety.certificate import Certificate
from ..safety.declared_terms import UNPROVED_KEYS
from ..safety.shield.field.gap import field_gap, top_speed, widest_hole
from ..safety.shield.needed_gap import needed_gap
from ..safety.shield.terms import ShieldTerms

_TOP_SPEED = 1.4  # times model.speed: where the table ends
_ROWS = 8  # of the table, at most
_HEADWAY_SPEEDS = 50

# The kinds of range sensor that a plan compares: whether each has a relative speed, and is a scan.
_KINDS = {
    "with_relative_speed": (True, False),
    "ranges_only": (False, False),
    "scan_sector": (False, True),
}
_PARTS = ("straight", "bend")
_FINEST_SCAN = 1.0  # degrees between beams, below which a plan warns


def explain_shield(scenario: Scenario, certificate: Certificate) -> dict[str, Any]:
    """Return the needed gaps against speed, and the least headways, for each follower."""
    assert certificate.shield is not None
    followers = certificate.shield
    top_speed = max(terms.max_speed for terms in followers)
    cruise = min(scenario["model.speed"], top_speed)
    speeds = np.unique(np.minimum(round_speeds(cruise), top_speed))
    standstills = scenario.per_follower("model.standstill", None)
    facts: dict[str, Any] = {
        "cruise_speed": cruise,
        "speeds": speeds.tolist(),
        "needed_gap": [
            [_finite(steady_gap(terms, speed)) for speed in speeds.tolist()] for terms in followers
        ],
    }
    for name, unlucky in (("least_headway", False), ("least_headway_with_errors", True)):
        facts[name] = [
            least_headway(terms, float(standstill), cruise, unlucky)
            for terms, standstill in zip(followers, standstills, strict=True)
        ]
    has_field = followers[0].field is not None
    facts["field_plan"] = explain_field(scenario, followers) if has_field else None
    facts["rig_gap"] = None if has_field else _on_a_rig(followers, cruise)
    facts["vote"] = vote_of(followers[0])
    warnings = [*shield_warnings(certificate), *_scenario_warnings(scenario, followers, facts)]
    return facts | {"leader_braking": certificate.leader_braking, "warnings": warnings}


def _scenario_warnings(
    scenario: Scenario, followers: Sequence[ShieldTerms], facts: Mapping[str, Any]
) -> Iterator[str]:
    """Say where the scenario's speed, track, spacing and other keys do not suit the terms."""
    if facts["field_plan"]:
        yield from field_warnings(facts["field_plan"], followers, scenario["model.speed"])
    if min(terms.max_speed for terms in followers) < scenario["model.speed"]:
        yield "shield.max_speed is below model.speed, so a follower will fall behind."
    if scenario["track.radius"] and not facts["field_plan"]:
        yield (
            "The track has bends, where a range sensor loses the vehicle ahead. Without a field "
            "section, the shield covers only a straight."
        )
    headways = scenario.per_follower("model.headway", None)

    def is_short(name: str, index: int) -> bool:
        return facts[name][index] is None or headways[index] < facts[name][index]

    crowded = [i for i in range(len(followers)) if is_short("least_headway_with_errors", i)]
    if any(needed_gap(terms, facts["cruise_speed"]) == math.inf for terms in followers):
        yield (
            f"The gap needed at {facts['cruise_speed']:g} m/s is beyond the reach in "
            "shield.sensors, so the shield will hold a lower speed."
        )
    elif crowded:
        when = "" if is_short("least_headway", crowded[0]) else " with its sensors at their worst"
        yield (
            f"With its model.headway and model.standstill, vehicle {crowded[0] + 1} keeps less "
            f"than the gap that it needs{when}. Its shield will limit honest demands, and a start "
            "at that gap may leave no room to stop. Widen the gap, or set shield.buffer for a "
            "smoother ride."
        )
    linear = ("planner.", "governor.")
    if unused := [key for key in scenario.given if key in UNPROVED_KEYS or key.startswith(linear)]:
        yield f"The shield proves only the gaps, and does not use {', '.join(unused)}."


def _finite(value: float) -> float | None:
    """Return ``None`` for a gap beyond the sensors' reach, or a headway that would give one."""
    return value if value < math.inf else None


def steady_gap(terms: ShieldTerms, speed: float) -> float:
    """Return the needed gap in m at a steady speed, with a reading at each step of the shield.

    With a field, or a sensor that is slower or has no relative speed, readings age as on a rig.
    """
    keeps_up = all(
        s.period <= terms.period and s.relative_speed_sensor for s in terms.range_sensors
    )
    return needed_gap(terms, speed, fresh=keeps_up and terms.field is None)


def vote_of(terms: ShieldTerms) -> dict[str, Any]:
    """Say which promises the range sensors keep against f liars.

    The guard uses the (f + 1)-th largest room. With f + 1 sensors that is no more than an honest
    one's, so nothing crashes. With 2 f + 1 it is also no less than an honest one's.
    """
    count = len(terms.range_sensors)
    return {
        "range_sensors": count,
        "liars": terms.liars,
        "no_crash": count >= terms.liars + 1,
        "no_ghost_braking": count >= 2 * terms.liars + 1,
    }


def _on_a_rig(followers: Sequence[ShieldTerms], cruise: float) -> dict[str, Any]:
    """Return the gaps needed at the cruise speed where readings age, with each kind of sensor."""
    found: dict[str, Any] = {
        "sensor_period": [max(each.period for each in terms.range_sensors) for terms in followers],
        "as_declared": [_finite(needed_gap(terms, cruise)) for terms in followers],
    }
    for name, (relative_speed, scan) in _KINDS.items():
        found[name] = []
        for terms in followers:
            sensors = tuple(
                replace(sensor, relative_speed_sensor=relative_speed, scan=scan)
                for sensor in terms.range_sensors
            )
            found[name].append(_finite(needed_gap(replace(terms, sensors=sensors), cruise)))
    return found


def shield_warnings(certificate: Certificate) -> list[str]:
    """List what a user must know before taking a shield's certificate to a vehicle."""
    assert certificate.shield is not None
    problem = certificate.problem
    warnings = []
    if any(terms.delay == 0 for terms in certificate.shield):
        warnings.append("shield.delay is 0 s, which only a simulation has. Measure the true delay.")
    warnings += _taken_as_exact(certificate.shield)
    if len(certificate.shield[0].range_sensors) > 1 and certificate.shield[0].liars == 0:
        warnings.append(
            "shield.liars is 0, so the guard believes whichever range sensor shows the most room, "
            "and any one that lies defeats it."
        )
    if certificate.leader_braking == 0 and certificate.shield[0].field is None:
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
    fields = [terms.field for terms in certificate.shield if terms.field]
    if any(field.steering_error == 0 for field in fields):
        warnings.append(
            "field.steering_error is zero or missing, so the proof takes the steering to be exact. "
            "Measure its error."
        )
    if any(field.no_return_is_clear for field in fields):
        warnings.append(
            "field.no_return is clear, so the vehicle drives into whatever gives no return: black "
            "or shiny things, and all of the room if the scanner fails that way."
        )
    return warnings


def _taken_as_exact(followers: Sequence[ShieldTerms]) -> list[str]:
    """Warn of each error that the shield relies on, and whose bound is zero for some follower."""
    relied_on = {
        ("accel", "acceleration"): [[terms.accel_error] for terms in followers],
        ("gap", "measured gap"): [[s.gap_error for s in t.range_sensors] for t in followers],
        ("speed", "measured speed"): [[terms.speed_error] for terms in followers],
        ("relative_speed", "measured relative speed"): [
            [s.relative_speed_error for s in t.range_sensors if s.relative_speed_sensor]
            for t in followers
        ],
    }
    if not any(any(bounds) for rows in relied_on.values() for bounds in rows):
        return ["No uncertainty is declared, so the proof takes every sensor to be exact."]
    warnings = []
    for (key, words), rows in relied_on.items():
        exact = [0 in bounds for bounds in rows]
        if any(exact):
            whose = "each" if all(exact) else f"vehicle {exact.index(True) + 1}'s"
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
    ``standstill`` is too short at rest, or a sensor sees too little: no headway helps then.
    """
    if unlucky:
        # An error toward braking adds to the allowance that the shield makes for it anyway.
        sensors = tuple(
            replace(s, gap_error=2 * s.gap_error, relative_speed_error=2 * s.relative_speed_error)
            for s in terms.range_sensors
        )
        # With the f best sensors silent, the vote falls f places lower.
        place = min(2 * terms.liars, len(sensors) - 1)
        terms = replace(terms, speed_error=2 * terms.speed_error, sensors=sensors, liars=place)
    if standstill < steady_gap(terms, 0.0):
        return None
    speeds = np.linspace(0.0, cruise, _HEADWAY_SPEEDS + 1).tolist()
    headways = [(steady_gap(terms, speed) - standstill) / speed for speed in speeds if speed > 0]
    return _finite(max([0.0, *headways]))


def explain_field(scenario: Scenario, followers: Sequence[ShieldTerms]) -> dict[str, Any]:
    """Return, for each follower, the widest hole in rad, and the top speeds on a track in m/s.

    Raises:
        NoSafeBoundsError: A vehicle cannot drive the track at any speed.
    """
    holes = [widest_hole(each, min(scenario["model.speed"], each.max_speed)) for each in followers]
    speeds = None
    if scenario["track.radius"] is not None:
        track = [scenario[f"track.{name}"] for name in ("straight", "radius", "width")]
        distinct = dict.fromkeys(followers)
        found = {each: _top_speeds(each, followers.index(each) + 1, *track) for each in distinct}
        speeds = {part: [found[each][part] for each in followers] for part in _PARTS}
    return {"widest_hole": holes, "top_speed": speeds}


def field_warnings(
    facts: Mapping[str, Any], followers: Sequence[ShieldTerms], cruise: float
) -> Iterator[str]:
    """Say where the facts of `explain_field` do not suit the scenario's speed, in m/s."""
    if (hole := degrees(min(facts["widest_hole"]))) < _FINEST_SCAN:
        yield (
            "An obstacle of field.narrowest can hide in the field between beams that are "
            f"{hole:.2g}° apart. A coarser scan lowers the speed."
        )
    if any(0 < terms.field.approach_speed < cruise for terms in followers if terms.field):
        yield "model.speed is above field.approach_speed, so the leader is not covered."
    if facts["top_speed"]:
        slowest = min(map(min, facts["top_speed"].values()))
        if slowest < min(cruise, *(0.95 * terms.max_speed for terms in followers)):
            yield f"The walls hold a vehicle to {slowest:.2f} m/s, which is below model.speed."


def _top_speeds(
    terms: ShieldTerms, vehicle: int, straight: float, radius: float, width: float
) -> dict[str, float]:
    """Return one vehicle's top speeds in m/s, or refuse a track that it cannot drive."""
    field = terms.field
    assert field is not None
    if field.wheelbase is not None and atan(field.wheelbase / radius) > field.max_steering:
        raise NoSafeBoundsError(
            f"track.radius: a bend of {radius:g} m takes a steering angle of "
            f"{atan(field.wheelbase / radius):.3g} rad, but vehicle {vehicle}'s field.max_steering "
            f"is {field.max_steering:g}"
        )
    speeds = {
        part: top_speed(terms, straight, radius, width, in_bend=part == "bend") for part in _PARTS
    }
    if min(speeds.values()) == 0:
        keys = "danger.min_gap" + (" and field.approach_speed" if field.approach_speed else "")
        reach = terms.range_sensors[0].reach
        raise NoSafeBoundsError(
            f"track.width: vehicle {vehicle}'s field does not fit between walls {width:g} m apart"
            + (f", and within a reach of {reach:g} m," if reach < inf else "")
            + f" at any speed; it needs {field_gap(terms, 0.0):.3g} m round field.footprint, "
            f"by {keys}"
        )
    return speeds
