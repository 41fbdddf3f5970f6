"""What a vehicle's scanner last showed of the floor, and the body that is guarded on it."""

from dataclasses import replace
from math import degrees, inf, pi
from typing import NamedTuple

import numpy as np

from ..ranges import Mounting
from .geometry import BEARINGS, SECTOR, Body, Floats, Motion, facing_ahead, reach_of
from .motion import FieldMotion
from .rear import LEAST_VIEW, BlindRear, blind_rear, view_of
from .scan import Beams, Scanner, Sweep, free_floor

_RECEDING = 0.25  # the least part of a straight motion that must lead away from an obstacle


class Scan(NamedTuple):
    """The fields of a ``LaserScan``, and the time in s from which a sweep may have run."""

    ranges: Floats
    angle_min: float
    angle_increment: float
    range_min: float
    range_max: float
    start: float
    sweep_time: float


class Shape:
    """The body that the field is built round, and the sectors that some motions need not see.

    Attributes:
        blind_range: The scanner's blind zone, in m, which counts as part of the body. So no
            obstacle gets into it, where it would vanish.
        rear: What stands in for a view behind, if the scanner has none.
        widening: How much further that makes the body reach, at most, in m.
        unseen: Whether ``rear`` stands in for each sector.
        left_behind: The sectors that a straight motion leaves behind: forwards, and in reverse.
    """

    def __init__(self, motion: FieldMotion, blind_range: float, view: float | None) -> None:
        field = motion.field
        self.blind_range = blind_range
        self.view = view
        self.rear: BlindRear | None = None
        self.widening = 0.0
        self.body = Body(motion.discs(blind_range), field.scanner, field.wheelbase is not None)
        if view is not None:
            self.rear = blind_rear(self.body, view, motion.turning_radius)
            plain = self.body.sides(Motion())
            self.body = Body(self.rear.discs, field.scanner, field.wheelbase is not None)
            self.widening = float((self.body.sides(Motion()) - plain).max())
        self.unseen = np.abs(BEARINGS) - SECTOR / 2 >= (view or pi)
        facing = facing_ahead(self.body.sides(Motion()))
        ahead = np.cos(BEARINGS)
        self.left_behind = (
            np.maximum(facing, ahead) <= -_RECEDING,
            np.minimum(facing, ahead) >= _RECEDING,
        )


class View(NamedTuple):
    """One scan, ready for the test.

    Attributes:
        start: The earliest time at which a beam can have been measured, in s.
        free: How far the floor is free in each sector, in m.
        free_ahead: The same, but only returns count where `Shape.rear` stands in for the view.
    """

    start: float
    free: Floats
    free_ahead: Floats
    beams: Beams
    shape: Shape


class FieldSensor:
    """The scanner of a field.

    Attributes:
        scan: The last that counted.
        view: What it shows.
        has_moved: Whether the vehicle has been let move. Until then each scan settles anew how far
            the scanner sees behind. After that, the larger body of `rear` must not grow.
    """

    def __init__(self, motion: FieldMotion, mounting: Mounting) -> None:
        field = motion.field
        self.scan: Scan | None = None
        self.view: View | None = None
        self.has_moved = False
        self.motion = motion
        self.mounting = mounting
        body = Body([(x, y, field.radius) for x, y in field.footprint], field.scanner)
        own_body = reach_of(np.maximum(body.sides(Motion()), 0.0) + motion.margin)
        self._scanner = Scanner(field, own_body, mounting.gap_min_range, mounting.gap_reach or inf)
        at_scanner = field.clearance(*field.scanner[:2])
        self._harmless_blind_range = motion.terms.min_gap - float(at_scanner)
        self._shape = Shape(motion, 0.0, None)

    def beams(self, scan: Scan) -> Beams:
        """Return a scan's beams, or raise `UnusableReadingError`. Nothing is changed."""
        scanner = self._scanner
        limits = scanner.limits(scan.range_min, scan.range_max)
        if self._may_vanish(limits[0]):
            scanner = replace(scanner, field=replace(scanner.field, no_return_is_clear=False))
        return scanner.beams(scan.ranges, scan.angle_min, scan.angle_increment, limits)

    def take(self, scan: Scan, beams: Beams, sweep: Sweep) -> None:
        """Make a scan the one that counts."""
        field = self.motion.field
        blind_range = self._scanner.limits(scan.range_min, scan.range_max)[0]
        if blind_range <= self._harmless_blind_range:
            blind_range = 0.0
        view = self._shape.view
        if not (self.has_moved or field.approach_speed):
            view = view_of(beams)
        if (blind_range, view) != (self._shape.blind_range, self._shape.view):
            self._shape = Shape(self.motion, blind_range, view)
        self.scan = scan
        free = free_ahead = free_floor(beams, field.narrowest, sweep).astype(np.float32)
        if self._shape.rear is not None:
            free_ahead = np.where(self._shape.unseen, beams.nearest_returns(), free)
        self.view = View(scan.start, free, free_ahead.astype(np.float32), beams, self._shape)

    def under(self, motion: FieldMotion) -> "FieldSensor":
        """Return this scanner for other terms. It has yet to take the last scan again."""
        sensor = FieldSensor(motion, self.mounting)
        sensor.has_moved = self.has_moved
        sensor._shape = Shape(motion, self._shape.blind_range, self._shape.view)
        return sensor

    def nearest(self) -> tuple[float, float] | None:
        """Return the nearest return's clearance, in m, and bearing from the reference point."""
        if self.view is None:
            return None
        field = self.motion.field
        beams = self.view.beams
        returns = beams.ranges < beams.reach
        if not returns.any():
            return None
        ranges, bearings = beams.ranges[returns], beams.bearings[returns]
        x = field.scanner[0] + ranges * np.cos(bearings)
        y = field.scanner[1] + ranges * np.sin(bearings)
        distances = field.clearance(x, y)
        beam = distances.argmin()
        return float(distances[beam]), float(np.arctan2(y[beam], x[beam]))

    def unseen(self) -> tuple[str, ...]:
        """Say, in words, what the last scan does not show, and what follows from that."""
        if self.view is None:
            return ()
        shape = self.view.shape
        holes = sorted(self.view.beams.wide_holes(), key=lambda hole: -hole[1])
        lines = [
            f"{degrees(width):.0f}° round a bearing of "
            f"{(degrees(start + width / 2) + 180) % 360 - 180:.0f}°"
            for start, width in holes[:3]
        ]
        if lines:
            more = f", and {len(holes) - 3} more such holes" if len(holes) > 3 else ""
            lines = [f"no return over {', '.join(lines)}{more}"]
        if shape.rear is not None:
            lines.append(
                f"blind behind {degrees(shape.rear.view):.0f}° to each side: the field is up to "
                f"{shape.widening:.2f} m wider, which must be free at the start, turns by at most "
                f"{degrees(shape.rear.turn):.0f}°, and reverses only where it sees"
            )
        elif holes and holes[0][1] > 2 * (pi - LEAST_VIEW):
            lines.append(
                f"the field needs a view of {degrees(LEAST_VIEW):.0f}° to each side of straight "
                "ahead; check field.scanner, and field.no_return if the room is large"
            )
        if self._may_vanish(shape.blind_range):
            lines.append(
                "field.no_return counts as hole, since what approaches can enter the blind zone"
            )
        if shape.blind_range:
            lines.append(f"blind within {shape.blind_range:g} m, so obstacles are kept outside it")
        return tuple(lines)

    def _may_vanish(self, blind_range: float) -> bool:
        """Say whether something could come into the blind zone, and then pass for clear floor."""
        field = self.motion.field
        is_open = blind_range > self._harmless_blind_range
        return is_open and field.no_return_is_clear and field.approach_speed > 0
