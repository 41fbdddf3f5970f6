"""From a model's plant and the scenario's keys to a validated `Problem`."""

from collections.abc import Mapping
from functools import reduce
from operator import add
from typing import Any

import numpy as np

from ...errors import InputError
from ..keys import MAX_HALF_SPACES
from ..problem import Array, Box, Danger, Layout, Plant, Problem
from ..values import spread


def assembled(
    model: type[Problem], values: dict[str, Any], plant: Plant, layout: Layout | None, blamed: str
) -> Problem:
    """Give a plant its boxes and its danger set. ``blamed`` are the keys that make it unstable."""
    _require_stable(plant, blamed)
    states, commands = plant.B.shape
    commanded = model.words.commanded
    return model(
        plant=plant,
        limits=_box(values, "limits", commands, commanded),
        danger=_danger(values, plant, _road_danger(values, layout, commanded) if layout else []),
        initial=_box(values, "initial", states, "state"),
        disturbance=_box(values, "disturbance", plant.E.shape[1], "disturbance input"),
        layout=layout,
        values=values | {"model.dt": plant.dt},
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


def _road_danger(values: Mapping[str, Any], layout: Layout, commanded: str) -> list[Danger]:
    """Return a half-space for each gap, then those for the limits that the scenario sets.

    A gap is in danger when ``-error >= gap_base + headway min_speed - min_gap``.
    """
    commands = len(layout.accel_rows)
    desired = layout.gap_base + layout.headway * values.get("danger.min_speed", 0.0)
    room = desired - values["danger.min_gap"]
    if room.min() <= 0:
        raise InputError(
            f"danger.min_gap: {values['danger.min_gap']:g} m is not below the desired gap of "
            f"{desired.min():g} m, so the danger set holds the origin"
        )
    parts = [_rows("gap_{}", "gap", -layout.gap_rows, np.zeros((len(room), commands)), room)]
    accel_key = "danger.max_accel"
    brake_key = "danger.max_brake" if "danger.max_brake" in values else accel_key
    speed_key = "danger.max_speed_error"
    no_command = np.zeros((commands, commands))
    for key, name, kind, on_state, on_command in (
        (accel_key, "accel_{}", "accel", layout.accel_rows, layout.accel_direct),
        (brake_key, "brake_{}", "accel", -layout.accel_rows, -layout.accel_direct),
        (speed_key, "too_fast_{}", "speed", layout.speed_error_rows, no_command),
        (speed_key, "too_slow_{}", "speed", -layout.speed_error_rows, no_command),
    ):
        if key in values:
            limits = spread(values[key], commands, key, commanded)
            parts.append(_rows(name, kind, on_state, on_command, limits))
    return parts


def _rows(name: str, kind: str, on_state: Array, on_command: Array, limits: Array) -> Danger:
    names = tuple(name.format(i + 1) for i in range(len(limits)))
    return Danger(names, (kind,) * len(limits), on_state, on_command, limits)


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
