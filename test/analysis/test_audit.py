from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from platoon_guard.analysis.auditing.findings import Judgement
from platoon_guard.analysis.auditing.limits import Limits
from platoon_guard.analysis.auditing.linear_audit import check_lag_model
from platoon_guard.analysis.auditing.shield_audit import audit_shield
from platoon_guard.analysis.signals import NO_SIGNAL, Stretch, VehicleLog, signal
from platoon_guard.errors import InputError
from platoon_guard.safety.shield.guard import VehicleGuard
from platoon_guard.safety.shield.terms import ShieldTerms
from platoon_guard.safety.shield.watch import Assumption
from support.driving import drive, held, robot, without

TERMS = ShieldTerms(8.0, 3.0, 8.2, 0.3, 0.1, 0.05, 0.5, 0.2, 0.2, 0.05, 0.1)
PLAN = [(3, 0), (2, 2), (2, -2), (3, 0), (5, -8), (3, 3)]
SPAN = Stretch(0.0, 18.0)


def pair(plan=PLAN, lead=PLAN, gap=40.0, every=10, noise=None, **plant):
    """A follower and its leader. `noise(n)` gives n errors, as shares of the bounds."""
    demands = held(plan)
    times, speeds, positions = drive(demands, speed=20.0, **plant)
    _, lead_speeds, lead_positions = drive(held(lead), speed=20.0)

    def sensed(values, error, first):
        values = values[first::every]
        return signal(times[first::every], values + (error * noise(len(values)) if noise else 0))

    follower = VehicleLog(
        speed=sensed(speeds, 0.05, 0),
        demand=signal(np.arange(len(demands)) / 20, demands),
        gap=sensed(gap + lead_positions - positions, 0.2, 1),
        relative_speed=sensed(lead_speeds - speeds, 0.1, 2),
    )
    return follower, VehicleLog(speed=sensed(lead_speeds, 0.15, 3))


def findings(*logs, terms=TERMS):
    return {each.assumption: each for each in audit_shield(logs, [terms], 8.0).findings}


def named(found, verdict):
    return {name for name, each in found.items() if each.verdict is verdict}


def test_a_drive_that_shows_everything_holds_everything():
    found = findings(*pair())
    assert named(found, Judgement.HELD) == set(found) and len(found) == 12


@settings(max_examples=30, deadline=None, derandomize=True)
@given(
    seed=st.integers(0, 2**32),
    lag=st.sampled_from([0.01, 0.2, 0.3]),
    delay=st.sampled_from([0.0, 0.035, 0.1]),
    bias=st.sampled_from([-0.2, 0.0, 0.2]),
    every=st.sampled_from([2, 7, 10, 40]),
    run=st.sampled_from([1, 9, 60]),
)
def test_errors_at_their_declared_bounds_raise_no_alarm(seed, lag, delay, bias, every, run):
    random = np.random.default_rng(seed)
    plan, lead = ([(0.75, u) for u in random.choice([-8, -8, -2, 0, 3, 3], 16)] for _ in range(2))

    def noise(count):
        return np.repeat(random.choice([-1.0, 1.0], count), run)[:count]

    logs = pair(plan, lead, 500.0, every, noise, lag=lag, delay=delay, bias=bias)
    assert named(findings(*logs), Judgement.BROKEN) == set()
    assert named(findings(logs[0], VehicleLog()), Judgement.BROKEN) == set()


@pytest.mark.parametrize(
    ("fault", "assumption", "start", "end"),
    [
        ({"brake": 7.0}, "brakes", 10.5, 13.3),
        ({"change": lambda t, v, u: u + 0.6 * (7.5 < t < 9.5)}, "driveline", 7.6, 9.8),
        ({"plan": [*PLAN[:-1], (3, 3.5)]}, "demand_range", 15, 18),
    ],
)
def test_a_fault_of_the_follower_is_named_with_its_time(fault, assumption, start, end):
    found = findings(*pair(**fault))
    assert named(found, Judgement.BROKEN) == {assumption}
    (stretch,) = found[assumption].broken
    assert (stretch.start, stretch.end) == pytest.approx((start, end), abs=0.6)


@pytest.mark.parametrize("fault", [{"lag": 0.45}, {"delay": 0.25}])
def test_a_slow_driveline_is_found(fault):
    assert "driveline" in named(findings(*pair(**fault)), Judgement.BROKEN)


def test_faults_of_the_vehicle_ahead():
    hard = findings(*pair(lead=[*PLAN[:4], (5, -9.5), (3, 3)]))
    assert named(hard, Judgement.BROKEN) == {"braking_ahead", "leader_envelope"}
    assert (hard["braking_ahead"].vehicle, hard["leader_envelope"].vehicle) == (1, 2)
    follower, leader = pair()
    rolling = VehicleLog(speed=signal(leader.speed.times, leader.speed.values - 0.3))
    assert findings(follower, rolling)["no_reversing"].broken[0].start == pytest.approx(
        12.9, abs=0.3
    )


@pytest.mark.parametrize(("name", "jump"), [("gap", 1.0), ("gap", -1.0), ("relative_speed", 1.0)])
def test_a_jump_of_a_sensor_is_found(name, jump):
    follower, leader = pair()
    old = getattr(follower, name)
    forged = replace(follower, **{name: signal(old.times, old.values + jump * (old.times > 8))})
    found = findings(forged, leader)
    assert named(found, Judgement.BROKEN) == {"sensors"}
    assert found["sensors"].broken[0].start == pytest.approx(8, abs=0.1)


def test_what_never_happened_or_was_not_recorded_is_untested():
    assert named(findings(*pair(PLAN[:4], PLAN[:4])), Judgement.UNTESTED) == {"brakes"}
    steady = [(10, 0)]
    assert named(findings(*pair(steady, steady)), Judgement.UNTESTED) == {"brakes", "driveline"}
    at_rest = [(1, 0), (8, -3), (4, -8)]
    assert named(findings(*pair(at_rest, at_rest)), Judgement.UNTESTED) == {"brakes"}
    follower, leader = pair()
    found = findings(replace(follower, demand=NO_SIGNAL), leader)
    assert named(found, Judgement.UNTESTED) == {"demand_range", "period", "driveline", "brakes"}
    only_gap = audit_shield([VehicleLog(gap=follower.gap), VehicleLog()], [TERMS], 8.0)
    tested = [each for each in only_gap.findings if each.verdict is not Judgement.UNTESTED]
    assert [each.assumption for each in tested] == ["blind_zone"]
    assert only_gap.least_spare is None
    assert audit_shield([VehicleLog(), leader], [TERMS], 8.0).crashed is None
    with pytest.raises(InputError, match="no sample"):
        audit_shield([VehicleLog(), VehicleLog()], [TERMS], 8.0)


def test_a_hole_in_the_recording_is_neither_held_nor_broken():
    logs = [
        VehicleLog(**{name: without(part, 2.5, 6) for name, part in log.signals.items()})
        for log in pair()
    ]
    found = findings(*logs)
    assert named(found, Judgement.PARTLY_TESTED) == set(found) - {"starting_gap"}
    (hole,) = found["driveline"].untested
    assert (hole.start, hole.end) == pytest.approx((2.5, 6))


def test_a_silence_breaks_the_period_unless_full_braking_followed():
    follower, leader = pair()
    kept = findings(replace(follower, demand=without(follower.demand, 8, 9)), leader)
    assert named(kept, Judgement.BROKEN) == {"period"}
    assert kept["period"].broken == (Stretch(8.0, 9.0),)
    braked = findings(replace(follower, demand=without(follower.demand, 9.96, 11)), leader)
    assert braked["period"].verdict is Judgement.PARTLY_TESTED
    slow = signal(follower.demand.times[::4], follower.demand.values[::4])
    assert findings(replace(follower, demand=slow), leader)["period"].verdict is Judgement.BROKEN


@pytest.mark.parametrize(
    ("least", "crashed", "possible"),
    [(-0.2, True, True), (-np.inf, True, True), (0.4, False, True), (0.8, False, False)],
)
def test_a_crash_and_a_possible_crash(least, crashed, possible):
    log = VehicleLog(gap=signal([0, 1, 2, 3], [2.0, least, np.nan, 1.0]))
    audit = audit_shield([log, VehicleLog()], [TERMS], 8.0)
    assert (audit.crashed, bool(audit.gaps[0].possible_crashes)) == (crashed, possible)
    assert audit.min_gap == (0.0 if least == -np.inf else least)


@pytest.mark.parametrize(("lag", "broken"), [(0.2, set()), (0.6, {"driveline"})])
def test_speed_commands_are_audited_against_their_lag(lag, broken):
    setpoints = np.cumsum(held([(2, 0), (2, 0.5), (2, 0), (1.8, -0.5), (2, 0)])) / 20
    times, speeds = robot(setpoints, lag=lag)
    log = VehicleLog(
        speed=signal(times[::4], speeds[::4]),
        speed_command=signal(np.arange(len(setpoints)) / 20, setpoints),
    )
    terms = ShieldTerms(0.6, 0.5, 0.6, 0.2, 0.1, 0.05, 0.1)
    assert named(findings(log, VehicleLog(), terms=terms), Judgement.BROKEN) == broken


def test_a_robot_whose_setpoint_drops_at_once_must_brake_as_declared():
    terms = ShieldTerms(1.0, 1.0, 2.0, 0.1, 0.2, 0.05, 0.1, 0.05, 0.0, 0.01)
    setpoints = held([(2, 1.0), (3, 0.0)])

    def verdicts(limit):
        times, speeds = robot(setpoints, lag=0.1, limit=limit)
        noisy = speeds[::4] + 0.01 * (-1) ** np.arange(len(speeds[::4]))
        command = signal(np.arange(len(setpoints)) / 20, setpoints)
        log = VehicleLog(speed=signal(times[::4], noisy), speed_command=command)
        return findings(log, VehicleLog(), terms=terms)

    assert named(verdicts(1.5), Judgement.HELD) >= {"demand_range", "period", "driveline", "brakes"}
    assert named(verdicts(0.7), Judgement.BROKEN) == {"driveline"}


def test_the_pieces_for_the_clamp():
    follower, _ = pair([(8, 0), (3, 1), (3, -1), (4, 0)], bias=0.1)
    speed = follower.speed

    def lag_model(lag, accel_error, speed_error=0.0):
        arrived = replace(follower, demand=follower.demand.later(0.1))
        return check_lag_model(arrived, SPAN, lag, accel_error, speed_error).verdict

    assert lag_model(lag=0.3, accel_error=0.1) is Judgement.HELD
    assert lag_model(lag=0.3, accel_error=0.05, speed_error=0.05) is Judgement.BROKEN
    assert lag_model(lag=0.6, accel_error=0.1, speed_error=0.05) is Judgement.BROKEN
    (rise,) = Limits("m/s²", -1, 0.8).check_slope("leader", speed, SPAN, error=0.05).broken
    assert (rise.start, rise.end) == pytest.approx((8.5, 11.1), abs=0.2)
    (slow,) = Limits("m/s", 20.55).check_values("floor", speed, SPAN, error=0.05).broken
    assert (slow.start, slow.end) == pytest.approx((0, 5), abs=0.1)
    endless = signal([0, 1, 2], [0, np.inf, 0])
    assert Limits("m/s²", upper=1).check_values("bounds", endless, SPAN).broken == (Stretch(1, 1),)


def test_a_vehicle_may_be_slower_than_its_demands_but_not_beyond_its_hardest_braking():
    def no_torque(time, speed, demand):
        return -1.0 if 3.5 < time < 4 else demand

    assert named(findings(*pair(change=no_torque)), Judgement.HELD) == set(findings(*pair()))
    asks_more = [*PLAN[:4], (5, -12), (3, 3)]
    assert named(findings(*pair(asks_more, brake=8.0)), Judgement.BROKEN) == set()
    found = findings(*pair(asks_more, brake=9.0))
    assert named(found, Judgement.BROKEN) == {"hardest_braking"}
    assert found["hardest_braking"].remedies[0].key == "shield.max_brake"
    assert found["hardest_braking"].remedies[0].needed == pytest.approx(9.0, abs=0.12)


def test_the_top_speed_and_a_speed_that_reads_backwards():
    follower, leader = pair()
    found = findings(follower, leader, terms=replace(TERMS, max_speed=22.0))
    top = follower.speed.values.max()
    assert found["max_speed"].excess == pytest.approx(top - 22.05, abs=1e-4)
    assert found["max_speed"].remedies[0].needed == pytest.approx(top - 0.05, abs=0.1)
    assert not findings(follower, leader, terms=replace(TERMS, max_speed=top))["max_speed"].broken
    rolling = VehicleLog(speed=signal([0, 1, 2, 3], [0.0, -0.04, -0.3, 0.0]))
    assert findings(rolling, VehicleLog())["own_speed"].broken == (Stretch(2, 2),)


FIELDS = {f"uncertainty.{name}": f"{name}_error" for name in ("accel", "gap", "speed")}
FIELDS["uncertainty.relative_speed"] = "relative_speed_error"


def jumping(name, jump):
    follower, leader = pair()
    old = getattr(follower, name)
    return replace(
        follower, **{name: signal(old.times, old.values + jump * (old.times > 8))}
    ), leader


@pytest.mark.parametrize(
    ("logs", "assumption", "key", "needed"),
    [
        (lambda: pair(brake=7.0), "brakes", "shield.brake", 7.25),
        (lambda: pair(lag=0.45), "driveline", "shield.lag", 0.41),
        (lambda: pair(delay=0.25), "driveline", "shield.delay", 0.22),
        (lambda: pair([*PLAN[:-1], (3, 3.5)]), "demand_range", "shield.accel", 3.5),
        (
            lambda: pair(lead=[(2, 0), (5, -9.5), (11, 0)]),
            "braking_ahead",
            "shield.ahead_brake",
            9.1,
        ),
        (lambda: jumping("gap", 3.0), "sensors", "uncertainty.gap", 1.5),
        (lambda: jumping("relative_speed", 1.0), "sensors", "uncertainty.relative_speed", 0.38),
    ],
)
def test_each_value_that_would_have_held_does_and_a_tighter_one_does_not(
    logs, assumption, key, needed
):
    logs = logs()
    remedies = findings(*logs)[assumption].remedies
    assert {each.key: each.needed for each in remedies}[key] == pytest.approx(needed, rel=0.1)
    for remedy in remedies:
        name = FIELDS.get(remedy.key, remedy.key.removeprefix("shield."))
        assert remedy.declared == getattr(TERMS, name)
        assert not findings(*logs, terms=replace(TERMS, **{name: remedy.needed}))[assumption].broken
        if remedy.key == key:
            tighter = remedy.needed + 0.2 * (remedy.declared - remedy.needed)
            assert named(findings(*logs, terms=replace(TERMS, **{name: tighter})), Judgement.BROKEN)


def test_a_breach_says_by_how_much():
    for jump in (0.6, 100.0):
        found = findings(*jumping("gap", jump))["sensors"]
        assert (found.excess, found.unit) == (pytest.approx(jump - 0.4, abs=0.03), "m")


@pytest.mark.parametrize(("start", "verdict"), [(2.5, Judgement.HELD), (0.5, Judgement.UNTESTED)])
def test_one_stop_of_a_slow_robot_tests_its_brakes_if_it_outlasts_the_noise(start, verdict):
    setpoints = np.maximum(start + np.cumsum(held([(2, 0), (5, -0.8)])) / 20, 0)
    times, speeds = robot(setpoints, lag=0.1, delay=0.05)
    noisy = speeds[::10] + np.random.default_rng(0).uniform(-0.05, 0.05, len(times[::10]))
    command = signal(np.arange(len(setpoints)) / 20, setpoints)
    log = VehicleLog(speed=signal(times[::10], noisy), speed_command=command)
    terms = ShieldTerms(0.8, 1, 2, 0.15, 0.1, 0.1, 0.1, 0.05, speed_error=0.08, speed_commands=True)
    assert findings(log, VehicleLog(), terms=terms)["brakes"].verdict is verdict


ROBOT = ShieldTerms(1.0, 1.0, 2.0, 0.1, 0.05, 0.1, 0.1, 0.05, 0.01, 0.01, speed_commands=True)


@pytest.mark.parametrize(
    ("instead", "stops", "broken"),
    [(np.inf, False, True), (np.nan, False, True), (3.0, False, True), (np.inf, True, False)],
)
def test_driving_on_at_a_target_that_vanished_while_close(instead, stops, broken):
    times = np.arange(30) / 10
    gaps = 1.0 - 0.5 * times
    speed = np.where(stops & (times > 1.45), 0.0, 0.5)
    log = VehicleLog(
        speed=signal(times, speed), gap=signal(times, np.where(gaps < 0.28, instead, gaps))
    )
    audit = audit_shield([log, VehicleLog()], [ROBOT], 1.5)
    assert ("blind_zone" in [each.assumption for each in audit.broken]) is broken
    assert audit.gaps[0].possible_crashes == ((Stretch(1.4, 2.9),) if broken else ())


def test_neither_a_dropout_nor_a_far_target_that_leaves_is_a_blind_zone():
    times = np.arange(30) / 10
    for gaps in (np.where(times == 1, np.inf, 0.13), np.where(times > 1, np.inf, 2.0)):
        log = VehicleLog(speed=signal(times, np.full(30, 0.5)), gap=signal(times, gaps))
        assert not findings(log, VehicleLog(), terms=ROBOT)["blind_zone"].broken


def test_a_scan_that_sees_a_wall_breaks_nothing_and_earns_no_speed():
    follower, leader = pair(lead=[(3, 0), (15, 1)])
    wall = signal(follower.gap.times, np.minimum(follower.gap.values, 45.0))
    terms = replace(TERMS, relative_speed_sensor=False)
    assert findings(replace(follower, gap=wall), leader, terms=terms)["sensors"].broken
    logs = [replace(follower, gap=replace(wall, of_scan=True)), leader]
    found = findings(*logs, terms=terms)
    assert named(found, Judgement.BROKEN) == set() and "braking_ahead" not in found
    assert found["sensors"].verdict is Judgement.UNTESTED
    assert audit_shield(logs, [terms], 8.0).spares[0].needed.values[0] > 20**2 / (2 * 7.8)


@pytest.mark.parametrize(
    ("fault", "assumption", "watched"),
    [
        ({}, None, None),
        ({"brake": 7.0}, "brakes", Assumption.WEAK_BRAKES),
        (
            {"change": lambda t, v, u: 1.2 * u if u < -4 else u},
            "hardest_braking",
            Assumption.STRONG_BRAKES,
        ),
    ],
)
def test_the_guards_own_watch_finds_the_same(fault, assumption, watched):
    follower, leader = pair(gap=500.0, **fault)
    guard = VehicleGuard(TERMS)
    guard.start_steady(0.0, 20.0)
    seen = set()
    for time, demand in zip(follower.demand.times, follower.demand.values, strict=True):
        guard.sense_speed(time, np.interp(time, follower.speed.times, follower.speed.values))
        guard.sense_range(time, np.inf, max_range=400.0, relative_speed=0.0)
        assert guard.command(time, demand)[0] == demand
        seen |= {each.assumption for each in guard.status(time).faults}
    assert named(findings(follower, leader), Judgement.BROKEN) == {assumption} - {None}
    assert seen - {Assumption.SPEED_READS_ZERO} == {watched} - {None}


@pytest.mark.parametrize(
    ("logs", "assumption", "watched"),
    [
        (pair, None, None),
        (lambda: pair(lead=[*PLAN[:4], (5, -9.5), (3, 3)]), "braking_ahead", "AHEAD_BRAKES_HARDER"),
        (lambda: jumping("gap", 3.0), "sensors", "GAP_JUMP"),
    ],
)
def test_the_guards_own_watch_finds_the_same_of_the_vehicle_ahead(logs, assumption, watched):
    follower, leader = logs()
    guard = VehicleGuard(TERMS)
    guard.start_steady(0.0, 20.0)
    seen = set()
    for time, demand in zip(follower.demand.times, follower.demand.values, strict=True):
        speed, gap, relative_speed = (
            np.interp(time, each.times, each.values)
            for each in (follower.speed, follower.gap, follower.relative_speed)
        )
        guard.sense_speed(time, speed)
        guard.sense_range(time, gap + 500, relative_speed=relative_speed)
        assert guard.command(time, demand)[0] == demand
        seen |= {each.assumption.name for each in guard.status(time).faults}
    broken = named(findings(follower, leader), Judgement.BROKEN) - {"leader_envelope"}
    assert (broken, seen) == ({assumption} - {None}, {watched} - {None})


def test_a_long_log_is_judged_in_blocks_as_it_is_whole(monkeypatch):
    follower, leader = pair(lag=0.45, brake=7.0)
    logs = [replace(follower, demand=without(follower.demand, 8, 9)), leader]

    def summary():
        audit = audit_shield(logs, [TERMS], 8.0)
        sizes = [round(each.excess, 6) for each in audit.broken]
        return [(f.verdict, f.broken, f.remedies) for f in audit.findings], sizes, audit.least_spare

    whole = summary()
    for module in ("signals", "auditing.drive", "auditing.spare"):
        monkeypatch.setattr(f"platoon_guard.analysis.{module}.BLOCK", 100)
    assert summary() == whole and len(whole[1]) == 3


def test_a_robot_may_read_backwards_only_while_it_is_told_to():
    setpoints = held([(2, 0.3), (2, -0.2), (3, 0.0)])
    times, speeds = robot(setpoints, lag=0.1, delay=0.05, limit=1.5)
    command = signal(np.arange(len(setpoints)) / 20, setpoints)

    def own_speed(speeds):
        log = VehicleLog(speed=signal(times[::10], speeds[::10]), speed_command=command)
        return findings(log, VehicleLog(), terms=ROBOT)["own_speed"]

    assert own_speed(speeds).verdict is Judgement.HELD
    assert own_speed(-speeds).broken[0].start == 0


def test_a_gap_that_shrinks_too_fast_is_found_where_the_speed_ahead_is_missing():
    follower, leader = jumping("gap", -6.0)
    logs = (
        replace(follower, relative_speed=NO_SIGNAL),
        VehicleLog(speed=without(leader.speed, 5, 99)),
    )
    found = findings(*logs)["sensors"]
    assert found.worst.start == pytest.approx(8, abs=0.1)
    wider = replace(TERMS, gap_error=found.remedies[0].needed)
    assert findings(*logs, terms=wider)["sensors"].verdict is Judgement.PARTLY_TESTED
