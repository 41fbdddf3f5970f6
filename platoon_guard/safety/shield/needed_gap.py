"""Both sides of the shield's rule for steady driving, and the gap at which they meet."""

from dataclasses import replace
from math import inf

from .field.gap import field_gap
from .motion import SHORTEST_LAG, distance_to_rest, ramp_distance, stretch, tracking_error
from .ranging import speed_lost_to_ranging
from .terms import SensorTerms, ShieldTerms

# Kept off the room, in m. Touching min_gap is a crash, so the rule must hold strictly. This also
# covers the rounding of the sums (1e-7 m), of a time since 1970 (1e-5 m), and of a demand or a
# range to float32 (1e-5 m).
ROUNDING = 1e-4


def least_gap(terms: ShieldTerms, blind_gap: float, gap_error: float) -> float:
    """Return the gap that the shield keeps, in m: ``min_gap``, and outside a blind zone."""
    seen = blind_gap + gap_error
    return seen if seen > terms.min_gap else terms.min_gap


def room(terms: ShieldTerms, gap: float, speed_ahead: float, keep: float | None = None) -> float:
    """Return the right-hand side of the rule, in m: how far the vehicle may still travel.

        room = gap - keep + speed_ahead² / (2 B)

    ``gap`` and ``speed_ahead`` are lower bounds, and ``keep`` is ``min_gap`` by default. If the gap
    is no more than that, no speed ahead makes up for it, and the room is ``-inf``.
    """
    free = gap - (terms.min_gap if keep is None else keep)
    if not free > 0.0:
        return -inf
    if speed_ahead > 0.0:
        free += speed_ahead * speed_ahead / (2.0 * terms.assumed_ahead_braking)
    return free - ROUNDING


def steady_distance(terms: ShieldTerms, speed: float) -> float:
    """Return the left-hand side, in m, for a vehicle that has long kept a measured ``speed``."""
    lag = max(terms.lag, SHORTEST_LAG)
    reaction = terms.period + terms.delay
    if terms.speed_commands:
        target = speed + tracking_error(terms)
        return target * reaction + ramp_distance(target, target, lag, terms.sure_braking)
    fastest = max(0.0, speed + terms.speed_error)
    _, fastest, coasted = stretch(0.0, fastest, 0.0, reaction, lag, terms.accel_error)
    return coasted + distance_to_rest(fastest, terms.sure_braking, terms.brake, lag)


def sensor_gap(
    terms: ShieldTerms,
    sensor: SensorTerms,
    speed: float,
    relative_speed: float = 0.0,
    *,
    fresh: bool = False,
) -> float:
    """Return `needed_gap` by one sensor, or ``inf`` if that lies beyond the sensor's reach."""
    age = 0.0 if fresh else sensor.period
    distance = steady_distance(replace(terms, period=terms.period + age), speed)
    ahead = speed + relative_speed - terms.speed_error
    if sensor.relative_speed_sensor:
        ahead -= sensor.relative_speed_error
    elif sensor.scan:
        ahead = 0.0
    else:
        period = sensor.period or terms.period
        ahead -= terms.hardest_braking * (terms.sensor_period or period) / 2
        ahead -= speed_lost_to_ranging(sensor.gap_error, terms.ahead_brake, period)
    distance -= max(ahead, 0.0) ** 2 / (2 * terms.assumed_ahead_braking)
    sensors = (sensor, *terms.range_sensors)
    keep = max(least_gap(terms, each.min_range or -inf, each.gap_error) for each in sensors)
    gap = keep + sensor.gap_error + ROUNDING + max(distance, 0.0)
    return gap if gap < sensor.reach else inf


def needed_gap(
    terms: ShieldTerms, speed: float, relative_speed: float = 0.0, *, fresh: bool = False
) -> float:
    """Return the least measured gap, in m, at which a steady follower is left alone.

    Each sensor reads steady values, together with the own speed, once in its period. So a reading
    is up to that old, unless it is ``fresh``. Readings that scatter, or come out of phase, need
    more. With several sensors, all honest, ``liars + 1`` of them must find room. A field takes all
    that it sees to stand still: see `field_gap`.
    """
    if terms.field is not None:
        return field_gap(terms, speed, fresh=fresh)
    gaps = [
        sensor_gap(terms, sensor, speed, relative_speed, fresh=fresh)
        for sensor in terms.range_sensors
    ]
    return sorted(gaps)[terms.liars]
