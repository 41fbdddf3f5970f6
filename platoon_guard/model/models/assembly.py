"""From a model's plant and the scenario's keys to a validated `Problem`."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from ...errors import InputError
from ..keys import MAX_HALF_SPACES
from ..problem import Array, Box, Danger, Layout, Plant, Problem
from ..values import spread

_HalfSpace = tuple[str, str, Array, Array, float]  # one row of a `Danger`


def assembled(
    model: type[Problem], values: dict[str, Any], plant: Plant, layout: Layout | None, blamed: str
) -> Problem:
    """Give a plant its boxes and its danger set. ``blamed`` are the keys that make it unstable."""
    _require_stable(plant, blamed)
    states, commands = plant.B.shape
    commanded = model.words.commanded
    own = list(_road_spaces(values, layout, commanded)) if layout else []
    return model(
        plant=plant,
        limits=_box(values, "limits", commands, commanded),
        danger=_danger(values, plant, own),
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


def _danger(values: Mapping[str, Any], plant: Plant, own: list[_HalfSpace]) -> Danger:
    spaces = values.get("danger.half_spaces", [])
    if len(spaces) > MAX_HALF_SPACES:
        raise InputError(f"danger.half_spaces: has {len(spaces)}; the limit is {MAX_HALF_SPACES}")
    rows = own + [_half_space(space, i, plant) for i, space in enumerate(spaces)]
    if not rows:
        raise InputError("danger.half_spaces: missing; give at least one {name, c, b}")
    names, kinds, c, d, b = zip(*rows, strict=True)
    for name in names:
        if names.count(name) > 1:
            raise InputError(f"danger.half_spaces: the name {name!r} is used twice")
    return Danger(names, kinds, np.array(c), np.array(d), np.array(b))


def _road_spaces(values: Mapping[str, Any], layout: Layout, commanded: str) -> Iterator[_HalfSpace]:
    """Yield a half-space for each gap, then those for the limits that the scenario sets.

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
    no_command = np.zeros((commands, commands))
    for i, limit in enumerate(room):
        yield f"gap_{i + 1}", "gap", -layout.gap_rows[i], no_command[i], limit
    accel_key = "danger.max_accel"
    brake_key = "danger.max_brake" if "danger.max_brake" in values else accel_key
    speed_key = "danger.max_speed_error"
    for key, name, kind, on_state, on_command in (
        (accel_key, "accel", "accel", layout.accel_rows, layout.accel_direct),
        (brake_key, "brake", "accel", -layout.accel_rows, -layout.accel_direct),
        (speed_key, "too_fast", "speed", layout.speed_error_rows, no_command),
        (speed_key, "too_slow", "speed", -layout.speed_error_rows, no_command),
    ):
        if key in values:
            for i, limit in enumerate(spread(values[key], commands, key, commanded)):
                yield f"{name}_{i + 1}", kind, on_state[i], on_command[i], limit


def _half_space(space: Mapping[str, Any], index: int, plant: Plant) -> _HalfSpace:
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
    return space.get("name") or f"half_space_{index + 1}", "custom", c, d, space["b"]
