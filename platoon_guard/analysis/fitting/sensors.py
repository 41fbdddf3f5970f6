"""Bounds on the errors of gap, speed and relative speed. They need no commands.

Each signal's own jitter shows its noise. The gap must also change as the speeds say:

    gap(t2) - gap(t1) = integral of (speed ahead - speed)

What is left of that drifts if a speed is off, and comes and goes if the gap is. A log cannot tell
which of two sensors is wrong, so each gets the whole error. A constant offset is never seen.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.ndimage import median_filter

from ...errors import listed
from ...model.problem import Array
from ..auditing.findings import Comparison
from ..auditing.sensors import travel
from ..signals import Stretch, TimeSeries, VehicleLog, joined, step_quantile, steps_where, thinned
from .identify import FEWEST_SAMPLES
from .residuals import Noise, jitter, noise_of, steepest_drift
from .results import Reserve, VehicleFit

_LASTING = 10.0  # s: a mismatch that grows for this long is a speed's error, and not the gap's
_JUMP_STEPS = 20  # a gap jumps if one step is this many times the usual mismatch,
_JUMP_SHARE = 0.05  # and this share of the usual gap


@dataclass(frozen=True, eq=False)
class _Mismatch:
    """The gap less the integral of one account of its rate, at the gap's ``times``."""

    source: str  # "speeds", "relative speed", or "own speed" if nothing tells the speed ahead
    times: Array
    steady: Array  # without the jumps
    known: Array  # for each step
    jumps: Array  # for each step, in m: zero for most


def with_sensor_errors(
    fit: VehicleFit, drives: Sequence[tuple[VehicleLog, TimeSeries]], reserve: Reserve
) -> VehicleFit:
    """Bound one vehicle's sensors. Each of its logs comes with the speed of the one ahead.

    With several range sensors, the bounds cover the worst.
    """
    pairs = [
        (replace(sensor, speed=log.speed), ahead)
        for log, ahead in drives
        for sensor in (log, *log.further.values())
    ]
    mismatches = [each for pair in pairs for each in _mismatches(*pair)]
    offset = 0.0  # the most that the speeds lastingly disagreed with the gap, in m/s
    if gap := _noise([log.gap for log, _ in pairs]):
        fit = _with_gap_error(fit, [log.gap for log, _ in pairs], gap, mismatches, reserve)
        fit = replace(
            fit, gaps=[_comparison(*each) for each in pairs if len(each[0].gap.times) > 1]
        )
        offset = _drift(mismatches, "speeds")
    if relative := _noise([log.relative_speed for log, _ in pairs]):
        disagreements = (_disagreement(*pair) for pair in pairs)
        bound = max(relative.bound, _drift(mismatches, "relative speed"), *disagreements)
        fit = replace(fit, relative_speed_error=reserve.on(bound))
    speed = _noise([log.speed for log, _ in drives])
    if fit.declared:
        error = max(fit.declared.speed_error, reserve.on(offset))
        fit = replace(fit, speed_error=error, declared=replace(fit.declared, speed_error=error))
    elif speed:
        error = reserve.on(max(speed.bound, offset))
        fit = replace(fit, speed_error=error, speed_noise=speed.deviation)
    if speed and offset > 2 * speed.bound:
        fit = fit.warned(
            f"the gap disagrees with the speeds by {offset:.2g} m/s for 10 s, as in a bend or with "
            "a wrong wheel size; that is declared as the speed's error"
        )
    names = ("speed_noise", "gap_error", "relative_speed_error")
    unrecorded = [name for name in names if getattr(fit, name) is None]
    return fit.not_knowing(unrecorded, "its signal is missing, short or constant")


def _with_gap_error(
    fit: VehicleFit,
    gaps: Sequence[TimeSeries],
    noise: Noise,
    mismatches: Sequence[_Mismatch],
    reserve: Reserve,
) -> VehicleFit:
    """Cover the jumps too, at which the target may have changed, and say what they cost."""
    jumps = joined([s for each in mismatches for s in steps_where(each.times, each.jumps != 0)], 1)
    steady = max([(_noise(gaps, jumps) or noise).bound, *map(_excursion, mismatches)])
    bound = max([noise.bound, *(steady + float(np.abs(each.jumps).max()) for each in mismatches)])
    if jumps and bound > 2 * steady:
        times = listed([f"{jump.start:.1f} s" for jump in jumps], 4, "time")
        fit = fit.warned(
            f"the gap jumps at {times}, and its error covers that. If the target changed "
            f"there, the sensor's own error is {reserve.on(steady):.3g} m or less. To measure it, "
            "record one target that stays straight ahead"
        )
    return replace(fit, gap_error=reserve.on(bound))


def _drift(mismatches: Sequence[_Mismatch], source: str) -> float:
    """Return the steepest lasting drift of one source's mismatches, either way, in m/s."""
    rises = [
        steepest_drift(each.times, sign * each.steady, each.known, _LASTING)
        for each in mismatches
        if each.source == source
        for sign in (1, -1)
    ]
    return max(rises, default=0.0)


def _excursion(mismatch: _Mismatch) -> float:
    """Return how far the mismatch strays from its running median, which follows any drift."""
    samples = 2 * round(_LASTING / 2 / step_quantile(mismatch.times, 0.5)) + 1
    every = max(1, samples // 101)
    trend = median_filter(mismatch.steady[::every], samples // every | 1, mode="nearest")
    beside = mismatch.steady - np.interp(mismatch.times, mismatch.times[::every], trend)
    return float(np.abs(beside).max())


def _comparison(log: VehicleLog, ahead: TimeSeries) -> Comparison:
    times, gaps = log.gap.times, log.gap.values
    told = [each for each in _mismatches(log, ahead) if each.source != "own speed"]
    return Comparison("m", log.gap.curve(), thinned(times, gaps - told[0].steady) if told else None)


def _noise(signals: Sequence[TimeSeries], left_out: Sequence[Stretch] = ()) -> Noise | None:
    jitters = []
    for each in signals:
        if len(each.times) > FEWEST_SAMPLES and np.ptp(each.values) > 0:
            used = each.unbroken
            for stretch in left_out:
                used[slice(*each.times.searchsorted([stretch.start, stretch.end]))] = False
            jitters.append(jitter(each.times, each.values, used))
    return noise_of(jitters) if sum(map(len, jitters)) else None


def _mismatches(log: VehicleLog, ahead: TimeSeries) -> Iterator[_Mismatch]:
    accounts = {
        "speeds": ((1, ahead), (-1, log.speed)),
        "relative speed": ((1, log.relative_speed),),
        "own speed": ((-1, log.speed),),
    }
    times, gaps = log.gap.times, log.gap.values
    found = False
    for source, rates in accounts.items():
        if min(len(times), *(len(rate.times) for _, rate in rates)) < 2:
            continue
        if source == "own speed" and found:
            continue
        found = True
        covered = np.logical_and.reduce([rate.covers(times) for _, rate in rates])
        known = covered[1:] & covered[:-1] & log.gap.unbroken
        if known.any():
            opening = sum(sign * travel(rate, times, 0.0, 0.0)[0] for sign, rate in rates)
            steps = np.where(known, np.diff(gaps) - opening, 0.0)
            usual = float(np.quantile(np.abs(steps[known]), 0.9))
            jumps = np.abs(steps) > max(_JUMP_STEPS * usual, _JUMP_SHARE * float(np.median(gaps)))
            steady = np.append(0.0, np.cumsum(steps * ~jumps))
            if source == "own speed":  # the gap may grow at any rate
                jumps &= steps < 0
            yield _Mismatch(source, times, steady, known, steps * jumps)


def _disagreement(log: VehicleLog, ahead: TimeSeries) -> float:
    """Return the most that the relative speed differs from the two speeds, beyond their noise."""
    times = log.relative_speed.times
    differences = ahead.at(times) - log.speed.at(times) - log.relative_speed.values
    noises = (_noise([log.speed]), _noise([ahead]))
    largest = float(np.max(np.abs(differences[np.isfinite(differences)]), initial=0.0))
    return largest - sum(noise.deviation for noise in noises if noise)
