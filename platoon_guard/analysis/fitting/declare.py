"""From a best fit to terms that the shield can be given: bounds on the log, plus a reserve.

A real vehicle is no first-order lag, and the shield does not need one. It needs the vehicle to
stay under its envelope, so the errors are measured against the envelope of the declared terms.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from math import inf

import numpy as np

from ...errors import InputError
from ...model.problem import Array
from ...safety.shield.motion import follow_setpoint
from ...safety.shield.needed_gap import steady_distance
from ...safety.shield.terms import ShieldTerms
from ..response import envelope
from .drive import Command, Drive, Driveline
from .identify import Estimate
from .residuals import SUSTAINED, Noise, jitter, needed_slope, noise_of, steepest_drift

ONE_G = 9.81  # m/s²: about the most that ordinary tyres can brake with
LONGER_LAGS = (1.0, 1.25, 1.6, 2.0, 3.0, 5.0)  # tried in turn: a longer lag needs less error
_WEAKER_BRAKES = (0.0, 0.15, 0.4)  # shares of a robot's braking that are tried as its error
_HARD_BRAKING = 3.0  # m/s²: braking is hard from here on,
_HARD_STOP = 4.0  # s: or if it would stop the vehicle from its top speed in this time
_BRIEF = 1.0  # s: a drift over this time counts in full, with its noise
_PAIRED = 0.1  # s over which uneven counts are averaged
_STEEPEST = 0.25  # s over which a robot's measured slope is taken


@dataclass(frozen=True)
class Reserve:
    """What is added to the evidence.

    Attributes:
        share: The share added to the lag and to each error bound.
        delay: Added to the delay, in s.
        braking_share: The share of the hardest braking that is added to the acceleration error.
    """

    share: float = 0.25
    delay: float = 0.05
    braking_share: float = 0.03

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            if not 0 <= value < inf:
                raise InputError(f"the reserve's {name} must be zero or more, not {value}")

    @property
    def in_words(self) -> str:
        """The reserve, as a sentence."""
        return (
            f"Reserve: {self.share:.0%} on the lag and on each error bound, {self.delay:g} s on "
            f"the delay, and {self.braking_share:.0%} of the braking on the acceleration error."
        )

    def on(self, bound: float) -> float:
        """Return a lag or an error bound with the reserve."""
        return (1 + self.share) * bound


@dataclass(frozen=True)
class Given:
    """What the user knows: lag and delay in s, brake in m/s², and wheelbase in m."""

    lag: float | None = None
    delay: float | None = None
    brake: float | None = None
    wheelbase: float | None = None

    @property
    def timing(self) -> dict[str, float]:
        """Those of lag and delay that are given."""
        both = {"lag": None if self.lag is None else max(self.lag, 1e-3), "delay": self.delay}
        return {name: value for name, value in both.items() if value is not None}


@dataclass(frozen=True)
class Declared:
    """Terms for the shield, named as in `ShieldTerms`. None is what the log cannot show.

    With demands, ``brake`` is the one that gave the hardest braking, and ``accel`` the largest.
    With speed commands, both are the steepest slopes that the model and the speed both had.
    ``top_speed`` is the highest that was both asked for and driven. ``max_brake`` is zero unless
    the vehicle slowed harder than its commands explain.
    """

    lag: float
    delay: float
    accel_error: float
    speed_error: float
    brake: float | None
    accel: float | None
    top_speed: float
    max_speed: float
    max_brake: float = 0.0

    def terms(self, speed_commands: bool) -> ShieldTerms:
        """Return these terms alone, with no period. An unknown brake counts as 1 g."""
        brake = self.brake or ONE_G
        return ShieldTerms(
            brake=brake,
            accel=self.accel or 0.0,
            ahead_brake=brake,
            lag=self.lag,
            delay=self.delay,
            period=0.0,
            min_gap=0.0,
            accel_error=self.accel_error,
            speed_error=self.speed_error,
            max_brake=self.max_brake,
            speed_commands=speed_commands,
            max_speed=self.max_speed,
        )


def most(drives: Sequence[Drive], of_drive: Callable[[Drive], float]) -> float:
    """Return the largest value that any drive with used steps has, or zero."""
    return max((of_drive(drive) for drive in drives if drive.used.any()), default=0.0)


def extremes(drives: Sequence[Drive], driveline: Driveline) -> tuple[float, float]:
    """Return the hardest braking and the largest acceleration that the driveline delivered."""
    delivered = np.concatenate([drive.accelerations(driveline)[drive.used] for drive in drives])
    return -float(delivered.min(initial=-0.0)), float(delivered.max(initial=0.0))


def speed_noise(drives: Sequence[Drive], driveline: Driveline) -> Noise:
    """Return the noise of what the driveline leaves of the speed, or of the speed, if less."""
    left = noise_of(
        jitter(drive.times, drive.response.values - drive.predicted(driveline), drive.used)
        for drive in drives
    )
    whole = noise_of(jitter(drive.times, drive.response.values, drive.used) for drive in drives)
    return min(left, whole, key=lambda noise: noise.deviation)


def _top_speed(drive: Drive) -> float:
    speeds = drive.smoothed(drive.response.values)
    top = float(speeds[1:][drive.used].max())
    if drive.kind is Command.SPEED:
        return min(top, float(drive.command_at(drive.times[1:][drive.used]).max()))
    return top


def declare(
    drives: Sequence[Drive], found: Estimate, reserve: Reserve, brake: float | None = None
) -> Declared:
    """Return the terms that cover the used steps and, of those tried, stop the soonest.

    The lag and the delay are the upper ends of their ranges. ``brake`` is one that the user gives.
    """
    noise = speed_noise(drives, found.driveline).bound
    top_speed = most(drives, _top_speed)
    least = Declared(
        lag=found.lag_range[1] + reserve.share * found.driveline.lag,
        delay=found.delay_range[1] + reserve.delay,
        accel_error=0.0,
        speed_error=reserve.on(noise),
        brake=brake,
        accel=None,
        top_speed=top_speed,
        max_speed=top_speed,
    )
    speed_commands = drives[0].kind is Command.SPEED
    covering = _covering_setpoints if speed_commands else _covering_demands
    options = covering(drives, found.driveline, least, noise, reserve)

    def stopping_distance(option: Declared) -> float:
        terms = option.terms(speed_commands)
        if terms.sure_braking <= 0:
            return inf
        return steady_distance(terms, option.top_speed)

    return min(options, key=stopping_distance)


def is_hard(braking: float, top: float) -> bool:
    """Say whether braking at this many m/s² is hard, for a vehicle of this top speed."""
    return braking > 0 and braking >= min(_HARD_BRAKING, top / _HARD_STOP)


def _covering_demands(
    drives: Sequence[Drive], driveline: Driveline, least: Declared, noise: float, reserve: Reserve
) -> list[Declared]:
    """Return terms for ever longer lags, each with the acceleration error that it needs."""
    delivered, acceleration = extremes(drives, driveline)
    nominal = replace(driveline.nominal, accel=inf)
    if not saturation_is_shown(drives, driveline):
        nominal = replace(nominal, brake=inf)
    asked, _ = extremes(drives, nominal)

    def lasting_error(drive: Drive) -> float:
        """Restless demands loosen the envelope, which could hide a slope. So a lasting error
        against the model counts too: upward always, and downward unless the engine is asked.
        """
        surplus = drive.response.values - drive.predicted(nominal)
        coasting = drive.used & (drive.accelerations(nominal) <= 0.1 * acceleration)
        return max(
            steepest_drift(drive.times, surplus, drive.used, SUSTAINED),
            steepest_drift(drive.times, -surplus, coasting, SUSTAINED),
        )

    lasting = most(drives, lasting_error)
    brake = least.brake or (asked if is_hard(delivered, least.top_speed) else None)
    if brake and asked > 2 * lasting:  # brakes that are too weak or too strong are so in proportion
        lasting = max(lasting, abs(delivered - asked) * brake / asked)
    largest = max(float(drive.command.values.max()) for drive in drives)
    least = replace(least, brake=brake, accel=largest if largest > 0 else None)
    options = []
    for longer in LONGER_LAGS:
        option = replace(least, lag=longer * least.lag)
        needed = needed_accel_error(drives, option, noise, brake)
        error = reserve.on(max(needed, lasting)) + reserve.braking_share * (brake or asked)
        options.append(replace(option, accel_error=error))
        if needed <= lasting or brake is None:
            break
    return options


def saturation_is_shown(drives: Sequence[Drive], driveline: Driveline) -> bool:
    """Say whether a demand from 40% of the brakes' limit up to it was in force for a second.

    Without one, nothing shows that the brakes give their limit when they are asked for no more.
    """
    seconds = 0.0
    for drive in drives:
        share = -drive.command_at(drive.times[:-1]) / driveline.brake
        seconds += np.diff(drive.times)[drive.used & (share >= 0.4) & (share <= 1.03)].sum()
    return bool(seconds >= 1.0)


def envelope_speed(drive: Drive, declared: Declared) -> Array:
    """Return the integral of the demands' envelope at the speed's samples, without the error."""
    demands = np.maximum(drive.command.values, -(declared.brake or inf))
    return envelope(drive.command.times, demands, declared.lag, declared.delay).integral(
        drive.times
    )


def needed_accel_error(
    drives: Sequence[Drive], declared: Declared, noise: float, hardest: float | None
) -> float:
    """Return the ``accel_error`` under which the used steps keep the declared terms.

    The acceleration must stay under the envelope plus it, and the braking under ``hardest`` too.
    """

    def needed(drive: Drive) -> float:
        times, speeds = drive.times, drive.response.values
        surpluses = [speeds - envelope_speed(drive, declared)]
        if hardest is not None:
            surpluses.append(-speeds - hardest * (times - times[0]))
        return max(needed_slope(times, each, drive.used, _BRIEF, noise) for each in surpluses)

    return most(drives, needed)


def _covering_setpoints(
    drives: Sequence[Drive], driveline: Driveline, least: Declared, noise: float, reserve: Reserve
) -> list[Declared]:
    """Return, for ever weaker brakes, the terms with the shortest lag that explains each stop."""

    def sure_slope(sign: int, modelled: float) -> float:
        def of_drive(drive: Drive) -> float:
            return steepest_drift(drive.times, sign * drive.response.values, drive.used, _STEEPEST)

        return min(modelled, most(drives, of_drive))

    gentlest = replace(driveline, lag=max(driveline.lag, least.lag / (1 + reserve.share)))
    braking, acceleration = map(sure_slope, (-1, 1), extremes(drives, gentlest))
    brake = least.brake or (braking if is_hard(braking, least.top_speed) else None)
    least = replace(least, brake=brake, accel=acceleration or None)

    def lasting_excess(drive: Drive) -> float:
        """Restless setpoints loosen the bound, which could hide a robot that runs too fast."""
        surplus = drive.hidden() + drive.response.values - drive.predicted(driveline.nominal)
        return float(drive.smoothed(np.nan_to_num(surplus), SUSTAINED).max(initial=0.0))

    lasting = most(drives, lasting_excess)

    def option_of(weaker: float, longer: float) -> Declared:
        error = (weaker + reserve.braking_share) * (brake or braking)
        return replace(least, lag=longer * least.lag, accel_error=error)

    # A speed error pays for a robot that settles high, but not for one that slows too gently: the
    # guard measures anew all through a stop. So lag and brakes must explain each stop, to within
    # the noise, as well as the slowest terms do.
    slowest = option_of(_WEAKER_BRAKES[-1], LONGER_LAGS[-1])
    offset = max(excess_speed(drives, slowest), lasting)
    unexplained = _late_slowing(drives, slowest, offset) + noise
    options = []
    for weaker in _WEAKER_BRAKES:
        for longer in LONGER_LAGS:
            option = option_of(weaker, longer)
            bare = replace(option, lag=option.lag / (1 + reserve.share))
            if _late_slowing(drives, bare, offset) <= unexplained:
                options.append(option)
                break
        if options and (longer == 1 or brake is None):
            break
    return [
        replace(option, speed_error=reserve.on(noise + max(excess_speed(drives, option), lasting)))
        for option in options or [slowest]
    ]


def speed_ceiling(
    drive: Drive, declared: Declared, offset: float = 0.0, measured: Array | None = None
) -> Array:
    """Return the shield's bound on a robot's speed. It is NaN where the drive is not used.

    The bound starts each used stretch at the speed, and follows the setpoints, each raised by
    ``offset`` unless it is zero. It comes down to any ``measured`` speed that is below it.
    """
    times, speeds = drive.times, drive.response.values
    setpoints = np.where(drive.command.values > 0, drive.command.values + offset, 0.0)
    reach = declared.delay + drive.response.usual_step
    targets = envelope(drive.command.times, setpoints, 0.0, reach)
    braking = (declared.brake or ONE_G) - declared.accel_error
    ceilings = np.full(len(times), np.nan)
    last = -1
    steps = np.flatnonzero(drive.used)
    caps = np.full(len(steps), inf) if measured is None else measured[steps]
    columns = (steps, targets.at(times[1:][steps]), np.diff(times)[steps], caps)
    for step, target, seconds, cap in zip(*(column.tolist() for column in columns), strict=True):
        if step != last:
            bound = float(speeds[step] if measured is None else cap)
        bound, _ = follow_setpoint(min(bound, cap), target, seconds, declared.lag, braking)
        last = step + 1
        ceilings[last] = bound
    return ceilings


def excess_speed(drives: Sequence[Drive], declared: Declared) -> float:
    """Return the most that a robot was faster than `speed_ceiling`, in m/s and without noise."""

    def excess(drive: Drive) -> float:
        above = np.nan_to_num(drive.response.values - speed_ceiling(drive, declared))
        return float(drive.smoothed(above).max(initial=0.0))

    return most(drives, excess)


def _late_slowing(drives: Sequence[Drive], declared: Declared, offset: float) -> float:
    """Return the most that a robot was faster than a bound from any earlier speed, in m/s."""

    def excess(drive: Drive) -> float:
        speeds = drive.smoothed(drive.response.values, _PAIRED)
        above = speeds - speed_ceiling(drive, declared, offset, speeds)
        return float(np.nan_to_num(above).max(initial=0.0))

    return most(drives, excess)
