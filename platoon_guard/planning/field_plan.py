"""What a field's terms cost, beyond the gap: the holes that it bears, and its speed on a track."""

from math import atan, degrees, inf
from typing import Any

from ..errors import NoSafeBoundsError
from ..model.scenario import Scenario
from ..safety.certificate import Certificate
from ..safety.shield.field.gap import field_gap, top_speed, widest_hole
from ..safety.shield.terms import ShieldTerms

_FINEST_SCAN = 1.0  # degrees between beams, below which a plan warns


def explain_field(scenario: Scenario, certificate: Certificate) -> dict[str, Any]:
    """Return, for each follower, the widest hole in rad, and the top speeds on a track in m/s.

    Raises:
        NoSafeBoundsError: A vehicle cannot drive the track at any speed.
    """
    assert certificate.shield is not None
    followers = certificate.shield
    cruise = scenario["model.speed"]
    facts: dict[str, Any] = {
        "widest_hole": [widest_hole(terms, min(cruise, terms.max_speed)) for terms in followers],
        "top_speed": None,
    }
    warnings = field_warnings(certificate)
    if degrees(min(facts["widest_hole"])) < _FINEST_SCAN:
        warnings.append(
            "An obstacle of field.narrowest can hide in the field between beams that are "
            f"{degrees(min(facts['widest_hole'])):.2g}° apart. A coarser scan lowers the speed."
        )
    if any(0 < terms.field.approach_speed < cruise for terms in followers if terms.field):
        warnings.append("model.speed is above field.approach_speed, so the leader is not covered.")
    if scenario["track.radius"] is not None:
        track = [scenario[f"track.{name}"] for name in ("straight", "radius", "width")]
        found = {
            terms: _top_speeds(terms, followers.index(terms) + 1, *track)
            for terms in dict.fromkeys(followers)
        }
        facts["top_speed"] = {
            part: [found[terms][part] for terms in followers] for part in ("straight", "bend")
        }
        slowest = min(facts["top_speed"]["bend"] + facts["top_speed"]["straight"])
        if slowest < min(cruise, *(0.95 * terms.max_speed for terms in followers)):
            warnings.append(
                f"The walls hold a vehicle to {slowest:.2f} m/s, which is below model.speed."
            )
    return facts | {"warnings": warnings}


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
        part: top_speed(terms, straight, radius, width, in_bend=part == "bend")
        for part in ("straight", "bend")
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


def field_warnings(certificate: Certificate) -> list[str]:
    """List what a user must know before taking a field's certificate to a vehicle."""
    assert certificate.shield is not None
    fields = [terms.field for terms in certificate.shield if terms.field is not None]
    warnings = []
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
