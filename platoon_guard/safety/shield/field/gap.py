"""What a field costs a steady vehicle: the gap that it needs, and its top speed between walls.

Both are for a scanner as drivers describe it. Its sweep takes its whole period, it is stamped at
the start and comes at the end, and it is in use until the next one comes. The guard cannot tell
that stamp from one at the end, so it counts from one sweep before it: three periods in all.
"""

from math import atan, inf, sqrt

import numpy as np

from ..field_terms import FieldTerms
from ..motion import SHORTEST_LAG, ramp_distance, tracking_error
from ..terms import ShieldTerms
from .geometry import BEARINGS, SECTOR, Body, Floats, reach_of
from .motion import FieldMotion

_PERIODS = 3
_BETWEEN_BEAMS = 1 - SECTOR * (1 + SECTOR) / 2  # of a range, with one beam in each sector
_FASTEST = 100.0  # m/s, where the search starts


def steering_on(field: FieldTerms, speed: float, radius: float) -> float:
    """Return the yaw rate or the angle that follows a bend to the left, of a radius in m."""
    return speed / radius if field.wheelbase is None else atan(field.wheelbase / radius)


def steady_sides(
    terms: ShieldTerms, speed: float, steering: float = 0.0, *, fresh: bool = False
) -> Floats:
    """Return the sides of the field, with its reserve, for a command that has long been sent."""
    bounds = FieldMotion(terms)
    field = bounds.field
    sensor = terms.range_sensors[0]
    age = 0.0 if fresh else _PERIODS * (sensor.period or terms.period)
    target = speed + tracking_error(terms)
    path = target * (age + terms.period + terms.delay)
    path += ramp_distance(target, target, max(terms.lag, SHORTEST_LAG), terms.sure_braking)
    motion, margin = bounds.bounds(age, path, target, min(steering, 0.0), max(steering, 0.0), False)
    body = Body(bounds.discs(sensor.min_range), field.scanner, field.wheelbase is not None)
    return body.sides(motion) + margin + bounds.reserve


def field_gap(terms: ShieldTerms, speed: float, *, fresh: bool = False) -> float:
    """Return the least measured gap, in m, at which a vehicle on a straight is left alone.

    It counts from the front of the body, to a vehicle or a wall. It is ``inf`` if that lies beyond
    the scanner's reach.
    """
    field = terms.field
    assert field is not None
    distance = float(steady_sides(terms, speed, fresh=fresh)[0]) / _BETWEEN_BEAMS
    front = max(x for x, _ in field.footprint) + field.radius - field.scanner[0]
    return distance - front if distance < terms.range_sensors[0].reach else inf


def widest_hole(terms: ShieldTerms, speed: float) -> float:
    """Return the widest angle between two returns ahead, in rad, that leaves a speed alone.

    It solves ``narrowest (1 - w / 2 - w² / 2) / w = the field's length`` for w.
    """
    assert terms.field is not None
    half = float(steady_sides(terms, speed)[0]) / terms.field.narrowest + 0.5
    return sqrt(half * half + 2) - half


def top_speed(
    terms: ShieldTerms, straight: float, radius: float, width: float, *, in_bend: bool
) -> float:
    """Return the top speed, in m/s, on the middle line of an empty oval between walls.

    The oval has two straights and two half circles, with lengths in m. The vehicle is half way
    along a straight, or else anywhere in a bend. The speed is zero if no command fits.
    """
    field = terms.field
    assert field is not None
    fastest = min(terms.max_speed - tracking_error(terms), _FASTEST)
    if in_bend and field.wheelbase is None:
        fastest = min(fastest, field.max_steering * radius)
    steps = np.linspace(0.0, 1.0, 33)[:, None]

    def fits(speed: float) -> bool:
        steering = steering_on(field, speed, radius if in_bend else inf)
        reach = reach_of(steady_sides(terms, speed, steering)) / _BETWEEN_BEAMS
        x = field.scanner[0] + steps * reach * np.cos(BEARINGS)
        y = field.scanner[1] + steps * reach * np.sin(BEARINGS)
        half = 0.0 if in_bend else straight / 2
        from_spine = np.hypot(np.maximum(np.abs(x) - half, 0.0), y - radius)
        return bool(
            steering <= field.max_steering * (1 + 1e-9)
            and reach.max() < terms.range_sensors[0].reach
            and np.abs(from_spine - radius).max() <= width / 2
        )

    if fastest <= 0 or not fits(0.0):
        return 0.0
    if fits(fastest):
        return fastest
    safe, unsafe = 0.0, fastest
    while unsafe - safe > 1e-3:
        middle = (safe + unsafe) / 2
        safe, unsafe = (middle, unsafe) if fits(middle) else (safe, middle)
    return safe
