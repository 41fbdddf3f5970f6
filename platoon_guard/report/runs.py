"""The sheets of simulate, run and campaign."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

from ..model.problem import Problem
from ..safety.modes import MODES, OFF
from ..simulation.studies.campaign import Campaign
from .sheet import Sheet, Table, with_unit

Summary = Mapping[str, Any]

GUARD_LABELS = {
    **{name: mode.label for name, mode in MODES.items()},
    "lmi": "Theorem 2",
    "lmi_equal": "Corollary 1",
    "exact": "exact",
}


def runs_sheet(
    problem: Problem, summaries: Sequence[Summary], before: Sequence[Table] = ()
) -> Sheet:
    """Set runs side by side. The verdict is that of the last."""
    last = summaries[-1]
    words = problem.model.words
    gap = "clearance" if last.get("plant") == "irsim" else words.gap
    cells: dict[str, Callable[[Summary], str]] = {
        "crash": lambda s: f"at {s['crash_time']:g} s" if s["crashed"] else "none",
        "speed of impact": lambda s: _impact(s) or "-",
        f"least {gap}": lambda s: (
            "crash" if s["crashed"] else with_unit(f"{s['min_gap']:.4f}", words.gap_unit)
        ),
        "time to collision": lambda s: _seconds(s["time_to_collision"], "-"),
        "settling time": lambda s: (
            "-" if s["crashed"] else _seconds(s["settling_time"], "not settled")
        ),
        "commands altered": lambda s: f"{_shown(s)['share_clamped']:.1%}",
    }
    if not any(map(_impact, summaries)):
        del cells["speed of impact"]
    if "spacing_error" in last:
        cells["spacing error, peak"] = lambda s: f"{_shown(s)['spacing_error']['peak']:.3f} m"
        cells["spacing error, rms"] = lambda s: f"{_shown(s)['spacing_error']['rms']:.3f} m"
    if all("jerk_rms" in summary for summary in summaries):
        cells["jerk, rms"] = lambda s: f"{_shown(s)['jerk_rms']:.2f} m/s³"
    title = f"{last['duration']:g} s" + "".join(
        f", {kind} attack" for kind in dict.fromkeys(last["attacks"])
    )
    if "plant" in last:
        title += f", {last['plant']} plant"
    if "controller" in last:
        title += f", controller {last['controller']}"
    if any(summary["crashed"] for summary in summaries):
        title += "; figures end at a crash"
    header = ["", *(GUARD_LABELS[s["guard"]] for s in summaries)]
    table = Table(header, [[name, *map(cell, summaries)] for name, cell in cells.items()], title)
    verdict = " ".join(_outcome(summary) for summary in reversed(summaries))
    notes = list(dict.fromkeys(note for s in reversed(summaries) for note in s["notes"]))
    return Sheet(not last["violations"], verdict, [*before, table], notes, not last["covered"])


def campaign_sheet(problem: Problem, campaign: Campaign) -> Sheet:
    """Tabulate every attack against every guard, beside the cost with no attack."""
    words = problem.model.words
    labels = [GUARD_LABELS[name] for name in campaign.guards]
    guards = campaign.guards.values()
    columns = [[row[name] for row in campaign.runs.values()] for name in campaign.guards]
    gap = "clearance" if columns[0][0].get("plant") == "irsim" else words.gap
    worst = [
        "crash" if any(s["crashed"] for s in runs) else f"{min(s['min_gap'] for s in runs):.3f}"
        for runs in columns
    ]
    overview = [
        ["authority", *(f"{guard['authority']:.0%}" for guard in guards)],
        [
            "settling time, no attack",
            *(_seconds(g["settling_time"], "not settled") for g in guards),
        ],
        ["commands altered, no attack", *(f"{guard['share_clamped']:.1%}" for guard in guards)],
        [f"worst {gap}, any attack", *worst],
    ]
    rows, excluded = (
        [[attack, *map(_campaign_cell, row.values())] for attack, row in runs.items()]
        for runs in (campaign.runs, campaign.excluded)
    )
    least = with_unit(f"Least {gap}", words.gap_unit, " in ")
    tables = [
        Table(["", *labels], overview),
        Table(["attack", *labels], rows, f"{least}, or time to collision and speed of impact"),
    ]
    crashes = sum(row[OFF.name]["crashed"] for row in campaign.runs.values())
    unguarded = f"With no guard, {crashes} of {len(rows)} runs crash."
    lost = {
        attack: any(row[guard]["crashed"] for guard in campaign.certificates)
        for attack, row in campaign.excluded.items()
        if any(row[guard]["violations"] for guard in campaign.certificates)
    }
    judged = "run within the guarantee" if lost else "guarded run"
    verdict = f"SAFE: no {judged} reaches danger. {unguarded}"
    if uncovered := campaign.uncovered:
        share = f"{len(uncovered)} of {len(rows) * len(campaign.certificates)}"
        verdict = (
            f"NO DANGER REACHED, but outside the guarantee in {share} guarded runs. {unguarded}"
        )
    if failures := campaign.failures:
        listed = ", ".join(f"{attack} ({GUARD_LABELS[guard]})" for attack, guard in failures[:6])
        verdict = f"DANGER: {len(failures)} guarded runs reach the danger set: {listed}."
    if excluded:
        tables.append(Table(["attack", *labels], excluded, "What the guarantee excludes"))
    if lost:
        outcome = "crash" if all(lost.values()) else "reach danger"
        verdict += (
            f" The guarantee excludes these, which {outcome} with a guard: {', '.join(lost)}."
        )
    return Sheet(not failures, verdict, tables, campaign.notes, caveat=bool(uncovered))


def crash_in_words(summary: Summary) -> str:
    """Say who crashed, when, and how fast."""
    speed = _impact(summary)
    when = f"{summary['crash']} at {summary['crash_time']:g} s"
    return when + (speed and f", closing at {speed}")


def _impact(summary: Summary) -> str:
    speed = summary["impact_speed"]
    return "" if speed is None else f"{speed:.2f} m/s"


def _shown(summary: Summary) -> Summary:
    """Return the figures for people. After a crash, simulated vehicles pass through each other."""
    figures: Summary = summary["before_crash"] or summary
    return figures


def _outcome(summary: Summary) -> str:
    mode = MODES[summary["guard"]]
    guard = f"with the {mode.label}" if mode.proved else f"with {mode.label}"
    if summary["crashed"]:
        return f"CRASH {guard}, {crash_in_words(summary)}."
    if summary["violations"]:
        return f"DANGER SET REACHED {guard}, with no crash: {', '.join(summary['violations'][:5])}."
    outside = mode.proved and not summary["covered"]
    return f"NO CRASH {guard}{', but outside the guarantee' if outside else ''}."


def _campaign_cell(summary: Summary) -> str:
    if summary["crashed"]:
        speed = _impact(summary)
        return f"crash in {summary['time_to_collision']:.3g} s" + (speed and f", {speed}")
    return f"{'in danger, ' if summary['violations'] else ''}{summary['min_gap']:.3f}"


def _seconds(value: float | None, otherwise: str) -> str:
    return otherwise if value is None else f"{value:g} s"
