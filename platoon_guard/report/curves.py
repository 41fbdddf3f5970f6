"""Runs over time, side by side: gaps, speeds, and commands against their bounds."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..model.problem import Array, Problem
from ..safety.modes import MODES
from ..simulation.results.coverage import outside_leader_limits
from ..simulation.results.run import Run
from .canvas import BESIDE, DANGER, draw_line, drawing
from .sheet import with_unit

_LEGEND_LINES = 8
_STRIPES = 4000  # the most that shade a plot


@dataclass(frozen=True, eq=False)
class Curves:
    """One column of the plot. ``run`` adds the commands and the leader's limits.

    It ends at the crash, unless it is ``whole``.
    """

    title: str
    times: Array
    gaps: Array
    speeds: Array
    crash_time: float | None
    run: Run | None = None
    whole: bool = False

    @classmethod
    def of(cls, title: str, run: Run) -> "Curves":
        """Take the curves of an offline run."""
        gaps = run.gaps if run.clearances is None else run.clearances
        return cls(title, run.times, gaps, run.speeds, run.summary["crash_time"], run)

    @property
    def on_a_floor(self) -> bool:
        """Whether the gaps are each follower's clearance to anything."""
        return bool(self.run and self.run.log and self.run.log.floor)

    @property
    def steps(self) -> int:
        """How many steps are shown. After a crash, simulated vehicles pass through each other."""
        last = len(self.times) - 1
        if self.crash_time is None or self.whole:
            return last
        return int(np.clip(self.times.searchsorted(self.crash_time - 1e-9), 1, last))


def plot_runs(problem: Problem, columns: Sequence[Curves], commands: bool = True) -> bytes:
    """Return a PNG. Columns share the scales of gaps and speeds."""
    platoon = columns[0].speeds.shape[1] > 0
    labels = ["clearance, m" if columns[0].on_a_floor else problem.words.gap_axis]
    if platoon:
        labels.append("speed, m/s")
    if commands:
        labels.append(_command_label(problem, columns))
    rows = len(labels)
    size = (max(7.0, 4.9 * len(columns)), 2.2 * rows + 0.4)
    with drawing(rows, len(columns), size, sharex=True, sharey="row") as canvas:
        for axes, curves in zip(canvas.axes.T, columns, strict=True):
            axes[0].set_title(curves.title)
            _gaps(axes[0], problem, curves)
            if platoon:
                speeds = curves.speeds[: curves.steps + 1]
                _lines(axes[1], curves.times, speeds, _numbered("vehicle", speeds.shape[1]))
            if commands and curves.run is not None:
                _commands(axes[-1], problem, curves.run, curves.steps)
                _shade_leader_outside(axes[-2], problem, curves.run, curves.steps)
            axes[-1].set_xlabel("time, s")
        for row, label in zip(canvas.axes, labels, strict=True):
            row[0].set_ylabel(label)
            entries = (zip(*ax.get_legend_handles_labels(), strict=True) for ax in row)
            if found := {text: handle for pairs in entries for handle, text in pairs}:
                row[-1].legend(found.values(), found, **BESIDE)
    return canvas.png


def mark_attacks(ax: Any, run: Run, steps: int, vehicle: int | None = None) -> None:
    """Draw a bar along the top for the window of each attack, or each that hits ``vehicle``."""
    attacks = () if run.setup is None or run.setup[2] else run.setup[0].attacks
    for row, attack in enumerate(attacks[:_LEGEND_LINES]):
        end = min(attack.end or np.inf, run.times[steps])
        if attack.start < end and vehicle in (None, *attack.targets):
            style = {"color": DANGER, "alpha": 0.7 / (1 + row), "linewidth": 0}
            top = 1 - 0.035 * row
            ax.set_ymargin(0.1 + 0.035 * row)
            ax.axvspan(attack.start, end, top - 0.025, top, label=attack.kind, **style)


def _numbered(word: str, count: int) -> list[str]:
    return [f"{word} {i + 1}" for i in range(count)]


def _lines(ax: Any, times: Array, values: Array, names: Sequence[str], **style: Any) -> None:
    for i, column in enumerate(values[: len(times)].T):
        label = f" {names[i][:30]}" if i < len(names) <= _LEGEND_LINES else None
        colour = f"C{(0, 1, 2, 4, 5, 6, 8, 9)[i % 8]}"  # all but red and grey
        draw_line(ax, times[: len(column)], column, color=colour, label=label, **style)


def _gaps(ax: Any, problem: Problem, curves: Curves) -> None:
    danger = problem.crash_gap
    shown = curves.gaps[: curves.steps + 1].clip(-np.inf if curves.whole else danger)
    names = _numbered("vehicle", problem.inputs) if curves.on_a_floor else problem.gap_names()
    _lines(ax, curves.times, shown, names)
    ax.axhline(danger, color=DANGER, linestyle="--", label="danger")
    if curves.crash_time is not None:
        ax.plot(curves.crash_time, danger, "X", color=DANGER, markersize=9, label="crash")
    if curves.run is not None:
        mark_attacks(ax, curves.run, curves.steps)


def _command_label(problem: Problem, columns: Sequence[Curves]) -> str:
    logs = [curves.run.log for curves in columns if curves.run and curves.run.log]
    if any(log.speeds for log in logs):
        return "speed command, m/s"
    name = "whole demand" if any(log.whole for log in logs) else "command"
    return with_unit(name, problem.words.command_unit, ", ")


def _commands(ax: Any, problem: Problem, run: Run, steps: int) -> None:
    times = run.times[:steps]
    names = _numbered(problem.words.receiver, problem.inputs)
    if run.log is not None and run.log.whole:
        _lines(ax, times, run.log.demands, names, drawstyle="steps-post", linewidth=0.8)
        return
    if MODES[run.summary["guard"]].proved:
        edge = 1.15 * problem.limits.magnitude.max()
        asked = within(run.trace.requested, -edge, edge)
        _lines(ax, times, asked, (), drawstyle="steps-post", alpha=0.25, linewidth=0.8)
        ax.plot([], [], color="grey", alpha=0.4, label="requested")
    _lines(ax, times, run.trace.applied, names, drawstyle="steps-post")
    for side in (run.bounds.lower, run.bounds.upper):
        _lines(ax, times[[0, -1]], np.array([side, side]), (), linestyle=":", linewidth=1.0)
    ax.plot([], [], ":", color="grey", label="bounds")


def within(requests: Array, low: float, high: float) -> Array:
    """Cut requests to the edges of a plot. One that is not finite is not drawn."""
    return np.where(np.isfinite(requests), requests.clip(low, high), np.nan)


def _shade_leader_outside(ax: Any, problem: Problem, run: Run, steps: int) -> None:
    times = run.times[:steps][outside_leader_limits(problem, run.trace)[:steps]]
    if len(times):
        width = run.times[-1] / _STRIPES
        style = {"color": "#f6d5d5", "zorder": 0, "label": "leader outside its limits"}
        stripes = np.unique(np.round(times / width)) * width
        ax.vlines(stripes, 0, 1, transform=ax.get_xaxis_transform(), **style)
