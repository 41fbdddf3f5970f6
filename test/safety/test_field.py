"""The field's geometry and its reading of scans, against plain checks with Shapely."""

import math
from array import array
from dataclasses import replace

import numpy as np
import pytest
import shapely
from hypothesis import given, settings
from hypothesis import strategies as st

from platoon_guard.safety.shield.field.gap import field_gap, top_speed, widest_hole
from platoon_guard.safety.shield.field.geometry import (
    BEARINGS,
    SECTOR,
    Body,
    Motion,
    outline_of,
    reach_of,
    roomy_reach,
)
from platoon_guard.safety.shield.field.motion import FieldMotion
from platoon_guard.safety.shield.field.rear import blind_rear
from platoon_guard.safety.shield.field.scan import Beams, Sweep, free_floor
from platoon_guard.safety.shield.field.steering import SteeringEnvelope, SteeringWatch
from platoon_guard.safety.shield.field.view import FieldSensor, Scan
from platoon_guard.safety.shield.needed_gap import needed_gap
from platoon_guard.safety.shield.ranges import Mounting, UnusableReadingError, ranges_of
from platoon_guard.safety.shield.terms import SensorTerms, faults_of, shield_assumptions
from support.field_plant import RACER, ROBOT, body_at, cast, segments_of, with_field

seeds = st.integers(0, 2**32 - 1)
quick = settings(max_examples=60, deadline=None, derandomize=True)
DEGREE = math.pi / 180


def random_corners(random):
    hull = shapely.multipoints(random.uniform(-0.5, 0.5, (6, 2))).convex_hull
    return tuple(map(tuple, shapely.get_coordinates(hull)[:-1])), hull.centroid.coords[0]


def poses_along(headings, step):
    """Integrate steps of one length, each at its own heading. The body takes each at both ends."""
    x = np.cumsum([0, *(step * np.cos(headings))])
    y = np.cumsum([0, *(step * np.sin(headings))])
    return np.vstack(
        [np.column_stack([x[:-1], y[:-1], headings]), np.column_stack([x[1:], y[1:], headings])]
    )


def sector_of(x, y):
    return ((np.arctan2(y, x) + math.pi) // SECTOR).astype(int) % 360


@quick
@given(seeds, st.booleans(), st.booleans())
def test_the_field_holds_every_motion_within_its_bounds(seed, by_curvature, reverse):
    random = np.random.default_rng(seed)
    corners, scanner = random_corners(random)
    right, left = random.choice([0, 0.3, 1.5, 7], 2) * random.random(2) * [-1, 1]
    motion = Motion(random.uniform(0, 3), right, left, reverse)
    body = Body([(x, y, 0.0) for x, y in corners], scanner, by_curvature)
    sides = body.sides(motion)
    assert (roomy_reach(body, motion, 0.012) >= reach_of(sides + 0.012) - 1e-5).all()
    field = shapely.Polygon(outline_of(sides, scanner)).buffer(2e-5)
    reach = reach_of(sides)
    for _ in range(4):
        turns = np.repeat(random.choice([right, 0, left], 4), 50)
        headings = (np.cumsum(turns) - turns) / 200 if by_curvature else turns
        poses = poses_along(headings, motion.path / 200 * (-1 if reverse else 1))
        points = shapely.get_coordinates(body_at(with_field(ROBOT, footprint=corners), poses))
        assert shapely.contains_xy(field, *points.T).all()
        x, y = (points - scanner).T
        assert (np.hypot(x, y) <= reach[sector_of(x, y)] + 2e-5).all()


def test_a_straight_field_is_the_stretched_body_and_no_more():
    body = Body([(x, y, 0.0) for x, y in ROBOT.field.footprint], (0.05, 0.0))
    outline = shapely.Polygon(outline_of(body.sides(Motion(1.0)), (0.05, 0.0)))
    assert outline.hausdorff_distance(shapely.box(-0.12, -0.12, 1.16, 0.12)) < 1e-5
    assert outline.exterior.is_ccw


@quick
@given(seeds)
def test_the_clearance_is_the_distance_from_the_body(seed):
    random = np.random.default_rng(seed)
    corners, _ = random_corners(random)
    field = replace(ROBOT.field, footprint=corners[:: random.choice([-1, 1])], radius=0.1)
    x, y = random.uniform(-1, 1, (2, 30))
    body = shapely.Polygon(corners)
    sign = np.where(shapely.contains_xy(body, x, y), -1, 1)
    distance = shapely.distance(body.exterior, shapely.points(x, y))
    assert field.clearance(x, y) == pytest.approx(sign * distance - 0.1)


def obstacle_at(random, bearing, distance):
    x, y = distance * math.cos(bearing), distance * math.sin(bearing)
    if random.random() < 0.3:
        return shapely.Point(x, y).buffer(0.0755, quad_segs=8)
    box = shapely.box(x - 0.075, y - 0.075, x + 0.075, y + random.choice([0.075, 0.4]))
    return shapely.affinity.rotate(box, random.uniform(0, 360))


@settings(quick, max_examples=150)
@given(seeds, st.booleans())
def test_no_obstacle_lies_on_floor_that_a_scan_shows_free(seed, moving):
    """Corners poke between beams, and posts hide in holes and in the seam of a moving scanner."""
    random = np.random.default_rng(seed)
    count = int(random.choice([24, 90, 360]))
    first = random.uniform(-math.pi, math.pi)
    bearings = first + np.arange(count) * math.tau / count
    turn, travel = random.uniform(-1, 1, 2) * [0.4, 0.12] * moving

    def pose(share):
        heading = turn * share
        return travel * share * np.cos(heading / 2), travel * share * np.sin(heading / 2), heading

    places = [first + turn / 2 + random.normal(0, 0.1), *random.uniform(0, math.tau, 5)]
    obstacles = [obstacle_at(random, bearing, random.uniform(0.6, 2.0)) for bearing in places]
    x, y, heading = pose(np.linspace(0, 1, count))
    walls = [shapely.box(-9, -9, 9, 9).exterior, *(each.exterior for each in obstacles)]
    ranges = cast(segments_of(walls), x, y, heading + bearings)
    kept = random.random(count) > random.choice([0, 0.5])
    beams = Beams(bearings[kept], ranges[kept], math.inf, math.tau)
    free = free_floor(beams, 0.15, Sweep(abs(turn), abs(travel)))

    # The test of a field needs only that each point is beyond the free floor at some time.
    points = shapely.get_coordinates(shapely.segmentize(obstacles, 0.01))
    x, y, heading = (row[:, None] for row in pose(np.linspace(0, 1, 1 + 120 * moving)))
    away = (points[:, 0] - x + 1j * (points[:, 1] - y)) * np.exp(-1j * heading)
    assert (abs(away) >= free[sector_of(away.real, away.imag)]).any(axis=0).all()


def test_a_post_hides_nearer_than_its_width_over_the_hole():
    """So ``narrowest / w`` alone would call floor free on which a round post stands."""
    hole = 0.3
    nearest = 0.075 / math.sin(hole / 2) - 0.075
    bearings = np.linspace(hole / 2, math.tau - hole / 2, 300)
    free = free_floor(Beams(bearings, np.full(300, 5.0), math.inf, math.tau), 0.15, Sweep())
    assert 0.9 * nearest < free[180] <= nearest < 0.9 * 0.15 / hole
    assert free[0] == pytest.approx(5.0, rel=0.02)


def seen(terms, ranges, first=-math.pi, step=DEGREE, limits=(0.0, 10.0), **mounting):
    sensor = FieldSensor(FieldMotion(terms), Mounting(**mounting))
    scan = Scan(ranges_of(ranges), first, step, *limits, 0.0, 0.0)
    sensor.take(scan, sensor.beams(scan), Sweep())
    return sensor


def ring(*changes, distance=3.0):
    """Ranges from straight behind, a degree apart. Each change is (from, to, range)."""
    ranges = np.full(360, distance)
    for start, end, value in changes:
        ranges[start + 180 : end + 180] = value
    return ranges


@pytest.mark.parametrize("yaw", [0.0, math.pi, -2.0, 40.0])
@pytest.mark.parametrize("step", [DEGREE, -DEGREE])
@pytest.mark.parametrize("upside_down", [False, True])
def test_any_mounting_and_direction_puts_a_return_where_it_is(yaw, step, upside_down):
    terms = with_field(ROBOT, scanner=(0.1, -0.05, yaw), upside_down=upside_down)
    post = shapely.Point(0.0, 1.0).buffer(0.1)
    angles = yaw + (0.3 + step * np.arange(361)) * (-1 if upside_down else 1)
    ranges = cast(
        segments_of([post.exterior, shapely.box(-4, -4, 4, 4).exterior]), 0.1, -0.05, angles
    )
    sensor = seen(terms, array("f", ranges), 0.3, step)
    assert sensor.nearest() == pytest.approx((0.78, math.pi / 2), abs=0.02)
    assert BEARINGS[sensor.view.free.argmin()] == pytest.approx(math.atan2(1.05, -0.1), abs=0.04)


@pytest.mark.parametrize(
    "bad", [math.nan, math.inf, -math.inf, 0.0, -1.0, 0.004, 0.1, 10.0, 65.533]
)
def test_a_few_bad_beams_are_a_hole(bad):
    """0.004 is an error code, and 0.1 is the vehicle's own body."""
    free = seen(ROBOT, ring((-2, 2, bad))).view.free
    assert free[180] == pytest.approx(0.15 / (5 * DEGREE), rel=0.06)
    assert free[200] == pytest.approx(3.0, rel=0.01)


@pytest.mark.parametrize(
    ("value", "is_clear"),
    [(math.nan, True), (math.inf, True), (0.0, True), (65.533, True), (-math.inf, False),
     (0.004, False), (0.1, False)],
)  # fmt: skip
def test_only_no_return_is_clear_and_only_within_reach(value, is_clear):
    sensor = seen(with_field(ROBOT, no_return_is_clear=True), ring((-40, 40, value)), gap_reach=4.0)
    assert sensor.view.free[180] == pytest.approx(4.0 if is_clear else 0.0, rel=0.01)
    assert sensor.nearest()[0] == pytest.approx(2.8, abs=0.01)


@pytest.mark.parametrize("limits", [(0.0, 0.0), (5.0, 1.0), (math.nan, math.nan), (-1.0, math.inf)])
def test_impossible_limits_say_nothing(limits):
    assert seen(ROBOT, ring(), limits=limits).view.free == pytest.approx(3.0, rel=0.01)
    assert seen(ROBOT, ring(distance=1e300), limits=limits).nearest() is None


@pytest.mark.parametrize(
    ("ranges", "first", "step"),
    [([], 0.0, 0.1), ([1.0], math.nan, 0.1), ([1.0], 0.0, 0.0), ([1.0], 0.0, math.inf)],
)
def test_a_scan_without_directions_is_refused(ranges, first, step):
    with pytest.raises(UnusableReadingError, match="angle_increment"):
        seen(ROBOT, ranges, first, step)


def test_it_says_what_it_cannot_see():
    assert seen(ROBOT, ring()).unseen() == ()
    assert seen(ROBOT, ring((30, 59, math.nan))).unseen() == (
        "no return over 30° round a bearing of 44°",
    )
    holes = ring(*((start, start + 25, 0.0) for start in range(-100, 100, 40)))
    assert "and 2 more such holes" in seen(ROBOT, holes).unseen()[0]
    assert "blind behind 124°" in seen(RACER, ring()[45:315], -135 * DEGREE).unseen()[1]
    assert "needs a view of 110°" in seen(RACER, ring()[90:270], -90 * DEGREE).unseen()[1]
    assert "blind within 0.3 m" in seen(ROBOT, ring(), gap_min_range=0.3).unseen()[0]
    nothing = seen(ROBOT, ring(distance=math.nan))
    assert "360°" in nothing.unseen()[0]
    assert nothing.nearest() is None
    assert not nothing.view.free.any()
    assert nothing.view.beams.are_holes(BEARINGS, nothing.view.free)


def test_nothing_is_clear_if_what_approaches_can_vanish_in_the_blind_zone():
    terms = with_field(ROBOT, no_return_is_clear=True, approach_speed=0.3)
    assert seen(terms, ring((-40, 40, math.inf)), limits=(0.15, 10.0)).view.free[180] > 8
    sensor = seen(terms, ring((-40, 40, math.inf)), limits=(0.3, 10.0))
    assert sensor.view.free[180] == 0
    assert any("counts as hole" in line for line in sensor.unseen())


@quick
@given(seeds, st.booleans())
def test_nothing_unseen_behind_comes_within_the_body(seed, by_curvature):
    """Points start unseen and outside the larger body, and the vehicle turns all that it may."""
    random = np.random.default_rng(seed)
    corners = np.array(RACER.field.footprint if by_curvature else ROBOT.field.footprint)
    scanner = random.uniform(corners.min(axis=0), corners.max(axis=0))
    view = random.uniform(100, 135) * DEGREE
    radius = random.uniform(0.4, 2) if by_curvature else None
    rear = blind_rear(Body([(x, y, 0.0) for x, y in corners], scanner), view, radius)
    larger = shapely.union_all([shapely.Point(x, y).buffer(r + 1e-4, 64) for x, y, r in rear.discs])
    larger = larger.convex_hull
    edge = shapely.get_coordinates(larger.buffer(1e-3).segmentize(0.005))
    points = np.vstack([edge, random.uniform(-1.5, 1.5, (1000, 2))])
    unseen = abs(np.arctan2(*(points - scanner).T[::-1])) >= view
    points = points[unseen & ~shapely.contains_xy(larger, *points.T)]
    for side in (-1, 1):
        # Straight on, then to one side and the other, or on the spot.
        turns = np.repeat([0, side, random.choice([-side, 0])], [random.integers(20), 60, 60])
        step = rear.turn / 60 * (radius or random.choice([0, 0.2, 1]))
        poses = poses_along(np.cumsum(turns) * rear.turn / 60, step)
        swept = shapely.union_all(body_at(with_field(ROBOT, footprint=corners), poses[::4]))
        assert not shapely.contains_xy(swept.buffer(-4e-3), *points.T).any()


def test_a_blind_rear_costs_a_racer_two_centimetres_to_each_side():
    body = Body(FieldMotion(RACER).discs(), RACER.field.scanner)
    rear = blind_rear(body, 125 * DEGREE, 0.33 / math.tan(0.42))
    assert 0.21 < rear.discs[0][1] < 0.24


@quick
@given(seeds)
def test_the_steering_never_leaves_its_envelope(seed):
    """The lag and the delay change at every step, and commands come in floods and after pauses."""
    random = np.random.default_rng(seed)
    field = replace(ROBOT.field, steering_lag=random.choice([0.0, 0.1]))
    envelope = SteeringEnvelope(field, (-2.0, 2.0))
    steering = random.choice([-2.0, 2.0])
    sent = [(-1.0, steering)]
    for step in range(300):
        time = step * 0.002
        if random.random() < (0.5 if step % 100 < 20 else 0.02):
            sent.append((time, random.choice([-2, -0.3, 0, 0.3, 2])))
            envelope.record(*sent[-1])
        delay = random.choice([0, field.steering_delay], p=[0.1, 0.9])
        acting = next(value for at, value in reversed(sent) if at <= time - delay)
        lag = field.steering_lag * random.choice([0, 1], p=[0.02, 0.98])
        steering += (acting - steering) * (-math.expm1(-0.002 / lag) if lag else 1.0)
        least, most = envelope.since(time)
        assert least - 1e-9 <= steering <= most + 1e-9
    assert envelope.under(field).since(0.3) == pytest.approx(envelope.since(0.3))


def test_the_envelope_falls_back_by_the_lag_and_forgets_safely():
    envelope = SteeringEnvelope(ROBOT.field, (0.0, 0.0))
    for step in range(400):
        envelope.record(step / 100, 1.0 if step < 100 else 0.0)
        if step == 125:  # the last command of 1 acts until 1.05 s
            assert envelope.since(1.25) == pytest.approx((0.0, math.exp(-2)), abs=0.015)
    assert envelope.since(3.9) == pytest.approx((0.0, 0.0), abs=1e-9)
    assert envelope.since(0.5) == (0.0, 1.0)


def test_the_steering_watch_ignores_spikes_but_adds_up_a_small_excess():
    watch = SteeringWatch()
    rates = [0.0, 125.0, math.nan, 4.0, *[0.01] * 200]
    assert not any(watch.strays(i / 20, rate, 0.0, 0.0) for i, rate in enumerate(rates))
    assert not watch.strays(0.0, 4.0, 0.0, 0.0)
    alarms = [watch.strays(20 + i / 20, -0.07, 0.0, 0.5) for i in range(30)]
    assert 15 < alarms.index(True) < 22


@pytest.mark.parametrize(("terms", "speed", "reference"), [(ROBOT, 0.8, 0.78), (RACER, 2.5, 1.5)])
def test_the_needed_gaps_are_near_the_reference(terms, speed, reference):
    """The reference has scans that take no time, and so are a period younger."""
    assert reference < needed_gap(terms, speed) < 1.15 * reference
    saved = needed_gap(terms, speed) - needed_gap(terms, speed, fresh=True)
    assert saved == pytest.approx(3 * terms.sensor_period * speed, rel=0.04)


def test_a_short_reach_or_a_narrow_lane_limits_the_speed():
    short = replace(ROBOT, sensors=(SensorTerms(0.01, period=0.1, scan=True, reach=0.8),))
    assert field_gap(short, 0.8) == math.inf
    assert field_gap(short, top_speed(short, 40, 9, 9, in_bend=False) - 0.02) < 0.64
    assert top_speed(ROBOT, 4, 1.5, 0.35, in_bend=False) == 0
    assert top_speed(RACER, 4, 0.7, 1.2, in_bend=True) == 0
    assert top_speed(replace(ROBOT, max_speed=0.5), 4, 1.5, 1.2, in_bend=True) == 0.485


def test_the_widest_hole_just_leaves_the_field_free():
    hole = widest_hole(ROBOT, 0.8)
    bearings = np.linspace(hole / 2, math.tau - hole / 2, 300)
    free = free_floor(Beams(bearings, np.full(300, 5.0), math.inf, math.tau), 0.15, Sweep())
    assert free[180] == pytest.approx(0.16 + field_gap(ROBOT, 0.8), rel=0.01)


@pytest.mark.parametrize(
    ("terms", "key"),
    [
        (replace(ROBOT, speed_commands=False), "shield.command"),
        (replace(ROBOT, sensors=(SensorTerms(), SensorTerms())), "shield.range_sensors"),
        (with_field(RACER, max_steering=24), "field.max_steering"),
        (with_field(RACER, max_steering=1.5, steering_error=0.1), "field.max_steering"),
        (with_field(ROBOT, scanner=(0.3, 0, 0)), "field.scanner"),
        (with_field(ROBOT, approach_speed=0.3), "shield.max_speed"),
        (with_field(replace(ROBOT, max_speed=0.4), approach_speed=0.3), "field.approach_speed"),
    ],
)
def test_terms_that_cannot_hold_are_refused_by_their_key(terms, key):
    assert {fault.partition(":")[0] for fault in faults_of([terms, terms], 1.0)} == {key}


def test_the_reference_vehicles_hold_whatever_the_leader_does():
    ramming = with_field(replace(ROBOT, max_speed=0.3), approach_speed=0.3, no_return_is_clear=True)
    assert faults_of([ROBOT, RACER], 100.0) == faults_of([ramming], 100.0) == []
    words = [" ".join(shield_assumptions(terms)) for terms in (ROBOT, RACER, ramming)]
    assert ["steering angle" in text for text in words] == [False, True, False]
    assert ["approach_speed" in text for text in words] == [False, False, True]
    assert ["gives a return" in text for text in words] == [False, False, True]
    assert not any("ahead_brake" in text for text in words)


def test_a_post_slips_through_the_seam_of_a_scanner_that_moves_across_it():
    """The first beam passes behind it, and the last ahead of it."""
    bearings = math.pi / 2 + np.arange(360) * DEGREE
    post = shapely.Point(0.08, 0.5).buffer(0.075)
    walls = segments_of([post.exterior, shapely.box(-9, -9, 9, 9).exterior])
    ranges = cast(walls, np.linspace(0.0, 0.16, 360), 0.0, bearings)
    assert ranges.min() > 8
    beams = Beams(bearings, ranges, math.inf, math.tau)
    assert free_floor(beams, 0.15, Sweep(0.0, 0.16))[269] < 0.425
    assert free_floor(beams, 0.15, Sweep(0.0, 0.0, 0.16))[269] < 0.425


@pytest.mark.parametrize("speed", [0.05, 0.8])
def test_the_bounds_are_those_of_the_slowest_stop(speed):
    """A yaw rate of 1 rad/s, held as long as it may be, with a scan that is 0.2 s old."""
    terms = with_field(replace(ROBOT, max_speed=1.0), steering_error=0.1, approach_speed=1.0)
    motion, margin = FieldMotion(terms).bounds(0.2, 1.0, speed, 0.0, 1.0, False)
    times = np.arange(-0.2, 3.0, 1e-3)
    speeds, yaw_rates = [speed], [1.0]
    for time in times[1:]:
        setpoint = min(max(speed - 0.95 * (time - 0.15), 0.0), speed)
        speeds.append(speeds[-1] + (setpoint - speeds[-1]) * 1e-2)
        yaw_rates.append(yaw_rates[-1] + ((time < 0.15) - yaw_rates[-1]) * 1e-2)
    still_to_go = np.cumsum(np.maximum(speeds, 0.2 * np.array(yaw_rates))[::-1])[::-1] * 1e-3
    until_rest = 0.2 + times[np.argmax(still_to_go < 1e-3)]
    assert motion.left == pytest.approx(sum(yaw_rates) * 1e-3 + 0.1 * until_rest, abs=0.003)
    assert motion.right == pytest.approx(-0.1 * until_rest, abs=0.003)
    # A robot like it comes at 1 m/s, and turns a corner at 0.2 m to where a side was at 0.12 m.
    assert margin == pytest.approx(0.012 + until_rest + 0.08, abs=0.01)


def test_a_car_that_steers_left_turns_right_in_reverse():
    turn = math.tan(0.3) / 0.33
    bounds = FieldMotion(RACER).bounds
    assert bounds(0.0, 1.0, 1.0, 0.0, 0.3, False)[0] == pytest.approx((1.0, 0.0, turn, False))
    assert bounds(0.0, 1.0, 1.0, 0.0, 0.3, True)[0] == pytest.approx((1.0, -turn, 0.0, True))
