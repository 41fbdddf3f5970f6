"""The shapes that a scenario declares: a vehicle's footprint, and the track."""

import math
from collections.abc import Mapping
from typing import Any

from ..errors import InputError
from .keys import MAX_CORNERS

Corners = tuple[tuple[float, float], ...]

_TRACK_KEYS = ("track.straight", "track.radius", "track.width")


def check_shapes(values: Mapping[str, Any]) -> None:
    """Refuse a footprint, a scanner's place or a track that is no such thing."""
    if "field.footprint" in values:
        footprint_of(values["field.footprint"])
    scanner = values.get("field.scanner", [0.0] * 3)
    if not isinstance(scanner, list) or len(scanner) != 3:
        raise InputError("field.scanner: expected three numbers, [x, y, yaw], in m and rad")
    if abs(scanner[2]) > 2 * math.pi + 0.01:
        raise InputError(f"field.scanner: a yaw of {scanner[2]:g} is over a turn; give it in rad")
    missing = [name for name in _TRACK_KEYS if name not in values]
    if 0 < len(missing) < len(_TRACK_KEYS):
        raise InputError(f"{missing[0]}: missing; a track has a straight, a radius and a width")
    if not missing and values["track.width"] >= 2 * values["track.radius"]:
        raise InputError("track.width: must be under twice track.radius, to leave an inner wall")


def footprint_of(value: float | list[list[float]]) -> tuple[Corners, float]:
    """Return ``field.footprint`` as corners in anticlockwise order, and a radius around them."""
    if not isinstance(value, list):
        if value <= 0:
            raise InputError(f"field.footprint: a radius must be above 0, got {value:g}")
        return ((0.0, 0.0),), value
    if len(value[0]) != 2:
        raise InputError("field.footprint: wrong shape: each corner is [x, y]")
    corners = list(dict.fromkeys((x, y) for x, y in value))  # some repeat the first at the end
    if not 3 <= len(corners) <= MAX_CORNERS:
        raise InputError(f"field.footprint: expected 3 to {MAX_CORNERS} corners, or one radius")
    # A polygon is convex if every corner lies on the same side of every edge.
    sides = [
        (x1 - x0) * (y - y0) - (y1 - y0) * (x - x0)
        for (x0, y0), (x1, y1) in zip(corners, [*corners[1:], corners[0]], strict=True)
        for x, y in corners
    ]
    widest = max(sides, key=abs)
    if widest == 0:
        raise InputError("field.footprint: its corners lie on one line")
    if any(side / widest < -1e-9 for side in sides):
        raise InputError(
            "field.footprint: is not convex; list the outermost corners, in order around the body"
        )
    return tuple(corners if widest > 0 else corners[::-1]), 0.0
