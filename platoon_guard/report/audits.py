"""The sheet and the pictures of audit."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..analysis.auditing.findings import AssumptionCheck, Judgement, Remedy
from ..analysis.auditing.gaps import GapRecord
from ..analysis.auditing.limits import Limits
from ..analysis.auditing.results import Audit, Snapshot
from .canvas import DANGER, drawing
from .measured import GREY, MOST_SHOWN, Panel, Shade, named, plot_panels, read_table, when
from .sheet import Picture, Sheet, Table, warned

_AMBER = "#e0a100"
_ONLY_IF_BROKEN = ("no_reversing", "own_speed", "max_speed", "hardest_braking")
_WHAT = {
    "demand_range": "commands",
    "command_bounds": "CACC commands",
    "driveline": "response",
    "lag_model": "acceleration",
    "braking_ahead": "acceleration ahead",
    "no_reversing": "speed ahead",
    "steering": "yaw rate",
    "own_speed": "speed",
    "max_speed": "speed",
    "hardest_braking": "acceleration",
    "sensors": "the gap's rate, against the speeds' difference",
    "leader_envelope": "acceleration",
    "min_speed": "speed",
}


def audit_sheet(audit: Audit) -> Sheet:
    """Show the verdict, the gaps and each assumption."""
    tables = [_gaps_table(audit), _fields_table(audit), _assumptions_table(audit)]
    notes = [
        *map(_breach_note, audit.broken),
        *_shared_remedies(audit),
        *_gap_notes(audit),
        *_untested_notes(audit),
        *_clock_notes(audit),
        *audit.read["notes"],
        *warned(audit.warnings),
    ]
    doubts = (
        audit.unrecorded,
        not audit.gaps,
        any(record.possible_crashes or record.unseen for record in audit.gaps),
        any(each.verdict is not Judgement.HELD for each in audit.findings),
        audit.outvoted,
        audit.warnings,
    )
    tables.append(read_table(audit.read))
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
        if counts[Judgement.UNTESTED] == len(audit.findings):
            return f"{gaps} No assumption could be tested."
        tally = ", ".join(f"{counts[each]} {each.value}" for each in Judgement if counts[each])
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
    place, gap = ("around", "least clearance") if audit.fields else ("ahead of", "least gap")
    header = [place, gap, "time", "crash"]
    if audit.spares:
        header += ["least spare distance", "time", "inside the needed gap"]
    rows = []
    for record in audit.gaps:
        crash = "possible" if record.possible_crashes else "none seen"
        if record.crashes:
            crash = f"at {record.crashes[0].start:.2f} s"
        row = [named([record.vehicle]), f"{record.least:.4f} m", f"{record.least_at:.2f} s", crash]
        if _passes_through(record):
            row[1:3] = "below zero", "-"
        elif spare := audit.spare_of(record.vehicle):
            inside = f"for {sum(each.end - each.start for each in spare.interventions):.2f} s"
            row += [f"{spare.least:.2f} m", f"{spare.least_at:.2f} s"]
            row.append(inside if spare.interventions else "never")
        rows.append(row + ["-"] * (len(header) - len(row)))
    return Table(header, rows, "Measured gaps")


def _fields_table(audit: Audit) -> Table:
    header = ["field of", "scans", "with a command", "in which it passes", "share"]
    rows = []
    for each in audit.fields:
        counts = (f"{count:,}" for count in (each.scans, each.asked, each.passed))
        share = f"{each.passed * 1000 // each.asked / 10:g}%" if each.asked else "-"
        rows.append([named([each.vehicle]), *counts, share])
    return Table(header, rows, "The recorded commands, but for reversing, tried on the field")


def _assumptions_table(audit: Audit) -> Table:
    order = (Judgement.BROKEN, Judgement.HELD, Judgement.PARTLY_TESTED, Judgement.UNTESTED)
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
    vehicles: dict[tuple[Judgement, str, str], list[int]] = {}
    for each in audit.findings:
        reason = each.note
        if each.verdict is Judgement.PARTLY_TESTED:
            holes = f"a signal is missing {when(each.untested)}" if each.untested else ""
            reason = "; ".join(filter(None, (each.doubt, holes)))
        if each.verdict in (Judgement.PARTLY_TESTED, Judgement.UNTESTED):
            vehicles.setdefault((each.verdict, reason, each.assumption), []).append(each.vehicle)
    alike: dict[tuple[Judgement, str, str], list[str]] = {}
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


def audit_pictures(audit: Audit) -> list[Picture]:
    """Return a caption and a PNG for each vehicle, those that crashed or broke something first."""
    panels = {record.vehicle: [_gap_panel(record, audit)] for record in audit.gaps}
    for each in audit.fields:
        shades = [Shade("the field steps in", _AMBER, each.interventions)]
        panel = Panel("Speed command", each.speeds, shades, "the field passes", measured="recorded")
        panels.setdefault(each.vehicle, []).append(panel)
    for finding in audit.findings:
        is_dull = finding.assumption in _ONLY_IF_BROKEN and not finding.broken
        if finding.comparison and finding.assumption in _WHAT and not is_dull:
            panels.setdefault(finding.vehicle, []).append(_finding_panel(finding, audit))
    crashed = {record.vehicle for record in audit.gaps if record.crashes}
    broken = {each.vehicle for each in audit.broken}
    order = sorted(panels, key=lambda v: (v not in crashed, v not in broken, v))
    snapshots = {each.vehicle: each.snapshots for each in audit.fields}
    pictures = []
    for vehicle in order[:MOST_SHOWN]:
        pictures.append((f"Vehicle {vehicle}", plot_panels(panels[vehicle], audit.span)))
        if shown := snapshots.get(vehicle):
            pictures.append((f"Vehicle {vehicle}, from above", _from_above(shown)))
    return pictures


def _from_above(snapshots: Sequence[Snapshot]) -> bytes:
    """Draw each scan with the body, and with the field of what the guard would have sent."""
    with drawing(1, len(snapshots), (5.0 * len(snapshots), 4.6)) as canvas:
        for axes, each in zip(canvas.axes[0], snapshots, strict=True):
            outline = np.array(each.status.outline).reshape(-1, 2)
            size = max(np.abs(outline).max(initial=0.0), each.status.clearance, 0.5) * 1.5
            size = min(size, 10.0)
            x, y = np.meshgrid(*[np.linspace(-size, size, 300)] * 2)
            axes.contourf(x, y, each.terms.clearance(x, y), [-size, 0.0], colors=[GREY])
            if len(outline):
                axes.fill(*outline.T, color=_AMBER, alpha=0.25, label="field of what is passed")
            axes.plot(each.points.real, each.points.imag, ".", markersize=3, label="returns")
            axes.set(xlim=(-size, size), ylim=(-size, size), aspect="equal")
            axes.set(xlabel="ahead, m", ylabel="to the left, m")
            axes.set_title(each.title, loc="left", fontsize=9)
            axes.legend(loc="lower left")
    return canvas.png


def _gap_panel(record: GapRecord, audit: Audit) -> Panel:
    spare = audit.spare_of(record.vehicle)
    shades = [
        Shade("inside the needed gap", _AMBER, spare.interventions if spare else ()),
        Shade("crash", DANGER, record.crashes),
        Shade("possible crash", "C4", () if record.crashes else record.possible_crashes),
        Shade("not recorded", GREY, record.unseen),
    ]
    comparison = Limits("m", record.min_gap).beside(record.measured, audit.span)
    comparison = replace(comparison, predicted=spare.needed if spare else None)
    has_field = any(each.vehicle == record.vehicle for each in audit.fields)
    title = "Clearance to the nearest return" if has_field else "Gap"
    return Panel(title, comparison, shades, "needed, if steady", "min_gap")


def _finding_panel(finding: AssumptionCheck, audit: Audit) -> Panel:
    """The brakes share the driveline's picture, and the period that of the commands."""
    assert finding.comparison is not None
    partner = {"driveline": "brakes", "demand_range": "period"}.get(finding.assumption)
    shown = [finding]
    shown += [f for f in audit.findings if (f.vehicle, f.assumption) == (finding.vehicle, partner)]
    verdicts = "; ".join(f"{each.assumption}: {each.verdict.value}" for each in shown)
    unseen = [s for each in shown if each.verdict is not Judgement.UNTESTED for s in each.untested]
    shades = [
        Shade("broken", DANGER, [stretch for each in shown for stretch in each.broken]),
        Shade("not tested", GREY, unseen),
    ]
    what = _WHAT[finding.assumption]
    return Panel(f"{what[0].upper()}{what[1:]} ({verdicts})", finding.comparison, shades)
