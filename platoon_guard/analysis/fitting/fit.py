"""From a recording to each vehicle's driveline and error bounds. docs/fit.md has the method."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from math import inf

import numpy as np

from ...model.problem import Array
from ...progress import progress
from ..auditing.findings import Comparison, Verdict
from ..auditing.limits import mean_slope, slope_curve
from ..signals import Stretch, TimeSeries, VehicleLog, inside, runs, thinned
from .declare import (
    Declared,
    Reserve,
    declare,
    demands_of,
    envelope_speed,
    extremes,
    needed_error,
)
from .identify import (
    FEWEST_STEPS,
    Drive,
    Driveline,
    Estimate,
    disobedience,
    estimate,
    moving_steps,
    recorded_steps,
    window_numbers,
)
from .residuals import noise_of, steepest_drift, sustained_drift

DEFAULT_RESERVE = Reserve()
_FIRST_SETTLING = 1.0  # s left out after a start or a hole, while the lag is not yet known
_SETTLING_LAGS = 4
_ROUNDS = 3  # of fitting, and leaving out what does not obey
_FITTED_SHARE = 2 / 3  # the rest is kept for the check
_OF_THE_DRIVELINE = ("lag", "delay", "accel_error", "brake", "accel")


@dataclass(frozen=True)
class Check:
    """The terms from two thirds of the log, tried on the third that they never saw.

    Attributes:
        verdict: Held or broken. Partly tested if the speed hardly changed in the last third, and
            untested if the first two thirds do not show lag and delay.
        stretches: The part that was held out.
        allowed: The acceleration error that those terms declared, in m/s².
        needed: The acceleration error that the held-out part needed, in m/s².
    """

    verdict: Verdict = Verdict.UNTESTED
    stretches: tuple[Stretch, ...] = ()
    allowed: float | None = None
    needed: float | None = None


@dataclass(frozen=True, eq=False)
class VehicleFit:
    """What a log shows of one vehicle. A value that it cannot show is None.

    Attributes:
        vehicle: The vehicle's number.
        lag: The best fit, in s.
        delay: The best fit, in s.
        accel_error: The bound on what the best fit leaves, either way and without noise, in m/s².
        brake: The hardest braking delivered, in m/s², if it was hard.
        brake_saturates: Whether more was asked for. If not, the vehicle may have more.
        accel: The largest acceleration delivered, in m/s².
        speed_noise: The standard deviation of the speed's noise, in m/s.
        gap_error: The bound on the gap's noise, with the reserve, in m.
        relative_speed_error: The same for the relative speed, in m/s.
        declared: The terms for the shield, with the reserve. None without lag and delay.
        check: How terms from part of the log fared on the rest.
        disobeyed: Where the vehicle did not obey. No value here covers those stretches.
        unknown: For the name of each value that is None, the reason.
        warnings: What a user must know before relying on the values.
        speeds: For a plot, the measured and the predicted speed.
        accelerations: The same for the acceleration, with the declared envelope plus its error.
    """

    vehicle: int
    lag: float | None = None
    delay: float | None = None
    accel_error: float | None = None
    brake: float | None = None
    brake_saturates: bool = False
    accel: float | None = None
    speed_noise: float | None = None
    gap_error: float | None = None
    relative_speed_error: float | None = None
    declared: Declared | None = None
    check: Check = field(default_factory=Check)
    disobeyed: tuple[Stretch, ...] = ()
    unknown: Mapping[str, str] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()
    speeds: Comparison | None = None
    accelerations: Comparison | None = None


def fit_platoon(
    logs: Mapping[int, VehicleLog], reserve: Reserve = DEFAULT_RESERVE
) -> tuple[VehicleFit, ...]:
    """Fit each vehicle, given by its number."""
    fits = []
    with progress("fitting", len(logs), "vehicles") as advance:
        for vehicle in sorted(logs):
            fits.append(fit_vehicle(vehicle, logs[vehicle], reserve))
            advance(1)
    return tuple(fits)


def fit_vehicle(vehicle: int, log: VehicleLog, reserve: Reserve = DEFAULT_RESERVE) -> VehicleFit:
    """Fit one vehicle to its demands, or else its speed commands, and its speed."""
    commands_speed = len(log.demand.times) == 0
    drive = Drive(log.speed_command if commands_speed else log.demand, log.speed, commands_speed)
    if min(len(drive.command.times), len(drive.speed.times)) <= FEWEST_STEPS:
        reason = f"it takes over {FEWEST_STEPS} samples of the speed, and of a command"
        fit = VehicleFit(vehicle, unknown=dict.fromkeys(_OF_THE_DRIVELINE, reason))
    else:
        fit = _fit_drive(vehicle, drive, reserve)
    fit = replace(
        fit,
        speed_noise=_noise(log.speed)[0] if fit.speed_noise is None else fit.speed_noise,
        gap_error=_with_reserve(_noise(log.gap)[1], reserve),
        relative_speed_error=_with_reserve(_noise(log.relative_speed)[1], reserve),
    )
    unrecorded = {
        name: "too little of its signal was recorded"
        for name in ("speed_noise", "gap_error", "relative_speed_error")
        if getattr(fit, name) is None
    }
    return replace(fit, unknown={**fit.unknown, **unrecorded})


def _noise(measured: TimeSeries) -> tuple[float | None, float | None]:
    if len(measured.times) <= FEWEST_STEPS:
        return None, None
    unbroken = np.diff(measured.times) <= measured.longest_step
    return noise_of(measured.times, measured.values, unbroken)


def _with_reserve(bound: float | None, reserve: Reserve) -> float | None:
    return None if bound is None else (1 + reserve.share) * bound


def _obeying_part(drive: Drive) -> tuple[Estimate, Array, tuple[Stretch, ...]]:
    """Fit, leave out what does not obey, and fit again. Return also the steps that were used."""
    times = drive.speed.times
    moving = moving_steps(drive.speed)
    used = recorded_steps(drive, _FIRST_SETTLING) & moving
    found = estimate(drive, used)
    for _ in range(_ROUNDS):
        model = found.driveline
        if not found.shown:  # a fit to nothing must not excuse a vehicle that ignores commands
            model = Driveline(min(model.lag, 1.0), min(model.delay, 0.5))
        settling = max(_FIRST_SETTLING, model.delay + _SETTLING_LAGS * model.lag)
        recorded = recorded_steps(drive, settling)
        disobeyed = disobedience(drive, model, recorded)
        obeying = recorded & moving & ~inside((times[:-1] + times[1:]) / 2, disobeyed)
        changed = np.count_nonzero(obeying != used)
        used = obeying
        if changed == 0 or (not disobeyed and changed <= 0.02 * used.sum()):
            break
        found = estimate(drive, used, found.driveline)
    return found, used, disobeyed


def _fit_drive(vehicle: int, drive: Drive, reserve: Reserve) -> VehicleFit:
    times = drive.speed.times
    found, used, disobeyed = _obeying_part(drive)
    model = found.driveline.nominal
    warnings = []
    if disobeyed:
        warnings.append("the vehicle did not always obey, and no shield holds while it does not")
    if not found.shown:
        reason = "the commands change too little, while the vehicle moves and obeys, to show it"
        return VehicleFit(
            vehicle,
            disobeyed=disobeyed,
            unknown=dict.fromkeys(_OF_THE_DRIVELINE, reason),
            warnings=tuple(warnings),
            speeds=Comparison("m/s", thinned(times, drive.speed.values)),
        )
    predicted = drive.predicted(model)
    surplus = drive.speed.values - predicted
    deviation, _ = noise_of(times, surplus, used)
    accel_error = max(
        max(steepest_drift(times, side, used, deviation), sustained_drift(times, side, used))
        for side in (surplus, -surplus)
    )
    declared = declare(drive, found, used, reserve)
    check = _check(drive, model, used, reserve)
    braking, acceleration = extremes(drive, found.driveline, used)
    unknown = {}
    if declared.brake is None:
        unknown["brake"] = f"the log has no hard braking, at most {braking:.2g} m/s²"
    elif declared.brake <= declared.accel_error:
        warnings.append("the acceleration error is as large as the braking, so nothing is proved")
    if declared.accel is None:
        unknown["accel"] = "the log has no acceleration that stands out from the error"
    saturates = declared.brake is not None and _saturates(drive, model)
    if saturates and not drive.commands_speed and not _was_asked_for(drive, model, used):
        warnings.append(
            f"the brakes gave {braking:.3g} m/s² only when asked for more; weak brakes look "
            "the same, so drive again with that as the hardest demand"
        )
    if found.lag_doubt > max(0.15 * model.lag, 0.03) or found.delay_doubt > 0.05:
        warnings.append(
            f"the log shows the sum of lag and delay better than either: the lag may be off by "
            f"{found.lag_doubt:.2g} s, and the delay by {found.delay_doubt:.2g} s"
        )
    if check.verdict is Verdict.BROKEN:
        warnings.append("terms from part of the log failed on the rest, so a longer one may too")
    return VehicleFit(
        vehicle,
        lag=model.lag,
        delay=model.delay,
        accel_error=accel_error,
        brake=None if declared.brake is None else braking,
        brake_saturates=saturates,
        accel=None if declared.accel is None else acceleration,
        speed_noise=deviation,
        declared=declared,
        check=check,
        disobeyed=disobeyed,
        unknown=unknown,
        warnings=tuple(warnings),
        speeds=_speeds(drive, predicted, used),
        accelerations=_accelerations(drive, model, declared, predicted, used),
    )


def _saturates(drive: Drive, model: Driveline) -> bool:
    asked = -float(demands_of(drive, replace(model, brake=inf)).values.min())
    return model.brake < 0.95 * asked


def _was_asked_for(drive: Drive, model: Driveline, used: Array) -> bool:
    """Say whether a demand from 40% of the fitted limit up to it was in force for a second."""
    times = drive.speed.times
    share = -drive.command.at(times[:-1]) / model.brake
    near = (share >= 0.4) & (share <= 1.03)
    return bool(np.diff(times)[near & used].sum() >= 1.0)


def _check(drive: Drive, model: Driveline, used: Array, reserve: Reserve) -> Check:
    """Fit and declare on the first two thirds of the used steps, and try that on the rest."""
    times = drive.speed.times
    seen = used & (np.cumsum(used) <= _FITTED_SHARE * used.sum())
    held_out = used & ~seen
    found = estimate(drive, seen, model)
    if held_out.sum() < FEWEST_STEPS or not found.shown:
        return Check()
    driveline = found.driveline.nominal
    declared = declare(drive, found, seen, reserve)
    deviation, _ = noise_of(times, drive.speed.values - drive.predicted(driveline), seen)
    # The terms promise no more braking than was seen, and set no limit to it if more is asked.
    braking_seen, _ = extremes(drive, driveline, seen)
    braking_asked, _ = extremes(drive, driveline, used)
    hardest = None if declared.brake is None else braking_asked
    tried = replace(declared, brake=braking_seen)
    noise = (deviation, declared.speed_error)
    needed = needed_error(drive, driveline, tried, held_out, noise, hardest)
    verdict = Verdict.HELD if needed <= declared.accel_error else Verdict.BROKEN
    if verdict is Verdict.HELD and np.ptp(drive.speed.values[1:][held_out]) <= 4 * noise[1]:
        verdict = Verdict.PARTLY_TESTED
    first, after = runs(held_out)
    stretches = tuple(map(Stretch, times[first].tolist(), times[after].tolist()))
    return Check(verdict, stretches, declared.accel_error, needed)


def _speeds(drive: Drive, predicted: Array, used: Array) -> Comparison:
    """Compare the speeds. From demands, the prediction starts at the measured speed each window."""
    times = drive.speed.times
    speeds = drive.speed.values
    if drive.commands_speed:
        shown = np.where(drive.command.covers(times), predicted, np.nan)
    else:
        steps = np.flatnonzero(used)
        windows = window_numbers(times, used)
        starts = steps[np.searchsorted(windows, windows)]
        shown = np.full(len(times), np.nan)
        shown[steps] = predicted[steps] + (speeds - predicted)[starts]
    return Comparison("m/s", thinned(times, speeds), thinned(times, shown))


def _accelerations(
    drive: Drive, model: Driveline, declared: Declared, predicted: Array, used: Array
) -> Comparison:
    times = drive.speed.times
    hidden = np.where(np.append(used, False), 0.0, np.nan)
    upper = mean_slope(times, envelope_speed(drive, model, declared)) + declared.accel_error
    lower = None
    if declared.brake is not None:
        lower = thinned(times, hidden - declared.brake - declared.accel_error)
    return Comparison(
        "m/s²",
        slope_curve(times, drive.speed.values),
        thinned(times, hidden + mean_slope(times, predicted)),
        lower,
        thinned(times, hidden + upper),
    )
