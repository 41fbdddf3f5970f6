"""Pictures of a shield: the gaps that it needs, and what it did to each follower in a run."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..model.problem import Array
from ..planning.needed_gaps import round_speeds, steady_gap
from ..safety.certificate import Certificate
from ..safety.rig.rule import VehicleShield, room_ahead
from ..safety.rig.speed import steady_setpoint_distance
from ..safety.shield.terms import ShieldTerms
from ..simulation.results.run import Run
from .canvas import DANGER, drawing
from .curves import thinned
from .shield import vehicle_groups

MOST_SHOWN = 8  # followers: those whose gaps come closest
_FAR = 1e5  # m: a gap at which a shield passes every demand, and so only keeps its books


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
    limits = run.demand_limits
    assert run.log is not None and limits is not None
    requests = run.log.requests
    demands = run.log.demands
    gaps = run.gaps
    times = run.times[:-1]
    closest = np.argsort(gaps.min(axis=0), kind="stable")[:MOST_SHOWN]
    shown = sorted(closest.tolist(), reverse=True)
    with drawing(len(shown), 2, (11.0, 1.45 * len(shown) + 1.0), sharex=True) as canvas:
        for (gap_axes, demand_axes), i in zip(canvas.axes, shown, strict=True):
            terms = followers[i]
            _line(gap_axes, run.times, gaps[:, i], color="C0", label="gap")
            needed = _gap_to_stop(run, i, terms, demands[:, i])
            label = "needed, if steady" if terms.speed_commands else "needed to stop"
            _line(gap_axes, times, needed, color="C1", linewidth=1.0, label=label)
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
        titles = ("Gap, m", "Speed command, m/s" if run.log.speeds else "Whole demand, m/s²")
        for top, bottom, title in zip(canvas.axes[0], canvas.axes[-1], titles, strict=True):
            top.set_title(title, loc="left")
            top.legend(loc="lower right", bbox_to_anchor=(1.0, 1.0), ncol=3, frameon=False)
            bottom.set_xlabel("time, s")
    return canvas.png


def _gap_to_stop(run: Run, follower: int, terms: ShieldTerms, demands: Array) -> Array:
    """Return, for each step, the true gap that full braking would need from then on."""
    exact = replace(terms.with_exact_sensors(), buffer=0.0)
    if terms.speed_commands:  # as if the robot had been steady at its speed
        pairs = run.speeds[:-1, follower : follower + 2].tolist()
        steady = [
            steady_setpoint_distance(exact, own) - room_ahead(exact, 0.0, own, ahead - own)
            for own, ahead in pairs
        ]
        return np.maximum(steady, terms.min_gap)
    shield = VehicleShield(exact, steady=True)
    speeds = run.speeds[:, follower : follower + 2].tolist()
    needed = []
    for time, demand, (own, ahead) in zip(
        run.times.tolist(), demands.tolist(), speeds, strict=False
    ):
        shield.step(time, demand, _FAR, own, ahead - own)
        needed.append(max(_FAR - shield.spare(), terms.min_gap))
    return np.array(needed)


def _line(ax: Any, times: Array, values: Array, **style: Any) -> None:
    ax.plot(*thinned(times, values[:, None]), **style)
