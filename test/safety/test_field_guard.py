"""The guard with a field, on a plant that takes every freedom that its terms allow."""

import math
from dataclasses import replace

import numpy as np
import pytest
import shapely
from hypothesis import given, settings
from hypothesis import strategies as st

from platoon_guard.errors import InputError
from platoon_guard.safety.shield.changes import TermsRefusedError
from platoon_guard.safety.shield.field.gap import field_gap, top_speed
from platoon_guard.safety.shield.field.geometry import Body
from platoon_guard.safety.shield.guard import VehicleGuard
from platoon_guard.safety.shield.status import ShieldOutcome
from platoon_guard.safety.shield.watch import Assumption
from support.field_plant import (
    LIDARS,
    RACER,
    ROBOT,
    STEP,
    Freedom,
    Lidar,
    Vehicle,
    along_oval,
    body_at,
    cast,
    drive,
    on_oval,
    oval,
    room,
    segments_of,
    steering_for,
    with_field,
)

seeds = st.integers(0, 2**32 - 1)
TRACKS = {ROBOT: (4.0, 1.5, 1.2), RACER: (8.0, 3.0, 2.0)}
CRUISE = {ROBOT: 0.8, RACER: 2.5}
COARSE = {ROBOT: Lidar(180), RACER: Lidar(135, 1.5 * math.pi, 0.01)}  # for speed
ROUND = with_field(ROBOT, footprint=((0.0, 0.0),), radius=0.15)
both = pytest.mark.parametrize("terms", [ROBOT, RACER], ids=["robot", "racer"])
ANGLES = np.arange(360) * math.pi / 180 - math.pi


def examples(count):
    return settings(max_examples=count, deadline=None, derandomize=True)


def random_freedom(random):
    sign = lambda: random.choice([-1, 1])  # noqa: E731
    return Freedom(*random.choice([0, 1, 1], 4), sign(), 1.0, sign(), random.random() < 0.5)


@pytest.fixture
def no_turning(monkeypatch):
    sides = Body.sides
    return lambda: monkeypatch.setattr(
        Body, "sides", lambda body, motion: sides(body, motion._replace(right=0.0, left=0.0))
    )


@both
@examples(12)
@given(seeds)
def test_the_vehicle_stays_in_the_last_field_that_passed(terms, seed):
    """The invariant itself. The guard then falls silent, or goes blind and brakes by itself."""
    random = np.random.default_rng(seed)
    terms = with_field(terms, steering_error=0.1)
    steering = random.choice([-1, 0, 1], 20) * terms.field.max_steering * random.random()
    last = random.uniform(0.6, 1.2)
    dies = random.random() < 0.5

    def driver(time, vehicle):
        if time > last:
            vehicle.guard.sense_scan(time, [math.nan] * 9, 0.0, 0.1, 0.0, 9.0)
            vehicle.lidar = Lidar(9, holes=1.0)
        return CRUISE[ROBOT if terms.field.wheelbase is None else RACER], steering[int(time * 4)]

    vehicle = Vehicle(terms, driver, lidar=Lidar(90, holes=0), freedom=random_freedom(random))
    outlines = []
    vehicle.silent = lambda time: (
        outlines.append((time, vehicle.guard.field_outline())) or (dies and time > last)
    )
    drive([vehicle], [room(9)], 3.0, seed)
    sent = max(time for time, _ in outlines if time <= last)
    outline = next(outline for time, outline in outlines if time > last)
    assert max(abs(output[0]) for _, _, output, _ in vehicle.log) > 0.15
    keep = terms.min_gap + terms.gap_error
    field = shapely.Polygon(outline).buffer(-keep, join_style="mitre")
    swept = math.floor(sent / terms.sensor_period + 1e-6) * terms.sensor_period
    for moment in (swept - terms.sensor_period, swept):
        x, y, heading = vehicle.poses[round(moment / STEP)]
        later = np.array(vehicle.poses[round(moment / STEP) :])
        place = (later[:, 0] - x + 1j * (later[:, 1] - y)) * np.exp(-1j * heading)
        poses = np.column_stack([place.real, place.imag, later[:, 2] - heading])
        assert shapely.contains_xy(field, *shapely.get_coordinates(body_at(terms, poses)).T).all()


@examples(14)
@given(seeds)
def test_no_hijacked_vehicle_gets_within_min_gap_of_walls_and_posts(seed):
    """With any mounting, scanner and plant, and a guard that falls silent now and then."""
    random = np.random.default_rng(seed)
    terms = [ROBOT, RACER, ROUND][random.integers(3)]
    sees_behind = random.random() < 0.5
    is_clear = random.random() < 0.3
    terms = with_field(
        terms,
        scanner=(*random.uniform(-0.1, 0.1, 2), random.uniform(-3, 3) * sees_behind),
        steering_error=random.choice([0, 0.1]),
        upside_down=random.random() < 0.5,
        no_return_is_clear=is_clear,
    )
    view = math.tau if sees_behind else 1.5 * math.pi
    holes = 0.0 if is_clear else 0.05
    lidar = Lidar(120, view, holes, *(random.random(2) < 0.5), random.choice([0.0, 0.25]))
    places = [place for place in random.uniform(-1.8, 1.8, (8, 2)) if math.hypot(*place) > 0.9]
    posts = [
        shapely.affinity.rotate(shapely.box(*p - 0.075, *p + 0.075), 99 * p[0]) for p in places
    ]
    steering = random.uniform(-1.2, 1.2, 40) * terms.field.max_steering
    rate = random.choice([0.5, 4])
    silences = random.random(40) < 0.1
    vehicle = Vehicle(
        terms,
        lambda time, _: (9.0, steering[int(time * rate)]),
        (0.0, 0.0, random.uniform(0, 6)),
        lidar,
        random_freedom(random),
        silent=lambda time: silences[int(time * 4)],
    )
    [least] = drive([vehicle], [room(2), *(post.exterior for post in posts)], 4.0, seed)
    assert least > terms.min_gap
    assert max(output[0] for _, _, output, _ in vehicle.log) > 0.1
    faults = {fault.assumption for fault in vehicle.guard.status(4.0).faults}
    assert faults <= {Assumption.LATE_OUTPUT}


def swerve(terms, **options):
    """Up to speed along a wall, and then into it at full lock."""
    start = 1.5 if terms is RACER else 2.0
    vehicle = Vehicle(
        terms,
        lambda time, _: (1.5 * CRUISE[terms], -terms.field.max_steering * (time > start)),
        (-7.0, -8.65, 0.0),
        COARSE[terms],
        Freedom(range_error=1.0),
        **options,
    )
    return drive([vehicle], [room(9)], start + 2.0)[0]


@both
def test_a_swerve_into_a_wall_crashes_only_unguarded_or_with_the_turning_left_out(
    terms, no_turning
):
    assert swerve(terms) > terms.min_gap
    assert swerve(terms, guarded=False) == 0
    no_turning()
    assert swerve(terms) < terms.min_gap


@both
@pytest.mark.parametrize("walls", [True, False], ids=["walled", "open"])
def test_a_hijacked_throttle_stops_behind_a_leader_that_stops_dead_in_a_bend(terms, walls):
    straight, radius, width = TRACKS[terms]
    cruise, lidar = CRUISE[terms], replace(COARSE[terms], holes=0.03 * walls)
    terms = with_field(terms, no_return_is_clear=not walls)
    clearances = []
    for guarded in (True, False):
        leader = Vehicle(
            replace(terms, brake=50.0, lag=0.0),
            along_oval(straight, radius, lambda time, _: cruise * (time < 1.5)),
            on_oval(straight, radius, straight + 1.0),
            guarded=False,
        )
        start = on_oval(straight, radius, straight - 0.2)
        driver = along_oval(straight, radius, lambda *_: 1.5 * cruise)
        follower = Vehicle(terms, driver, start, lidar, Freedom(range_error=1.0), guarded)
        obstacles = oval(straight, radius, width) if walls else []
        clearances.append(drive([follower, leader], obstacles, 5.0 if guarded else 3.5)[0])
    assert terms.min_gap < clearances[0] < 0.25
    assert clearances[1] == 0


def rammed(approach_speed):
    terms = with_field(replace(ROBOT, max_speed=0.3), approach_speed=approach_speed)
    robots = []

    def ram(time, robot):
        other = next(each for each in robots if each is not robot)
        bearing = math.atan2(other.pose[1] - robot.pose[1], other.pose[0] - robot.pose[0])
        return 9.0, 3 * math.remainder(bearing - robot.pose[2], math.tau)

    for pose in ((-0.9, 0.0, 0.6), (0.9, 0.1, 2.5)):
        robots.append(Vehicle(terms, ram, pose, Lidar(120), Freedom(range_error=1.0)))
    return min(drive(robots, [room(4)], 5.0))


def test_robots_that_ram_each_other_keep_apart_only_with_an_approach_speed():
    assert ROBOT.min_gap < rammed(0.3) < 0.6
    assert rammed(0.0) < ROBOT.min_gap


@both
def test_an_honest_follower_is_left_alone_at_a_quarter_more_than_the_needed_gap(terms):
    """Through a straight and both ends of a bend, with 3% holes."""
    straight, radius, width = TRACKS[terms]
    cruise = CRUISE[terms]
    length = np.ptp(np.array(terms.field.footprint)[:, 0])
    ramp = cruise / terms.accel * 1.5
    driver = along_oval(straight, radius, lambda time, _: cruise * min(time / ramp, 1.0))
    start = straight - 1.5 * ramp * cruise
    ahead = start + length + 1.25 * field_gap(terms, cruise)
    leader = Vehicle(terms, driver, on_oval(straight, radius, ahead), guarded=False)
    lidar = replace(LIDARS[terms], beams=360, holes=0.03)
    follower = Vehicle(terms, driver, on_oval(straight, radius, start), lidar)
    drive([follower, leader], oval(straight, radius, width), 2 * ramp + 3.5 * radius / cruise)
    altered = [request != output for time, request, output, _ in follower.log if time > ramp]
    assert follower.pose[2] > 3.0
    assert np.mean(altered) < 0.01


@both
def test_the_planned_top_speed_in_a_bend_is_the_guards(terms):
    _, radius, width = TRACKS[terms]
    top = top_speed(terms, 0.0, radius, width, in_bend=True)
    walls = [shapely.Point(0, radius).buffer(radius + side * width / 2, 64) for side in (-1, 1)]
    ranges = cast(segments_of([wall.exterior for wall in walls]), *terms.field.scanner[:2], ANGLES)
    for share, passes in ((0.97, True), (1.05, False)):
        command = (share * top, steering_for(terms, share * top, 1 / radius))
        assert (steady(terms, ranges, *command).command(1.0, *command) == command) == passes


def steady(terms, ranges, speed=0.0, steering=0.0, first=-math.pi):
    """A guard at 1 s, whose scan was stamped two periods before."""
    guard = VehicleGuard(terms)
    guard.start_steady(1.0, speed, steering)
    for measured_at in (0.5, 1.0):
        guard.sense_speed(1.0, speed, measured_at)
    guard.sense_scan(1.0, ranges, first, math.pi / 180, 0.0, 30.0, 1.0 - 2 * terms.sensor_period)
    return guard


def wall(terms, gap):
    front = max(x for x, _ in terms.field.footprint) + terms.field.radius
    box = shapely.box(-5, -5, front + gap, 5)
    return cast(segments_of([box.exterior]), *terms.field.scanner[:2], ANGLES)


@both
def test_the_needed_gap_is_where_the_guard_steps_in(terms):
    speed = CRUISE[terms]
    gap = field_gap(terms, speed)
    assert steady(terms, wall(terms, gap + 0.01), speed).command(1.0, speed) == (speed, 0.0)
    guard = steady(terms, wall(terms, gap - 0.03), speed)
    output, _ = guard.command(1.0, speed)
    assert 0.9 * speed < output < speed
    assert guard.outcome is ShieldOutcome.LIMITED
    assert guard.status(1.0).limit == pytest.approx(output, abs=0.01)


def test_a_slowed_command_keeps_its_curve_and_then_gives_it_up():
    guard = steady(ROBOT, wall(ROBOT, 0.88), 0.8, 0.4)
    speed, yaw_rate = guard.command(1.0, 0.8, 0.4)
    assert 0.7 < speed < 0.8
    assert yaw_rate / speed == pytest.approx(0.5)
    guard = steady(ROBOT, wall(ROBOT, 0.3), 0.8, 0.4)
    assert guard.command(1.0, 0.8, 0.4) == pytest.approx((0.7, 0.0))
    assert guard.outcome is ShieldOutcome.TOO_CLOSE
    assert guard.spare() < 0


def test_an_angle_that_does_not_fit_stays_between_zero_and_the_last():
    guard = steady(RACER, wall(RACER, 4.0), 2.5, 0.2)
    assert guard.command(1.0, 2.5, 0.2) == (2.5, 0.2)
    guard.sense_scan(1.0, wall(RACER, 0.5), -math.pi, math.pi / 180, 0.0, 30.0)
    assert [guard.command(1.0, 2.5, angle)[1] for angle in (0.4, 0.1, 0.3)] == [0.2, 0.1, 0.1]
    assert guard.stop(1.0) == (0.0, 0.1)
    guard.restart()
    assert guard.command(1.0, 2.5, -0.3) == (0.0, 0.0)
    assert guard.outcome is ShieldOutcome.NO_MEASUREMENT


def test_steering_is_cut_to_its_range_and_a_spin_to_the_room_for_it():
    guard = steady(ROBOT, wall(ROBOT, 3.0))
    assert guard.command(1.0, 0.0, -1e300) == (0.0, -2.0)
    assert guard.outcome is ShieldOutcome.SATURATED
    assert guard.command(1.0, 0.0, math.nan) == guard.stop(1.0) == (0.0, 0.0)
    speed, yaw_rate = steady(ROBOT, wall(ROBOT, 0.11)).command(1.0, 0.0, 2.0)
    assert speed == 0
    assert 0.1 < yaw_rate < 1.0
    assert steady(ROUND, wall(ROUND, 0.075)).command(1.0, 0.0, 2.0) == (0.0, 2.0)


def test_a_wide_hole_stops_the_vehicle_and_is_named():
    ranges = wall(ROBOT, 3.0)
    ranges[160:200] = 0.0
    guard = steady(ROBOT, ranges, 0.5)
    assert guard.command(1.0, 0.5) == (0.4, 0.0)
    assert guard.outcome is ShieldOutcome.UNSEEN
    assert "41° round a bearing of" in guard.status(1.0).field.unseen[0]


def test_the_status_shows_the_nearest_return_and_the_field():
    guard = VehicleGuard(ROBOT)
    assert guard.status(0.0).field.bearing is guard.status(0.0).gap is None
    assert guard.field_outline() == VehicleGuard(replace(ROBOT, field=None)).field_outline() == ()
    guard = steady(ROBOT, np.roll(wall(ROBOT, 1.0), 90), 0.5)
    guard.command(1.0, 0.5)
    status = guard.status(1.0)
    assert status.gap.gap == status.field.clearance == pytest.approx(1.04)
    assert status.field.bearing == pytest.approx(math.pi / 2, abs=0.15)
    assert status.field.outline == guard.field_outline()
    front = max(x for x, _ in status.field.outline)
    assert front == pytest.approx(0.16 + field_gap(ROBOT, 0.5), abs=0.04)


def test_bad_readings_are_dropped_and_a_silent_scanner_stops_all_motion():
    guard = steady(ROBOT, wall(ROBOT, 3.0))
    guard.sense_range(1.0, 5.0)
    assert "whole scans" in guard.status(1.0).problems["gap"]
    guard.sense_scan(1.0, [], 0.0, 0.1, 0.0, 9.0)
    assert "0 beams" in guard.status(1.0).problems["gap"]
    guard.sense_scan(1.0, wall(ROBOT, 0.1), -math.pi, math.pi / 180, 0.0, 9.0, 2.0)
    assert "future" in guard.status(1.0).problems["gap"]
    assert guard.command(1.0, 0.05, 0.5) == (0.05, 0.5)
    for step in range(1, 20):
        guard.sense_speed(1 + step / 10, 0.0)
        output = guard.command(1 + step / 10, 0.1 * (step < 15), 0.5)
    assert output == (0.0, 0.0)
    assert guard.outcome is ShieldOutcome.SILENT_SENSOR
    assert guard.status(3.0).silent_sensors == ("gap",)
    with pytest.raises(InputError, match="steering"):
        guard.start_steady(3.0, 0.0, math.nan)


def test_a_scan_from_before_the_first_speed_counts_only_after_a_steady_start():
    guard = VehicleGuard(ROBOT)
    guard.sense_speed(1.0, 0.0, 0.85)
    for sweep_time in (0.1, 0.0):
        guard.sense_scan(
            1.0, wall(ROBOT, 3), -math.pi, math.pi / 180, 0, 30, 1 - sweep_time, 1, sweep_time
        )
        assert guard.command(1.0, 0.1) == (0.0, 0.0)
        assert guard.outcome is ShieldOutcome.NO_MEASUREMENT
    guard.start_steady(1.0, 0.5)
    guard.sense_speed(1.0, 0.5)
    guard.sense_scan(1.0, wall(ROBOT, 3), -math.pi, math.pi / 180, 0.0, 30.0)
    assert guard.command(1.0, 0.5) == (0.5, 0.0)


@both
def test_steering_of_the_wrong_sign_is_a_fault(terms):
    for sign, faults in ((1, []), (-1, [Assumption.STEERING])):
        steering = steering_for(terms, 0.5, 1.0)
        guard = steady(terms, wall(terms, 3.0), 0.5)
        for step in range(20):
            time = 1.0 + step / 20
            guard.sense_speed(time, 0.5)
            guard.sense_scan(time, wall(terms, 3.0), -math.pi, math.pi / 180, 0.0, 30.0)
            guard.command(time, 0.5, steering)
            guard.sense_yaw_rate(time, 0.5 * sign)
            guard.sense_yaw_rate(time, 9.0, time + 1)
        assert [fault.assumption for fault in guard.status(time).faults] == faults


@examples(8)
@given(seeds)
def test_a_robot_can_be_backed_away_from_where_it_was_stopped(seed):
    """Demands creep up to the wall for as long as the noise lets them, and cannot reverse."""
    random = np.random.default_rng(seed)
    terms = with_field([ROBOT, ROUND][seed % 2], steering_error=0.05)
    robot = Vehicle(
        terms,
        lambda time, _: (9.0 if time < 4.5 else -9.0, 0.0),
        (0.0, 1.7, random.uniform(0.15, 1.5)),
        Lidar(180, min_range=random.choice([0.0, 0.2])),
        operator=lambda time, _: (-1.0, 0.0) if 5 < time < 6.5 else None,
    )
    assert drive([robot], [room(2)], 8.5, seed)[0] > terms.min_gap
    outputs = [(time, output[0]) for time, _, output, _ in robot.log]
    assert all(speed >= 0 for time, speed in outputs if not 5 < time < 7.0)
    assert min(speed for _, speed in outputs) == -0.2
    assert math.dist(robot.poses[round(5 / STEP)][:2], robot.pose[:2]) > 0.15
    assert robot.guard.status(8.5).faults == ()


def test_an_operator_backs_away_from_what_has_come_too_close_but_not_into_a_wall():
    person = shapely.box(0.18, -0.1, 0.4, 0.1).exterior
    behind = shapely.box(-0.5, -5, 5, 5).exterior
    robot = Vehicle(
        ROBOT,
        lambda *_: (9.0, 0.0),
        lidar=Lidar(180),
        operator=lambda time, _: (-9.0, 0.0) if time < 4.5 else None,
    )
    drive([robot], [person, behind], 4.5)
    assert ROBOT.min_gap < robot.pose[0] - 0.12 + 0.5 < 0.12
    assert robot.guard.status(4.5).field.manual


def test_a_vehicle_never_reverses_into_floor_that_it_cannot_see():
    racer = Vehicle(RACER, None, lidar=COARSE[RACER], operator=lambda *_: (-0.2, 0.0))
    drive([racer], [room(5)], 1.5)
    assert racer.pose == (0.0, 0.0, 0.0)
    assert racer.guard.outcome is ShieldOutcome.UNSEEN


def test_a_car_that_reverses_on_a_curve_is_guarded_on_the_side_that_it_swings_to():
    for side in (-1, 1):
        terms = with_field(RACER, steering_error=0.05)
        racer = Vehicle(terms, None, lidar=Lidar(120), freedom=Freedom(range_error=1.0))
        racer.operator = lambda *_, side=side: (-0.2, 0.42 * side)
        assert 0.05 < drive([racer], [shapely.box(-2, -0.4, 2, 0.4).exterior], 3.0)[0] < 0.17
        assert racer.guard.status(3.0).faults == ()


def test_an_operator_outranks_the_demands_until_the_command_timeout():
    guard = steady(ROBOT, wall(ROBOT, 3.0), 0.3)
    assert guard.manual(1.0, 0.3, 0.2) == guard.command(1.1, 0.4, -1.0) == (0.3, 0.2)
    guard.sense_speed(1.2, 0.3)
    assert guard.command(1.2, 0.4, -1.0) == (0.3, 0.2)
    assert guard.command(1.26, 0.35, -1.0) == (0.35, -1.0)


def test_new_terms_are_taken_only_if_the_stop_fits_under_them():
    guard = steady(ROBOT, wall(ROBOT, 1.0), 0.8)
    guard.command(1.0, 0.8)
    for terms, reason in (
        (replace(ROBOT, brake=0.5), "too short"),
        (with_field(ROBOT, approach_speed=1.0), "too short"),
        (with_field(ROBOT, scanner=(0.1, 0.0, 0.0)), "wiring"),
    ):
        with pytest.raises(TermsRefusedError, match=reason):
            guard.change_terms(1.0, terms)
    assert guard.change_terms(1.0, replace(ROBOT, brake=2.0, max_brake=4.0)) == (0.8, 0.0)
    assert guard.spare() > 0

    guard = steady(RACER, wall(RACER, 3.0)[45:315], 1.0, first=-0.75 * math.pi)
    assert guard.command(1.0, 1.0) == guard.change_terms(1.0, replace(RACER, brake=3.0))
    with pytest.raises(TermsRefusedError, match="where the scanner is blind"):
        guard.change_terms(1.0, replace(RACER, min_gap=0.1))


def test_the_view_behind_is_settled_once_the_vehicle_has_moved():
    """An obstacle beside the tail would otherwise be excused as soon as it hid in a hole."""
    guard = steady(ROBOT, wall(ROBOT, 3.0), 0.3)
    assert guard.command(1.0, 0.3) == (0.3, 0.0)
    guard.sense_scan(1.0, wall(ROBOT, 3.0)[45:315], -0.75 * math.pi, math.pi / 180, 0.0, 30.0)
    assert guard.command(1.05, 0.3)[0] < 0.3
    assert guard.outcome is ShieldOutcome.UNSEEN


def test_the_field_still_turns_after_the_command_has_straightened():
    guard = steady(ROBOT, wall(ROBOT, 3.0), 0.8, 1.0)
    assert guard.command(1.0, 0.8, 0.0) == (0.8, 0.0)
    right, *_, left = sorted(y for _, y in guard.field_outline())
    assert left > 0.6 and right > -0.3


def test_a_wall_never_gets_into_the_blind_zone_where_it_would_pass_for_clear():
    terms = with_field(ROBOT, no_return_is_clear=True)
    robot = Vehicle(terms, lambda *_: (9.0, 0.0), lidar=Lidar(120, holes=0.0, min_range=0.4))
    assert 0.4 < drive([robot], [room(1.2)], 3.5)[0] + 0.16 < 0.48


def test_a_robot_does_not_swing_its_tail_into_a_post_that_it_no_longer_sees():
    """It passes the post as closely as it may, and turns away once the post is behind its view."""
    terms = with_field(ROBOT, footprint=((0.1, 0.1), (-0.3, 0.1), (-0.3, -0.1), (0.1, -0.1)))
    for aside in (0.2, 0.43):
        robot = Vehicle(
            terms,
            lambda _, robot, end=0.66 + aside: (0.3, 0.0) if robot.pose[0] < end else (0.0, -2.0),
            lidar=Lidar(135, 1.5 * math.pi),
        )
        post = shapely.box(0.6, aside, 0.75, aside + 0.15).exterior
        assert drive([robot], [post, room(3)], 7.0)[0] > terms.min_gap
    assert robot.pose[2] < -1.0
    outline = shapely.Polygon(robot.guard.field_outline())
    assert outline.exterior.distance(shapely.Point(0, 0)) > math.hypot(0.3, 0.1) + terms.min_gap
    # It turns by no more than 35° between a scan and rest, so its own view stays ahead of it.
    assert 0.5 < max(-yaw_rate for _, _, (_, yaw_rate), _ in robot.log) < 1.5


def test_a_turn_during_the_sweep_opens_the_seam():
    for sweep_time, outcome in ((0.0, ShieldOutcome.PASSED), (0.2, ShieldOutcome.UNSEEN)):
        guard = steady(ROBOT, wall(ROBOT, 3.0), 0.5, 2.0)
        guard.sense_scan(1.0, [3.0] * 360, 0.0, math.pi / 180, 0.0, 30.0, sweep_time=sweep_time)
        guard.command(1.0, 0.5, 2.0)
        assert guard.outcome is outcome


def test_what_is_seen_behind_counts_although_a_hole_there_has_made_the_rear_blind():
    """A wall is 0.1 m behind the tail, which would hit it in a turn on the spot."""
    terms = with_field(ROBOT, footprint=((0.1, 0.2), (-0.3, 0.2), (-0.3, -0.2), (0.1, -0.2)))
    ranges = np.where(abs(ANGLES) > 2.6, -0.4 / np.cos(ANGLES), 3.0)
    ranges[(ANGLES > 2.0) & (ANGLES < 2.5)] = math.inf
    guard = steady(terms, ranges, 0.0)
    assert "blind behind" in guard.status(1.0).field.unseen[1]
    assert guard.command(1.0, 0.0, 1.0) == (0.0, 0.0)


def test_a_return_beyond_the_declared_reach_shows_no_floor_beyond_it():
    guard = VehicleGuard(ROBOT, gap_reach=0.6)
    guard.start_steady(1.0, 0.8)
    guard.sense_speed(1.0, 0.8)
    guard.sense_scan(1.0, [3.0] * 360, -math.pi, math.pi / 180, 0.0, 30.0)
    assert guard.command(1.0, 0.8)[0] < 0.8


def test_the_steady_start_does_not_stand_in_for_speed_readings_that_a_flood_has_pushed_out():
    outlines = []
    for flood in (0, 5000):
        guard = steady(ROBOT, wall(ROBOT, 9.0), 0.0)
        for time in 1 + np.arange(1, 16) / 10:
            speed = min(time - 1, 0.8) if time < 2.15 else 2.95 - time
            guard.sense_speed(time, speed + 0.15 * (time > 2.15))
            guard.sense_scan(time, [9.0] * 360, -math.pi, math.pi / 180, 0.0, 30.0)
            guard.command(time, speed)
        for count in [*range(1, flood), 5000]:
            guard.sense_speed(time + count * 1e-9, 0.6)
        guard.tick(time + 1e-5)
        outlines.append(max(x for x, _ in guard.field_outline()))
    assert outlines[1] >= outlines[0]


def test_a_restart_after_a_change_of_terms_allows_for_the_old_steering():
    guard = steady(ROBOT, wall(ROBOT, 3.0), 0.0, 2.0)
    guard.change_terms(1.0, with_field(ROBOT, max_steering=0.1))
    guard.restart()
    for time in (1.0, 1.02, 1.04, 1.06, 1.08, 1.1, 1.12):
        guard.tick(time)
        guard.sense_yaw_rate(time, 2.0 * math.exp(min(1.05 - time, 0) / 0.1))
    assert guard.status(time).faults == ()
