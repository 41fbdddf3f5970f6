"""What a model leaves unexplained: sensor noise, and an error of acceleration.

A residual is a measured speed less a predicted one. Noise makes it jitter, while an error of
acceleration makes it drift. Flag k of ``used`` says that the step from sample k to the next counts.
"""

from math import log, sqrt

import numpy as np

from ...model.problem import Array
from ..signals import runs, step_quantile

SUSTAINED = 4.0  # s: the longest time over which an error of acceleration is averaged
_AVERAGES = (0.25, 0.5, 1.0, 2.0, SUSTAINED)  # s
_JITTER_SECONDS = 0.25  # what comes and goes within this time is taken for noise
_ROUNDING = 1e-6


def deviations_in(count: int) -> float:
    """Return how many standard deviations ``count`` Gaussian samples are unlikely to exceed."""
    return sqrt(2 * log(max(count, 2))) + 0.5


def noise_of(times: Array, values: Array, used: Array) -> tuple[float, float]:
    """Return the noise's standard deviation, and a bound on it.

    The first comes from each sample's distance to the line through its two neighbours. The bound
    is the larger of its Gaussian extreme and the greatest distance from a short moving average.
    """
    middle = np.flatnonzero(used[:-1] & used[1:]) + 1
    if len(middle) == 0:
        return 0.0, 0.0
    share = (times[middle] - times[middle - 1]) / (times[middle + 1] - times[middle - 1])
    line = (1 - share) * values[middle - 1] + share * values[middle + 1]
    scaled = (values[middle] - line) / np.sqrt(1 + share**2 + (1 - share) ** 2)
    deviation = float(np.sqrt(np.mean(scaled**2)))
    half = max(1, round(_JITTER_SECONDS / 2 / step_quantile(times, 0.5)))
    first = _whole_windows(used, 2 * half + 1)
    average = _means(values, first, 2 * half + 1)
    farthest = float(np.max(np.abs(values[first + half] - average), initial=0.0))
    return deviation, max(deviations_in(len(middle)) * deviation, farthest, _ROUNDING)


def mean_drifts(times: Array, values: Array, used: Array, seconds: float) -> tuple[Array, Array]:
    """Return the slope over each window of ``seconds``, and its noise for a deviation of one.

    The slope is that from the mean of the window's first half to the mean of its second.
    """
    half = max(1, round(seconds / 2 / step_quantile(times, 0.5)))
    first = _whole_windows(used, 2 * half)
    elapsed = times - times[0]
    apart = _means(elapsed, first + half, half) - _means(elapsed, first, half)
    rise = _means(values, first + half, half) - _means(values, first, half)
    spread = apart > seconds / 8  # samples that arrive in a burst show no slope
    return rise[spread] / apart[spread], sqrt(2 / half) / apart[spread]


def sustained_drift(times: Array, values: Array, used: Array) -> float:
    """Return the steepest rise over `SUSTAINED` seconds, noise and all, or zero."""
    return float(np.max(mean_drifts(times, values, used, SUSTAINED)[0], initial=0.0))


def steepest_drift(times: Array, values: Array, used: Array, deviation: float) -> float:
    """Return the steepest rise, over 0.25 to 4 s, of those that stand out from Gaussian noise.

    The window that stands out the most is chosen. Its slope counts in full if noise explains at
    most half of it, and else at twice what noise does not explain.
    """
    clearest = 0.0
    steepest = 0.0
    for seconds in _AVERAGES:
        slopes, noise = mean_drifts(times, values, used, seconds)
        beyond_noise = slopes - (deviations_in(len(slopes)) + 0.5) * deviation * noise
        if np.max(beyond_noise, initial=0.0) > clearest:
            clearest = float(beyond_noise.max())
            steepest = min(float(slopes[beyond_noise.argmax()]), 2 * clearest)
    return steepest


def least_slope_bound(times: Array, values: Array, used: Array, error: float) -> float:
    """Return the least e >= 0 with ``values(t2) - values(t1) <= e (t2 - t1) + 2 error``.

    That is the least bound which the audit accepts. Each round raises e to what the worst pair
    of samples needs (Dinkelbach's method).
    """
    slope = 0.0
    restart = float(np.ptp(values)) + 1.0
    for _ in range(50):
        rises = np.where(used, np.diff(values) - slope * np.diff(times), -restart)
        surplus = np.append(0.0, np.cumsum(rises))
        climbed = surplus - np.minimum.accumulate(surplus)
        last = int(climbed.argmax())
        if climbed[last] <= 2 * error + _ROUNDING:
            break
        first = int(surplus[:last].argmin())
        slope += float((climbed[last] - 2 * error) / (times[last] - times[first]))
    return slope


def _whole_windows(used: Array, samples: int) -> Array:
    """Return the first sample of every window of that many samples whose steps are all used."""
    first, after = runs(used)
    fits = after - first >= samples - 1
    marks = np.zeros(len(used) + 2, dtype=int)
    marks[first[fits]] += 1
    marks[after[fits] - samples + 2] -= 1
    return np.flatnonzero(np.cumsum(marks))


def _means(values: Array, first: Array, samples: int) -> Array:
    sums = np.append(0.0, np.cumsum(values))
    return (sums[first + samples] - sums[first]) / samples
