"""From converted scenario keys to a validated `Problem`."""

from collections.abc import Mapping
from functools import reduce
from operator import add
from typing import Any

import numpy as np

from ..errors import InputError
from .keys import MAX_HALF_SPACES, PROBLEM_SECTIONS
from .models import MODELS
from .problem import Box, Danger, Plant, Problem
from .values import spread


def build_problem(settings: Mapping[str, Any]) -> Problem:
    """Build and validate the problem. ``settings`` has dotted keys, defaults included."""
    values = {k: v for k, v in settings.items() if k.split(".")[0] in PROBLEM_SECTIONS}
    model = MODELS[values["model.type"]]
    with np.errstate(all="ignore"):
        plant, layout = model.matrices(values)
    _require_stable(plant, model.stability_keys(plant))
    values = model.completed(values | {"model.dt": plant.dt}, plant)
    states, commands = plant.B.shape
    return Problem(
        plant=plant,
        limits=_box(values, "limits", commands, model.words.commanded),
        danger=_danger(values, plant, model.danger(values, layout)),
        initial=_box(values, "initial", states, "state"),
        disturbance=_box(values, "disturbance", plant.E.shape[1], "disturbance input"),
        layout=layout,
        values=values,
        model=model,
    )


def _require_stable(plant: Plant, keys: str) -> None:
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


def _danger(values: Mapping[str, Any], plant: Plant, own: list[Danger]) -> Danger:
    spaces = values.get("danger.half_spaces", [])
    if len(spaces) > MAX_HALF_SPACES:
        raise InputError(f"danger.half_spaces: has {len(spaces)}; the limit is {MAX_HALF_SPACES}")
    parts = own + [_half_space(space, i, plant) for i, space in enumerate(spaces)]
    if not parts:
        raise InputError("danger.half_spaces: missing; give at least one {name, c, b}")
    danger: Danger = reduce(add, parts)
    for name in danger.names:
        if danger.names.count(name) > 1:
            raise InputError(f"danger.half_spaces: the name {name!r} is used twice")
    return danger


def _half_space(space: Mapping[str, Any], index: int, plant: Plant) -> Danger:
    where = f"danger.half_spaces[{index}]"
    for field in ("c", "b"):
        if field not in space:
            raise InputError(f"{where}.{field}: missing")
    n, m = plant.B.shape
    c = np.atleast_1d(space["c"])
    d = np.atleast_1d(space.get("d", np.zeros(m)))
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
