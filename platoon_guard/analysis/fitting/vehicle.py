"""From one vehicle's logs to its driveline, its steering and its error bounds."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from math import ceil, inf

from ...errors import InputError
from ...safety.shield.motion import tracking_error
from ..auditing.findings import Comparison, Verdict
from ..signals import NO_SIGNAL, Stretch, TimeSeries, VehicleLog, step_quantile
from . import advice
from .audited import passing_its_audit, steering_passing_its_audit
from .check import Check, check_on_unseen
from .curves import acceleration_curves, speed_curves
from .declare import (
    ONE_G,
    Declared,
    Given,
    Reserve,
    declare,
    extremes,
    most,
    saturation_is_shown,
    speed_noise,
)
from .drive import Command, Drive, drive_of, used_steps
from .identify import FEWEST_SAMPLES, Cause, Estimate, Range
from .obedience import obeying_part
from .residuals import SUSTAINED, needed_slope
from .sensors import SensorErrors, sensor_errors
from .steering import SteeringFit, fit_steering

_OF_THE_DRIVELINE = ("lag", "delay", "accel_error", "brake", "accel")


@dataclass(frozen=True, eq=False)
class VehicleFit:
    """What the logs show of one vehicle. A value that they cannot show is None.

    Attributes:
        vehicle: The vehicle's number.
        command: What its commands ask for, or None if it has none.
        period: The longest that a command stayed in force, in s.
        lag: The best fit, in s.
        delay: The best fit, in s.
        ranges: The least and the most that ``lag``, ``delay`` and ``lag_plus_delay`` may be.
        accel_error: The bound on what the best fit leaves, either way and without noise, in m/s².
        brake: The hardest braking delivered, in m/s², if it was hard.
        brake_saturates: Whether more was asked for. If not, the vehicle may have more.
        accel: The largest acceleration delivered, in m/s².
        speed_noise: The standard deviation of the speed's noise, in m/s.
        speed_error: The bound on the speed's error, with the reserve, in m/s.
        gap_error: The same for the gap, in m.
        relative_speed_error: The same for the relative speed, in m/s.
        declared: The terms for the shield, with the reserve. None without lag and delay.
        steering: The same for the field, if the logs have turns.
        check: How terms from part of the logs fared on the rest.
        disobeyed: Where the vehicle did not obey. No value here covers those stretches.
        unknown: For the name of each value that is None, the reason.
        warnings: What a user must know before relying on the values.
        speeds: For a plot of each drive, the measured and the predicted speed.
        accelerations: The same for the acceleration, if the commands are demands.
        gaps: The same for the gap, beside what the speeds make of its first value.
    """

    vehicle: int
    command: Command | None = None
    period: float | None = None
    lag: float | None = None
    delay: float | None = None
    ranges: Mapping[str, Range] = field(default_factory=dict)
    accel_error: float | None = None
    brake: float | None = None
    brake_saturates: bool = False
    accel: float | None = None
    speed_noise: float | None = None
    speed_error: float | None = None
    gap_error: float | None = None
    relative_speed_error: float | None = None
    declared: Declared | None = None
    steering: SteeringFit | None = None
    check: Check = field(default_factory=Check)
    disobeyed: tuple[Stretch, ...] = ()
    unknown: Mapping[str, str] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()
    speeds: Sequence[Comparison] = ()
    accelerations: Sequence[Comparison] = ()
    gaps: Sequence[Comparison] = ()


def fit_vehicle(
    vehicle: int,
    logs: Sequence[VehicleLog],
    aheads: Sequence[TimeSeries] = (),
    reserve: Reserve | None = None,
    given: Given | None = None,
) -> VehicleFit:
    """Fit one vehicle to a log of each drive. ``aheads`` has the speed ahead in each, if any."""
    reserve, given = reserve or Reserve(), given or Given()
    fit = _fit_driveline(vehicle, logs, reserve, given)
    aheads = aheads or [NO_SIGNAL] * len(logs)
    fit = _with_sensors(fit, sensor_errors(logs, aheads), reserve)
    fit = _audited(fit, list(zip(logs, aheads, strict=True)), reserve)
    steering = fit_steering(logs, reserve, given.wheelbase)
    if steering is None:
        return fit
    steering = steering_passing_its_audit(steering, logs, fit.speed_error or 0.0, reserve.share)
    unknown = {} if steering.declared else {"steering": advice.steering_cause(steering)}
    warnings = (*fit.warnings, *advice.steering_warnings(steering))
    return replace(fit, steering=steering, unknown={**fit.unknown, **unknown}, warnings=warnings)


def commands_of(log: VehicleLog) -> tuple[Command, TimeSeries]:
    """Return the demands, or else the speed commands."""
    if len(log.demand.times):
        return Command.DEMAND, log.demand
    return Command.SPEED, log.speed_command


def _with_sensors(fit: VehicleFit, errors: SensorErrors, reserve: Reserve) -> VehicleFit:
    def reserved(bound: float | None) -> float | None:
        return None if bound is None else reserve.on(bound)

    noise = errors.speed_noise
    if fit.declared:
        speed_error = max(fit.declared.speed_error, reserve.on(errors.speed_offset))
        declared = replace(fit.declared, speed_error=speed_error)
        fit = replace(fit, speed_error=speed_error, declared=declared)
    elif noise:
        speed_error = reserve.on(max(noise.bound, errors.speed_offset))
        fit = replace(fit, speed_error=speed_error, speed_noise=noise.deviation)
    fit = replace(
        fit,
        gaps=errors.gaps,
        gap_error=reserved(errors.gap),
        relative_speed_error=reserved(errors.relative_speed),
        warnings=(*fit.warnings, *advice.sensor_warnings(errors, reserve)),
    )
    unrecorded = {
        name: "its signal is missing, short or constant"
        for name in ("speed_noise", "gap_error", "relative_speed_error")
        if getattr(fit, name) is None
    }
    return replace(fit, unknown={**fit.unknown, **unrecorded})


def _audited(
    fit: VehicleFit, drives: Sequence[tuple[VehicleLog, TimeSeries]], reserve: Reserve
) -> VehicleFit:
    """Widen the bounds until the logs pass their audit, and set ``max_speed``."""
    declared = fit.declared
    if declared is None:  # only the sensors are judged
        drives = [(replace(log, demand=NO_SIGNAL, speed_command=NO_SIGNAL), v) for log, v in drives]
        declared = Declared(0.0, 0.0, 0.0, fit.speed_error or 0.0, None, None, inf, inf)
    takes_speeds = fit.command is Command.SPEED
    terms = declared.terms(takes_speeds)
    if terms.sure_braking <= 0 or not (fit.declared or fit.gap_error):
        return fit
    terms = replace(
        terms,
        ahead_brake=ONE_G,
        max_brake=ONE_G * takes_speeds,
        period=fit.period or 1.0,
        gap_error=fit.gap_error or 0.0,
        relative_speed_error=fit.relative_speed_error or 0.0,
        relative_speed_sensor=fit.relative_speed_error is not None,
    )
    terms = passing_its_audit(terms, drives, fit.disobeyed, reserve.share)
    fit = replace(
        fit,
        speed_error=terms.speed_error or None,
        gap_error=terms.gap_error or None,
        relative_speed_error=terms.relative_speed_error or None,
    )
    if fit.declared is None:
        return fit
    # The guard passes setpoints up to max_speed less the tracking error: those that were fitted.
    allowance = tracking_error(terms) if takes_speeds else 0.0
    declared = replace(
        declared,
        accel_error=terms.accel_error,
        speed_error=terms.speed_error,
        accel=terms.accel or None,
        max_speed=max(terms.max_speed, declared.top_speed + allowance),
        max_brake=terms.max_brake if terms.max_brake > ONE_G * takes_speeds else 0.0,
    )
    warnings = (*fit.warnings, *advice.period_warnings(terms.period))
    return replace(fit, declared=declared, period=terms.period, warnings=warnings)


def _fit_driveline(
    vehicle: int, logs: Sequence[VehicleLog], reserve: Reserve, given: Given
) -> VehicleFit:
    commanded = [(*commands_of(log), log.speed) for log in logs if len(commands_of(log)[1].times)]
    if len({kind for kind, _, _ in commanded}) > 1:
        raise InputError(
            f"vehicle {vehicle} has demands in one drive, and speed commands in another"
        )
    if not commanded:
        return VehicleFit(vehicle, unknown=dict.fromkeys(_OF_THE_DRIVELINE, advice.NO_COMMANDS))
    kind = commanded[0][0]
    drives = [
        drive_of(kind, command, speed)
        for _, command, speed in commanded
        if len(command.times) > 1 and len(speed.times) > FEWEST_SAMPLES
    ]
    if not drives:
        return VehicleFit(vehicle, kind, unknown=dict.fromkeys(_OF_THE_DRIVELINE, advice.TOO_FEW))
    drives, found, disobeyed = obeying_part(drives, given.timing)
    forward = [drive.forward() for drive in drives]
    if not found.cause and used_steps(forward) < FEWEST_SAMPLES:
        found = replace(found, cause=Cause.NO_MOTION)
    period = max(_period(command) for _, command, _ in commanded)
    warnings = (advice.DISOBEYED,) if disobeyed else ()
    fit = VehicleFit(vehicle, kind, period, disobeyed=disobeyed, warnings=warnings)
    if found.cause:
        reason = advice.cause(drives, found, bool(disobeyed))
        fit = replace(fit, unknown=dict.fromkeys(_OF_THE_DRIVELINE, reason))
    else:
        fit = _with_terms(
            fit, forward, found, reserve, given, check_on_unseen(drives, reserve, given)
        )
        drives = forward
    model = None if found.cause else found.driveline
    return replace(
        fit,
        speeds=[speed_curves(drive, model, fit.declared) for drive in drives],
        accelerations=[
            acceleration_curves(drive, model, fit.declared)
            for drive in drives
            if kind is Command.DEMAND
        ],
    )


def _period(command: TimeSeries) -> float:
    """Return the time within which 99% of the commands were followed by the next, in whole ms."""
    step = min(step_quantile(command.times, 0.99), command.longest_step)
    return max(ceil(step * 1000 - 0.01), 1) / 1000


def _with_terms(
    fit: VehicleFit,
    drives: Sequence[Drive],
    found: Estimate,
    reserve: Reserve,
    given: Given,
    check: Check,
) -> VehicleFit:
    best = found.driveline
    noise = speed_noise(drives, best)
    declared = declare(drives, found, reserve, given.brake)
    braking, acceleration = extremes(drives, best)

    def error(drive: Drive) -> float:
        surplus = drive.response.values - drive.predicted(best.nominal)
        sides = (surplus, -surplus)
        return max(needed_slope(drive.times, s, drive.used, SUSTAINED, noise.bound) for s in sides)

    unknown = {}
    shows_brake = advice.shows_brake(declared, braking, given.brake)
    if not shows_brake:
        unknown["brake"] = advice.no_hard_braking(braking, declared)
    if declared.accel is None:
        unknown["accel"] = "the log has no acceleration"
    warnings = advice.driveline_warnings(drives, found, declared, noise, given.timing)
    if check.verdict is Verdict.BROKEN:
        warnings.append(advice.CHECK_FAILED)
    asked, _ = extremes(drives, replace(best.nominal, brake=inf))
    is_limit = fit.command is Command.SPEED or saturation_is_shown(drives, best)
    return replace(
        fit,
        lag=best.lag,
        delay=best.delay,
        ranges=found.ranges,
        accel_error=most(drives, error),
        brake=braking if shows_brake else None,
        brake_saturates=shows_brake and is_limit and best.brake < 0.95 * asked,
        accel=None if declared.accel is None else acceleration,
        speed_noise=noise.deviation,
        declared=declared,
        check=check,
        unknown=unknown,
        warnings=(*fit.warnings, *warnings),
    )
