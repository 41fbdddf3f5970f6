"""What the shield assumes of one vehicle's commands and speed, with or without a field."""

from dataclasses import replace
from math import inf

import numpy as np

from ...safety.shield.terms import ShieldTerms
from ..signals import Stretch, VehicleLog, inside, joined
from .actuation import check_actuation
from .findings import AssumptionCheck, Remedy, Verdict, remedies_in, rounded_up, untested
from .limits import SETTLING_LAGS, can_rise, check_range, check_slope
from .sensors import Speed
from .setpoints import check_setpoints


def check_drive(
    terms: ShieldTerms, log: VehicleLog, span: Stretch, *, hardest_braking: bool
) -> list[AssumptionCheck]:
    """Judge the commands, and what the vehicle made of them.

    No command is too low: the envelope counts it as full braking, and ``hardest_braking`` tests
    what the vehicle really did.
    """
    if len(log.demand.times) == 0 and len(log.speed_command.times) > 2:
        command, unit, upper = log.speed_command, "m/s", inf
        actuation = check_setpoints(terms, command, log.speed, span)
    else:
        command, unit, upper = log.demand, "m/s²", terms.accel
        actuation = check_actuation(terms, log, span)
    keys = ("", "shield.accel")
    in_range = check_range(
        "demand_range", command, span, unit=unit, upper=upper, keys=keys, held=True
    )
    findings = [in_range, *actuation, _check_own_speed(terms, log, span)]
    if hardest_braking:
        own = Speed(log.speed, terms.speed_error)
        limit = ("shield.max_brake", terms.hardest_braking)
        findings.append(check_braking("hardest_braking", terms, own, limit, span))
    if terms.max_speed < inf:
        findings.append(
            check_range(
                "max_speed", log.speed, span, unit="m/s",
                upper=terms.max_speed, error=terms.speed_error, keys=("", "shield.max_speed"),
            )
        )  # fmt: skip
    return findings


def check_braking(
    name: str, terms: ShieldTerms, speed: Speed, limit: tuple[str, float], span: Stretch
) -> AssumptionCheck:
    """Test that a speed never falls faster than the ``limit``: a key, and its size in m/s²."""
    key, braking = limit
    series = speed.series
    found = check_slope(name, series, span, lower=-braking, error=speed.error, keys=(key, ""))
    if not found.broken:
        return found
    allowed = braking * np.diff(series.times)

    def breaks(other: ShieldTerms) -> bool:
        return not can_rise(-series.values, allowed, speed.error_under(other, terms))

    noise = remedies_in(terms, breaks, {"speed_error": inf})
    return replace(found, remedies=(*found.remedies, *noise))


def _check_own_speed(terms: ShieldTerms, log: VehicleLog, span: Stretch) -> AssumptionCheck:
    """Test that the speed reads forwards, except while a negative setpoint can act."""
    command, speed = log.speed_command, log.speed
    reverse = command.values < 0
    stopping = -np.min(speed.values, initial=0.0) / terms.sure_braking + SETTLING_LAGS * terms.lag
    ends = np.append(command.times[1:], inf)[: len(reverse)] + terms.delay + terms.period + stopping
    told = inside(speed.times, joined(map(Stretch, command.times[reverse], ends[reverse])))
    speed = replace(speed, values=np.where(told, np.abs(speed.values), speed.values))
    found = check_forward("own_speed", terms, Speed(speed, terms.speed_error), span)
    if found.verdict is not Verdict.UNTESTED and told.any():
        return replace(found, note=f"{found.note}, unless it is told to reverse")
    return found


def check_forward(name: str, terms: ShieldTerms, speed: Speed, span: Stretch) -> AssumptionCheck:
    """Test that a speed is never negative beyond its error."""
    if len(speed.series.times) < 2:
        return untested(name, "the speed that shows it was not recorded")
    found = check_range(name, speed.series, span, unit="m/s", lower=0.0, error=speed.error)
    if found.excess is None or len(speed.series.too_low):
        return found
    needed = rounded_up(-float(speed.series.values.min()))
    return replace(found, remedies=(Remedy("uncertainty.speed", terms.speed_error, needed),))
