from math import cos, inf, nan, pi, radians

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from platoon_guard.errors import InputError
from platoon_guard.safety.shield.ranges import (
    TOO_CLOSE,
    GapReading,
    Mounting,
    UnusableReadingError,
    read_range,
    read_scan,
)
from platoon_guard.safety.shield.terms import SensorTerms

DEGREE = radians(1)
BLIND = 0.1 - 0.25


@pytest.mark.parametrize(
    ("distance", "limits", "declared", "expected"),
    [
        (2.0, (0.1, 4.0), {}, GapReading(1.75, True, BLIND)),
        (0.1, (0.1, 4.0), {}, GapReading(BLIND, True, BLIND)),
        (4.0, (0.1, 4.0), {}, GapReading(3.75, False, BLIND)),
        (9.0, (0.1, 4.0), {}, GapReading(3.75, False, BLIND)),
        (inf, (0.1, 4.0), {}, GapReading(3.75, False, BLIND)),
        (0.05, (0.1, 4.0), {}, TOO_CLOSE),
        (0.0, (0.1, 4.0), {}, TOO_CLOSE),
        (-inf, (0.1, 4.0), {}, TOO_CLOSE),
        (inf, (1.0, 1.0), {}, GapReading(0.75, False)),
        (-inf, (1.0, 1.0), {}, TOO_CLOSE),
        (0.0, (0.1, 4.0), {"zero_is_no_return": True}, GapReading(3.75, False, BLIND)),
        (0.05, (0.1, 4.0), {"zero_is_no_return": True}, TOO_CLOSE),
        (0.4, (0.1, 4.0), {"gap_min_range": 0.5}, TOO_CLOSE),
        (2.0, (0.1, 4.0), {"gap_min_range": 0.5}, GapReading(1.75, True, 0.25)),
        (3.5, (0.1, 4.0), {"gap_reach": 3.0}, GapReading(2.75, False, BLIND)),
        (5.0, (0.1, 4.0), {"gap_reach": 9.0}, GapReading(3.75, False, BLIND)),
        (2.0, (0.0, 0.0), {"gap_reach": 3.0}, GapReading(1.75)),
    ],
)
def test_a_range_is_read_within_its_limits(distance, limits, declared, expected):
    assert read_range(distance, *limits, Mounting(gap_offset=0.25, **declared)) == expected


@pytest.mark.parametrize(
    ("distance", "limits", "words"),
    [
        (nan, (0.1, 4.0), "NaN"),
        (inf, (0.0, inf), "set gap_reach"),
        (2.0, (4.0, 0.1), "4 m and 0.1 m"),
        (2.0, (0.1, nan), "gap_reach"),
        (2.0, (nan, 4.0), "gap_min_range"),
        (2.0, (0.0, 0.0), "gap_reach"),
        (1.0, (1.0, 1.0), "only infinities"),
    ],
)
def test_an_unusable_range_names_its_cause(distance, limits, words):
    with pytest.raises(UnusableReadingError, match=words):
        read_range(distance, *limits)


def circle(returns, count=360, limits=(0.1, 8.0), **declared):
    """Read a scan from 0 degrees on, whose seam lies straight ahead."""
    ranges = [returns.get(beam, inf) for beam in range(count)]
    mounting = Mounting(**{"scan_half_width": radians(10.5), **declared})
    return read_scan(ranges, 0.0, DEGREE, *limits, mounting)


@given(st.floats(-7, 7), st.floats(-7, 7), st.floats(0.05, 1.2), st.sampled_from([-1, 1]))
def test_a_wall_is_at_its_distance_along_the_heading(first, heading, half_width, turn):
    cosines = [cos(first + turn * beam * DEGREE - heading) for beam in range(360)]
    ranges = [2 / cosine if cosine > 0 else 0.2 for cosine in cosines]
    mounting = Mounting(gap_offset=0.3, scan_half_width=half_width, scan_heading=heading)
    reading = read_scan(ranges, first, turn * DEGREE, 0.1, 8.0, mounting)
    assert reading == pytest.approx((1.7, True, -0.2, True))


def test_the_nearest_return_counts_on_both_sides_of_the_seam():
    assert circle({3: 2.0, 352: 1.0, 20: 0.5}).gap == pytest.approx(cos(radians(8)))


def test_an_empty_sector_is_clear_only_as_far_as_its_edge_reaches():
    for returns in ({}, {0: 7.95}, {10: nan, 350: nan}):
        reading = circle(returns, scan_blind_beams=1)
        assert reading[:2] == (pytest.approx(8 * cos(radians(10))), False)


@pytest.mark.parametrize("limits", [(0.1, 8.0), (0.0, 100.0)])
@pytest.mark.parametrize("blind", [0.0, -1.0, -inf, nan])
def test_a_few_blind_beams_hide_no_vehicle(blind, limits):
    returns = {359: blind, 0: blind, 1: blind, 3: blind, 5: 2.0}
    assert circle(returns, limits=limits, scan_blind_beams=3).gap == pytest.approx(
        2 * cos(radians(5))
    )


@given(st.lists(st.sampled_from([2.0, 2.0, 0.0, 0.05, nan]), min_size=21, max_size=21))
def test_a_longer_run_is_too_close_or_unusable_as_a_plain_count_says(beams):
    letters = "".join(" " if beam == 2.0 else "n" if np.isnan(beam) else "z" for beam in beams)
    long_runs = "".join(run for run in letters.split() if len(run) > 2)
    returns = {(index - 10) % 360: beam for index, beam in enumerate(beams)}
    if long_runs and "z" not in long_runs:
        with pytest.raises(UnusableReadingError, match="scan_blind_beams is 2"):
            circle(returns, scan_blind_beams=2)
    else:
        assert (circle(returns, scan_blind_beams=2).gap == -inf) == bool(long_runs)


def test_a_sector_in_which_no_beam_sees_is_never_clear():
    assert circle(dict.fromkeys(range(360), 0.0), scan_blind_beams=99).gap == -inf
    with pytest.raises(UnusableReadingError, match="21 beams in a row"):
        circle(dict.fromkeys(range(360), nan), scan_blind_beams=99)


def test_zero_is_no_return_only_on_the_users_word():
    returns = dict.fromkeys(range(9), 0.0) | {355: 2.0}
    assert circle(returns, scan_blind_beams=3).gap == -inf
    assert circle(returns, zero_is_no_return=True).gap == pytest.approx(2 * cos(radians(5)))


@pytest.mark.parametrize("missing", [1, 2, 5])
def test_the_beams_that_a_seam_lacks_are_blind_beams(missing):
    assert circle({0: 2.0}, 360 - missing, scan_blind_beams=missing).gap == 2.0
    with pytest.raises(UnusableReadingError, match=f"^{missing} beams in a row .* seam"):
        circle({0: 2.0}, 360 - missing, scan_blind_beams=missing - 1)
    with pytest.raises(UnusableReadingError, match=f"^{missing + 1} beams in a row"):
        circle({0: nan}, 360 - missing, scan_blind_beams=missing)


@pytest.mark.parametrize(
    ("count", "first", "increment", "words"),
    [(90, 1.0, DEGREE, "scan_heading"), (90, 0.0, DEGREE, "scan_heading"),
     (0, 0.0, DEGREE, "0 beams"), (9, 0.0, 0.0, "no scan"), (90, nan, DEGREE, "no scan")],
)  # fmt: skip
def test_a_scan_that_misses_the_sector_is_unusable(count, first, increment, words):
    with pytest.raises(UnusableReadingError, match=words):
        read_scan([1.0] * count, first, increment, 0.1, 8.0, Mounting(scan_half_width=0.2))


def test_a_scan_needs_a_sector_and_a_reach():
    with pytest.raises(UnusableReadingError, match="give scan_half_width"):
        circle({}, scan_half_width=None)
    with pytest.raises(UnusableReadingError, match="set gap_reach"):
        circle({}, limits=(0.1, inf))


@pytest.mark.parametrize(
    ("name", "value"),
    [("scan_half_width", 0.0), ("scan_half_width", pi / 2), ("scan_half_width", nan),
     ("scan_heading", nan), ("scan_blind_beams", -1), ("gap_offset", inf), ("gap_reach", 0.0),
     ("gap_min_range", -1.0)],
)  # fmt: skip
def test_a_senseless_mounting_names_its_parameter(name, value):
    with pytest.raises(InputError, match=f"^{name}: must be"):
        Mounting(**{name: value})


def test_a_mounting_claims_no_more_than_the_sensors_terms():
    mounting = Mounting(gap_reach=5.0, gap_min_range=0.1)
    assert mounting.within(SensorTerms()) == mounting
    assert Mounting().within(SensorTerms()) == Mounting()
    narrowed = mounting.within(SensorTerms(min_range=0.2, reach=3.0))
    assert (narrowed.gap_min_range, narrowed.gap_reach) == (0.2, 3.0)
