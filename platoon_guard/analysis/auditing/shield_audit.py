"""A platoon's measured signals against all that the shield relies on, and no more.

The guard watches the same assumptions as it drives, and the simulator knows the truth. This is an
independent check of both: it sees the whole recording at once, and bounds the driveline by
`analysis.response`. The room and the blind zone's rule are the guard's own, and `spare` runs it.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from math import inf

import numpy as np

from ...errors import InputError
from ...progress import progress
from ...safety.shield.terms import ShieldTerms
from ..measuring.scans import Scans
from ..signals import NO_SIGNAL, Stretch, VehicleLog, clock_doubt, signal, span_of
from .drive import check_braking, check_drive, check_forward
from .field_audit import audit_field
from .gaps import check_blind_zone, check_start
from .results import Audit
from .sensors import Speed, bulge_at, check_sensors, swing_of
from .spare import spare_record
from .vote import hold_vote, vote_on_speeds, voted_record


def audit_shield(
    logs: Sequence[VehicleLog],
    followers: Sequence[ShieldTerms],
    leader_braking: float,
    scans: Mapping[int, Scans] | None = None,
    *,
    find_spares: bool = True,
) -> Audit:
    """Judge every assumption of every follower's shield, and find the least and the spare gaps.

    Args:
        logs: One for each vehicle, empty if nothing was recorded. Entry 0 is vehicle 1, the last,
            and the last entry leads.
        followers: The terms of each follower, in the same order.
        leader_braking: The hardest braking in the leader's limits, in m/s² and positive.
        scans: By vehicle, for those that have a field.
        find_spares: Whether to try the guard on the gaps, too.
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
                limit = leader_braking if leads else None
                parts.append(_follower(vehicle, terms, log, ahead, limit, span, find_spares))
            else:
                parts.append(audit_field(vehicle, declared, log, scans.get(vehicle), span))
            advance(1)
    return Audit(
        span,
        [each.of(k) for k, part in enumerate(parts, start=1) for each in part.findings],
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
    find_spares: bool,
) -> Audit:
    """Audit one follower. ``recorded`` is what the vehicle ahead measured of its own speed."""
    sensed = _sensed_ahead(terms, log)
    ahead = recorded if len(recorded.series.times) > 1 else sensed
    doubt = clock_doubt(log.speed, ahead.series)
    # Beside the gap, a speed on a clock that could not be lined up says nothing.
    beside = sensed if doubt == inf else Speed(ahead.series, ahead.error + doubt * swing_of(terms))
    witness = sensed if doubt == inf and len(sensed.series.times) else ahead
    sensors = check_sensors(terms, log, witness, span)
    gaps = [log.sensor(k).gap for k in range(1, len(sensors) + 1)]
    vote, majority = hold_vote(vehicle, terms, gaps, sensors)
    terms = replace(terms, gap_error=max(each.gap_error for each in terms.range_sensors))
    gap = replace(vote.gap, blind_gap=sorted(each.blind_gap for each in gaps)[terms.liars])
    speed = NO_SIGNAL if clock_doubt(gap, log.speed) else log.speed

    own = Speed(speed, terms.speed_error)
    blind_zone = check_blind_zone(gap, own, span, terms.min_gap, terms.gap_error)
    if witness is sensed and len(sensors) > 1:  # liars may have made it up, so it refutes no crash
        sensors = check_sensors(terms, log, Speed(), span)
    record = voted_record(vehicle, terms, vote, log, sensors, span)
    credits = any(each.relative_speed_sensor or not each.scan for each in terms.range_sensors)
    credited = (sensed.series, beside.series) if credits else ()  # its own sensors come first
    spare = spare_record(vehicle, terms, gap, speed, *credited) if find_spares else None
    of_ahead = [check_forward("no_reversing", terms, ahead, span)]
    if credits:
        limit = ("shield.ahead_brake", terms.ahead_brake)
        of_ahead.insert(0, check_braking("braking_ahead", terms, ahead, limit, span))
    if credits and leader_braking is not None:
        limit = ("disturbance.lower", leader_braking)
        of_ahead.append(check_braking("leader_envelope", terms, ahead, limit, span).of(vehicle + 1))
    if doubt == inf:
        of_ahead = [each.doubted("its recording may be of another time") for each in of_ahead]
    findings = [
        check_start(terms, gap, speed, beside, span),
        *check_drive(terms, log, span, hardest_braking=credits),
        majority,
        blind_zone,
        *of_ahead,
    ]
    records = [record.with_blind_zone(blind_zone)] if record else []
    return Audit(span, findings, 1, records, [spare] if spare else [], vote.outvoted)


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
