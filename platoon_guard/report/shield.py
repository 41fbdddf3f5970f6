"""The sheets of plan and verify for a shield."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

from ..planning.needed_gaps import shield_warnings, vote_of
from ..safety.certificate import Certificate
from ..safety.checker import Verdict
from ..safety.shield.terms import ShieldTerms
from .field import field_notes, field_tables, field_terms_table
from .sheet import Sheet, Table, by_vehicle, vehicle_groups

_TERMS = {
    "brake": "brake, m/s²",
    "accel": "accel, m/s²",
    "ahead_brake": "ahead_brake, m/s²",
    "lag": "lag, s",
    "delay": "delay, s",
    "period": "period, s",
}
_ERRORS = {
    "accel_error": "accel, m/s²",
    "gap_error": "gap, m",
    "speed_error": "speed, m/s",
    "relative_speed_error": "relative_speed, m/s",
}
_RIG = {
    "with_relative_speed": "with a relative-speed sensor",
    "ranges_only": "from ranges alone",
    "scan_sector": "from a scan's sector",
}
_SECTOR = (
    "A wall in a scan's sector keeps its range, as a vehicle that drives along would. So with no "
    "relative-speed sensor, the nearest return counts as standing still. A sector suits only "
    "straight tracks. A wide Range cone has the same risk. Declare either with shield.sensors: "
    "[{type: scan}]."
)
_TIMEOUT = (
    "The drive's own timeout must be at most shield.period. If it has none, or coasts, run "
    "watchdog_node: it sends the stop within that period, and so adds nothing to it."
)


def shield_plan_sheet(certificate: Certificate, facts: Mapping[str, Any]) -> Sheet:
    """Show the terms, the gaps that they need, and the least headways."""
    assert certificate.shield is not None
    followers = certificate.shield
    cruise = facts["cruise_speed"]
    gaps = [tuple(rounded_up(gap) for gap in row) for row in facts["needed_gap"]]
    headways = zip(facts["least_headway"], facts["least_headway_with_errors"], strict=True)
    why = "standstill is too short"
    if any(sensor.reach < math.inf for sensor in followers[0].sensors):
        why = "standstill or reach is too short"
    tables = [
        *_terms_tables(certificate),
        Table(
            ["vehicle", *(f"{speed:g} m/s" for speed in facts["speeds"])],
            by_vehicle(gaps),
            "Needed gap at a steady speed, m",
        ),
        Table(
            ["vehicle", "exact sensors", "sensors at their worst"],
            by_vehicle([tuple(_headway(least, why) for least in pair) for pair in headways]),
            f"Least headway at which a steady honest follower is left alone, up to {cruise:g} m/s",
        ),
    ]
    notes = _covered(certificate)
    if followers[0].field is None:
        tables.append(_rig_table(followers, facts["rig_gap"], cruise))
        sensors = (sensor for terms in followers for sensor in terms.range_sensors)
        if any(not s.relative_speed_sensor and not s.relative_speed_error for s in sensors):
            notes.append("The gap with a relative-speed sensor is for an exact one.")
        notes.append(_SECTOR)
    else:
        tables += field_tables(facts["field_plan"], cruise)
        notes.append("The needed gap is for a scan that is up to three of its periods old.")
    notes.append(_TIMEOUT)
    notes += [f"Warning: {warning}" for warning in facts["warnings"]]
    demanded = "is" if followers[0].field is None else "speed and steering are"
    claim = f"whatever {demanded} demanded, no {_falls_to(followers[0])}"
    verdict = f"SAFE: {claim}, as long as these terms are true."
    return Sheet(True, verdict, tables, notes)


def shield_verdict_sheet(certificate: Certificate, verdict: Verdict) -> Sheet:
    """Show what a check of a shield's certificate found."""
    tables = _terms_tables(certificate)
    if not verdict.safe:
        return Sheet(False, f"REFUSED: {'; '.join(verdict.reasons[:5])}.", tables)
    assert certificate.shield is not None
    notes = [
        f"No {_falls_to(certificate.shield[0])}.",
        *_covered(certificate),
        *(f"Warning: {warning}" for warning in shield_warnings(certificate)),
    ]
    words = "SAFE: the shield's certificate holds, for the terms that it states."
    return Sheet(True, words, tables, notes)


def _falls_to(terms: ShieldTerms) -> str:
    return f"{'gap' if terms.field is None else 'clearance'} falls to {terms.min_gap:g} m"


def _terms_tables(certificate: Certificate) -> list[Table]:
    assert certificate.shield is not None
    followers = certificate.shield
    limited = any(terms.max_speed < math.inf for terms in followers)
    stated = _TERMS | ({"max_speed": "max_speed, m/s"} if limited else {})
    has_field = followers[0].field is not None
    unused = ("ahead_brake", "relative_speed_error") if has_field else ()
    tables = []
    for title, labels in (("Terms", stated), ("Bounds on errors", _ERRORS)):
        columns = {name: label for name, label in labels.items() if name not in unused}
        rows = [tuple(f"{getattr(terms, name):g}" for name in columns) for terms in followers]
        tables.append(Table(["vehicle", *columns.values()], by_vehicle(rows), title))
    if followers[0].sensors:
        tables.append(_sensors_table(followers))
    return [*tables, field_terms_table(followers)] if has_field else tables


def _sensors_table(followers: Sequence[ShieldTerms]) -> Table:
    rows = [
        [
            label,
            str(number),
            "scan" if sensor.scan else "range",
            f"{sensor.period:g}",
            f"{sensor.gap_error:g}",
            f"{sensor.relative_speed_error:g}" if sensor.relative_speed_sensor else "no sensor",
            f"{sensor.min_range:g}",
            f"{sensor.reach:g}" if sensor.reach < math.inf else "its own",
        ]
        for label, first in vehicle_groups([terms.sensors for terms in followers])
        for number, sensor in enumerate(followers[first].sensors, start=1)
    ]
    errors = ["gap_error, m", "relative_speed_error, m/s"]
    header = ["vehicle", "sensor", "type", "period, s", *errors, "min_range, m", "reach, m"]
    return Table(header, rows, "Range sensors")


def _rig_table(
    followers: Sequence[ShieldTerms], gaps: Mapping[str, list[float]], cruise: float
) -> Table:
    columns = ({"as_declared": "as declared"} if followers[0].sensors else {}) | _RIG
    rows = [
        (f"{period:g} s", *(rounded_up(gaps[name][i]) for name in columns))
        for i, period in enumerate(gaps["sensor_period"])
    ]
    title = f"Needed gap on a rig, where readings age, at {cruise:g} m/s, m"
    return Table(["vehicle", "a reading every", *columns.values()], by_vehicle(rows), title)


def _covered(certificate: Certificate) -> list[str]:
    """Say which leaders, speeds and lies a certificate that holds is good for."""
    assert certificate.shield is not None
    terms = certificate.shield[0]
    notes = [f"Hardest leader braking covered: {certificate.leader_braking:g} m/s²."]
    if terms.field is not None:
        notes = field_notes(certificate.shield)
    if terms.max_speed == math.inf:
        notes.append("With no shield.max_speed, the terms must be true up to the top speed.")
    vote = vote_of(terms)
    if terms.liars == 0:
        return [*notes, "Every sensor is trusted: no lie is covered (shield.liars is 0)."]
    promise = "no crash, and no braking for a ghost"
    if not vote["no_ghost_braking"]:
        promise = f"no crash, but a ghost can cause braking; {2 * terms.liars + 1} would prevent it"
    lying = f"With up to {terms.liars} of the {vote['range_sensors']} range sensors lying"
    return [*notes, f"{lying}: {promise}. The vehicle's own speed is trusted."]


def rounded_up(value: float | None) -> str:
    """Write a gap to the millimetre, upward: a figure copied from a table must be safe too."""
    return "out of reach" if value is None else f"{math.ceil(value * 1000) / 1000:.3f}"


def _headway(seconds: float | None, why_none: str) -> str:
    return f"none: {why_none}" if seconds is None else f"{rounded_up(seconds)} s"
