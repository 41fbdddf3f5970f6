"""The sheet and the JSON of audit."""

from collections import Counter
from collections.abc import Sequence
from typing import Any

from ..analysis.auditing.audit import Audit
from ..analysis.auditing.findings import Verdict
from .measured import as_pairs, named, numbers, when
from .sheet import Sheet, Table


def audit_sheet(audit: Audit, read: Table, against: str, warnings: Sequence[str]) -> Sheet:
    """Show the verdict, the gaps and each assumption. ``against`` says whose assumptions."""
    tables = [_assumptions_table(audit, against), read]
    if audit.gaps:
        tables.insert(0, _gaps_table(audit))
    notes = [*_gap_notes(audit), *_finding_notes(audit), *(f"Warning: {w}" for w in warnings)]
    doubts = (
        audit.unrecorded,
        not audit.gaps,
        any(record.possible_crashes or record.unseen for record in audit.gaps),
        any(each.verdict is not Verdict.HELD for each in audit.findings),
        warnings,
    )
    safe = not audit.crashed and not audit.broken
    return Sheet(safe, _verdict(audit), tables, notes, caveat=any(doubts))


def _verdict(audit: Audit) -> str:
    """Put the worst first: a crash, then what broke, then what the gaps leave open."""
    gaps = _gaps_in_words(audit)
    if not audit.broken:
        counts = Counter(each.verdict for each in audit.findings)
        if counts[Verdict.UNTESTED] == len(audit.findings):
            return f"{gaps} No assumption could be tested."
        tally = ", ".join(f"{counts[each]} {each.value}" for each in Verdict if counts[each])
        return f"{gaps} Assumptions: {tally}."
    first = min(audit.broken, key=lambda each: each.broken[0].start)
    broken = f"BROKEN: {first.assumption} of vehicle {first.vehicle}, {when(first.broken[:1])}"
    if len(audit.broken) > 1:
        broken += f", and {len(audit.broken) - 1} more"
    return f"{gaps} {broken}." if audit.crashed else f"{broken}. {gaps}"


def _gaps_in_words(audit: Audit) -> str:
    if not audit.gaps:
        return "NO GAP was recorded, so a crash would not show."
    least = f"The least gap is {audit.min_gap:.4g} m."
    if audit.crashed:
        time, vehicle = min((r.crashes[0].start, r.vehicle) for r in audit.gaps if r.crashes)
        return f"CRASH between vehicles {vehicle} and {vehicle + 1} at {time:.2f} s. {least}"
    if any(record.possible_crashes for record in audit.gaps):
        return f"NO CRASH SHOWN, but a gap is too near min_gap for its sensor to tell. {least}"
    if audit.unrecorded or any(record.unseen for record in audit.gaps):
        return f"NO CRASH where gaps were recorded, which is not everywhere. {least}"
    return f"NO CRASH. {least}"


def _gaps_table(audit: Audit) -> Table:
    spares = {record.vehicle: record for record in audit.spares}
    header = ["vehicle", "least gap", "time", "crash"]
    if spares:
        header += ["least spare distance", "time", "inside the needed gap"]
    rows = []
    for record in audit.gaps:
        crash = "possible" if record.possible_crashes else "none seen"
        if record.crashes:
            crash = f"at {record.crashes[0].start:.2f} s"
        row = [str(record.vehicle), f"{record.least:.4f} m", f"{record.least_at:.2f} s", crash]
        if spare := spares.get(record.vehicle):
            inside = f"{sum(each.end - each.start for each in spare.interventions):.2f} s"
            row += [f"{spare.least:.2f} m", f"{spare.least_at:.2f} s"]
            row.append(inside if spare.interventions else "never")
        rows.append(row + ["-"] * (len(header) - len(row)))
    return Table(header, rows, "Measured gaps, ahead of each vehicle")


def _assumptions_table(audit: Audit, against: str) -> Table:
    order = (Verdict.BROKEN, Verdict.HELD, Verdict.PARTLY_TESTED, Verdict.UNTESTED)
    rows = []
    for name in dict.fromkeys(each.assumption for each in audit.findings):
        own = [each for each in audit.findings if each.assumption == name]
        cells = [numbers(f.vehicle for f in own if f.verdict is verdict) for verdict in order]
        rows.append([name, *(cell or "-" for cell in cells)])
    title = f"Vehicles by verdict, against {against}"
    return Table(["assumption", *(verdict.value for verdict in order)], rows, title)


def _gap_notes(audit: Audit) -> list[str]:
    notes = []
    if audit.unrecorded:
        notes.append(f"No gap was recorded ahead of {named(audit.unrecorded)}.")
    for record in audit.gaps:
        subject = f"The gap ahead of vehicle {record.vehicle}"
        if record.crashes:
            notes.append(f"{subject} is a crash {when(record.crashes)}.")
        elif record.possible_crashes:
            notes.append(f"{subject} may be a crash {when(record.possible_crashes)}.")
        if record.unseen:
            notes.append(f"{subject} is not recorded {when(record.unseen)}.")
    notes += [
        f"The shield would brake a steady vehicle {spare.vehicle} {when(spare.interventions)}."
        for spare in audit.spares
        if spare.interventions
    ]
    return notes


def _finding_notes(audit: Audit) -> list[str]:
    notes = [
        f"Broken: {each.assumption} of vehicle {each.vehicle}, {when(each.broken)}. "
        f"Assumed: {each.note}."
        for each in audit.broken
    ]
    alike: dict[tuple[Verdict, str, str], list[int]] = {}
    for each in audit.findings:
        if each.verdict is Verdict.PARTLY_TESTED:
            reason = f"unseen {when(each.untested)}"
            alike.setdefault((each.verdict, each.assumption, reason), []).append(each.vehicle)
        elif each.verdict is Verdict.UNTESTED:
            alike.setdefault((each.verdict, each.assumption, each.note), []).append(each.vehicle)
    for (verdict, assumption, reason), vehicles in sorted(alike.items()):
        notes.append(f"{verdict.value.capitalize()}: {assumption} of {named(vehicles)}: {reason}.")
    return notes


def audit_document(audit: Audit) -> dict[str, Any]:
    """Return the audit as it appears in JSON."""
    spares = {record.vehicle: record for record in audit.spares}
    gaps = []
    for record in audit.gaps:
        spare = spares.get(record.vehicle)
        gaps.append(
            {
                "vehicle": record.vehicle,
                "min_gap": record.least,
                "min_gap_time": record.least_at,
                "unseen": as_pairs(record.unseen),
                "least_spare": spare and spare.least,
                "least_spare_time": spare and spare.least_at,
            }
        )

    def listed(records: Sequence[Any], name: str) -> list[dict[str, Any]]:
        return [
            {"vehicle": record.vehicle, **pair}
            for record in records
            for pair in as_pairs(getattr(record, name))
        ]

    return {
        "crashed": audit.crashed,
        "min_gap": audit.min_gap,
        "least_spare": audit.least_spare,
        "duration": audit.span.end - audit.span.start,
        "broken": [
            {"assumption": each.assumption, "vehicle": each.vehicle, **pair}
            for each in audit.broken
            for pair in as_pairs(each.broken)
        ],
        "untested": [
            {"assumption": each.assumption, "vehicle": each.vehicle, "reason": each.note}
            for each in audit.findings
            if each.verdict is Verdict.UNTESTED
        ],
        "assumptions": [
            {
                "assumption": each.assumption,
                "vehicle": each.vehicle,
                "verdict": each.verdict.value,
                "note": each.note,
                "holes": as_pairs(each.untested),
            }
            for each in audit.findings
        ],
        "crashes": listed(audit.gaps, "crashes"),
        "possible_crashes": listed(audit.gaps, "possible_crashes"),
        "interventions": listed(audit.spares, "interventions"),
        "gaps": gaps,
        "unrecorded_gaps": audit.unrecorded,
    }
