"""What the pages of fit and audit share: what was read, times and vehicles in words, and plots."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from ..analysis.auditing.findings import Comparison
from ..analysis.signals import Curve, Stretch, joined
from ..errors import listed
from .canvas import BESIDE, drawing
from .replays import signal_row
from .sheet import Table

MOST_SHOWN = 8  # vehicles: those with the worst findings
_NARROWEST = 0.003  # of the log's length: so that a single sample's stretch can be seen
GREY = "#8c959f"


def read_table(read: Mapping[str, Any]) -> Table:
    """Show each signal's duration, rate and range, so that a wrong unit is seen at once."""
    rows = [signal_row(each, each["unit"], role=each["role"]) for each in read["signals"]]
    return Table.of(f"What was read. Time: {read['time']}", rows)


def when(stretches: Sequence[Stretch]) -> str:
    """Name the first few stretches, as in ``from 1.00 to 2.50 s, at 7.00 s``."""
    words = [
        f"at {each.start:.2f} s"
        if each.end - each.start < 0.005
        else f"from {each.start:.2f} to {each.end:.2f} s"
        for each in stretches
    ]
    return listed(words, 4, "time")


def named(vehicles: Sequence[int]) -> str:
    """Name vehicles by their runs, as in ``vehicle 1`` or ``vehicles 1, 3 to 5``."""
    runs: list[list[int]] = []
    for vehicle in sorted(vehicles):
        if runs and runs[-1][-1] == vehicle - 1:
            runs[-1].append(vehicle)
        else:
            runs.append([vehicle])
    words = (f"{r[0]} to {r[-1]}" if len(r) > 2 else ", ".join(map(str, r)) for r in runs)
    return f"{'vehicle' if len(vehicles) == 1 else 'vehicles'} {', '.join(words)}"


@dataclass(frozen=True)
class Shade:
    """Stretches of time that a panel marks in one colour."""

    label: str
    colour: str
    stretches: Sequence[Stretch]


@dataclass(frozen=True)
class Panel:
    """One plot. ``predicted``, ``limit`` and ``measured`` are the legend's words."""

    title: str
    comparison: Comparison
    shades: Sequence[Shade]
    predicted: str = "predicted"
    limit: str = "allowed"
    measured: str = "measured"


def plot_panels(panels: Sequence[Panel], span: Stretch | None) -> bytes:
    """Return a PNG of the panels, one below the other."""
    with drawing(len(panels), 1, (10.0, 1.75 * len(panels) + 0.5), sharex=True) as canvas:
        for (axes,), panel in zip(canvas.axes, panels, strict=True):
            comparison = panel.comparison
            _line(axes, comparison.command, color=GREY, label="command", linewidth=0.7)
            _line(axes, comparison.measured, color="C0", label=panel.measured, linewidth=1.6)
            _line(axes, comparison.predicted, color="C1", label=panel.predicted, linewidth=0.9)
            label = panel.limit
            for limit in filter(None, (comparison.upper, comparison.lower)):
                _line(axes, limit, color="#1c2126", linestyle="--", linewidth=0.8, label=label)
                label = ""
            times = comparison.measured.times
            length = span.end - span.start if span else float(times[-1] - times[0])
            for shade in panel.shades:
                _shade(axes, shade, _NARROWEST * length)
            axes.set_title(panel.title, loc="left", fontsize=9)
            axes.set_ylabel(comparison.unit)
            axes.legend(**BESIDE)
        canvas.axes[-1][0].set_xlabel("time, s")
    return canvas.png


def _line(axes: Any, curve: Curve | None, **style: Any) -> None:
    if curve is not None:
        axes.plot(
            curve.times, curve.values, drawstyle="steps-post" if curve.held else None, **style
        )


def _shade(axes: Any, shade: Shade, narrowest: float) -> None:
    label = shade.label
    for stretch in joined(shade.stretches, narrowest):
        end = max(stretch.end, stretch.start + narrowest)
        axes.axvspan(stretch.start, end, color=shade.colour, alpha=0.22, linewidth=0, label=label)
        label = ""
