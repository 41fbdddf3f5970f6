"""A user's vehicle file for SUMO's realistic engine."""

from importlib.util import find_spec

import pytest
from pytest import approx

import platoon_guard as pg
from platoon_guard.simulation.worlds.sumo import FAMILY_CAR
from platoon_guard.simulation.worlds.sumo_car import measure_brakes
from support.places import HIGHWAY

pytestmark = pytest.mark.skipif(not find_spec("libsumo"), reason="the extra sumo is not installed")

TEXT = FAMILY_CAR.file.read_text("utf-8")
PAIR = {"model.vehicles": 2, "model.headway": 2.5, "simulation.plant": "sumo", "attack.start": 0}


def run(file, changes):
    scenario = pg.load_scenario(HIGHWAY).with_attack("worst_case")
    return pg.simulate(scenario.updated(PAIR | {"simulation.vehicle_file": str(file)} | changes))


def test_the_family_cars_figures_are_those_of_its_test_drive():
    assert measure_brakes(FAMILY_CAR.file, FAMILY_CAR.name) == (FAMILY_CAR.braking, FAMILY_CAR.lag)


def test_a_run_is_judged_by_the_users_car(tmp_path):
    file = tmp_path / "wet road.xml"
    file.write_text(TEXT.replace('friction="0.72"', 'friction="0.5"').replace('u="0.2"', 'u="0.4"'))
    crashed = run(file, {"shield.brake": 7})
    notes = " ".join(crashed.summary["notes"])
    assert crashed.crashed and not crashed.summary["covered"]
    assert "shield.lag is 0.3, but for vehicle 1 the truth is 0.4" in notes
    grip, rolling, allowance = 0.5 * 9.81, 0.011 * 9.81, 0.2
    truth = notes.partition("shield.brake is 7, but for vehicle 1 the truth is ")[2].split()[0]
    assert float(truth.rstrip(".")) == approx(grip + rolling + allowance, abs=0.02)
    held = run(file, {"shield.brake": 5, "shield.lag": 0.4, "simulation.car": "family_car"})
    assert held.safe and held.summary["covered"]


def test_a_sensor_at_30_hz_fits_sumos_whole_milliseconds():
    changes = PAIR | {"shield.sensor_period": 1 / 30, "simulation.duration": 1}
    assert pg.simulate(pg.load_scenario(HIGHWAY).updated(changes)).summary["covered"]


@pytest.mark.parametrize(
    ("text", "changes", "words"),
    [
        ("<vehicles>", {}, "is no XML"),
        ("<routes/>", {}, "has no <vehicle>"),
        (TEXT, {"simulation.car": "bus"}, "must be one of family_car, not 'bus'"),
        (TEXT.replace('mass="1500"', ""), {}, "SUMO cannot drive the car 'family_car'"),
        (TEXT, {"simulation.plant": "physical"}, "needs the plant sumo"),
        (TEXT, {"simulation.engine": "lag"}, "needs the engine realistic"),
    ],
    ids=["broken", "other file", "other car", "no mass", "plant", "engine"],
)
def test_a_car_that_sumo_cannot_drive_is_refused(tmp_path, text, changes, words):
    (tmp_path / "car.xml").write_text(text)
    with pytest.raises(pg.InputError, match=words):
        run(tmp_path / "car.xml", changes)
