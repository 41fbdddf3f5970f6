"""The sheets of simulate, run and campaign."""

from collections.abc import Mapping, Sequence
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
    columns = [_figures(problem, summary, _gap_word(problem, last)) for summary in summaries]
    names = [name for name in columns[-1] if all(name in column for column in columns)]
    if not any(map(_impact, summaries)):
        names.remove("speed of impact")
    rows = [[name, *(column[name] for column in columns)] for name in names]
    title = f"{last['duration']:g} s"
    title += "".join(f", {kind} attack" for kind in dict.fromkeys(last["attacks"]))
    if "plant" in last:
        title += f", {last['plant']} plant"
    if "controller" in last:
        title += f", controller {last['controller']}"
    if any(summary["crashed"] for summary in summaries):
        title += "; figures end at a crash"
    table = Table(["", *(GUARD_LABELS[s["guard"]] for s in summaries)], rows, title)
    verdict = " ".join(_outcome(summary) for summary in reversed(summaries))
    notes = list(dict.fromkeys(note for s in reversed(summaries) for note in s["notes"]))
    return Sheet(not last["violations"], verdict, [*before, table], notes, not last["covered"])


def _figures(problem: Problem, summary: Summary, gap: str) -> dict[str, str]:
    """Return a run's figures up to its crash, after which vehicles pass through each other."""
    shown = summary["before_crash"] or summary
    crashed = summary["crashed"]
    least = with_unit(f"{summary['min_gap']:.4f}", problem.words.gap_unit)
    figures = {
        "crash": f"at {summary['crash_time']:g} s" if crashed else "none",
        "speed of impact": _impact(summary) or "-",
        f"least {gap}": "crash" if crashed else least,
        "time to collision": _seconds(summary["time_to_collision"], "-"),
        "settling time": "-" if crashed else _seconds(summary["settling_time"], "not settled"),
        "commands altered": f"{shown['share_clamped']:.1%}",
    }
    if "spacing_error" in summary:
        figures["spacing error, peak"] = f"{shown['spacing_error']['peak']:.3f} m"
        figures["spacing error, rms"] = f"{shown['spacing_error']['rms']:.3f} m"
    if "jerk_rms" in summary:
        figures["jerk, rms"] = f"{shown['jerk_rms']:.2f} m/s³"
    return figures


def campaign_sheet(problem: Problem, campaign: Campaign) -> Sheet:
    """Tabulate every attack against every guard, beside the cost with no attack."""
    labels = [GUARD_LABELS[name] for name in campaign.guards]
    guards = campaign.guards.values()
    columns = [[row[name] for row in campaign.runs.values()] for name in campaign.guards]
    gap = _gap_word(problem, columns[0][0])
    worst = [
        "crash" if any(s["crashed"] for s in runs) else f"{min(s['min_gap'] for s in runs):.3f}"
        for runs in columns
    ]
    settling = [_seconds(guard["settling_time"], "not settled") for guard in guards]
    overview = [
        ["authority", *(f"{guard['authority']:.0%}" for guard in guards)],
        ["settling time, no attack", *settling],
        ["commands altered, no attack", *(f"{guard['share_clamped']:.1%}" for guard in guards)],
        [f"worst {gap}, any attack", *worst],
    ]
    rows, excluded = (
        [[attack, *map(_campaign_cell, row.values())] for attack, row in runs.items()]
        for runs in (campaign.runs, campaign.excluded)
    )
    least = with_unit(f"Least {gap}", problem.words.gap_unit, " in ")
    tables = [
        Table(["", *labels], overview),
        Table(["attack", *labels], rows, f"{least}, or time to collision and speed of impact"),
        Table(["attack", *labels], excluded, "What the guarantee excludes"),
    ]
    safe = not campaign.failures
    return Sheet(safe, _verdict(campaign), tables, campaign.notes, bool(campaign.uncovered))


def _verdict(campaign: Campaign) -> str:
    crashes = sum(row[OFF.name]["crashed"] for row in campaign.runs.values())
    unguarded = f"With no guard, {crashes} of {len(campaign.runs)} runs crash."
    lost = {
        attack: any(row[guard]["crashed"] for guard in campaign.certificates)
        for attack, row in campaign.excluded.items()
        if any(row[guard]["violations"] for guard in campaign.certificates)
    }
    if failures := campaign.failures:
        listed = ", ".join(f"{attack} ({GUARD_LABELS[guard]})" for attack, guard in failures[:6])
        verdict = f"DANGER: {len(failures)} guarded runs reach the danger set: {listed}."
    elif uncovered := campaign.uncovered:
        share = f"{len(uncovered)} of {len(campaign.runs) * len(campaign.certificates)}"
        verdict = f"NO DANGER REACHED, but outside the guarantee in {share} guarded runs."
        verdict += f" {unguarded}"
    else:
        judged = "run within the guarantee" if lost else "guarded run"
        verdict = f"SAFE: no {judged} reaches danger. {unguarded}"
    if not lost:
        return verdict
    end = "crash" if all(lost.values()) else "reach danger"
    return f"{verdict} The guarantee excludes these, which {end} with a guard: {', '.join(lost)}."


def _gap_word(problem: Problem, summary: Summary) -> str:
    return "clearance" if summary.get("plant") == "irsim" else problem.words.gap


def crash_in_words(summary: Summary) -> str:
    """Say who crashed, when, and how fast."""
    closing = f", closing at {speed}" if (speed := _impact(summary)) else ""
    return f"{summary['crash']} at {summary['crash_time']:g} s{closing}"


def _impact(summary: Summary) -> str:
    speed = summary["impact_speed"]
    return "" if speed is None else f"{speed:.2f} m/s"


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
