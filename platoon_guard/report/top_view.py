"""Runs on a floor, from above and side by side, as an SVG that plays them with no script."""

from collections.abc import Iterable, Iterator, Mapping
from html import escape
from math import ceil

import numpy as np

from ..model.problem import Array
from ..safety.shield.field_terms import FieldTerms
from ..simulation.results.run import Run
from ..simulation.worlds.oval import placed
from .canvas import DANGER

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
        self.dt = dt
        self.speed_up = ceil(steps * dt / _LONGEST)
        self._seconds = steps * dt / self.speed_up + _PAUSE

    def animate(
        self, name: str, values: Iterable[str], steps: Iterable[int] = (), mode: str = "linear"
    ) -> str:
        """Return the element that gives an attribute a value at each frame, or at ``steps``."""
        shown = list(values)
        shares = [step * self.dt / self.speed_up / self._seconds for step in steps or self.frames]
        tag = f'animate attributeName="{name}"'
        if name in ("translate", "rotate"):
            tag = f'animateTransform attributeName="transform" type="{name}"'
        return (
            f'<{tag} dur="{self._seconds:g}s" repeatCount="indefinite" calcMode="{mode}" '
            f'keyTimes="{";".join(f"{share:.5f}" for share in shares)};1" '
            f'values="{";".join([*shown, shown[-1]])}"/>'
        )

    def from_step(self, step: int, name: str, before: str, after: str) -> str:
        """Return the element that switches an attribute at a step."""
        return self.animate(name, [before, after], [0, step], "discrete")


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
    width, height = _WIDTH * len(runs), round(_TITLE + scale * (high - low)[1] + _FOOT)
    parts = [
        f'<svg xmlns="http://www.w3.org/2000/svg" width="{width}" height="{height}" '
        f'viewBox="0 0 {width} {height}" font-family="sans-serif" font-size="13" fill="#1c2126">',
        f'<rect width="{width}" height="{height}" fill="#fff"/>',
    ]
    for column, (label, run) in enumerate(runs.items()):
        middle = _WIDTH * (column + 0.5)
        x, y = middle - scale * (low + high)[0] / 2, _TITLE + scale * high[1]
        parts += [
            *_heading(label, run, film, middle),
            f'<g transform="matrix({scale:.4f} 0 0 {-scale:.4f} {x:.1f} {y:.1f})" fill="none" '
            f'stroke-width="{1.2 / scale:.5f}" stroke-linejoin="round">',
            *_floor(run, film, scale),
            "</g>",
        ]
    return "\n".join([*parts, *_clock(film, width, height), "</svg>\n"]).encode()


def _heading(label: str, run: Run, film: _Film, middle: float) -> Iterator[str]:
    """Yield a run's label, and its outcome, which appears when it is known."""
    summary = run.summary
    words, colour = f"least clearance {run.min_gap:.2f} m", "#1c2126"
    step = film.frames[-1]
    if run.crashed:
        words, colour = f"crash {summary['crash']} at {summary['crash_time']:g} s", DANGER
        step = min(round(summary["crash_time"] / film.dt), step)
    centred = f'<text x="{middle:g}" text-anchor="middle"'
    yield f'{centred} y="20" font-size="16" font-weight="bold">{escape(label)}</text>'
    appears = film.from_step(step, "opacity", "0", "1")
    yield f'{centred} y="39" fill="{colour}">{escape(words)}{appears}</text>'


def _floor(run: Run, film: _Film, scale: float) -> Iterator[str]:
    """Yield the track, each vehicle's trail, and the vehicles, in m."""
    assert run.log is not None and run.log.floor is not None and run.clearances is not None
    floor = run.log.floor
    pixel = 1 / scale
    if floor.walls:
        for corners, fill in zip(floor.oval.walls[::-1], ("#f1f3f5", "#fff"), strict=True):
            wall = f'stroke="#1c2126" stroke-width="{2 * pixel:.4f}"'
            yield f'<polygon points="{_points(corners)}" fill="{fill}" {wall}/>'
    lane = f'stroke="#b8c0c8" stroke-dasharray="{5 * pixel:.4f}"'
    yield f'<polygon points="{_points(floor.oval.outline(0.0))}" {lane}/>'
    yield from _fields(run, film)
    poses = _poses(run)[film.frames]
    crashed = run.clearances[: film.frames[-1] + 1] <= floor.min_gap
    for i, field in enumerate(floor.fields):
        colour = _COLOURS[i % len(_COLOURS)]
        x, y, heading = poses[-1, i]
        turned = (f"{angle:.1f}" for angle in np.degrees(poses[:, i, 2]))
        yield f'<polyline points="{_points(poses[:, i, :2])}" stroke="{colour}" opacity=".25"/>'
        yield f'<g transform="translate({x:.3f} {y:.3f})">'
        yield film.animate("translate", (f"{x:.3f} {y:.3f}" for x, y, _ in poses[:, i]))
        yield f'<g transform="rotate({np.degrees(heading):.1f})">{film.animate("rotate", turned)}'
        yield _body(field, colour) + "</g>"
        if i < crashed.shape[1] and crashed[:, i].any():
            appears = film.from_step(int(crashed[:, i].argmax()), "opacity", "0", "1")
            ring = f'r="{1.6 * max(floor.ends):.3f}" stroke-width="{3 * pixel:.4f}"'
            yield f'<circle {ring} stroke="{DANGER}">{appears}</circle>'
        upright = f'transform="scale({pixel:.5f} {-pixel:.5f})" text-anchor="middle"'
        yield f'<text {upright} y="4" font-size="11" fill="#000">{i + 1}</text></g>'


def _fields(run: Run, film: _Film) -> Iterator[str]:
    """Yield each guarded vehicle's field, where it lay when its scan was taken."""
    poses = _poses(run)
    for i, fields in enumerate(zip(*run.fields, strict=True)):
        outlines = []
        for step in film.frames:
            time, outline = fields[min(step, len(fields) - 1)]
            corners = np.array(outline or [(0.0, 0.0)])
            corners = corners[(corners @ _AROUND).argmax(axis=0)]
            outlines.append(_points(placed(corners, poses[round(time / film.dt), i]), 2))
        colour = _COLOURS[i % len(_COLOURS)]
        tint = f'fill="{colour}" fill-opacity=".18" stroke="{colour}"'
        changes = film.animate("points", outlines, mode="discrete")
        yield f'<polygon points="{outlines[-1]}" {tint}>{changes}</polygon>'


def _body(field: FieldTerms, colour: str) -> str:
    if field.radius:
        return f'<circle r="{field.radius:g}" fill="{colour}"/>'
    return f'<polygon points="{_points(field.footprint)}" fill="{colour}"/>'


def _clock(film: _Film, width: int, height: int) -> Iterator[str]:
    """Yield a bar that fills as the run plays."""
    last = film.frames[-1]
    words = f"{last * film.dt:g} s" + f", played {film.speed_up} times as fast" * (
        film.speed_up > 1
    )
    length = width - 32 - 7 * len(words)
    bar = f'<rect x="12" y="{height - 15}" width="{length}" height="4"'
    yield f'{bar} fill="#d8dee4"/>'
    yield f'{bar} fill="#59636e">{film.animate("width", ["0", str(length)], [0, last])}</rect>'
    yield f'<text x="{width - 12}" y="{height - 9}" text-anchor="end">{words}</text>'


def _poses(run: Run) -> Array:
    """Return the poses at each time (K + 1, vehicles, 3), with headings that do not jump."""
    assert run.log is not None
    poses = np.array([run.log.start_poses, *(step.poses for step in run.log.steps)])
    poses[..., 2] = np.unwrap(poses[..., 2], axis=0)
    return poses


def _points(corners: Iterable[Iterable[float]], digits: int = 3) -> str:
    return " ".join(f"{round(x, digits):g},{round(y, digits):g}" for x, y in corners)
