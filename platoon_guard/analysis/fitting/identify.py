"""The lag and the delay that best explain a response, with their ranges, or why none is shown.

Robust least squares matches the response in windows of about 5 s. Each window has its own offset
and, with demands, most of its own slope, which is the road's. The ranges rest on how far the
windows disagree, so they hold for errors that last, such as a hill or a driveline that is no lag.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from enum import Enum
from math import inf, sqrt

import numpy as np
from scipy.optimize import OptimizeResult, least_squares

from ...model.problem import Array
from ..signals import mean_slope, runs
from .drive import CommandKind, Drive, Driveline, used_steps

WINDOW = 5.0  # s
FEWEST_SAMPLES = 20
_LONGEST = {"lag": 5.0, "delay": 2.0}  # s
_RANGES = ("lag", "delay", "lag_plus_delay")
_BOUNDS = {
    "lag": (1e-3, _LONGEST["lag"]),
    "delay": (0.0, _LONGEST["delay"]),
    "brake": (1e-4, inf),
    "accel": (1e-4, inf),
    "gain_below": (0.0, inf),
    "gain_above": (0.0, inf),
}
_STARTS = ((0.05, 0.03), (0.15, 0.1), (0.3, 0.2), (0.3, 0.6), (1.0, 0.3), (1.0, 1.0))  # lag, delay
_BIN = 0.05  # s: faster samples are averaged for the search. The bounds use them all
# A window's own slope counts with this weight. With none, steady braking would look like a hill.
_SLOPE_WEIGHT = 0.3
_WORTH_A_LIMIT = 1.05  # the cost without a limit, over that with it
_ERRORS_IN_RANGE = 3.0  # standard errors to each side
_CORRELATED = 0.5  # s over which residuals are summed, to see how far they are alike
_WIDEST_DOUBT = 0.3  # s: lag plus delay may be in doubt by this, or by twice its size
_PLAUSIBLE_GAINS = (0.5, 2.0)
_QUICKEST = 0.04  # s: no real vehicle responds in less
_LEAST_EXPLAINED = 0.5  # of the response's variance, apart from noise
_LEAST_CHANGE = 0.02  # of the largest response

Range = tuple[float, float]


class Cause(Enum):
    """Why a log does not show a lag and a delay."""

    NO_MOTION = "no motion"
    LITTLE_CHANGE = "too little change"
    NOISE = "noise"
    DISTURBANCE = "disturbance"
    NO_LAG = "no lag"
    SCALE = "scale"
    ECHO = "echo"


@dataclass(frozen=True)
class Estimate:
    """The best ``driveline``.

    Attributes:
        ranges: The least and the most that ``lag``, ``delay`` and ``lag_plus_delay`` may be, in s.
        cause: Why they are not shown, or None if they are.
        gain: The size of the response, over what the commands ask for.
        left: The root mean square of what the best fit leaves, in the response's unit.
    """

    driveline: Driveline
    ranges: Mapping[str, Range]
    cause: Cause | None = None
    gain: float = 1.0
    left: float = 0.0

    def most(self, name: str) -> float:
        """Return the upper end of a range."""
        return self.ranges[name][1]

    def span(self, name: str) -> str:
        """Return a range in words."""
        return "{:.2f} to {:.2f}".format(*self.ranges[name])


class _Windows:
    """The used samples of several drives, averaged over `_BIN` and numbered by window."""

    def __init__(self, drives: Sequence[Drive]) -> None:
        self._drives = [drive for drive in drives if drive.used.any()]
        self._times = []
        values = []
        numbers: list[Array] = []
        for drive in self._drives:
            times = drive.times[:-1][drive.used]
            windows = window_numbers(drive.times, drive.used)
            together = max(1, round(_BIN / drive.response.usual_step))
            starts = (np.arange(len(times)) - windows.searchsorted(windows)) % together == 0
            bins = np.cumsum(starts) - 1
            counts = np.bincount(bins)
            self._times.append(times[0] + np.bincount(bins, times - times[0]) / counts)
            values.append(np.bincount(bins, drive.values[:-1][drive.used]) / counts)
            numbers.append(windows[starts] + (numbers[-1][-1] + 1 if numbers else 0))
        self.kind = drives[0].kind
        self.measured = np.concatenate(values)
        self.numbers = np.concatenate(numbers)
        self._counts = np.bincount(self.numbers)
        self.seconds = self._centred(np.concatenate(self._times))
        self._spreads = np.bincount(self.numbers, self.seconds**2) + 1e-12

    def predicted(self, driveline: Driveline) -> Array:
        pairs = zip(self._drives, self._times, strict=True)
        return np.concatenate([drive.predicted(driveline, times) for drive, times in pairs])

    def residuals(self, driveline: Driveline) -> Array:
        return self.varying(self.measured - self.predicted(driveline))

    def varying(self, values: Array) -> Array:
        """Take off each window's mean and, for demands, most of its slope."""
        left = self._centred(values)
        if self.kind is not CommandKind.DEMAND:
            return left
        slopes = np.bincount(self.numbers, self.seconds * left) / self._spreads
        usual = np.average(slopes, weights=self._spreads)
        return left - self.seconds * (slopes - _SLOPE_WEIGHT * (slopes - usual))[self.numbers]

    def lasting_variance(self, values: Array) -> float:
        """Return the variance that independent values would need, for sums as large as these."""
        slots = np.floor(self.seconds / _CORRELATED)
        batches = np.cumsum(np.diff(slots, prepend=inf) != 0) - 1
        return float(np.sum(np.bincount(batches, values) ** 2) / len(values))

    def _centred(self, values: Array) -> Array:
        return values - (np.bincount(self.numbers, values) / self._counts)[self.numbers]


def window_numbers(times: Array, used: Array) -> Array:
    """Number the windows from 0, for each used step. None spans a step that is not used."""
    first, after = runs(used)
    lengths = after - first
    seconds = times[after] - times[first]
    counts = np.maximum(np.round(seconds / WINDOW), 1).astype(int)
    elapsed = times[:-1][used] - np.repeat(times[first], lengths)
    within = (elapsed * np.repeat(counts / seconds, lengths)).astype(int)
    numbers = np.repeat(np.cumsum(counts) - counts, lengths) + within
    return np.cumsum(np.diff(numbers, prepend=-1) != 0) - 1


def estimate(drives: Sequence[Drive], given: Mapping[str, float]) -> Estimate:
    """Fit one driveline to the used steps of all drives. ``given`` may fix lag and delay.

    A limit is kept only if it explains what a gain cannot. Otherwise weak brakes would pass for
    saturated ones, and a smaller demand would be trusted to give as much.
    """
    starts = [replace(Driveline(lag, delay), **given) for lag, delay in _STARTS]
    if used_steps(drives) < FEWEST_SAMPLES:
        return Estimate(starts[1], dict.fromkeys(_RANGES, (0.0, inf)), Cause.NO_MOTION)
    windows = _Windows(drives)
    limits = {} if windows.kind is CommandKind.STEERING else _first_limits(drives)
    starts = [replace(start, **limits) for start in starts]
    start = min(starts, key=lambda each: float(np.abs(windows.residuals(each)).sum()))
    scale = max(float(np.quantile(np.abs(windows.residuals(start)), 0.75)), 1e-4)
    free = [name for name in (*_LONGEST, "gain_below", "gain_above", *limits) if name not in given]
    best, result = _search(windows, start, free, scale)
    for limit in limits:
        fewer = [name for name in free if name != limit]
        plain, plain_result = _search(windows, replace(best.nominal, **{limit: inf}), fewer, scale)
        if plain_result.cost <= _WORTH_A_LIMIT * result.cost + 1e-9:
            best, result, free = plain, plain_result, fewer
    asked = windows.varying(windows.predicted(best.nominal))
    gain = float(asked @ windows.varying(windows.predicted(best)) / (asked @ asked + 1e-30))
    left = float(np.sqrt(np.mean(result.fun**2)))
    found = Estimate(best, _ranges(windows, best, result, free, scale), None, gain, left)
    found = replace(found, cause=_cause(drives, windows, found, given))
    reaction = best.lag + best.delay
    if not given and min(found.most("lag"), found.most("delay")) >= reaction:
        best = replace(best, lag=reaction / 2, delay=reaction / 2)  # any split of the sum fits
    return replace(found, driveline=best)


def _search(
    windows: _Windows, start: Driveline, free: Sequence[str], scale: float
) -> tuple[Driveline, OptimizeResult]:
    """Minimise over the ``free`` values. A residual beyond ``scale`` counts less and less."""

    def driveline(values: Array) -> Driveline:
        return replace(start, **dict(zip(free, values.tolist(), strict=True)))

    lower, upper = np.array([_BOUNDS[name] for name in free]).T
    first = np.clip([getattr(start, name) for name in free], lower + 1e-3, upper - 1e-3)
    result = least_squares(
        lambda values: windows.residuals(driveline(values)),
        first,
        bounds=(lower, upper),
        x_scale=np.maximum(first / 4, 0.05),
        loss="soft_l1",
        f_scale=scale,
        ftol=1e-4,
        xtol=1e-4,
        gtol=1e-14,
        max_nfev=40,
    )
    return driveline(result.x), result


def _first_limits(drives: Sequence[Drive]) -> dict[str, float]:
    """Guess the limits, low enough to cut some command, so that the search can feel them."""
    slopes = np.concatenate([mean_slope(d.times, d.values)[:-1][d.used] for d in drives])
    brake, accel = -float(slopes.min()), float(slopes.max())
    if drives[0].kind is CommandKind.DEMAND:
        demands = np.concatenate([drive.command.values for drive in drives])
        brake = min(brake, -0.95 * float(demands.min()))
        accel = min(accel, 0.95 * float(demands.max()))
    return {"brake": max(brake, 0.01), "accel": max(accel, 0.01)}


def _ranges(
    windows: _Windows, best: Driveline, result: OptimizeResult, free: Sequence[str], scale: float
) -> dict[str, Range]:
    """Return the ranges of the lag, of the delay and of their sum, in s.

    A response first shows the sum, and then the square of the lag, which is how far it is spread
    in time. Those two are nearly independent and act linearly, so their errors are worked out.
    """
    reaction = best.lag + best.delay
    softening = 1 + (result.fun / scale) ** 2
    columns = dict(zip(free, result.jac.T, strict=True))  # SciPy has divided by softening^(3/4)
    if "lag" in free and "delay" in free:
        lag = 0.98 * best.lag if best.lag > reaction / 8 else reaction / 4
        moved = windows.residuals(replace(best, lag=lag, delay=reaction - lag)) - result.fun
        columns["spread"] = moved / (lag**2 - best.lag**2) / softening**0.75
        del columns["lag"]
    errors = _standard_errors(
        windows, np.column_stack(list(columns.values())), result.fun, softening
    )
    doubts = dict(zip(columns, (_ERRORS_IN_RANGE * errors).tolist(), strict=True))
    doubt = doubts.get("delay", doubts.get("lag", 0.0))
    least, most = max(reaction - doubt, 0.0), reaction + doubt
    if "spread" in doubts:
        shortest = sqrt(max(best.lag**2 - doubts["spread"], 0.0))
        longest = min(sqrt(best.lag**2 + doubts["spread"]), most)
    else:
        own = doubts.get("lag", 0.0)
        shortest, longest = max(best.lag - own, 0.0), best.lag + own
    delays = (max(least - longest, 0.0), most - shortest) if "delay" in free else (best.delay,) * 2
    return {"lag": (shortest, longest), "delay": delays, "lag_plus_delay": (least, most)}


def _standard_errors(windows: _Windows, jacobian: Array, left: Array, softening: Array) -> Array:
    """Return the root of the diagonal of the covariance ``(J'J)^-1 B (J'J)^-1``.

    B is the scatter of the windows' own gradients. Few windows can agree by chance, so B is at
    least what residuals of the usual size and duration would give.
    """
    pulls = left * softening**0.25
    gradients = np.array([np.bincount(windows.numbers, column * pulls) for column in jacobian.T])
    variance = windows.lasting_variance(left / np.sqrt(softening)) / np.mean(softening**-1.5)
    variance = max(variance, 1e-10)
    # What the log says nothing of is in doubt by 10 of its units, and not by a division by zero.
    usual = np.linalg.inv(jacobian.T @ jacobian / variance + 1e-2 * np.eye(len(gradients)))
    scattered = np.sum((usual @ gradients / variance) ** 2, axis=1)
    return np.sqrt(np.maximum(np.diag(usual), scattered))


def _cause(
    drives: Sequence[Drive], windows: _Windows, found: Estimate, given: Mapping[str, float]
) -> Cause | None:
    """Say why the estimate cannot be relied on, if it cannot."""
    best = found.driveline
    reaction = best.lag + best.delay
    is_known = given.keys() >= _LONGEST.keys()
    asked = windows.varying(windows.predicted(Driveline(*_STARTS[1])))
    if np.ptp(asked) <= _LEAST_CHANGE * np.quantile(np.abs(windows.measured), 0.99):
        return None if is_known else Cause.LITTLE_CHANGE
    noise = max(drive.noise.deviation for drive in drives)
    left = windows.lasting_variance(windows.residuals(best))
    whole = windows.lasting_variance(windows.varying(windows.measured))
    explains = left - 2 * noise**2 <= (1 - _LEAST_EXPLAINED) * whole
    inside = all(getattr(best, n) < 0.98 * most or n in given for n, most in _LONGEST.items())
    pinned = found.most("lag_plus_delay") - reaction <= max(2 * reaction, _WIDEST_DOUBT)
    if np.std(asked) < noise and (is_known or not (pinned and inside)):
        return None if is_known else Cause.NOISE
    if not (explains and inside) or found.gain < 0.01:
        return Cause.NO_LAG
    if reaction < _QUICKEST and windows.kind is not CommandKind.DEMAND and not given:
        return Cause.ECHO
    if not pinned:
        return Cause.NOISE if found.left < 1.5 * noise else Cause.DISTURBANCE
    return None if _PLAUSIBLE_GAINS[0] <= found.gain <= _PLAUSIBLE_GAINS[1] else Cause.SCALE
