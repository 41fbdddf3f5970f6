"""What a ranger, or a sector of a laser scan, says about the gap.

REP 117 gives the infinities their meaning: ``+inf`` is nothing in range, ``-inf`` is too close,
and NaN is invalid. It would discard a finite value outside the sensor's limits. Many drivers use
such values in place of the infinities, so here each counts as the infinity on its side.
"""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, fields, replace
from functools import lru_cache
from math import inf, isfinite, isnan, pi
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...errors import InputError, shown, suggestion
from .terms import SensorTerms

MOST_BEAMS = 2**15  # more than any scanner has. A longer scan would only hold the guard up
_WIDEST_SPACING = 1.501  # increments between two beams, above which one is missing between them


class UnusableReadingError(InputError):
    """A reading says nothing. The message names the value, and the parameter that settles it."""


@dataclass(frozen=True)
class Mounting:
    """How one range sensor sits on the vehicle, and how to read it. Lengths are in m.

    Attributes:
        gap_offset: How far the sensor sits behind the front bumper.
        gap_reach: How far it is sure to see a vehicle, if its messages claim more.
        gap_min_range: The range below which it is blind, if its messages claim less.
        zero_is_no_return: Whether a range of zero means that nothing is in range.
        scan_half_width: How far a scan's sector extends to each side, in rad.
        scan_heading: The direction of travel in the scan's frame, in rad. None counts as zero.
        scan_blind_beams: How many neighbouring beams may be blind. The vehicle ahead must be wide
            enough for one more beam than this to meet its nearest part.
    """

    gap_offset: float = 0.0
    gap_reach: float | None = None
    gap_min_range: float = 0.0
    zero_is_no_return: bool = False
    scan_half_width: float | None = None
    scan_heading: float | None = None
    scan_blind_beams: int = 0

    def __post_init__(self) -> None:
        reach = inf if self.gap_reach is None else self.gap_reach
        half_width = self.scan_half_width
        conditions = (
            ("gap_offset", "finite", isfinite(self.gap_offset)),
            ("gap_min_range", "finite, and zero or more", 0 <= self.gap_min_range < inf),
            ("gap_reach", "above zero and gap_min_range", reach > self.gap_min_range),
            (
                "scan_half_width",
                "between 0 and pi/2",
                half_width is None or 0 < half_width < pi / 2,
            ),
            ("scan_heading", "finite", isfinite(self.scan_heading or 0.0)),
            ("scan_blind_beams", "zero or more", self.scan_blind_beams >= 0),
        )
        for name, condition, holds in conditions:
            if not holds:
                raise InputError(f"{name}: must be {condition}, got {getattr(self, name)}")

    def within(self, sensor: SensorTerms) -> "Mounting":
        """Return this mounting, with no more reach and no less blind zone than a sensor's terms."""
        reach = min(self.gap_reach or inf, sensor.reach)
        return replace(
            self,
            gap_reach=None if reach == inf else reach,
            gap_min_range=max(self.gap_min_range, sensor.min_range),
        )


def mountings_of(
    sensors: Sequence[SensorTerms],
    each: Sequence[Mounting | dict[str, Any]] | None,
    shared: dict[str, Any],
) -> tuple[Mounting, ...]:
    """Return each sensor's mounting, from what is given for ``each`` and what is ``shared``."""
    each = [{}] * len(sensors) if each is None else each
    if isinstance(each, Mounting | dict):
        raise InputError("mountings: expected a list, with one for each range sensor")
    if len(each) != len(sensors):
        raise InputError(f"mountings: expected {len(sensors)}, one a range sensor, got {len(each)}")
    names = [field.name for field in fields(Mounting)]
    mountings = []
    for sensor, given in zip(sensors, each, strict=True):
        values = shared | (asdict(given) if isinstance(given, Mounting) else given)
        for name, value in values.items():
            if name not in names:
                raise InputError(f"{name}: not a sensor's parameter{suggestion(name, names)}")
            is_default = value is None and getattr(AT_THE_BUMPER, name) is None
            if not (is_default or isinstance(value, Real | np.bool_)):
                raise InputError(f"{name}: expected a number, got {shown(value)}")
        mountings.append(Mounting(**values).within(sensor))
    return tuple(mountings)


class GapReading(NamedTuple):
    """One usable reading of the gap, in m from the front bumper.

    Attributes:
        gap: The gap, or ``-inf`` if the obstacle is too close to measure.
        in_range: Whether something was seen. If not, ``gap`` is the sensor's reach, and a
            standing obstacle is taken to be there.
        blind_gap: The gap below which the sensor is blind, or ``-inf`` if it never is.
        of_scan: Whether it is the nearest return in a sector, which may be of a wall.
    """

    gap: float
    in_range: bool = True
    blind_gap: float = -inf
    of_scan: bool = False


TOO_CLOSE = GapReading(-inf)
AT_THE_BUMPER = Mounting()


def read_range(
    distance: float,
    min_range: float = 0.0,
    max_range: float = inf,
    mounting: Mounting = AT_THE_BUMPER,
) -> GapReading:
    """Return the gap that one range gives, or raise `UnusableReadingError`.

    Less than the minimum range is too close, and the maximum or more is nothing in range.
    A fixed-distance ranger has equal limits, and reports only the infinities.
    """
    distance = float(distance)
    offset = mounting.gap_offset
    if distance == 0.0 and mounting.zero_is_no_return:
        distance = inf
    if min_range == max_range and 0 < min_range < inf:
        if distance < min_range:
            return TOO_CLOSE
        if distance != inf:
            raise UnusableReadingError(
                f"its range is {distance:g} m, but with both limits at {min_range:g} m it may "
                "report only infinities; correct the driver's min_range and max_range"
            )
        return GapReading(min(float(max_range), mounting.gap_reach or inf) - offset, False)
    nearest, reach = _limits(min_range, max_range, mounting)
    if distance < nearest:
        return TOO_CLOSE
    blind_gap = nearest - offset if nearest > 0.0 else -inf
    if distance < reach:
        return GapReading(distance - offset, True, blind_gap)
    if isnan(distance):
        raise UnusableReadingError("its range is NaN, which a driver sends for a failed reading")
    if reach == inf:
        raise UnusableReadingError("it sees nothing, and states no maximum range; set gap_reach")
    return GapReading(reach - offset, False, blind_gap)


def read_scan(
    ranges: Sequence[float],
    angle_min: float,
    angle_increment: float,
    range_min: float,
    range_max: float,
    mounting: Mounting,
) -> GapReading:
    """Return the gap to the nearest return in a sector, or raise `UnusableReadingError`.

    The gap is measured along the heading, since a flat tail is nearer than a slanted beam is long:

        gap = min over the beams of min(range, range_max) cos(angle - heading) - gap_offset

    If a beam without a return gives that minimum, nothing is in range. A beam is *blind* if it is
    NaN, zero or below the minimum range, or if the scan lacks it, as at a seam. Up to
    ``scan_blind_beams`` in a row cannot hide a vehicle. A longer run is too close if one of its
    beams is below the minimum range, and otherwise makes the scan unusable.
    """
    nearest, reach = _limits(range_min, range_max, mounting)
    if reach == inf:
        raise UnusableReadingError("the scan's range_max is infinite; set gap_reach")
    distances = ranges_of(ranges)
    sector = _sector(mounting, len(distances), angle_min, angle_increment)
    distances = distances[sector.beams]
    if mounting.zero_is_no_return:
        distances[distances == 0] = inf
    too_near = (distances < nearest) | (distances == 0)
    seeing = ~(too_near | np.isnan(distances))
    if sector.missing or not seeing.all():
        blind = _blind_runs(sector.places[seeing], sector.width)
        too_long = (blind > mounting.scan_blind_beams) | (not seeing.any())
        if too_long[np.cumsum(seeing)[too_near]].any():
            return TOO_CLOSE._replace(of_scan=True)
        if too_long.any():
            raise UnusableReadingError(_why_blind(int(blind.max()), sector, mounting))
    along = np.where(seeing, np.minimum(distances, reach), reach) * sector.cosines
    beam = along.argmin()
    offset = mounting.gap_offset
    return GapReading(
        gap=float(along[beam]) - offset,
        in_range=bool(seeing[beam] and distances[beam] < reach),
        blind_gap=nearest - offset if nearest > 0 else -inf,
        of_scan=True,
    )


def ranges_of(ranges: Any) -> NDArray[np.float64]:
    """Return a copy of a scan's ranges, or raise `UnusableReadingError`."""
    try:
        if len(ranges) <= MOST_BEAMS:
            with np.errstate(invalid="ignore"):  # a signalling NaN is a NaN
                distances: NDArray[np.float64] = np.array(ranges, dtype=float) + 0.0
            if distances.ndim == 1:
                return distances
    except (TypeError, ValueError, OverflowError):
        pass
    raise UnusableReadingError(
        f"the scan's ranges are not one list of at most {MOST_BEAMS} numbers; check its driver"
    )


def _limits(least: float, most: float, mounting: Mounting) -> tuple[float, float]:
    """Return the least and the largest range that the message and the mounting both vouch for."""
    nearest = mounting.gap_min_range if mounting.gap_min_range > least else float(least)
    reach = mounting.gap_reach
    if reach is None or 0 < most < reach:
        reach = float(most)
    if not 0.0 <= nearest < reach:
        raise UnusableReadingError(
            f"its limits of {least:g} m and {most:g} m leave no range; "
            "check the driver, gap_min_range and gap_reach"
        )
    return nearest, reach


class _Sector(NamedTuple):
    """A sector's beams from right to left. Places and the width count in increments."""

    beams: NDArray[np.intp]
    cosines: NDArray[np.float64]
    places: NDArray[np.float64]  # from half an increment outside the right edge
    width: float  # up to half an increment outside the left edge
    missing: int  # the most neighbouring beams that the scan lacks


@lru_cache(maxsize=64)
def _sector(mounting: Mounting, count: int, angle_min: float, angle_increment: float) -> _Sector:
    """Find the beams of a mounting's sector, which may span the scan's seam."""
    half_width = mounting.scan_half_width
    if half_width is None:
        raise UnusableReadingError("give scan_half_width: the angle that covers the vehicle ahead")
    step = abs(angle_increment)
    if not (abs(angle_min) < 1e3 and 1e-9 < step < pi):
        raise UnusableReadingError(
            f"the scan's angle_min of {angle_min:g} rad and angle_increment of "
            f"{angle_increment:g} rad describe no scan; check the driver"
        )
    angles = angle_min + angle_increment * np.arange(count)
    bearings = (angles - (mounting.scan_heading or 0.0) + pi) % (2 * pi) - pi
    beams = np.flatnonzero(np.abs(bearings) <= half_width)
    if len(beams) == 0:
        raise UnusableReadingError(
            f"none of the scan's {count} beams, from {angle_min:g} rad in steps of "
            f"{angle_increment:g} rad, lies in the sector; check scan_heading and scan_half_width"
        )
    beams = beams[np.argsort(bearings[beams])]
    places = (bearings[beams] + half_width) / step + 0.5
    width = 2 * half_width / step + 1
    missing = int(_blind_runs(places, width).max())
    return _Sector(beams, np.cos(bearings[beams]), places, width, missing)


def _blind_runs(places: NDArray[np.float64], width: float) -> NDArray[np.float64]:
    """Count the blind beams before each beam that sees, and after the last."""
    spacings = np.diff(np.concatenate(([0.0], places, [width])))
    return np.maximum(np.ceil(spacings - _WIDEST_SPACING), 0.0)


def _why_blind(count: int, sector: _Sector, mounting: Mounting) -> str:
    """Say why a run of ``count`` blind beams makes a scan unusable."""
    cause = "are NaN or missing"
    if sector.missing >= count:
        cause = "are missing, at the scan's seam or beyond its view (see scan_heading)"
    return (
        f"{count} beams in a row in the sector {cause}, and scan_blind_beams is "
        f"{mounting.scan_blind_beams}; raise it only if that many cannot hide a vehicle"
    )
