"""Share a budget: the small convex problem at the end of both methods."""

import numpy as np
from scipy.optimize import minimize

from ..model.problem import Array


def allocate(usage: Array, budget: Array, ceiling: Array, power: float) -> Array:
    """Minimise ``sum(x ** -power)`` subject to ``usage @ x <= budget`` and ``x <= ceiling``.

    ``usage`` (J, m) is non-negative, ``budget`` (J) positive, and power 0 maximises the product.
    It is solved in log x, where it is convex and indifferent to units. The result is feasible
    whatever the optimiser returns.
    """
    usage = usage / budget[:, None]
    with np.errstate(divide="ignore", over="ignore"):
        alone = np.minimum(ceiling, 1 / usage.max(axis=0, initial=0.0))
    free = alone > 0
    usage = usage[:, free] * alone[free]
    usage = usage[usage.sum(axis=1) > 1]
    share = np.zeros(len(ceiling))
    share[free] = _shares(usage, np.log(alone[free]), power) if len(usage) else 1.0
    return share * alone


def _shares(usage: Array, log_unit: Array, power: float) -> Array:
    size = len(log_unit)

    def cost(y: Array) -> tuple[float, Array]:
        if power == 0:
            return -float(y.sum()), -np.ones(size)
        exponents = -power * (y + log_unit)
        terms = np.exp(exponents - exponents.max())
        value = (exponents.max() + np.log(terms.sum())) * size / power
        return float(value), -terms * (size / terms.sum())

    def room(y: Array) -> Array:
        return -np.log(usage @ np.exp(y))

    def room_jacobian(y: Array) -> Array:
        used = usage * np.exp(y)
        return -used / used.sum(axis=1, keepdims=True)

    start = np.full(size, -np.log(usage.sum(axis=1).max()))
    result = minimize(
        cost,
        start,
        jac=True,
        method="SLSQP",
        bounds=[(-60.0, 0.0)] * size,
        constraints={"type": "ineq", "fun": room, "jac": room_jacobian},
        options={"maxiter": 300, "ftol": 1e-11 if size <= 40 else 1e-7},
    )
    candidates = [_fitted(usage, np.exp(y)) for y in (start, result.x) if np.isfinite(y).all()]
    return min(candidates, key=lambda share: cost(np.log(share))[0])


def _fitted(usage: Array, share: Array) -> Array:
    """Scale down to fit, then raise any entry too light in the cost for the optimiser to move."""
    share = np.minimum(share, 1.0) / max(1.0, (usage @ share).max())
    for i, column in enumerate(usage.T):
        left = np.maximum(1 - usage @ share, 0)
        share[i] += np.min(left[column > 0] / column[column > 0], initial=1 - share[i])
    return share
