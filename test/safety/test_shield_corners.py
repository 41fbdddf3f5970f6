"""Cases within the assumptions that only two features together, or an odd moment, bring about."""

import random
from contextlib import suppress
from dataclasses import replace
from math import inf, nan, pi

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from platoon_guard.errors import InputError
from platoon_guard.safety.shield.changes import TermsRefusedError
from platoon_guard.safety.shield.envelope import Envelope
from platoon_guard.safety.shield.front import Shield
from platoon_guard.safety.shield.guard import VehicleGuard
from platoon_guard.safety.shield.needed_gap import needed_gap
from platoon_guard.safety.shield.ranges import GapReading
from platoon_guard.safety.shield.status import ShieldOutcome
from platoon_guard.safety.shield.terms import SensorTerms
from platoon_guard.safety.shield.watch import Assumption
from support import field_plant
from support.rig_plant import (
    CAR,
    EXACT_CAR,
    EXACT_ROBOT,
    FLATTERING,
    ROBOT,
    SENSORS,
    Drive,
    braking_from,
)

RADAR = SensorTerms(0.2, 0.1, period=0.02)
RANGER = SensorTerms(0.01, relative_speed_sensor=False, period=0.02)
RANGING = replace(ROBOT, relative_speed_sensor=False, accel=1.0)


@settings(max_examples=12, deadline=None, derandomize=True)
@given(st.integers(0, 2**32 - 1))
def test_changes_of_terms_restarts_silences_and_a_liar_at_once_never_overrate_the_room(seed):
    choose = random.Random(seed).choice
    count, liars = choose([(1, 0), (2, 0), (3, 1)])
    kinds = [RADAR, replace(RADAR, min_range=2.0), replace(RANGER, gap_error=0.2)]
    sensors = tuple(choose(kinds) for _ in range(count))
    terms = replace(CAR, sensors=sensors, liars=liars, delay=choose([0, 0.1]), sensor_period=0.1)

    def event(drive):
        chance = drive.random.random()
        if chance < 0.005:
            drive.guard.restart()
        elif chance < 0.03:
            new = replace(terms, brake=choose([8.0, 5.0, 2.5]), accel=choose([3.0, 1.0]))
            with suppress(TermsRefusedError):
                drive.send(drive.guard.change_terms(drive.time, new, follower_allows=inf))
                drive.terms = new
        elif chance < 0.07:
            drive.silent = {choose([*SENSORS, "guard", *["nothing"] * 20])}
        elif chance < 0.09:
            request, ahead = choose([1e3, 1e3, 0.0, -1e3, None]), choose([-8.2, 0.0, 2.0])
            drive.request, drive.ahead_accel = lambda _: request, lambda _: ahead
        elif chance < 0.2:
            drive.latency = tuple(choose([0, 0, 3, 25]) for _ in SENSORS)

    def told(drive, source, name, value):
        if liars and source == 2:
            return value + choose([0.0, 100.0])
        return inf if name == "gap" and drive.gap < sensors[source - 1].min_range else value

    drive = Drive(terms, 15.0, 70.0, event=event, told=told, seed=seed, push=choose([-1, 1]))
    drive.every = tuple(choose([4, 20, 40]) for _ in SENSORS)
    drive.noise = choose([None, FLATTERING, (1, 1, 1)])
    assert drive.run(6.0).overrated < 0
    assert drive.least_gap > terms.min_gap
    assert set(drive.alarms) <= {Assumption.LATE_OUTPUT}


# A change of terms


@pytest.mark.parametrize("late", [False, True])
def test_braking_from_before_a_change_of_terms_still_counts_for_the_least_speed(late):
    """The car brakes fully between two speed readings, and then promises to brake gently."""
    terms = replace(EXACT_CAR, lag=0.0, delay=0.0, sensor_period=0.25)
    drive = Drive(terms, 25.0, 200.0, lambda drive: -8.0 * (1.0 <= drive.time < 1.2))
    drive.every = (1, 50, 1)
    drive.latency = (0, 0, 10 * late)
    drive.run(1.23)
    drive.send(drive.guard.change_terms(drive.time, replace(terms, brake=2.0)))
    assert drive.run(0.3).overrated < 0
    assert drive.alarms == {}


@pytest.mark.parametrize("with_the_restart", [False, True])
def test_a_restart_after_a_change_of_terms_allows_for_the_old_throttle(with_the_restart):
    drive = Drive(CAR, 10.0, 200.0).run(1.0)
    gentle = replace(CAR, accel=0.5)
    if with_the_restart:
        drive.guard.restart(gentle)
    else:
        drive.send(drive.guard.change_terms(drive.time, gentle))
        drive.guard.restart()
    assert drive.run(0.5).alarms == {}
    assert drive.outputs[-1] == 0.5


@pytest.mark.parametrize("changed_again", [False, True])
def test_a_restart_with_a_gentler_brake_allows_for_the_old_one_until_it_has_faded(changed_again):
    drive = Drive(EXACT_CAR, 25.0, 200.0, lambda _: -8.0, every=(1, 40, 1)).run(1.0)
    drive.guard.restart(gentle := replace(EXACT_CAR, brake=2.0))
    drive.terms, drive.request = gentle, lambda _: 0.0
    if changed_again:
        drive.run(0.05).send(drive.guard.change_terms(drive.time, gentle))
    assert drive.run(6.5).overrated < 0
    assert drive.alarms == {}
    drive.slows = lambda _: 4.0
    assert Assumption.STRONG_BRAKES in drive.run(0.5).alarms


def test_a_harder_brake_from_a_restart_counts_after_the_clock_has_gone_back():
    gentle = replace(EXACT_CAR, brake=2.0)
    guard = Drive(gentle, 10.0, 200.0).run(2.0).guard
    guard.change_terms(2.0, gentle)
    guard.restart(EXACT_CAR)
    drive = Drive(EXACT_CAR, 25.0, 200.0, lambda _: -8.0, every=(1, 40, 1), guard=guard)
    assert drive.run(1.5).overrated < 0
    assert drive.alarms == {}


@pytest.mark.parametrize("with_the_restart", [False, True])
def test_a_restart_allows_at_first_for_the_old_braking_of_the_vehicle_ahead(with_the_restart):
    """It has braked by the old terms since the late readings that come next."""
    drive = Drive(EXACT_CAR, 20.0, 200.0, lambda _: 0.0, latency=(25, 0, 25))
    drive.ahead_accel = braking_from(0.7, 8.0, 1.0)
    drive.guard.start_steady(0.0, 20.0)
    drive.guard.sense_speed(0.0, 20.0)
    drive.guard.sense_range(0.0, 200.0, relative_speed=0.0)
    gentle = replace(EXACT_CAR, brake=3.0, ahead_brake=3.0)
    drive.run(1.0)
    if with_the_restart:
        drive.guard.restart(gentle)
    else:
        drive.send(drive.guard.change_terms(drive.time, gentle, ahead_can_brake=3.0))
        drive.guard.restart()
    drive.terms = gentle
    drive.guard.sense_speed(drive.time, drive.speed, measured_at=0.85)
    assert drive.run(3.5).overrated < 0
    assert drive.alarms == {}
    drive.ahead_accel = lambda _: -5.0
    assert Assumption.AHEAD_BRAKES_HARDER in drive.run(0.5).alarms


def test_after_a_restart_with_a_vanished_target_the_new_terms_say_what_is_close():
    guard = VehicleGuard(CAR)
    for count, gap in enumerate((0.8, 0.8, 30.0)):
        guard.sense_range(count / 20, gap)
    guard.restart(replace(CAR, min_gap=2.0))
    guard.clear_blind_zone()
    for count, gap in enumerate((2.5, 2.5, 30.0)):
        guard.sense_range(1 + count / 20, gap)
    assert [fault.assumption for fault in guard.status(1.1).faults] == [Assumption.TARGET_VANISHED]


@pytest.mark.parametrize("jump", [-1.5, 1.5])
def test_a_jump_is_seen_although_the_relative_speed_has_long_been_silent(jump):
    drive = Drive(CAR, 20.0, 60.0, lambda _: 0.0, every=(20, 4, 20), noise=None).run(0.5)
    drive.silent = {"relative_speed"}
    assert drive.run(1.0).alarms == {}
    drive.gap += jump
    assert set(drive.run(0.1).alarms) == {Assumption.GAP_JUMP}


@pytest.mark.parametrize("braking", [8.2, 10.0])
@pytest.mark.parametrize("late_by", [6, 30])
def test_the_braking_ahead_is_watched_where_every_range_comes_after_a_newer_speed(braking, late_by):
    drive = Drive(CAR, 20.0, 90.0, lambda _: 0.0, latency=(late_by, 0, 0), noise=None)
    drive.ahead_accel = braking_from(0.3, braking)
    assert (Assumption.AHEAD_BRAKES_HARDER in drive.run(1.5).alarms) == (braking > CAR.ahead_brake)


def test_a_scan_takes_over_no_speed_from_the_ranges_before_it():
    drive = Drive(RANGING, 0.8, 2.0, lambda _: 0.8, push=0.0).run(1.0)
    drive.guard.sense_gap(drive.time, GapReading(drive.gap, of_scan=True))
    drive.guard.command(drive.time, 0.8)
    assert drive.guard._decider.rule.room < drive.gap - RANGING.min_gap


def test_outputs_that_the_envelope_has_forgotten_count_as_full_throttle():
    envelope = Envelope(replace(EXACT_CAR, lag=0.0), past=0.0)
    for step in range(1100):
        envelope.record(step * 0.05, 0.0)
    assert envelope.fastest(10.0, 0.0, 1.0) == pytest.approx((13.0, 11.5))
    assert envelope.fastest(10.0, 50.0, 51.0) == pytest.approx((10.0, 10.0))


def test_a_restart_refuses_terms_for_other_wiring():
    guard = VehicleGuard(CAR)
    with pytest.raises(InputError, match=r"^terms: .*certificate\.shield"):
        guard.restart({})
    with pytest.raises(TermsRefusedError, match="wiring"):
        guard.restart(replace(CAR, speed_commands=True))
    assert guard.terms is CAR


def test_a_late_relative_speed_earns_nothing_for_a_range_that_may_be_of_another_target():
    guard = VehicleGuard(CAR)
    guard.start_steady(0.0, 25.0)
    for time, gap in ((0.0, 20.0), (0.02, 20.0), (0.04, 30.0)):  # then a parked car is revealed
        guard.sense_speed(time, 25.0)
        guard.sense_range(time, gap)
    guard.sense_relative_speed(0.04, 0.0, measured_at=0.01)
    assert guard.command(0.04, 0.0)[0] == -CAR.brake


def test_a_robot_with_no_lag_that_leaps_to_its_setpoint_has_seen_no_jump():
    guard = VehicleGuard(replace(EXACT_ROBOT, accel=100.0, max_brake=1.0))
    guard.start_steady(0.0, 0.0)
    guard.sense_speed(0.0, 0.0)
    guard.sense_range(0.0, 9.0, relative_speed=0.0)
    speed, _ = guard.command(0.0, 2.0)
    guard.sense_range(0.02, 9.0 - 0.02 * speed)
    assert speed == 2.0
    assert guard.status(0.02).faults == ()


def test_a_relative_speed_of_the_wrong_sign_is_named():
    def told(drive, source, name, value):
        return -value if name == "relative_speed" else value

    drive = Drive(EXACT_CAR, 20.0, 100.0, lambda drive: 0.0, ahead_speed=15.0, told=told, push=0.0)
    assert Assumption.GAP_JUMP in drive.run(0.2).alarms


@settings(max_examples=60, deadline=None, derandomize=True)
@given(
    st.sampled_from([0.0, 0.03, 0.1]),
    st.sampled_from([(0.01, 0.03, 0.05), (0.0, 1e-4, 2e-3, 0.05)]),
    st.integers(0, 2**32),
)
def test_the_envelope_has_the_largest_demand_that_can_act_or_in_a_burst_more(delay, pauses, seed):
    chance = random.Random(seed)
    envelope = Envelope(replace(CAR, delay=delay), past=0.0)
    sent = [(-inf, 0.0)]
    for time in np.cumsum(chance.choices(pauses, k=60)).tolist():
        sent.append((time, chance.choice([-8.0, 0.0, 3.0, chance.uniform(-8, 3)])))
        envelope.record(*sent[-1])
    ends = [time for time, _ in sent[1:]] + [inf]
    for time in (chance.uniform(0, sent[-1][0] + 0.2) for _ in range(100)):
        acting = max(u for (at, u), end in zip(sent, ends, strict=True) if at <= time < end + delay)
        found = envelope.since(time)[0][2]
        assert found == acting if min(pauses) > 0 else found >= acting


def test_a_restart_after_a_change_of_terms_allows_for_the_old_braking():
    terms = replace(EXACT_CAR, lag=0.0, delay=0.0, sensor_period=0.25)
    drive = Drive(terms, 25.0, 200.0, lambda drive: -8.0 * (1.0 <= drive.time < 1.2))
    drive.every, drive.latency = (1, 50, 1), (0, 47, 0)
    drive.run(1.23).send(drive.guard.change_terms(drive.time, gentle := replace(terms, brake=2.0)))
    drive.guard.restart()
    drive.terms = gentle
    assert drive.run(0.3).overrated < 0


def test_terms_are_not_changed_by_a_speed_that_is_doubted():
    guard = Drive(CAR, 0.0, 50.0, lambda _: -1.0).run(0.5).guard
    guard.sense_speed(0.5, -1.0)
    with pytest.raises(TermsRefusedError, match="no valid measurement"):
        guard.check_terms(0.5, CAR)


def test_a_zero_that_is_doubted_stays_so_under_new_terms():
    drive = Drive(CAR, 25.0, 400.0, lambda _: 0.0, ahead_speed=45.0, every=(4, 1, 4))
    drive.told = lambda _, source, name, value: value * (name != "speed" or drive.time < 0.2)
    drive.silent = {"relative_speed"}
    drive.guard = VehicleGuard(terms := replace(CAR, relative_speed_sensor=False, accel=8.0))
    drive.run(5.5).request = lambda _: 3.0
    drive.run(2.0).request = lambda _: 0.0
    drive.send(drive.run(2.0).guard.change_terms(drive.time, terms))
    assert drive.guard._decider.rule.speed > drive.speed > 4


def test_true_values_are_judged_with_no_sensor_errors():
    exact = replace(EXACT_CAR, ahead_brake=8.2, accel_error=0.2)
    assert needed_gap(CAR.with_exact_sensors(), 25.0) == needed_gap(exact, 25.0)


def test_terms_with_more_liars_than_sensors_are_refused():
    guard = Drive(CAR, 0.0, 50.0, lambda _: -1.0).run(0.5).guard
    with pytest.raises(TermsRefusedError, match=r"shield\.liars"):
        guard.change_terms(0.5, replace(CAR, liars=1))


def test_a_steady_start_outlasts_a_change_of_terms():
    guard = VehicleGuard(ROBOT)
    guard.start_steady(0.0, 0.8)
    guard.sense_speed(0.0, 0.8)
    guard.sense_range(0.0, 9.0, relative_speed=0.0)
    assert guard.change_terms(0.0, ROBOT)[0] == pytest.approx(0.8 + 0.05 * ROBOT.gentle_braking)


@pytest.mark.parametrize(
    "wrong",
    [{"command_timeout": None}, {"gap_offset": None}, {"gap_reach": "4"}, {"mountings": {}}],
    ids=str,
)
def test_an_argument_of_the_wrong_kind_is_named(wrong):
    with pytest.raises(InputError, match=f"^{next(iter(wrong))}: "):
        VehicleGuard(CAR, **wrong)
    with pytest.raises(InputError, match=r"^terms: .*certificate\.shield"):
        VehicleGuard(CAR).change_terms(0.0, wrong)


# The vote


@pytest.mark.parametrize(("liars", "stated_by"), [(0, "terms"), (0, "message"), (1, "terms")])
def test_the_vote_keeps_the_target_outside_every_honest_sensors_blind_zone(liars, stated_by):
    """Sensor 1 is blind within 1 m, and loses a few readings as the target gets there."""
    first = replace(RANGER, min_range=1.0 * (stated_by == "terms"))
    terms = replace(RANGING, sensors=(first, RANGER, RANGER)[: 2 + liars], liars=liars)

    def sense(drive):
        if drive.count % 4 == 0:
            if not 1.0 < drive.gap < 1.5 or drive.speed < 0.3:
                seen = drive.gap if drive.gap > 1.0 else inf
                drive.guard.sense_range(drive.time, seen, 1.0 * (stated_by == "message"), 9.0)
            for source in range(2, 3 + liars):
                told = drive.gap if source == 2 else 8.0
                drive.guard.sense_range(drive.time, told, 0.0, 9.0, source=source)

    drive = Drive(terms, 0.0, 3.0, lambda _: 0.8, event=sense, ahead_speed=0.0, silent={"gap"})
    assert 1.0 < drive.run(6.0).least_gap < 1.1
    assert (needed_gap(terms, 0.0) > 1.0) == (stated_by == "terms")


def test_a_liar_cannot_brake_the_vehicle_through_the_buffer():
    """It keeps its room between the two honest ones, so that the vote takes that room."""
    terms = replace(CAR, sensors=(RADAR,) * 3, liars=1, buffer=2.0)
    guard = VehicleGuard(terms)
    for time in np.arange(200) * 0.02:
        guard.sense_speed(time, 15.0)
        guard.sense_range(time, 39.8, relative_speed=0.0, source=1)
        guard.sense_range(time, 40.2, relative_speed=0.0, source=2)
        guard.sense_range(time, 40 + 14.85**2 / 16.4, relative_speed=-30.0, source=3)
        assert guard.command(time, 0.0)[0] == 0.0


def test_stamps_a_hair_apart_leave_a_liars_room_a_number():
    guard = VehicleGuard(replace(RANGING, sensors=(RANGER,) * 2, liars=1))
    guard.sense_speed(1.0, 0.0)
    guard.sense_range(1.0, 5.0, source=1)
    for count in range(1, 6):
        guard.sense_range(1.0, count, measured_at=count * 1e-200, source=2)
    guard.command(1.0, 0.0)
    assert guard.spare() == -inf
    assert guard.status(nan).outvoted == VehicleGuard(CAR).status(nan).outvoted == {}


SIGNALLING_NAN = np.full(360, 0x7F800001, np.uint32).view(np.float32)
NO_SCANS = [np.ones((360, 2)), [[1.0], [1.0, 2.0]], ["far"] * 360, None, 3.0, np.ones(10**6)]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("terms", [RANGING, field_plant.ROBOT], ids=["sector", "field"])
def test_ranges_that_are_no_scan_are_dropped(terms):
    guard = VehicleGuard(terms, scan_half_width=0.3)
    for ranges in NO_SCANS:
        guard.sense_scan(0.0, ranges, -pi, pi / 180, 0.05, 12.0)
        assert "ranges" in guard.status(0.0).problems["gap"]
    assert guard.status(0.0).dropped_readings == len(NO_SCANS)
    guard.sense_scan(0.0, SIGNALLING_NAN, -pi, pi / 180, 0.05, 12.0)


@pytest.mark.parametrize(("delay", "requests"), [(0.2, (2, 1, 0)), (0.15, (0, -2, -5))])
def test_falling_demands_at_one_time_since_1970_leave_the_same_room_with_no_lag(delay, requests):
    """Such a time plus the delay rounds up, and a stretch that ran backwards would overflow."""
    spares = []
    for time in (0.0, 1.8e9):
        guard = VehicleGuard(replace(EXACT_CAR, lag=0.0, delay=delay))
        guard.start_steady(time, 0.0)
        guard.sense_speed(time, 0.0)
        guard.sense_range(time, 8.0, relative_speed=0.0)
        assert tuple(guard.command(time, request)[0] for request in requests) == requests
        spares.append(guard.spare())
    assert spares[1] == pytest.approx(spares[0])


def test_the_envelope_runs_on_to_the_end_that_is_asked_for():
    envelope = Envelope(replace(EXACT_CAR, lag=0.0, delay=0.0), past=0.0)
    envelope.record(0.0, 2.0)
    assert envelope.fastest(1.0, 0.0, 3.0) == pytest.approx((7.0, 12.0))


# Latches


@pytest.mark.parametrize("accel", [2.0, 6.0])
@pytest.mark.parametrize(("terms", "noise"), [(EXACT_CAR, (0, 0, 0)), (CAR, None)])
def test_a_vehicle_that_pulls_away_briskly_has_not_vanished(terms, noise, accel):
    drive = Drive(terms, 0.0, 0.55 + terms.gap_error, lambda _: -1.0, noise=noise, seed=3)
    drive.ahead_accel = lambda _: accel * (drive.time > 0.3)
    assert drive.run(1.5).alarms == {}


@pytest.mark.parametrize(
    "start_afresh",
    [
        lambda shield: shield.start_steady(1.0, 0.0),
        lambda shield: shield.tick(0.0),
        lambda shield: shield.step(nan, 1.0, None, None, None),
    ],
)
def test_a_vanished_target_and_a_stop_outlast_a_fresh_start(start_afresh):
    shield = Shield(CAR)
    for count, gap in enumerate((0.8, 0.8, 30.0)):
        shield.step(0.1 + count / 20, 1.0, gap, 0.0, 0.0)
    start_afresh(shield)
    assert [shield.step(time, 1.0, 30.0, 0.0, 0.0) for time in (2.0, 2.05)] == [-8.0] * 2
    assert shield.outcome is ShieldOutcome.VANISHED
    shield.stop(2.05)
    start_afresh(shield)
    shield.tick(3.0)
    assert shield.outcome is ShieldOutcome.STOPPED


@pytest.mark.parametrize("creep", [0.0, 0.005])
def test_a_robot_that_was_told_to_stand_drives_off_at_once_after_the_gap_has_closed(creep):
    """It has turned on the spot towards a wall, or somebody has stepped up to it."""
    drive = Drive(RANGING, 0.0, 3.0, lambda _: creep, ahead_speed=0.0, push=0.0).run(1.5)
    drive.ahead_speed = -0.5
    assert set(drive.run(1.0).alarms) == {Assumption.SPEED_READS_ZERO}
    drive.ahead_speed, drive.request = 0.0, lambda _: 0.5
    assert drive.run(1.0).output == 0.5


# A yaw rate


@pytest.mark.parametrize("speed", [0.0, 2.0])
def test_a_yaw_rate_beside_accelerations_ends_whatever_the_odometry_last_read(speed):
    """At rest it reads a little above zero. On the move it falls silent."""
    drive = Drive(CAR, speed, 50.0, lambda _: None, noise=(0, 1, 0))
    drive.guard = VehicleGuard(CAR, steering_is_angle=False)
    assert drive.run(0.1).guard.command(0.1, 0.0, 0.5)[1] == 0.5
    drive.silent = {"speed"} if speed else set()
    assert drive.run(3.0).status.steering == 0.0


def test_odometry_of_the_wrong_sign_does_not_straighten_a_vehicle_that_brakes_in_a_bend():
    guard = VehicleGuard(CAR, steering_is_angle=False)
    guard.sense_speed(0.0, -5.0)
    assert guard.command(0.0, 1.0, 0.3) == (-8.0, 0.3)


def test_a_refused_reverse_does_not_become_a_turn_on_the_spot():
    guard = Drive(ROBOT, 0.0, 5.0, lambda _: 0.0).run(1.0).guard
    guard.sense_yaw_rate(1.0, 0.0)  # only a field uses it
    assert guard.command(1.0, -0.2, 1.0) == (0.0, 0.0)
