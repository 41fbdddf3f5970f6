"""The part of a plan's page that says how far each lag and gain may be wrong."""

from ..safety.certificate import Certificate
from ..simulation.studies import sensitivity
from ..simulation.studies.sensitivity import SHARES, KeyTolerance, Tolerance
from .sheet import Table


def sensitivity_section(certificate: Certificate) -> tuple[list[Table], list[str]]:
    """Run the searches. Return their tables, and the notes that say how to read them."""
    searches = {"fixed bounds": sensitivity.search_fixed_bounds(certificate)}
    if not searches["fixed bounds"].findings:
        return [], ["This model names no lag or gain, so no wrong values were searched."]
    if certificate.governor is not None:
        searches["governor"] = sensitivity.search_governor(certificate)
    notes = [
        "The proof takes each lag and gain to be exact. The tables of wrong values are a search, "
        f"not a proof: they bisect errors from {_percent(SHARES[0])} to {_percent(SHARES[-1])} of "
        'the declared value, one key at a time. At "fails" an attack reaches danger, or the model '
        'is unstable. "Passes" means only that no such attack was found.'
    ]
    tables = []
    for name, search in searches.items():
        notes.append(f"Search on the {name}: {' '.join(search.scope)}")
        title = f"Wrong lags and gains under the {name}: a search, not a proof"
        tables.append(Table.of(title, map(_row, search.findings)))
    return tables, notes


def _row(finding: KeyTolerance) -> dict[str, str]:
    who = "all vehicles" if finding.vehicle is None else f"vehicle {finding.vehicle}"
    least, most = min(finding.declared), max(finding.declared)
    return {
        "wrong value": f"{finding.key}, {who}",
        "declared": f"{least:g}" if least == most else f"{least:g} to {most:g}",
        "truly lower by": _cell(finding.below),
        "truly higher by": _cell(finding.above),
        "each either way by": _cell(finding.either),
    }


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
