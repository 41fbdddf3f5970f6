"""The part of a plan's page that says how far each lag and gain may be wrong."""

from ..safety.certificate import Certificate
from ..simulation.studies.sensitivity import (
    SHARES,
    KeyTolerance,
    Search,
    Tolerance,
    search_fixed_bounds,
    search_governor,
)
from .sheet import Table

_HEADER = ("wrong value", "declared", "truly lower by", "truly higher by", "each either way by")


def sensitivity_section(certificate: Certificate) -> tuple[list[Table], list[str]]:
    """Run the searches. Return their tables, and the notes that say how to read them."""
    searches = {"fixed bounds": search_fixed_bounds(certificate)}
    if not searches["fixed bounds"].findings:
        return [], ["This model names no lag or gain, so no wrong values were searched."]
    if certificate.governor is not None:
        searches["governor"] = search_governor(certificate)
    notes = [
        "The proof takes each lag and gain to be exact. The tables of wrong values are a search, "
        f"not a proof: they bisect errors from {_percent(SHARES[0])} to {_percent(SHARES[-1])} of "
        'the declared value, one key at a time. At "fails" an attack reaches danger, or the model '
        'is unstable. "Passes" means only that no such attack was found.'
    ]
    notes += [f"Search on the {name}: {' '.join(found.scope)}" for name, found in searches.items()]
    return [_table(name, found) for name, found in searches.items()], notes


def _table(name: str, search: Search) -> Table:
    rows = [
        [_label(row), _declared(row), _cell(row.below), _cell(row.above), _cell(row.either)]
        for row in search.findings
    ]
    return Table(_HEADER, rows, f"Wrong lags and gains under the {name}: a search, not a proof")


def _label(finding: KeyTolerance) -> str:
    who = "all vehicles" if finding.vehicle is None else f"vehicle {finding.vehicle}"
    return f"{finding.key}, {who}"


def _declared(finding: KeyTolerance) -> str:
    least = min(finding.declared)
    most = max(finding.declared)
    return f"{least:g}" if least == most else f"{least:g} to {most:g}"


def _cell(tolerance: Tolerance | None) -> str:
    if tolerance is None:
        return ""
    if tolerance.failed is None:
        return f"passes {_percent(tolerance.passed)}"
    if tolerance.passed == 0:
        return f"fails at {_percent(tolerance.failed)}"
    return f"passes {_percent(tolerance.passed)}, fails at {_percent(tolerance.failed)}"


def _percent(share: float) -> str:
    return f"{100 * share:g}%"
