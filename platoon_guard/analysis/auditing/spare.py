"""When the shield would have braked a steady vehicle, by the guard itself on recorded readings.

The recorded vehicle did not obey the guard. So for each gap the guard is started afresh, from
steady driving. It is given what its sensors had read, at their declared periods, and is asked to
keep the speed when those readings are at their oldest. With several sensors, each reads the vote.

That costs too much for every sample of a long log. So `needed_gap` screens out the samples that
leave room for any errors within the declared bounds, and the guard decides on the others.
"""

from bisect import bisect_left
from dataclasses import dataclass, replace
from functools import cache
from math import ceil, inf, sqrt

import numpy as np

from ...model.problem import Array
from ...safety.shield.arrivals import LARGEST_READING
from ...safety.shield.guard import VehicleGuard
from ...safety.shield.needed_gap import needed_gap
from ...safety.shield.ranging import SIGHTINGS, speed_lost_to_ranging
from ...safety.shield.status import ShieldOutcome
from ...safety.shield.terms import SensorTerms, ShieldTerms
from ..signals import BLOCK, Curve, Stretch, TimeSeries, thinned
from .findings import SAME_EVENT, events

_KNOTS = 0.05  # m/s between the speeds at which the screen works out the needed gap
_SCREEN_ERROR = 1e-3  # m, from interpolating between them
_GRAIN = 1e-4  # m: how closely the guard's own needed gap is searched


@dataclass(frozen=True, eq=False)
class SpareRecord:
    """How one follower's gap compares with what the shield needs to leave a steady vehicle alone.

    Attributes:
        vehicle: The follower's number.
        least: The least of the measured gap less the gap that the guard needed then, in m.
        least_at: Its time, in s.
        interventions: When that was negative: the guard would have demanded braking.
        needed: The needed gap for steady readings, for a plot.
    """

    vehicle: int
    least: float
    least_at: float
    interventions: tuple[Stretch, ...]
    needed: Curve


def spare_record(
    vehicle: int, terms: ShieldTerms, gap: TimeSeries, speed: TimeSeries, *ahead: TimeSeries
) -> SpareRecord | None:
    """Try the guard wherever the gap comes with both speeds.

    The speed ahead is the first of ``ahead`` that covers the time. A shield that gives no credit
    for it takes none.
    """
    speeds = speed.at(gap.times)
    speeds_ahead = np.full(len(speeds), np.nan if ahead else 0.0)
    for each in ahead:
        speeds_ahead = np.where(np.isnan(speeds_ahead), each.at(gap.times), speeds_ahead)
    known = np.isfinite(speeds + speeds_ahead)
    if not known.any():
        return None
    times, gaps = gap.times[known], gap.values[known]
    speeds, speeds_ahead = np.maximum([speeds[known], speeds_ahead[known]], 0.0)
    trial = _Trial(terms, replace(gap, times=times, values=gaps), speeds, speeds_ahead)

    needed = most_needed = needed_gaps(terms, speeds, speeds_ahead)
    if (doubt := _doubt_on_speed_ahead(terms, gaps)).any():
        most_needed = needed_gaps(terms, speeds, speeds_ahead - doubt)
    screened = gaps - most_needed
    is_close = screened < _SCREEN_ERROR
    # As on the vehicle, the guard runs once a period. It also sees where the screen is closest.
    is_tried = np.arange(len(times)) % max(int(terms.period / gap.usual_step), 1) == 0
    is_tried |= np.diff(is_close, prepend=False) | np.diff(is_close, append=False)
    is_tried[screened.argmin()] = True
    tried = np.flatnonzero(is_tried)

    least, least_at = inf, 0.0
    for k in tried[np.argsort(screened[tried], kind="stable")].tolist():
        if screened[k] > least - _SCREEN_ERROR:
            break
        if least == inf or not trial.passes(k, gaps[k] - least + _SCREEN_ERROR):
            least, least_at = float(gaps[k] - trial.needed_gap(k)), float(times[k])
    interventions = trial.interventions(tried, is_close[tried])
    return SpareRecord(vehicle, least, least_at, interventions, thinned(times, needed))


def needed_gaps(terms: ShieldTerms, speeds: Array, speeds_ahead: Array) -> Array:
    """Return the shield's `needed_gap` for many speeds, in m, interpolated between knots.

    Where the sensors do not see that far, it is their reach.
    """
    reach = _reach(terms)

    @cache
    def at_knot(knot: complex) -> float:
        return min(needed_gap(terms, knot.real * _KNOTS, (knot.imag - knot.real) * _KNOTS), reach)

    needed = np.empty(len(speeds))
    for first in range(0, len(speeds), BLOCK):
        part = slice(first, first + BLOCK)
        places = np.maximum([speeds[part], speeds_ahead[part]], 0.0) / _KNOTS
        below = np.floor(places)
        cells, cell = np.unique(below[0] + 1j * below[1], return_inverse=True)
        corners = np.array([[at_knot(c + d) for d in (0, 1, 1j, 1 + 1j)] for c in cells.tolist()])
        u, w = places - below
        weights = np.column_stack([(1 - u) * (1 - w), u * (1 - w), (1 - u) * w, u * w])
        needed[part] = (corners[cell] * weights).sum(axis=1)
    return needed


def _reach(terms: ShieldTerms) -> float:
    """Return how far enough sensors see to outvote the liars, in m."""
    reaches = sorted(sensor.reach for sensor in terms.range_sensors)
    return min(reaches[-1 - terms.liars], LARGEST_READING)


def _is_tracked(sensor: SensorTerms) -> bool:
    """Say whether the guard finds the speed ahead from a sensor's successive ranges."""
    return not (sensor.relative_speed_sensor or sensor.scan)


def _doubt_on_speed_ahead(terms: ShieldTerms, gaps: Array) -> Array:
    """Return how much less speed ahead the guard may credit than with steady readings, in m/s.

    Scatter and acceleration can take from successive ranges as much again as `needed_gap` allows
    for, and the guard goes by the lesser of its last two bounds. Beyond its reach, a sensor credits
    none.
    """
    doubt = np.zeros(len(gaps))
    for sensor in terms.range_sensors:
        if _is_tracked(sensor):
            period = sensor.period or terms.period
            lost = speed_lost_to_ranging(sensor.gap_error, terms.ahead_brake, period)
            doubt = np.maximum(doubt, lost + terms.ahead_brake * period)
        doubt[gaps >= sensor.reach] = inf
    return doubt


class _Trial:
    """Asks the guard about one sample at a time. Its buffer and its top speed play no part."""

    def __init__(
        self, terms: ShieldTerms, gap: TimeSeries, speeds: Array, speeds_ahead: Array
    ) -> None:
        self._guard = VehicleGuard(replace(terms, buffer=0.0, max_speed=inf))
        self._gap = gap
        self._resumptions = np.append(gap.times[0], gap.times[1:][~gap.unbroken])
        self._speeds = speeds
        self._speeds_ahead = speeds_ahead
        readings = []  # (s before the sample, s before the guard is asked, the sensor's number)
        for source, sensor in enumerate(terms.range_sensors, start=1):
            period = sensor.period or terms.period
            baseline = 2 * sqrt(sensor.gap_error / terms.assumed_ahead_braking)
            count = min(ceil(baseline / period) + 3, SIGHTINGS) if _is_tracked(sensor) else 1
            readings += [(k * period, k * period + sensor.period, source) for k in range(count)]
        self._readings = sorted(readings, key=lambda reading: -reading[1])
        self._before = np.array([before for before, _, _ in self._readings])

    def passes(self, sample: int, gap: float) -> bool:
        """Say whether the speed may be kept, with all gaps moved so that the sample has ``gap``."""
        guard, recorded = self._guard, self._gap
        time, speed = recorded.times[sample], self._speeds[sample]
        relative_speed = self._speeds_ahead[sample] - speed
        # Before the recording starts or resumes, both vehicles are taken to have kept their speeds.
        resumed = self._resumptions[self._resumptions.searchsorted(time, "right") - 1]
        times = np.maximum(time - self._before, resumed)
        speeds = np.interp(times, recorded.times, self._speeds)
        gaps = np.interp(times, recorded.times, recorded.values) + gap - recorded.values[sample]
        gaps -= relative_speed * (times - time + self._before)
        guard.start_steady(0.0, speed)
        guard.clear_blind_zone()
        for (_, age, source), own, distance in zip(self._readings, speeds, gaps, strict=True):
            guard.sense_speed(0.0, own, measured_at=-age)
            guard.sense_range(0.0, distance, measured_at=-age, source=source)
            if guard.terms.range_sensors[source - 1].relative_speed_sensor:
                guard.sense_relative_speed(0.0, relative_speed, -age, source)
        guard.command(0.0, speed if guard.terms.speed_commands else 0.0)
        return guard.outcome is ShieldOutcome.PASSED

    def interventions(self, samples: Array, is_close: Array) -> tuple[Stretch, ...]:
        """Return the `events` in which the guard brakes, which it can only where it is close."""
        times, gaps = self._gap.times[samples], self._gap.values[samples]
        # After braking, the last sample that would belong to the same event is tried first.
        leaps = times.searchsorted(times + SAME_EVENT, "right") - 1
        found = []
        start = 0
        while start < len(samples):
            k = start
            while k < len(samples) and is_close[k] and not self.passes(samples[k], gaps[k]):
                found.append(Stretch(float(times[start]), float(times[k])))
                start, k = k, max(leaps[k], k + 1)
            start += 1
        return events(found)

    def needed_gap(self, sample: int) -> float:
        """Return the least gap that `passes`, in m, or else the sensors' reach."""
        grains = range(int(_reach(self._guard.terms) / _GRAIN))
        return _GRAIN * bisect_left(grains, True, key=lambda k: self.passes(sample, k * _GRAIN))
