"""The HTML report of plans and runs."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from ..model.scenario import Scenario
from ..safety.certificate import Certificate
from ..safety.modes import CLAMP, MODES, SHIELD
from ..simulation.results.run import Run
from .bounds import bounds_table
from .curves import Curves, plot_runs
from .lies import plot_lies
from .reachable import plot_reachable
from .runs import GUARD_LABELS
from .sheet import Sheet, Table, write_page
from .shield_curves import MOST_SHOWN, plot_needed_gaps, plot_shielded
from .top_view import top_view


def write_report(
    path: Path,
    title: str,
    sheet: Sheet,
    scenario: Scenario,
    certificate: Certificate | None,
    runs: Mapping[str, Run],
    tables: Sequence[Table] = (),
    pictures: Sequence[tuple[str, bytes]] = (),
) -> None:
    """Write the page. ``runs`` goes by the keys of `GUARD_LABELS`, and the first is unguarded.

    ``tables`` and ``pictures`` (a caption and a PNG each) follow the page's own.
    """
    problem = scenario.problem
    plots = []
    listed = list(sheet.tables)
    columns = [Curves.of(GUARD_LABELS[name], run) for name, run in runs.items()]
    attacks = " and ".join(next(iter(runs.values())).summary["attacks"] if runs else ())
    caption = "Gaps, speeds and commands" + (f" under the {attacks} attack" if attacks else "")
    starts = _different_starts(runs) if runs else []
    if starts:
        caption += ", from different starts"
    sheet = replace(sheet, notes=[*scenario.stretched.values(), *sheet.notes, *starts])
    if runs and all(run.clearances is not None for run in runs.values()):
        labelled = {GUARD_LABELS[name]: run for name, run in runs.items()}
        plots.append(("The runs from above, with each guarded vehicle's field", top_view(labelled)))
        caption = caption.replace("Gaps", "Clearances")
    for first in range(0, len(columns), 2):
        plots.append((caption, plot_runs(problem, columns[first : first + 2])))
    for guard, last in list(runs.items())[-1:]:
        if last.log is not None and any(last.log.lies.values()):
            plots.append((f"The lies and the truth ({GUARD_LABELS[guard]})", plot_lies(last)))
    if certificate is not None and certificate.shield is not None:
        caption = "Each gap against the needed one, and each request against the shield's limit"
        if certificate.shield[0].field is not None:
            caption = "Each clearance to anything, and each request against the shield's limit"
        if problem.inputs > MOST_SHOWN:
            caption += f", for the {MOST_SHOWN} followers that come closest"
        if runs:
            plots.append((caption, plot_shielded(runs[SHIELD.name], certificate.shield)))
        plots.append(("The needed gap against speed", plot_needed_gaps(certificate)))
    elif certificate is not None:
        plots.append(
            ("The reachable set against the danger set", plot_reachable(scenario, certificate))
        )
        if not any(table.title.startswith("Bounds") for table in listed) and CLAMP.name in runs:
            listed.append(bounds_table(problem, certificate.bounds))
    sheet = replace(sheet, tables=[*listed, *tables])
    assumed = _assumptions(scenario, certificate, runs)
    write_page(path, title, sheet, [*plots, *pictures], assumed, problem.values)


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
        ways.append(", ".join(f"{speed:.2f} m/s ({GUARD_LABELS[name]})" for name, speed in speeds))
    if differs[:-1].any():
        ways.append("different states in the initial box")
    return [
        f"The plotted runs have different starts: {'; '.join(ways)}. The attack picks its start "
        "against each guard, so they are not one drive with and without the guard."
    ]
