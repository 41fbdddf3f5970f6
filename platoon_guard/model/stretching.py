"""Fitting a platoon's lists to another number of vehicles."""

from collections.abc import Mapping
from itertools import cycle, islice
from typing import Any

from ..errors import InputError
from .problem import Parts


def stretched_lists(
    values: Mapping[str, Any], layouts: Mapping[str, Parts], old: int, new: int
) -> dict[str, list[float]]:
    """Return each list among ``values``, which fit ``old`` vehicles, fitted to ``new``.

    Each vehicle keeps its values, and added ones repeat the list from vehicle 1 on. A time-gap
    leader keeps the leader's. Raises `InputError` for what means nothing at another length.
    """
    if "danger.half_spaces" in values:
        raise _refusal("danger.half_spaces", "its weights belong to the states", old, new)
    lists: dict[str, list[float]] = {}
    for name, parts in layouts.items():
        if not isinstance(values.get(name), list):
            continue
        rest = values[name]
        lists[name] = []
        for owners, width in parts:
            length = width * _count(owners, old)
            part = rest[:length]
            rest = rest[length:]
            if name == "simulation.start" and part != _repeated(part[:width], length):
                raise _refusal(name, "it starts each vehicle in its own way", old, new)
            lists[name] += _repeated(part, width * _count(owners, new))
    return lists


def describe_stretch(name: str, parts: Parts, old: int, new: int) -> str:
    """Say what `stretched_lists` did to one key."""
    how = "added vehicles repeat the list from vehicle 1 on"
    if new < old:
        how = "the highest vehicles' entries are dropped"
    if ("leader", 1) in parts:
        how += ", and the leader keeps its own"
    return f"{name} was {'cut' if new < old else 'stretched'} from {old} vehicles to {new}: {how}."


def _count(owners: str, vehicles: int) -> int:
    return {"vehicles": vehicles, "followers": vehicles - 1, "leader": 1}[owners]


def _repeated(entries: list[float], length: int) -> list[float]:
    return list(islice(cycle(entries), length))


def _refusal(name: str, reason: str, old: int, new: int) -> InputError:
    return InputError(
        f"{name}: cannot be stretched from {old} vehicles to {new}, as {reason}; "
        "set it together with model.vehicles, or remove it"
    )
