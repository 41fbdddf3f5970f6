"""Runs over time, side by side: gaps, speeds, and commands against their bounds."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..model.problem import Array, Box, Problem
from ..safety.modes import MODES
from ..simulation.motion import crash_gap
from ..simulation.results.coverage import outside_leader_limits
from ..simulation.results.run import Run
from .canvas import DANGER, drawing
from .sheet import with_unit

_LEGEND_LINES = 8
_POINTS = 4000  # a line keeps its least and greatest value in each of this many slices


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
    words = problem.model.words
    platoon = columns[0].speeds.shape[1] > 0
    labels = ["clearance, m" if columns[0].on_a_floor else words.gap_axis]
    if platoon:
        labels.append("speed, m/s")
    if commands:
        whole = any(c.run and c.run.log and c.run.log.whole for c in columns)
        label = with_unit("whole demand" if whole else "command", words.command_unit, ", ")
        speed_commands = any(c.run and c.run.log and c.run.log.speeds for c in columns)
        labels.append("speed command, m/s" if speed_commands else label)
    rows = len(labels)
    size = (max(7.0, 4.9 * len(columns)), 2.2 * rows + 0.4)
    with drawing(rows, len(columns), size, sharex=True, sharey="row") as canvas:
        for axes, curves in zip(canvas.axes.T, columns, strict=True):
            axes[0].set_title(curves.title)
            _gaps(axes[0], problem, curves)
            if curves.run is not None:
                mark_attacks(axes[0], curves.run, curves.steps)
            if platoon:
                speeds = curves.speeds[: curves.steps + 1]
                _lines(axes[1], curves.times, speeds, _vehicles(speeds.shape[1]))
            if commands and curves.run is not None:
                _commands(axes[-1], problem, curves.run, curves.steps)
                _shade_leader_outside(axes[-2], problem, curves.run, curves.steps)
            axes[-1].set_xlabel("time, s")
        for row, label in zip(canvas.axes, labels, strict=True):
            row[0].set_ylabel(label)
            found = {
                text: handle
                for ax in row
                for handle, text in zip(*ax.get_legend_handles_labels(), strict=True)
            }
            if found:
                row[-1].legend(found.values(), found, loc="upper left", bbox_to_anchor=(1.01, 1))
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


def _vehicles(count: int) -> list[str]:
    return [f"vehicle {i + 1}" for i in range(count)]


def thinned(times: Array, values: Array) -> tuple[Array, Array]:
    """Return few enough points to draw, with each peak of ``values`` (K, lines) kept."""
    if len(times) <= 2 * _POINTS:
        return times, values
    edges = np.linspace(0, len(times), _POINTS, endpoint=False).astype(int)
    pairs = np.stack([np.fmin.reduceat(values, edges), np.fmax.reduceat(values, edges)], axis=1)
    return np.repeat(times[edges], 2), pairs.reshape(2 * _POINTS, -1)


def _lines(ax: Any, times: Array, values: Array, names: Sequence[str], **style: Any) -> None:
    times, values = thinned(times[: len(values)], values[: len(times)])
    for i, column in enumerate(values.T):
        label = f" {names[i][:30]}" if i < len(names) <= _LEGEND_LINES else None
        ax.plot(times, column, color=f"C{(0, 1, 2, 4, 5, 6, 8, 9)[i % 8]}", label=label, **style)


def _gaps(ax: Any, problem: Problem, curves: Curves) -> None:
    shown = curves.gaps[: curves.steps + 1].clip(-np.inf if curves.whole else crash_gap(problem))
    names = _vehicles(problem.inputs) if curves.on_a_floor else problem.model.gap_names(problem)
    _lines(ax, curves.times, shown, names)
    ax.axhline(crash_gap(problem), color=DANGER, linestyle="--", label="danger")
    if curves.crash_time is not None:
        ax.plot(
            curves.crash_time,
            crash_gap(problem),
            "X",
            color=DANGER,
            markersize=9,
            label="crash",
        )


def _commands(ax: Any, problem: Problem, run: Run, steps: int) -> None:
    times = run.times[:steps]
    names = [f"{problem.model.words.receiver} {i + 1}" for i in range(problem.inputs)]
    if run.log is not None and run.log.whole:
        _lines(ax, times, run.log.demands, names, drawstyle="steps-post", linewidth=0.8)
        return
    edge = 1.15 * problem.limits.magnitude.max()
    requested = np.where(np.isfinite(run.trace.requested), run.trace.requested, np.nan)
    if MODES[run.summary["guard"]].proved:
        _lines(
            ax,
            times,
            requested.clip(-edge, edge),
            (),
            drawstyle="steps-post",
            alpha=0.25,
            linewidth=0.8,
        )
        ax.plot([], [], color="grey", alpha=0.4, label="requested")
    _lines(ax, times, run.trace.applied, names, drawstyle="steps-post")
    _bounds(ax, times, run.bounds)


def _bounds(ax: Any, times: Array, bounds: Box) -> None:
    for side in (bounds.lower, bounds.upper):
        _lines(ax, times[[0, -1]], np.array([side, side]), (), linestyle=":", linewidth=1.0)
    ax.plot([], [], ":", color="grey", label="bounds")


def _shade_leader_outside(ax: Any, problem: Problem, run: Run, steps: int) -> None:
    outside = outside_leader_limits(problem, run.trace)
    outside[steps:] = False
    if outside.any():
        times = np.unique(np.round(run.times[:-1][outside] / run.times[-1] * _POINTS)) / _POINTS
        ax.vlines(
            times * run.times[-1], 0, 1, transform=ax.get_xaxis_transform(), color="#f6d5d5",
            zorder=0, label="leader outside its limits",
        )  # fmt: skip
