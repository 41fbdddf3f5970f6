"""How far a laser scan shows the floor to be free, in each sector round the scanner.

**Assumed.** From its nearest point, an obstacle widens at least as a right-angled corner does,
until it is ``narrowest`` wide. Boxes, round posts and walls of that width do, and anything made of
them. The beams are measured one after the other, within the time of one sweep.

**Claim.** Take two returns at r1 and r2, an angle w apart, with no return between them. No obstacle
between them is nearer than

    min(r1, r2, narrowest / w) (1 - w / 2 - w² / 2)

**Proof.** Let its nearest point between them be at a distance q. If that is on a beam, it is the
return. If not, then within a further depth e, up to narrowest / 2, the obstacle is at least 2 e
wide, and the two beams are at most (q + e) tan w apart. These are equal where
q + e = q / (1 - tan(w) / 2). If that e is within narrowest / 2, the obstacle crosses a beam, whose
range is then at most (q + e) / cos w. If not, (q + e) tan w is over ``narrowest``. So q is at least
min(r1, r2, narrowest / sin w) (cos w - sin(w) / 2), which is no less than the claim.

So neighbouring beams, a hole, the seam and the part that a scanner does not cover are one case, and
no beam can make a scan unusable. A beam that says nothing is left out, and widens the angle.

**The sweep** passes each point at some time, between two of its beams or across the seam. The point
is judged in the vehicle's frame at that time. From one of those beams to the other, the vehicle
turns, which widens w. It moves across them by some a, which takes a off ``narrowest`` and a / 2 off
the result. And it moves along them, which is taken off too. At the seam, a whole sweep lies between
the two.
"""

from dataclasses import dataclass
from math import ceil, floor, inf, isfinite, pi, sin, tau
from typing import Any, NamedTuple

import numpy as np

from ..arrivals import LARGEST_READING
from ..field_terms import FieldTerms
from ..ranges import UnusableReadingError
from .geometry import SECTOR, SECTORS, Floats

WIDE_HOLE = 0.35  # rad, from which a hole is reported
_EDGES = np.arange(SECTORS + 1) * SECTOR - pi


class Beams(NamedTuple):
    """The beams of one scan that say how far the floor is free, from right to left.

    Attributes:
        bearings: In rad from straight ahead. They rise, by less than a full turn in all.
        ranges: In m.
        reach: The range that stands for a clear beam, and for any return from further away.
        span: The angle that the whole sweep covers, in rad.
    """

    bearings: Floats
    ranges: Floats
    reach: float
    span: float

    def are_holes(self, bearings: Floats, free: Floats) -> bool:
        """Say whether the ``free`` floor ends far short of the returns beside each bearing."""
        if len(self.bearings) < 2:
            return True
        first = self.bearings[0]
        after = self.bearings.searchsorted((bearings - first) % tau + first) % len(self.bearings)
        return bool((free < 0.7 * np.minimum(self.ranges[after - 1], self.ranges[after])).all())

    def nearest_returns(self) -> Floats:
        """Return the range of the nearest return in each sector, in m, or ``inf``."""
        returns = self.ranges < self.reach
        nearest = np.full(SECTORS, inf)
        sectors = ((self.bearings[returns] + pi) / SECTOR).astype(np.intp) % SECTORS
        np.minimum.at(nearest, sectors, self.ranges[returns])
        return nearest

    def wide_holes(self) -> list[tuple[float, float]]:
        """List the bearing at which each wide hole starts, and how far to the left it extends."""
        if not len(self.bearings):
            return [(-pi, tau)]
        widths = np.diff(self.bearings, append=self.bearings[0] + tau)
        wide = np.flatnonzero(widths > WIDE_HOLE)
        return [(_wrapped(self.bearings[beam]), float(widths[beam])) for beam in wide]


class Sweep(NamedTuple):
    """The most that can move while a scanner sweeps once.

    Attributes:
        turn: How far the vehicle turns, in rad.
        travel: How far it moves along its heading, in m.
        drift: How far the scanner and an obstacle move otherwise, in any direction, in m.
    """

    turn: float = 0.0
    travel: float = 0.0
    drift: float = 0.0


@dataclass(frozen=True)
class Scanner:
    """How to read one scanner's messages.

    Attributes:
        field: Its mounting, and whether a beam without a return is clear.
        own_body: How far the vehicle's own body can seem to reach in each sector, in m.
        min_range: The range below which it is blind, if its messages claim less.
        reach: How far it is sure to see an obstacle, if its messages claim more.
    """

    field: FieldTerms
    own_body: Floats
    min_range: float = 0.0
    reach: float = inf

    def limits(self, range_min: float, range_max: float) -> tuple[float, float]:
        """Return the least and the greatest range of a return. Impossible limits say nothing."""
        if not 0 <= range_min < min(range_max, LARGEST_READING):
            return self.min_range, LARGEST_READING
        return max(float(range_min), self.min_range), min(float(range_max), LARGEST_READING)

    def beams(
        self,
        ranges: Floats,
        angle_min: float,
        angle_increment: float,
        limits: tuple[float, float],
    ) -> Beams:
        """Return the beams that count.

        Zero, NaN and the greatest range or more are no return: clear, if the terms say so, and
        otherwise left out. A beam that is too short to measure, or meets the vehicle's own body,
        is never clear.

        Raises:
            UnusableReadingError: The scan has no beams, or does not say where they point.
        """
        step = abs(angle_increment)
        if not (len(ranges) and abs(angle_min) < 100 and 1e-6 < step < pi):
            raise UnusableReadingError(
                f"a scan of {len(ranges)} beams from an angle_min of {angle_min:g} rad, with an "
                f"angle_increment of {angle_increment:g} rad, shows nothing; check its driver"
            )
        field = self.field
        distances = ranges[: ceil(tau / step - 1e-3)]  # at most one turn
        side = -1.0 if field.upside_down else 1.0
        first = field.scanner[2] + side * angle_min
        if side * angle_increment < 0:
            distances = distances[::-1]
            first -= step * (len(distances) - 1)
        bearings = np.arange(len(distances)) * step + _wrapped(first)

        least, greatest = limits
        own_body = self.own_body.take(((bearings + pi) / SECTOR).astype(np.intp), mode="wrap")
        counts = (distances > np.maximum(own_body, least * (1 - 1e-6))) & (distances < greatest)
        reach = min(greatest, self.reach)
        if field.no_return_is_clear:
            clear = ~(distances < greatest) | (distances == 0)
            distances = np.where(clear, reach, distances)
            counts |= clear
        span = step * len(distances)
        return Beams(bearings[counts], np.minimum(distances[counts], reach), reach, span)


def free_floor(beams: Beams, narrowest: float, sweep: Sweep) -> Floats:
    """Return how far the floor is free in each sector, in m."""
    bearings, ranges = beams.bearings, beams.ranges
    if len(bearings) < 2 or not isfinite(sum(sweep)):
        return np.zeros(SECTORS)

    def free_between(nearer: Any, width: Any, across: Any, along: Any) -> Any:
        nearer = np.minimum(nearer, (narrowest - across) / width)
        return np.maximum(nearer, 0.0) * (1 - width * (1 + width) / 2) - (across / 2 + along)

    # Wedge i ends at beam i, so the first and the last are the seam.
    wedges = np.empty(len(bearings) + 1)
    moved = sweep.travel + sweep.drift

    # What lies between two neighbours takes its share of the sweep.
    widths = bearings[1:] - bearings[:-1]
    apart = widths * (moved / beams.span)
    nearer = np.minimum(ranges[1:], ranges[:-1])
    wedges[1:-1] = free_between(nearer, widths * (1 + sweep.turn / beams.span), apart, apart)

    # The seam takes all of it, but travel along its two beams does not part them.
    first, last = float(bearings[0]), float(bearings[-1])
    width = first + tau - last + sweep.turn
    across = sweep.travel * min(abs(sin((first + last) / 2)) + 2 * width, 1.0) + sweep.drift
    wedges[0] = wedges[-1] = free_between(min(ranges[0], ranges[-1]), width, across, moved)

    # Each sector gets the least of the wedges that it overlaps. The turn of sectors from the first
    # beam's on ends in that sector again.
    start = floor((first + pi) / SECTOR)
    at_edges = bearings.searchsorted(_EDGES + start * SECTOR)
    sectors = np.minimum(np.minimum.reduceat(wedges, at_edges)[:-1], wedges[at_edges[1:]])
    sectors[0] = min(sectors[0], wedges[at_edges[-1] :].min())
    start %= SECTORS
    return np.maximum(np.concatenate([sectors[-start:], sectors[:-start]]), 0.0)


def _wrapped(angle: float) -> float:
    """Return the same direction as an angle from -pi to pi."""
    return (float(angle) + pi) % tau - pi
