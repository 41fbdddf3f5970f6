"""The vote among range sensors, of which at most f may lie.

An honest sensor's room is a true lower bound. Among any f + 1 sensors one is honest, so the
(f + 1)-th largest room is a true bound too, and no lie leads to a crash. With 2 f + 1 sensors it is
also at least some honest sensor's room, so no lie leads to braking for a ghost. A silent sensor is
a liar whose room falls. The vote is on rooms, and not on gaps, since a relative speed can lie too.

A sensor is honest only while the target is outside its blind zone, so no room may lead into any
sensor's. The largest declared one counts for all. What messages state may be a lie, so of those the
(f + 1)-th largest does: with f above zero, declare each blind zone that is larger than that.

This is the one-sided case of Marzullo's interval fusion (1990).
"""

from collections.abc import Sequence
from math import inf

from .sensors import RangeSensor
from .track import IMPOSSIBLE_ACCELERATION
from .watch import SLACK, Fault


def voted(sensors: Sequence[RangeSensor], liars: int, now: float) -> tuple[float, RangeSensor]:
    """Return the (f + 1)-th largest room, in m, and the sensor that gives it."""
    keep = sorted([sensor.stated_gap for sensor in sensors], reverse=True)[liars]
    for sensor in sensors:
        if sensor.declared_gap > keep:
            keep = sensor.declared_gap
    rooms = [sensor.room(now, keep) for sensor in sensors]
    room = sorted(rooms)[-1 - liars]
    return room, sensors[rooms.index(room)]


def voted_relative_speed(sensors: Sequence[RangeSensor], liars: int) -> float:
    """Return the (f + 1)-th largest, in m/s, for the easing. A liar can choose to give the room."""
    speeds = [sensor.track.likely_relative_speed() for sensor in sensors]
    return sorted(speeds, reverse=True)[liars]


def sensor_faults(
    sensors: Sequence[RangeSensor], liars: int, now: float
) -> tuple[tuple[Fault, ...], dict[int, str]]:
    """Return the faults that the sensors see, or else the sensors that see them, with the reason.

    A fault that no more than f sensors see may be their lie, so it voids no guarantee.
    """
    seen = {sensor.source: faults for sensor in sensors if (faults := sensor.faults(now))}
    if len(seen) <= liars:
        return (), {source: faults[0].message for source, faults in seen.items()}
    return tuple({f.assumption: f for faults in seen.values() for f in faults}.values()), {}


def outvoted(
    sensors: Sequence[RangeSensor], liars: int, speed: float, now: float
) -> dict[int, str]:
    """Name each sensor that more than f others contradict, with the reason. One of those is honest.

    This informs people. The vote itself needs to know no liar.
    """
    heard = [sensor for sensor in sensors if sensor.reading and not sensor.is_silent(now)]
    found = {}
    for sensor in heard:
        reasons = [_contradiction(sensor, other, speed) for other in heard if other is not sensor]
        against = [reason for reason in reasons if reason]
        if len(against) > liars:
            found[sensor.source] = against[0]
    return found


def _contradiction(sensor: RangeSensor, witness: RangeSensor, speed: float) -> str:
    """Say why ``sensor`` is wrong if ``witness`` is honest. Empty if both may be right."""
    mine, theirs = sensor.reading, witness.reading
    assert mine is not None and theirs is not None
    my_speed, their_speed = (each.track.likely_relative_speed() for each in (sensor, witness))
    time = witness.relative_speeds.measured_at
    has_rate = witness.declared.relative_speed_sensor and theirs.in_range and time > -inf
    rate = max(speed, witness.track.least_speed()) + 1.0  # m/s at which the gap can change
    if has_rate:
        span = max(abs(each.gaps.measured_at - time) for each in (sensor, witness))
        rate = abs(their_speed) + witness.declared.relative_speed_error
        rate += IMPOSSIBLE_ACCELERATION * span
    allowed = sensor.declared.gap_error + witness.declared.gap_error + SLACK
    allowed += rate * abs(sensor.gaps.measured_at - witness.gaps.measured_at)
    excess = max(mine.gap, 0.0) - max(theirs.gap, 0.0)
    if (excess > allowed and theirs.in_range) or (-excess > allowed and mine.in_range):
        return f"it reads {_gap_of(sensor)}, and sensor {witness.source} {_gap_of(witness)}"
    if has_rate and sensor.declared.relative_speed_sensor and mine.in_range:
        allowed = sensor.declared.relative_speed_error + witness.declared.relative_speed_error
        allowed += IMPOSSIBLE_ACCELERATION * abs(sensor.relative_speeds.measured_at - time) + SLACK
        if abs(my_speed - their_speed) > allowed:
            return (
                f"it reads a relative speed of {my_speed:.2f} m/s, and sensor "
                f"{witness.source} one of {their_speed:.2f} m/s"
            )
    return ""


def _gap_of(sensor: RangeSensor) -> str:
    """Put a sensor's last gap in words."""
    assert sensor.reading is not None
    gap = sensor.reading.gap
    if gap == -inf:
        return "too close"
    return f"{gap:.2f} m" if sensor.reading.in_range else f"nothing within {gap:.2f} m"
