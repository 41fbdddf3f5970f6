"""The sheet and the picture of sweep."""

import json
from collections.abc import Sequence

import numpy as np

from ..errors import printable
from ..model.problem import Problem
from ..simulation.studies.sweep_file import Row
from .canvas import DANGER, drawing
from .sheet import Picture, Sheet, Table, with_unit

_LISTED = 40  # combinations
_LABELLED = (14, 30)  # the most columns and rows that each get their label and their figure


def _label(row: Row, keys: Sequence[str]) -> str:
    """Return a run's values of some keys, as text."""
    values = (row[key] for key in keys)
    texts = (value if isinstance(value, str) else json.dumps(value) for value in values)
    return ", ".join(printable(text.removesuffix(".0"), 500) for text in texts)


def _least_gap(rows: Sequence[Row]) -> float | None:
    return min((row["min_gap"] for row in rows if row["min_gap"] is not None), default=None)


def _gap_in_words(rows: Sequence[Row], form: str) -> str:
    if any(row["crashed"] for row in rows):
        return "crash"
    return "failed" if (gap := _least_gap(rows)) is None else format(gap, form)


def _least_gap_label(problem: Problem) -> str:
    return with_unit(f"least {problem.words.gap}", problem.words.gap_unit, ", ")


def sweep_sheet(problem: Problem, keys: Sequence[str], rows: Sequence[Row]) -> Sheet:
    """Sum up the seeds of each combination. A sweep with a failed run is not called safe."""
    seeds = rows[-1]["seed"] + 1
    points = [rows[first : first + seeds] for first in range(0, len(rows), seeds)]
    flags = ("crashed", "covered", "failed")
    cells = [
        [
            printable(_label(point[0], keys), 60) or "all",
            _gap_in_words(point, ".4f"),
            *(f"{sum(bool(row[flag]) for row in point)} of {seeds}" for flag in flags),
        ]
        for point in points[:_LISTED]
    ]
    failed = [row for row in rows if row["failed"]]
    made = [row for row in rows if not row["failed"]]
    crashed, unsafe, uncovered = (
        sum(row[flag] == bad for row in made)
        for flag, bad in (("crashed", True), ("safe", False), ("covered", False))
    )
    findings = {
        f"CRASH in {crashed} of {len(rows)} runs.": crashed,
        f"DANGER SET REACHED, with no crash, in {unsafe - crashed}.": unsafe > crashed,
        f"FAILED: {len(failed)} of {len(rows)} runs.": failed,
        f"NO CRASH in {len(made)} of {len(rows)} runs.": made and not unsafe,
        f"The guarantee covers {len(made) - uncovered}.": made,
    }
    notes = [f"Run {row['run']} failed: {printable(row['error'])}" for row in failed[:1]]
    if len(points) > _LISTED:
        notes.append(f"These are the first {_LISTED} of {len(points)} combinations.")
    verdict = " ".join(sentence for sentence, holds in findings.items() if holds)
    table = Table([", ".join(keys), _least_gap_label(problem), *flags], cells)
    return Sheet(not (unsafe or failed), verdict, [table], notes, caveat=bool(uncovered))


def plot_sweep(problem: Problem, keys: Sequence[str], rows: Sequence[Row]) -> Picture:
    """Draw the least gap over the grid. The first key runs across, the others or the seeds up."""
    from matplotlib import colormaps

    across, up = keys[:1], keys[1:] or ["seed"]
    grid: dict[str, dict[str, list[Row]]] = {}
    for row in rows:
        grid.setdefault(_label(row, up), {}).setdefault(_label(row, across), []).append(row)
    cells = [list(line.values()) for line in grid.values()]
    gaps = np.array([[_least_gap(runs) for runs in line] for line in cells], dtype=float)
    crashed = np.array([[any(row["crashed"] for row in runs) for runs in line] for line in cells])
    height, width = gaps.shape
    lowest = problem.crash_gap
    highest = np.nanmax(gaps, initial=lowest + 1e-3)
    size = (3.5 + 0.65 * np.clip(width, 5, _LABELLED[0]), 1.4 + 0.3 * np.clip(height, 4, 30))
    name = _least_gap_label(problem)
    with drawing(1, 1, size) as canvas:
        ax = canvas.axes[0][0]
        style = {"origin": "lower", "aspect": "auto", "interpolation": "nearest"}
        colours = colormaps["viridis"].with_extremes(bad="lightgrey")
        image = ax.imshow(
            np.where(crashed, np.nan, gaps), colours, vmin=lowest, vmax=highest, **style
        )
        red = colours.with_extremes(bad="none", over=DANGER)
        ax.imshow(np.where(crashed, 2, np.nan), red, vmin=0, vmax=1, **style)
        if np.isfinite(gaps[~crashed]).any():
            ax.figure.colorbar(image, label=name)
        names = (list(next(iter(grid.values()))), list(grid))
        for axis, texts, most in zip((ax.xaxis, ax.yaxis), names, _LABELLED, strict=True):
            ticks = range(0, len(texts), -(-len(texts) // most))
            axis.set_ticks(ticks, [printable(texts[tick], 40) for tick in ticks])
        if max(map(len, names[0])) > 7:
            ax.tick_params("x", labelrotation=90)
        ax.set(xlabel=", ".join(across), ylabel=", ".join(up))
        ax.grid(False)
        starred = [[not all(row["covered"] for row in runs) for runs in line] for line in cells]
        stars = np.array(starred) & np.isfinite(gaps) & ~crashed
        has_room = width <= _LABELLED[0] and height <= _LABELLED[1]
        if not has_room:
            ax.plot(*stars.nonzero()[::-1], "*", color="white", markersize=3)
        for y, x in np.ndindex(height, width) if has_room else ():
            dark = crashed[y, x] or (np.isfinite(gaps[y, x]) and image.norm(gaps[y, x]) < 0.6)
            colour = "white" if dark else "black"
            text = _gap_in_words(cells[y][x], ".3g") + ("*" if stars[y, x] else "")
            ax.text(x, y, text, color=colour, ha="center", va="center")
    caption = (
        f"The {name} over the grid. Red: a run crashed. Grey: all failed. "
        "A star: a run failed, or the guarantee does not cover it"
    )
    return caption, canvas.png
