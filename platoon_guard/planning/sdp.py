"""The paper's semidefinite programs, in cvxpy. What they return is unchecked."""

import warnings
from typing import Any

import numpy as np

from ..errors import InputError
from ..model.problem import Array

try:
    import cvxpy
except ImportError:
    raise InputError("planner.solver: scs and clarabel need cvxpy: pip install cvxpy") from None

cp: Any = cvxpy


def analysis_sdp(F: Array, G: Array, a: float, solver: str) -> Array | None:
    """Solve Theorem 1's SDP for unit bounds. Return the inverse of P, or None on failure."""
    n, m = G.shape
    P = cp.Variable((n, n), symmetric=True)
    lmi = cp.bmat(
        [[a * P - F.T @ P @ F, -F.T @ P @ G], [-G.T @ P @ F, (1 - a) * np.eye(m) - G.T @ P @ G]]
    )
    solved = _solve(cp.Problem(cp.Minimize(-cp.log_det(P)), [lmi >> 0]), solver)
    if not solved or np.linalg.eigvalsh(P.value).min() <= 0:
        return None
    return np.linalg.inv(P.value)


def synthesis_sdp(
    F: Array, G: Array, c: Array, b: Array, gamma: Array, weights: Array, a: float, solver: str
) -> Array | None:
    """Solve Theorem 2's SDP. Return the new gammas, or None on failure.

    ``weights`` multiply the terms of ``sum(1 / gamma)``, to undo a scaling of the inputs.
    """
    n, m = G.shape
    Y = cp.Variable((n, n), symmetric=True)
    inverse_gamma = cp.Variable(m)
    lmi = cp.bmat(
        [
            [a * Y, np.zeros((n, m)), Y @ F.T],
            [np.zeros((m, n)), (1 - a) * cp.diag(inverse_gamma), G.T],
            [F @ Y, G, Y],
        ]
    )
    constraints = [inverse_gamma >= 1 / gamma, lmi >> 0]
    constraints += [row @ Y @ row <= 1 / m for row in c / b[:, None]]
    cost = cp.Minimize(weights / weights.mean() @ inverse_gamma)
    if _solve(cp.Problem(cost, constraints), solver) and np.all(inverse_gamma.value > 0):
        return np.asarray(1 / inverse_gamma.value)
    return None


def _solve(problem: Any, solver: str) -> bool:
    options = {"eps_abs": 1e-6, "eps_rel": 1e-6, "max_iters": 20_000} if solver == "scs" else {}
    if solver.upper() not in cp.installed_solvers():
        raise InputError(f"planner.solver: {solver} is not installed: pip install {solver}")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # "may be inaccurate": every answer is checked anyway
        try:
            problem.solve(solver=solver.upper(), **options)
        except cp.SolverError:
            return False
    values = [variable.value for variable in problem.variables()]
    return all(value is not None and np.isfinite(value).all() for value in values)
