"""A platoon as RViz markers."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from builtin_interfaces.msg import Duration
from geometry_msgs.msg import Point
from std_msgs.msg import ColorRGBA
from visualization_msgs.msg import Marker, MarkerArray

from ..safety.shield.field_terms import FieldTerms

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
_LANE = 5  # vehicle lengths between two fields
_RIG_LIFETIME = 1  # s: RViz must not go on showing what a dead monitor last drew


@dataclass(frozen=True)
class Follower:
    """A vehicle of a rig. ``gap`` is in m, or None if unknown. ``state`` is its guard's.

    With a field, ``gap`` is the nearest return's clearance.
    """

    vehicle: int
    gap: float | None
    state: str


def platoon_markers(
    gaps: Sequence[float],
    desired: Sequence[float],
    crash_gap: float,
    attacked: Collection[int],
    clamped: Collection[int],
) -> Any:
    """Lay the platoon out backwards from the leader, with vehicles a mean desired gap long.

    Gaps are in metres, the one ahead of vehicle 1 first. The last two arguments hold vehicles.
    """
    size = min(LONGEST_VEHICLE, float(np.mean(desired)))
    front = 0.0
    markers = []
    for vehicle in range(len(gaps) + 1, 0, -1):
        label = str(vehicle)
        colour = _GREY
        if vehicle in attacked:
            label += "\nattacked"
            colour = _RED
        if vehicle in clamped:
            label += "\nclamped"
            colour = _AMBER
        middle = front - size / 2
        markers.append(_box("vehicles", vehicle, middle, (size, 0.45 * size, 0.35 * size), colour))
        markers.append(_text("labels", vehicle, middle, size, label))
        if vehicle > 1:
            behind = vehicle - 1
            gap = gaps[behind - 1]
            margin = (gap - crash_gap) / (desired[behind - 1] - crash_gap)
            middle = front - size - gap / 2
            scale = (max(abs(gap), 0.01), 0.2 * size, 0.05 * size)
            markers.append(_box("gaps", behind, middle, scale, _gap_colour(margin)))
            markers.append(_text("gap_labels", behind, middle, size, f"{gap:.2f}m"))
            front -= size + gap
    return MarkerArray(markers=markers)


def rig_markers(followers: Sequence[Follower], size: float, crash_gap: float) -> Any:
    """Lay a rig's followers out backwards from the vehicle ahead of the foremost, ``size`` m long.

    An unknown gap is drawn one vehicle long, and labelled as unknown.
    """
    body = (size, 0.45 * size, 0.35 * size)
    ahead = max(follower.vehicle for follower in followers) + 1
    markers = [
        _box("vehicles", ahead, -size / 2, body, _GREY),
        _text("labels", ahead, -size / 2, size, str(ahead)),
    ]
    rear = -size
    for follower in sorted(followers, key=lambda follower: -follower.vehicle):
        vehicle = follower.vehicle
        if follower.gap is None:
            gap, label, colour = size, "unknown", _PURPLE
        else:
            gap = follower.gap
            label = f"{gap:.2f}m"
            colour = _RED if gap <= crash_gap else _BLUE
        scale = (max(abs(gap), 0.01), 0.2 * size, 0.05 * size)
        markers.append(_box("gaps", vehicle, rear - gap / 2, scale, colour))
        markers.append(_text("gap_labels", vehicle, rear - gap / 2, size, label))
        middle = rear - gap - size / 2
        colour = _STATE_COLOURS.get(follower.state, _PURPLE)
        markers.append(_box("vehicles", vehicle, middle, body, colour))
        markers.append(_text("labels", vehicle, middle, size, f"{vehicle}\n{follower.state}"))
        rear -= gap + size
    return _short_lived(markers)


def field_markers(followers: Sequence[Follower], fields: Sequence[Any], terms: FieldTerms) -> Any:
    """Draw each vehicle's body inside the field that its guard drew, or None, side by side.

    They all head along x. Nothing says where on the floor they are, so this needs no transform.
    They keep clear of the x axis, along which a simulator draws its platoon.
    """
    angles = np.linspace(0, 2 * np.pi, 48, endpoint=False)
    directions = np.column_stack([np.cos(angles), np.sin(angles)])
    corners = np.array(terms.footprint)
    body = corners[(directions @ corners.T).argmax(axis=1)] + terms.radius * directions
    size = float(np.ptp(body[:, 0]))
    markers = []
    for place, (follower, field) in enumerate(zip(followers, fields, strict=True), start=1):
        vehicle, gap = follower.vehicle, follower.gap
        label = f"{vehicle}\n{follower.state}\n{'unknown' if gap is None else f'{gap:.2f}m'}"
        colour = _STATE_COLOURS.get(follower.state, _PURPLE)
        outline = [Point(x=x, y=y) for x, y in [*body.tolist(), body[0].tolist()]]
        own = [_line("bodies", vehicle, outline, size, colour)]
        own.append(_text("clearances", vehicle, 0.0, size, label))
        if field is not None and field.points:
            own.append(_line("fields", vehicle, field.points, size, _BLUE))
        for marker in own:
            marker.pose.position.y = -_LANE * size * place
        markers += own
    return _short_lived(markers)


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
