"""Theorem 1, Theorem 2 and Corollary 1 of Kafash et al. (2018), for ``x+ = F x + G w``.

The paper's gamma is a squared bound: ``w_i ** 2 <= gamma_i``. Its linear matrix inequality (LMI) is

    Y >= F Y F' / a + G diag(gamma) G' / (1 - a),        rho(F) ** 2 < a < 1

and then every reachable state has ``x' inv(Y) x <= m``. The least Y solves a Lyapunov equation
and is linear in gamma. The ``lyapunov`` solver uses that form. ``scs`` and ``clarabel`` solve the
paper's SDPs, and that form then checks and repairs what they return.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeVar

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import get_lapack_funcs, solve_discrete_lyapunov
from scipy.optimize import minimize_scalar

from ..errors import InputError, NoSafeBoundsError
from ..model.keys import KEYS
from ..model.problem import Array, eigenvalues
from ..model.scenario import scenario_from
from ..model.values import Key, convert, spread
from ..progress import progress
from .allocation import allocate

MAX_SDP_STATES = 40

_Answer = TypeVar("_Answer")


@dataclass(frozen=True, eq=False)
class Ellipsoid:
    """The set ``x' P x <= level``, which holds every state reachable with ``w ** 2 <= gamma``.

    ``Y`` (n, n) is the inverse of P. It is singular if some states cannot be reached.
    """

    Y: Array
    a: float
    gamma: Array

    @property
    def level(self) -> int:
        """The number of inputs."""
        return len(self.gamma)

    @property
    def P(self) -> Array:
        """The paper's P: the pseudo-inverse of Y."""
        return np.linalg.pinv(self.Y, hermitian=True)

    def support(self, c: ArrayLike) -> Array:
        """Return the largest ``c . x`` on the ellipsoid, for each row of ``c``."""
        rows = np.atleast_2d(np.asarray(c, dtype=float))
        return np.sqrt(self.level * np.maximum(np.einsum("ji,ji->j", rows @ self.Y, rows), 0))


def theorem_1(
    F: ArrayLike, G: ArrayLike, gamma: ArrayLike, a: float | None = None, solver: str = "lyapunov"
) -> Ellipsoid:
    """Return the ellipsoid of least volume that the LMI proves to hold the reachable set.

    If ``w_i² <= gamma_i``, every state reachable from the origin has ``x' inv(Y) x <= m``, where::

        Y >= F Y F' / a + G diag(gamma) G' / (1 - a)

    Parameters
    ----------
    F : array_like, shape (n, n)
        The state matrix of ``x+ = F x + G w``. It must be stable.
    G : array_like, shape (n, m)
        The input matrix.
    gamma : array_like, shape (m,)
        The squared physical bound of each input: (m/s²)² for a platoon.
    a : float, optional
        The LMI's parameter, between the squared spectral radius of F and 1. By default the best
        one is searched for.
    solver : {"lyapunov", "scs", "clarabel"}
        ``lyapunov`` uses the closed form. The others solve the paper's semidefinite program, for
        at most 40 states, and their answer is checked and repaired.

    Returns
    -------
    Ellipsoid
        The set ``x' P x <= level``, with ``P`` and its inverse ``Y`` (n, n), and the ``a`` used.

    Raises
    ------
    InputError
        If a shape or a value is wrong, F is unstable, or the solver is not installed.
    NoSafeBoundsError
        If no answer of the solver passes the check.

    Examples
    --------
    >>> import platoon_guard as pg
    >>> F = [[0.84, 0.23], [-0.47, 0.12]]
    >>> G = [[0.07, 0.3], [0.23, 0.1]]
    >>> found = pg.theorem_1(F, G, gamma=[8, 10])
    >>> round(found.a, 2), found.level, found.P.round(2).tolist()
    (0.64, 2, [[0.12, 0.12], [0.12, 0.23]])
    """
    F, G, gamma, _, _ = _checked(F, G, gamma, solver)
    return _least_volume(F, G, gamma, a, solver)


def _least_volume(F: Array, G: Array, gamma: Array, a: float | None, solver: str) -> Ellipsoid:
    """Solve `theorem_1` for arguments that are already validated."""
    _require_size(F, solver)
    to_state, from_state = _whitening(F, G * np.sqrt(gamma))

    def attempt(a: float) -> tuple[float, Ellipsoid] | None:
        if solver == "lyapunov" or not len(from_state):
            Y = least_shape(F, G, gamma, a)
        else:
            from .sdp import analysis_sdp

            found = analysis_sdp(from_state @ F @ to_state, from_state @ G * gamma**0.5, a, solver)
            if found is None:
                return None
            Y = _repaired_shape(F, G, gamma, a, to_state @ found @ to_state.T)
        return float(np.linalg.slogdet(from_state @ Y @ from_state.T)[1]), Ellipsoid(Y, a, gamma)

    return _best_a(F, a, attempt)[1]


def theorem_2(
    F: ArrayLike,
    G: ArrayLike,
    gamma: ArrayLike,
    c: ArrayLike,
    b: ArrayLike,
    a: float | None = None,
    solver: str = "lyapunov",
) -> Ellipsoid:
    """Return new squared bounds whose ellipsoid avoids danger.

    With Y the shape that `theorem_1` gives for the new bounds, they solve::

        minimise the sum over i of 1 / new_gamma_i
        subject to  new_gamma <= gamma,  and  m c_j Y c_j' <= b_j²  for each j

    The ellipsoid may touch a half-space, so pass a smaller b to keep a margin.

    Parameters
    ----------
    F, G, gamma, a, solver : as for `theorem_1`
    c : array_like, shape (J, n)
        One row for each dangerous half-space ``c_j . x >= b_j``.
    b : array_like, shape (J,)
        The limits, each above zero and in the unit of ``c_j . x``: m for a gap.

    Returns
    -------
    Ellipsoid
        Its ``gamma`` (m,) holds the new squared bounds, and ``Y`` (n, n) their ellipsoid.

    Raises
    ------
    InputError
        If a shape or a value is wrong, F is unstable, or the solver is not installed.
    NoSafeBoundsError
        If no answer of the solver passes the check.

    Examples
    --------
    >>> import platoon_guard as pg
    >>> F = [[0.84, 0.23], [-0.47, 0.12]]
    >>> G = [[0.07, 0.3], [0.23, 0.1]]
    >>> found = pg.theorem_2(F, G, gamma=[8, 10], c=[[0.1, 1]], b=[3], a=0.64)
    >>> found.gamma.round(2).tolist()
    [7.54, 5.14]
    """
    return best_gammas(*_checked(F, G, gamma, solver, c, b), a, solver)


def best_gammas(
    F: Array, G: Array, gamma: Array, rows: Array, limit: Array, a: float | None, solver: str
) -> Ellipsoid:
    """Solve `theorem_2` for arguments that are already validated."""
    _require_size(F, solver)
    usage_at = _usage(F, G, rows)
    budget = limit**2 / len(gamma)

    def attempt(a: float) -> tuple[float, Array] | None:
        usage = usage_at(a)
        if solver == "lyapunov":
            found: Array | None = allocate(usage, budget, gamma, power=1)
        else:
            from .sdp import synthesis_sdp

            unit = _fitted(gamma, usage, budget)  # scale: each unknown is then near 1
            to_state, from_state = _whitening(F, G * np.sqrt(unit))
            found = unit
            if len(from_state):
                scaled = from_state @ F @ to_state, from_state @ G * np.sqrt(unit), rows @ to_state
                found = synthesis_sdp(*scaled, limit, gamma / unit, 1 / unit, a, solver)
                found = None if found is None else found * unit
        if found is None or not np.all(found > 0):
            return None
        found = _fitted(np.minimum(found, gamma), usage, budget)
        return float(np.log(np.sum(1 / found))), found

    a, best = _best_a(F, a, attempt)
    return Ellipsoid(least_shape(F, G, best, a), a, best)


def corollary_1(
    F: ArrayLike,
    G: ArrayLike,
    gamma: ArrayLike,
    c: ArrayLike,
    b: ArrayLike,
    a: float | None = None,
    solver: str = "lyapunov",
) -> Ellipsoid:
    """Return one squared bound for all inputs, whose ellipsoid avoids danger.

    With Y the shape that `theorem_1` gives for bounds of 1, it is::

        min(min over j of b_j² / (m c_j Y c_j'),  min over i of gamma_i)

    The ellipsoid may touch a half-space, so pass a smaller b to keep a margin.

    Parameters
    ----------
    F, G, gamma, c, b, a, solver : as for `theorem_2`

    Returns
    -------
    Ellipsoid
        Its ``gamma`` (m,) repeats the new squared bound, and ``Y`` (n, n) is its ellipsoid.

    Raises
    ------
    InputError
        If a shape or a value is wrong, F is unstable, or the solver is not installed.
    NoSafeBoundsError
        If no answer of the solver passes the check.

    Examples
    --------
    >>> import platoon_guard as pg
    >>> F = [[0.84, 0.23], [-0.47, 0.12]]
    >>> G = [[0.07, 0.3], [0.23, 0.1]]
    >>> pg.corollary_1(F, G, gamma=[8, 10], c=[[0.1, 1]], b=[3]).gamma.round(1).tolist()
    [5.9, 5.9]
    """
    return best_equal_gamma(*_checked(F, G, gamma, solver, c, b), a, solver)


def best_equal_gamma(
    F: Array, G: Array, gamma: Array, c: Array, b: Array, a: float | None, solver: str
) -> Ellipsoid:
    """Solve `corollary_1` for arguments that are already validated."""
    unit = _least_volume(F, G, np.ones(len(gamma)), a, solver)
    with np.errstate(divide="ignore"):
        equal = min(np.min((b / unit.support(c)) ** 2), gamma.min())
    return Ellipsoid(unit.Y * equal, unit.a, unit.gamma * equal)


def least_shape(F: Array, G: Array, gamma: Array, a: float) -> Array:
    """Return the least Y that satisfies the LMI."""
    return _lyapunov(F / np.sqrt(a), (G * gamma) @ G.T / (1 - a))


def _lyapunov(F: Array, Q: Array) -> Array:
    Y = solve_discrete_lyapunov(F, Q, method="bilinear")
    return np.asarray((Y + Y.T) / 2)


def _fitted(gamma: Array, usage: Array, budget: Array) -> Array:
    return gamma / max(1.0, float((usage @ gamma / budget).max()))


def _repaired_shape(F: Array, G: Array, gamma: Array, a: float, Y: Array) -> Array:
    """Add to Y what it lacks to satisfy the LMI."""
    values, vectors = np.linalg.eigh(Y - F @ Y @ F.T / a - (G * gamma) @ G.T / (1 - a))
    return Y + _lyapunov(F / np.sqrt(a), (vectors * np.maximum(-values, 0)) @ vectors.T)


def _usage(F: Array, G: Array, c: Array) -> Callable[[float], Array]:
    """Return the function from ``a`` to U (J, m), where ``c_j' Y c_j = U[j] . gamma``."""
    modes, vectors = np.linalg.eig(F)
    if np.linalg.cond(vectors) < 1e4:  # in the eigenbasis the equation is solved entry by entry
        left = c @ vectors
        right = np.linalg.solve(vectors, G).T

        def usage(a: float) -> Array:
            kernel = 1 / ((1 - np.outer(modes, modes.conj()) / a) * (1 - a))
            total = np.zeros((len(left), len(right)))
            for column in _factor(kernel).T:
                total += abs((left * column) @ right.T) ** 2
            return total
    else:

        def usage(a: float) -> Array:
            duals = (_lyapunov(F.T / np.sqrt(a), np.outer(row, row) / (1 - a)) for row in c)
            return np.abs([np.einsum("pi,pi->i", dual @ G, G) for dual in duals])

    return usage


def _factor(kernel: Array) -> Array:
    """Return Z (n, rank) with ``Z Z* = kernel`` to rounding, by Cholesky's method with pivoting.

    The kernel is a positive semidefinite Cauchy matrix, so for a long platoon its rank is small.
    """
    scale = np.sqrt(kernel.diagonal().real)
    scaled = kernel / np.outer(scale, scale)
    (cholesky,) = get_lapack_funcs(["pstrf"], [scaled])
    triangle, pivots, rank, _ = cholesky(scaled, lower=1, tol=1e-15)
    return scale[:, None] * np.tril(triangle)[np.argsort(pivots), :rank]


def _whitening(F: Array, G: Array) -> tuple[Array, Array]:
    """Return a basis (n, rank) in which the reachable set is about a ball, and its left inverse."""
    Y = least_shape(F, G, np.ones(G.shape[1]), (1 + _least_a(F)) / 2)
    size = np.sqrt(np.abs(np.diag(Y)))
    size[size <= 1e-12 * size.max()] = max(size.max(), 1e-100)
    values, vectors = np.linalg.eigh(Y / np.outer(size, size))
    reached = values > 1e-11 * values.max()
    roots = np.sqrt(values[reached])
    vectors = vectors[:, reached]
    return size[:, None] * vectors * roots, (vectors / roots).T / size


def _least_a(F: Array) -> float:
    return float(np.abs(eigenvalues(F)).max() ** 2)


def _require_size(F: Array, solver: str) -> None:
    if solver != "lyapunov" and len(F) > MAX_SDP_STATES:
        raise InputError(f"planner.solver: {solver} takes {MAX_SDP_STATES} states; use lyapunov")


def _best_a(
    F: Array, fixed: float | None, attempt: Callable[[float], tuple[float, _Answer] | None]
) -> tuple[float, _Answer]:
    """Return the ``a`` of least cost and its answer. A coarse grid finds the valley first."""
    least = _least_a(F)
    if fixed is not None and not least < fixed < 1:
        raise InputError(
            f"planner.a: must be above the squared spectral radius, {least:.6g}, "
            f"and below 1; got {fixed:g}"
        )
    found: dict[float, tuple[float, _Answer]] = {}
    with progress("Searching a", None, "solves") as advance:

        def cost(a: float) -> float:
            result = attempt(float(a))
            advance(1)
            if result is None or not np.isfinite(result[0]):
                return 1e30
            found[float(a)] = result
            return result[0]

        if fixed is not None:
            cost(fixed)
        else:
            grid = np.linspace(least, 1, 7)
            k = 1 + int(np.argmin([cost(a) for a in grid[1:-1]]))
            options = {"xatol": 2e-4 * (1 - least)}
            minimize_scalar(cost, bounds=grid[[k - 1, k + 1]], method="bounded", options=options)
    if not found:
        raise NoSafeBoundsError("planner.solver: no answer passed the check; try lyapunov")
    a = min(found, key=lambda a: found[a][0])
    return a, found[a][1]


def _checked(
    F: ArrayLike,
    G: ArrayLike,
    gamma: ArrayLike,
    solver: str,
    c: ArrayLike | None = None,
    b: ArrayLike = 1.0,
) -> tuple[Array, Array, Array, Array, Array]:
    """Return F, G, gamma, c and b, validated as a scenario's would be."""
    convert(KEYS["planner.solver"], solver)
    matrix = convert(KEYS["model.F"], F)
    rows = np.ones((1, len(matrix))) if c is None else np.atleast_2d(c)
    limits = spread(np.asarray(b).tolist(), len(rows), "b", "row of c")
    spaces = [{"c": row, "b": limit} for row, limit in zip(rows, limits, strict=True)]
    keys = {"model.type": "linear", "model.F": matrix, "model.G": G, "limits.upper": 1}
    problem = scenario_from(keys | {"danger.half_spaces": spaces}).problem
    squared = convert(Key("gamma", "numbers", "", above=0), gamma)
    gamma = spread(squared, problem.inputs, "gamma", "input")
    return problem.plant.A, problem.plant.B, gamma, problem.danger.c, problem.danger.b
