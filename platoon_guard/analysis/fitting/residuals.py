"""What a model leaves unexplained: sensor noise, and an error of acceleration.

A residual is a measured value less a predicted one. Noise makes it jitter, while an error of
acceleration makes it drift. Flag k of ``used`` says that the step from sample k to the next counts.
"""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from ...model.problem import Array
from ..signals import mean_slope, step_quantile

SUSTAINED = 4.0  # s: a drift over this time is no noise
_JITTER_SECONDS = 0.3  # what comes and goes within about twice this time is taken for noise
_ROUNDING = 1e-6


@dataclass(frozen=True)
class Noise:
    """A sensor's noise, in the unit of its signal.

    Attributes:
        deviation: Its standard deviation.
        usual: The bound that it would have, were it Gaussian like its smaller nine tenths.
        bound: The largest that was seen, and an allowance for rarer ones.
    """

    deviation: float
    usual: float
    bound: float


def jitter(times: Array, values: Array, used: Array) -> Array:
    """Return how far each sample lies from the smooth curve through its neighbours.

    The filter takes off a triangular moving average, twice. So a cubic passes for the curve, and
    odometry that alternates between two counts is noise in full. White noise keeps its size.
    """
    width = 2 * max(1, round(_JITTER_SECONDS / 2 / step_quantile(times, 0.5) + 0.25))
    once = -np.convolve(np.ones(width), np.ones(width)) / width**2
    once[width - 1] += 1
    kernel = np.convolve(once, once)
    first = _whole_windows(used, len(kernel))
    if len(first) == 0:
        return np.zeros(0)
    unevenness = np.convolve(times - times[0], kernel, "valid")[first]
    slopes = mean_slope(times, values)[first + len(kernel) // 2]
    left = np.convolve(values, kernel, "valid")[first] - slopes * unevenness
    return left / float(np.linalg.norm(kernel))


def noise_of(jitters: Iterable[Array]) -> Noise:
    """Bound the noise, whatever its distribution.

    One sample in 10 exceeds q90, and one in 100 exceeds q99. With an exponential tail, which is
    longer than a Gaussian one, one in 10,000 exceeds ``q99 + 2 (q99 - q90)``. The bound is that,
    but from 1 to 1.2 times the largest that was seen.
    """
    sizes = np.abs(np.concatenate(list(jitters)))
    if len(sizes) == 0:
        return Noise(0.0, _ROUNDING, _ROUNDING)
    q90, q99, largest = np.quantile(sizes, [0.9, 0.99, 1.0]).tolist()
    bound = max(largest, min(q99 + 2 * (q99 - q90), 1.2 * largest), _ROUNDING)
    return Noise(float(np.sqrt(np.mean(sizes**2))), 3 * q90, bound)


def steepest_drift(times: Array, values: Array, used: Array, seconds: float) -> float:
    """Return the steepest rise over any window of ``seconds``, noise and all, or zero.

    The slope is that from the mean of the window's first half to the mean of its second.
    """
    half = max(1, round(seconds / 2 / step_quantile(times, 0.5)))
    first = _whole_windows(used, 2 * half)

    def rise(of: Array) -> Array:
        sums = np.append(0.0, np.cumsum(of - of[0]))
        return (sums[first + 2 * half] - 2 * sums[first + half] + sums[first]) / half

    apart = rise(times)
    spread = apart > seconds / 8  # samples that arrive in a burst show no slope
    return float(np.max(rise(values)[spread] / apart[spread], initial=0.0))


def least_slope_bound(times: Array, values: Array, used: Array, error: float) -> float:
    """Return the least e >= 0 with ``values(t2) - values(t1) <= e (t2 - t1) + 2 error``.

    So the true signal rose at least that fast, whatever its errors were. Each round raises e to
    what the worst pair of samples needs (Dinkelbach's method).
    """
    # Samples that arrive in a burst were measured apart.
    times = np.append(0.0, np.cumsum(np.maximum(np.diff(times), step_quantile(times, 0.5) / 4)))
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
    unused = np.append(0, np.cumsum(~used))
    return np.flatnonzero(unused[samples - 1 :] == unused[: 1 - samples])
