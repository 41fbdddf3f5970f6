import numpy as np
import pytest
from pytest import approx

import platoon_guard as pg
from platoon_guard.safety.modes import SHIELD
from platoon_guard.safety.rig.guard import Rig, TermsRefusedError, VehicleGuard
from support.places import CONFIG, HIGHWAY, SHIELDED_ROBOTS


@pytest.fixture(scope="module")
def robots():
    return pg.load_scenario(SHIELDED_ROBOTS).updated({"attack.start": 0, "simulation.duration": 1})


@pytest.mark.parametrize("sensor", [True, False])
def test_each_follower_is_limited_by_its_own_readings(sensor):
    changes = {"model.vehicles": 3, "shield.relative_speed_sensor": sensor}
    scenario = pg.load_scenario(HIGHWAY).updated(changes)
    certificate = SHIELD.plan(scenario, pg.plan)
    guard = SHIELD.guard(scenario.problem, certificate)
    readings = np.array([[90.0, 3.0], [25.0, 25.0], [0.0, 0.0]])
    assert guard.limit_demands(0.0, np.array([1.0, 1.0]), readings).tolist() == [1.0, -8.0]
    assert guard.demand_limits() == approx([3.0, -8.0])
    assert guard.outcomes == {"passed": 1, "braking fully: inside the needed gap": 1}
    assert not guard.restarted().outcomes
    assert "never reverses" in " ".join(SHIELD.assumptions(certificate))


def test_the_hardest_braking_of_a_robot_must_be_declared_and_allowed_for(robots):
    with pytest.raises(pg.NoSafeBoundsError, match=r"shield.max_brake: missing for vehicle 1"):
        pg.plan(robots.updated({"shield.max_brake": None}), "shield")
    with pytest.raises(pg.NoSafeBoundsError, match=r"vehicle 2 can brake at 2 m/s²"):
        pg.plan(robots.updated({"shield.ahead_brake": 1.5}), "shield")
    run = pg.simulate(robots.updated({"simulation.brake": 8}), "shield")
    assert "brakes harder than the shield.ahead_brake" in run.summary["notes"][0]


def test_brakes_that_never_reach_the_sure_braking_are_refused():
    highway = pg.load_scenario(HIGHWAY)
    assert pg.plan(highway.updated({"shield.max_brake": 7.8}), "shield").shield
    with pytest.raises(pg.NoSafeBoundsError, match=r"shield.max_brake: vehicle 1 never brakes"):
        pg.plan(highway.updated({"shield.max_brake": 7.7}), "shield")


def test_a_vehicle_must_allow_for_some_braking_even_behind_a_leader_with_no_envelope():
    pair = pg.load_scenario(CONFIG / "test_drive.yaml")
    with pytest.raises(pg.NoSafeBoundsError, match="vehicle 1 allows for no braking"):
        pg.plan(pair.updated({"shield.ahead_brake": 0}), "shield")


def test_speeds_and_accelerations_are_never_taken_for_each_other(robots):
    certificate = pg.plan(robots, "shield")
    other = robots.updated({"shield.command": "acceleration"})
    with pytest.raises(pg.InputError, match="it is for speed commands"):
        pg.Shield(certificate)
    with pytest.raises(pg.InputError, match="disagree"):
        pg.simulate(other, "shield", certificate)
    with pytest.raises(pg.InputError, match="need the plant physical"):
        pg.simulate(robots.updated({"simulation.plant": "sumo"}), "shield")
    guard = VehicleGuard(certificate.shield[0], Rig.of(certificate.shield[0]))
    with pytest.raises(TermsRefusedError, match="they describe the wiring"):
        guard.change_terms(0.0, pg.plan(other, "shield").shield[0])
    assert "setpoint" in " ".join(certificate.to_dict()["assumptions"])


def test_a_robots_relative_speed_sensor_reaches_its_guard(robots):
    sensed = robots.updated({"shield.relative_speed_sensor": True})
    run = pg.simulate(sensed, "shield")
    assert run.safe and run.speeds[-1, 0] > 0.8  # with that sensor silent, it would brake
