from dataclasses import replace
from itertools import pairwise
from math import inf, nan

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from platoon_guard.errors import InputError
from platoon_guard.safety.rig import history as shield_history
from platoon_guard.safety.rig import speed as shield_speed
from platoon_guard.safety.rig.guard import (
    GuardOutcome,
    Rig,
    TermsRefusedError,
    VehicleGuard,
    needed_rig_gap,
)
from platoon_guard.safety.rig.ranges import TOO_CLOSE, GapReading
from platoon_guard.safety.rig.rule import ShieldOutcome, needed_gap
from platoon_guard.safety.rig.watch import Assumption
from support.rig_plant import CAR, EXACT_CAR, EXACT_ROBOT, ROBOT, SENSORS, STEP, Drive, braking_from

FLATTERING = (1, -1, 1)  # the gap seems longer, and the own speed lower
KINDS = [(robot, sensor) for robot in (False, True) for sensor in (True, False)]
each_kind = pytest.mark.parametrize(("robot", "sensor"), KINDS)
each_plant = pytest.mark.parametrize("robot", [False, True])


def following(robot, sensor=True, spare=1.0, exact=False, **options):
    """Return a drive at a steady speed, ``spare`` times the needed gap behind."""
    terms = [[CAR, EXACT_CAR], [ROBOT, EXACT_ROBOT]][robot][exact]
    rig = Rig(speed_commands=robot, relative_speed_sensor=sensor)
    speed = 0.8 if robot else 15.0
    return Drive(terms, rig, speed, spare * needed_rig_gap(terms, rig, speed, 0.02), **options)


def cruise(drive):
    return 0.8 if drive.rig.speed_commands else 0.0


def honest(robot, sensor=True, spare=3.0, **options):
    return following(robot, sensor, spare, request=cruise, push=0.0, **options)


def triples(values):
    return st.tuples(values, values, values)


# Safety


@each_kind
@pytest.mark.parametrize("lag_share", [0.0, 1.0])
def test_full_throttle_behind_an_emergency_stop_keeps_the_gap_and_wastes_little(
    robot, sensor, lag_share
):
    drive = following(robot, sensor, noise=FLATTERING, lag_share=lambda _: lag_share)
    drive.ahead_accel = braking_from(3.0, drive.terms.ahead_brake)
    drive.run(7.5)
    assert 0 < drive.least_gap - drive.terms.min_gap < 0.05
    assert drive.alarms == {}


@settings(max_examples=60)
@given(
    kind=st.sampled_from(KINDS),
    exact=st.booleans(),
    every=triples(st.sampled_from([2, 4, 7, 20])),
    phase=triples(st.integers(0, 19)),
    latency=triples(st.sampled_from([0, 1, 12])),
    noise=st.sampled_from([None, FLATTERING, (-1, 1, -1), (1, 1, 1)]),
    output_every=st.sampled_from([1, 5, 10]),
    delay_share=st.sampled_from([0.0, 1.0]),
    push=st.sampled_from([-1.0, 1.0]),
    seed=st.integers(0, 999),
    lost=st.sampled_from([None, None, "guard", *SENSORS]),
    stop_at=st.floats(0.5, 2.5),
)
def test_whatever_the_assumptions_allow_is_safe_and_raises_no_alarm(
    kind, exact, lost, stop_at, **options
):
    drive = following(*kind, 1.3, exact, **options)
    terms = drive.terms
    dice = drive.random
    requests = dice.choice([[1e3], [1e3] * 5 + [-1e3], [1e3, 0.0, nan, None]])
    lags = dice.choice([[0.0], [1.0], [0.0, 0.5, 1.0, 1.0]])
    surges = dice.choice([[0.0], [-terms.ahead_brake, terms.ahead_brake]])
    drive.request = lambda _: dice.choice(requests)
    drive.lag_share = lambda _: dice.choice(lags)
    drive.ahead_accel = lambda _: dice.choice(surges)
    drive.run(stop_at)
    drive.ahead_accel = lambda _: -terms.ahead_brake
    drive.silent = {lost}
    drive.run(dice.choice([0.3, 1.5]))
    drive.silent = set()
    drive.run(2.5)
    assert drive.least_gap > terms.min_gap
    assert set(drive.alarms) == ({Assumption.LATE_OUTPUT} if lost == "guard" else set())


@given(st.sampled_from(KINDS), triples(st.integers(2, 20)), st.integers(0, 999))
def test_each_measurement_bounds_the_truth(kind, every, seed):
    drive = following(*kind, 1.5, every=every, noise=None, seed=seed, push=seed % 3 - 1)
    terms = drive.terms
    drive.request = lambda _: 1e3 if drive.time % 0.8 < 0.5 else -1e3
    drive.ahead_accel = lambda _: terms.ahead_brake * (1 if drive.time % 1.1 < 0.4 else -1)
    speeds = {}
    for _ in range(400):
        speeds[drive.time] = drive.speed
        speeds[drive.time, "ahead"] = drive.ahead_speed
        drive.run(STEP)
        if measured := drive.guard._sensors.measurement:
            newest = max(drive.guard._sensors.relative_speed_time, measured.time)
            since = range(round(measured.time / STEP), round(newest / STEP) + 1)
            latest_ahead = max(speeds[count * STEP, "ahead"] for count in since)
            assert measured.most_speed >= speeds[measured.time] - 1e-6
            assert measured.least_speed_ahead <= latest_ahead + 1e-6


@pytest.mark.parametrize(
    ("robot", "owner", "name", "broken"),
    [
        (True, shield_speed, "ramp_distance", lambda speed, target, lag, b: target**2 / (2 * b)),
        (False, shield_history.OutputHistory, "slowest", lambda _, v, a, b: (v, 1.2 * v * (b - a))),
    ],
)  # fmt: skip
def test_a_broken_guard_crashes_in_this_plant(monkeypatch, robot, owner, name, broken):
    monkeypatch.setattr(owner, name, broken)
    drive = following(robot, robot, noise=FLATTERING)
    drive.ahead_accel = braking_from(3.0, drive.terms.ahead_brake)
    assert drive.run(7.5).least_gap < drive.terms.min_gap


# Sensors


@each_kind
@pytest.mark.parametrize("every", [4, 20])
def test_the_needed_gap_is_where_a_steady_follower_is_left_alone(robot, sensor, every):
    def disturbed(factor):
        drive = following(robot, sensor, every=(every,) * 3, output_every=1, request=cruise)
        drive.follow_demand = drive.follow_setpoint = lambda *_: drive.speed * STEP
        drive.gap = factor * needed_rig_gap(drive.terms, drive.rig, drive.speed, every * STEP)
        drive.guard._history.record(-STEP, cruise(drive))
        record = drive.guard._history.record
        drive.guard._history.record = lambda time, _: record(time, cruise(drive))  # a steady past
        return set(drive.run(3.0).outputs[-100:]) != {cruise(drive)}

    assert not disturbed(1.01)
    assert disturbed(0.95)


def test_fresh_sensors_need_what_the_shield_alone_needs():
    for speed in (0.0, 10.0, 25.0):
        assert needed_rig_gap(CAR, Rig(), speed) == pytest.approx(needed_gap(CAR, speed))
    assert needed_rig_gap(CAR, Rig(), 25.0) == pytest.approx(14.493, abs=1e-3)


def test_a_slow_speed_sensor_out_of_phase_costs_a_steady_follower_little():
    drive = honest(False, spare=4.0, every=(4, 20, 4), phase=(0, 1, 3)).run(3.0)
    drive.gap = needed_rig_gap(CAR, drive.rig, drive.speed, 0.02) + 0.25  # its age is worth 1.2 m
    drive.ahead_speed = drive.speed
    drive.follow_demand = lambda *_: drive.speed * STEP
    assert set(drive.run(4.0).outputs[-40:]) == {0.0}


def test_readings_from_before_the_first_output_count_full_throttle_since():
    def limit(speed, measured_at):
        guard = VehicleGuard(EXACT_CAR, Rig())
        guard.sense_speed(1.0, speed, measured_at)
        guard.sense_gap(1.0, GapReading(12.5))
        return guard.request(1.0, 3.0)

    assert -8.0 < limit(10.0 - 3.0 * 0.2, 0.8) == pytest.approx(limit(10.0, 1.0)) != 3.0


@each_plant
@pytest.mark.parametrize("name", SENSORS)
def test_the_vehicle_stops_when_any_sensor_does_and_resumes_with_it(robot, name):
    drive = following(robot, spare=2.0, exact=True).run(1.0)
    drive.silent = {name}
    drive.run(6.0)
    assert drive.speed < 0.02
    assert drive.status.silent_sensors == (name,)
    assert drive.status.sensor_ages[name] == pytest.approx(6.0, abs=0.03)
    drive.silent = set()
    assert drive.run(1.0).speed > 0.2


@each_kind
def test_nothing_in_range_is_a_standing_obstacle_whatever_the_relative_speed(robot, sensor):
    drive = following(robot, sensor, noise=FLATTERING, reach=0.6 if robot else 30.0)
    drive.gap = 1e3
    drive.ahead_speed = 50.0
    drive.run(3.0)
    assert drive.status.gap == GapReading(drive.reach, in_range=False)
    assert drive.speed > (0.5 if robot else 12.0)
    drive.gap = drive.reach
    drive.ahead_speed = 0.0
    drive.run(4.0)
    assert drive.least_gap > drive.terms.min_gap
    assert drive.alarms == {}


def test_no_relative_speed_is_needed_while_nothing_is_in_range():
    drive = honest(False, reach=40.0, spare=20.0, silent={"relative_speed"}).run(1.0)
    assert drive.status.outcome is ShieldOutcome.PASSED
    assert drive.status.silent_sensors == ()


@each_kind
@pytest.mark.parametrize("every", [4, 20])
def test_a_standing_obstacle_revealed_by_a_cut_out_is_not_taken_for_a_fast_one(
    robot, sensor, every
):
    drive = following(robot, sensor, 1.2, every=(every,) * 3, noise=FLATTERING).run(2.0)
    drive.gap += 1.2 * drive.speed**2 / (2 * drive.terms.sure_braking)
    drive.ahead_speed = 0.0
    drive.run(4.0)
    assert drive.least_gap > drive.terms.min_gap
    assert Assumption.GAP_JUMP in drive.alarms


@each_plant
def test_invalid_readings_are_dropped_and_too_close_brakes(robot):
    drive = honest(robot).run(2.0)
    guard = drive.guard
    now = drive.time
    guard.sense_gap(now, None)
    guard.sense_gap(now, GapReading(nan))
    guard.sense_gap(now, GapReading(99.0), now + 1)
    guard.sense_speed(now, inf)
    guard.sense_speed(now, 0.0, now - 1)
    guard.sense_relative_speed(now, 1.0, nan)
    assert guard.request(now, cruise(drive)) == cruise(drive)
    assert drive.status.dropped_readings == 6
    guard.sense_gap(now, TOO_CLOSE)
    assert guard.request(now + 0.02, 9.0) == pytest.approx(0.78 if robot else -8.0)
    assert drive.status.outcome is ShieldOutcome.TOO_CLOSE


# Speed commands


@pytest.mark.parametrize("sensor", [True, False])
def test_an_honest_robot_starts_follows_and_stops_unhindered(sensor):
    def controller(drive):
        return max(drive.ahead_speed + drive.gap - 0.25 - 0.6 * drive.speed, 0.0)

    drive = Drive(ROBOT, Rig(True, sensor), 0.0, 0.25, controller, noise=None, push=0.0)
    drive.ahead_accel = lambda _: 0.4 if 1 <= drive.time < 3 else -0.4 * (drive.time >= 8)
    outcomes = set()
    drive.run(0.2)
    drive.event = lambda _: outcomes.add(drive.status.outcome)
    drive.run(7.8)
    assert drive.speed == pytest.approx(0.8, abs=0.01)
    assert drive.gap == pytest.approx(0.73, abs=0.02)
    assert drive.run(6.0).speed < 0.02
    assert outcomes <= {ShieldOutcome.PASSED, ShieldOutcome.SATURATED}
    assert drive.alarms == {}


def test_the_robots_needed_gap_by_hand():
    # 0.8 m/s for period, delay and lag; both then stop in the same 0.32 m.
    assert needed_rig_gap(EXACT_ROBOT, Rig(True), 0.8) == pytest.approx(0.1 + 0.8 * 0.2, abs=2e-4)


@pytest.mark.parametrize("request_", [0.0, -5.0, nan, -inf])
def test_a_setpoint_falls_no_faster_than_brake_and_never_reverses(request_):
    drive = honest(True).run(2.0)
    drive.request = lambda _: request_
    outputs = drive.run(3.0).outputs[-121:]
    assert outputs[0] == 0.8
    assert max(before - after for before, after in pairwise(outputs)) < 0.025 + 1e-9
    assert min(outputs) == outputs[-1] == 0.0


def test_the_setpoint_of_a_blocked_robot_does_not_wind_up():
    drive = Drive(ROBOT, Rig(True), 0.0, 50.0)
    drive.follow_setpoint = lambda *_: 0.0
    assert 0.1 < max(drive.run(3.0).outputs) < 0.15


def test_a_restarted_robot_is_sent_zero_until_the_unknown_setpoint_has_gone():
    drive = following(True, spare=2.0).run(1.0)
    drive.guard = VehicleGuard(ROBOT, drive.rig)
    assert drive.run(0.05).outputs[-2:] == [0.0, 0.0]
    assert drive.status.outcome is ShieldOutcome.NO_MEASUREMENT
    assert drive.run(0.1).outputs[-1] == pytest.approx(drive.speed, abs=0.05)
    assert drive.run(1.0).least_gap > ROBOT.min_gap


# The watch


@each_kind
def test_weak_brakes_are_named(robot, sensor):
    drive = honest(robot, sensor).run(2.0)  # true readings leave the bounds widest
    drive.brake_share = 0.7
    drive.request = lambda _: -1e3
    assert drive.run(1.0).alarms == {Assumption.WEAK_BRAKES: pytest.approx(2.4, abs=0.4)}
    assert "shield.brake" in drive.status.faults[0].message


@each_kind
def test_harder_braking_ahead_is_named(robot, sensor):
    drive = honest(robot, sensor, 6.0)
    drive.ahead_speed *= 2
    drive.ahead_accel = braking_from(2.0, 1.5 * drive.terms.ahead_brake)
    within = 0.2 if sensor else 1.0
    assert set(drive.run(3.2).alarms) == {Assumption.AHEAD_BRAKES_HARDER}
    assert 2.0 < drive.alarms[Assumption.AHEAD_BRAKES_HARDER] < 2.0 + within


@pytest.mark.parametrize("sensor", [True, False])
def test_a_vehicle_ahead_that_creeps_backwards_is_named(sensor):
    drive = Drive(CAR, Rig(False, sensor), 0.0, 20.0, lambda _: -1.0, ahead_speed=-0.4, noise=None)
    assert set(drive.run(2.0).alarms) == {Assumption.AHEAD_BRAKES_HARDER}


@each_kind
@pytest.mark.parametrize(
    ("reach", "factor"), [(500.0, 0.5), (500.0, 1.5), (500.0, 1e4), (0.5, 0.1)]
)
def test_a_jump_is_named_at_once_and_forgotten_later(robot, sensor, reach, factor):
    drive = honest(robot, sensor, 4.0, noise=None)
    drive.reach = reach * drive.gap
    drive.run(1.0)
    drive.gap *= factor
    assert drive.run(0.1).alarms == {Assumption.GAP_JUMP: pytest.approx(1.0)}
    assert drive.guard.status(7.0).faults == ()


def test_a_late_output_is_named_with_its_silence():
    drive = honest(False).run(1.0)
    assert drive.status.longest_silence == pytest.approx(0.025)
    drive.guard.tick(1.075)
    (fault,) = drive.guard.status(1.075).faults
    assert fault.message.startswith("output late: the guard sent nothing for 100 ms")
    assert drive.guard.status(1.075).longest_silence == pytest.approx(0.1)


# The guard


@each_plant
def test_a_request_is_held_and_then_braking_is_gentle(robot):
    drive = honest(robot).run(2.0)
    drive.request = lambda _: None
    assert set(drive.run(0.2).outputs[-8:]) == {cruise(drive)}
    before = drive.run(1.5).speed
    assert drive.status.outcome is GuardOutcome.NO_REQUEST
    assert (drive.run(0.2).speed - before) / 0.2 == pytest.approx(
        drive.terms.gentle_braking, rel=0.05
    )


def test_harder_braking_is_not_released_when_requests_stop():
    drive = honest(False).run(1.0)
    drive.guard.request(drive.time, -6.0)
    drive.request = lambda _: None
    assert drive.run(1.0).output == -6.0


@each_plant
def test_before_any_reading_and_after_a_stop_braking_is_full(robot):
    full = 0.0 if robot else -8.0
    drive = honest(robot)
    assert drive.status.sensor_ages == dict.fromkeys(SENSORS, inf)
    assert drive.guard.tick(0.0) == drive.status.limit == full
    assert drive.run(2.0).status.limit >= drive.output == cruise(drive)
    assert drive.guard.stop(drive.time) == full
    assert set(drive.run(0.5).outputs[-20:]) == {full}
    assert (drive.status.outcome, drive.status.limit) == (GuardOutcome.STOPPED, full)


@each_plant
def test_a_clock_that_goes_back_starts_afresh(robot):
    guard = honest(robot).run(1.0).guard
    assert guard.request(0.5, 1.0) == (0.0 if robot else -8.0)
    assert guard.status(0.5).outcome is ShieldOutcome.NO_MEASUREMENT


@each_plant
def test_a_flood_takes_no_memory_and_gains_nothing(robot):
    def flood(drive):
        for index in range(9):
            drive.send(drive.guard.request(drive.time, 1e3 if index == 8 else -1e3))

    drive = following(robot, event=flood, output_every=1, noise=FLATTERING)
    drive.ahead_accel = braking_from(0.5, drive.terms.ahead_brake)
    assert drive.run(3.0).least_gap > drive.terms.min_gap
    assert len(drive.guard._history._spans) <= 3.0 / drive.terms.period * 8


def test_senseless_settings_are_errors():
    with pytest.raises(InputError, match="sensor_timeout"):
        Rig(sensor_timeout=nan)
    with pytest.raises(InputError, match="sensor period"):
        needed_rig_gap(CAR, Rig(relative_speed_sensor=False), 10.0)
    with pytest.raises(InputError, match="time must be finite"):
        VehicleGuard(CAR, Rig()).tick(nan)


@each_kind
def test_new_terms_are_refused_at_the_limit_and_hold_once_taken(robot, sensor):
    drive = following(robot, sensor, noise=FLATTERING).run(2.0)
    old = drive.terms
    new = replace(old, min_gap=old.min_gap * 5, brake=old.brake * 0.8)
    with pytest.raises(TermsRefusedError, match="too short"):
        drive.guard.change_terms(drive.time, new)
    assert drive.guard.terms is old
    drive.request = lambda _: 0.5 if robot else -2.0
    drive.run(3.0)
    drive.send(drive.guard.change_terms(drive.time, new))
    assert drive.status.outcome is ShieldOutcome.PASSED
    drive.terms = new
    drive.least_gap = drive.gap
    drive.request = lambda _: 1e3
    drive.ahead_accel = lambda _: -old.ahead_brake
    assert 0 < drive.run(7.0).least_gap - new.min_gap < 0.1
    assert drive.alarms == {}


@pytest.mark.parametrize(
    ("change", "known", "reason"),
    [
        ({"brake": 9.0}, {}, "raise its ahead_brake first"),
        ({"brake": 9.0}, {"follower_allows": 9.0}, "raise its ahead_brake first"),
        ({"brake": 9.0}, {"follower_allows": 9.2}, None),
        ({"ahead_brake": 6.0}, {}, "lower that vehicle's brake first"),
        ({"ahead_brake": 6.0}, {"ahead_can_brake": 6.0}, None),
        ({"brake": 0.2}, {}, "no stronger"),
        ({"period": 0.1}, {}, "actuator's timeout"),
        ({"accel": 1.0}, {}, "may still be acting"),
        ({"accel": 2.5}, {}, None),
        ({"lag": nan}, {}, "."),
    ],
)
def test_a_change_respects_the_neighbours_the_actuator_and_the_past(change, known, reason):
    drive = following(False, spare=10.0, request=lambda _: 2.0).run(1.0)
    new = replace(CAR, **change)
    if reason is None:
        assert drive.guard.change_terms(drive.time, new, **known) == 2.0
    else:
        with pytest.raises(TermsRefusedError, match=reason):
            drive.guard.change_terms(drive.time, new, **known)
    assert drive.guard.terms is (CAR if reason else new)


def test_a_blind_or_stopped_guard_refuses_new_terms():
    guard = VehicleGuard(CAR, Rig())
    with pytest.raises(TermsRefusedError, match="no valid measurement"):
        guard.change_terms(0.0, CAR)
    guard.stop(0.0)
    with pytest.raises(TermsRefusedError, match="stopped"):
        guard.change_terms(0.0, CAR)


def test_checking_new_terms_refuses_alike_and_changes_nothing():
    drive = following(False, spare=10.0).run(1.0)
    with pytest.raises(TermsRefusedError, match="too short"):
        drive.guard.check_terms(drive.time, replace(CAR, min_gap=500.0))
    drive.guard.check_terms(drive.time, replace(CAR, brake=6.0))
    assert drive.guard.request(drive.time, -99.0) == drive.guard.full_braking == -CAR.brake


def test_the_speed_named_beside_a_demand_falls_to_zero_without_readings():
    guard = VehicleGuard(CAR, Rig())
    assert guard.speed_after(3.0) == 0.0
    guard.sense_speed(0.0, 10.0)
    assert guard.speed_after(-8.0) == pytest.approx(10.0 - 8.0 * CAR.period)
    guard.tick(1.0)
    assert guard.speed_after(0.0) == pytest.approx(10.0 - CAR.hardest_braking)
    guard.tick(2.0)
    assert guard.speed_after(-8.0) == 0.0
