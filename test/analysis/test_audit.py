import csv
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from platoon_guard.analysis.auditing.audit import audit_shield
from platoon_guard.analysis.auditing.findings import Verdict
from platoon_guard.analysis.auditing.limits import check_lag_model, check_range, check_slope
from platoon_guard.analysis.signals import NO_SIGNAL, Stretch, VehicleLog, signal
from platoon_guard.errors import InputError
from platoon_guard.safety.shield.terms import ShieldTerms
from support.driving import drive, held, robot, without
from support.places import DATA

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
    assert named(found, Verdict.HELD) == set(found) and len(found) == 9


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
    assert named(findings(*logs), Verdict.BROKEN) == set()
    assert named(findings(logs[0], VehicleLog()), Verdict.BROKEN) == set()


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
    assert named(found, Verdict.BROKEN) == {assumption}
    (stretch,) = found[assumption].broken
    assert (stretch.start, stretch.end) == pytest.approx((start, end), abs=0.6)


@pytest.mark.parametrize("fault", [{"lag": 0.45}, {"delay": 0.25}])
def test_a_slow_driveline_is_found(fault):
    assert "driveline" in named(findings(*pair(**fault)), Verdict.BROKEN)


def test_faults_of_the_vehicle_ahead():
    hard = findings(*pair(lead=[*PLAN[:4], (5, -9.5), (3, 3)]))
    assert named(hard, Verdict.BROKEN) == {"braking_ahead", "leader_envelope"}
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
    assert named(found, Verdict.BROKEN) == {"sensors"}
    assert found["sensors"].broken[0].start == pytest.approx(8, abs=0.1)


def test_what_never_happened_or_was_not_recorded_is_untested():
    assert named(findings(*pair(PLAN[:4], PLAN[:4])), Verdict.UNTESTED) == {"brakes"}
    steady = [(10, 0)]
    assert named(findings(*pair(steady, steady)), Verdict.UNTESTED) == {"brakes", "driveline"}
    at_rest = [(1, 0), (8, -3), (4, -8)]
    assert named(findings(*pair(at_rest, at_rest)), Verdict.UNTESTED) == {"brakes"}
    follower, leader = pair()
    found = findings(replace(follower, demand=NO_SIGNAL), leader)
    assert named(found, Verdict.UNTESTED) == {"demand_range", "period", "driveline", "brakes"}
    only_gap = audit_shield([VehicleLog(gap=follower.gap), VehicleLog()], [TERMS], 8.0)
    assert {each.verdict for each in only_gap.findings} == {Verdict.UNTESTED}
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
    assert named(found, Verdict.PARTLY_TESTED) == set(found) - {"starting_gap"}
    (hole,) = found["driveline"].untested
    assert (hole.start, hole.end) == pytest.approx((2.5, 6))


def test_a_silence_breaks_the_period_unless_full_braking_followed():
    follower, leader = pair()
    kept = findings(replace(follower, demand=without(follower.demand, 8, 9)), leader)
    assert named(kept, Verdict.BROKEN) == {"period"}
    assert kept["period"].broken == (Stretch(8.0, 9.0),)
    braked = findings(replace(follower, demand=without(follower.demand, 9.96, 11)), leader)
    assert braked["period"].verdict is Verdict.PARTLY_TESTED
    slow = signal(follower.demand.times[::4], follower.demand.values[::4])
    assert findings(replace(follower, demand=slow), leader)["period"].verdict is Verdict.BROKEN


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
    assert named(findings(log, VehicleLog(), terms=terms), Verdict.BROKEN) == broken


def test_a_robot_whose_setpoint_drops_at_once_must_brake_as_declared():
    terms = ShieldTerms(1.0, 1.0, 2.0, 0.1, 0.2, 0.05, 0.1, 0.05, 0.0, 0.01)
    setpoints = held([(2, 1.0), (3, 0.0)])

    def verdicts(limit):
        times, speeds = robot(setpoints, lag=0.1, limit=limit)
        noisy = speeds[::4] + 0.01 * (-1) ** np.arange(len(speeds[::4]))
        command = signal(np.arange(len(setpoints)) / 20, setpoints)
        log = VehicleLog(speed=signal(times[::4], noisy), speed_command=command)
        return findings(log, VehicleLog(), terms=terms)

    assert named(verdicts(1.5), Verdict.HELD) == {"demand_range", "period", "driveline", "brakes"}
    assert named(verdicts(0.7), Verdict.BROKEN) == {"driveline"}


def test_the_pieces_for_the_clamp():
    follower, _ = pair([(8, 0), (3, 1), (3, -1), (4, 0)], bias=0.1)
    speed = follower.speed

    def lag_model(**model):
        return check_lag_model("model", 1, follower.demand, speed, SPAN, delay=0.1, **model).verdict

    assert lag_model(lag=0.3, accel_error=0.1) is Verdict.HELD
    assert lag_model(lag=0.3, accel_error=0.05, speed_error=0.05) is Verdict.BROKEN
    assert lag_model(lag=0.6, accel_error=0.1, speed_error=0.05) is Verdict.BROKEN
    (rise,) = check_slope("leader", 1, speed, SPAN, lower=-1, upper=0.8, error=0.05).broken
    assert (rise.start, rise.end) == pytest.approx((8.5, 11.1), abs=0.2)
    (slow,) = check_range("floor", 1, speed, SPAN, unit="m/s", lower=20.55, error=0.05).broken
    assert (slow.start, slow.end) == pytest.approx((0, 5), abs=0.1)
    endless = signal([0, 1, 2], [0, np.inf, 0])
    assert check_range("bounds", 1, endless, SPAN, unit="m/s²", upper=1).broken == (Stretch(1, 1),)


@pytest.mark.skipif(not (DATA / "openacc").exists(), reason="the public data is absent")
def test_the_openacc_cars_keep_more_than_the_shield_needs():
    audits = []
    for name, cars in (("casale_part3", 2), ("zalazone_dynamic_part26", 7)):
        header, *rows = list(csv.reader((DATA / f"openacc/{name}.csv").read_text().splitlines()))[
            5:
        ]
        cells = dict(zip(header, zip(*rows, strict=True), strict=True))
        times = [float(cell) for cell in cells["Time"]]
        columns = {
            key: signal(times, [float(cell or "nan") for cell in column])
            for key, column in cells.items()
            if key.startswith(("Speed", "IVS"))
        }
        logs = [
            VehicleLog(
                speed=columns.get(f"Speed{car}", NO_SIGNAL),
                gap=columns.get(f"IVS{car - 1}", NO_SIGNAL),
            )
            for car in range(cars, 0, -1)
        ]
        audits.append(audit_shield(logs, [TERMS] * (cars - 1), 8.0))
    assert audits[0].min_gap == pytest.approx(7.4683, abs=1e-4)
    assert 2.7 <= min(audit.least_spare for audit in audits) < 2.8
    assert [spare.interventions for audit in audits for spare in audit.spares] == [()] * 4
