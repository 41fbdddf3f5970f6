"""Measured gaps: their least value, the blind zone, and the room at the start."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from math import inf

import numpy as np

from ...model.problem import Array
from ...safety.shield.blind_zone import BlindZone
from ...safety.shield.needed_gap import room, steady_distance
from ...safety.shield.ranges import GapReading
from ...safety.shield.terms import ShieldTerms
from ..signals import LARGEST_VALUE, Curve, Stretch, TimeSeries, rows_of, signal
from .findings import AssumptionCheck, Breach, events, events_where, judged, untested
from .sensors import Speed

_CLOSING_TIME = 0.3  # s


@dataclass(frozen=True, eq=False)
class GapRecord:
    """What one follower's measured gap did.

    Attributes:
        vehicle: The follower's number.
        least: The least measured gap, in m.
        least_at: Its time, in s.
        crashes: When the gap was at most ``min_gap`` whatever its error, or measured at most zero.
        possible_crashes: When it may have been at most ``min_gap``. They hold the crashes.
        unseen: When it was not recorded. A crash in those stretches would not show.
        measured: The gap, for a plot.
        min_gap: The gap that counts as a crash, in m.
        closing: How fast the gap shrank just before the first crash, in m/s, if that is known.
        suspicions: The possible crashes that the gap's error does not explain, each in words.
    """

    vehicle: int
    least: float
    least_at: float
    crashes: tuple[Stretch, ...]
    possible_crashes: tuple[Stretch, ...]
    unseen: tuple[Stretch, ...]
    measured: Curve
    min_gap: float
    closing: float | None = None
    suspicions: tuple[tuple[Stretch, str], ...] = ()

    def suspecting(self, stretches: Sequence[Stretch], why: str) -> "GapRecord":
        """Add possible crashes for which there is a reason."""
        return replace(
            self,
            possible_crashes=events((*self.possible_crashes, *stretches)),
            suspicions=(*self.suspicions, *((each, why) for each in stretches)),
        )

    def with_blind_zone(self, blind_zone: AssumptionCheck) -> "GapRecord":
        """Suspect a crash wherever that assumption broke."""
        why = f"something went out of sight close to vehicle {self.vehicle}"
        return self.suspecting(blind_zone.broken, why)


def gap_record(
    vehicle: int,
    gap: TimeSeries,
    span: Stretch,
    min_gap: float,
    gap_error: float = 0.0,
    most: Array | None = None,
) -> GapRecord | None:
    """Return the least gap and the crashes, or None if the gap was not recorded.

    Too close to measure counts as zero. Where sensors disagree, ``most`` is the largest reading
    that may be true at each sample.
    """
    if len(gap.too_low):
        zeros = np.zeros(len(gap.too_low))
        gap = signal(np.append(gap.times, gap.too_low), np.append(gap.values, zeros))
    if len(gap.times) == 0:
        return None
    least = gap.values.argmin()
    certain = (gap.values if most is None else most) <= max(min_gap - gap_error, 0.0)
    possible = certain | (gap.values <= min_gap + gap_error)
    first = int(certain.argmax())
    if first and gap.values[first] == 0:  # it may stand for too close, which says nothing of a rate
        first -= 1
    before = gap.times[first] - np.array([_CLOSING_TIME, 0.0])
    closing = float(-np.diff(gap.at(before))[0] / _CLOSING_TIME)
    return GapRecord(
        vehicle,
        float(gap.values[least]),
        float(gap.times[least]),
        events_where(gap.times, certain),
        events_where(gap.times, possible),
        gap.missing(span),
        gap.curve(),
        min_gap,
        closing if certain.any() and closing > 0.01 else None,
    )


def check_blind_zone(
    gap: TimeSeries, speed: Speed, span: Stretch, min_gap: float, gap_error: float
) -> AssumptionCheck:
    """Find where the target vanished while close, by the guard's own rule, and was driven on at.

    It broke if the vehicle then covered the rest of the gap to ``min_gap``, or may have.
    """
    if len(gap.times) < 2:
        return untested("blind_zone", "its signal was not recorded")
    note = "the vehicle does not drive on at a target that vanishes while close"
    broken: list[Breach] = []
    for start, end, last_gap in _vanishings(gap, speed.series, min_gap, gap_error):
        times = np.linspace(start, end, 200)
        speeds = speed.series.at(times)
        driven = float(np.mean(np.where(speeds <= speed.error, 0.0, speeds))) * (end - start)
        excess = driven - (last_gap - gap_error - min_gap)
        if driven != 0 and not excess < 0:
            if not broken:
                note += f", but it vanished at {last_gap:.3g} m"
                note += f", with the vehicle at {speeds[0]:.2g} m/s" if speeds[0] > 0 else ""
            broken.append(Breach(start, end, excess if excess >= 0 else inf))
    return judged("blind_zone", note, broken, gap.missing(span), None, "m")


def _vanishings(
    gap: TimeSeries, speed: TimeSeries, min_gap: float, gap_error: float
) -> list[tuple[float, float, float]]:
    """List (last seen, seen again or the end, last gap), but for dropouts of a few readings."""
    lost = np.append(gap.too_high, gap.not_numbers)
    times = np.append(gap.times, lost)
    order = np.argsort(times, kind="stable")
    times, gaps = times[order], np.append(gap.values, np.full(len(lost), inf))[order]
    if not (gaps[1:] > gaps[:-1] + 2 * gap_error + np.diff(times) / 2).any():
        return []
    zone = BlindZone(gap_error, min_gap)
    found = []
    before = lost_at = float(times[0])
    last_gap = None
    samples = (times, gaps, np.nan_to_num(speed.at(times)))
    for time, value, own in rows_of(*samples):
        reading = GapReading(min(value, LARGEST_VALUE), value < inf, gap.blind_gap)
        hidden = zone.hides_target(reading, time - before, own)
        if hidden and last_gap is None:
            lost_at, last_gap = before, zone.vanished_at
        elif not hidden and last_gap is not None:
            found += [(lost_at, time, last_gap)] if time - lost_at > gap.longest_step else []
            last_gap = None
        before = time
    return found if last_gap is None else [*found, (lost_at, before, last_gap)]


def check_start(
    terms: ShieldTerms, gaps: TimeSeries, speeds: TimeSeries, ahead: Speed, span: Stretch
) -> AssumptionCheck:
    """Test that the follower starts with room to stop, from its gap, speed and speed ahead.

    It held if a steady vehicle has that room, whatever the errors. It broke if one that is already
    braking fully has none, whatever the errors. In between, what came before that gap decides.
    """
    name = "starting_gap"
    known = np.flatnonzero(speeds.covers(gaps.times))
    if len(known) == 0:
        return untested(name, "it takes the gap and both speeds")
    start = gaps.times[known[:1]]
    unseen = []
    if start[0] - span.start > max(gaps.longest_step, speeds.longest_step):
        unseen = [Stretch(span.start, float(start[0]))]
    gap, speed = float(gaps.values[known[0]]), float(speeds.at(start)[0])
    # The first speed ahead may come a little later.
    first = np.maximum(start, ahead.series.times[:1]) if len(ahead.series.times) else start
    speed_ahead = float(ahead.series.at(first)[0])
    ahead_error = ahead.error + terms.assumed_ahead_braking * float(first[0] - start[0])
    least_ahead = np.nan_to_num(speed_ahead - ahead_error)
    note = "room to stop at the first gap"
    if room(terms, gap - terms.gap_error, least_ahead) >= steady_distance(terms, max(speed, 0.0)):
        return judged(name, f"{note}, for a vehicle that drove steadily before", (), unseen)
    if np.isnan(speed_ahead):
        return untested(name, "it takes the gap and both speeds")
    braked = max(speed - terms.speed_error, 0.0) ** 2 / (2 * terms.sure_braking)
    most_room = room(terms, gap + terms.gap_error, speed_ahead + ahead_error)
    if most_room < braked:
        short = braked - most_room if most_room > -inf else terms.min_gap - gap - terms.gap_error
        breach = Breach(float(start[0]), float(start[0]), short)
        return judged(name, note, [breach], unseen, None, "m")
    return untested(name, "the first gap is enough only if the vehicle was already braking")
