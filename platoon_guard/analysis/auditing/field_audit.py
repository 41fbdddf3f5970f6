"""A vehicle with a field: its least clearance, its steering, and where the field would step in.

The recorded vehicle did not obey the guard. So the guard is started afresh for each scan, from
steady driving, and is given the speeds and the commands that were recorded until the next scan.
"""

from collections import Counter
from dataclasses import dataclass, replace
from itertools import repeat
from math import inf, remainder, tau
from typing import Any

import numpy as np

from ...control.steering import steering_of
from ...control.vehicle_ahead import bearings_of
from ...errors import InputError
from ...model.problem import Array
from ...safety.shield.field.motion import FieldMotion
from ...safety.shield.field.steering import SteeringEnvelope, SteeringWatch
from ...safety.shield.field_terms import FieldTerms
from ...safety.shield.guard import VehicleGuard
from ...safety.shield.status import ShieldOutcome
from ...safety.shield.terms import ShieldTerms
from ...wiring.readings import scan_in, sweep_time_in
from ..measuring.as_guarded import SAME_HEADING
from ..measuring.scans import Scans
from ..signals import (
    NO_SIGNAL,
    Stretch,
    TimeSeries,
    VehicleLog,
    clock_doubt,
    missing_in,
    rows_of,
    signal,
    thinned,
)
from .drive import check_drive
from .findings import (
    LONGEST_TIME,
    AssumptionCheck,
    Breach,
    Comparison,
    events_where,
    judged,
    remedies_in,
    untested,
)
from .gaps import gap_record
from .limits import ROUNDING, excesses
from .results import Audit, FieldRecord, Snapshot

# With these outcomes, it is not the floor that changes a command.
_NOT_THE_FIELD = (ShieldOutcome.PASSED, ShieldOutcome.SATURATED, ShieldOutcome.TOP_SPEED)
_SPEED, _SCAN, _COMMAND = range(3)  # in the order in which those of one time reach the guard
_BEFORE_THE_NEXT = 0.95  # of the time between scans
_SAME_PLACE = 0.02  # m
_LEAST_TURN = 0.1  # rad/s: a yaw rate below this tests no steering


def audit_field(
    vehicle: int, terms: ShieldTerms, log: VehicleLog, scans: Scans | None, span: Stretch
) -> Audit:
    """Run the guard on the scans. It relies on nothing of the vehicle ahead, and may reverse."""
    field = terms.field
    assert field is not None
    if log.steering_is_angle and field.wheelbase is None:
        raise InputError(
            f"field.wheelbase: missing, since vehicle {vehicle} is steered by an angle"
        )
    if log.steering_is_angle is False and field.wheelbase is not None:
        log = replace(log, steering=_angles(log.steering, log.speed_command, field.wheelbase))
    scanner, field = _check_scanner(field, scans, span)
    start = untested("starting_gap", "it takes scans, the speed and the speed command")
    blind_zone = untested("blind_zone", "no scans were recorded")
    gap = log.gap
    records = []
    if scans is not None:
        answers, snapshots = _try_on_scans(replace(terms, field=field), log, scans)
        times = np.array([each.time for each in answers])
        clearance = signal(times, [each.clearance for each in answers])
        gap = replace(clearance, values=np.fmin(clearance.values, gap.at(clearance.times)))
        records = [_summary(vehicle, answers, snapshots)]
        at_edge = events_where(times, np.array([each.at_edge for each in answers], dtype=bool))
        note = "nothing comes so near that the scanner is blind to it, or takes it for the body"
        blind_zone = judged("blind_zone", note, at_edge, gap.missing(span))
        if first := next((each for each in answers if each.request >= 0), None):
            start = untested("starting_gap", "the first scan does not show room to stop")
            if first.spare >= 0:
                start = judged("starting_gap", "room to stop at the first command")
    error = terms.range_sensors[0].gap_error
    record = gap_record(vehicle, gap, span, terms.min_gap, error)
    unknown = "no log shows that obstacles are wide, reflect, cross the scan's plane and keep away"
    drive = check_drive(terms, log, span, hardest_braking=False)
    if (log.speed_command.values < 0).any():
        drive = [each.doubted("the drive is not tested in reverse") for each in drive]
    steering, surroundings = check_steering(terms, log, span), untested("surroundings", unknown)
    findings = [start, *drive, steering, scanner, blind_zone, surroundings]
    gaps = [record.with_blind_zone(blind_zone)] if record else []
    return Audit(span, findings, 1, gaps, fields=records)


def _angles(yaw_rate: TimeSeries, speed: TimeSeries, wheelbase: float) -> TimeSeries:
    """Return the angle that each of a car's ``Twist`` commands asks for, as the guard takes it."""
    if not len(speed.times):
        return NO_SIGNAL
    speeds = np.interp(yaw_rate.times, speed.times, speed.values)
    angles = [steering_of(wheelbase, *row) for row in rows_of(yaw_rate.values, speeds)]
    return replace(yaw_rate, values=np.array(angles))


def _check_scanner(
    field: FieldTerms, scans: Scans | None, span: Stretch
) -> tuple[AssumptionCheck, FieldTerms]:
    """Hold ``field.scanner`` against ``/tf_static``. Return the terms with the recorded heading."""
    pose = scans.pose() if scans else None
    if pose is None:
        return untested("scanner", "no /tf_static says where the scanner is"), field
    x, y, yaw = field.scanner
    turned = abs(remainder(pose.yaw - yaw, tau))
    recorded = f"[{pose.x:.3f}, {pose.y:.3f}, {pose.yaw:.3f}]"
    note = f"field.scanner is [{x:g}, {y:g}, {yaw:g}]"
    if turned > SAME_HEADING or pose.upside_down != field.upside_down:
        way_up = "upside down" if pose.upside_down else "upright"
        note += f", but /tf_static has it {way_up} at {recorded}; the scans are read that way round"
        breach = Breach(span.start, span.end, turned) if turned > SAME_HEADING else span
        found = judged("scanner", note, [breach], unit="rad")
        return found, replace(field, scanner=(x, y, pose.yaw), upside_down=pose.upside_down)
    found = judged("scanner", note)
    if np.hypot(pose.x - x, pose.y - y) > _SAME_PLACE:
        found = found.doubted(
            f"/tf_static has it at {recorded}, which fits only if base_link is not on the axle"
        )
    return found, field


def check_steering(terms: ShieldTerms, log: VehicleLog, span: Stretch) -> AssumptionCheck:
    """Hold the yaw rate against the steering commands, by the guard's own envelope and watch."""
    field = terms.field
    assert field is not None
    signals = (log.steering, log.yaw_rate, log.speed)
    if min(len(each.times) for each in signals) < 2 or clock_doubt(*signals):
        reason = "it takes the steering command, the yaw rate and the speed, on one clock"
        return untested("steering", reason)
    known = log.yaw_rate.times >= log.steering.times[0]
    times, rates = log.yaw_rate.times[known], log.yaw_rate.values[known]

    def strays(other: FieldTerms) -> tuple[Array, Array]:
        bounds = _yaw_rate_bounds(replace(terms, field=other), log, times)
        watch = SteeringWatch()
        rows = zip(times.tolist(), rates.tolist(), *bounds.tolist(), strict=True)
        flagged = np.array([watch.strays(*row) for row in rows], dtype=bool)
        return np.where(flagged, np.maximum(bounds[0] - rates, rates - bounds[1]), 0.0), bounds

    excess, bounds = strays(field)
    broken = excesses(times, excess)
    if not broken and not (np.abs(rates) > _LEAST_TURN).any():
        return untested("steering", "the vehicle never turned")
    widest = 20.0 if field.wheelbase is None else 1.5 - float(np.abs(log.steering.values).max())
    limits = dict.fromkeys(("steering_lag", "steering_delay"), LONGEST_TIME)
    limits["steering_error"] = max(widest, 0.0)
    remedies = remedies_in(field, lambda other: strays(other)[0].any(), limits) if broken else ()
    note = (
        f"the steering follows its command within a delay of {field.steering_delay:g} s and a lag "
        f"of {field.steering_lag:g} s, give or take {field.steering_error:g}"
    )
    size = 2 * np.quantile(np.abs(rates), 0.99) + _LEAST_TURN  # odometry spikes where it wraps
    curves = [thinned(times, np.clip(values, -size, size)) for values in (rates, *bounds)]
    comparison = Comparison("rad/s", curves[0], None, curves[1], curves[2])
    holes = missing_in(span, *signals)
    return judged("steering", note, broken, holes, comparison, "rad/s", remedies)


def _yaw_rate_bounds(terms: ShieldTerms, log: VehicleLog, times: Array) -> Array:
    """Return the least and the most yaw rate that the commands allow at each time."""
    motion = FieldMotion(terms)
    most = motion.field.max_steering
    envelope = SteeringEnvelope(motion.field, (-most, most))
    speeds = np.interp(times, log.speed.times, log.speed.values)
    speeds += np.copysign(terms.speed_error, speeds)
    sent = list(zip(log.steering.times.tolist(), log.steering.values.tolist(), strict=True))[::-1]
    bounds = []
    for time, speed in zip(times.tolist(), speeds.tolist(), strict=True):
        while sent and sent[-1][0] <= time:
            envelope.record(*sent.pop())
        envelope.record(time, envelope.last)
        bounds.append(motion.yaw_rates(*envelope.since(time), speed))
    return np.array(bounds).reshape(-1, 2).T


@dataclass(frozen=True)
class _Answer:
    """What the guard made of one scan. ``request`` is NaN if it could not be asked.

    A return ``at_edge`` is as near as any can be seen, so the obstacle may reach further in.
    """

    time: float
    clearance: float
    spare: float
    request: float
    output: float
    refusal: str
    at_edge: bool


def _try_on_scans(
    terms: ShieldTerms, log: VehicleLog, scans: Scans
) -> tuple[list[_Answer], list[Snapshot]]:
    """Return the guard's answer to each scan, in order, and the scans that are worth a look."""
    guard = VehicleGuard(terms, **scans.mounting)
    motion = FieldMotion(terms)
    answers = []
    snapshots: dict[str, tuple[float, Snapshot]] = {}
    for received, measured_at, scan in scans:
        now, request, output, refusal = _ask(guard, log, scans.series, received, measured_at, scan)
        status = guard.status(now)
        assert status.field is not None
        if refusal and (problem := status.problems.get("gap")):
            refusal = f"the scan is dropped: {problem.partition(':')[0]}"
        clearance = status.field.clearance
        at_edge = _is_at_edge(guard, motion, scan, clearance)
        answers.append(
            _Answer(measured_at, clearance, status.spare, request, output, refusal, at_edge)
        )
        cut = output - request if refusal else inf
        for title, rank in (("The least clearance", clearance), ("The hardest intervention", cut)):
            if rank < snapshots.get(title, (inf,))[0]:
                words = f"{title}, at {measured_at:.2f} s\n{refusal}"
                shown = Snapshot(words, _points(motion.field, scan), motion.field, status.field)
                snapshots[title] = rank, shown
    return sorted(answers, key=lambda each: each.time), [each for _, each in snapshots.values()]


def _ask(
    guard: VehicleGuard,
    log: VehicleLog,
    scans: TimeSeries,
    received: float,
    measured_at: float,
    scan: Any,
) -> tuple[float, float, float, str]:
    """Run the guard until it refuses or the next scan is due.

    Return that time, the last request and its output, and the reason for a refusal.
    """
    terms = guard.terms
    assert terms.field is not None
    step = min(scans.usual_step, 1.0)
    sweep = sweep_time_in(scan)
    start = measured_at - min(sweep or step, 1.0) - terms.delay
    end = received + _BEFORE_THE_NEXT * step
    sent = log.speed_command.times
    asks = sent[slice(*sent.searchsorted([received, end]))].tolist() or [end]
    commands = log.speed_command.values[_in_force(log.speed_command, start, asks[-1])]
    readings = _in_force(log.speed, start, asks[-1])
    speeds = log.speed.values[readings]
    events = [(received, _SCAN, 0.0)]
    # Only an operator may reverse, and no recording says who sent a command.
    forwards = len(commands) and len(speeds) and commands.min() >= 0
    forwards = forwards and speeds.min() >= -terms.speed_error
    if forwards and not clock_doubt(log.speed, log.speed_command, scans):
        events += zip(log.speed.times[readings].tolist(), repeat(_SPEED), speeds.tolist())
        events += [(time, _COMMAND, _at(log.speed_command, time)) for time in asks]
    events.sort()
    # The fastest and the sharpest of the recent commands stand for all that came before.
    most = terms.field.max_steering
    steerings = log.steering.values[_in_force(log.steering, start, asks[0])]
    sharpest = min(max(max(steerings, key=abs, default=0.0), -most), most)
    fastest = log.speed_command.values[_in_force(log.speed_command, start, asks[0])]
    guard.start_steady(min(start, events[0][0]), np.max(fastest, initial=0.0), sharpest)
    request = output = np.nan
    for now, kind, value in events:
        if kind == _SPEED:
            guard.sense_speed(now, value)
        elif kind == _SCAN:
            guard.sense_scan(now, *scan_in(scan), measured_at=measured_at, sweep_time=sweep)
        else:
            request, steering = value, _at(log.steering, now)
            output, steered = guard.command(now, request, steering)
            is_altered = output < request or abs(steered) < abs(steering)
            if is_altered and guard.outcome not in _NOT_THE_FIELD:
                return now, request, output, guard.outcome.value
    return now, request, output, ""


def _points(field: FieldTerms, scan: Any) -> Array:
    """Return a scan's returns as x + iy in the vehicle's frame, in m."""
    ranges = np.asarray(scan.ranges, dtype=float)
    angles = bearings_of(field, len(ranges), scan.angle_min, scan.angle_increment)
    seen = (ranges > 0) & (ranges < 1e3)
    return complex(*field.scanner[:2]) + ranges[seen] * np.exp(1j * angles[seen])


def _is_at_edge(guard: VehicleGuard, motion: FieldMotion, scan: Any, clearance: float) -> bool:
    """Say whether the nearest return touches the body, or the scanner's blind zone."""
    field, margin = motion.field, motion.margin
    stated = scan.range_min if 0 <= scan.range_min < scan.range_max else 0.0
    edge = max(stated, guard.mountings[0].gap_min_range) + margin
    if clearance <= min(2 * margin, guard.terms.min_gap):
        return True
    if clearance > edge:
        return False
    points = _points(field, scan)
    near = points[np.abs(points - complex(*field.scanner[:2])) <= edge]
    return bool((field.clearance(near.real, near.imag) >= clearance - ROUNDING).any())


def _summary(vehicle: int, answers: list[_Answer], snapshots: list[Snapshot]) -> FieldRecord:
    times = np.array([each.time for each in answers])
    requests = np.array([each.request for each in answers])
    passed = np.array([each.output if each.refusal else each.request for each in answers])
    return FieldRecord(
        vehicle,
        scans=len(answers),
        asked=int(np.isfinite(requests).sum()),
        refusals=dict(Counter(each.refusal for each in answers if each.refusal).most_common()),
        interventions=events_where(times, np.array([each.refusal != "" for each in answers], bool)),
        speeds=Comparison("m/s", thinned(times, requests), thinned(times, passed)),
        snapshots=snapshots,
    )


def _in_force(series: TimeSeries, start: float, end: float) -> slice:
    """Return the samples in force from ``start`` to ``end``. Each holds until the next."""
    first, after = series.times.searchsorted([start, end], "right")
    return slice(max(first - 1, 0), after)


def _at(command: TimeSeries, time: float) -> float:
    """Return the command in force at a time, or zero before the first."""
    return float(command.values[_in_force(command, time, time)].sum())
