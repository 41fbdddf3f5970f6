"""The sheets of plan and verify for a shield."""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from ..planning.needed_gaps import shield_warnings, vote_of
from ..safety.certificate import Certificate
from ..safety.checker import Verdict
from ..safety.shield.terms import ShieldTerms
from .sheet import Sheet, Table, vehicle_groups, warned

_TERMS = {
    "brake": "brake, m/s²",
    "accel": "accel, m/s²",
    "ahead_brake": "ahead_brake, m/s²",
    "lag": "lag, s",
    "delay": "delay, s",
    "period": "period, s",
    "max_speed": "max_speed, m/s",
}
_ERRORS = {
    "accel_error": "accel, m/s²",
    "gap_error": "gap, m",
    "speed_error": "speed, m/s",
    "relative_speed_error": "relative_speed, m/s",
}
_FIELD_TERMS = {
    "max_steering": "max_steering, {unit}",
    "steering_error": "its error, {unit}",
    "steering_lag": "its lag, s",
    "steering_delay": "its delay, s",
    "narrowest": "narrowest, m",
    "approach_speed": "approach_speed, m/s",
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
    speeds = [f"{speed:g} m/s" for speed in facts["speeds"]]
    gaps = [map(_gap, row) for row in facts["needed_gap"]]
    tables = [
        *_terms_tables(followers),
        _by_vehicle("Needed gap at a steady speed, m", speeds, gaps),
        _headway_table(followers, facts),
    ]
    notes = _covered(certificate)
    if followers[0].field is None:
        demanded = "is"
        tables.append(_rig_table(followers, facts["rig_gap"], cruise))
        sensors = (sensor for terms in followers for sensor in terms.range_sensors)
        if any(not s.relative_speed_sensor and not s.relative_speed_error for s in sensors):
            notes.append("The gap with a relative-speed sensor is for an exact one.")
        notes.append(_SECTOR)
    else:
        demanded = "speed and steering are"
        tables += _field_tables(facts["field_plan"], cruise)
        notes.append("The needed gap is for a scan that is up to three of its periods old.")
    claim = f"whatever {demanded} demanded, no {_falls_to(followers[0])}"
    verdict = f"SAFE: {claim}, as long as these terms are true."
    return Sheet(True, verdict, tables, [*notes, _TIMEOUT, *warned(facts["warnings"])])


def shield_verdict_sheet(certificate: Certificate, verdict: Verdict) -> Sheet:
    """Show what a check of a shield's certificate found."""
    assert certificate.shield is not None
    tables = _terms_tables(certificate.shield)
    if not verdict.safe:
        return Sheet(False, f"REFUSED: {'; '.join(verdict.reasons[:5])}.", tables)
    notes = [f"No {_falls_to(certificate.shield[0])}.", *_covered(certificate)]
    words = "SAFE: the shield's certificate holds, for the terms that it states."
    return Sheet(True, words, tables, notes + warned(shield_warnings(certificate)))


def _falls_to(terms: ShieldTerms) -> str:
    return f"{'gap' if terms.field is None else 'clearance'} falls to {terms.min_gap:g} m"


def _by_vehicle(title: str, header: Iterable[str], cells: Iterable[Iterable[str]]) -> Table:
    """Tabulate a row for each follower, and merge neighbours whose rows are equal."""
    rows = [tuple(row) for row in cells]
    merged = [[label, *rows[first]] for label, first in vehicle_groups(rows)]
    return Table(["vehicle", *header], merged, title)


def _terms_tables(followers: Sequence[ShieldTerms]) -> list[Table]:
    fields = [terms.field for terms in followers if terms.field is not None]
    unused = ["ahead_brake", "relative_speed_error"] if fields else []
    if all(terms.max_speed == math.inf for terms in followers):
        unused.append("max_speed")
    unit = "rad/s" if fields and fields[0].wheelbase is None else "rad"

    def table(title: str, labels: Mapping[str, str], records: Sequence[object]) -> Table:
        names = [name for name in labels if name not in unused]
        rows = [[f"{getattr(record, name):g}" for name in names] for record in records]
        return _by_vehicle(title, [labels[name].format(unit=unit) for name in names], rows)

    return [
        table("Terms", _TERMS, followers),
        table("Bounds on errors", _ERRORS, followers),
        _sensors_table(followers),
        table("The field", _FIELD_TERMS, fields),
    ]


def _sensors_table(followers: Sequence[ShieldTerms]) -> Table:
    rows = [
        {
            "vehicle": label,
            "sensor": str(number),
            "type": "scan" if sensor.scan else "range",
            "period, s": f"{sensor.period:g}",
            "gap_error, m": f"{sensor.gap_error:g}",
            "relative_speed_error, m/s": (
                f"{sensor.relative_speed_error:g}" if sensor.relative_speed_sensor else "no sensor"
            ),
            "min_range, m": f"{sensor.min_range:g}",
            "reach, m": f"{sensor.reach:g}" if sensor.reach < math.inf else "its own",
        }
        for label, first in vehicle_groups([terms.sensors for terms in followers])
        for number, sensor in enumerate(followers[first].sensors, start=1)
    ]
    return Table.of("Range sensors", rows)


def _headway_table(followers: Sequence[ShieldTerms], facts: Mapping[str, Any]) -> Table:
    has_reach = any(sensor.reach < math.inf for sensor in followers[0].sensors)
    none = f"none: {'standstill or reach' if has_reach else 'standstill'} is too short"
    rows = [
        [none if seconds is None else f"{_rounded_up(seconds)} s" for seconds in pair]
        for pair in zip(facts["least_headway"], facts["least_headway_with_errors"], strict=True)
    ]
    cruise = facts["cruise_speed"]
    title = f"Least headway at which a steady honest follower is left alone, up to {cruise:g} m/s"
    return _by_vehicle(title, ["exact sensors", "sensors at their worst"], rows)


def _rig_table(
    followers: Sequence[ShieldTerms], gaps: Mapping[str, list[float]], cruise: float
) -> Table:
    columns = ({"as_declared": "as declared"} if followers[0].sensors else {}) | _RIG
    rows = [
        (f"{period:g} s", *(_gap(gaps[name][i]) for name in columns))
        for i, period in enumerate(gaps["sensor_period"])
    ]
    title = f"Needed gap on a rig, where readings age, at {cruise:g} m/s, m"
    return _by_vehicle(title, ["a reading every", *columns.values()], rows)


def _field_tables(facts: Mapping[str, Any], cruise: float) -> list[Table]:
    holes = [[f"{_rounded_down(math.degrees(hole), 1)}°"] for hole in facts["widest_hole"]]
    title = f"Widest angle ahead without a return, at {cruise:g} m/s"
    tables = [_by_vehicle(title, ["between two returns"], holes)]
    if top := facts["top_speed"]:
        speeds = zip(top["straight"], top["bend"], strict=True)
        rows = [[_rounded_down(speed, 2) for speed in pair] for pair in speeds]
        header = ["half way along a straight", "in a bend"]
        tables.append(_by_vehicle("Top speed on the empty track, m/s", header, rows))
    return tables


def _covered(certificate: Certificate) -> list[str]:
    """Say which leaders, speeds and lies a certificate that holds is good for."""
    assert certificate.shield is not None
    terms = certificate.shield[0]
    notes = [f"Hardest leader braking covered: {certificate.leader_braking:g} m/s²."]
    if terms.field is not None:
        notes = [_outside_the_field(certificate.shield)]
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


def _outside_the_field(followers: Sequence[ShieldTerms]) -> str:
    slowest = min(terms.field.approach_speed for terms in followers if terms.field is not None)
    moving = (
        f"anything that approaches faster than {slowest:g} m/s"
        if slowest
        else "anything that moves into the field, such as a hijacked vehicle that rams this one "
        "(see field.approach_speed)"
    )
    return (
        "Not covered: what lies above or below the scan's plane, glass and mirrors, obstacles "
        f"narrower than field.narrowest, skidding, and {moving}."
    )


# A figure copied from a table must be safe too: gaps and headways round up, and limits down.
def _gap(metres: float | None) -> str:
    return "out of reach" if metres is None else _rounded_up(metres)


def _rounded_up(value: float) -> str:
    return f"{math.ceil(value * 1000) / 1000:.3f}"


def _rounded_down(value: float, digits: int) -> str:
    return f"{math.floor(value * 10**digits + 1e-9) / 10**digits:.{digits}f}"
