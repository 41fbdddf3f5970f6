"""The picture of a sweep: the least gap over its grid."""

from collections.abc import Sequence

import numpy as np

from ..errors import printable
from ..model.problem import Problem
from ..simulation.motion import crash_gap
from ..simulation.studies.sweep_file import Row
from .canvas import DANGER, drawing
from .sheet import with_unit
from .sweeps import gap_in_words, label, least_gap

_LABELLED = (14, 30)  # the most columns and rows that each get their label and their figure


def plot_sweep(problem: Problem, keys: Sequence[str], rows: Sequence[Row]) -> tuple[str, bytes]:
    """Return a caption and a PNG. The first key runs across, and the others, or the seeds, up."""
    from matplotlib import colormaps

    across, up = keys[:1], keys[1:] or ["seed"]
    grid: dict[str, dict[str, list[Row]]] = {}
    for row in rows:
        grid.setdefault(label(row, up), {}).setdefault(label(row, across), []).append(row)
    cells = [list(line.values()) for line in grid.values()]
    gaps = np.array([[least_gap(runs) for runs in line] for line in cells], dtype=float)
    crashed = np.array([[any(row["crashed"] for row in runs) for runs in line] for line in cells])
    height, width = gaps.shape
    lowest = crash_gap(problem)
    highest = np.nanmax(gaps, initial=lowest + 1e-3)
    size = (3.5 + 0.65 * np.clip(width, 5, _LABELLED[0]), 1.4 + 0.3 * np.clip(height, 4, 30))
    name = with_unit(f"least {problem.model.words.gap}", problem.model.words.gap_unit, ", ")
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
            text = gap_in_words(cells[y][x], ".3g") + ("*" if stars[y, x] else "")
            ax.text(x, y, text, color=colour, ha="center", va="center")
    caption = (
        f"The {name} over the grid. Red: a run crashed. Grey: all failed. "
        "A star: a run failed, or the guarantee does not cover it"
    )
    return caption, canvas.png
