"""What the shield assumes of one vehicle's commands and speed, with or without a field."""

from collections.abc import Sequence
from dataclasses import replace
from math import inf

import numpy as np

from ...safety.shield.terms import ShieldTerms
from ..signals import Stretch, TimeSeries, VehicleLog, clock_doubt, inside, joined, missing_in
from .driveline import JITTER, check_demands, check_setpoints, lasting
from .findings import AssumptionCheck, Breach, Remedy, judged, remedies_in, rounded_up, untested
from .limits import SETTLING_LAGS, Limits, can_rise
from .sensors import Speed


def check_drive(
    terms: ShieldTerms, log: VehicleLog, span: Stretch, *, hardest_braking: bool
) -> list[AssumptionCheck]:
    """Judge the commands, and what the vehicle made of them.

    No command is too low: the envelope counts it as full braking, and ``hardest_braking`` tests
    what the vehicle really did.
    """
    speed = log.speed
    command, check_response = log.demand, check_demands
    limits = Limits("m/s²", upper=terms.accel, upper_key="shield.accel")
    if len(log.demand.times) == 0 and len(log.speed_command.times) > 2:
        command, check_response, limits = log.speed_command, check_setpoints, Limits("m/s")
    findings = [limits.check_values("demand_range", command, span, held=True)]
    if len(command.times) < 3:
        reason = "no demand or speed command was recorded"
        findings += [untested(name, reason) for name in ("period", "driveline", "brakes")]
    elif len(speed.times) < 2 or clock_doubt(command, speed):
        reason = "the commands and the speed are on two clocks; give --clock-offset"
        reason = "it takes both the commands and the speed" if len(speed.times) < 2 else reason
        findings += [_check_period(terms, command, span, [])]
        findings += [untested(name, reason) for name in ("driveline", "brakes")]
    else:
        holes = [*command.pauses(lasting(terms, command)), *missing_in(span, command, speed)]
        driveline, brakes, overruns = check_response(terms, command, speed, holes)
        findings += [_check_period(terms, command, span, overruns), driveline, brakes]
    findings.append(_check_own_speed(terms, log, span))
    if hardest_braking:
        own, limit = Speed(speed, terms.speed_error), ("shield.max_brake", terms.hardest_braking)
        findings.append(check_braking("hardest_braking", terms, own, limit, span))
    if terms.max_speed < inf:
        limits = Limits("m/s", upper=terms.max_speed, upper_key="shield.max_speed")
        findings.append(limits.check_values("max_speed", speed, span, terms.speed_error))
    return findings


def _check_period(
    terms: ShieldTerms, command: TimeSeries, span: Stretch, overruns: Sequence[Stretch]
) -> AssumptionCheck:
    """Judge the period. A silence alone proves nothing, since full braking may have followed."""
    longest = (1 + JITTER) * terms.period
    late = command.pauses(longest)
    holes = (*late, *command.missing(span))
    note = f"a new command, or full braking, within {terms.period:g} s"
    if command.usual_step > longest:
        note += f", but commands usually come {command.usual_step:.3g} s apart"
        overruns, holes = late, ()
    elif overruns:
        note += ", but one stayed in force, unless the recorder lost those that followed"
    broken = [Breach(s.start, s.end, s.end - s.start - terms.period) for s in overruns]
    needed = rounded_up(round(max((s.end - s.start for s in overruns), default=0.0), 6))
    remedies = (Remedy("shield.period", terms.period, needed),)
    return judged("period", note, broken, holes, None, "s", remedies)


def check_braking(
    name: str, terms: ShieldTerms, speed: Speed, limit: tuple[str, float], span: Stretch
) -> AssumptionCheck:
    """Test that a speed never falls faster than the ``limit``: a key, and its size in m/s²."""
    key, braking = limit
    series = speed.series
    found = Limits("m/s²", -braking, lower_key=key).check_slope(name, series, span, speed.error)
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
    if len(speed.times) > 1 and told.any():
        return replace(found, note=f"{found.note}, unless it is told to reverse")
    return found


def check_forward(name: str, terms: ShieldTerms, speed: Speed, span: Stretch) -> AssumptionCheck:
    """Test that a speed is never negative beyond its error."""
    if len(speed.series.times) < 2:
        return untested(name, "the speed that shows it was not recorded")
    found = Limits("m/s", 0.0).check_values(name, speed.series, span, speed.error)
    if found.excess is None or len(speed.series.too_low):
        return found
    needed = rounded_up(-float(speed.series.values.min()))
    return replace(found, remedies=(Remedy("uncertainty.speed", terms.speed_error, needed),))
