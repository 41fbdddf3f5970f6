from contextlib import suppress
from dataclasses import replace
from itertools import pairwise
from math import inf, log, nan

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from platoon_guard.errors import InputError
from platoon_guard.safety.shield.changes import TermsRefusedError
from platoon_guard.safety.shield.guard import VehicleGuard
from platoon_guard.safety.shield.needed_gap import needed_gap
from platoon_guard.safety.shield.ranges import GapReading
from platoon_guard.safety.shield.status import ShieldOutcome
from platoon_guard.safety.shield.watch import Assumption
from support.mutants import mutant
from support.rig_plant import (
    CAR,
    EXACT_CAR,
    EXACT_ROBOT,
    FLATTERING,
    ROBOT,
    SENSORS,
    STEP,
    Drive,
    braking_from,
    cruise,
    following,
    honest,
)

KINDS = [(robot, sensor) for robot in (False, True) for sensor in (True, False)]
each_kind = pytest.mark.parametrize(("robot", "sensor"), KINDS)
each_plant = pytest.mark.parametrize("robot", [False, True])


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
    max_brake=st.sampled_from([1.0, 1.5]),
)
def test_whatever_the_assumptions_allow_is_safe_and_raises_no_alarm(
    kind, exact, lost, stop_at, max_brake, **options
):
    hardest = max_brake * (1.05 if kind[0] else 8.2)
    drive = following(*kind, 1.3, exact, {"max_brake": hardest}, **options)
    terms = drive.terms
    dice = drive.random
    spell = dice.choice([0.02, 0.1, 0.35])  # of a gear shift, or of a timeout that comes early
    spells = dice.choices(dice.choice([[None], [None, None, 0.0, hardest]]), k=50)
    drive.slows = lambda _: spells[int(drive.time / spell) % 50]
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
    assert drive.overrated < 0
    assert drive.least_gap > terms.min_gap
    assert set(drive.alarms) == ({Assumption.LATE_OUTPUT} if lost == "guard" else set())


def slowed_unseen(robot, sensor, slows_at, guard=VehicleGuard):
    """Return a hijacked drive, with sensors at 10 Hz out of phase, that slows on its own."""
    options = {"every": (20, 20, 20), "phase": (1, 0, 1), "noise": (1, 1, 1)}
    drive = following(robot, sensor, 1.5, changes={"max_brake": 3.0 if robot else 11.0}, **options)
    drive.guard = guard(drive.terms)
    drive.slows = lambda _: drive.terms.max_brake if 0 <= drive.time - slows_at < 0.2 else None
    return drive.run(slows_at + 0.5)


@each_kind
@pytest.mark.parametrize("slows_at", [1.0, 1.05])
def test_slowing_that_no_command_explains_never_overrates_the_room(robot, sensor, slows_at):
    drive = slowed_unseen(robot, sensor, slows_at)
    assert -inf < drive.overrated < 0
    assert drive.alarms == {}


@each_plant
def test_a_guard_that_trusts_its_commands_for_its_least_speed_overrates_the_room(robot):
    right = "self._braking = envelope.terms.hardest_braking"
    with mutant("odometer.py", right, "self._braking = envelope.terms.accel_error") as broken:
        assert slowed_unseen(robot, True, 1.0, broken.VehicleGuard).overrated > 0.05


@pytest.mark.parametrize(
    ("robot", "file", "right", "wrong"),
    [
        (True, "motion.py", "(2 * braking) + lag * speed", "(2 * braking)"),
        (False, "ranging.py", "self._gap + least", "self._gap + 1.2 * least"),
    ],
)
def test_a_broken_guard_crashes_in_this_plant(robot, file, right, wrong):
    drive = following(robot, robot, noise=FLATTERING)
    drive.ahead_accel = braking_from(3.0, drive.terms.ahead_brake)
    with mutant(file, right, wrong) as broken:
        drive.guard = broken.VehicleGuard(drive.terms)
    assert drive.run(7.5).least_gap < drive.terms.min_gap


# Sensors


@each_kind
@pytest.mark.parametrize("every", [4, 20])
def test_the_needed_gap_is_where_a_steady_follower_is_left_alone(robot, sensor, every):
    def disturbed(factor):
        options = {"every": (every,) * 3, "output_every": 1, "request": cruise}
        drive = following(robot, sensor, factor, changes={"sensor_period": every * STEP}, **options)
        drive.follow_demand = drive.follow_setpoint = lambda *_: drive.speed * STEP
        drive.guard.start_steady(0.0, drive.speed)
        record = drive.guard._decider.envelope.record
        drive.guard._decider.envelope.record = lambda time, _: record(
            time, cruise(drive)
        )  # a steady past
        return set(drive.run(3.0).outputs[-100:]) != {cruise(drive)}

    assert not disturbed(1.01)
    assert disturbed(0.95)


def test_a_slow_speed_sensor_out_of_phase_costs_a_steady_follower_the_braking_that_it_hides():
    drive = honest(False, spare=4.0, every=(4, 20, 4), phase=(0, 1, 3)).run(3.0)
    drive.gap = needed_gap(CAR, drive.speed) + 1.5  # 0.1 s of the hardest braking is 0.82 m/s
    drive.ahead_speed = drive.speed
    drive.follow_demand = lambda *_: drive.speed * STEP
    assert set(drive.run(4.0).outputs[-40:]) == {0.0}


def test_readings_from_before_the_first_output_count_full_throttle_since():
    def limit(speed, measured_at):
        guard = VehicleGuard(EXACT_CAR)
        guard.sense_speed(1.0, speed, measured_at)
        guard.sense_range(1.0, 12.5)
        return guard.command(1.0, 3.0)[0]

    assert -8.0 < limit(10.0 - 3.0 * 0.2, 0.8) == pytest.approx(limit(10.0, 1.0)) != 3.0


@each_plant
@pytest.mark.parametrize("name", SENSORS)
def test_the_vehicle_stops_when_any_sensor_does_and_resumes_with_it(robot, name):
    drive = following(robot, spare=2.0, exact=True).run(1.0)
    drive.silent = {name}
    assert drive.run(0.3).output < cruise(drive) or drive.output < drive.outputs[-2]
    drive.run(8.7)
    assert drive.speed < 0.02
    assert drive.status.silent_sensors == (name,)
    assert drive.status.sensor_ages[name] == pytest.approx(9.0, abs=0.03)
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
    assert set(drive.alarms) & {Assumption.GAP_JUMP, Assumption.TARGET_VANISHED}


@each_plant
def test_invalid_readings_are_dropped_and_too_close_brakes(robot):
    drive = honest(robot).run(2.0)
    guard = drive.guard
    now = drive.time
    guard.sense_range(now, nan)
    guard.sense_gap(now, GapReading(nan))
    guard.sense_range(now, 99.0, measured_at=now + 1)
    guard.sense_speed(now, inf)
    guard.sense_speed(now, 0.0, now - 1)
    guard.sense_relative_speed(now, 1.0, nan)
    assert guard.command(now, cruise(drive)) == (cruise(drive), 0.0)
    assert drive.status.dropped_readings == 6
    assert set(drive.status.problems) == set(SENSORS)
    assert "future" in drive.status.problems["gap"]
    guard.sense_range(now, -inf)
    assert guard.command(now + 0.02, 9.0)[0] == pytest.approx(0.78 if robot else -8.0)
    assert drive.status.outcome is ShieldOutcome.TOO_CLOSE


# Speed commands


@pytest.mark.parametrize("sensor", [True, False])
def test_an_honest_robot_starts_follows_and_stops_unhindered(sensor):
    def controller(drive):
        return max(drive.ahead_speed + drive.gap - 0.25 - 0.6 * drive.speed, 0.0)

    terms = replace(ROBOT, relative_speed_sensor=sensor)
    drive = Drive(terms, 0.0, 0.25, controller, noise=None, push=0.0)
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
    assert needed_gap(EXACT_ROBOT, 0.8, fresh=True) == pytest.approx(0.1 + 0.8 * 0.2, abs=2e-4)


@pytest.mark.parametrize("request_", [0.0, -5.0, nan, -inf])
def test_a_setpoint_falls_no_faster_than_brake_and_never_reverses(request_):
    drive = honest(True).run(2.0)
    drive.request = lambda _: request_
    outputs = drive.run(3.0).outputs[-121:]
    assert outputs[0] == 0.8
    assert max(before - after for before, after in pairwise(outputs)) < 0.025 + 1e-9
    assert min(outputs) == outputs[-1] == 0.0


def test_the_setpoint_of_a_blocked_robot_does_not_wind_up():
    drive = Drive(ROBOT, 0.0, 50.0)
    drive.follow_setpoint = lambda *_: 0.0
    assert 0.1 < max(drive.run(3.0).outputs) < 0.15


def test_a_restarted_robot_is_sent_zero_until_the_unknown_setpoint_has_gone():
    drive = following(True, spare=2.0).run(1.0)
    drive.guard = VehicleGuard(ROBOT)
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
    terms = replace(CAR, relative_speed_sensor=sensor)
    drive = Drive(terms, 1.0, 20.0, lambda _: 0.0, ahead_speed=-0.6, noise=None, push=0.0)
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
    assert drive.status.outcome is ShieldOutcome.NO_REQUEST
    assert (drive.run(0.2).speed - before) / 0.2 == pytest.approx(
        drive.terms.gentle_braking, rel=0.05
    )


def test_harder_braking_is_not_released_when_requests_stop():
    drive = honest(False).run(1.0)
    drive.guard.command(drive.time, -6.0)
    drive.request = lambda _: None
    assert drive.run(1.0).output == -6.0


@each_plant
def test_before_any_reading_and_after_a_stop_braking_is_full(robot):
    full = 0.0 if robot else -8.0
    drive = honest(robot)
    assert drive.status.sensor_ages == dict.fromkeys(SENSORS, inf)
    assert drive.guard.tick(0.0)[0] == drive.status.limit == full
    assert drive.run(2.0).status.limit >= drive.output == cruise(drive)
    assert drive.guard.stop(drive.time)[0] == full
    assert set(drive.run(0.5).outputs[-20:]) == {full}
    assert (drive.status.outcome, drive.status.limit) == (ShieldOutcome.STOPPED, full)


@each_plant
def test_a_clock_that_goes_back_starts_afresh(robot):
    guard = honest(robot).run(1.0).guard
    assert guard.command(0.5, 1.0)[0] == (0.0 if robot else -8.0)
    assert guard.status(0.5).outcome is ShieldOutcome.NO_MEASUREMENT


@each_plant
def test_a_flood_takes_no_memory_and_gains_nothing(robot):
    def flood(drive):
        for index in range(9):
            drive.send(drive.guard.command(drive.time, 1e3 if index == 8 else -1e3))

    drive = following(robot, event=flood, output_every=1, noise=FLATTERING)
    drive.ahead_accel = braking_from(0.5, drive.terms.ahead_brake)
    assert drive.run(3.0).least_gap > drive.terms.min_gap
    assert len(drive.guard._decider.envelope._stretches) <= 1024
    assert len(drive.guard._decider.envelope.since(drive.time)) <= 34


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
        ({"relative_speed_sensor": False}, {}, "they describe the wiring"),
        ({"speed_commands": True}, {}, "they describe the wiring"),
        ({"period": 0.1}, {}, "actuator's timeout"),
        ({"accel": 1.0}, {}, None),
        ({"accel": 2.5}, {}, None),
        ({"lag": nan}, {}, "."),
    ],
)
def test_a_change_respects_the_neighbours_the_actuator_and_the_past(change, known, reason):
    drive = following(False, spare=10.0, request=lambda _: 2.0).run(1.0)
    new = replace(CAR, **change)
    if reason is None:
        assert drive.guard.change_terms(drive.time, new, **known)[0] == min(2.0, new.accel)
    else:
        with pytest.raises(TermsRefusedError, match=reason):
            drive.guard.change_terms(drive.time, new, **known)
    assert drive.guard.terms == (CAR if reason else new)


def test_a_blind_or_stopped_guard_refuses_new_terms():
    guard = VehicleGuard(CAR)
    with pytest.raises(TermsRefusedError, match="no valid measurement"):
        guard.change_terms(0.0, CAR)
    guard.stop(0.0)
    with pytest.raises(TermsRefusedError, match="stopped"):
        guard.change_terms(0.0, CAR)


def test_checking_new_terms_refuses_alike_and_changes_nothing():
    drive = following(False, spare=10.0).run(2.0)
    with pytest.raises(TermsRefusedError, match="too short"):
        drive.guard.check_terms(drive.time, replace(CAR, min_gap=500.0))
    drive.guard.check_terms(drive.time, replace(CAR, brake=6.0))
    assert drive.guard.command(drive.time, -99.0)[0] == -CAR.brake


def two_cars_change_terms(released_at, guard=VehicleGuard):
    """Both try to go from 8 to 4 m/s², again and again, while the first brakes and lets go.

    Return the hijacked car's drive, and when the terms were taken.
    """
    new = replace(CAR, brake=4.0, ahead_brake=4.2)
    options = {"guard": guard(CAR), "push": -1.0}
    first = Drive(
        CAR, 25.0, 1e3, lambda d: -8.0 if 0.5 <= d.time < released_at else -3.9, **options
    )
    second = Drive(CAR, 25.0, 60.0, noise=FLATTERING, guard=guard(CAR))
    taken = {}
    while second.time < 9:
        before = first.speed
        accel = (first.run(STEP).speed - before) / STEP
        second.ahead_accel = lambda _, accel=accel: accel
        second.run(STEP)
        if first.time >= 1.0 and first.count % 10 == 0 and "second" not in taken:
            with suppress(InputError):
                if not taken:
                    first.send(first.guard.change_terms(first.time, new, 8.2, 1.0))
                    taken["first"] = first.time
                second.terms = new
                second.send(second.guard.change_terms(second.time, new, inf, 4.2))
                taken["second"] = second.time
            second.terms = second.guard.terms
    return second, taken


def test_gentler_brakes_are_promised_only_once_the_old_braking_has_died_away():
    drive, taken = two_cars_change_terms(released_at=1.2)
    assert taken["first"] == pytest.approx(1.2 + 0.1 + 0.3 * log(4.1 / 0.1), abs=0.06)
    assert "second" in taken
    assert drive.overrated < 0
    assert CAR.min_gap < drive.least_gap < CAR.min_gap + 0.1


@pytest.mark.parametrize("sensor", [True, False])
def test_a_lower_ahead_brake_counts_only_for_readings_from_after_the_old_braking(sensor):
    drive = following(False, sensor, 4.0, noise=FLATTERING, request=cruise).run(2.0)
    new = replace(drive.terms, brake=4.0, ahead_brake=4.2)
    drive.send(drive.guard.change_terms(drive.time, new, inf, 4.2))
    drive.ahead_accel = braking_from(2.0, 8.2, 2.5)
    assert drive.run(2.9).overrated < 0  # by the old terms, which the plant still has
    assert drive.alarms == {}
    drive.terms, drive.overrated = new, -inf
    assert (-0.3 if sensor else -8) < drive.run(1.0).overrated < 0  # the old terms lose 7 m more


def test_a_timeout_counts_as_full_braking_in_a_change_of_terms():
    drive = honest(False, spare=10.0).run(2.0)
    drive.silent = {"guard"}
    with pytest.raises(TermsRefusedError, match=r"braking of 8.2 m/s² may still be acting"):
        drive.guard.change_terms(drive.run(0.1).time, replace(CAR, brake=4.0))


def test_the_speed_named_beside_a_demand_falls_to_zero_without_readings():
    guard = VehicleGuard(CAR)
    assert guard.speed_after(3.0) == 0.0
    guard.sense_speed(0.0, 10.0)
    assert guard.speed_after(-8.0) == pytest.approx(10.0 - 8.0 * CAR.period)
    guard.tick(1.0)
    assert guard.speed_after(-2.0) == pytest.approx(10.0 - 2.0 * (1.0 + CAR.period))
    guard.tick(2.0)
    assert guard.speed_after(-8.0) == 0.0


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: VehicleGuard(CAR, sensor_timeout=nan), "sensor_timeout: must be"),
        (lambda: VehicleGuard(CAR, command_timeout=0), "command_timeout: must be"),
        (lambda: VehicleGuard(CAR, scan_halfwidth=0.3), "did you mean scan_half_width"),
        (lambda: VehicleGuard(CAR, mountings=[{}, {}]), "mountings: expected 1"),
        (lambda: VehicleGuard("car.json"), "certificate: expected one from plan"),
        (lambda: VehicleGuard(CAR).tick(nan), "time: must be finite"),
        (lambda: VehicleGuard(CAR).tick(-inf), "time: must be finite"),
        (lambda: VehicleGuard(CAR).tick(1.8e18), "in seconds"),
        (lambda: VehicleGuard(CAR).sense_range(0, 5.0, source=0), "source: .* from 1 to 1"),
        (lambda: VehicleGuard(CAR).start_steady(0, -1.0), "speed: must be"),
    ],
)
def test_a_senseless_argument_is_named(call, words):
    with pytest.raises(InputError, match=words):
        call()
