"""From a best fit to terms that the shield can be given: bounds on the log, plus a reserve."""

from dataclasses import dataclass, replace
from math import inf

import numpy as np

from ...errors import InputError
from ...model.problem import Array
from ...safety.rig.rule import steady_distance
from ...safety.shield.terms import ShieldTerms
from ..auditing.setpoints import speed_above_bound
from ..response import envelope, lagged, setpoint_slope
from ..signals import TimeSeries, signal
from .identify import Drive, Driveline, Estimate
from .residuals import least_slope_bound, noise_of, steepest_drift, sustained_drift

_HARD_BRAKING = 3.0  # m/s²: braking is hard from here on,
_HARD_STOP = 3.0  # s: or if it would stop the vehicle from its top speed in this time
_LONGER_LAGS = (1.0, 1.4, 2.0, 3.0)  # tried in turn, since a longer lag can need less error
_SLOPE_STEP = 0.05  # s over which a speed command's slope is taken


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


@dataclass(frozen=True)
class Declared:
    """Terms for the shield, named as in `ShieldTerms`. None is what the log cannot show.

    ``brake`` and ``accel`` are demands: those that gave the most that was delivered.
    """

    lag: float
    delay: float
    accel_error: float
    speed_error: float
    brake: float | None
    accel: float | None


def demands_of(drive: Drive, driveline: Driveline) -> TimeSeries:
    """Return the demands, or the setpoint's slope, cut to the hardest braking."""
    if drive.commands_speed:
        setpoints = signal(drive.command.times, drive.delivered(driveline))
        return setpoint_slope(setpoints, _SLOPE_STEP)
    return signal(drive.command.times, np.maximum(drive.command.values, -driveline.brake))


def extremes(drive: Drive, driveline: Driveline, used: Array) -> tuple[float, float]:
    """Return the hardest braking and the largest acceleration that the driveline delivered."""
    times = drive.speed.times[1:][used]
    if drive.commands_speed:
        demand = demands_of(drive, driveline)
        response = lagged(demand.times, demand.values, driveline.lag, driveline.delay)
    else:
        commands = drive.delivered(driveline)
        response = lagged(drive.command.times, commands, driveline.lag, driveline.delay)
    accelerations = response.at(times)
    return -float(accelerations.min(initial=-0.0)), float(accelerations.max(initial=0.0))


def is_hard(braking: float, drive: Drive) -> bool:
    """Say whether braking at this many m/s² is hard, for a vehicle of this top speed."""
    return braking >= min(_HARD_BRAKING, float(drive.speed.values.max()) / _HARD_STOP)


def envelope_speed(drive: Drive, driveline: Driveline, declared: Declared) -> Array:
    """Return the integral of the declared envelope at the speed's samples, without the error."""
    demand = demands_of(drive, driveline)
    demands = np.maximum(demand.values, -inf if declared.brake is None else -declared.brake)
    delay = declared.delay + (demand.usual_step if drive.commands_speed else 0.0)
    return envelope(demand.times, demands, declared.lag, delay).integral(drive.speed.times)


def needed_error(
    drive: Drive,
    driveline: Driveline,
    declared: Declared,
    used: Array,
    noise: tuple[float, float],
    hardest: float | None,
) -> float:
    """Return the least ``accel_error`` under which the ``used`` steps keep the declared terms.

    The acceleration must stay under the envelope plus it, and the braking under ``hardest`` plus
    it. ``noise`` is the speed's standard deviation and its bound.
    """
    times = drive.speed.times
    speeds = drive.speed.values
    deviation, bound = noise
    surpluses = [speeds - envelope_speed(drive, driveline, declared)]
    if hardest is not None:
        surpluses.append(-speeds - hardest * (times - times[0]))
    return max(
        max(
            steepest_drift(times, each, used, deviation),
            least_slope_bound(times, each, used, bound),
        )
        for each in surpluses
    )


def declare(drive: Drive, found: Estimate, used: Array, reserve: Reserve) -> Declared:
    """Return the terms that cover the ``used`` steps and, of those tried, stop the soonest."""
    driveline = found.driveline.nominal
    times = drive.speed.times
    speeds = drive.speed.values
    noise = noise_of(times, speeds - drive.predicted(found.driveline), used)
    braking, acceleration = extremes(drive, driveline, used)
    braking_delivered, _ = extremes(drive, found.driveline, used)
    # Restless demands loosen the envelope, which could hide a slope. So a lasting error against
    # the model counts too: upward at any time, and downward unless the engine is being asked.
    unlimited = driveline if drive.commands_speed else replace(driveline, accel=inf)
    predicted = drive.predicted(unlimited)
    coasting = used & (np.diff(predicted) <= 0.1 * acceleration * np.diff(times))
    lasting = max(
        sustained_drift(times, speeds - predicted, used),
        sustained_drift(times, predicted - speeds, coasting),
    )
    factor = 1 + reserve.share
    least = Declared(
        lag=factor * driveline.lag + found.lag_doubt,
        delay=driveline.delay + found.delay_doubt + reserve.delay,
        accel_error=0.0,
        speed_error=factor * noise[1],
        brake=braking if is_hard(braking_delivered, drive) else None,
        accel=acceleration if acceleration > 2 * lasting + 0.01 else None,
    )
    floor = reserve.braking_share * braking
    options = []
    for longer in _LONGER_LAGS:
        option = replace(least, lag=longer * least.lag)
        needed = needed_error(drive, driveline, option, used, noise, option.brake)
        options.append(replace(option, accel_error=factor * max(needed, lasting) + floor))
        if needed <= lasting or option.brake is None:
            break
    best = min(options, key=lambda option: _stopping_distance(option, float(speeds.max())))
    if not drive.commands_speed:
        return best
    # The shield trusts a robot to settle near its setpoint. An offset has no drift to show it.
    braked = replace(best, brake=max(braking, 2 * best.accel_error, 1e-3))
    above = speed_above_bound(_terms(braked), drive.command, drive.speed, used)
    return replace(best, speed_error=max(best.speed_error, factor * above))


def _stopping_distance(declared: Declared, speed: float) -> float:
    """Return how far the shield would take a steady vehicle to need, in m."""
    if declared.brake is None or declared.brake <= declared.accel_error:
        return inf
    return steady_distance(_terms(declared), speed)


def _terms(declared: Declared) -> ShieldTerms:
    """Return the driveline's terms alone, with exact sensors."""
    assert declared.brake is not None
    return ShieldTerms(
        brake=declared.brake,
        accel=0.0,
        ahead_brake=declared.brake,
        lag=declared.lag,
        delay=declared.delay,
        period=0.0,
        min_gap=0.0,
        accel_error=declared.accel_error,
    )
