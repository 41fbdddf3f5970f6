"""The parts of a plan's sheet that only a field has."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

from ..safety.shield.terms import ShieldTerms
from .sheet import Table, by_vehicle

_TERMS = {
    "max_steering": "max_steering, {unit}",
    "steering_error": "its error, {unit}",
    "steering_lag": "its lag, s",
    "steering_delay": "its delay, s",
    "narrowest": "narrowest, m",
    "approach_speed": "approach_speed, m/s",
}


def field_terms_table(followers: Sequence[ShieldTerms]) -> Table:
    """Show the terms of each follower's field."""
    fields = [terms.field for terms in followers if terms.field is not None]
    unit = "rad/s" if fields[0].wheelbase is None else "rad"
    rows = [tuple(f"{getattr(field, name):g}" for name in _TERMS) for field in fields]
    header = ["vehicle", *(label.format(unit=unit) for label in _TERMS.values())]
    return Table(header, by_vehicle(rows), "The field")


def field_tables(facts: Mapping[str, Any], cruise: float) -> list[Table]:
    """Show what `explain_field` has found."""
    holes = [(f"{_rounded_down(math.degrees(hole), 1)}°",) for hole in facts["widest_hole"]]
    title = f"Widest angle ahead without a return, at {cruise:g} m/s"
    tables = [Table(["vehicle", "between two returns"], by_vehicle(holes), title)]
    if facts["top_speed"]:
        speeds = zip(facts["top_speed"]["straight"], facts["top_speed"]["bend"], strict=True)
        rows = [tuple(_rounded_down(speed, 2) for speed in pair) for pair in speeds]
        header = ["vehicle", "half way along a straight", "in a bend"]
        tables.append(Table(header, by_vehicle(rows), "Top speed on the empty track, m/s"))
    return tables


def field_notes(followers: Sequence[ShieldTerms]) -> list[str]:
    """Say what a field does not cover."""
    slowest = min(terms.field.approach_speed for terms in followers if terms.field is not None)
    moving = (
        f"anything that approaches faster than {slowest:g} m/s"
        if slowest
        else "anything that moves into the field, such as a hijacked vehicle that rams this one "
        "(see field.approach_speed)"
    )
    return [
        "Not covered: what lies above or below the scan's plane, glass and mirrors, obstacles "
        f"narrower than field.narrowest, skidding, and {moving}."
    ]


def _rounded_down(value: float, digits: int) -> str:
    """Write a limit so that a figure copied from a table is within it."""
    return f"{math.floor(value * 10**digits + 1e-9) / 10**digits:.{digits}f}"
