"""The values that a safety claim is about: a plant, its boxes and its danger set."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .values import spread

Array = NDArray[Any]  # of float64


@dataclass(frozen=True, eq=False)
class Box:
    """The vectors between ``lower`` and ``upper``, both included.

    As bounds on commands, each has one entry for each commanded vehicle, in m/s².

    Examples
    --------
    >>> import platoon_guard as pg
    >>> bounds = pg.Box.symmetric([0.2, 0.3])
    >>> bounds.intersection(pg.Box.of([-0.1, -0.5], [0.5, 0.1])).to_dict()
    {'lower': [-0.1, -0.3], 'upper': [0.2, 0.1]}
    """

    lower: Array
    upper: Array

    @classmethod
    def of(cls, lower: ArrayLike, upper: ArrayLike) -> "Box":
        """Build a box from any two sequences."""
        return cls(np.array(lower, dtype=float) + 0.0, np.array(upper, dtype=float) + 0.0)

    @classmethod
    def symmetric(cls, upper: ArrayLike) -> "Box":
        """Build the box ``-upper <= v <= upper``."""
        return cls.of(np.negative(upper), upper)

    @classmethod
    def zero(cls, size: int) -> "Box":
        """Build the box that holds only the origin."""
        return cls(np.zeros(size), np.zeros(size))

    @property
    def magnitude(self) -> Array:
        """The largest absolute value of each entry."""
        return np.maximum(np.abs(self.lower), np.abs(self.upper))

    @property
    def is_zero(self) -> bool:
        """Whether the box holds only the origin."""
        return not self.magnitude.any()

    def to_dict(self) -> dict[str, list[float]]:
        """Return the box as it appears in JSON."""
        return {"lower": self.lower.tolist(), "upper": self.upper.tolist()}

    def scaled(self, factor: float) -> "Box":
        """Shrink or grow the box about the origin."""
        return Box.of(self.lower * factor, self.upper * factor)

    def resized(self, size: int) -> "Box":
        """Cut the box to ``size`` entries, or fill it up with zeros."""
        fill = (0, max(0, size - len(self.upper)))
        return Box(np.pad(self.lower, fill)[:size], np.pad(self.upper, fill)[:size])

    def intersection(self, other: "Box") -> "Box":
        """Return the vectors in both boxes."""
        return Box(np.maximum(self.lower, other.lower), np.minimum(self.upper, other.upper))

    def hull(self, other: "Box") -> "Box":
        """Return the least box that holds both."""
        return Box(np.minimum(self.lower, other.lower), np.maximum(self.upper, other.upper))

    def contains(self, other: "Box") -> bool:
        """Whether ``other`` lies inside. False if either holds a NaN."""
        return bool(np.all(self.lower <= other.lower) and np.all(other.upper <= self.upper))

    def corner(self, weights: Array) -> Array:
        """Return the corner that maximises ``weights . v``, along the last axis."""
        return np.where(weights > 0, self.upper, self.lower)

    def support(self, weights: Array) -> Array:
        """Return the maximum of ``weights . v`` over the box, along the last axis."""
        return np.maximum(weights, 0) @ self.upper + np.minimum(weights, 0) @ self.lower


def eigenvalues(matrix: Array) -> NDArray[np.complex128]:
    """Return the eigenvalues, taken block by block.

    A platoon that only looks ahead is block triangular with identical blocks. Taken whole, its
    repeated eigenvalues scatter so far by rounding that a stable platoon looks unstable.
    """
    from scipy.sparse.csgraph import connected_components  # a shield loads no SciPy

    count, labels = connected_components(matrix != 0, connection="strong")
    blocks = (matrix[np.ix_(labels == k, labels == k)] for k in range(count))
    return np.concatenate([np.linalg.eigvals(block) for block in blocks]).astype(complex)


@dataclass(frozen=True, eq=False)
class Plant:
    """``x+ = A x + B w + E z``, or ``x' = A x + B w + E z`` if ``continuous``.

    ``A`` is (n, n) and includes the ACC. ``B`` is (n, m): column i is the command of vehicle
    i + 1. ``E`` is (n, p), and p may be zero. ``dt`` is the sample time in seconds.
    """

    A: Array
    B: Array
    E: Array
    dt: float
    continuous: bool
    states: tuple[str, ...]

    @cached_property
    def decay_rate(self) -> float:
        """How fast the slowest mode dies out, in 1/s. Positive means stable."""
        modes = eigenvalues(self.A)
        if self.continuous:
            return float(-modes.real.max())
        return float(-np.log(max(np.abs(modes).max(), 1e-9)) / self.dt)

    def steps_until(self, seconds: float) -> int:
        """Return the first step that starts at or after a time, allowing for rounding."""
        return math.ceil(seconds / self.dt - 1e-9)

    def sampled(self) -> tuple[Array, Array, Array]:
        """Return (F, G, E) of one step of ``dt``, with inputs held over the step."""
        if not self.continuous:
            return self.A, self.B, self.E
        from scipy.linalg import expm

        n, m = self.B.shape
        top = np.hstack([self.A, self.B, self.E])
        step = expm(np.pad(top, ((0, top.shape[1] - n), (0, 0))) * self.dt)[:n]
        return step[:, :n], step[:, n : n + m], step[:, n + m :]


@dataclass(frozen=True, eq=False)
class Danger:
    """The union over rows j of the closed half-spaces ``c[j] . x + d[j] . w >= b[j]``.

    ``kinds[j]`` is gap, accel, speed or custom.
    """

    names: tuple[str, ...]
    kinds: tuple[str, ...]
    c: Array
    d: Array
    b: Array

    @property
    def is_crash(self) -> NDArray[np.bool_]:
        """Which rows are collisions, as opposed to limits on acceleration or speed."""
        return np.array([kind in ("gap", "custom") for kind in self.kinds])

    def unit(self, row: int) -> str:
        """Return the unit of a row, or ``""`` if it is the user's own."""
        return {"gap": "m", "accel": "m/s²", "speed": "m/s"}.get(self.kinds[row], "")


@dataclass(frozen=True, eq=False)
class Layout:
    """How a platoon's state maps to the road.

    Vehicle 1 is the last, and gap i is ahead of vehicle i. With ``v`` the reference speed:

    gaps = gap_base + gap_rows x + headway * (speed of the vehicle behind the gap)
    speeds = v + speed_rows x, and v' = speed_drift . x
    total acceleration of the commanded vehicles = accel_rows x + accel_direct w
    """

    gap_base: Array
    gap_rows: Array
    headway: Array
    speed_rows: Array
    speed_drift: Array
    speed_error_rows: Array
    accel_rows: Array
    accel_direct: Array


@dataclass(frozen=True, eq=False)
class Uncertainty:
    """Bounds on each follower's errors, in m/s², m, m/s and m/s.

    A *table* of errors is (4, m): a row for each field below, and a column for each follower. The
    errors whose bound is not zero, taken row by row, are the q *error inputs* of a proof.
    """

    accel: Array
    gap: Array
    speed: Array
    relative_speed: Array

    @property
    def is_zero(self) -> bool:
        """Whether no error is declared."""
        return not self.bounds.any()

    @property
    def bounds(self) -> Array:
        """The bounds as a table."""
        return np.array([self.accel, self.gap, self.speed, self.relative_speed])

    def as_inputs(self, tables: Array) -> Array:
        """Pick the error inputs (..., q) out of tables (..., 4, m)."""
        return np.asarray(tables[..., self.bounds > 0])

    def as_tables(self, inputs: Array) -> Array:
        """Put error inputs (..., q) into tables (..., 4, m), which are zero elsewhere."""
        tables = np.zeros(inputs.shape[:-1] + self.bounds.shape)
        tables[..., self.bounds > 0] = inputs
        return tables


# How a list-valued key is laid out. Each part belongs to the "followers" (or the gaps ahead of
# them), to all the "vehicles" or to the "leader", and has so many entries for each.
Parts = tuple[tuple[str, int], ...]


@dataclass(frozen=True)
class Words:
    """How messages, tables and plots speak of a model.

    ``commanded`` is who has one entry in a list of limits, and ``receiver`` who takes a command.
    ``gap`` is what must stay open, and ``gap_axis`` its label in a plot. Units may be empty.
    """

    commanded: str
    receiver: str = "vehicle"
    command_unit: str = "m/s²"
    gap: str = "gap"
    gap_unit: str = "m"
    gap_axis: str = "gap, m"


@dataclass(frozen=True)
class Leader:
    """A leader that takes no command: the disturbance is the acceleration that it demands.

    Its limits run from ``lower`` to ``upper`` in m/s². The linear proof covers the followers
    down to ``min_speed``, in m/s.
    """

    lower: float
    upper: float
    min_speed: float


@dataclass(frozen=True, eq=False)
class Problem(ABC):
    """All that a proof depends on. ``values`` holds its scenario keys, defaults filled in.

    Each value of ``model.type`` is a subclass, which must state its controller and its leader. A
    platoon has a ``layout`` on the road, and any other linear plant has none.

    A *full state* is the plant's state followed by the reference speed: the cruise speed of the
    paper's platoon, or the leader's speed of a time-gap one. Arrays of states have one row a time.
    """

    plant: Plant
    limits: Box
    danger: Danger
    initial: Box
    disturbance: Box
    layout: Layout | None
    values: Mapping[str, Any]

    kind: ClassVar[str]  # its value of `model.type`
    words: ClassVar[Words]
    defaults: ClassVar[Mapping[str, Any]] = {}  # of the scenario keys whose default is the model's
    lists: ClassVar[Mapping[str, Parts]] = {}  # the keys whose length follows `model.vehicles`
    reads_states: ClassVar[bool] = False  # whether the honest CACC gets states, which can be forged

    @classmethod
    @abstractmethod
    def built(cls, values: dict[str, Any]) -> "Problem":
        """Build the plant from the problem's keys, and return it `assembled`."""

    @property
    @abstractmethod
    def leader(self) -> Leader | None:
        """The vehicle that takes no command and drives on its own, if the model has one."""

    @property
    def model(self) -> "type[Problem]":
        """Its class, so that ``problem.model.gaps(problem, full)`` is ``problem.gaps(full)``."""
        return type(self)

    @cached_property
    def uncertainty(self) -> Uncertainty:
        """The scenario's ``uncertainty`` section, with zero for what it leaves out."""
        names = (f"uncertainty.{field.name}" for field in fields(Uncertainty))
        return Uncertainty(
            *(spread(self.values.get(name, 0.0), self.inputs, name, "follower") for name in names)
        )

    @cached_property
    def all_disturbances(self) -> Box:
        """The box of all that no guard limits (p + q): the disturbance, then the error inputs."""
        errors = self.uncertainty.as_inputs(self.uncertainty.bounds)
        lower = np.append(self.disturbance.lower, -errors)
        upper = np.append(self.disturbance.upper, errors)
        return Box(lower, upper)

    @property
    def plant_with_errors(self) -> Plant:
        """The plant that a proof is about. Its E has a column for each of `all_disturbances`."""
        return self.plant

    @property
    def platoon_layout(self) -> Layout:
        """The layout of a problem that is known to be a platoon."""
        assert self.layout is not None
        return self.layout

    def without_uncertainty(self) -> "Problem":
        """Return the same problem with exact vehicles and sensors."""
        kept = {k: v for k, v in self.values.items() if not k.startswith("uncertainty.")}
        return replace(self, values=kept)

    def __getstate__(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in fields(self)}  # not the caches

    @property
    def inputs(self) -> int:
        """The number of commands. They belong to vehicles 1 to ``inputs``."""
        return int(self.plant.B.shape[1])

    def unserved(self, served: Iterable[int]) -> list[int]:
        """Return the vehicles that take a command and are not among ``served``."""
        return sorted(set(range(1, self.inputs + 1)).difference(served))

    def assumptions(self) -> list[str]:
        """List, in words, what the linear proof takes for granted about this model alone."""
        if self.disturbance.is_zero:
            return ["There is no disturbance."]
        return ["The disturbance stays in its box."]

    # What simulations and plots need. No proof uses any of it.

    @abstractmethod
    def honest_gains(self) -> tuple[Array, Array]:
        """Return K (m, n) and L (m, p) of the honest CACC: ``w = K x + L z``."""

    def unsettled_starts(self, start: Array) -> Iterator[tuple[Array, str]]:
        """Yield starts that give the honest CACC work, the farthest first, each with its words."""
        yield self.initial.upper, "" if self.initial.is_zero else "from initial.upper"

    def speed_drift(self) -> Array:
        """Return the row that takes a state to the rate of change of the reference speed."""
        return self.layout.speed_drift if self.layout else np.zeros(len(self.plant.A))

    def crashes(self, in_danger: Array, gaps: Array) -> Array:
        """Mark which half-spaces (K, J) are a collision, given those entered and the gaps."""
        return in_danger & self.danger.is_crash

    def gaps(self, full: Array) -> Array:
        """Return each gap in m, for full states (K, n + 1). With no road: each ``b - c . x``."""
        if self.layout is None:
            return self.danger.b - full[:, :-1] @ self.danger.c.T
        for_speed = self.layout.headway * self.speeds(full)[:, :-1]
        return self.layout.gap_base + self.spacing_errors(full[:, :-1]) + for_speed

    @property
    def crash_gap(self) -> float:
        """The value of `gaps` that is a crash."""
        return float(self.values.get("danger.min_gap", 0.0))

    def gap_names(self) -> list[str]:
        """Name each column of `gaps`."""
        if self.layout is None:
            return list(self.danger.names)
        return [f"gap {i} (vehicles {i}, {i + 1})" for i in range(1, len(self.layout.gap_rows) + 1)]

    def speeds(self, full: Array) -> Array:
        """Return each vehicle's speed in m/s, for full states. With no road, it has no columns."""
        if self.layout is None:
            return full[:, :0]
        return full[:, -1:] + full[:, :-1] @ self.layout.speed_rows.T

    def spacing_errors(self, states: Array) -> Array:
        """Return each gap less the desired one, in m. With no road, it has no columns."""
        return states @ self.layout.gap_rows.T if self.layout else states[:, :0]

    def settling_errors(self, states: Array) -> Array:
        """Return what must be small for a run to count as settled: speed errors, or all states."""
        return states @ self.layout.speed_error_rows.T if self.layout else states

    def coordinates(self, gap: int) -> list[tuple[Array, str]]:
        """Return rows to plot a state by, each with its label, the most telling first."""
        if layout := self.layout:  # a gap and its neighbours, and then a speed error
            gaps = [(row, f"error of gap {i + 1}, m") for i, row in enumerate(layout.gap_rows)]
            first = max(0, min(gap, len(gaps) - 2))
            return [*gaps[first:], (layout.speed_error_rows[0], "speed error of vehicle 1, m/s")]
        states = list(zip(np.eye(len(self.plant.A)), self.plant.states, strict=True))
        if len(states) <= 2:  # a plane shows them all
            return states
        named = zip(self.danger.c, self.danger.names, strict=True)
        return [(row, f"c . x of {name[:30]}") for row, name in named if row.any()] + states
