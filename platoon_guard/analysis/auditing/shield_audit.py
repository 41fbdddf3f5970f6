"""A platoon's measured signals against all that the shield relies on, and no more.

The guard watches the same assumptions as it drives, and the simulator knows the truth. This is an
independent check of both: it sees the whole recording at once, and bounds the driveline by
`analysis.response`. The needed gap, the room and the blind zone's rule are the guard's own.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from math import inf

import numpy as np

from ...errors import InputError
from ...progress import progress
from ...safety.shield.terms import ShieldTerms
from ..scans import Scans
from ..signals import (
    NO_SIGNAL,
    Stretch,
    VehicleLog,
    clock_doubt,
    inside,
    joined,
    signal,
    span_of,
)
from .actuation import check_actuation
from .field_audit import audit_field
from .findings import AssumptionCheck, Remedy, Verdict, remedies_in, rounded_up, untested
from .gaps import check_blind_zone, check_start, spare_record
from .limits import SETTLING_LAGS, can_rise, check_range, check_slope
from .results import Audit
from .sensors import Speed, bulge_at, check_sensor, swing_of
from .setpoints import check_setpoints
from .vote import hold_vote, vote_on_speeds, voted_record


def audit_shield(
    logs: Sequence[VehicleLog],
    followers: Sequence[ShieldTerms],
    leader_braking: float,
    scans: Mapping[int, Scans] | None = None,
) -> Audit:
    """Judge every assumption of every follower's shield, and find the least and the spare gaps.

    Args:
        logs: One for each vehicle, empty if nothing was recorded. Entry 0 is vehicle 1, the last,
            and the last entry leads.
        followers: The terms of each follower, in the same order.
        leader_braking: The hardest braking in the leader's envelope, in m/s² and positive.
        scans: By vehicle, for those that have a field.
    """
    if not followers or len(logs) != len(followers) + 1:
        raise InputError(
            f"the recording has {len(logs)} vehicles, but the terms are for {len(followers) + 1}"
        )
    scans = scans or {}
    span = span_of([*logs, *(VehicleLog(gap=each.series) for each in scans.values())])
    parts = []
    with progress("auditing", len(followers), "vehicles") as advance:
        for vehicle, declared in enumerate(followers, start=1):
            log = logs[vehicle - 1]
            terms = _as_recorded(declared, log)
            # No error is declared for the leader's speed. It gets that of a sensed speed ahead.
            leads = vehicle == len(followers)
            error = _sensed_error(terms) if leads else followers[vehicle].speed_error
            ahead = Speed(logs[vehicle].speed, error, sensed=leads)
            if terms.field is None:
                envelope = leader_braking if leads else None
                parts.append(_follower(vehicle, terms, log, ahead, envelope, span))
            else:
                parts.append(_on_a_floor(vehicle, declared, log, scans.get(vehicle), span))
            advance(1)
    return Audit(
        span,
        [each for part in parts for each in part.findings],
        len(followers),
        [each for part in parts for each in part.gaps],
        [each for part in parts for each in part.spares],
        [each for part in parts for each in part.outvoted],
        [each for part in parts for each in part.fields],
    )


def _as_recorded(terms: ShieldTerms, log: VehicleLog) -> ShieldTerms:
    """Add what the guard learns from a sensor's messages: its blind zone, and that it scans."""
    sensors = []
    for k, sensor in enumerate(terms.range_sensors, start=1):
        gap = log.sensor(k).gap
        blind = max(sensor.min_range, gap.blind_gap)
        sensors.append(replace(sensor, scan=sensor.scan or gap.of_scan, min_range=blind))
    return replace(terms, sensors=tuple(sensors))


def _follower(
    vehicle: int,
    terms: ShieldTerms,
    log: VehicleLog,
    recorded: Speed,
    leader_braking: float | None,
    span: Stretch,
) -> Audit:
    """Audit one follower. ``recorded`` is what the vehicle ahead measured of its own speed."""
    sensed = _sensed_ahead(terms, log)
    ahead = recorded if len(recorded.series.times) > 1 else sensed
    doubt = clock_doubt(log.speed, ahead.series)
    # Beside the gap, a speed on a clock that could not be lined up says nothing.
    beside = sensed if doubt == inf else Speed(ahead.series, ahead.error + doubt * swing_of(terms))
    witness = sensed if doubt == inf and len(sensed.series.times) else ahead
    sensors = _check_each_sensor(vehicle, terms, log, witness, span)
    gaps = [log.sensor(k).gap for k in range(1, len(sensors) + 1)]
    vote, majority = hold_vote(vehicle, terms, gaps, sensors)
    terms = replace(terms, gap_error=max(each.gap_error for each in terms.range_sensors))
    gap = replace(vote.gap, blind_gap=sorted(each.blind_gap for each in gaps)[terms.liars])
    speed = NO_SIGNAL if clock_doubt(gap, log.speed) else log.speed

    blind_zone = check_blind_zone(vehicle, terms, gap, speed, span)
    record = voted_record(vehicle, terms, vote, log, sensors, span)
    credits = any(each.relative_speed_sensor or not each.scan for each in terms.range_sensors)
    spare = spare_record(vehicle, terms, gap, speed, beside.series if credits else None)
    of_ahead = [_check_forward("no_reversing", vehicle, terms, ahead, span)]
    if credits:
        limit = ("shield.ahead_brake", terms.ahead_brake)
        of_ahead.insert(0, _check_braking("braking_ahead", vehicle, terms, ahead, limit, span))
    if credits and leader_braking is not None:
        limit = ("disturbance.lower", leader_braking)
        of_ahead.append(_check_braking("leader_envelope", vehicle + 1, terms, ahead, limit, span))
    if doubt == inf:
        of_ahead = [each.doubted("its recording may be of another time") for each in of_ahead]
    findings = [
        check_start(vehicle, terms, (gap, speed, beside.series), beside.error, span),
        *check_drive(vehicle, terms, log, span, hardest_braking=credits),
        majority,
        blind_zone,
        *of_ahead,
    ]
    records = [record.with_blind_zone(blind_zone)] if record else []
    return Audit(span, findings, 1, records, [spare] if spare else [], vote.outvoted)


def _on_a_floor(
    vehicle: int, terms: ShieldTerms, log: VehicleLog, scans: Scans | None, span: Stretch
) -> Audit:
    """Audit a follower with a field. It relies on nothing of the vehicle ahead, and may reverse."""
    found = audit_field(vehicle, terms, log, scans, span)
    drive = check_drive(vehicle, terms, log, span, hardest_braking=False)
    if (log.speed_command.values < 0).any():
        drive = [each.doubted("the drive is not tested in reverse") for each in drive]
    return replace(found, findings=[found.findings[0], *drive, *found.findings[1:]])


def _sensed_error(terms: ShieldTerms) -> float:
    return terms.speed_error + max(each.relative_speed_error for each in terms.range_sensors)


def _sensed_ahead(terms: ShieldTerms, log: VehicleLog) -> Speed:
    """Return the follower's own speed plus the relative speed."""
    relative = [log.sensor(k + 1).relative_speed for k in range(len(terms.range_sensors))]
    voted = vote_on_speeds(relative, terms.liars)
    if len(log.speed.times) < 2 or clock_doubt(log.speed, *relative):
        return Speed(NO_SIGNAL, _sensed_error(terms))
    speeds = log.speed.at(voted.times) + voted.values
    bulge = float(np.max(bulge_at(log.speed, voted.times)[np.isfinite(speeds)], initial=0.0))
    if len(relative) > 1:  # each is interpolated to the others' times
        bulge += sorted(each.usual_step for each in relative)[-1 - terms.liars] / 2
    series = replace(signal(voted.times, speeds), shifts=log.speed.shifts, pace=voted.pace)
    return Speed(series, _sensed_error(terms) + swing_of(terms) * bulge, sensed=True)


def _check_each_sensor(
    vehicle: int, terms: ShieldTerms, log: VehicleLog, ahead: Speed, span: Stretch
) -> list[AssumptionCheck]:
    checks = []
    for k, sensor in enumerate(terms.range_sensors, start=1):
        alone = replace(
            terms,
            gap_error=sensor.gap_error,
            relative_speed_error=sensor.relative_speed_error,
            relative_speed_sensor=sensor.relative_speed_sensor,
        )
        own = replace(log.sensor(k), speed=log.speed)
        own = replace(own, gap=replace(own.gap, of_scan=sensor.scan))
        checks.append(check_sensor(vehicle, alone, own, ahead, span))
    return checks


def check_drive(
    vehicle: int, terms: ShieldTerms, log: VehicleLog, span: Stretch, *, hardest_braking: bool
) -> list[AssumptionCheck]:
    """Judge the commands, and what the vehicle made of them.

    No command is too low: the envelope counts it as full braking, and ``hardest_braking`` tests
    what the vehicle really did.
    """
    if len(log.demand.times) == 0 and len(log.speed_command.times) > 2:
        command, unit, upper = log.speed_command, "m/s", inf
        actuation = check_setpoints(vehicle, terms, command, log.speed, span)
    else:
        command, unit, upper = log.demand, "m/s²", terms.accel
        actuation = check_actuation(vehicle, terms, log, span)
    in_range = check_range(
        "demand_range",
        vehicle,
        command,
        span,
        unit=unit,
        upper=upper,
        keys=("", "shield.accel"),
        held=True,
    )
    findings = [in_range, *actuation, _check_own_speed(vehicle, terms, log, span)]
    if hardest_braking:
        own = Speed(log.speed, terms.speed_error)
        limit = ("shield.max_brake", terms.hardest_braking)
        findings.append(_check_braking("hardest_braking", vehicle, terms, own, limit, span))
    if terms.max_speed < inf:
        findings.append(
            check_range(
                "max_speed", vehicle, log.speed, span, unit="m/s",
                upper=terms.max_speed, error=terms.speed_error, keys=("", "shield.max_speed"),
            )
        )  # fmt: skip
    return findings


def _check_braking(
    name: str,
    vehicle: int,
    terms: ShieldTerms,
    speed: Speed,
    limit: tuple[str, float],
    span: Stretch,
) -> AssumptionCheck:
    """Test that a speed never falls faster than the ``limit``: a key, and its size in m/s²."""
    key, braking = limit
    series = speed.series
    found = check_slope(
        name, vehicle, series, span, lower=-braking, error=speed.error, keys=(key, "")
    )
    if not found.broken:
        return found
    allowed = braking * np.diff(series.times)

    def breaks(other: ShieldTerms) -> bool:
        return not can_rise(-series.values, allowed, speed.error_under(other, terms))

    noise = remedies_in(terms, breaks, "speed_error")
    return replace(found, remedies=(*found.remedies, *noise))


def _check_own_speed(
    vehicle: int, terms: ShieldTerms, log: VehicleLog, span: Stretch
) -> AssumptionCheck:
    """Test that the speed reads forwards, except while a negative setpoint can act."""
    command, speed = log.speed_command, log.speed
    reverse = command.values < 0
    stopping = -np.min(speed.values, initial=0.0) / terms.sure_braking + SETTLING_LAGS * terms.lag
    ends = np.append(command.times[1:], inf)[: len(reverse)] + terms.delay + terms.period + stopping
    told = inside(speed.times, joined(map(Stretch, command.times[reverse], ends[reverse])))
    speed = replace(speed, values=np.where(told, np.abs(speed.values), speed.values))
    found = _check_forward("own_speed", vehicle, terms, Speed(speed, terms.speed_error), span)
    if found.verdict is not Verdict.UNTESTED and told.any():
        return replace(found, note=f"{found.note}, unless it is told to reverse")
    return found


def _check_forward(
    name: str, vehicle: int, terms: ShieldTerms, speed: Speed, span: Stretch
) -> AssumptionCheck:
    """Test that a speed is never negative beyond its error."""
    if len(speed.series.times) < 2:
        return untested(name, vehicle, "the speed that shows it was not recorded")
    found = check_range(name, vehicle, speed.series, span, unit="m/s", lower=0.0, error=speed.error)
    if found.excess is None or len(speed.series.too_low):
        return found
    needed = rounded_up(-float(speed.series.values.min()))
    return replace(found, remedies=(Remedy("uncertainty.speed", terms.speed_error, needed),))
