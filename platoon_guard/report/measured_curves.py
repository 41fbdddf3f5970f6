"""Pictures of fit and audit: measured beside predicted, with the envelope and what broke."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..analysis.auditing.findings import AssumptionCheck, Comparison, Verdict
from ..analysis.auditing.gaps import GapRecord
from ..analysis.auditing.limits import Limits
from ..analysis.auditing.results import Audit, Snapshot
from ..analysis.auditing.spare import SpareRecord
from ..analysis.signals import Curve, Stretch, joined
from .canvas import DANGER, drawing

MOST_SHOWN = 8  # vehicles: those with the worst findings
_NARROWEST = 0.003  # of the log's length: so that a single sample's stretch can be seen
GREY = "#8c959f"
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


def audit_pictures(audit: Audit) -> list[tuple[str, bytes]]:
    """Return a caption and a PNG for each vehicle, those that crashed or broke something first."""
    spares = {record.vehicle: record for record in audit.spares}
    panels = {r.vehicle: [_gap_panel(r, spares.get(r.vehicle), audit.span)] for r in audit.gaps}
    for each in audit.fields:
        shades = [Shade("the field steps in", _AMBER, each.interventions)]
        own = panels.setdefault(each.vehicle, [])
        own[:] = [replace(panel, title="Clearance to the nearest return") for panel in own]
        own.append(
            Panel("Speed command", each.speeds, shades, "the field passes", measured="recorded")
        )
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


def _gap_panel(record: GapRecord, spare: SpareRecord | None, span: Stretch) -> Panel:
    shades = [
        Shade("inside the needed gap", _AMBER, spare.interventions if spare else ()),
        Shade("crash", DANGER, record.crashes),
        Shade("possible crash", "C4", () if record.crashes else record.possible_crashes),
        Shade("not recorded", GREY, record.unseen),
    ]
    needed = spare.needed if spare else None
    comparison = replace(
        Limits("m", record.min_gap).beside(record.measured, span), predicted=needed
    )
    return Panel("Gap", comparison, shades, "needed, if steady", "min_gap")


def _finding_panel(finding: AssumptionCheck, audit: Audit) -> Panel:
    """The brakes share the driveline's picture, and the period that of the commands."""
    assert finding.comparison is not None
    partner = {"driveline": "brakes", "demand_range": "period"}.get(finding.assumption)
    shown = [finding]
    shown += [f for f in audit.findings if (f.vehicle, f.assumption) == (finding.vehicle, partner)]
    verdicts = "; ".join(f"{each.assumption}: {each.verdict.value}" for each in shown)
    unseen = [s for each in shown if each.verdict is not Verdict.UNTESTED for s in each.untested]
    shades = [
        Shade("broken", DANGER, [stretch for each in shown for stretch in each.broken]),
        Shade("not tested", GREY, unseen),
    ]
    what = _WHAT[finding.assumption]
    return Panel(f"{what[0].upper()}{what[1:]} ({verdicts})", finding.comparison, shades)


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
            axes.legend(loc="upper left", bbox_to_anchor=(1.01, 1))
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
