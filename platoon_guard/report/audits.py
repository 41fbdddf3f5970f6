"""The sheet of audit."""

from collections import Counter

from ..analysis.auditing.findings import AssumptionCheck, Remedy, Verdict
from ..analysis.auditing.gaps import GapRecord
from ..analysis.auditing.results import Audit
from .measured import named, read_table, when
from .sheet import Sheet, Table


def audit_sheet(audit: Audit) -> Sheet:
    """Show the verdict, the gaps and each assumption."""
    tables = [
        _gaps_table(audit),
        _fields_table(audit),
        _assumptions_table(audit),
        read_table(audit.read),
    ]
    notes = [
        *map(_breach_note, audit.broken),
        *_shared_remedies(audit),
        *_gap_notes(audit),
        *_untested_notes(audit),
        *_clock_notes(audit),
        *audit.read["notes"],
        *(f"Warning: {warning}" for warning in audit.warnings),
    ]
    doubts = (
        audit.unrecorded,
        not audit.gaps,
        any(record.possible_crashes or record.unseen for record in audit.gaps),
        any(each.verdict is not Verdict.HELD for each in audit.findings),
        audit.outvoted,
        audit.warnings,
    )
    tables = [table for table in tables if table.rows]
    return Sheet(not audit.alarming, _verdict(audit), tables, notes, caveat=any(doubts))


def _verdict(audit: Audit) -> str:
    """Put the worst first: a crash, then what broke, then what the gaps leave open."""
    gaps = _gaps_in_words(audit)
    if audit.outvoted:
        first, *others = audit.outvoted
        more = f", and {len(others)} more" if others else ""
        gaps += f" Outvoted: range sensor {first.sensor} of vehicle {first.vehicle}{more}."
    if not audit.broken:
        counts = Counter(each.verdict for each in audit.findings)
        if counts[Verdict.UNTESTED] == len(audit.findings):
            return f"{gaps} No assumption could be tested."
        tally = ", ".join(f"{counts[each]} {each.value}" for each in Verdict if counts[each])
        return f"{gaps} Assumptions: {tally}."
    earliest = min(audit.broken, key=lambda each: each.broken[0].start)
    alike = [
        f for f in audit.broken if (f.assumption, f.unit) == (earliest.assumption, earliest.unit)
    ]
    broken = f"BROKEN: {_subject(max(alike, key=lambda each: each.excess or 0.0))}"
    if len(audit.broken) > 1:
        broken += f", and {len(audit.broken) - 1} more"
    return f"{broken}. {gaps}" if gaps.startswith("NO ") else f"{gaps} {broken}."


def _subject(finding: AssumptionCheck) -> str:
    by = "" if finding.excess is None else f" by {float(f'{finding.excess:.3g}'):g} {finding.unit}"
    return f"{finding.assumption} of vehicle {finding.vehicle},{by} {when([finding.worst])}"


def _gaps_in_words(audit: Audit) -> str:
    if not audit.gaps:
        return "NO GAP was recorded, so a crash would not show."
    least = f"The least {'clearance' if audit.fields else 'gap'} is {audit.min_gap:.4g} m."
    if audit.crashed:
        first = min((r for r in audit.gaps if r.crashes), key=lambda r: r.crashes[0].start)
        whose = f"between vehicles {first.vehicle} and {first.vehicle + 1}"
        words = f"CRASH {f'of vehicle {first.vehicle}' if audit.fields else whose}"
        words += f" at {first.crashes[0].start:.2f} s"
        words += f", closing at about {first.closing:.2g} m/s." if first.closing else "."
        return words if any(map(_passes_through, audit.gaps)) else f"{words} {least}"
    if audit.suspicions:
        stretch, why = audit.suspicions[0]
        seen = least.replace(" is ", " seen is ")
        return f"POSSIBLE CRASH: {why}, at {stretch.start:.2f} s. {seen}"
    if any(record.possible_crashes for record in audit.gaps):
        return f"NO CRASH SHOWN, but the sensors cannot rule one out. {least}"
    if any(each.assumption == "sensors" for each in audit.broken):
        return f"NO CRASH SHOWN, by sensors that broke their bounds. {least}"
    if audit.unrecorded or any(record.unseen for record in audit.gaps):
        return f"NO CRASH where gaps were recorded, which is not everywhere. {least}"
    scope = " with anything that the scans show" if audit.fields else ""
    scope += f" where {' and '.join(audit.where)}" if audit.where else ""
    return f"NO CRASH{scope}. {least}"


def _passes_through(record: GapRecord) -> bool:
    """Say whether a gap goes on falling after a crash, as only a simulated one can."""
    return record.least < -1.0


def _gaps_table(audit: Audit) -> Table:
    spares = {record.vehicle: record for record in audit.spares}
    header = ["around", "least clearance"] if audit.fields else ["ahead of", "least gap"]
    header += ["time", "crash"]
    if spares:
        header += ["least spare distance", "time", "inside the needed gap"]
    rows = []
    for record in audit.gaps:
        crash = "possible" if record.possible_crashes else "none seen"
        if record.crashes:
            crash = f"at {record.crashes[0].start:.2f} s"
        row = [named([record.vehicle]), f"{record.least:.4f} m", f"{record.least_at:.2f} s", crash]
        if _passes_through(record):
            row[1:3] = "below zero", "-"
        elif spare := spares.get(record.vehicle):
            inside = f"for {sum(each.end - each.start for each in spare.interventions):.2f} s"
            row += [f"{spare.least:.2f} m", f"{spare.least_at:.2f} s"]
            row.append(inside if spare.interventions else "never")
        rows.append(row + ["-"] * (len(header) - len(row)))
    return Table(header, rows, "Measured gaps")


def _fields_table(audit: Audit) -> Table:
    header = ["field of", "scans", "with a command", "in which it passes", "share"]
    rows = [
        [
            named([each.vehicle]),
            *(f"{count:,}" for count in (each.scans, each.asked, each.passed)),
            f"{each.passed * 1000 // each.asked / 10:g}%" if each.asked else "-",
        ]
        for each in audit.fields
    ]
    return Table(header, rows, "The recorded commands, but for reversing, tried on the field")


def _assumptions_table(audit: Audit) -> Table:
    order = (Verdict.BROKEN, Verdict.HELD, Verdict.PARTLY_TESTED, Verdict.UNTESTED)
    rows = []
    for name in dict.fromkeys(each.assumption for each in audit.findings):
        own = [each for each in audit.findings if each.assumption == name]
        cells = [[f.vehicle for f in own if f.verdict is verdict] for verdict in order]
        rows.append([name, *(named(cell) if cell else "-" for cell in cells)])
    title = f"The assumptions of {audit.against}"
    return Table(["assumption", *(verdict.value for verdict in order)], rows, title)


def _breach_note(finding: AssumptionCheck) -> str:
    note = f"Broken: {_subject(finding)}"
    if finding.broken != (finding.worst,):
        note += f" at worst, and in all {when(finding.broken)}"
    note += f". Assumed: {finding.note}."
    remedies = [each for each in finding.remedies if not _is_far_fetched(each)]
    if remedies := remedies or list(finding.remedies[:1]):
        note += f" It would have held with {', or '.join(map(_setting, remedies))}."
    return note


def _shared_remedies(audit: Audit) -> list[str]:
    """Give the one value for each key that is the first remedy of several vehicles."""
    needed: dict[tuple[str, str], list[tuple[int, Remedy]]] = {}
    for each in audit.broken:
        for remedy in each.remedies[:1]:
            needed.setdefault((each.assumption, remedy.key), []).append((each.vehicle, remedy))
    return [
        f"For {assumption} of {named([vehicle for vehicle, _ in found])} together, {key} "
        f"{max(r.needed for _, r in found):g} would have held."
        for (assumption, key), found in needed.items()
        if len(found) > 1 and all(r.needed > r.declared for _, r in found)
    ]


def _is_far_fetched(remedy: Remedy) -> bool:
    return 0 < 30 * abs(remedy.declared) < abs(remedy.needed)


def _setting(remedy: Remedy) -> str:
    words = f"{remedy.key} {remedy.needed:g} in place of {remedy.declared:g}"
    return f"{_setting(remedy.also)} and {words}" if remedy.also else words


def _gap_notes(audit: Audit) -> list[str]:
    notes = []
    for record in audit.gaps:
        subject = f"The {'clearance' if audit.fields else 'gap ahead'} of vehicle {record.vehicle}"
        if record.crashes:
            notes.append(f"{subject} is a crash {when(record.crashes)}.")
        elif record.possible_crashes:
            notes.append(f"{subject} may be a crash {when(record.possible_crashes)}.")
        if record.unseen:
            notes.append(f"{subject} is not known {when(record.unseen)}.")
    notes += [
        f"Range sensor {each.sensor} of vehicle {each.vehicle} is outvoted {when(each.stretches)}: "
        f"{each.reason}."
        for each in audit.outvoted
    ]
    notes += [
        f"The shield would brake a steady vehicle {spare.vehicle} {when(spare.interventions)}."
        for spare in audit.spares
        if spare.interventions
    ]
    for each in audit.fields:
        if reasons := "; ".join(f'"{why}" in {n:,}' for why, n in each.refusals.items()):
            notes.append(
                f"The field of vehicle {each.vehicle} would have stepped in "
                f"{when(each.interventions)}. Its reasons, in scans: {reasons}."
            )
    if audit.unrecorded:
        notes.append(f"No gap was recorded ahead of {named(audit.unrecorded)}.")
    return notes


def _untested_notes(audit: Audit) -> list[str]:
    """Give each reason once, with all the assumptions and vehicles that it is for."""
    vehicles: dict[tuple[Verdict, str, str], list[int]] = {}
    for each in audit.findings:
        reason = each.note
        if each.verdict is Verdict.PARTLY_TESTED:
            holes = f"a signal is missing {when(each.untested)}" if each.untested else ""
            reason = "; ".join(filter(None, (each.doubt, holes)))
        if each.verdict in (Verdict.PARTLY_TESTED, Verdict.UNTESTED):
            vehicles.setdefault((each.verdict, reason, each.assumption), []).append(each.vehicle)
    alike: dict[tuple[Verdict, str, str], list[str]] = {}
    for (verdict, reason, assumption), numbers in vehicles.items():
        alike.setdefault((verdict, named(numbers), reason), []).append(assumption)
    return [
        f"{verdict.value.capitalize()}: {', '.join(assumptions)} of {whose}: {reason}."
        for (verdict, whose, reason), assumptions in sorted(alike.items())
    ]


def _clock_notes(audit: Audit) -> list[str]:
    notes = []
    for clock in audit.read["clocks"][1:]:
        moved = f"is moved by {clock['offset']:+.3f} s" if clock["offset"] else "is taken as it is"
        doubt = f", to within {clock['doubt']:.2g} s" if clock["doubt"] else ""
        advice = " If you know its offset, give --clock-offset." if clock["doubt"] is None else ""
        notes.append(f"The clock of {clock['recording']} {moved}{doubt}: {clock['how']}.{advice}")
    return notes
