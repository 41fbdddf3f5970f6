"""The four result figures of Kafash et al., redrawn."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from ..model.problem import Box, Problem
from ..model.scenario import PAPER_SCENARIO, scenario_from
from ..planning.ellipsoid import Ellipsoid, corollary_1, theorem_1, theorem_2
from ..simulation.results.run import simulate
from .canvas import drawing
from .curves import Curves, plot_runs
from .reachable import draw_danger, draw_samples, ellipse, plane_of, sampled_runs

RUNS = 10_000
STEPS = 1_000

_MODEL = {"type": "linear", "F": [[0.84, 0.23], [-0.47, 0.12]], "G": [[0.07, 0.3], [0.23, 0.1]]}
_HALF_SPACES = [{"c": [0.1, 1], "b": 3}, {"c": [2, -1], "b": 2 * 5**0.5}]
_GAMMA = (8, 10)
_A = 0.64


def paper_figures() -> Iterator[tuple[str, bytes]]:
    """Yield the name and the PNG of each figure."""
    yield "example_ellipsoids.png", _example()
    scenario = scenario_from(PAPER_SCENARIO)
    yield "platoon_reachable_set.png", _platoon(scenario.problem)
    slow = scenario.updated({"simulation.start": [0, 0, -5, -5, -5]})
    for name, guard, title in (
        ("platoon_attack_unguarded.png", "off", "Physical limits"),
        ("platoon_attack_guarded.png", "clamp", "Theorem 2's bounds"),
    ):
        curves = Curves.of(f"{title}: from 5 m/s low, attacked at 25 s", simulate(slow, guard))
        as_in_the_paper = replace(curves, whole=True)
        yield name, plot_runs(scenario.problem, [as_in_the_paper], commands=False)


def _example() -> bytes:
    one, both = (
        scenario_from({"model": _MODEL, "limits.upper": 1, "danger.half_spaces": spaces}).problem
        for spaces in (_HALF_SPACES[:1], _HALF_SPACES)
    )
    F = one.plant.A
    G = one.plant.B
    original = theorem_1(F, G, _GAMMA)
    c, b = both.danger.c, both.danger.b
    panels = (
        ("Theorem 1", one, original, "C0"),
        ("Theorem 2, one half-space", one, theorem_2(F, G, _GAMMA, c[:1], b[:1], _A), "C4"),
        ("Theorem 2, two half-spaces", both, theorem_2(F, G, _GAMMA, c, b, _A), "C1"),
        ("Corollary 1, one half-space", one, corollary_1(F, G, _GAMMA, c[:1], b[:1]), "C2"),
    )
    frame = ellipse(original.Y, original.level, plane_of(one))
    with drawing(2, 2, (9.5, 8.5)) as canvas:
        for ax, (title, problem, found, colour) in zip(canvas.axes.flat, panels, strict=True):
            ax.plot(*frame.T, ":", color="C0")
            _draw(ax, problem, found, colour)
            draw_danger(ax, problem, plane_of(problem), frame)
            ax.set_title(title)
            ax.legend(loc="lower left")
    return canvas.png


def _platoon(problem: Problem) -> bytes:
    F = problem.plant.A
    G = problem.plant.B
    gamma = problem.limits.upper**2
    danger = problem.danger
    with drawing(1, 1, (7.0, 6.5)) as canvas:
        ax = canvas.axes[0, 0]
        frame = _draw(ax, problem, theorem_1(F, G, gamma), "C0")
        _draw(ax, problem, theorem_2(F, G, gamma, danger.c, danger.b), "C1")
        draw_danger(ax, problem, plane_of(problem), frame)
        ax.set_title("The platoon's reachable gaps, under physical and under safe bounds")
        ax.legend(loc="upper right")
    return canvas.png


def _draw(ax: Any, problem: Problem, found: Ellipsoid, colour: str) -> Any:
    """Draw an ellipsoid and the sampled runs inside it, and return its edge."""
    plane = plane_of(problem)
    bounds = Box.symmetric(np.sqrt(found.gamma))
    edge = ellipse(found.Y, found.level, plane)
    draw_samples(ax, sampled_runs(problem, bounds, RUNS, STEPS, False), plane, edge, colour)
    gamma = ", ".join(f"{value:.2f}" for value in found.gamma)
    ax.plot(*edge.T, color=colour, label=f"gamma = ({gamma})")
    ax.fill([], [], color=colour, alpha=0.45, label=f"{RUNS:,} random runs")
    return edge
