"""The steering's lag, delay and error, which the field needs, from a log with turns.

A robot's yaw rate is compared with its command as it is. A car's is first turned into the angle
that gives it:

    angle = atan(wheelbase yaw_rate / speed)

The error is how far that lies outside the field's envelope of the commands, which holds zero.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy.ndimage import median_filter

from ...model.problem import Array
from ..auditing.findings import Comparison
from ..response import envelope
from ..signals import TimeSeries, VehicleLog, signal, thinned
from .declare import LONGER_LAGS, Reserve, most
from .drive import Command, Drive, drive_of
from .identify import FEWEST_SAMPLES, Cause, Estimate, estimate

_SLOWEST = 0.25  # of the top speed: below it, a yaw rate says too little of the angle
_IMPOSSIBLE = 3.0  # times the largest yaw rate that lasted: a sample beyond is no measurement
_LEAST_TURNING = 0.1  # of the yaw rate asked for: wheels that skid turn a robot far less
_WORTH_A_LONGER_LAG = 1.25  # the error without it, over that with it


@dataclass(frozen=True)
class DeclaredSteering:
    """Terms for the field, named as in `FieldTerms`, with the reserve."""

    steering_lag: float
    steering_delay: float
    steering_error: float
    max_steering: float


@dataclass(frozen=True, eq=False)
class SteeringFit:
    """What a log shows of one vehicle's steering.

    Attributes:
        found: The best lag and delay with their ranges, or why they are not shown.
        is_angle: Whether the steering is an angle in rad, and not a yaw rate in rad/s.
        wheelbase: For an angle: the one given, or else the one that explains the turns, in m.
        declared: The terms for the field, if they are shown.
        spikes: How many impossible yaw rates were left out.
        comparisons: For a plot of each drive.
    """

    found: Estimate
    is_angle: bool
    wheelbase: float | None = None
    declared: DeclaredSteering | None = None
    spikes: int = 0
    comparisons: Sequence[Comparison] = ()


def fit_steering(
    logs: Sequence[VehicleLog], reserve: Reserve, wheelbase: float | None = None
) -> SteeringFit | None:
    """Fit the steering, if it was recorded and ever turned. ``wheelbase`` says it is an angle."""
    logs = [
        log
        for log in logs
        if min(len(log.yaw_rate.times), len(log.speed.times)) > FEWEST_SAMPLES
        and len(log.steering.times) > 1
    ]
    if not any(log.steering.values.any() and log.yaw_rate.values.any() for log in logs):
        return None
    told = [log.steering_is_angle for log in logs if log.steering_is_angle is not None]
    is_angle = told[0] if told else wheelbase is not None
    rates = [_without_spikes(log.yaw_rate) for log in logs]
    spikes = sum(len(log.yaw_rate.times) for log in logs) - sum(len(rate.times) for rate in rates)
    pairs = list(zip(logs, rates, strict=True))
    if not is_angle:
        wheelbase = None
        drives = [drive_of(Command.STEERING, _possible(log, rate), rate) for log, rate in pairs]
    else:
        if wheelbase is None:
            wheelbase = _first_wheelbase(pairs)
            first = estimate([_angles(*pair, wheelbase) for pair in pairs], {})
            wheelbase /= first.gain if first.cause in (None, Cause.SCALE, Cause.ECHO) else 1.0
        drives = [_angles(*pair, wheelbase) for pair in pairs]
    found = estimate(drives, {})
    if found.cause is Cause.SCALE and not is_angle and _LEAST_TURNING < found.gain < 1:
        found = replace(found, cause=None)
    declared = None if found.cause else _declare(drives, found, reserve)
    unit = "rad" if is_angle else "rad/s"
    comparisons = [_comparison(drive, found, declared, unit) for drive in drives]
    return SteeringFit(found, is_angle, wheelbase, declared, spikes, comparisons)


def _without_spikes(yaw_rate: TimeSeries) -> TimeSeries:
    """Leave out samples such as those of odometry that takes a wrap of the heading for a turn."""
    lasting = np.abs(median_filter(yaw_rate.values, 5)).max()
    possible = np.abs(yaw_rate.values) <= _IMPOSSIBLE * lasting
    if possible.sum() <= FEWEST_SAMPLES:
        return yaw_rate
    return signal(yaw_rate.times[possible], yaw_rate.values[possible])


def _possible(log: VehicleLog, yaw_rate: TimeSeries) -> TimeSeries:
    """Cut rare commands far beyond any turn, which a controller sends in answer to such a spike."""
    commands = log.steering.values
    limit = 1.25 * max(np.abs(yaw_rate.values).max(), np.quantile(np.abs(commands), 0.95))
    return replace(log.steering, values=np.clip(commands, -limit, limit))


def _first_wheelbase(pairs: Sequence[tuple[VehicleLog, TimeSeries]]) -> float:
    """Compare the sizes of ``speed tan(angle)`` and of the yaw rate, whatever their timing."""
    asked = sum(
        np.nansum(np.abs(log.speed.at(rate.times) * np.tan(log.steering.at(rate.times))))
        for log, rate in pairs
    )
    turned = sum(np.abs(rate.values).sum() for _, rate in pairs)
    return float(asked / turned) if asked > 0 and turned > 0 else 1.0


def _angles(log: VehicleLog, yaw_rate: TimeSeries, wheelbase: float) -> Drive:
    speeds = np.nan_to_num(log.speed.at(yaw_rate.times))
    fast = speeds > _SLOWEST * max(float(np.quantile(speeds, 0.99)), 1e-3)
    angles = np.where(fast, np.arctan2(wheelbase * yaw_rate.values, speeds), 0.0)
    drive = drive_of(Command.STEERING, log.steering, signal(yaw_rate.times, angles))
    return replace(drive, used=drive.used & fast[1:] & fast[:-1])


def _bounds(drive: Drive, lag: float, delay: float) -> tuple[Array, Array]:
    """Return the two ends of the field's envelope, at the response's times."""
    times, commands = drive.command.times, drive.command.values
    low, high = (envelope(times, np.maximum(side * commands, 0.0), lag, delay) for side in (-1, 1))
    return -low.at(drive.times), high.at(drive.times)


def _declare(drives: Sequence[Drive], found: Estimate, reserve: Reserve) -> DeclaredSteering:
    """Take the shortest lag that needs little more error than the longest one tried."""
    delay = found.delay_range[1] + reserve.delay
    least = found.lag_range[1] + reserve.share * found.driveline.lag

    def excursion(drive: Drive, lag: float) -> float:
        """A yaw rate's jitter turns no vehicle, so it is averaged over 0.3 s."""
        low, high = _bounds(drive, lag, delay)
        steered = drive.response.values
        beyond = np.maximum(drive.smoothed(steered - high), drive.smoothed(low - steered))
        return float(np.max(beyond[1:][drive.used], initial=0.0))

    lags = [longer * least for longer in LONGER_LAGS]
    errors = [most(drives, partial(excursion, lag=lag)) for lag in lags]
    largest = most(drives, lambda d: float(np.abs(d.command_at(d.times[1:][d.used])).max()))
    enough = _WORTH_A_LONGER_LAG * errors[-1] + reserve.braking_share * largest
    lag, error = next(pair for pair in zip(lags, errors, strict=True) if pair[1] <= enough)
    return DeclaredSteering(lag, delay, reserve.on(error), largest)


def _comparison(
    drive: Drive, found: Estimate, declared: DeclaredSteering | None, unit: str
) -> Comparison:
    times = drive.times
    shown = Comparison(unit, drive.response.curve(), command=drive.command.curve())
    if declared is None:
        return shown
    hidden = drive.hidden()
    low, high = _bounds(drive, declared.steering_lag, declared.steering_delay)
    return replace(
        shown,
        predicted=thinned(times, hidden + drive.predicted(found.driveline)),
        lower=thinned(times, hidden + low - declared.steering_error),
        upper=thinned(times, hidden + high + declared.steering_error),
    )
