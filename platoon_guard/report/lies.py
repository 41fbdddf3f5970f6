"""What spoofed sensors told, against the truth."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..model.problem import Array
from ..simulation.results.run import Run
from ..simulation.worlds.truth import ODOMETRY
from .canvas import drawing
from .curves import Curves, mark_attacks

_VICTIMS = 3  # the most that are shown


def plot_lies(run: Run) -> bytes:
    """Return a PNG of what the spoofed sensors told each of the foremost victims, and the truth."""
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
        for top, bottom, title in zip(*canvas.axes[[0, -1]], ("Gap, m", "Speed, m/s"), strict=True):
            top.set_title(title, loc="left")
            top.legend(loc="lower right", bbox_to_anchor=(1.0, 1.0), ncol=2, frameon=False)
            bottom.set_xlabel("time, s")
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
