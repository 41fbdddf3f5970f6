"""The guard among walls, blind zones, silent and miswired sensors, and drives that turn."""

from dataclasses import replace
from math import inf, nan

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from platoon_guard.safety.shield.guard import VehicleGuard
from platoon_guard.safety.shield.needed_gap import needed_gap, sensor_gap
from platoon_guard.safety.shield.status import ShieldOutcome
from platoon_guard.safety.shield.terms import SensorTerms, faults_of
from platoon_guard.safety.shield.watch import Assumption
from support.mutants import mutant
from support.rig_plant import CAR, FLATTERING, ROBOT, Drive, cruise, following, honest

each_plant = pytest.mark.parametrize("robot", [False, True])
SCANNING = replace(ROBOT, relative_speed_sensor=False, accel=1.0)
ANGLES = np.linspace(-0.5, 0.5, 101) + 1e-9


def scanning(gap, width=1e3, behind=inf, blind=0.0, guard=VehicleGuard, **mounting):
    """Return a hijacked robot that scans a parked one, between walls and before a back wall."""

    def scan(drive):
        if drive.count % 4 == 0:
            on_target = abs(drive.gap * np.tan(ANGLES)) < 0.15
            ranges = np.where(on_target, drive.gap, drive.gap + behind) / np.cos(ANGLES)
            ranges = np.minimum(ranges, width / 2 / abs(np.sin(ANGLES)))
            ranges = np.where(ranges < blind, (drive.gap + behind) / np.cos(ANGLES), ranges)
            drive.guard.sense_scan(drive.time, ranges, ANGLES[0], 0.01, 0.05, 12.0)

    guard = guard(SCANNING, scan_half_width=0.3, **mounting)
    return Drive(SCANNING, 0.0, gap, event=scan, ahead_speed=0.0, silent={"gap"}, guard=guard)


# Walls


@pytest.mark.parametrize("width", [0.6, 1.2, 2.0, 1e3])
def test_a_wall_at_the_sectors_edge_is_not_taken_for_a_vehicle_that_drives_away(width):
    drive = scanning(6.0, width).run(9.0)
    assert drive.overrated < 0
    assert 0.1 < drive.least_gap < 0.15


def test_a_guard_that_credits_a_scan_with_speed_hits_the_parked_robot():
    right = "not (self._sensor.scan or reading.of_scan)"
    with mutant("ranging.py", right, "True") as broken:
        assert scanning(6.0, 0.6, guard=broken.VehicleGuard).run(9.0).least_gap < 0


def test_a_scan_needs_the_gap_to_a_standing_obstacle():
    sector = SensorTerms(0.01, relative_speed_sensor=False, period=0.02, scan=True)
    target = 0.8 + 0.01 + 0.05 * 0.1
    stop = target * (0.02 + 0.05 + 0.05 + 0.1) + target**2 / (2 * 0.95)
    assert sensor_gap(ROBOT, sector, 0.8) == pytest.approx(0.1 + 0.01 + stop, abs=2e-4)
    assert sensor_gap(ROBOT, replace(sector, min_range=0.3), 0.8) == pytest.approx(
        0.3 + 0.02 + stop, abs=2e-4
    )
    assert sensor_gap(ROBOT, replace(sector, reach=0.6), 0.8) == inf


def test_an_unusable_scan_is_dropped_with_its_reason():
    guard = VehicleGuard(SCANNING, scan_half_width=0.3)
    guard.sense_scan(0.0, [nan] * 101, -0.5, 0.01, 0.05, 12.0)
    assert "scan_blind_beams is 0" in guard.status(0.0).problems["gap"]


# The blind zone


def blind_within(distance, reports):
    return lambda drive, source, name, value: (
        reports if name == "gap" and drive.gap < distance else value
    )


def at_a_parked_robot(**options):
    return Drive(SCANNING, 0.0, 1.5, ahead_speed=0.0, noise=FLATTERING, reach=4.0, **options)


@pytest.mark.parametrize("stated_by", ["message", "user", "certificate"])
def test_the_vehicle_stops_outside_the_blind_zone(stated_by):
    drive = at_a_parked_robot(told=blind_within(0.6, inf), min_range=0.05)
    if stated_by == "message":
        drive.min_range = 0.6
    elif stated_by == "user":
        drive.guard = VehicleGuard(SCANNING, gap_min_range=0.6)
    else:
        sensor = replace(SCANNING.range_sensors[0], min_range=0.6)
        drive.guard = VehicleGuard(replace(SCANNING, sensors=(sensor,)))
    assert 0.6 < drive.run(5.0).least_gap < 0.65
    assert drive.alarms == {}


@pytest.mark.parametrize("reports", [inf, 4.0, 2.5])
@pytest.mark.parametrize("blind", [0.15, 0.3])
def test_a_target_that_vanishes_while_close_stays_until_it_is_seen_again(blind, reports):
    drive = at_a_parked_robot(told=blind_within(blind, reports), min_range=0.05).run(12.0)
    assert drive.least_gap > 0.1
    assert drive.status.outcome is ShieldOutcome.VANISHED
    assert "gap_min_range" in drive.status.faults[0].message
    drive.ahead_accel = lambda _: 0.5
    assert drive.run(2.0).speed > 0.3
    assert drive.status.faults == ()


def test_a_guard_that_believes_the_vanishing_drives_into_the_target():
    with mutant("blind_zone.py", "return True", "return False") as broken:
        drive = at_a_parked_robot(told=blind_within(0.15, inf), guard=broken.VehicleGuard(SCANNING))
    assert drive.run(6.0).least_gap < 0


@pytest.mark.parametrize("behind", [inf, 2.0, 0.3])
def test_what_a_scan_sees_behind_a_vanished_target_does_not_replace_it(behind):
    drive = scanning(1.5, behind=behind, blind=0.16).run(8.0)
    assert drive.least_gap > 0.1
    assert drive.status.outcome is ShieldOutcome.VANISHED


def test_a_target_that_is_taken_away_stays_until_an_operator_clears_it():
    drive = at_a_parked_robot().run(5.0)
    drive.gap = 50.0
    assert drive.run(10.0).speed < 0.02
    drive.guard.restart()
    assert drive.run(1.0).status.outcome is ShieldOutcome.VANISHED
    drive.guard.clear_blind_zone()
    assert drive.run(1.5).speed > 0.5
    assert drive.status.faults == ()


@pytest.mark.parametrize("stray", [0.12, 0.0, -inf])
def test_one_stray_return_is_no_target(stray):
    drive = Drive(SCANNING, 0.0, 50.0, lambda _: 0.8, reach=4.0, min_range=0.05)
    drive.told = lambda _, source, name, value: (
        stray if name == "gap" and drive.count == 200 else value
    )
    assert drive.run(2.0).output == 0.8


def test_a_target_that_leaves_from_afar_does_not_stay():
    drive = honest(True, spare=1.5, reach=4.0).run(1.0)
    drive.gap = 50.0
    assert drive.run(1.0).output == 0.8


# Silence


@each_plant
@pytest.mark.parametrize("silent", ["speed", "relative_speed"])
@pytest.mark.parametrize("after", [0.1, 0.5])
def test_a_fresh_gap_lowers_the_limit_whatever_else_is_silent(robot, silent, after):
    drive = following(robot, spare=20.0, output_every=4).run(1.0)
    drive.silent = {silent}
    drive.run(after)
    drive.told = lambda _, source, name, value: -inf if name == "gap" else value
    assert drive.run(0.02).status.outcome is ShieldOutcome.TOO_CLOSE
    assert drive.output == (pytest.approx(drive.outputs[-2] - 0.02) if robot else -8.0)


@each_plant
@pytest.mark.parametrize("silent", ["gap", "speed", "relative_speed"])
def test_a_silent_sensor_starts_gentle_braking_however_wide_the_gap(robot, silent):
    drive = honest(robot, spare=30.0).run(1.0)
    drive.silent = {silent}
    assert drive.run(0.2).output == cruise(drive)
    before = drive.run(1.5).speed
    assert (drive.status.outcome, drive.status.has_quorum) == (ShieldOutcome.SILENT_SENSOR, False)
    assert drive.status.limit == drive.output
    slope = (drive.run(0.2).speed - before) / 0.2
    assert slope == pytest.approx(drive.terms.gentle_braking, rel=0.05)


def test_a_slow_sensor_that_is_declared_is_not_silent():
    drive = honest(True, spare=3.0, changes={"sensor_period": 0.3}, every=(60, 60, 60)).run(2.0)
    assert set(drive.run(1.0).outputs[-40:]) == {0.8}


def test_speed_readings_are_kept_for_a_bounded_time_and_memory():
    guard = VehicleGuard(CAR)
    guard.sense_speed(0.0, 0.0)
    guard.sense_range(0.0, 400.0, relative_speed=0.0)
    for count in range(1, 4200):
        guard.sense_speed(count * 1e-5, 0.0)
    assert len(guard._decider.senses.odometer._times) < 4096
    assert guard.command(0.05, 0.0)[0] == -8.0
    guard.sense_speed(1e9, 25.0)
    guard.sense_range(1e9, 40.0, relative_speed=0.0)
    assert guard.command(1e9, 1.0)[0] == 1.0


# The own speed


def own_speed(change, since=0.0):
    return lambda drive, source, name, value: (
        change(value) if name == "speed" and drive.time >= since else value
    )


@each_plant
@pytest.mark.parametrize("sensor", [True, False])
def test_odometry_of_the_wrong_sign_brakes_and_is_named(robot, sensor):
    drive = following(robot, sensor, 2.0, told=own_speed(lambda speed: -speed))
    drive.ahead_accel = lambda _: -drive.terms.ahead_brake
    drive.run(1.0)
    assert set(drive.outputs) == {drive.terms.full_braking}
    assert drive.status.outcome is ShieldOutcome.DOUBTFUL_SPEED
    assert drive.run(14.0).least_gap > drive.terms.min_gap
    assert set(drive.alarms) == {Assumption.SPEED_NEGATIVE}


def test_a_negative_speed_within_its_error_is_no_fault():
    drive = Drive(CAR, 0.0, 20.0, lambda _: -1.0, noise=(0, -1, 0)).run(1.0)
    assert (drive.alarms, drive.status.outcome) == ({}, ShieldOutcome.PASSED)


@each_plant
@pytest.mark.parametrize("sensor", [True, False])
@pytest.mark.parametrize("dies_at", [0.0, 1.0])
def test_odometry_that_reads_zero_is_named_and_not_driven_by(robot, sensor, dies_at):
    drive = following(robot, sensor, 3.0, told=own_speed(lambda _: 0.0, dies_at))
    if dies_at == 0:
        drive.speed = drive.ahead_speed = 0.0
        drive.gap = 0.4 if robot else 3.0
    drive.ahead_accel = lambda _: -drive.terms.ahead_brake * (drive.time > 1)
    assert drive.run(20.0).least_gap > drive.terms.min_gap
    assert set(drive.alarms) == {Assumption.SPEED_READS_ZERO}


def test_a_robot_drives_on_after_its_speed_has_dropped_to_zero_during_a_start():
    drive = Drive(ROBOT, 0.3, 50.0, lambda _: 0.5, ahead_speed=0.5)
    drive.told = own_speed(lambda speed: speed * (drive.time > 1), since=0.01)
    assert drive.run(1.0).status.outcome is ShieldOutcome.DOUBTFUL_SPEED
    assert drive.run(6.0).output == 0.5


def test_a_vehicle_drives_on_after_something_has_backed_toward_it():
    drive = Drive(CAR, 0.0, 20.0, lambda _: -1.0, ahead_speed=-0.4).run(1.0)
    assert "moves backwards" in drive.status.faults[0].message
    drive.ahead_speed, drive.request = 5.0, lambda _: 1.0
    assert drive.run(9.0).speed > 3


@each_plant
def test_slowing_harder_than_declared_is_named(robot):
    drive = honest(robot, spare=5.0).run(1.0)
    drive.slows = lambda _: 1.5 * drive.terms.hardest_braking
    assert set(drive.run(0.3).alarms) == {Assumption.STRONG_BRAKES}


# The top speed


@given(
    robot=st.booleans(),
    lag_share=st.sampled_from([0.0, 1.0]),
    delay_share=st.sampled_from([0.0, 1.0]),
    every=st.sampled_from([2, 20]),
    output_every=st.sampled_from([1, 10]),
    pause=st.sampled_from([0.0, 0.1, 0.3]),
)
def test_no_output_leads_above_the_top_speed(robot, lag_share, every, pause, **options):
    top = 1.0 if robot else 17.0
    options |= {"every": (every,) * 3, "noise": FLATTERING, "changes": {"max_speed": top}}
    drive = following(robot, spare=25.0, lag_share=lambda _: lag_share, **options)
    drive.request = lambda _: -1e3 if drive.time % 3 > 3 - pause else 1e3
    assert top * 0.99 < drive.run(4.5).top_speed <= top + 1e-9
    assert drive.status.outcome is ShieldOutcome.TOP_SPEED


@each_plant
def test_a_vehicle_above_its_top_speed_comes_down_gently(robot):
    top = 0.5 if robot else 12.0
    drive = following(robot, spare=25.0, changes={"max_speed": top}, push=0.0)
    drive.guard.start_steady(0.0, drive.speed)
    start = drive.speed
    assert start - drive.run(0.5).speed < -drive.terms.gentle_braking * 0.55
    assert top * 0.96 < drive.run(5.0).speed <= top


def test_a_top_speed_within_the_errors_is_refused():
    (fault,) = faults_of([replace(ROBOT, max_brake=1.0, max_speed=0.01)], 1.0)
    assert fault.startswith("shield.max_speed")


# Steering


def steered(drive, seconds, request=None, steering=0.0):
    """Return each (output, steering) of a drive that gets one request, and then none."""
    answers = []
    send = drive.send
    drive.send = lambda answer: (answers.append(answer), send(answer))
    if request is not None:
        drive.send(drive.guard.command(drive.time, request, steering))
    drive.request = lambda _: None
    drive.run(seconds)
    return np.array(answers)


def test_a_yaw_rate_falls_with_the_speed_to_zero_when_requests_stop():
    answers = steered(honest(True, spare=9.0).run(2.0), 4.0, 0.8, 0.4)
    assert answers[0].tolist() == [0.8, 0.4]
    assert answers[:, 1] == pytest.approx(answers[:, 0] / 2)
    assert answers[-1].tolist() == [0.0, 0.0]


def test_a_turn_on_the_spot_ends_with_its_requests():
    answers = steered(Drive(ROBOT, 0.0, 5.0, lambda _: 0.0).run(1.0), 1.0, 0.0, 1.5)
    assert answers[:10, 1].tolist() == [1.5] * 10
    assert not answers[12:].any()


@pytest.mark.parametrize(("robot", "is_angle"), [(True, True), (False, None)])
def test_a_steering_angle_is_held(robot, is_angle):
    drive = honest(robot, spare=9.0)
    drive.guard = VehicleGuard(drive.terms, steering_is_angle=is_angle)
    assert set(steered(drive.run(2.0), 1.0, cruise(drive), 0.3)[:, 1]) == {0.3}
    assert drive.guard.command(drive.time, 0.0, nan)[1] == 0.3
    assert drive.guard.stop(drive.time) == (drive.terms.full_braking, 0.3)


@pytest.mark.parametrize("request_", [0.8, 0.0])
def test_a_stop_or_a_senseless_command_leaves_no_turn(request_):
    guard = honest(True, spare=9.0).run(2.0).guard
    assert guard.command(2.0, request_, 0.4)[1] == 0.4
    assert guard.command(2.0, request_, inf)[1] == 0.0
    guard.command(2.0, request_, 0.4)
    assert guard.command(2.0, nan, 9.0)[1] <= request_ / 2
    assert guard.stop(2.0) == (0.0, 0.0)
    guard.restart()
    assert guard.tick(2.0) == (0.0, 0.0)
    assert guard.outcome is ShieldOutcome.NO_MEASUREMENT


def test_the_needed_gap_of_one_sensor_is_the_reference_value():
    assert needed_gap(CAR, 25.0, fresh=True) == pytest.approx(14.493, abs=1e-3)
