"""Runs on a floor, from above and side by side, as an SVG that plays them with no script."""

from collections.abc import Iterable, Iterator, Mapping
from math import ceil
from typing import Any

import numpy as np

from ..model.problem import Array
from ..simulation.results.run import Run
from ..simulation.worlds.oval import placed
from .canvas import DANGER
from .sheet import render

_WIDTH = 480  # px, of each run
_TITLE = 46  # px above the floor
_FOOT = 26  # px below it
_FRAME = 0.1  # s between frames, at least
_MOST_FRAMES = 400
_LONGEST = 40.0  # s. A longer run plays faster.
_PAUSE = 2.0  # s for which the end is held
# Chromium garbles a polygon whose number of corners changes, so a field has one for each of these.
_TURNS = (np.arange(24) + 0.25) * np.pi / 12
_AROUND = np.array([np.cos(_TURNS), np.sin(_TURNS)])
_COLOURS = ("#1f77b4", "#ff7f0e", "#2ca02c", "#9467bd", "#8c564b", "#e377c2", "#bcbd22", "#17becf")


class _Film:
    """The ``frames`` of a run that are shown, as numbers of steps, and when each is."""

    def __init__(self, steps: int, dt: float) -> None:
        every = max(round(_FRAME / dt), ceil(steps / _MOST_FRAMES), 1)
        self.frames = [*range(0, steps, every), steps]
        self._dt = dt
        self._speed_up = ceil(steps * dt / _LONGEST)
        self.seconds = steps * dt / self._speed_up + _PAUSE
        self.caption = f"{steps * dt:g} s"
        if self._speed_up > 1:
            self.caption += f", played {self._speed_up} times as fast"

    def step_at(self, time: float) -> int:
        """Return the step at a time of the run, or the last that is shown."""
        return min(round(time / self._dt), self.frames[-1])

    def key_times(self, steps: Iterable[int]) -> str:
        """Return when each step is shown, and then the film's end, as shares of its length."""
        shares = (step * self._dt / self._speed_up / self.seconds for step in steps)
        return ";".join(f"{share:.5f}" for share in shares) + ";1"


def top_view(runs: Mapping[str, Run]) -> bytes:
    """Return an SVG of runs on one floor, each under its label. Its still picture is their end."""
    first = next(iter(runs.values()))
    assert first.log is not None and first.log.floor is not None
    floor = first.log.floor
    film = _Film(min(run.trace.steps for run in runs.values()), first.problem.plant.dt)
    places = np.vstack(
        [floor.oval.walls[1], *(_poses(run)[..., :2].reshape(-1, 2) for run in runs.values())]
    )
    low, high = places.min(axis=0), places.max(axis=0)
    border = max(floor.ends) * (not floor.walls) + 0.03 * (high - low).max()
    low, high = low - border, high + border
    scale = _WIDTH / (high - low).max()  # px/m
    return render(
        "top_view.svg",
        columns=[(label, run, list(_vehicles(run, film))) for label, run in runs.items()],
        film=film,
        width=_WIDTH * len(runs),
        height=round(_TITLE + scale * (high - low)[1] + _FOOT),
        scale=scale,
        left=scale * (low + high)[0] / 2,
        top=_TITLE + scale * high[1],
        danger=DANGER,
        points=_points,
    ).encode()


def _vehicles(run: Run, film: _Film) -> Iterator[dict[str, Any]]:
    """Yield each vehicle's pose and field at each frame, and the step of its crash, if any."""
    assert run.log is not None and run.log.floor is not None and run.clearances is not None
    poses = _poses(run)
    crashed = run.log.floor.min_gap >= run.clearances[: film.frames[-1] + 1].T
    fields = list(zip(*run.fields, strict=True))
    for i in range(poses.shape[1]):
        shown = poses[film.frames, i]
        outlines = []
        for step in film.frames if i < len(fields) else ():
            time, outline = fields[i][min(step, len(fields[i]) - 1)]
            corners = np.array(outline or [(0.0, 0.0)])
            corners = corners[(corners @ _AROUND).argmax(axis=0)]
            # A field lies where the vehicle was when its scan was taken.
            outlines.append(_points(placed(corners, poses[film.step_at(time), i]), 2))
        yield {
            "colour": _COLOURS[i % len(_COLOURS)],
            "trail": _points(shown[:, :2]),
            "places": [f"{x:.3f} {y:.3f}" for x, y, _ in shown],
            "headings": [f"{angle:.1f}" for angle in np.degrees(shown[:, 2])],
            "fields": outlines,
            "crash_step": crashed[i].argmax() if i < len(crashed) and crashed[i].any() else None,
        }


def _poses(run: Run) -> Array:
    """Return the poses at each time (K + 1, vehicles, 3), with headings that do not jump."""
    assert run.log is not None
    poses = np.array([run.log.start_poses, *(step.poses for step in run.log.steps)])
    poses[..., 2] = np.unwrap(poses[..., 2], axis=0)
    return poses


def _points(corners: Iterable[Iterable[float]], digits: int = 3) -> str:
    return " ".join(f"{round(x, digits):g},{round(y, digits):g}" for x, y in corners)
