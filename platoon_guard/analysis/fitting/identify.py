"""The driveline that best explains a vehicle's speed, and the stretches where none does."""

from collections.abc import Callable, Sequence
from dataclasses import astuple, dataclass, replace
from math import inf

import numpy as np
from scipy.ndimage import maximum_filter1d, minimum_filter1d
from scipy.optimize import OptimizeResult, least_squares

from ...model.problem import Array
from ..auditing.limits import known_steps, mean_slope
from ..response import lagged
from ..signals import Stretch, TimeSeries, inside, joined, runs, samples_where, signal
from .residuals import noise_of

WINDOW = 5.0  # s: each window of the fit has its own starting speed, and its own slope of road
LONGEST_LAG = 5.0  # s
LONGEST_DELAY = 2.0  # s
FEWEST_STEPS = 20
_OBEDIENCE_SECONDS = 1.0
# A window's own slope counts with this weight. With none, steady braking would look like a hill.
_SLOPE_WEIGHT = 0.3
_CLEARLY_BETTER = 0.9  # the share of the cost below which two more parameters are worth having
_LEAST_GAIN = 0.25
_AMPLE_STEPS = 20_000
_SPARSEST_STEP = 0.05  # s
_STARTS = ((0.1, 0.05), (0.3, 0.15), (0.3, 0.6), (1.0, 0.3), (1.0, 1.0))  # lag, delay


@dataclass(frozen=True)
class Driveline:
    """A demand is cut to ``[-brake, accel]`` (m/s²), waits ``delay``, and passes ``lag`` (s).

    Braking and throttle each have a gain. For a speed command it is the setpoint's slope that is
    cut, and the gains are one.
    """

    lag: float
    delay: float
    brake: float = inf
    accel: float = inf
    brake_gain: float = 1.0
    accel_gain: float = 1.0

    @property
    def nominal(self) -> "Driveline":
        """The same with gains of one, as a guard assumes. A wrong gain is an error against it."""
        return Driveline(self.lag, self.delay, self.brake, self.accel)


@dataclass(frozen=True, eq=False)
class Drive:
    """One vehicle's commands and speed. ``commands_speed`` tells setpoints from demands."""

    command: TimeSeries
    speed: TimeSeries
    commands_speed: bool

    def delivered(self, driveline: Driveline) -> Array:
        """Return the commands as the driveline's limits and gains leave them."""
        commands = self.command.values
        if not self.commands_speed:
            gains = np.where(commands < 0, driveline.brake_gain, driveline.accel_gain)
            return gains * np.clip(commands, -driveline.brake, driveline.accel)
        steps = np.diff(self.command.times, append=self.command.times[-1] + self.command.usual_step)
        falls = driveline.brake * steps
        rises = driveline.accel * steps
        changes = np.diff(commands, prepend=commands[0])
        if ((-falls <= changes) & (changes <= rises)).all():
            return commands
        setpoint = float(commands[0])
        setpoints = []
        for wanted, fall, rise in zip(
            commands.tolist(), falls.tolist(), rises.tolist(), strict=True
        ):
            if wanted > setpoint + rise:
                setpoint += rise
            elif wanted < setpoint - fall:
                setpoint -= fall
            else:
                setpoint = wanted
            setpoints.append(setpoint)
        return np.array(setpoints)

    def predicted(self, driveline: Driveline) -> Array:
        """Return the speed at each sample. For demands it has an unknown offset, and no floor."""
        commands = self.delivered(driveline)
        response = lagged(self.command.times, commands, driveline.lag, driveline.delay)
        if self.commands_speed:
            return response.at(self.speed.times)
        return response.integral(self.speed.times)


@dataclass(frozen=True)
class Estimate:
    """The best driveline, and whether the log has ``shown`` its lag and its delay.

    Each doubt is two standard errors, in s, were the residuals independent.
    """

    driveline: Driveline
    shown: bool
    lag_doubt: float = inf
    delay_doubt: float = inf


def recorded_steps(drive: Drive, settling: float) -> Array:
    """Flag the speed's steps that are no hole, and whose commands are known."""
    times = drive.speed.times
    unbroken = np.diff(times) <= drive.speed.longest_step
    return unbroken & known_steps(drive.command, times, settling)


def moving_steps(speed: TimeSeries) -> Array:
    """Flag the steps in which the vehicle is clearly moving forward."""
    deviation, _ = noise_of(speed.times, speed.values, np.diff(speed.times) <= speed.longest_step)
    top = float(np.quantile(speed.values, 0.99))
    slowest = max(5 * deviation, 0.005 * top, 1e-3)
    return minimum_filter1d(speed.values, 3)[:-1] > slowest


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


def estimate(drive: Drive, used: Array, start: Driveline | None = None) -> Estimate:
    """Fit lag, delay and limits to the ``used`` steps, by robust least squares on the speed.

    Gains other than one are kept only if they explain clearly more. Without them, weak brakes
    would pass for saturated ones, and a smaller demand would be trusted to give as much.
    """
    drive, used = _sparser(drive, used)
    if used.sum() < FEWEST_STEPS:
        return Estimate(start or Driveline(*_STARTS[1]), shown=False)
    speeds = drive.speed.values
    unexplained = _within_windows(drive, used)

    def residuals(values: Array) -> Array:
        return unexplained(speeds - drive.predicted(Driveline(*values)))

    def cost(driveline: Driveline) -> float:
        return float(np.abs(unexplained(speeds - drive.predicted(driveline))).sum())

    brake, accel = _first_limits(drive, used)
    candidates = [Driveline(lag, delay, brake, accel) for lag, delay in _STARTS]
    if start is not None:
        candidates.append(Driveline(start.lag, start.delay, brake, accel))
    deviation, _ = noise_of(drive.speed.times, speeds, used)
    found = _search(residuals, astuple(min(candidates, key=cost))[:4], deviation)
    if not drive.commands_speed:
        with_gains = _search(residuals, (*found.x[:2], brake, accel, 1.0, 1.0), deviation)
        if with_gains.cost < _CLEARLY_BETTER * found.cost:
            found = with_gains
    best = Driveline(*found.x.tolist())
    # A limit that explains nothing is none: it may sit anywhere beyond what was asked for.
    for unlimited in ({"brake": inf}, {"accel": inf}):
        if cost(replace(best, **unlimited)) <= 1.01 * cost(best):
            best = replace(best, **unlimited)
    responds = np.abs(unexplained(speeds)).sum() > 1.2 * cost(best)
    variance = max(2 * found.cost / len(found.fun), 1e-8)  # as the robust loss weighs it
    information = found.jac.T @ found.jac / variance + 1e-4 * np.eye(len(found.x))
    covariance = np.linalg.pinv(information, 1e-18)[:2, :2]
    lag_doubt, delay_doubt = (2 * np.sqrt(np.abs(np.diag(covariance)))).tolist()
    reaction = best.lag + best.delay
    reaction_doubt = 2 * np.sqrt(abs(covariance.sum()))
    inside_range = best.lag < 0.98 * LONGEST_LAG and best.delay < 0.98 * LONGEST_DELAY
    pinned = reaction_doubt <= max(0.15 * reaction, 0.03)
    told_apart = max(lag_doubt, delay_doubt) <= max(reaction / 2, 0.05)
    shown = bool(responds and inside_range and pinned and told_apart)
    return Estimate(best, shown, lag_doubt, delay_doubt)


def _sparser(drive: Drive, used: Array) -> tuple[Drive, Array]:
    """Skip speed samples of a long log, down to 20 Hz. Only the search does: the bounds use all."""
    speed = drive.speed
    every = min(int(used.sum()) // _AMPLE_STEPS, round(_SPARSEST_STEP / speed.usual_step))
    if every <= 1:
        return drive, used
    whole = np.asarray(used[: len(used) // every * every].reshape(-1, every).all(axis=1))
    return replace(drive, speed=signal(speed.times[::every], speed.values[::every])), whole


def _within_windows(drive: Drive, used: Array) -> Callable[[Array], Array]:
    """Return a function that takes off each window's mean and, for demands, most of its slope."""
    times = drive.speed.times
    windows = window_numbers(times, used)
    counts = np.bincount(windows)

    def centred(values: Array) -> Array:
        return values - (np.bincount(windows, values) / counts)[windows]

    offsets = centred(times[:-1][used] - times[0])
    spreads = np.bincount(windows, offsets**2) + 1e-12

    def unexplained(surplus: Array) -> Array:
        left = centred(surplus[:-1][used])
        if drive.commands_speed:
            return left
        slopes = np.bincount(windows, offsets * left) / spreads
        excused = slopes - _SLOPE_WEIGHT * (slopes - np.median(slopes))
        return left - offsets * excused[windows]

    return unexplained


def _search(
    residuals: Callable[[Array], Array], first: Sequence[float], deviation: float
) -> OptimizeResult:
    """Minimise over as many of `Driveline`'s values as ``first`` has."""
    count = len(first)
    lower = np.array([1e-3, 0.0, 1e-4, 1e-4, _LEAST_GAIN, _LEAST_GAIN])[:count]
    upper = np.array([LONGEST_LAG, LONGEST_DELAY, inf, inf, 2.0, 2.0])[:count]
    return least_squares(
        residuals,
        np.clip(first, lower + 1e-3, upper - 1e-3),
        bounds=(lower, upper),
        x_scale=[0.1, 0.1, first[2] / 4, first[3] / 4, 0.1, 0.1][:count],
        loss="soft_l1",
        f_scale=max(3 * deviation, 1e-3),
        diff_step=1e-4,
        ftol=1e-4,
        xtol=1e-4,
        max_nfev=30,
    )


def _first_limits(drive: Drive, used: Array) -> tuple[float, float]:
    """Guess the limits, low enough to cut some command, so that the search can feel them."""
    slopes = mean_slope(drive.speed.times, drive.speed.values)[:-1][used]
    brake = -float(slopes.min())
    accel = float(slopes.max())
    if not drive.commands_speed:
        brake = min(brake, -0.95 * float(drive.command.values.min()))
        accel = min(accel, 0.95 * float(drive.command.values.max()))
    return max(brake, 0.01), max(accel, 0.01)


def disobedience(drive: Drive, driveline: Driveline, recorded: Array) -> tuple[Stretch, ...]:
    """Find where the vehicle does something else than it is told, beyond any error of the model."""
    speed = drive.speed
    times = speed.times
    _, noise = noise_of(times, speed.values, recorded)
    predicted = drive.predicted(driveline)
    known = np.append(recorded, False)
    if drive.commands_speed:
        wrong = _wrong_speed(drive, predicted, noise, known)
    else:
        wrong = _wrong_acceleration(speed, predicted, noise, known)
    margin = _OBEDIENCE_SECONDS / 2
    widened = (
        Stretch(max(each.start - margin, float(times[0])), min(each.end + margin, float(times[-1])))
        for each in samples_where(times, wrong)
    )
    return joined(widened, 2 * _OBEDIENCE_SECONDS)


def _wrong_speed(drive: Drive, predicted: Array, noise: float, known: Array) -> Array:
    """Flag each excursion in which the speed is off by a quarter of the top command for 1 s."""
    times = drive.speed.times
    miss = np.where(known, np.abs(drive.speed.values - predicted), 0.0)
    allowed = float(np.abs(drive.command.values).max()) / 4
    far = samples_where(times, miss > allowed + noise)
    lasting = inside(times, (each for each in far if each.end - each.start >= _OBEDIENCE_SECONDS))
    return _spread(lasting, miss > allowed / 5 + noise / 2)


def _spread(certain: Array, suspect: Array) -> Array:
    """Flag the whole of each run of suspect samples that holds a certain one."""
    flags = np.zeros(len(certain), dtype=bool)
    for first, after in zip(*runs(suspect | certain), strict=True):
        flags[first:after] = certain[first:after].any()
    return flags


def _wrong_acceleration(speed: TimeSeries, predicted: Array, noise: float, known: Array) -> Array:
    """Flag accelerations far off the prediction, and under a quarter of it or over twice it."""
    times = speed.times
    reach = 2 * round(_OBEDIENCE_SECONDS / 2 / speed.usual_step) + 1
    measured = mean_slope(times, speed.values, _OBEDIENCE_SECONDS)
    expected = mean_slope(times, predicted, _OBEDIENCE_SECONDS)
    top = float(np.abs(speed.values).max())
    allowed = min(1.0, top / 10) + 2 * noise / _OBEDIENCE_SECONDS
    lowest = np.minimum(expected - allowed, np.minimum(expected / 4, 2 * expected))
    highest = np.maximum(expected + allowed, np.maximum(expected / 4, 2 * expected))
    resting = minimum_filter1d(speed.values, reach) <= 2 * noise
    highest[resting] = np.maximum(highest[resting], allowed)  # brakes cannot slow it further
    too_low = measured < minimum_filter1d(lowest, reach)
    too_high = measured > maximum_filter1d(highest, reach)
    known = minimum_filter1d(known, reach + 2)
    suspect = known & ~resting & (np.abs(measured - expected) > allowed / 2)
    return _spread(known & (too_low | too_high), maximum_filter1d(suspect, reach))
