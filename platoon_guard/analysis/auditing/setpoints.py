"""The shield's assumptions about a robot that takes speed commands.

The robot never speeds up beyond its target, which is the setpoint plus a tracking error. Above it,
it slows by at least ``min((speed - target) / lag, brake - accel_error)``. The proof does not rest
on how a setpoint moves, so a step in it breaks nothing.
"""

from array import array
from math import inf

import numpy as np

from ...model.problem import Array
from ...safety.shield.motion import SHORTEST_LAG, follow_setpoint, tracking_error
from ...safety.shield.terms import ShieldTerms
from ..response import largest_in
from ..signals import Stretch, TimeSeries, inside, rows_of, thinned
from .actuation import (
    check_brakes,
    check_period,
    drive_remedies,
    lasting,
    with_silences,
    without_response,
)
from .findings import AssumptionCheck, Comparison, judged, untested
from .limits import ROUNDING, excesses

_UNKNOWN = 1e3  # m/s: stands for a setpoint that was not recorded


def check_setpoints(
    terms: ShieldTerms, command: TimeSeries, speed: TimeSeries, span: Stretch
) -> list[AssumptionCheck]:
    """Return the findings on ``period``, ``driveline`` and ``brakes``."""
    if unpaired := without_response(terms, command, speed, span):
        return unpaired
    times = speed.times

    def excess(other: ShieldTerms, in_silence: float = _UNKNOWN) -> Array:
        ceilings = _ceilings(other, speed, _targets(other, command, times, in_silence))
        return speed.values - other.speed_error - ROUNDING - ceilings

    silences = command.pauses(lasting(terms, command))
    above = excess(terms)
    broken = excesses(times, above)
    overruns = []
    if silences:
        late = times[(excess(terms, 0.0) > 0) & (above <= 0)]
        overruns = [silence for silence in silences if inside(late, [silence]).any()]
    holes = (*silences, *command.missing(span), *speed.missing(span))
    most = np.where(above > -_UNKNOWN / 2, speed.values - above, np.nan)
    comparison = Comparison(
        "m/s",
        speed.curve(),
        upper=thinned(times, np.where(most <= speed.values.max() * 1.5, most, np.nan)),
        command=command.curve(held=True),
    )
    note = (
        f"the speed follows its setpoint within a delay of {terms.delay:g} s and a lag of "
        f"{terms.lag:g} s, and settles within {tracking_error(terms):g} m/s"
    )
    remedies = drive_remedies(terms, lambda other: excess(other).max() > 0) if broken else ()
    driveline = judged("driveline", note, broken, holes, comparison, "m/s", remedies)
    targets = _targets(terms, command, times, _UNKNOWN)
    acting = np.where(targets < _UNKNOWN, targets, np.nan)
    moving = speed.values[:-1] > 2 * terms.speed_error + ROUNDING
    fall = np.fmax.accumulate(np.where(moving, acting, np.nan)) - acting
    if not broken and not (fall > 4 * terms.speed_error + tracking_error(terms)).any():
        reason = "the setpoint never fell enough, while the robot moved, to show lag and delay"
        driveline = untested("driveline", reason, comparison)
    brakes = check_brakes(terms, speed, moving, holes)
    if broken:
        brakes = untested("brakes", "the breach of driveline may be the brakes'")
    return [check_period(terms, command, span, overruns), driveline, brakes]


def _targets(terms: ShieldTerms, command: TimeSeries, times: Array, in_silence: float) -> Array:
    """Return the largest target that can act in each step between ``times``, in m/s."""
    longest = lasting(terms, command)
    starts, setpoints = with_silences(command.times, command.values, longest, in_silence, _UNKNOWN)
    starts[0] = -inf
    oldest = np.searchsorted(starts, times[:-1] - terms.delay, "right") - 1
    beyond = np.searchsorted(starts, times[1:], "left")
    largest = largest_in(setpoints, oldest, beyond)
    return np.where(largest > 0, largest + tracking_error(terms), 0.0)


def _ceilings(terms: ShieldTerms, speed: TimeSeries, targets: Array) -> Array:
    """Return the most that the true speed can be at each sample, given those before it."""
    lag = max(terms.lag, SHORTEST_LAG)
    braking = terms.sure_braking
    ceilings = array("d", [inf])
    steps = (speed.values[:-1] + terms.speed_error + ROUNDING, targets, np.diff(speed.times))
    for most, target, seconds in rows_of(*steps):
        start = max(min(ceilings[-1], most), 0.0)
        ceilings.append(follow_setpoint(start, target, seconds, lag, braking)[0])
    return np.array(ceilings)
