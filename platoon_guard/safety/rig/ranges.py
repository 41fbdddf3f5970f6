"""What a ranger or a laser scan says about the gap, by the conventions of REP 117."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from math import inf, isfinite, isnan, pi

import numpy as np
from numpy.typing import NDArray

from ...errors import InputError

_WIDEST_SPACING = 1.5  # increments between two beams, above which the scan has a hole


@dataclass(frozen=True)
class GapReading:
    """One valid reading of the gap.

    Attributes:
        gap: The gap in m, or ``-inf`` if the obstacle is too close to measure.
        in_range: Whether something was seen. If not, ``gap`` is the sensor's reach, and a
            standing obstacle is taken to be there.
    """

    gap: float
    in_range: bool = True


TOO_CLOSE = GapReading(-inf)


def read_range(
    distance: float, min_range: float = 0.0, max_range: float = inf, offset: float = 0.0
) -> GapReading | None:
    """Return the gap that one range gives, or ``None`` if the reading is invalid.

    ``-inf``, or less than ``min_range``, is too close. ``+inf``, or ``max_range`` and more, is
    nothing in range. NaN is invalid, and so is ``+inf`` from a sensor whose reach is unknown.
    A fixed-distance ranger has equal limits, and only an infinity can say that it sees nothing.

    ``offset`` is how far the sensor sits behind the front bumper. All lengths are in m.
    """
    if isnan(distance) or not 0 <= min_range <= max_range:
        return None
    if distance < min_range:
        return TOO_CLOSE
    if distance < max_range:
        return GapReading(float(distance) - offset)
    if max_range == inf or (min_range == max_range and distance != inf):
        return None
    return GapReading(float(max_range) - offset, in_range=False)


@dataclass(frozen=True)
class Sector:
    """The part of a laser scan that looks ahead.

    Attributes:
        half_width: How far the sector extends to each side, in rad. It is below a right angle.
        heading: The direction of travel in the scan's frame, in rad.
        offset: How far the scanner sits behind the front bumper, in m.
        blind_beams: How many neighbouring beams may be invalid. The vehicle ahead must be wide
            enough for one more beam than this to meet its nearest part.
    """

    half_width: float
    heading: float = 0.0
    offset: float = 0.0
    blind_beams: int = 0

    def __post_init__(self) -> None:
        if not 0 < self.half_width < pi / 2:
            raise InputError(
                f"a sector's half width must lie between 0 and pi/2 rad, not {self.half_width:g}"
            )
        if not (isfinite(self.heading) and isfinite(self.offset) and self.blind_beams >= 0):
            raise InputError(
                "a sector's heading and offset must be finite, and its blind beams zero or more"
            )


def read_scan(
    ranges: Sequence[float],
    angle_min: float,
    angle_increment: float,
    range_min: float,
    range_max: float,
    sector: Sector,
) -> GapReading | None:
    """Return the gap to the nearest return in a sector, or ``None`` if the scan is invalid.

    The gap is measured along the heading, since a flat tail is nearer than a slanted beam is long:

        gap = min over the beams of min(range, range_max) cos(angle - heading) - offset

    If a beam without a return gives that minimum, nothing is in range. An invalid beam could hide
    the obstacle, so more than ``sector.blind_beams`` of them in a row make the scan invalid.

    Raises:
        InputError: The scan does not cover the sector.
    """
    beams, cosines = _beams_in(sector, len(ranges), angle_min, angle_increment)
    if not 0 <= range_min < range_max < inf:
        return None
    distances = np.asarray(ranges, dtype=float)[beams]
    if (distances < range_min).any():
        return TOO_CLOSE
    valid = np.flatnonzero(~np.isnan(distances))
    invalid_runs = np.diff(valid, prepend=-1, append=len(beams)) - 1
    if len(valid) == 0 or invalid_runs.max() > sector.blind_beams:
        return None
    along = np.fmin(distances, range_max) * cosines  # an invalid beam sees no further than others
    nearest = along.argmin()
    return GapReading(float(along[nearest]) - sector.offset, bool(distances[nearest] < range_max))


@lru_cache(maxsize=16)
def _beams_in(
    sector: Sector, count: int, angle_min: float, angle_increment: float
) -> tuple[NDArray[np.intp], NDArray[np.float64]]:
    """Return the indices of a sector's beams from right to left, and the cosine of each."""
    if not (isfinite(angle_min) and isfinite(angle_increment)):
        raise InputError("the scan's angle_min and angle_increment must be finite")
    angles = angle_min + angle_increment * np.arange(count)
    bearings = (angles - sector.heading + pi) % (2 * pi) - pi
    beams = np.flatnonzero(np.abs(bearings) <= sector.half_width)
    beams = beams[np.argsort(bearings[beams])]
    step = abs(angle_increment)
    edge = sector.half_width + step / 2
    spacings = np.diff(bearings[beams], prepend=-edge, append=edge)
    if len(beams) == 0 or spacings.max() > _WIDEST_SPACING * step * (1 + 1e-3):
        raise InputError(
            f"the scan's {count} beams, from {angle_min:g} rad in steps of {angle_increment:g} "
            f"rad, do not cover the sector of {sector.half_width:g} rad to each side of "
            f"{sector.heading:g} rad"
        )
    return beams, np.cos(bearings[beams])
