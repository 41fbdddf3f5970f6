"""The HTML report of plans and runs."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from ..errors import InputError
from ..model.problem import Problem
from ..model.scenario import Scenario
from ..safety.certificate import Certificate
from ..safety.modes import CLAMP, MODES, SHIELD
from ..simulation.results.run import Run, simulate
from .bounds import bounds_table
from .curves import Curves, plot_runs
from .reachable import plot_reachable
from .runs import GUARD_LABELS
from .sensitivity import sensitivity_section
from .sheet import Picture, Sheet, write_page
from .shield_curves import plot_field, plot_lies, plot_needed_gaps, plot_shielded
from .top_view import top_view


def write_plan_report(
    path: Path, title: str, sheet: Sheet, scenario: Scenario, certificate: Certificate
) -> None:
    """Write a plan's page, with a run under attack for each mode that the certificate serves."""
    attacked = scenario if scenario.attacks else scenario.with_attack("worst_case")
    guards = [name for name, mode in MODES.items() if not mode.misfit(certificate)]
    try:
        runs = {guard: simulate(attacked, guard, certificate) for guard in guards}
    except InputError as error:
        if scenario["field.footprint"] is None:
            raise
        runs = {}  # a field's plan needs neither a track nor IR-SIM
        sheet = sheet.with_notes(f"The page shows no run ({error}).")
    pictures = []
    if certificate.shield is None:
        tables, notes = sensitivity_section(certificate)
        sheet = replace(sheet, tables=[*sheet.tables, *tables]).with_notes(*notes)
    elif certificate.shield[0].field is not None:
        pictures.append(plot_field(scenario, certificate.shield[0]))
    write_report(path, title, sheet, scenario, certificate, runs, pictures)


def write_report(
    path: Path,
    title: str,
    sheet: Sheet,
    scenario: Scenario,
    certificate: Certificate | None,
    runs: Mapping[str, Run],
    last_pictures: Sequence[Picture] = (),
) -> None:
    """Write the page. ``runs`` goes by the keys of `GUARD_LABELS`, and the first is unguarded."""
    problem = scenario.problem
    labelled = {GUARD_LABELS[name]: run for name, run in runs.items()}
    starts = _different_starts(labelled) if runs else []
    pictures = _run_pictures(problem, labelled, bool(starts)) if runs else []
    tables = list(sheet.tables)
    if certificate is not None and certificate.shield is not None:
        if runs:
            pictures.append(plot_shielded(runs[SHIELD.name], certificate.shield))
        pictures.append(plot_needed_gaps(certificate))
    elif certificate is not None:
        pictures.append(plot_reachable(scenario, certificate))
        if not any(table.title.startswith("Bounds") for table in tables) and CLAMP.name in runs:
            tables.append(bounds_table(problem, certificate.bounds))
    notes = [*scenario.stretched.values(), *sheet.notes, *starts]
    sheet = replace(sheet, tables=tables, notes=notes)
    assumed = _assumptions(scenario, certificate, runs)
    write_page(path, title, sheet, [*pictures, *last_pictures], assumed, problem.values)


def _run_pictures(problem: Problem, runs: Mapping[str, Run], starts_differ: bool) -> list[Picture]:
    """Draw the runs from above if they steer, then over time two by two, then any lies."""
    pictures = []
    caption = "Gaps, speeds and commands"
    if all(run.clearances is not None for run in runs.values()):
        pictures.append(("The runs from above, with each guarded vehicle's field", top_view(runs)))
        caption = "Clearances, speeds and commands"
    if attacks := next(iter(runs.values())).summary["attacks"]:
        caption += f" under the {' and '.join(attacks)} attack"
    if starts_differ:
        caption += ", from different starts"
    columns = [Curves.of(label, run) for label, run in runs.items()]
    for first in range(0, len(columns), 2):
        pictures.append((caption, plot_runs(problem, columns[first : first + 2])))
    label, last = list(runs.items())[-1]
    if last.log is not None and any(last.log.lies.values()):
        pictures.append((f"The lies and the truth ({label})", plot_lies(last)))
    return pictures


def _assumptions(
    scenario: Scenario, certificate: Certificate | None, runs: Mapping[str, Run]
) -> list[str]:
    """List what the modes on the page assume, each line once."""
    if certificate is None:
        return Certificate(scenario.problem, scenario.problem.limits).assumptions()
    modes = [MODES[run.summary["guard"]] for run in runs.values()] or [SHIELD]
    return list(dict.fromkeys(line for mode in modes for line in mode.assumptions(certificate)))


def _different_starts(runs: Mapping[str, Run]) -> list[str]:
    """Return a note if the runs that the page sets side by side do not start alike."""
    starts = np.array([run.trace.states[0] for run in runs.values()])
    differs = np.ptp(starts, axis=0) > 0.005
    if not differs.any():
        return []
    ways = []
    if differs[-1]:
        speeds = zip(runs, starts[:, -1], strict=True)
        ways.append(", ".join(f"{speed:.2f} m/s ({label})" for label, speed in speeds))
    if differs[:-1].any():
        ways.append("different states in the initial box")
    return [
        f"The plotted runs have different starts: {'; '.join(ways)}. The attack picks its start "
        "against each guard, so they are not one drive with and without the guard."
    ]
