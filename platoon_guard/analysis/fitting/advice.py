"""What a fit tells its user: why a value is unknown, what to drive for it, and what to watch."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from math import inf

import numpy as np
from scipy.ndimage import maximum_filter1d

from .declare import Declared, Reserve, extremes, is_hard, most, saturation_is_shown
from .drive import Command, Drive
from .identify import FEWEST_SAMPLES, Cause, Estimate, estimate
from .residuals import Noise
from .sensors import SensorErrors
from .steering import SteeringFit

NO_COMMANDS = "the log has no demand or speed command"
TOO_FEW = f"it takes over {FEWEST_SAMPLES} samples of the speed, and two commands"
DISOBEYED = "the vehicle did not always obey, and no shield holds while it does not"
CHECK_FAILED = "terms from part of the log failed on the rest, so a longer one may too"
_ECHO = (
    "the speed follows the commands at once, as no real vehicle does. The odometry may only "
    "repeat them (open_loop), or their clock is late; record a measured speed"
)
_OR_GIVE = "or give --lag and --delay"
_LONG_PERIOD = 0.75  # s
_SLOW_STOP = 0.6  # of the top speed: hard braking only below it says little of the brakes above


def cause(drives: Sequence[Drive], found: Estimate, disobeyed: bool) -> str:
    """Say why the drives do not show lag and delay, and what would."""
    noise = max(drive.noise.deviation for drive in drives)
    is_demand = drives[0].kind is Command.DEMAND
    step = f"{20 * noise:.2g} m/s² for 2 s" if is_demand else f"{10 * noise:.2g} m/s"
    obeys = " and obeys" if disobeyed else ""
    asked = any(drive.command.values.max() > 0 for drive in drives)
    speeds = np.concatenate([drive.response.values for drive in drives])
    slowest, fastest = np.quantile(speeds, [0.1, 0.99])
    if asked and fastest <= 5 * noise < -slowest:
        return "the vehicle never moves forward; if the speed has the wrong sign, negate it"
    if found.cause is Cause.NO_MOTION:
        if not any(drive.recorded(0.0).any() for drive in drives):
            return "the commands and the speed are never recorded together; check their clocks"
        if disobeyed:
            return (
                "the vehicle does not follow these commands; record those that reach its drive, "
                "after any multiplexer or safety switch"
            )
        return "the vehicle hardly moves forward while commanded; drive it, with sudden stops"
    return {
        Cause.LITTLE_CHANGE: f"the commands change too little while the vehicle moves{obeys}; "
        f"drive sudden steps up and down, {_OR_GIVE}",
        Cause.NOISE: f"the speed's noise, of {noise:.2g} m/s, hides the response; drive sudden "
        f"steps of at least {step}, {_OR_GIVE}",
        Cause.DISTURBANCE: f"the speed strays from the commands by {found.left:.2g} m/s, as with "
        f"hills or an uneven drive, so lag plus delay may be {_span(found.reaction_range)} s; "
        f"drive sudden steps on level ground, {_OR_GIVE}",
        Cause.NO_LAG: "the speed does not follow the commands as a lag and a delay would; check "
        "that they are this vehicle's, their sign and their clock, and that nobody else drove",
        Cause.ECHO: _ECHO,
        Cause.SCALE: f"the response is {found.gain:.3g} times what the commands ask for; if that "
        f"is their unit, give --unit, or scale them, as in --signal ROLE={found.gain:.3g}*NAME",
    }[found.cause or Cause.NO_LAG]


def shows_brake(declared: Declared, delivered: float, given: float | None) -> bool:
    """Say whether the log itself has hard braking."""
    return declared.brake is not None and (given is None or is_hard(delivered, declared.top_speed))


def no_hard_braking(delivered: float, declared: Declared) -> str:
    """Say why the brake is unknown."""
    seen = f"the log has no hard braking, at most {delivered:.2f} m/s²"
    if is_hard(delivered, declared.top_speed):
        seen = f"a speed error of {declared.speed_error:.2g} m/s hides how hard the vehicle brakes"
    if declared.brake is not None:
        return f"{seen}; the {declared.brake:g} m/s² of --brake are taken on your word"
    return f"{seen}; drive a full stop from the top speed, or give --brake"


def driveline_warnings(
    drives: Sequence[Drive],
    found: Estimate,
    declared: Declared,
    noise: Noise,
    timing: Mapping[str, float],
) -> list[str]:
    """List what a user must know before relying on the declared terms."""
    best = found.driveline
    warnings = _brake_warnings(drives, found, declared) if declared.brake else []
    if found.lag_range[1] - best.lag > max(0.3 * best.lag, 0.05) or (
        found.delay_range[1] - best.delay > 0.1
    ):
        warnings.append(
            f"the lag may be {_span(found.lag_range)} s, and the delay {_span(found.delay_range)} "
            "s. Both upper ends are declared, so sudden steps would give shorter gaps"
        )
    free = estimate(drives, {}) if timing else found
    if free.cause is Cause.ECHO:
        warnings.append(_ECHO)
    elif not free.cause and (least := free.reaction_range[0]) > 1.25 * found.reaction_range[1]:
        warnings.append(
            f"the log shows a lag plus delay of at least {least:.2g} s, which is more than was "
            "given; the declared errors make up for that on this log only"
        )
    if noise.bound > max(1.5 * noise.usual, 0.1 * declared.top_speed):
        warnings.append(
            f"single speeds are off by up to {noise.bound:.2g} m/s, where most stay within "
            f"{noise.usual:.2g}; the declared error covers them, so mend the odometry if you can"
        )
    return warnings


def _brake_warnings(drives: Sequence[Drive], found: Estimate, declared: Declared) -> list[str]:
    assert declared.brake is not None
    best = found.driveline
    delivered, _ = extremes(drives, best)
    if declared.brake <= declared.accel_error:
        return ["the acceleration error is as large as the braking, so nothing is proved"]
    if not is_hard(delivered, declared.top_speed):
        return []
    warnings = []
    asked, _ = extremes(drives, replace(best.nominal, brake=inf))
    saturates = best.brake < inf and saturation_is_shown(drives, best)
    if drives[0].kind is Command.DEMAND and delivered < 0.9 * asked and not saturates:
        warnings.append(
            f"the brakes gave {delivered:.3g} m/s² when asked for {asked:.3g}, and the shortfall "
            f"counts as error. If that is their limit, drive again with {delivered:.3g} as the "
            "hardest demand"
        )
    elif delivered < 0.9 * declared.brake and best.brake < inf:
        warnings.append(
            f"the brakes gave no more than {delivered:.3g} m/s², which is less than was given; "
            "the declared errors make up for that on this log only"
        )

    def fastest_braking(drive: Drive) -> float:
        hard = drive.used & (drive.accelerations(best) <= -delivered / 2)
        entered = maximum_filter1d(drive.response.values, drive.samples_in(0.5) + 1)
        return float(np.max(entered[:-1][hard], initial=0.0))

    if (fastest := most(drives, fastest_braking)) < _SLOW_STOP * declared.top_speed:
        warnings.append(
            f"it braked hard only below {fastest:.3g} m/s, but drove up to "
            f"{declared.top_speed:.3g}; drive a full stop from the top speed"
        )
    return warnings


def sensor_warnings(errors: SensorErrors, reserve: Reserve) -> list[str]:
    """Say where jumps of the gap, or a lasting disagreement, made a bound large."""
    warnings = []
    if errors.jumps and errors.gap and errors.steady_gap and errors.gap > 2 * errors.steady_gap:
        times = ", ".join(f"{jump.start:.1f}" for jump in errors.jumps[:4])
        more = f", and {len(errors.jumps) - 4:,} more times" if len(errors.jumps) > 4 else ""
        warnings.append(
            f"the gap jumps at {times} s{more}, and its error covers that. If the target changed "
            f"there, the sensor's own error is {reserve.on(errors.steady_gap):.3g} m or less. To "
            "measure it, record one target that stays straight ahead"
        )
    if errors.speed_noise and errors.speed_offset > 2 * errors.speed_noise.bound:
        warnings.append(
            f"the gap disagrees with the speeds by {errors.speed_offset:.2g} m/s for 10 s, as in "
            "a bend or with a wrong wheel size; that is declared as the speed's error"
        )
    return warnings


def steering_cause(steering: SteeringFit) -> str:
    """Say why the turns do not show the steering, and what would."""
    found = steering.found
    drive_them = "drive sudden turns to the left and to the right, at speed"
    if found.cause is Cause.SCALE:
        hint = "check --wheelbase" if steering.is_angle else "if it is an angle, give --wheelbase"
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


def steering_warnings(steering: SteeringFit) -> list[str]:
    """Say which yaw rates were left out, and if it turns far less than it is asked."""
    warnings = []
    if steering.spikes:
        warnings.append(
            f"{steering.spikes:,} of its yaw rates are beyond any turn, and were left out"
        )
    if steering.declared and steering.found.gain < 0.75:
        warnings.append(
            f"it turns only {steering.found.gain:.2g} times what it is asked, as a skid-steered "
            "robot does. The field allows for that, but check the steering's unit"
        )
    return warnings


def period_warnings(period: float) -> list[str]:
    """Say if the drive kept a command for so long that it may have no timeout."""
    if period <= _LONG_PERIOD:
        return []
    return [
        f"it kept one command for {period:.2g} s, so its drive may have no timeout. Run "
        "watchdog_node, and then declare shield.period as plan says"
    ]


def _span(ends: tuple[float, float]) -> str:
    return f"{ends[0]:.2f} to {ends[1]:.2f}"
