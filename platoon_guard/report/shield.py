"""The sheets of plan and verify for a shield."""

import math
from collections.abc import Hashable, Iterable, Mapping, Sequence
from itertools import groupby
from typing import Any

from ..planning.needed_gaps import shield_warnings
from ..safety.certificate import Certificate
from ..safety.checker import Verdict
from ..safety.declared_terms import leader_braking
from .sheet import Sheet, Table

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


def shield_plan_sheet(certificate: Certificate, facts: Mapping[str, Any]) -> Sheet:
    """Show the terms, the gaps that they need, and the least headways."""
    problem = certificate.problem
    cruise = problem.values["model.speed"]
    gaps = [tuple(_rounded_up(gap) for gap in row) for row in facts["needed_gap"]]
    headways = zip(facts["least_headway"], facts["least_headway_with_errors"], strict=True)
    tables = [
        *_terms_tables(certificate),
        Table(
            ["vehicle", *(f"{speed:g} m/s" for speed in facts["speeds"])],
            _by_vehicle(gaps),
            "Needed gap at a steady speed, m",
        ),
        Table(
            ["vehicle", "exact sensors", "sensors at their worst"],
            _by_vehicle([tuple(map(_headway, pair)) for pair in headways]),
            f"Least headway at which a steady honest follower is left alone, up to {cruise:g} m/s",
        ),
        Table(
            ["vehicle", "a reading every", "with a relative-speed sensor", "from ranges alone"],
            _by_vehicle(
                [
                    (f"{period:g} s", _rounded_up(sensed), _rounded_up(ranged))
                    for period, sensed, ranged in zip(*facts["rig_gap"].values(), strict=True)
                ]
            ),
            f"Needed gap on a rig, where readings age, at {cruise:g} m/s, m",
        ),
    ]
    notes = [f"Hardest leader braking covered: {facts['leader_braking']:g} m/s²."]
    followers = certificate.shield or ()
    if any(not each.relative_speed_sensor and not each.relative_speed_error for each in followers):
        notes.append("The gap with a relative-speed sensor is for an exact one.")
    notes += [f"Warning: {warning}" for warning in facts["warnings"]]
    verdict = (
        f"SAFE: whatever is demanded, no gap falls to {problem.values['danger.min_gap']:g} m, "
        "as long as these terms are true."
    )
    return Sheet(True, verdict, tables, notes)


def shield_verdict_sheet(certificate: Certificate, verdict: Verdict) -> Sheet:
    """Show what a check of a shield's certificate found."""
    tables = _terms_tables(certificate)
    if not verdict.safe:
        return Sheet(False, f"REFUSED: {'; '.join(verdict.reasons[:5])}.", tables)
    problem = certificate.problem
    notes = [
        f"No gap falls to {problem.values['danger.min_gap']:g} m.",
        f"Hardest leader braking covered: {leader_braking(problem):g} m/s².",
        *(f"Warning: {warning}" for warning in shield_warnings(certificate)),
    ]
    words = "SAFE: the shield's certificate holds, for the terms that it states."
    return Sheet(True, words, tables, notes)


def vehicle_groups(rows: Sequence[Hashable]) -> Iterable[tuple[str, int]]:
    """Name each run of neighbours whose rows are equal, and give the index of its first."""
    for _, group in groupby(range(len(rows)), key=rows.__getitem__):
        first, *others = group
        yield f"{first + 1} to {others[-1] + 1}" if others else str(first + 1), first


def _terms_tables(certificate: Certificate) -> list[Table]:
    assert certificate.shield is not None
    tables = []
    for title, columns in (("Terms", _TERMS), ("Bounds on errors", _ERRORS)):
        rows = [
            tuple(f"{getattr(terms, name):g}" for name in columns) for terms in certificate.shield
        ]
        tables.append(Table(["vehicle", *columns.values()], _by_vehicle(rows), title))
    return tables


def _by_vehicle(rows: Sequence[tuple[str, ...]]) -> list[list[str]]:
    return [[label, *rows[first]] for label, first in vehicle_groups(rows)]


def _rounded_up(value: float) -> str:
    """A figure copied from a table must be safe too."""
    return f"{math.ceil(value * 1000) / 1000:.3f}"


def _headway(seconds: float | None) -> str:
    return "none: standstill is too short" if seconds is None else f"{_rounded_up(seconds)} s"
