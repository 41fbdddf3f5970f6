"""Pictures of a shield: the gaps that it needs, and what it did to each follower in a run."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..model.problem import Array
from ..planning.needed_gaps import round_speeds, steady_gap
from ..safety.certificate import Certificate
from ..safety.shield.terms import ShieldTerms
from ..simulation.results.run import Run
from .canvas import DANGER, drawing
from .curves import Curves, thinned
from .sheet import vehicle_groups

MOST_SHOWN = 8  # followers: those whose gaps come closest


def plot_needed_gaps(certificate: Certificate) -> bytes:
    """Return a PNG of the needed gap against speed, beside the gap that the controller keeps."""
    assert certificate.shield is not None
    problem = certificate.problem
    assert problem.layout is not None
    speeds = np.linspace(0, round_speeds(problem.values["model.speed"])[-1], 100)
    kept = list(zip(problem.layout.gap_base, problem.layout.headway, strict=True))
    groups = list(vehicle_groups(list(zip(certificate.shield, kept, strict=True))))
    with drawing(1, 1, (8.0, 4.2)) as canvas:
        ax = canvas.axes[0][0]
        for number, (label, i) in enumerate(groups[:MOST_SHOWN]):
            needed = [steady_gap(certificate.shield[i], speed) for speed in speeds]
            standstill, headway = kept[i]
            ax.plot(speeds, needed, color=f"C{number}", label=f"needed by vehicle {label}")
            ax.plot(speeds, standstill + headway * speeds, "--", color=f"C{number}")
        ax.plot([], [], "--", color="grey", label="kept by its honest controller")
        ax.set(xlabel="steady speed, m/s", ylabel="gap, m", ylim=(0, None))
        ax.legend(loc="upper left", bbox_to_anchor=(1.01, 1))
    return canvas.png


def plot_shielded(run: Run, followers: Sequence[ShieldTerms]) -> bytes:
    """Return a PNG with a row for each follower: its gap and its demand, each against its limit."""
    assert run.log is not None and run.shield_limits is not None
    curves = Curves.of("", run)
    steps = curves.steps
    name = "clearance" if curves.on_a_floor else "gap"
    limits, spares, requests, demands, gaps = (
        values[:steps]
        for values in (*run.shield_limits, run.log.requests, run.log.demands, curves.gaps)
    )
    times = run.times[:steps]
    closest = np.argsort(gaps.min(axis=0), kind="stable")[:MOST_SHOWN]
    shown = sorted(closest.tolist(), reverse=True)
    with drawing(len(shown), 2, (11.0, 1.45 * len(shown) + 1.0), sharex=True) as canvas:
        for (gap_axes, demand_axes), i in zip(canvas.axes, shown, strict=True):
            terms = followers[i]
            _line(gap_axes, times, gaps[:, i], color="C0", label=name)
            needed = np.maximum(gaps[:, i] - spares[:, i], terms.min_gap)
            needed[~np.isfinite(needed)] = np.nan
            if not curves.on_a_floor:  # what a field needs depends on the direction
                _line(gap_axes, times, needed, color="C1", linewidth=1.0, label="needed to stop")
            gap_axes.axhline(terms.min_gap, color=DANGER, linestyle="--", label="min_gap")
            gap_axes.set_ylabel(f"vehicle {i + 1}")
            edge = 0.15 * (terms.brake + terms.accel)
            asked = np.where(np.isfinite(requests[:, i]), requests[:, i], np.nan)
            if not terms.speed_commands:
                asked = asked.clip(-terms.brake - edge, terms.accel + edge)
            _line(
                demand_axes, times, asked, color="grey", linewidth=2.5, alpha=0.6, label="request"
            )
            _line(demand_axes, times, limits[:, i], color="C1", linewidth=1.5, label="limit")
            _line(demand_axes, times, demands[:, i], color="C0", linewidth=0.6, label="sent")
        titles = (
            f"{name.capitalize()}, m",
            "Speed command, m/s" if run.log.speeds else "Whole demand, m/s²",
        )
        for top, bottom, title in zip(canvas.axes[0], canvas.axes[-1], titles, strict=True):
            top.set_title(title, loc="left")
            top.legend(loc="lower right", bbox_to_anchor=(1.0, 1.0), ncol=3, frameon=False)
            bottom.set_xlabel("time, s")
    return canvas.png


def _line(ax: Any, times: Array, values: Array, **style: Any) -> None:
    ax.plot(*thinned(times, values[:, None]), **style)
