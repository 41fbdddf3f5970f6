"""Second calculations, which share no code with the package."""

import numpy as np
from scipy.linalg import expm

# The paper's platoon, as it prints it: two gap errors, then three speed errors.
F = np.array(
    [
        [1, 0, -0.5, 0.5, 0],
        [0, 1, 0, -0.5, 0.5],
        [0.2, 0, 0.6, 0.3, 0],
        [-0.2, 0.2, 0.3, 0.3, 0.3],
        [0, -0.2, 0, 0.3, 0.6],
    ]
)
G = np.vstack([np.zeros((2, 3)), 0.5 * np.eye(3)])
GAPS = -np.eye(5)[:2]
GAMMA = np.array([1.2, 0.8, 1.1])


def gains(F, G, c, steps):
    """h[k, j, i] = c_j F^k G_i, in extended precision."""
    row, F, G, found = np.atleast_2d(c).astype(np.longdouble), np.asarray(F), np.asarray(G), []
    for _ in range(steps):
        found.append(row @ G)
        row = row @ F
    return np.array(found)


def worst(F, G, c, lower, upper, steps=600, initial=None):
    h = gains(F, G, c, steps)
    sums = np.cumsum(np.maximum(h * upper, h * lower).sum(axis=2), axis=0)
    if initial is None:
        return sums[-1]
    free = gains(F, np.eye(len(F)), c, steps)
    before = np.vstack([0 * sums[:1], sums[:-1]])
    return (before + np.maximum(free * initial[0], free * initial[1]).sum(axis=2)).max(axis=0)


def worst_continuous(A, B, c, lower, upper, horizon, step):
    """What inputs held for ``step`` really reach: below the truth, and close to it."""
    n, m = np.shape(B)
    held = expm(np.block([[np.asarray(A), np.asarray(B)], [np.zeros((m, n + m))]]) * step)
    return worst(held[:n, :n], held[:n, n:], c, lower, upper, round(horizon / step))


def worst_of_schedule(boxes, F=F, G=G, c=GAPS):
    """The most any half-space reaches at any step, if step k's commands lie in +-boxes[k]."""
    boxes = np.asarray(boxes, dtype=float)
    h = abs(gains(F, G, c, len(boxes))).astype(float)
    return max(
        np.einsum("kji,ki->j", h[:t], boxes[:t][::-1]).max() for t in range(1, len(boxes) + 1)
    )
