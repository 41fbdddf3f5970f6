"""The linear-quadratic regulator, the honest CACC of models that name no other."""

import numpy as np

from ...errors import InputError
from ..problem import Array, Plant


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
