"""Pictures of a shield: the room that it needs, what it did in a run, and the lies it was told."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..model.problem import Array
from ..model.scenario import Scenario
from ..planning.needed_gaps import round_speeds, steady_gap
from ..safety.certificate import Certificate
from ..safety.shield.field.gap import steady_sides, steering_on
from ..safety.shield.field.geometry import Body, Motion, outline_of
from ..safety.shield.terms import ShieldTerms
from ..simulation.results.run import Run
from ..simulation.worlds.truth import ODOMETRY
from .canvas import BESIDE, DANGER, draw_line, drawing
from .curves import Curves, mark_attacks, within
from .sheet import Picture, vehicle_groups

_MOST_SHOWN = 8  # followers: those whose gaps come closest
_VICTIMS = 3  # the most whose lies are shown


def plot_needed_gaps(certificate: Certificate) -> Picture:
    """Draw the needed gap against speed, beside the gap that the controller keeps."""
    assert certificate.shield is not None
    problem = certificate.problem
    assert problem.layout is not None
    speeds = np.linspace(0, round_speeds(problem.values["model.speed"])[-1], 100)
    kept = list(zip(problem.layout.gap_base, problem.layout.headway, strict=True))
    groups = list(vehicle_groups(list(zip(certificate.shield, kept, strict=True))))
    with drawing(1, 1, (8.0, 4.2)) as canvas:
        ax = canvas.axes[0][0]
        for number, (label, i) in enumerate(groups[:_MOST_SHOWN]):
            needed = [steady_gap(certificate.shield[i], speed) for speed in speeds]
            standstill, headway = kept[i]
            ax.plot(speeds, needed, color=f"C{number}", label=f"needed by vehicle {label}")
            ax.plot(speeds, standstill + headway * speeds, "--", color=f"C{number}")
        ax.plot([], [], "--", color="grey", label="kept by its honest controller")
        ax.set(xlabel="steady speed, m/s", ylabel="gap, m", ylim=(0, None))
        ax.legend(**BESIDE)
    return "The needed gap against speed", canvas.png


def plot_field(scenario: Scenario, terms: ShieldTerms) -> Picture:
    """Draw the field at rest, at half the cruise speed and at all of it, straight and in a bend."""
    field = terms.field
    assert field is not None
    cruise = min(scenario["model.speed"], terms.max_speed)
    radius, width = scenario["track.radius"], scenario["track.width"]
    body = Body([(x, y, field.radius) for x, y in field.footprint], field.scanner)
    bends = [math.inf] if radius is None else [math.inf, radius]
    with drawing(1, len(bends), (9, 3.6), sharex=True, sharey=True) as canvas:
        for ax, bend in zip(canvas.axes[0], bends, strict=True):
            for speed in dict.fromkeys((cruise, cruise / 2, 0.0)):
                sides = steady_sides(terms, speed, steering_on(field, speed, bend))
                corners = outline_of(sides, field.scanner)
                ax.fill(*corners.T, alpha=0.3, label=f"at {speed:g} m/s")
            ax.fill(*outline_of(body.sides(Motion()), field.scanner).T, color="0.35", label="body")
            ax.plot(*field.scanner[:2], "k.", label="scanner")
            ax.set(aspect="equal", xlabel="ahead, m", title="On a straight")
            for side in () if radius is None else (-width / 2, width / 2):
                ends = ax.dataLim.intervalx
                if bend == math.inf:
                    ax.plot(ends, [side, side], "k")
                else:
                    wall = bend - side
                    turns = np.linspace(*np.arcsin(np.clip(ends / wall, -0.8, 0.8)))
                    ax.plot(wall * np.sin(turns), bend - wall * np.cos(turns), "k")
                    ax.set_title(f"In a bend of {bend:g} m")
        canvas.axes[0, 0].set_ylabel("to the left, m")
        canvas.axes[0, -1].legend(**BESIDE)
    return "The field of vehicle 1, from above", canvas.png


def plot_shielded(run: Run, followers: Sequence[ShieldTerms]) -> Picture:
    """Draw a row for each follower: its gap and its demand, each against its limit."""
    assert run.log is not None and run.shield_limits is not None
    curves = Curves.of("", run)
    steps = curves.steps
    name = "clearance" if curves.on_a_floor else "gap"
    limits, spares, requests, demands, gaps = (
        values[:steps]
        for values in (*run.shield_limits, run.log.requests, run.log.demands, curves.gaps)
    )
    times = run.times[:steps]
    closest = np.argsort(gaps.min(axis=0), kind="stable")[:_MOST_SHOWN]
    shown = sorted(closest.tolist(), reverse=True)
    with drawing(len(shown), 2, (11.0, 1.45 * len(shown) + 1.0), sharex=True) as canvas:
        for (gap_axes, demand_axes), i in zip(canvas.axes, shown, strict=True):
            terms = followers[i]
            draw_line(gap_axes, times, gaps[:, i], color="C0", label=name)
            if not curves.on_a_floor:  # what a field needs depends on the direction
                needed = np.maximum(gaps[:, i] - spares[:, i], terms.min_gap)
                draw_line(gap_axes, times, needed, color="C1", lw=1.0, label="needed to stop")
            gap_axes.axhline(terms.min_gap, color=DANGER, linestyle="--", label="min_gap")
            gap_axes.set_ylabel(f"vehicle {i + 1}")
            asked = requests[:, i]
            if not terms.speed_commands:
                edge = 0.15 * (terms.brake + terms.accel)
                asked = within(asked, -terms.brake - edge, terms.accel + edge)
            draw_line(demand_axes, times, asked, color="grey", lw=2.5, alpha=0.6, label="request")
            draw_line(demand_axes, times, limits[:, i], color="C1", lw=1.5, label="limit")
            draw_line(demand_axes, times, demands[:, i], color="C0", lw=0.6, label="sent")
        demand = "Speed command, m/s" if run.log.speeds else "Whole demand, m/s²"
        _head_columns(canvas.axes, (f"{name.capitalize()}, m", demand), legend_columns=3)
    room = "gap against the needed one" if followers[0].field is None else "clearance to anything"
    caption = f"Each {room}, and each request against the shield's limit"
    if len(followers) > _MOST_SHOWN:
        caption += f", for the {_MOST_SHOWN} followers that come closest"
    return caption, canvas.png


def plot_lies(run: Run) -> bytes:
    """Return a PNG of what spoofed sensors told each of the foremost victims, and the truth."""
    assert run.log is not None
    steps = Curves.of("", run).steps
    times = run.times[: steps + 1]
    lies = {sensor: told for sensor, told in run.log.lies.items() if told}
    vehicles = sorted({vehicle for vehicle, _ in lies}, reverse=True)[:_VICTIMS]
    with drawing(len(vehicles), 2, (11.0, 1.7 * len(vehicles) + 1.0), sharex=True) as canvas:
        for (gap_axes, speed_axes), vehicle in zip(canvas.axes, vehicles, strict=True):
            gaps = run.gaps[: steps + 1, vehicle - 1]
            own = run.speeds[: steps + 1, vehicle - 1]
            ahead = [step.speeds_ahead[vehicle - 1] for step in run.log.steps[:steps]]
            gap_axes.plot(times, gaps, color="black", label="true gap")
            speed_axes.plot(times[1:], ahead, color="black", label="true speed ahead")
            speed_axes.plot(times, own, "--", color="black", label="true own speed")
            for source in sorted(source for victim, source in lies if victim == vehicle):
                told = [lie for lie in lies[vehicle, source] if lie.time <= times[-1]]
                _lies(gap_axes, speed_axes, told, np.interp([t.time for t in told], times, own))
            for ax, truth in ((gap_axes, gaps), (speed_axes, np.append(own, ahead))):
                ax.set_ylim(0, min(1.1 * ax.get_ylim()[1], 3 * truth.max() + 0.1))
            gap_axes.set_ylabel(f"vehicle {vehicle}")
            mark_attacks(gap_axes, run, steps, vehicle)
        _head_columns(canvas.axes, ("Gap, m", "Speed, m/s"), legend_columns=2)
    return canvas.png


def _lies(gap_axes: Any, speed_axes: Any, told: Sequence[Any], own_speeds: Array) -> None:
    if not told:
        return
    times = np.array([lie.time for lie in told])
    source = told[0].source
    style = {"marker": ".", "markersize": 2, "linestyle": "", "color": f"C{source}"}
    if source == ODOMETRY:
        speed_axes.plot(times, [lie.speed for lie in told], label="own speed, as told", **style)
        return
    style["label"] = f"as told by sensor {source}"
    distances = np.array([lie.distance for lie in told])
    gap_axes.plot(times, distances, **style)
    relative_speeds = np.array([lie.relative_speed for lie in told], dtype=float)
    speed_axes.plot(times, own_speeds + relative_speeds, **style)
    if (blind := times[np.isinf(distances)]).size:
        label = f"sensor {source}: nothing in range"
        across = gap_axes.get_xaxis_transform()
        gap_axes.vlines(blind, 0, 1, transform=across, color=style["color"], alpha=0.2, label=label)


def _head_columns(axes: Any, titles: Sequence[str], legend_columns: int) -> None:
    for top, bottom, title in zip(axes[0], axes[-1], titles, strict=True):
        top.set_title(title, loc="left")
        top.legend(loc="lower right", bbox_to_anchor=(1, 1), ncol=legend_columns, frameon=False)
        bottom.set_xlabel("time, s")
