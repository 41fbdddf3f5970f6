"""The shield through the product. test/safety has it against a plant written apart from both."""

from dataclasses import replace
from importlib.util import find_spec

import numpy as np
import pytest
from pytest import approx

import platoon_guard as pg
from platoon_guard.model.run_keys import ATTACK_KINDS, SENSOR_ATTACKS, STEERING_ATTACKS, TRAFFIC
from platoon_guard.recording.options import Selection
from platoon_guard.recording.replay import playback_from
from platoon_guard.recording.sources import read_recording
from platoon_guard.simulation.guarding import guarding_for
from platoon_guard.simulation.results.run import finish
from platoon_guard.simulation.stepping import Simulation
from support.places import CARS, CONFIG, HIGHWAY, MIXED
from support.runs import cut_short, reasons

needs_sumo = pytest.mark.skipif(not find_spec("libsumo"), reason="the extra sumo is not installed")

TESTED_APART = (*SENSOR_ATTACKS, *STEERING_ATTACKS, *TRAFFIC)
SHORT_SIGHTED = {"shield.sensors": [{"reach": 200}], "simulation.sensors": [{"reach": 50}]}
REALISTIC = {"simulation.plant": "sumo", "simulation.engine": "realistic"}


def highway(**changes):
    scenario = pg.load_scenario(HIGHWAY).updated({"attack.start": 0, "simulation.duration": 14})
    return scenario.updated({name.replace("__", "."): value for name, value in changes.items()})


@pytest.mark.parametrize(("vehicles", "speed"), [(2, 35), (8, 25), (8, 0), (100, 35)])
@pytest.mark.long
def test_the_worst_case_comes_within_5_cm_and_crashes_unguarded(vehicles, speed):
    scenario = highway(model__vehicles=vehicles, model__speed=speed, attack__kind="worst_case")
    guarded = pg.simulate(scenario, "shield")
    assert 0.5 < guarded.min_gap < 0.55
    assert guarded.safe and guarded.summary["covered"]
    assert guarded.speeds[-1, -1] == 0
    assert cut_short(scenario, "off").crashed


@pytest.mark.parametrize("kind", [k for k in ATTACK_KINDS if k not in TESTED_APART])
def test_every_attack_runs_against_the_shield(kind):
    run = pg.simulate(highway(model__vehicles=3, attack__kind=kind), "shield")
    assert run.min_gap > 0.5
    assert run.summary["attacks"] == ([] if kind == "none" else [kind])


@pytest.mark.parametrize("changes", [{"simulation.plant": "linear"}, {"simulation.dropout": 0.5}])
def test_it_holds_on_the_linear_plant_and_through_dropouts(changes):
    run = pg.simulate(highway(attack__kind="worst_case", **changes), "shield")
    assert run.safe and run.summary["covered"]


def test_a_brake_check_among_trucks_crashes_only_without_the_shield():
    scenario = pg.load_scenario(MIXED).updated({"simulation.duration": 25})
    guarded = pg.simulate(scenario, "shield")
    assert guarded.safe and guarded.summary["covered"]
    assert guarded.speeds[-1, 3] == 0 < guarded.speeds[-1, 4]
    assert cut_short(scenario, "off").summary["crash"] == "between vehicles 3 and 4"


@pytest.mark.parametrize(
    ("changes", "words", "crashes"),
    [
        ({"simulation.brake": 6}, "shield.brake is 8, but for vehicle 1 the truth is 6", True),
        ({"simulation.delay": 0.4}, "shield.delay is 0.1", True),
        ({"simulation.lag": 0.6}, "shield.lag is 0.3", True),
        ({"simulation.accel_error": 0.8}, "uncertainty.accel is 0.2", True),
        ({"simulation.gap_error": 0.5}, "uncertainty.gap is 0.2", True),
        ({"simulation.speed_error": 1}, "uncertainty.speed is 0.05", True),
        ({"simulation.relative_speed_error": 3}, "uncertainty.relative_speed is 0.1", True),
        (SHORT_SIGHTED, "a range sensor's reach is 200, but for vehicle 1 the truth is 50", None),
        ({"model.headway": 0.1}, "vehicle 1 starts without room to stop", None),
    ],
)
def test_a_truth_beyond_the_terms_is_not_covered(changes, words, crashes):
    run = pg.simulate(highway(model__vehicles=2, attack__kind="worst_case", **changes), "shield")
    assert not run.summary["covered"]
    assert words in reasons(run)
    assert crashes in (None, run.crashed)


@pytest.mark.parametrize("guard", ["off", "shield"])
@pytest.mark.parametrize(
    ("kind", "attack"), [("full_throttle", None), ("none", lambda seen, demand: 3.0)]
)
def test_a_limit_on_acceleration_is_judged_by_what_a_hijacked_vehicle_does(guard, kind, attack):
    scenario = highway(model__vehicles=2, simulation__duration=0.6, danger__max_brake=9)
    scenario = scenario.with_attack(kind)
    passed, kept = (
        pg.simulate(scenario.updated({"danger.max_accel": limit}), guard, attack=attack)
        for limit in (1, 3.1)
    )
    assert passed.summary["violations"] == ["accel_1"] and not passed.summary["covered"]
    assert kept.safe


def test_a_limit_on_braking_is_judged_by_what_a_shield_makes_a_robot_do():
    ghost = {"attack.kind": "sensor_ghost", "attack.start": 0, "attack.end": 0.3}
    brief = {"model.vehicles": 2, "simulation.duration": 1, "danger.max_brake": 0.5}
    run = pg.simulate(pg.load_scenario(CONFIG / "robots_shield.yaml").updated(ghost | brief))
    assert np.diff(run.speeds[:, 0]).min() / run.times[1] < -0.5
    assert run.summary["violations"] == ["brake_1"]


@pytest.mark.parametrize("guard", ["clamp", "governor"])
@pytest.mark.parametrize("vehicles", [2, 5])
def test_a_certificate_for_more_or_fewer_vehicles_is_refused(guard, vehicles):
    cars = pg.load_scenario(CARS)
    with pytest.raises(pg.InputError, match=f"is for 2 commands .* scenario has {vehicles - 1}"):
        pg.simulate(cars.updated({"model.vehicles": vehicles}), guard, pg.plan(cars, guard))


def test_a_governor_for_another_model_is_refused():
    certificate = pg.plan(pg.scenario_from({"model.vehicles": 2}), "governor")
    with pytest.raises(pg.InputError, match="is for 2 commands and 3 states"):
        pg.simulate(pg.load_scenario(CARS), "governor", certificate)


def test_a_certificate_for_a_gentler_leader_does_not_cover_the_run():
    gentle = {"disturbance.lower": -4, "shield.brake": 4, "shield.ahead_brake": None}
    certificate = pg.plan(highway(model__vehicles=2, **gentle), "shield")
    run = pg.simulate(highway(model__vehicles=2), "shield", certificate)
    assert "vehicle 2 brakes harder than the shield.ahead_brake behind it" in reasons(run)


@needs_sumo
@pytest.mark.parametrize("changes", [{"simulation.plant": "sumo"}, REALISTIC | {"shield.brake": 7}])
def test_it_holds_in_sumo_with_both_engines(changes):
    scenario = highway(attack__kind="worst_case", model__headway=1.0, **changes)
    run = pg.simulate(scenario, "shield")
    assert run.safe and run.summary["covered"] and run.summary["plant"] == "sumo"
    assert cut_short(scenario, "off").crashed


@needs_sumo
def test_overstated_brakes_crash_in_sumo_and_are_not_covered():
    run = pg.simulate(highway(attack__kind="worst_case", **REALISTIC), "shield")
    assert run.crashed and not run.summary["covered"]
    assert "shield.brake is 8" in reasons(run)
    assert "brakes less" in reasons(run)


@pytest.mark.parametrize("guard", ["off", "clamp", "governor"])
def test_the_physical_plant_agrees_with_the_model_where_it_is_the_model(guard):
    scenario = pg.load_scenario(CARS).with_attack("none").updated({"simulation.duration": 12})
    linear = pg.simulate(scenario, guard)
    physical = pg.simulate(scenario.updated({"simulation.plant": "physical"}), guard)
    assert physical.gaps == approx(linear.gaps, abs=0.01)
    assert physical.summary["covered"] == (guard != "off")


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"simulation.lag": 0.35}, "a lag other than model.lag"),
        ({"simulation.delay": 0.1}, "a dead time"),
        ({"simulation.brake": 1}, "a demand that saturates"),
        ({"simulation.gap_error": 0.1}, "sensor errors beyond"),
        ({"simulation.accel_error": -0.1}, "an acceleration error beyond"),
        ({"simulation.dropout": 0.1}, "lost measurements"),
        ({"model.speed": 0}, "a standstill"),
        ({"attack.kind": "full_throttle", "attack.start": 0}, "the attack owns a whole demand"),
    ],
)
def test_the_clamp_does_not_cover_what_its_model_lacks(changes, words):
    physical = {"simulation.plant": "physical", "simulation.duration": 4}
    run = pg.simulate(pg.load_scenario(CARS).with_attack("none").updated(physical | changes))
    assert not run.summary["covered"]
    assert words in reasons(run)


@pytest.mark.parametrize("guard", ["clamp", "governor"])
def test_a_hijack_that_was_switched_off_again_is_still_not_covered(guard):
    physical = {"simulation.plant": "physical", "simulation.duration": 1, "attack.start": 0}
    calm = pg.load_scenario(CARS).with_attack("none").updated(physical)
    hijacked = calm.with_attack("full_throttle").updated({"attack.amplitude": 0.1})
    simulation = Simulation(calm, guarding_for(calm, guard))
    for scenario, covered in ((calm, True), (hijacked, False), (calm, False)):
        simulation.source.retarget(scenario)
        simulation.advance()
        assert finish(simulation).summary["covered"] == covered
    assert "the attack owns a whole demand" in reasons(finish(simulation))


def test_the_linear_leader_stops_without_rolling_back():
    changes = {"simulation.disturbance": "emergency_stop", "simulation.stop_time": 1}
    changes["simulation.duration"] = 20
    leader = pg.simulate(pg.load_scenario(CARS).with_attack("none").updated(changes)).speeds[:, -1]
    assert leader.min() > -1e-9
    assert leader[-1] == approx(0, abs=1e-6)
    assert np.diff(leader).min() == approx(-2 * 0.1)


def test_a_demand_is_limited_exactly_when_it_is_above_the_limit():
    run = pg.simulate(highway(model__vehicles=3), "shield")
    requests, demands = run.log.requests, run.log.demands
    assert (demands <= requests).all() and (demands < requests).any()
    moving = run.speeds[:-1, :-1] > 1
    assert demands[moving] == approx(np.minimum(requests, run.demand_limits)[moving], abs=0.01)


LEADERS = {
    "epa/us06.csv": ("cycMps", 0.0),
    "epa/hwfet.csv": ("cycMps", 0.0),
    "openacc/casale_part3.csv": ("Speed1", 1.0),
    "openacc/zalazone_dynamic_part26.csv": ("Speed1", 1.0),
}


@pytest.mark.parametrize("file", LEADERS)
@pytest.mark.long
def test_behind_real_leaders_it_leaves_honest_cars_alone_and_its_buffer_rides_smoothly(data, file):
    column, smooth = LEADERS[file]
    recording = read_recording(data / file, Selection(leader=column), 3)
    roomy = highway(model__vehicles=4)
    playback = playback_from(recording, roomy, smooth=smooth)
    playback = replace(playback, steps=min(playback.steps, 4000))  # the benchmark drives it all
    run = pg.simulate(roomy, "shield", drive=playback)
    assert run.summary["share_clamped"] < 0.001
    assert run.summary["covered"] and run.safe
    close = roomy.updated({"model.headway": 0.4, "shield.buffer": 2.0})
    playback = replace(playback, steps=min(playback.steps, 1600))
    guarded, unguarded = (pg.simulate(close, guard, drive=playback) for guard in ("shield", "off"))
    assert guarded.summary["share_clamped"] > 0.01
    assert guarded.summary["jerk_rms"] < 1.5 * unguarded.summary["jerk_rms"]
