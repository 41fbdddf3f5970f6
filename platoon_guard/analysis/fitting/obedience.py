"""The stretches in which a vehicle does something else than it is told, beyond any model's error.

A driver may have taken over, or a safety stop. They are named and left out of the fit.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
from scipy.ndimage import binary_propagation, maximum_filter1d, minimum_filter1d

from ...model.problem import Array
from ..signals import Stretch, inside, joined, mean_slope, samples_where
from .drive import FIRST_SETTLING, CommandKind, Drive, Driveline, used_steps
from .identify import Cause, Estimate, estimate

_SECONDS = 1.0  # how long a vehicle must disobey
_SETTLING_LAGS = 4
_ROUNDS = 3  # of fitting, and leaving out what does not obey


def obeying_part(
    drives: Sequence[Drive], given: Mapping[str, float]
) -> tuple[list[Drive], Estimate, tuple[Stretch, ...]]:
    """Fit, leave out what does not obey, and fit again. The drives returned use only the rest."""
    drives = list(drives)
    found = estimate(drives, given)
    disobeyed: list[Stretch] = []
    for _ in range(_ROUNDS):
        if found.cause is Cause.SCALE:  # one factor explains it all, as a wrong unit does
            break
        model = found.driveline
        if found.cause:  # a fit to nothing must not excuse a vehicle that ignores commands
            model = Driveline(min(model.lag, 1.0), min(model.delay, 0.5))
        settling = max(FIRST_SETTLING, model.delay + _SETTLING_LAGS * model.lag)
        disobeyed = []
        changed = 0
        for index, drive in enumerate(drives):
            recorded = drive.recorded(settling)
            stretches = _disobedience(drive, model, recorded)
            middles = (drive.times[:-1] + drive.times[1:]) / 2
            used = recorded & drive.telling() & ~inside(middles, stretches)
            changed += int(np.count_nonzero(used != drive.used))
            drives[index] = replace(drive, used=used)
            disobeyed += stretches
        if changed <= (0 if disobeyed else 0.02 * used_steps(drives)):
            break
        found = estimate(drives, given)
    return drives, found, tuple(disobeyed)


def _disobedience(drive: Drive, driveline: Driveline, recorded: Array) -> tuple[Stretch, ...]:
    times = drive.times
    judge = _wrong_acceleration if drive.kind is CommandKind.DEMAND else _wrong_speed
    certain, suspect = judge(drive, drive.predicted(driveline), np.append(recorded, False))
    wrong = binary_propagation(certain, mask=suspect)  # and each run of suspects that touches one
    margin = _SECONDS / 2
    widened = (
        Stretch(max(each.start - margin, float(times[0])), min(each.end + margin, float(times[-1])))
        for each in samples_where(times, wrong)
    )
    return joined(widened, 2 * _SECONDS)


def _wrong_speed(drive: Drive, predicted: Array, known: Array) -> tuple[Array, Array]:
    """Flag speeds that are off by a quarter of the top command for 1 s, and those that are near."""
    miss = np.where(known, np.abs(drive.smoothed(drive.values - predicted)), 0.0)
    allowed = float(np.abs(drive.command.values).max()) / 4
    noise = drive.noise.deviation
    far = samples_where(drive.times, miss > allowed + noise)
    lasting = inside(drive.times, (each for each in far if each.end - each.start >= _SECONDS))
    return lasting, miss > allowed / 5 + noise


def _wrong_acceleration(drive: Drive, predicted: Array, known: Array) -> tuple[Array, Array]:
    """Flag accelerations far off the prediction, and under a quarter of it or over twice it."""
    speeds = drive.values
    noise = min(drive.noise.usual, drive.noise.bound)
    reach = drive.samples_in(_SECONDS) + 1
    measured = mean_slope(drive.times, drive.smoothed(speeds), _SECONDS)
    expected = mean_slope(drive.times, drive.smoothed(predicted), _SECONDS)
    allowed = min(1.0, float(np.abs(speeds).max()) / 10) + 2 * noise / _SECONDS
    lowest = np.minimum(expected - allowed, np.minimum(expected / 4, 2 * expected))
    highest = np.maximum(expected + allowed, np.maximum(expected / 4, 2 * expected))
    resting = minimum_filter1d(speeds, reach + drive.samples_in(0.3)) <= 2 * noise + 1e-3
    highest[resting] = np.maximum(highest[resting], allowed)  # brakes cannot slow it further
    too_low = measured < minimum_filter1d(lowest, reach)
    too_high = measured > maximum_filter1d(highest, reach)
    known = minimum_filter1d(known, reach + 2)
    suspect = known & ~resting & (np.abs(measured - expected) > allowed / 2)
    return known & (too_low | too_high), maximum_filter1d(suspect, reach)
