"""What a field's terms cost, beyond the gap: the holes that it bears, and its speed on a track."""

from collections.abc import Iterator, Mapping, Sequence
from math import atan, degrees, inf
from typing import Any

from ..errors import NoSafeBoundsError
from ..model.scenario import Scenario
from ..safety.shield.field.gap import field_gap, top_speed, widest_hole
from ..safety.shield.terms import ShieldTerms

_PARTS = ("straight", "bend")
_FINEST_SCAN = 1.0  # degrees between beams, below which a plan warns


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
