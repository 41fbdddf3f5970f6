"""Measured gaps: from poses, their least value, and what the shield would have needed."""

from dataclasses import dataclass
from math import sqrt

import numpy as np

from ...model.problem import Array
from ...safety.rig.rule import ROUNDING, VehicleShield, room_ahead, steady_distance
from ...safety.rig.speed import steady_setpoint_distance
from ...safety.shield.terms import ShieldTerms
from ..signals import (
    Curve,
    Stretch,
    TimeSeries,
    VehicleLog,
    instants,
    joined,
    samples_where,
    signal,
    thinned,
)
from .findings import AssumptionCheck, judged, untested

_SPEED_KNOTS = 0.05  # m/s between the speeds at which the stopping distance is worked out
_SAME_EVENT = 0.5  # s


@dataclass(frozen=True, eq=False)
class GapRecord:
    """What one follower's measured gap did.

    Attributes:
        vehicle: The follower's number.
        least: The least measured gap, in m.
        least_at: Its time, in s.
        crashes: When the gap was at most ``min_gap`` whatever its error, or measured at most zero.
        possible_crashes: When it was at most ``min_gap`` for some error. They hold the crashes.
        unseen: When it was not recorded. A crash in those stretches would not show.
        measured: The gap, for a plot.
        min_gap: The gap that counts as a crash, in m.
    """

    vehicle: int
    least: float
    least_at: float
    crashes: tuple[Stretch, ...]
    possible_crashes: tuple[Stretch, ...]
    unseen: tuple[Stretch, ...]
    measured: Curve
    min_gap: float


def gap_record(
    vehicle: int, gap: TimeSeries, span: Stretch, min_gap: float, gap_error: float = 0.0
) -> GapRecord | None:
    """Return the least gap and the crashes, or None if the gap was not recorded.

    Minus infinity, a range sensor's word for "too close to measure", counts as zero.
    """
    if len(gap.too_low):
        zeros = np.zeros(len(gap.too_low))
        gap = signal(np.append(gap.times, gap.too_low), np.append(gap.values, zeros))
    if len(gap.times) == 0:
        return None
    least = gap.values.argmin()
    certain = gap.values <= max(min_gap - gap_error, 0.0)
    possible = certain | (gap.values <= min_gap + gap_error)
    return GapRecord(
        vehicle,
        float(gap.values[least]),
        float(gap.times[least]),
        joined(samples_where(gap.times, certain), _SAME_EVENT),
        joined(samples_where(gap.times, possible), _SAME_EVENT),
        gap.missing(span),
        thinned(gap.times, gap.values),
        min_gap,
    )


@dataclass(frozen=True, eq=False)
class SpareRecord:
    """How one follower's gap compares with what the shield needs to leave a steady vehicle alone.

    Attributes:
        vehicle: The follower's number.
        least: The least of the measured gap less the needed gap, in m.
        least_at: Its time, in s.
        interventions: When that was negative: the shield would have demanded braking.
        unseen: When the gap or a speed was not recorded.
        measured: The gap, for a plot.
        needed: The needed gap, for a plot.
    """

    vehicle: int
    least: float
    least_at: float
    interventions: tuple[Stretch, ...]
    unseen: tuple[Stretch, ...]
    measured: Curve
    needed: Curve


def needed_gaps(terms: ShieldTerms, speeds: Array, speeds_ahead: Array) -> Array:
    """Return `safety.shield.needed_gap` for many speeds, in m.

    The stopping distance is interpolated between knots, which costs under a millimetre. With no
    relative-speed sensor, the speed ahead is known only from two ranges T apart, and so taken as
    lower by ``2 gap_error / T + ahead_brake T / 2``, for the best T.
    """
    below = np.unique(np.floor(speeds / _SPEED_KNOTS))
    knots = np.union1d(below, below + 1) * _SPEED_KNOTS
    distance = steady_setpoint_distance if terms.speed_commands else steady_distance
    if terms.speed_commands:
        knots = np.union1d(knots[knots > 0], [0.0])  # no setpoint is negative
    stopping = np.interp(speeds, knots, [distance(terms, knot) for knot in knots.tolist()])
    doubt = terms.speed_error + terms.relative_speed_error
    if not terms.relative_speed_sensor:
        braking = terms.assumed_ahead_braking
        apart = max(2 * sqrt(terms.gap_error / braking), terms.sensor_period, terms.period)
        doubt = terms.speed_error + 2 * terms.gap_error / apart + braking * apart / 2
    slowest_ahead = np.maximum(speeds_ahead - doubt, 0.0)
    stopping_ahead = slowest_ahead**2 / (2 * terms.assumed_ahead_braking)
    return np.maximum(stopping - stopping_ahead, 0.0) + terms.min_gap + terms.gap_error + ROUNDING


def spare_record(
    vehicle: int,
    terms: ShieldTerms,
    gap: TimeSeries,
    speed: TimeSeries,
    ahead: TimeSeries,
    span: Stretch,
) -> SpareRecord | None:
    """Compare the gap with the needed gap. None if it never comes with both speeds."""
    speeds = speed.at(gap.times)
    speeds_ahead = ahead.at(gap.times)
    known = np.isfinite(speeds + speeds_ahead)
    if not known.any():
        return None
    times = gap.times[known]
    needed = needed_gaps(terms, speeds[known], speeds_ahead[known])
    spare = gap.values[known] - needed
    least = spare.argmin()
    return SpareRecord(
        vehicle,
        float(spare[least]),
        float(times[least]),
        joined(samples_where(times, spare < 0), _SAME_EVENT),
        joined((*gap.missing(span), *speed.missing(span), *ahead.missing(span))),
        thinned(gap.times, gap.values),
        thinned(times, needed),
    )


def check_start(
    vehicle: int,
    terms: ShieldTerms,
    log: VehicleLog,
    ahead: TimeSeries,
    ahead_error: float,
    span: Stretch,
) -> AssumptionCheck:
    """Test that the follower starts with room to stop.

    It held if a steady vehicle has that room, whatever the errors. It broke if one that is already
    braking fully has none, whatever the errors. In between, what came before that gap decides.
    """
    name = "starting_gap"
    times = log.gap.times
    known = np.flatnonzero(log.speed.covers(times) & ahead.covers(times))
    if len(known) == 0:
        return untested(name, vehicle, "it takes the gap and both speeds")
    start = times[known[:1]]
    unseen = []
    if start[0] - span.start > max(each.longest_step for each in (log.gap, log.speed, ahead)):
        unseen = [Stretch(span.start, float(start[0]))]
    gap = float(log.gap.values[known[0]])
    speed = float(log.speed.at(start)[0])
    speed_ahead = float(ahead.at(start)[0])
    note = "room to stop at the first gap, for a vehicle that drove steadily until then"
    if _steady_spare(terms, gap, speed, speed_ahead - speed) >= 0:
        return judged(name, vehicle, note, (), unseen)
    least_speed = max(speed - terms.speed_error, 0.0)
    most_room = room_ahead(
        terms.with_exact_sensors(),
        gap + terms.gap_error,
        least_speed,
        speed_ahead + ahead_error - least_speed,
    )
    if most_room < least_speed**2 / (2 * terms.sure_braking):
        note = "room to stop at the first gap"
        return judged(name, vehicle, note, instants(start), unseen)
    reason = "the first gap is too short to be sure of, unless the vehicle was already braking"
    return untested(name, vehicle, reason)


def _steady_spare(terms: ShieldTerms, gap: float, speed: float, relative_speed: float) -> float:
    """Return the room, in m, that a steady vehicle has left if it brakes fully at once."""
    if terms.speed_commands:
        room = room_ahead(terms, gap, speed, relative_speed)
        return room - steady_setpoint_distance(terms, max(speed, 0.0))
    shield = VehicleShield(terms, steady=True)
    shield.step(0.0, -terms.brake, gap, speed, relative_speed)
    return shield.spare()
