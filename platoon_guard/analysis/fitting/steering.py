"""The steering's lag, delay and error, which the field needs, from a log with turns.

A robot's yaw rate is compared with its command as it is. A car's is first turned into the angle
that gives it:

    angle = atan(wheelbase yaw_rate / speed)

The error is how far that lies outside the field's envelope of the commands, which holds zero.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.ndimage import median_filter

from ...model.problem import Array
from ..auditing.findings import Comparison
from ..response import envelope
from ..signals import TimeSeries, VehicleLog, signal
from .audited import steering_passing_its_audit
from .declare import LONGER_LAGS
from .drive import CommandKind, Drive, drive_of
from .identify import FEWEST_SAMPLES, Cause, Estimate, estimate
from .results import DeclaredSteering, Reserve, SteeringFit, VehicleFit

_SLOWEST = 0.25  # of the top speed: below it, a yaw rate says too little of the angle
_IMPOSSIBLE = 3.0  # times the largest yaw rate that lasted: a sample beyond is no measurement
_LEAST_TURNING = 0.1  # of the yaw rate asked for: wheels that skid turn a robot far less
_WORTH_A_LONGER_LAG = 1.25  # the error without it, over that with it


def with_steering(
    fit: VehicleFit, logs: Sequence[VehicleLog], reserve: Reserve, wheelbase: float | None
) -> VehicleFit:
    """Fit the steering, if it was recorded and ever turned. ``wheelbase`` says it is an angle."""
    steered = [
        log
        for log in logs
        if min(len(log.yaw_rate.times), len(log.speed.times)) > FEWEST_SAMPLES
        and len(log.steering.times) > 1
    ]
    if not any(log.steering.values.any() and log.yaw_rate.values.any() for log in steered):
        return fit
    told = [log.steering_is_angle for log in steered if log.steering_is_angle is not None]
    is_angle = told[0] if told else wheelbase is not None
    kept = [replace(log, yaw_rate=_without_spikes(log.yaw_rate)) for log in steered]
    spikes = sum(len(log.yaw_rate.times) for log in steered)
    spikes -= sum(len(log.yaw_rate.times) for log in kept)
    if spikes:
        fit = fit.warned(f"{spikes:,} of its yaw rates are beyond any turn, and were left out")
    wheelbase = (wheelbase or _fitted_wheelbase(kept)) if is_angle else None
    drives = [_yaw_rates(log) if wheelbase is None else _angles(log, wheelbase) for log in kept]
    found = estimate(drives, {})
    if found.cause is Cause.SCALE and not is_angle and _LEAST_TURNING < found.gain < 1:
        found = replace(found, cause=None)
    declared = None
    if found.cause:
        fit = fit.not_knowing(["steering"], _why_not_shown(found, is_angle))
    else:
        declared = _declare(drives, found, reserve)
        declared = steering_passing_its_audit(declared, wheelbase, fit, logs, reserve)
    if declared and found.gain < 0.75:
        fit = fit.warned(
            f"it turns only {found.gain:.2g} times what it is asked, as a skid-steered robot does. "
            "The field allows for that, but check the steering's unit"
        )
    unit = "rad" if is_angle else "rad/s"
    comparisons = [_comparison(drive, found, declared, unit) for drive in drives]
    steering = SteeringFit(found, is_angle, wheelbase, declared, spikes, comparisons)
    return replace(fit, steering=steering)


def _why_not_shown(found: Estimate, is_angle: bool) -> str:
    """Say why the turns do not show the steering, and what would."""
    drive_them = "drive sudden turns to the left and to the right, at speed"
    if found.cause is Cause.SCALE:
        hint = "check --wheelbase" if is_angle else "if it is an angle, give --wheelbase"
        return f"the vehicle turns {found.gain:.3g} times what the steering asks for; {hint}"
    if found.cause is Cause.ECHO:
        return (
            "the yaw rate follows the steering at once, so it may be worked out from it, as a "
            "VESC's odometry is; name a gyroscope, as in --signal yaw_rate_1=/imu"
        )
    if found.cause is Cause.NO_LAG:
        return "the yaw rate does not follow the steering as a lag would; check its sign and clock"
    if found.cause in (Cause.NOISE, Cause.DISTURBANCE):
        return f"the yaw rate strays too much for these turns; {drive_them}"
    return f"the steering changes too little while the vehicle moves; {drive_them}"


def _without_spikes(yaw_rate: TimeSeries) -> TimeSeries:
    """Leave out samples such as those of odometry that takes a wrap of the heading for a turn."""
    lasting = np.abs(median_filter(yaw_rate.values, 5)).max()
    possible = np.abs(yaw_rate.values) <= _IMPOSSIBLE * lasting
    if possible.sum() <= FEWEST_SAMPLES:
        return yaw_rate
    return signal(yaw_rate.times[possible], yaw_rate.values[possible])


def _yaw_rates(log: VehicleLog) -> Drive:
    """Cut rare commands far beyond any turn, which a controller sends in answer to such a spike."""
    commands = log.steering.values
    limit = 1.25 * max(np.abs(log.yaw_rate.values).max(), np.quantile(np.abs(commands), 0.95))
    possible = replace(log.steering, values=np.clip(commands, -limit, limit))
    return drive_of(CommandKind.STEERING, possible, log.yaw_rate)


def _angles(log: VehicleLog, wheelbase: float) -> Drive:
    times = log.yaw_rate.times
    speeds = np.nan_to_num(log.speed.at(times))
    fast = speeds > _SLOWEST * max(float(np.quantile(speeds, 0.99)), 1e-3)
    angles = np.where(fast, np.arctan2(wheelbase * log.yaw_rate.values, speeds), 0.0)
    drive = drive_of(CommandKind.STEERING, log.steering, signal(times, angles))
    return drive.only(fast[1:] & fast[:-1])


def _fitted_wheelbase(logs: Sequence[VehicleLog]) -> float:
    """Compare the sizes of ``speed tan(angle)`` and of the yaw rate, and refine that by a fit."""
    asked = turned = 0.0
    for log in logs:
        times = log.yaw_rate.times
        asked += np.nansum(np.abs(log.speed.at(times) * np.tan(log.steering.at(times))))
        turned += np.abs(log.yaw_rate.values).sum()
    wheelbase = float(asked / turned) if asked > 0 and turned > 0 else 1.0
    found = estimate([_angles(log, wheelbase) for log in logs], {})
    return wheelbase / found.gain if found.cause in (None, Cause.SCALE, Cause.ECHO) else wheelbase


def _bounds(drive: Drive, lag: float, delay: float) -> tuple[Array, Array]:
    """Return the two ends of the field's envelope, at the response's times."""
    times, commands = drive.command.times, drive.command.values
    low, high = (envelope(times, np.maximum(side * commands, 0.0), lag, delay) for side in (-1, 1))
    return -low.at(drive.times), high.at(drive.times)


def _declare(drives: Sequence[Drive], found: Estimate, reserve: Reserve) -> DeclaredSteering:
    """Take the shortest lag that needs little more error than the longest one tried."""
    least, delay = reserve.on_timing(found)

    def excursion(drive: Drive, lag: float) -> float:
        """A yaw rate's jitter turns no vehicle, so it is averaged over 0.3 s."""
        low, high = _bounds(drive, lag, delay)
        beyond = (drive.values - high, low - drive.values)
        return max(drive.highest(drive.smoothed(side)) for side in beyond)

    lags = [longer * least for longer in LONGER_LAGS]
    errors = [max(excursion(drive, lag) for drive in drives) for lag in lags]
    largest = max(drive.highest(np.abs(drive.commanded)) for drive in drives)
    enough = _WORTH_A_LONGER_LAG * errors[-1] + reserve.braking_share * largest
    lag, error = next(pair for pair in zip(lags, errors, strict=True) if pair[1] <= enough)
    return DeclaredSteering(lag, delay, reserve.on(error), largest)


def _comparison(
    drive: Drive, found: Estimate, declared: DeclaredSteering | None, unit: str
) -> Comparison:
    shown = Comparison(unit, drive.response.curve(), command=drive.command.curve())
    if declared is None:
        return shown
    low, high = _bounds(drive, declared.steering_lag, declared.steering_delay)
    return replace(
        shown,
        predicted=drive.plotted(drive.predicted(found.driveline)),
        lower=drive.plotted(low - declared.steering_error),
        upper=drive.plotted(high + declared.steering_error),
    )
