import numpy as np
import pytest
from pytest import approx

import platoon_guard as pg
from platoon_guard.simulation.worlds.physical import SetpointVehicles
from platoon_guard.simulation.worlds.vehicles import Drivelines
from support.places import HIGHWAY, SHIELDED_ROBOTS
from support.runs import cut_short


@pytest.fixture(scope="module")
def robots():
    return pg.load_scenario(SHIELDED_ROBOTS).updated({"attack.start": 2, "simulation.duration": 12})


def test_a_robot_follows_its_setpoint_late_and_within_its_drives_limit():
    values = [[0.1, 0.1], [0.06, 0], [2, 9], [9, 9], [0, 0]]
    vehicles = SetpointVehicles(Drivelines(*np.array(values)), [1.0], np.array([0.8, 0.8]), 0.05)
    for _ in range(4):
        vehicles.advance(np.array([1.0, 0.0]))
    assert vehicles.speeds == approx([1 - 0.2 * np.exp(-0.14 / 0.1), 0.8])
    assert vehicles.gaps == approx([1 - 0.2 * (0.14 - 0.1 * (1 - np.exp(-1.4)))], abs=1e-5)
    for _ in range(3):
        vehicles.advance(np.zeros(2))
    assert vehicles.accelerations[0] == -2


@pytest.mark.parametrize("kind", ["full_throttle", "worst_case", "brake_check"])
@pytest.mark.parametrize("sensor", [False, True])
def test_hijacked_robots_keep_their_gaps_only_behind_the_shield(robots, kind, sensor):
    scenario = robots.with_attack(kind).updated({"shield.relative_speed_sensor": sensor})
    run = pg.simulate(scenario, "shield")
    assert run.safe and run.summary["covered"]
    unguarded = cut_short(scenario, "off")
    assert unguarded.crashed or (kind == "brake_check" and unguarded.min_gap <= run.min_gap + 0.05)


def test_honest_robots_keep_up_and_are_left_alone_once_they_run(robots):
    run = pg.simulate(robots.updated({"attack.kind": "none", "simulation.stop_time": 99}), "shield")
    assert run.speeds[-1] == approx(0.8, abs=0.02)
    assert run.gaps[-1] == approx(0.3 + 0.8 * 0.8, abs=0.03)
    assert np.array_equal(run.log.requests[100:], run.log.demands[100:])
    assert (run.log.demands <= run.demand_limits + 1e-3).all()


def test_cars_hold_on_ranges_alone_and_plan_shows_the_cost(cli):
    changes = {"shield.relative_speed_sensor": False, "model.headway": 1.2, "model.vehicles": 3}
    run = pg.simulate(
        pg.load_scenario(HIGHWAY).with_attack("worst_case").updated(changes), "shield"
    )
    assert run.safe and run.summary["covered"]
    at_50_hz = ("--set", "shield.sensor_period=0.02")
    gaps = cli("plan", HIGHWAY, "--guard", "shield", *at_50_hz, "--json").json["rig_gap"]
    assert gaps["with_relative_speed"][0] == approx(15.01, abs=0.01)
    assert gaps["ranges_only"][0] == approx(22.32, abs=0.01)


@pytest.mark.long
def test_a_recording_of_robots_replays_with_a_report(cli, tmp_path):
    bag, shield = tmp_path / "run", ("--guard", "shield", "--json")
    brief = ("--set", "attack.start=1", "--set", "simulation.stop_time=2", "--duration", 4)
    run = cli("simulate", SHIELDED_ROBOTS, *shield, *brief, "--record", bag).json
    again = cli("replay", bag, *shield, "--report", tmp_path / "run.html").json
    assert again["guarded"]["min_gap"] == run["min_gap"]


def test_a_drive_that_brakes_harder_than_declared_is_not_covered(robots):
    run = pg.simulate(robots.updated({"simulation.brake": 8, "simulation.duration": 1}))
    assert "shield.max_brake is 2, but for vehicle 1 the truth is 8" in run.summary["notes"][0]


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"shield.command": "acceleration"}, "shield.command: the certificate and the scenario"),
        ({"shield.range_sensors": 2}, "shield.range_sensors: the certificate and the scenario"),
        ({"model.vehicles": 3}, "the certificate is for 3 followers"),
        ({"simulation.plant": "sumo"}, "speed commands need the plant"),
    ],
)
def test_vehicles_that_do_not_fit_the_certificate_or_the_plant_are_refused(robots, changes, words):
    with pytest.raises(pg.InputError, match=words):
        pg.simulate(robots.updated(changes), "shield", pg.plan(robots))
