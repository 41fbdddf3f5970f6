from math import cos, inf, nan, pi, radians

import pytest
from hypothesis import given
from hypothesis import strategies as st

from platoon_guard.errors import InputError
from platoon_guard.safety.rig.ranges import TOO_CLOSE, GapReading, Sector, read_range, read_scan

DEGREE = radians(1)
AHEAD = Sector(radians(10.5))


@pytest.mark.parametrize(
    ("distance", "limits", "expected"),
    [
        (2.0, (0.1, 4.0), GapReading(1.75)),
        (0.1, (0.1, 4.0), GapReading(0.1 - 0.25)),
        (4.0, (0.1, 4.0), GapReading(3.75, in_range=False)),
        (9.0, (0.1, 4.0), GapReading(3.75, in_range=False)),
        (inf, (0.1, 4.0), GapReading(3.75, in_range=False)),
        (0.05, (0.1, 4.0), TOO_CLOSE),
        (-inf, (0.1, 4.0), TOO_CLOSE),
        (nan, (0.1, 4.0), None),
        (inf, (0.0, inf), None),
        (2.0, (4.0, 0.1), None),
        (2.0, (0.1, nan), None),
        (inf, (1.0, 1.0), GapReading(0.75, in_range=False)),
        (-inf, (1.0, 1.0), TOO_CLOSE),
        (1.0, (1.0, 1.0), None),
        (2.0, (0.0, 0.0), None),
    ],
)
def test_a_range_follows_rep_117(distance, limits, expected):
    assert read_range(distance, *limits, offset=0.25) == expected


def circle(returns, sector=AHEAD):
    """Read a scan from 0 to 359 degrees, whose seam lies straight ahead."""
    return read_scan([returns.get(beam, inf) for beam in range(360)], 0.0, DEGREE, 0.1, 8.0, sector)


@given(st.floats(-7, 7), st.floats(-7, 7), st.floats(0.05, 1.2), st.sampled_from([-1, 1]))
def test_a_wall_is_at_its_distance_along_the_heading(first, heading, half_width, turn):
    cosines = [cos(first + turn * beam * DEGREE - heading) for beam in range(360)]
    ranges = [2 / cosine if cosine > 0 else 0.2 for cosine in cosines]
    reading = read_scan(ranges, first, turn * DEGREE, 0.1, 8.0, Sector(half_width, heading, 0.3))
    assert reading == GapReading(pytest.approx(1.7))


def test_the_nearest_return_counts_on_both_sides_of_the_seam():
    assert circle({3: 2.0, 352: 1.0, 20: 0.5}).gap == pytest.approx(cos(radians(8)))
    assert circle({355: 0.0, 1: nan, 2: nan}) == TOO_CLOSE


def test_an_empty_sector_is_clear_only_as_far_as_its_edge_reaches():
    edge = GapReading(pytest.approx(8 * cos(radians(10))), in_range=False)
    assert circle({}) == edge
    assert circle({0: 7.95}) == edge


def test_invalid_beams_are_tolerated_only_as_declared():
    tolerant = Sector(AHEAD.half_width, blind_beams=1)
    assert circle({0: nan, 5: 2.0}) is None
    assert circle({0: nan, 2: nan, 5: 2.0}, tolerant).gap == pytest.approx(2 * cos(radians(5)))
    assert circle({0: nan, 359: nan, 5: 2.0}, tolerant) is None
    assert circle(dict.fromkeys(range(360), nan), Sector(0.1, blind_beams=99)) is None
    assert circle({90: nan, 0: 2.0}) == GapReading(2.0)
    assert read_scan([1.0] * 360, 0.0, DEGREE, 0.1, inf, AHEAD) is None


@pytest.mark.parametrize(
    ("count", "first", "increment"),
    [(90, 1.0, DEGREE), (90, 0.0, DEGREE), (355, 0.0, DEGREE), (0, 0.0, DEGREE), (9, 0.0, 0.0),
     (90, nan, DEGREE)],
)  # fmt: skip
def test_a_scan_that_misses_any_of_the_sector_is_an_error(count, first, increment):
    with pytest.raises(InputError, match="the scan's"):
        read_scan([1.0] * count, first, increment, 0.1, 8.0, AHEAD)


@pytest.mark.parametrize("values", [(0.0,), (pi / 2,), (nan,), (0.1, nan), (0.1, 0, 0, -1)])
def test_a_senseless_sector_is_an_error(values):
    with pytest.raises(InputError, match="sector"):
        Sector(*values)
