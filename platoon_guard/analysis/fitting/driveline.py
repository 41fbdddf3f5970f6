"""The first step of a fit: a vehicle's driveline, its terms, and what to plot and say of them.

Where a vehicle does something else than it is told, beyond any model's error, a driver may have
taken over, or a safety stop. Those stretches are named and left out of the fit.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from math import ceil, inf

import numpy as np
from scipy.ndimage import binary_propagation, maximum_filter1d, minimum_filter1d

from ...errors import InputError
from ...model.problem import Array
from ..auditing.findings import Comparison, Judgement
from ..auditing.limits import slope_curve
from ..signals import (
    Stretch,
    TimeSeries,
    VehicleLog,
    inside,
    joined,
    mean_slope,
    samples_where,
    step_quantile,
    thinned,
)
from .declare import (
    asked_braking,
    check_on_unseen,
    declare,
    envelope_speed,
    extremes,
    is_hard,
    saturation_is_shown,
    speed_ceiling,
    speed_noise,
)
from .drive import FIRST_SETTLING, CommandKind, Drive, Driveline, drive_of, used_steps
from .identify import FEWEST_SAMPLES, Cause, Estimate, estimate, window_numbers
from .residuals import SUSTAINED
from .results import Declared, Given, Reserve, VehicleFit

_VALUES = ("lag", "delay", "accel_error", "brake", "accel")
_SLOW_STOP = 0.6  # of the top speed: hard braking only below it says little of the brakes above
_OR_GIVE = "or give --lag and --delay"
_ECHO = (
    "the speed follows the commands at once, as no real vehicle does. The odometry may only "
    "repeat them (open_loop), or their clock is late; record a measured speed"
)
_SECONDS = 1.0  # how long a vehicle must disobey
_SETTLING_LAGS = 4
_ROUNDS = 3  # of fitting, and leaving out what does not obey


def commands_of(log: VehicleLog) -> TimeSeries:
    """Return the demands, or else the speed commands."""
    return log.demand if len(log.demand.times) else log.speed_command


def fit_driveline(
    vehicle: int, logs: Sequence[VehicleLog], reserve: Reserve, given: Given
) -> tuple[VehicleFit, list[Drive], Driveline | None]:
    """Fit one vehicle's driveline to a log of each drive, or say why they do not show it.

    The drives as they were used, and the best driveline, are for `with_curves`.
    """
    logs = [log for log in logs if len(commands_of(log).times)]
    if not logs:
        reason = "the log has no demand or speed command"
        return VehicleFit(vehicle).not_knowing(_VALUES, reason), [], None
    if len({len(log.demand.times) > 0 for log in logs}) > 1:
        raise InputError(
            f"vehicle {vehicle} has demands in one drive, and speed commands in another"
        )
    kind = CommandKind.DEMAND if len(logs[0].demand.times) else CommandKind.SPEED
    drives = [
        drive_of(kind, commands_of(log), log.speed)
        for log in logs
        if len(commands_of(log).times) > 1 and len(log.speed.times) > FEWEST_SAMPLES
    ]
    if not drives:
        reason = f"it takes over {FEWEST_SAMPLES} samples of the speed, and two commands"
        return VehicleFit(vehicle, kind).not_knowing(_VALUES, reason), [], None
    drives, found, disobeyed = obeying_part(drives, given.timing)
    period = max(_period(commands_of(log)) for log in logs)
    fit = VehicleFit(vehicle, kind, period, disobeyed=disobeyed)
    if disobeyed:
        fit = fit.warned("the vehicle did not always obey, and no shield holds while it does not")
    forward = [drive.forward() for drive in drives]
    if found.cause or used_steps(forward) < FEWEST_SAMPLES:
        reason = _why_not_shown(drives, found, bool(disobeyed))
        return fit.not_knowing(_VALUES, reason), drives, None
    fit = replace(fit, check=check_on_unseen(drives, reserve, given))
    return _with_terms(fit, forward, found, reserve, given), forward, found.driveline


def _period(command: TimeSeries) -> float:
    """Return the time within which 99% of the commands were followed by the next, in whole ms."""
    step = min(step_quantile(command.times, 0.99), command.longest_step)
    return max(ceil(step * 1000 - 0.01), 1) / 1000


def _why_not_shown(drives: Sequence[Drive], found: Estimate, disobeyed: bool) -> str:
    """Say why the drives do not show lag and delay, and what would."""
    noise = max(drive.noise.deviation for drive in drives)
    asked = any(drive.command.values.max() > 0 for drive in drives)
    slowest, fastest = np.quantile(np.concatenate([drive.values for drive in drives]), [0.1, 0.99])
    if asked and fastest <= 5 * noise < -slowest:
        return "the vehicle never moves forward; if the speed has the wrong sign, negate it"
    if found.cause is None or found.cause is Cause.NO_MOTION:  # with none, it only reverses
        if not any(drive.recorded(0.0).any() for drive in drives):
            return "the commands and the speed are never recorded together; check their clocks"
        if disobeyed:
            return (
                "the vehicle does not follow these commands; record those that reach its drive, "
                "after any multiplexer or safety switch"
            )
        return "the vehicle hardly moves forward while commanded; drive it, with sudden stops"
    is_demand = drives[0].kind is CommandKind.DEMAND
    step = f"{20 * noise:.2g} m/s² for 2 s" if is_demand else f"{10 * noise:.2g} m/s"
    obeys = " and obeys" if disobeyed else ""
    return {
        Cause.LITTLE_CHANGE: f"the commands change too little while the vehicle moves{obeys}; "
        f"drive sudden steps up and down, {_OR_GIVE}",
        Cause.NOISE: f"the speed's noise, of {noise:.2g} m/s, hides the response; drive sudden "
        f"steps of at least {step}, {_OR_GIVE}",
        Cause.DISTURBANCE: f"the speed strays from the commands by {found.left:.2g} m/s, as with "
        f"hills or an uneven drive, so lag plus delay may be {found.span('lag_plus_delay')} s; "
        f"drive sudden steps on level ground, {_OR_GIVE}",
        Cause.NO_LAG: "the speed does not follow the commands as a lag and a delay would; check "
        "that they are this vehicle's, their sign and their clock, and that nobody else drove",
        Cause.ECHO: _ECHO,
        Cause.SCALE: f"the response is {found.gain:.3g} times what the commands ask for; if that "
        f"is their unit, give --unit, or scale them, as in --signal ROLE={found.gain:.3g}*NAME",
    }[found.cause]


def _with_terms(
    fit: VehicleFit, drives: Sequence[Drive], found: Estimate, reserve: Reserve, given: Given
) -> VehicleFit:
    best = found.driveline
    noise = speed_noise(drives, best)
    declared = declare(drives, found, reserve, given.brake)
    errors = [
        drive.needed_slope(sign * drive.surplus(best.nominal), SUSTAINED, noise.bound)
        for drive in drives
        for sign in (1, -1)
    ]
    fit = replace(fit, lag=best.lag, delay=best.delay, ranges=found.ranges, declared=declared)
    fit = replace(fit, accel_error=max(errors), speed_noise=noise.deviation)
    braking, acceleration = extremes(drives, best)
    fit = _with_brakes(fit, drives, best, declared, braking, given)
    if declared.accel is None:
        fit = fit.not_knowing(["accel"], "the log has no acceleration")
    else:
        fit = replace(fit, accel=acceleration)
    warnings = _timing_warnings(drives, found, given)
    if noise.bound > max(1.5 * noise.usual, 0.1 * declared.top_speed):
        warnings.append(
            f"single speeds are off by up to {noise.bound:.2g} m/s, where most stay within "
            f"{noise.usual:.2g}; the declared error covers them, so mend the odometry if you can"
        )
    if fit.check.verdict is Judgement.BROKEN:
        warnings.append("terms from part of the log failed on the rest, so a longer one may too")
    return fit.warned(*warnings)


def _with_brakes(
    fit: VehicleFit,
    drives: Sequence[Drive],
    best: Driveline,
    declared: Declared,
    delivered: float,
    given: Given,
) -> VehicleFit:
    """Add the hardest braking that was ``delivered`` if it was hard, and what is in doubt."""
    was_hard = is_hard(delivered, declared.top_speed)
    seen = f"the log has no hard braking, at most {delivered:.2f} m/s²"
    if was_hard:
        seen = f"a speed error of {declared.speed_error:.2g} m/s hides how hard the vehicle brakes"
    if declared.brake is None:
        reason = f"{seen}; drive a full stop from the top speed, or give --brake"
        return fit.not_knowing(["brake"], reason)
    asked = asked_braking(drives, best)
    is_limit = fit.command is CommandKind.SPEED or saturation_is_shown(drives, best)
    if given.brake and not was_hard:
        reason = f"{seen}; the {declared.brake:g} m/s² of --brake are taken on your word"
        fit = fit.not_knowing(["brake"], reason)
    else:
        fit = replace(fit, brake=delivered, brake_saturates=is_limit and best.brake < 0.95 * asked)
    if declared.brake <= declared.accel_error:
        return fit.warned("the acceleration error is as large as the braking, so nothing is proved")
    if not was_hard:
        return fit
    if delivered < 0.9 * asked and not is_limit:
        fit = fit.warned(
            f"the brakes gave {delivered:.3g} m/s² when asked for {asked:.3g}, and the shortfall "
            f"counts as error. If that is their limit, drive again with {delivered:.3g} as the "
            "hardest demand"
        )
    elif delivered < 0.9 * declared.brake and best.brake < inf:
        fit = fit.warned(
            f"the brakes gave no more than {delivered:.3g} m/s², which is less than was given; "
            "the declared errors make up for that on this log only"
        )
    fastest = 0.0
    for drive in drives:
        hard = drive.used & (drive.accelerations(best) <= -delivered / 2)
        entered = maximum_filter1d(drive.values, drive.samples_in(0.5) + 1)
        fastest = float(np.max(entered[:-1][hard], initial=fastest))
    if fastest < _SLOW_STOP * declared.top_speed:
        fit = fit.warned(
            f"it braked hard only below {fastest:.3g} m/s, but drove up to "
            f"{declared.top_speed:.3g}; drive a full stop from the top speed"
        )
    return fit


def _timing_warnings(drives: Sequence[Drive], found: Estimate, given: Given) -> list[str]:
    """Say if the lag or the delay is in much doubt, or if the log contradicts what was given."""
    lag, delay = found.driveline.lag, found.driveline.delay
    warnings = []
    if found.most("lag") - lag > max(0.3 * lag, 0.05) or found.most("delay") - delay > 0.1:
        warnings.append(
            f"the lag may be {found.span('lag')} s, and the delay {found.span('delay')} s. Both "
            "upper ends are declared, so sudden steps would give shorter gaps"
        )
    free = estimate(drives, {}) if given.timing else found
    least, _ = free.ranges["lag_plus_delay"]
    if free.cause is Cause.ECHO:
        warnings.append(_ECHO)
    elif not free.cause and least > 1.25 * found.most("lag_plus_delay"):
        warnings.append(
            f"the log shows a lag plus delay of at least {least:.2g} s, which is more than was "
            "given; the declared errors make up for that on this log only"
        )
    return warnings


def with_curves(fit: VehicleFit, drives: Sequence[Drive], best: Driveline | None) -> VehicleFit:
    """Add what to plot of each drive: command, response, best fit and declared bound."""
    fit = replace(fit, speeds=[_speeds(drive, best, fit.declared) for drive in drives])
    if fit.command is not CommandKind.DEMAND:
        return fit
    return replace(fit, accelerations=[_accelerations(each, best, fit.declared) for each in drives])


def _speeds(drive: Drive, best: Driveline | None, declared: Declared | None) -> Comparison:
    """Compare the speeds. From demands, the prediction starts at the measured speed each window."""
    times = drive.times
    command = drive.command.curve() if drive.kind is CommandKind.SPEED else None
    shown = Comparison("m/s", drive.response.curve(), command=command)
    if best is None or declared is None or not drive.used.any():
        return shown
    predicted = drive.where_used(drive.predicted(best))
    if drive.kind is CommandKind.SPEED:
        ceiling = speed_ceiling(drive, declared) + declared.speed_error
        return replace(shown, predicted=thinned(times, predicted), upper=thinned(times, ceiling))
    steps = np.flatnonzero(drive.used)
    windows = window_numbers(times, drive.used)
    predicted[steps] += (drive.values - predicted)[steps[np.searchsorted(windows, windows)]]
    return replace(shown, predicted=thinned(times, predicted))


def _accelerations(drive: Drive, best: Driveline | None, declared: Declared | None) -> Comparison:
    """Compare the accelerations, which demands ask for."""
    times = drive.times
    shown = Comparison("m/s²", slope_curve(times, drive.values), command=drive.command.curve())
    if best is None or declared is None:
        return shown
    predicted = drive.plotted(mean_slope(times, drive.predicted(best)))
    upper = drive.plotted(mean_slope(times, envelope_speed(drive, declared)) + declared.accel_error)
    lower = drive.plotted(-declared.brake - declared.accel_error) if declared.brake else None
    return replace(shown, predicted=predicted, lower=lower, upper=upper)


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
