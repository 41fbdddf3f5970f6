"""Each simulated sensor's rate, phase, age, dropouts and limits, and the follower's vote."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

import platoon_guard as pg
from platoon_guard.control.follower import Follower
from platoon_guard.control.settings import follower_settings
from platoon_guard.safety.modes import SHIELD
from platoon_guard.safety.shield.ranges import GapReading
from support.places import CARS, HIGHWAY

PAIR = pg.load_scenario(HIGHWAY).updated(
    {"model.vehicles": 2, "attack.start": 0, "simulation.stop_time": 3, "simulation.duration": 10}
)
HONEST = PAIR.with_attack("none").updated({"simulation.disturbance": "none"})


def arrivals(scenario):
    """Return each sensor's readings, each with the start of the step in which it arrived."""
    found = {}

    def note(step):
        for reading in step.readings:
            found.setdefault(reading.source, []).append((step.time / 1e9, reading))

    return pg.simulate(scenario, on_step=note), found


def test_a_slow_sensor_makes_the_shield_keep_the_gap_that_plan_asks_for():
    slow = HONEST.updated({"shield.sensor_period": 0.5, "simulation.duration": 30})
    assert pg.simulate(HONEST).summary["share_clamped"] == 0
    run = pg.simulate(slow)
    assert run.summary["share_clamped"] > 0.01 and run.summary["covered"]
    assert run.gaps[0, 0] == 19.5 and run.gaps[200:].mean() > 23
    assert pg.simulate(slow.updated({"model.headway": 1.1})).summary["share_clamped"] == 0


def test_each_sensor_keeps_its_own_times_and_reads_the_truth_of_then():
    sensors = [{"period": 0.1, "phase": 0.05, "age": 0.2}, {"period": 0.02}, {"dropout": 0.5}]
    changes = {"shield.range_sensors": 3, "simulation.sensors": sensors}
    changes |= {"simulation.odometry_period": 0.25, "simulation.errors": "none"}
    run, found = arrivals(PAIR.updated(changes))
    times = {source: np.array([r.time for _, r in rows]) for source, rows in found.items()}
    assert times[0] == approx(0.25 * np.arange(40))
    assert times[1] == approx(0.05 + 0.1 * np.arange(98))
    assert [arrived for arrived, _ in found[1]] == approx(times[1] + 0.2)
    assert times[2] == approx(0.02 * np.arange(500))
    assert 70 < len(times[3]) < 130
    steps = np.round(times[1] / 0.05).astype(int)
    assert [reading.distance for _, reading in found[1]] == approx(run.gaps[steps, 0])
    assert np.ptp(run.gaps) > 10


@settings(max_examples=12, deadline=None, derandomize=True)
@given(
    period=st.sampled_from([0.025, 0.05, 0.1, 0.3]),
    phase=st.sampled_from([0, 0.025, 0.075]),
    age=st.sampled_from([0, 0.05, 0.2]),
    odometry=st.sampled_from([(0.05, 0), (0.1, 0.05), (0.025, 0.1)]),
    dropout=st.sampled_from([0, 0.3]),
    relative=st.booleans(),
)
def test_no_timing_lets_a_hijacked_car_crash(period, phase, age, odometry, dropout, relative):
    changes = {
        "shield.sensor_period": period,
        "shield.relative_speed_sensor": relative,
        "simulation.sensors": [{"phase": phase, "age": age, "dropout": dropout}],
        "simulation.odometry_period": odometry[0],
        "simulation.odometry_age": odometry[1],
    }
    run = pg.simulate(PAIR.with_attack("worst_case").updated(changes))
    assert run.min_gap > 0.5 and run.summary["covered"]


def test_a_declared_blind_zone_is_kept_out_of_and_an_undeclared_one_is_not_covered():
    declared, found = arrivals(PAIR.updated({"shield.sensors": [{"min_range": 3, "reach": 60}]}))
    assert declared.min_gap > 3 and declared.summary["covered"]
    assert {(r.min_range, r.max_range) for _, r in found[1]} == {(3, 60)}
    blind, found = arrivals(PAIR.updated({"simulation.sensors": [{"min_range": 3, "reach": 60}]}))
    assert np.inf in [reading.distance for _, reading in found[1]]
    assert "min_range is 0, but for vehicle 1 the truth is 3" in blind.summary["notes"][0]


def test_a_short_reach_slows_an_honest_car_and_is_covered():
    run = pg.simulate(HONEST.updated({"simulation.sensors": [{"reach": 15}]}))
    assert run.speeds[-1, 0] < 16 and run.summary["covered"]


@pytest.mark.parametrize(("bad", "covered"), [(1, True), (2, False)])
def test_a_sensor_that_is_worse_than_declared_is_a_liar(bad, covered):
    sensors = [{"gap_error": 30}] * bad + [{}] * (3 - bad)
    changes = {"shield.range_sensors": 3, "shield.liars": 1, "simulation.sensors": sensors}
    run = pg.simulate(PAIR.with_attack("worst_case").updated(changes))
    assert (run.summary["covered"], run.crashed) == (covered, not covered)


@given(st.floats(-1e6, 1e6), st.floats(-1e6, 1e6), st.permutations([1, 2, 3]))
def test_one_liar_of_three_cannot_take_the_follower_outside_the_honest_readings(gap, speed, order):
    follower = Follower(VOTING)
    follower.sense_speed(0.0, 25.0)
    for source, (distance, relative) in zip(order, [(19, -1), (20, 1), (gap, speed)], strict=True):
        follower.sense_gap(0.0, GapReading(distance), source)
        follower.sense_relative_speed(0.0, relative, source)
    follower.step(0.0, 0.0)
    assert 19 <= follower.seen.gap <= 20 and -1 <= follower.seen.relative_speed <= 1


VOTING = follower_settings(PAIR.updated({"shield.range_sensors": 3, "shield.liars": 1}), SHIELD)[0]


@pytest.mark.parametrize(
    "changes", [{"simulation.odometry_age": 0.1}, {"simulation.sensors": [{"period": 0.2}]}]
)
def test_the_linear_proof_does_not_cover_sampled_sensors(changes):
    physical = {"simulation.plant": "physical", "simulation.duration": 1}
    summary = pg.simulate(pg.load_scenario(CARS).updated(physical | changes)).summary
    assert "sampled, late or short of sight" in summary["notes"][0]


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"simulation.sensors": [{}, {}]}, "lists 2, but each follower has 1"),
        ({"simulation.sensors": [{"age": [0, 0]}]}, r"simulation.sensors\[0\].age: wrong shape"),
    ],
)
def test_sensors_that_the_vehicles_do_not_have_are_refused(changes, words):
    with pytest.raises(pg.InputError, match=words):
        pg.simulate(PAIR.updated(changes))
