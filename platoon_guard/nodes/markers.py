"""A platoon as RViz markers."""

from collections.abc import Collection, Sequence
from typing import Any

import numpy as np
from builtin_interfaces.msg import Duration
from geometry_msgs.msg import Point
from std_msgs.msg import ColorRGBA
from visualization_msgs.msg import Marker, MarkerArray

from ..safety.shield.field_terms import FieldTerms
from .monitor.board import Row

FRAME = "platoon"  # moves with the leader, so RViz needs no transform to follow it
LONGEST_VEHICLE = 4.5  # m

Triple = tuple[float, float, float]

_GREY = (0.6, 0.65, 0.7)
_RED = (0.85, 0.1, 0.1)
_AMBER = (1.0, 0.65, 0.0)
_WHITE = (1.0, 1.0, 1.0)
_BLUE = (0.35, 0.6, 0.9)
_PURPLE = (0.6, 0.3, 0.8)
_STATE_COLOURS = {"OK": _GREY, "WARN": _AMBER, "ERROR": _RED}
_FIELD_SPACING = 5  # vehicle lengths between two fields
_RIG_LIFETIME = 1  # s: RViz must not go on showing what a dead monitor last drew


def platoon_markers(
    gaps: Sequence[float],
    desired: Sequence[float],
    crash_gap: float,
    attacked: Collection[int],
    clamped: Collection[int],
) -> Any:
    """Lay a simulated platoon out backwards from the leader, with vehicles a mean desired gap long.

    Gaps are in metres, the one ahead of vehicle 1 first. The last two arguments hold vehicles.
    """
    lane = _Lane(min(LONGEST_VEHICLE, float(np.mean(desired))))
    for vehicle in range(len(gaps) + 1, 0, -1):
        if vehicle <= len(gaps):
            gap = gaps[vehicle - 1]
            margin = (gap - crash_gap) / (desired[vehicle - 1] - crash_gap)
            lane.add_gap(vehicle, gap, _gap_colour(margin))
        label, colour = str(vehicle), _GREY
        if vehicle in attacked:
            label, colour = f"{label}\nattacked", _RED
        if vehicle in clamped:
            label, colour = f"{label}\nclamped", _AMBER
        lane.add_vehicle(vehicle, label, colour)
    return MarkerArray(markers=lane.markers)


def rig_markers(rows: Sequence[Row], size: float, crash_gap: float) -> Any:
    """Lay a rig out backwards from the vehicle ahead of its last row. ``size`` is in m."""
    lane = _Lane(size)
    ahead = rows[-1].vehicle + 1
    lane.add_vehicle(ahead, str(ahead), _GREY)
    for row in reversed(rows):
        if row.gap is None:
            lane.add_gap(row.vehicle, None, _PURPLE)
        else:
            lane.add_gap(row.vehicle, row.gap, _RED if row.gap <= crash_gap else _BLUE)
        label = f"{row.vehicle}\n{row.state}"
        lane.add_vehicle(row.vehicle, label, _STATE_COLOURS.get(row.state, _PURPLE))
    return _short_lived(lane.markers)


def field_markers(rows: Sequence[Row], fields: Sequence[Any], terms: FieldTerms) -> Any:
    """Draw each vehicle's body inside the field that its guard drew, or None, side by side.

    They all head along x. Nothing says where on the floor they are, so this needs no transform.
    They keep clear of the x axis, along which a simulator draws its platoon.
    """
    angles = np.linspace(0, 2 * np.pi, 48, endpoint=False)
    directions = np.column_stack([np.cos(angles), np.sin(angles)])
    corners = np.array(terms.footprint)
    body = corners[(directions @ corners.T).argmax(axis=1)] + terms.radius * directions
    outline = [Point(x=x, y=y) for x, y in [*body.tolist(), body[0].tolist()]]
    size = float(np.ptp(body[:, 0]))
    markers = []
    for place, (row, field) in enumerate(zip(rows, fields, strict=True), start=1):
        vehicle = row.vehicle
        colour = _STATE_COLOURS.get(row.state, _PURPLE)
        own = [_line("bodies", vehicle, outline, size, colour)]
        label = f"{vehicle}\n{row.state}\n{_metres(row.gap)}"
        own.append(_text("clearances", vehicle, 0.0, size, label))
        if field is not None and field.points:
            own.append(_line("fields", vehicle, field.points, size, _BLUE))
        for marker in own:
            marker.pose.position.y = -_FIELD_SPACING * size * place
        markers += own
    return _short_lived(markers)


class _Lane:
    """Draws vehicles ``size`` m long and the gaps between them, backwards from x = 0."""

    def __init__(self, size: float) -> None:
        self.markers: list[Any] = []
        self._size = size
        self._x = 0.0

    def add_vehicle(self, vehicle: int, label: str, rgb: Triple) -> None:
        size = self._size
        middle = self._x - size / 2
        self.markers += [
            _box("vehicles", vehicle, middle, (size, 0.45 * size, 0.35 * size), rgb),
            _text("labels", vehicle, middle, size, label),
        ]
        self._x -= size

    def add_gap(self, behind: int, gap: float | None, rgb: Triple) -> None:
        size = self._size
        length = size if gap is None else gap
        middle = self._x - length / 2
        self.markers += [
            _box("gaps", behind, middle, (max(abs(length), 0.01), 0.2 * size, 0.05 * size), rgb),
            _text("gap_labels", behind, middle, size, _metres(gap)),
        ]
        self._x -= length


def _metres(gap: float | None) -> str:
    return "unknown" if gap is None else f"{gap:.2f}m"


def _short_lived(markers: list[Any]) -> Any:
    for marker in markers:
        marker.lifetime = Duration(sec=_RIG_LIFETIME)
    return MarkerArray(markers=markers)


def _gap_colour(margin: float) -> Triple:
    """Go from red at a margin of 0, through amber, to green at 1."""
    margin = min(1.0, max(0.0, margin))
    return min(1.0, 2 - 2 * margin), min(0.8, 1.6 * margin), 0.1


def _box(group: str, number: int, x: float, scale: Triple, rgb: Triple) -> Any:
    marker = Marker(ns=group, id=number, type=Marker.CUBE, action=Marker.ADD)
    marker.header.frame_id = FRAME
    marker.pose.position.x = x
    marker.pose.position.z = scale[2] / 2
    marker.pose.orientation.w = 1.0
    marker.scale.x, marker.scale.y, marker.scale.z = scale
    marker.color = ColorRGBA(r=rgb[0], g=rgb[1], b=rgb[2], a=1.0)
    return marker


def _line(group: str, number: int, points: list[Any], size: float, rgb: Triple) -> Any:
    marker = _box(group, number, 0.0, (0.04 * size, 0.0, 0.0), rgb)
    marker.type = Marker.LINE_STRIP
    marker.points = points
    return marker


def _text(group: str, number: int, x: float, size: float, text: str) -> Any:
    marker = _box(group, number, x, (0.0, 0.0, 0.22 * size), _WHITE)
    marker.type = Marker.TEXT_VIEW_FACING
    marker.text = text
    marker.pose.position.z = 0.75 * size
    return marker
