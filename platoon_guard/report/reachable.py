"""The reachable set in a plane: exact outline, ellipsoid and sampled runs, against the danger."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..errors import InputError, NoSafeBoundsError
from ..model.problem import Array, Box, Danger, Problem
from ..model.scenario import Scenario
from ..planning.ellipsoid import least_shape, theorem_1
from ..planning.planner import ellipsoid_obstacle, plan, with_method
from ..safety.certificate import Certificate
from ..safety.linear.reach import input_box, worst_case
from ..safety.modes import CLAMP
from .canvas import DANGER, drawing
from .sheet import Picture

_DIRECTIONS = 96
_CELLS = 260
_MAX_ELLIPSOID_STATES = 60


@dataclass(frozen=True, eq=False)
class Plane:
    """The picture shows ``rows x``, with ``rows`` of shape (2, n)."""

    rows: Array
    labels: tuple[str, str]


def plane_of(problem: Problem, gap: int = 0) -> Plane:
    """Choose a gap and its neighbour, the first two half-spaces, or a small model's states."""
    choices = problem.coordinates(gap)
    first, label = choices[0]
    others = (choice for choice in choices if np.linalg.matrix_rank([first, choice[0]]) == 2)
    second, other_label = next(others, (0 * first, ""))
    return Plane(np.array([first, second]), (label, other_label))


def _circle(count: int) -> Array:
    angles = np.linspace(0, 2 * np.pi, count, endpoint=False)
    return np.column_stack([np.cos(angles), np.sin(angles)])


def outline(problem: Problem, bounds: Box, plane: Plane) -> Array:
    """Return the corners of a polygon around the reachable set. Each side is a worst-case sum."""

    def support(normals: Array) -> Array:
        count = len(normals)
        labels = ("",) * count
        direct = np.zeros((count, problem.inputs))
        danger = Danger(labels, labels, normals @ plane.rows, direct, np.ones(count))
        return worst_case(replace(problem, danger=danger), bounds).worst

    extent = support(_circle(4)).reshape(2, 2).sum(axis=0)
    normals = _circle(_DIRECTIONS) / np.where(extent > 1e-100, extent, 1.0)
    values = support(normals)
    pairs = np.stack([normals, np.roll(normals, -1, axis=0)], axis=1)
    sides = np.column_stack([values, np.roll(values, -1)])
    corners = np.linalg.solve(pairs, sides[..., None])[..., 0]
    return np.vstack([corners, corners[:1]])


def ellipse(Y: Array, level: float, plane: Plane) -> Array:
    """Return the edge of the ellipsoid's shadow on the plane."""
    values, vectors = np.linalg.eigh(level * plane.rows @ Y @ plane.rows.T)
    points = _circle(200) * np.sqrt(values.clip(0)) @ vectors.T
    return np.vstack([points, points[:1]])


def sampled_runs(
    problem: Problem, bounds: Box, runs: int, steps: int, extreme: bool
) -> Iterator[Array]:
    """Yield the states (runs, n) of random runs, step by step, from a fixed seed.

    Inputs are uniform in their box. With ``extreme`` they sit on a corner and switch now and then.
    """
    F, G, E = problem.plant_with_errors.sampled()
    gain = np.hstack([G, E]).T
    box = input_box(problem, bounds)
    random = np.random.default_rng(0)
    states = random.uniform(problem.initial.lower, problem.initial.upper, (runs, len(F)))
    shares = np.zeros((runs, len(gain)))
    switching = min(0.5, 2 * problem.plant.decay_rate * problem.plant.dt)
    for step in range(steps):
        draw = random.random(shares.shape)
        if extreme:
            shares = np.where(draw < (switching if step else 0.5), 1 - shares, shares)
        else:
            shares = draw
        states = states @ F.T + (box.lower + shares * (box.upper - box.lower)) @ gain
        yield states


def draw_samples(
    ax: Any, states: Iterator[Array], plane: Plane, around: Array, colour: str
) -> None:
    """Shade each cell that a sample fell in. ``around`` is any curve that encloses them."""
    from matplotlib.colors import ListedColormap

    low = around.min(axis=0) - 1e-9
    high = around.max(axis=0) + 1e-9
    hit = np.zeros((_CELLS, _CELLS), bool)
    for block in states:
        places = (block @ plane.rows.T - low) * (_CELLS / (high - low))
        cells = places.astype(int).clip(0, _CELLS - 1)
        hit[cells[:, 1], cells[:, 0]] = True
    style = {"origin": "lower", "aspect": "auto", "interpolation": "nearest", "alpha": 0.45}
    extent = (low[0], high[0], low[1], high[1])
    ax.imshow(np.ma.masked_equal(hit, False), ListedColormap([colour]), extent=extent, **style)


def draw_danger(ax: Any, problem: Problem, plane: Plane, around: Array) -> None:
    """Frame the picture about ``around``, and shade the half-spaces that lie in the plane."""
    danger = problem.danger
    normals = np.linalg.lstsq(plane.rows.T, danger.c.T, rcond=None)[0].T
    flat = np.isclose(normals @ plane.rows, danger.c).all(axis=1) & ~danger.d.any(axis=1)
    normals = normals[flat]
    b = danger.b[flat]
    nearest = normals * (b / (normals**2).sum(axis=1))[:, None]
    points = np.vstack([around, nearest[danger.is_crash[flat]]])
    pad = 0.12 * np.where(np.ptp(points, axis=0) > 1e-100, np.ptp(points, axis=0), 1.0)
    low = points.min(axis=0) - pad
    high = points.max(axis=0) + pad
    x, y = np.meshgrid(*np.linspace(low, high, 200).T)
    if len(b):
        depth = (np.dstack([x, y]) @ normals.T / b).max(axis=2)
        ax.contourf(x, y, depth, [1, np.inf], colors=DANGER, alpha=0.18)
        ax.fill([], [], color=DANGER, alpha=0.18, label="danger")
    ax.set(xlim=(low[0], high[0]), xlabel=plane.labels[0])
    ax.set(ylim=(low[1], high[1]), ylabel=plane.labels[1])


def plot_reachable(scenario: Scenario, certificate: Certificate) -> Picture:
    """Draw the set under the physical limits, beside the set under the bounds."""
    problem = certificate.problem
    used = [row["worst"] / row["limit"] for row in certificate.notes["constraints"]]
    tightest = int(np.argmax(np.where(np.array(problem.danger.kinds) == "gap", used, 0)))
    plane = plane_of(problem, tightest)
    shapes = _ellipsoids(scenario, certificate)
    boxes = {"Physical limits": problem.limits, "Fixed bounds": certificate.bounds}
    with drawing(1, 2, (10.5, 5.0)) as canvas:
        drawn = []
        for ax, (title, box), shape in zip(canvas.axes[0], boxes.items(), shapes, strict=True):
            around = outline(problem, box, plane)
            draw_samples(ax, sampled_runs(problem, box, 300, 600, True), plane, around, "C0")
            ax.fill([], [], color="C0", alpha=0.45, label="300 sampled runs")
            ax.plot(*around.T, color="black", label="exact outline")
            if shape is not None:
                edge = ellipse(shape[1], problem.inputs, plane)
                ax.plot(*edge.T, "--", color="C4", label=shape[0])
                drawn.append(edge)
            drawn.append(around)
            ax.set_title(title)
        for ax in canvas.axes[0]:  # one frame for both, so that their sizes can be compared
            draw_danger(ax, problem, plane, np.vstack(drawn))
            ax.legend(loc="upper center", bbox_to_anchor=(0.5, -0.12), ncol=2)
    return "The reachable set against the danger set", canvas.png


def _ellipsoids(scenario: Scenario, certificate: Certificate) -> list[tuple[str, Array] | None]:
    """Return the label and Y of the paper's ellipsoid in each panel, where its method applies."""
    problem = certificate.problem
    F = problem.plant.A
    G = problem.plant.B
    label = "the paper's ellipsoid"
    if ellipsoid_obstacle(problem) or len(F) > _MAX_ELLIPSOID_STATES:
        return [None, None]
    try:
        physical = theorem_1(F, G, problem.limits.magnitude**2).Y
        if "a" not in certificate.notes:
            certificate = plan(with_method(scenario, "lmi"), CLAMP.name)
            label = "Theorem 2's ellipsoid, for its own bounds"
    except (InputError, NoSafeBoundsError):
        return [None, None]
    guarded = least_shape(F, G, certificate.bounds.upper**2, certificate.notes["a"])
    return [("the paper's ellipsoid", physical), (label, guarded)]
