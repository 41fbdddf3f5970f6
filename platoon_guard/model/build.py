"""From converted scenario keys to a validated `Problem`."""

from collections.abc import Mapping
from functools import reduce
from operator import add
from typing import Any

import numpy as np

from .errors import InputError
from .keys import MAX_HALF_SPACES, PROBLEM_SECTIONS
from .plants import linear_plant, paper_platoon, time_gap_platoon
from .problem import Array, Box, Danger, Layout, Plant, Problem, spread

PAPER_LIMITS = (1.0954451, 0.8944272, 1.0488088)

_BUILDERS = {"platoon": paper_platoon, "time_gap": time_gap_platoon, "linear": linear_plant}


def build_problem(settings: Mapping[str, Any]) -> Problem:
    """Build and validate the problem. ``settings`` has dotted keys, defaults included."""
    values = {k: v for k, v in settings.items() if k.split(".")[0] in PROBLEM_SECTIONS}
    kind = values["model.type"]
    with np.errstate(all="ignore"):
        plant, layout = _BUILDERS[kind](values)
    _require_stable(plant, kind)
    (n, m), p = plant.B.shape, plant.E.shape[1]
    values["model.dt"] = plant.dt
    if kind == "platoon":
        values.setdefault("limits.upper", np.resize(PAPER_LIMITS, m).tolist())
    if "limits.upper" not in values:
        raise InputError("limits.upper: missing; give the physical limit of each command")
    if p == 0 and any(name.startswith("disturbance.") for name in values):
        raise InputError("disturbance: needs model.E, the matrix through which it acts")
    if p and kind == "linear" and not any(name.startswith("disturbance.") for name in values):
        raise InputError("model.E: needs disturbance.upper, the bound on what acts through it")
    each = {"platoon": "vehicle", "time_gap": "follower", "linear": "input"}[kind]
    return Problem(
        plant=plant,
        limits=_box(values, "limits", m, each),
        danger=_danger(values, plant, layout, each),
        initial=_box(values, "initial", n, "state"),
        disturbance=_box(values, "disturbance", p, "disturbance input"),
        layout=layout,
        values=values,
    )


def _require_stable(plant: Plant, kind: str) -> None:
    keys = {
        "platoon": "model.kp, model.kd, model.beta, model.dt",
        "time_gap": "model.kp, model.kd, model.lag, model.headway",
        "linear": "model.A" if plant.continuous else "model.F",
    }[kind]
    if not (np.isfinite(plant.A).all() and np.isfinite(plant.B).all()):
        raise InputError(f"{keys}: the model's matrices are not finite")
    rate = plant.decay_rate
    if plant.continuous and rate <= 1e-12:
        cause = f"an eigenvalue has real part {0.0 - rate:.4g}, and all must be negative"
    elif not plant.continuous and rate * plant.dt <= 1e-12:
        cause = f"its spectral radius is {np.exp(-rate * plant.dt):.4g}, and must be below 1"
    else:
        return
    raise InputError(f"{keys}: the model is unstable: {cause}")


def _box(values: Mapping[str, Any], section: str, size: int, each: str) -> Box:
    sides = {
        side: spread(values[name], size, name, each)
        for side in ("lower", "upper")
        if (name := f"{section}.{side}") in values
    }
    if not sides:
        return Box.zero(size)
    upper = sides["upper"] if "upper" in sides else -sides["lower"]
    box = Box.of(sides.get("lower", -upper), upper)
    if np.any(box.lower > box.upper):
        i = int(np.argmax(box.lower > box.upper))
        raise InputError(
            f"{section}.lower[{i}]: {box.lower[i]:g} is above {section}.upper, {box.upper[i]:g}"
        )
    return box


def _danger(values: Mapping[str, Any], plant: Plant, layout: Layout | None, each: str) -> Danger:
    parts = [] if layout is None else _platoon_danger(values, layout, each)
    spaces = values.get("danger.half_spaces", [])
    if len(spaces) > MAX_HALF_SPACES:
        raise InputError(f"danger.half_spaces: has {len(spaces)}; the limit is {MAX_HALF_SPACES}")
    parts += [_half_space(space, i, plant) for i, space in enumerate(spaces)]
    if not parts:
        raise InputError("danger.half_spaces: missing; give at least one {name, c, b}")
    danger: Danger = reduce(add, parts)
    for name in danger.names:
        if danger.names.count(name) > 1:
            raise InputError(f"danger.half_spaces: the name {name!r} is used twice")
    return danger


def _rows(name: str, kind: str, c: Array, d: Array, b: Array) -> Danger:
    names = tuple(name.format(i + 1) for i in range(len(b)))
    return Danger(names, (kind,) * len(b), c, d, b)


def _platoon_danger(values: Mapping[str, Any], layout: Layout, each: str) -> list[Danger]:
    m = len(layout.accel_rows)
    gap = layout.gap_base + layout.headway * values.get("danger.min_speed", 0.0)
    room = gap - values["danger.min_gap"]
    if room.min() <= 0:
        raise InputError(
            f"danger.min_gap: {values['danger.min_gap']:g} m is not below the desired gap of "
            f"{gap.min():g} m, so the danger set holds the origin"
        )
    parts = [_rows("gap_{}", "gap", -layout.gap_rows, np.zeros((len(room), m)), room)]
    accel = "danger.max_accel"
    brake = "danger.max_brake" if "danger.max_brake" in values else accel
    speed = "danger.max_speed_error"
    for key, name, kind, c, d in (
        (accel, "accel_{}", "accel", layout.accel_rows, layout.accel_direct),
        (brake, "brake_{}", "accel", -layout.accel_rows, -layout.accel_direct),
        (speed, "too_fast_{}", "speed", layout.speed_error_rows, np.zeros((m, m))),
        (speed, "too_slow_{}", "speed", -layout.speed_error_rows, np.zeros((m, m))),
    ):
        if key in values:
            parts.append(_rows(name, kind, c, d, spread(values[key], m, key, each)))
    return parts


def _half_space(space: Mapping[str, Any], index: int, plant: Plant) -> Danger:
    where = f"danger.half_spaces[{index}]"
    for field in ("c", "b"):
        if field not in space:
            raise InputError(f"{where}.{field}: missing")
    n, m = plant.B.shape
    c, d = np.atleast_1d(space["c"]), np.atleast_1d(space.get("d", np.zeros(m)))
    for field, row, size, what in (("c", c, n, "states"), ("d", d, m, "inputs")):
        if len(row) != size:
            raise InputError(f"{where}.{field}: wrong shape: {len(row)} entries for {size} {what}")
    if not (c.any() or d.any()):
        raise InputError(f"{where}.c: is all zero, so it describes no half-space")
    if space["b"] <= 0:
        raise InputError(
            f"{where}.b: must be above 0, got {space['b']:g}: the danger set holds the origin"
        )
    name = space.get("name") or f"half_space_{index + 1}"
    return Danger((name,), ("custom",), c[None], d[None], np.array([space["b"]]))
