"""Driving forward with a scanner that cannot see behind.

The field reaches round the whole body, but a 270° scanner does not. Beside and behind the vehicle
lies floor that it cannot see, and in a turn the tail swings out into it, and the flank cuts in.

The cure is to guard a larger body K, which nothing unseen can enter. Then an obstacle that is seen
stays outside K by the field, and one that is unseen stays outside it by the shape of K. So it is
enough that K is free at the start. Unseen means at a bearing of more than ``view`` to either side.
Whatever the scanner does see there still counts, since it may show that K was not free.

**A disc**, round the reference point, suits any vehicle. The reference point comes no nearer to an
obstacle while its heading is a right angle or more from that obstacle's bearing. An unseen obstacle
outside a radius R has a bearing from the reference point of at least view - asin(c / R), where c is
how far that point lies inside the edge of the unseen floor. So the heading may change by

    view - asin(c / R) - pi / 2

**A wider box** suits a vehicle that steers by curvature, with a least turning radius T. Take the
left side, where the box ends at y, and the unseen floor starts at x = a. Relative to the vehicle,
an obstacle at (p, q) moves by (-1 + k q, -k p) for each metre, with a curvature k within 1 / T.

- Ahead of the axle, p > 0, its distance from the left turning centre (0, T) never grows.
- Behind the axle, its distance from the right turning centre (0, -T) never shrinks.

Let K's edge be an arc round the first centre from p = a to the axle, and one round the second from
there to the tail, where it meets y. No obstacle crosses either. While q < T it moves backwards, so
it never gets ahead of a. From beyond T it can come round, but only at the rate at which the vehicle
turns, and that takes a turn of acos(a / r), where r is the radius of the first arc. The field
guards the box that holds K.
"""

from dataclasses import dataclass
from math import acos, asin, cos, hypot, pi, radians, sin, sqrt, tan

from .geometry import Body, Disc
from .scan import Beams

LEAST_VIEW = radians(110)  # to each side
_SPARE_VIEW = radians(10)  # may be lost later, to bad beams at the ends of a scan
_MOST_VIEW = radians(135)


@dataclass(frozen=True)
class BlindRear:
    """What stands in for a view behind.

    Attributes:
        view: The bearing to each side, in rad, beyond which the floor need not be seen.
        discs: The larger body.
        turn: The most that the heading may change, in rad, before the vehicle rests.
    """

    view: float
    discs: tuple[Disc, ...]
    turn: float


def view_of(beams: Beams) -> float | None:
    """Return the view to count on, in rad to each side, or None if nothing behind is hidden."""
    edges = [
        min(start % (2 * pi), 2 * pi - start % (2 * pi) - width)
        for start, width in beams.wide_holes()
    ]
    behind = [edge for edge in edges if edge >= LEAST_VIEW]
    return min(min(behind) - _SPARE_VIEW, _MOST_VIEW) if behind else None


def blind_rear(body: Body, view: float, turning_radius: float | None) -> BlindRear:
    """Return the larger body: the box if the vehicle has one, and otherwise the disc."""
    return (turning_radius and _box(body, view, turning_radius)) or _disc(body, view)


def _disc(body: Body, view: float) -> BlindRear:
    """Return a disc that holds the body, and leaves at least half of the largest turn."""
    x, y = body.scanner
    inside = max(x * sin(view) - abs(y) * cos(view), 0.0)
    most_turn = view - pi / 2
    radius = max(inside / sin(most_turn / 2), *(hypot(p, q) + r for p, q, r in body.discs))
    return BlindRear(view, ((0.0, 0.0, radius),), most_turn - asin(inside / radius))


def _box(body: Body, view: float, turning_radius: float) -> BlindRear | None:
    """Return the wider box, or None if the vehicle turns too tightly for it."""
    x, y = body.scanner
    side = max(abs(q) + r for _, q, r in body.discs)
    tail = min(0.0, *(p - r for p, _, r in body.discs))
    nose = max(p + r for p, _, r in body.discs)
    unseen = max(x + (side - abs(y)) / tan(view), 0.0)
    at_axle = hypot(turning_radius + side, tail) - turning_radius
    arc = turning_radius - at_axle
    if unseen >= arc * sin(pi / 4):
        return None
    side = turning_radius - sqrt(arc * arc - unseen * unseen)
    corners = ((nose, side, 0.0), (tail, side, 0.0), (tail, -side, 0.0), (nose, -side, 0.0))
    return BlindRear(view, corners, acos(unseen / arc))
