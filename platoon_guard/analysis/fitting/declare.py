"""From a best fit to terms that the shield can be given: bounds on the log, plus a reserve.

A real vehicle is no first-order lag, and the shield does not need one. It needs the vehicle to
stay under its envelope, so the errors are measured against the envelope of the declared terms.
"""

from collections.abc import Sequence
from dataclasses import replace
from math import inf

import numpy as np

from ...model.problem import Array
from ...safety.shield.motion import follow_setpoint
from ...safety.shield.needed_gap import steady_distance
from ..auditing.findings import Judgement
from ..response import envelope
from ..signals import Stretch, runs
from .drive import CommandKind, Drive, Driveline, used_steps
from .identify import FEWEST_SAMPLES, Estimate, estimate
from .residuals import SUSTAINED, Noise, jitter, noise_of
from .results import ONE_G, Check, Declared, Given, Reserve

LONGER_LAGS = (1.0, 1.25, 1.6, 2.0, 3.0, 5.0)  # tried in turn: a longer lag needs less error
_WEAKER_BRAKES = (0.0, 0.15, 0.4)  # shares of a robot's braking that are tried as its error
_HARD_BRAKING = 3.0  # m/s²: braking is hard from here on,
_HARD_STOP = 4.0  # s: or if it would stop the vehicle from its top speed in this time
_BRIEF = 1.0  # s: a drift over this time counts in full, with its noise
_PAIRED = 0.1  # s over which uneven counts are averaged
_STEEPEST = 0.25  # s over which a robot's measured slope is taken
_FITTED_SHARE = 2 / 3  # the rest is kept for the check


def declare(
    drives: Sequence[Drive], found: Estimate, reserve: Reserve, brake: float | None
) -> Declared:
    """Return the terms that cover the used steps and, of those tried, stop the soonest.

    ``brake`` is one that the user gives.
    """
    noise = speed_noise(drives, found.driveline).bound
    top_speed = max(map(_top_speed, drives))
    lag, delay = reserve.on_timing(found)
    least = Declared(lag, delay, 0.0, reserve.on(noise), brake, None, top_speed, top_speed)
    speed_commands = drives[0].kind is CommandKind.SPEED
    covering = _covering_setpoints if speed_commands else _covering_demands

    def stopping_distance(option: Declared) -> float:
        terms = option.terms(speed_commands)
        return steady_distance(terms, top_speed) if terms.sure_braking > 0 else inf

    return min(covering(drives, found.driveline, least, noise, reserve), key=stopping_distance)


def check_on_unseen(drives: Sequence[Drive], reserve: Reserve, given: Given) -> Check:
    """Fit and declare on the first two thirds of the used steps, and try that on the rest."""
    left = _FITTED_SHARE * used_steps(drives)
    seen, unseen = [], []
    for drive in drives:
        first = np.cumsum(drive.used) <= left
        left -= int(drive.used.sum())
        seen.append(drive.only(first))
        unseen.append(drive.only(~first).forward())
    found = estimate(seen, given.timing)
    seen = [drive.forward() for drive in seen]
    if found.cause or min(used_steps(seen), used_steps(unseen)) < FEWEST_SAMPLES:
        return Check()
    best = found.driveline
    declared = declare(seen, found, reserve, given.brake)
    if drives[0].kind is CommandKind.DEMAND:
        # The terms promise no more braking than was seen, and set no limit to it if more is asked.
        promised = replace(declared, brake=declared.brake or asked_braking(seen, best))
        hardest = declared.brake and max(declared.brake, asked_braking(drives, best))
        needed = _needed_accel_error(unseen, promised, declared.speed_error, hardest)
    else:  # a robot may settle speed_error + accel_error lag above its setpoint
        excess = _excess_speed(unseen, declared) + speed_noise(unseen, best).bound
        needed = max(excess - declared.speed_error, 0.0) / declared.lag
    verdict = Judgement.HELD if needed <= declared.accel_error else Judgement.BROKEN
    change = max(np.ptp(drive.values[1:][drive.used]) for drive in unseen if drive.used.any())
    if verdict is Judgement.HELD and change <= 2 * declared.speed_error:
        verdict = Judgement.PARTLY_TESTED
    stretches = [
        Stretch(float(drive.times[first]), float(drive.times[after]))
        for drive in unseen
        for first, after in zip(*runs(drive.used), strict=True)
    ]
    return Check(verdict, tuple(stretches), declared.accel_error, needed)


def extremes(drives: Sequence[Drive], driveline: Driveline) -> tuple[float, float]:
    """Return the hardest braking and the largest acceleration that the driveline delivered."""
    delivered = np.concatenate([drive.accelerations(driveline)[drive.used] for drive in drives])
    return -float(delivered.min(initial=-0.0)), float(delivered.max(initial=0.0))


def asked_braking(drives: Sequence[Drive], driveline: Driveline) -> float:
    """Return the hardest braking that brakes with no limit and a gain of one would have given."""
    return extremes(drives, replace(driveline.nominal, brake=inf))[0]


def is_hard(braking: float, top: float) -> bool:
    """Say whether braking at this many m/s² is hard, for a vehicle of this top speed."""
    return braking > 0 and braking >= min(_HARD_BRAKING, top / _HARD_STOP)


def speed_noise(drives: Sequence[Drive], driveline: Driveline) -> Noise:
    """Return the noise of what the driveline leaves of the speed, or of the speed, if less."""
    left = noise_of(jitter(drive.times, drive.surplus(driveline), drive.used) for drive in drives)
    whole = noise_of(jitter(drive.times, drive.values, drive.used) for drive in drives)
    return min(left, whole, key=lambda noise: noise.deviation)


def _top_speed(drive: Drive) -> float:
    top = drive.highest(drive.smoothed(drive.values))
    return min(top, drive.highest(drive.commanded)) if drive.kind is CommandKind.SPEED else top


def _covering_demands(
    drives: Sequence[Drive], driveline: Driveline, least: Declared, noise: float, reserve: Reserve
) -> list[Declared]:
    """Return terms for ever longer lags, each with the acceleration error that it needs."""
    delivered, acceleration = extremes(drives, driveline)
    nominal = replace(driveline.nominal, accel=inf)
    if not saturation_is_shown(drives, driveline):
        nominal = replace(nominal, brake=inf)
    asked, _ = extremes(drives, nominal)
    # Restless demands loosen the envelope, which could hide a slope. So a lasting error against
    # the model counts too: upward always, and downward unless the engine is asked.
    lasting = 0.0
    for drive in drives:
        surplus = drive.surplus(nominal)
        coasting = drive.only(drive.accelerations(nominal) <= 0.1 * acceleration)
        lasting = max(lasting, drive.drift(surplus, SUSTAINED), coasting.drift(-surplus, SUSTAINED))
    brake = least.brake or (asked if is_hard(delivered, least.top_speed) else None)
    if brake and asked > 2 * lasting:  # brakes that are too weak or too strong are so in proportion
        lasting = max(lasting, abs(delivered - asked) * brake / asked)
    largest = max(float(drive.command.values.max()) for drive in drives)
    least = replace(least, brake=brake, accel=largest if largest > 0 else None)
    options = []
    for longer in LONGER_LAGS:
        option = replace(least, lag=longer * least.lag)
        needed = _needed_accel_error(drives, option, noise, brake)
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
        share = -drive.commanded[:-1] / driveline.brake
        seconds += np.diff(drive.times)[drive.used & (share >= 0.4) & (share <= 1.03)].sum()
    return bool(seconds >= 1.0)


def envelope_speed(drive: Drive, declared: Declared) -> Array:
    """Return the integral of the demands' envelope at the speed's samples, without the error."""
    demands = np.maximum(drive.command.values, -(declared.brake or inf))
    bound = envelope(drive.command.times, demands, declared.lag, declared.delay)
    return bound.integral(drive.times)


def _needed_accel_error(
    drives: Sequence[Drive], declared: Declared, noise: float, hardest: float | None
) -> float:
    """Return the ``accel_error`` under which the used steps keep the declared terms.

    The acceleration must stay under the envelope plus it, and the braking under ``hardest`` too.
    """
    needed = []
    for drive in drives:
        surpluses = [drive.values - envelope_speed(drive, declared)]
        if hardest is not None:
            surpluses.append(-drive.values - hardest * (drive.times - drive.times[0]))
        needed += [drive.needed_slope(surplus, _BRIEF, noise) for surplus in surpluses]
    return max(needed)


def _covering_setpoints(
    drives: Sequence[Drive], driveline: Driveline, least: Declared, noise: float, reserve: Reserve
) -> list[Declared]:
    """Return, for ever weaker brakes, the terms with the shortest lag that explains each stop."""
    gentlest = replace(driveline, lag=max(driveline.lag, least.lag / (1 + reserve.share)))
    braking, acceleration = extremes(drives, gentlest)
    braking = min(braking, max(drive.drift(-drive.values, _STEEPEST) for drive in drives))
    acceleration = min(acceleration, max(drive.drift(drive.values, _STEEPEST) for drive in drives))
    brake = least.brake or (braking if is_hard(braking, least.top_speed) else None)
    least = replace(least, brake=brake, accel=acceleration or None)
    # Restless setpoints loosen the bound, which could hide a robot that runs too fast.
    lasting = max(
        drive.peak(drive.where_used(drive.surplus(driveline.nominal)), SUSTAINED)
        for drive in drives
    )

    def option_of(weaker: float, longer: float) -> Declared:
        error = (weaker + reserve.braking_share) * (brake or braking)
        return replace(least, lag=longer * least.lag, accel_error=error)

    # A speed error pays for a robot that settles high, but not for one that slows too gently: the
    # guard measures anew all through a stop. So lag and brakes must explain each stop, to within
    # the noise, as well as the slowest terms do.
    slowest = option_of(_WEAKER_BRAKES[-1], LONGER_LAGS[-1])
    offset = max(_excess_speed(drives, slowest), lasting)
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
        replace(option, speed_error=reserve.on(noise + max(_excess_speed(drives, option), lasting)))
        for option in options or [slowest]
    ]


def speed_ceiling(
    drive: Drive, declared: Declared, offset: float = 0.0, measured: Array | None = None
) -> Array:
    """Return the shield's bound on a robot's speed. It is NaN where the drive is not used.

    The bound starts each used stretch at the speed, and follows the setpoints, each raised by
    ``offset`` unless it is zero. It comes down to any ``measured`` speed that is below it.
    """
    times = drive.times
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
            bound = float(drive.values[step] if measured is None else cap)
        bound, _ = follow_setpoint(min(bound, cap), target, seconds, declared.lag, braking)
        last = step + 1
        ceilings[last] = bound
    return ceilings


def _excess_speed(drives: Sequence[Drive], declared: Declared) -> float:
    """Return the most that a robot was faster than `speed_ceiling`, in m/s and without noise."""
    return max(drive.peak(drive.values - speed_ceiling(drive, declared)) for drive in drives)


def _late_slowing(drives: Sequence[Drive], declared: Declared, offset: float) -> float:
    """Return the most that a robot was faster than a bound from any earlier speed, in m/s."""
    excess = 0.0
    for drive in drives:
        speeds = drive.smoothed(drive.values, _PAIRED)
        above = speeds - speed_ceiling(drive, declared, offset, speeds)
        excess = float(np.nanmax(above, initial=excess))
    return excess
