"""Any stable linear plant, from the user's own matrices and half-spaces."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ...errors import InputError
from ..keys import MAX_STATES, MAX_VEHICLES
from ..problem import Array, Plant, Problem, Words, eigenvalues
from .assembly import assembled


class Linear(Problem):
    """``x+ = F x + G w + E z``, or ``x' = A x + B w + E z``.

    z is the disturbance. The model has no road.
    In results, its "gaps" are the margins ``b - c . x`` of its half-spaces.
    """

    kind = "linear"
    words = Words("input", "input", "", "margin", "", "b - c . x")
    leader = None

    @classmethod
    def built(cls, values: dict[str, Any]) -> Problem:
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
        if "limits.upper" not in values:
            raise InputError("limits.upper: missing; give the physical limit of each command")
        bounded = any(name.startswith("disturbance.") for name in values)
        if bounded and "model.E" not in values:
            raise InputError("disturbance: needs model.E, the matrix through which it acts")
        if "model.E" in values and not bounded:
            raise InputError("model.E: needs disturbance.upper, the bound on what acts through it")
        continuous = given == "AB"
        dt = values.get("model.dt") or (_default_step(A) if continuous else 1.0)
        plant = Plant(A, B, E, dt, continuous, tuple(f"x_{i + 1}" for i in range(size)))
        return assembled(cls, values, plant, None, state_key)

    def honest_gains(self) -> tuple[Array, Array]:
        """Return the LQR."""
        return lqr_gains(self.plant)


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
