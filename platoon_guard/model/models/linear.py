"""Any stable linear plant, from the user's own matrices and half-spaces."""

from collections.abc import Iterator, Mapping
from types import MappingProxyType
from typing import Any

import numpy as np

from ...errors import InputError
from ..keys import MAX_STATES, MAX_VEHICLES
from ..problem import Array, Danger, Layout, Model, Plant, Problem, Words, eigenvalues


class Linear(Model):
    """``x+ = F x + G w + E z``, or ``x' = A x + B w + E z``.

    z is the disturbance. The model has no road.
    In results, its "gaps" are the margins ``b - c . x`` of its half-spaces.
    """

    name = "linear"
    words = Words("input", "input", "", "margin", "", "b - c . x")
    defaults: Mapping[str, Any] = MappingProxyType({})
    lists = MappingProxyType({})
    reads_states = False

    def matrices(self, values: Mapping[str, Any]) -> tuple[Plant, None]:
        """Check the user's F and G (discrete) or A and B (continuous)."""
        given = "".join(name for name in "FGAB" if f"model.{name}" in values)
        if given not in ("FG", "AB"):
            raise InputError(
                "model: type linear needs model.F and model.G (discrete) or model.A and model.B "
                f"(continuous); got {', '.join(given) or 'none of them'}"
            )
        state_key, command_key = (f"model.{name}" for name in given)
        A = np.array(values[state_key])
        size = len(A)
        if A.shape != (size, size):
            raise InputError(f"{state_key}: wrong shape: must be square, got {size} x {A.shape[1]}")
        if size > MAX_STATES:
            raise InputError(f"{state_key}: has {size} states; the limit is {MAX_STATES}")
        B = _input_matrix(values, command_key, size)
        E = _input_matrix(values, "model.E", size) if "model.E" in values else np.zeros((size, 0))
        continuous = given == "AB"
        dt = values.get("model.dt") or (_default_step(A) if continuous else 1.0)
        return Plant(A, B, E, dt, continuous, tuple(f"x_{i + 1}" for i in range(size))), None

    def stability_keys(self, plant: Plant) -> str:
        """Name the state matrix."""
        return "model.A" if plant.continuous else "model.F"

    def completed(self, values: Mapping[str, Any], plant: Plant) -> dict[str, Any]:
        """Add nothing, but ask for the limits, and for both or neither of E and its bound."""
        if "limits.upper" not in values:
            raise InputError("limits.upper: missing; give the physical limit of each command")
        bounded = any(name.startswith("disturbance.") for name in values)
        if bounded and "model.E" not in values:
            raise InputError("disturbance: needs model.E, the matrix through which it acts")
        if "model.E" in values and not bounded:
            raise InputError("model.E: needs disturbance.upper, the bound on what acts through it")
        return dict(values)

    def danger(self, values: Mapping[str, Any], layout: Layout | None) -> list[Danger]:
        """Return none: all half-spaces are the user's."""
        return []

    def leader(self, problem: Problem) -> None:
        """Return none."""

    def honest_gains(self, problem: Problem) -> tuple[Array, Array]:
        """Return the LQR."""
        return lqr_gains(problem.plant)

    def unsettled_starts(self, problem: Problem, start: Array) -> Iterator[tuple[Array, str]]:
        """Start from a corner of the initial box."""
        yield problem.initial.upper, "" if problem.initial.is_zero else "from initial.upper"

    def speed_drift(self, problem: Problem) -> Array:
        """Return zero: there is no reference speed."""
        return np.zeros(len(problem.plant.A))

    def gaps(self, problem: Problem, full: Array) -> Array:
        """Return each half-space's ``b - c . x``."""
        return problem.danger.b - full[:, :-1] @ problem.danger.c.T

    def gap_names(self, problem: Problem) -> list[str]:
        """Return the names of the half-spaces."""
        return list(problem.danger.names)

    def speeds(self, problem: Problem, full: Array) -> Array:
        """Return no columns."""
        return full[:, :0]

    def spacing_errors(self, problem: Problem, states: Array) -> Array:
        """Return no columns."""
        return states[:, :0]

    def settling_errors(self, problem: Problem, states: Array) -> Array:
        """Return the states themselves."""
        return states

    def coordinates(self, problem: Problem, gap: int) -> list[tuple[Array, str]]:
        """Return the states, after the half-spaces unless a plane shows them all."""
        plant = problem.plant
        states = list(zip(np.eye(len(plant.A)), plant.states, strict=True))
        if len(states) <= 2:
            return states
        named = zip(problem.danger.c, problem.danger.names, strict=True)
        return [(row, f"c . x of {name[:30]}") for row, name in named if row.any()] + states


def lqr_gains(plant: Plant) -> tuple[Array, Array]:
    """Return K and L of ``w = K x + L z``, for the weights Q = R = I.

    With P from the discrete Riccati equation, ``K = -inv(I + G' P G) G' P F``, and L is zero.
    """
    from scipy.linalg import solve_discrete_are  # a shield loads no SciPy

    states, commands = plant.B.shape
    F, G, E = plant.sampled()
    try:
        P = solve_discrete_are(F, G, np.eye(states), np.eye(commands))
    except (np.linalg.LinAlgError, ValueError) as error:
        raise InputError(f"model: no LQR gain for the honest CACC: {error}") from None
    K = -np.linalg.solve(np.eye(commands) + G.T @ P @ G, G.T @ P @ F)
    return K, np.zeros((commands, E.shape[1]))


def _input_matrix(values: Mapping[str, Any], name: str, states: int) -> Array:
    matrix = np.array(values[name])
    if len(matrix) != states:
        raise InputError(f"{name}: wrong shape: has {len(matrix)} rows for {states} states")
    if matrix.shape[1] > MAX_VEHICLES:
        raise InputError(f"{name}: has {matrix.shape[1]} columns; the limit is {MAX_VEHICLES}")
    return matrix


def _default_step(A: Array) -> float:
    """Return a round step, from 1 ms to 0.1 s, that resolves the fastest mode."""
    fastest = np.abs(eigenvalues(A)).max()
    steps = (0.1, 0.05, 0.02, 0.01, 0.005, 0.002)
    return next((step for step in steps if step * fastest <= 0.1), 0.001)
