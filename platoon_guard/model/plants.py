"""The three kinds of plant. In both platoons vehicle 1 is the last, and gap i is ahead of it."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from .errors import InputError
from .keys import MAX_STATES, MAX_VEHICLES
from .problem import Array, Layout, Plant, eigenvalues, spread


def paper_platoon(values: Mapping[str, Any]) -> tuple[Plant, Layout]:
    """Build the platoon of Kafash et al. The state is the gap errors, then the speed errors.

    d_i+ = d_i + dt (v_{i+1} - v_i)
    v_i+ = (1 + beta_i) v_i + kp_i (d_i - d_{i-1}) + kd_i (v_{i+1} - 2 v_i + v_{i-1}) + dt w_i

    Terms for a missing neighbour drop out, and the gains already include the time step. A
    disturbance is an acceleration, and enters as the command does.
    """
    count, dt = values["model.vehicles"], values["model.dt"]
    kp, kd, beta = (
        spread(values[f"model.{name}"], count, f"model.{name}", "vehicle")
        for name in ("kp", "kd", "beta")
    )
    gap_rows, speed_rows = np.split(np.eye(2 * count - 1), [count - 1])
    ahead = np.diff(np.eye(count), axis=0)
    acc = -kp[:, None] * (ahead.T @ gap_rows) - kd[:, None] * (ahead.T @ ahead @ speed_rows)
    F = np.vstack([gap_rows + dt * ahead @ speed_rows, (1 + beta)[:, None] * speed_rows + acc])
    G = dt * speed_rows.T
    names = [f"gap_error_{i}" for i in range(1, count)]
    names += [f"speed_error_{i}" for i in range(1, count + 1)]
    layout = Layout(
        gap_base=spread(values["model.gap"], count - 1, "model.gap", "gap"),
        gap_rows=gap_rows,
        headway=np.zeros(count - 1),
        speed_rows=speed_rows,
        speed_drift=np.zeros(len(F)),
        speed_error_rows=speed_rows,
        accel_rows=acc / dt,
        accel_direct=np.eye(count),
    )
    return Plant(F, G, G, dt, False, tuple(names)), layout


def time_gap_platoon(values: Mapping[str, Any]) -> tuple[Plant, Layout]:
    """Build Ploeg's CACC platoon. The state is (e, dv, a, u) of each follower, then the leader's a.

    e' = dv - headway a        dv' = a_ahead - a        lag a' = u - a
    headway u' = -u + kp e + kd e' + w

    The leader's ``u`` is the disturbance.
    """
    count = values["model.vehicles"]
    followers, n = count - 1, 4 * count - 3
    if n > MAX_STATES:
        raise InputError(f"model.vehicles: the limit for time_gap is {(MAX_STATES + 3) // 4}")
    kp, kd, headway, standstill = (
        spread(values[f"model.{name}"], followers, f"model.{name}", "follower")[:, None]
        for name in ("kp", "kd", "headway", "standstill")
    )
    lag = spread(values["model.lag"], count, "model.lag", "vehicle")[:, None]
    eye = np.eye(n)
    e, dv, a, u = (eye[k:-1:4] for k in range(4))
    leader = eye[-1:]
    e_rate = dv - headway * a
    A = np.empty((n, n))
    A[0:-1:4] = e_rate
    A[1:-1:4] = np.vstack([a[1:], leader]) - a
    A[2:-1:4] = (u - a) / lag[:-1]
    A[3:-1:4] = (-u + kp * e + kd * e_rate) / headway
    A[-1:] = -leader / lag[-1]
    parts = ("spacing_error", "relative_speed", "accel", "accel_demand")
    names = [f"{part}_{i}" for i in range(1, count) for part in parts] + [f"accel_{count}"]
    layout = Layout(
        gap_base=standstill[:, 0],
        gap_rows=e,
        headway=headway[:, 0],
        speed_rows=-np.triu(np.ones((count, followers))) @ dv,
        speed_drift=leader[0],
        speed_error_rows=-dv,
        accel_rows=u,
        accel_direct=np.zeros((followers, followers)),
    )
    plant = Plant(A, (u / headway).T, leader.T / lag[-1], values["model.dt"], True, tuple(names))
    return plant, layout


def linear_plant(values: Mapping[str, Any]) -> tuple[Plant, None]:
    """Build a plant from the user's F and G (discrete) or A and B (continuous)."""
    given = "".join(name for name in "FGAB" if f"model.{name}" in values)
    if given not in ("FG", "AB"):
        raise InputError(
            "model: type linear needs model.F and model.G (discrete) or model.A and model.B "
            f"(continuous); got {', '.join(given) or 'none of them'}"
        )
    A = np.array(values[f"model.{given[0]}"])
    n = len(A)
    if A.shape != (n, n):
        raise InputError(f"model.{given[0]}: wrong shape: must be square, got {n} x {A.shape[1]}")
    if n > MAX_STATES:
        raise InputError(f"model.{given[0]}: has {n} states; the limit is {MAX_STATES}")
    B = _input_matrix(values, f"model.{given[1]}", n)
    E = _input_matrix(values, "model.E", n) if "model.E" in values else np.zeros((n, 0))
    continuous = given == "AB"
    dt = values.get("model.dt") or (_default_step(A) if continuous else 1.0)
    return Plant(A, B, E, dt, continuous, tuple(f"x_{i + 1}" for i in range(n))), None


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
