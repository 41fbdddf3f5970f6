import numpy as np
import pytest
import yaml

import platoon_guard as pg
from platoon_guard.safety.shield.motion import tracking_error
from support.driving import TEST_DRIVE, held, logged, robot
from support.places import CONFIG

COLUMNS = ("--signal", "demand_1=u", "--signal", "speed_1=v")
GENTLE = [(2, 0), (6, 2), (2, 0), (2, -1), (2, 2), (2, -1), (2, 1.5), (2, -1)] * 2


def table(path, times, commands, speeds):
    np.savetxt(path, np.c_[times, commands, speeds], "%.5f", ",", header="time,u,v", comments="")
    return path


def driven(path, plan, **plant):
    log = logged(held(plan), **plant)
    return table(path, log.demand.times, log.demand.values, log.speed.values[:-1])


@pytest.mark.long
def test_drive_sumo_fit_plan_and_the_shield_holds_there(cli, tmp_path):
    pytest.importorskip("libsumo")
    sumo = ("--plant", "sumo", "--set", "simulation.engine=realistic")
    bag = tmp_path / "drive"
    flags = ("--guard", "off", "--record", bag, "--set", "simulation.brake=8")
    assert cli("simulate", CONFIG / "test_drive.yaml", *sumo, *flags).status == 0
    scenario = tmp_path / "car.yaml"
    (car,) = cli("fit", bag, "-o", scenario, "--json").json["vehicles"]
    assert 7.0 < car["brake"] < 7.4 and car["check"]["verdict"] == "held"
    assert cli("plan", scenario, "--guard", "shield", "-o", tmp_path / "car.json").status == 0

    def worst_case(name, *settings):
        truth = ("model.vehicles=3", "simulation.delay=0.1", "simulation.brake=8", *settings)
        changes = [word for setting in truth for word in ("--set", setting)]
        flags = ("--guard", "shield", "--attack", "worst_case", "--duration", "20", "--json")
        return cli("simulate", scenario, *sumo, *changes, *flags, "--record", tmp_path / name).json

    run = worst_case("fitted")
    assert not run["crashed"] and 0.5 < run["min_gap"] < 0.6
    assert cli("audit", tmp_path / "fitted", "--json").json["broken"] == []
    assert worst_case("overstated", "shield.brake=8.5", "uncertainty.accel=0.1")["crashed"]
    assert cli("audit", tmp_path / "overstated", "--json").json["broken"]


def test_a_table_gives_a_scenario_that_plans_and_that_the_same_drive_keeps(cli, tmp_path):
    log = driven(tmp_path / "a\nshield: <b>.csv", TEST_DRIVE, lag=0.4, delay=0.15, brake=6.0)
    scenario = tmp_path / "car.yaml"
    page = tmp_path / "fit.html"
    outcome = cli("fit", log, *COLUMNS, "-o", scenario, "--report", page, "--json")
    (car,) = outcome.json["vehicles"]
    assert car["lag"] == pytest.approx(0.4, rel=0.15) and abs(car["delay"] - 0.15) < 0.05
    (terms,) = pg.plan(pg.load_scenario(scenario), guard="shield").shield
    assert terms.lag >= 1.25 * car["lag"] and terms.delay >= car["delay"] + 0.05
    assert terms.sure_braking < 6.0 < terms.ahead_brake and terms.period == 0.05
    text = scenario.read_text("utf-8")
    assert "# Fitted to a\\nshield: <b>.csv" in text and "# Reserve: 25%" in text
    assert "gap" not in yaml.safe_load(text)["uncertainty"]
    assert any("uncertainty.gap" in line for line in outcome.json["to_do"])
    html = page.read_text("utf-8")
    assert '<h1 class="caveat">FITTED' in html and "<img" in html and "<b>" not in html
    audit = cli("audit", log, *COLUMNS, "--scenario", scenario, "--json").json
    assert audit["broken"] == []
    wider = cli("fit", log, *COLUMNS, "--reserve", "1", "--json").json["vehicles"][0]
    assert wider["declared"]["lag"] >= 2 * car["lag"]


def test_a_log_with_no_hard_braking_says_nothing_of_brake(cli, tmp_path):
    scenario = tmp_path / "car.yaml"
    outcome = cli("fit", driven(tmp_path / "log.csv", GENTLE), *COLUMNS, "-o", scenario)
    assert "does not show the brakes" in outcome.out.splitlines()[0]
    assert "# brake: ?" in scenario.read_text("utf-8")
    assert "shield.brake: missing" in cli("plan", scenario, "--guard", "shield").err
    assert cli("plan", scenario, "--guard", "shield", "--set", "shield.brake=6").status == 0


def test_a_vehicle_that_was_not_fitted_gets_no_other_vehicles_terms(cli, tmp_path):
    log = driven(tmp_path / "log.csv", TEST_DRIVE[:10])
    third = ("--signal", "demand_3=u", "--signal", "speed_3=v")
    cli("fit", log, *COLUMNS, *third, "-o", tmp_path / "cars.yaml")
    shield = yaml.safe_load((tmp_path / "cars.yaml").read_text())["shield"]
    assert shield["brake"][1] == "FILL_IN"
    assert "max_brake" not in shield  # none of them slowed harder than it was asked to
    refusal = cli("plan", tmp_path / "cars.yaml", "--guard", "shield")
    assert refusal.status == 2 and "FILL_IN" in refusal.err


def test_a_steady_log_is_not_fitted_and_replaces_no_file(cli, tmp_path):
    log = driven(tmp_path / "log.csv", [(20, 0)], speed=10.0)
    (tmp_path / "car.yaml").write_text("mine")
    outcome = cli("fit", log, *COLUMNS, "-o", tmp_path / "car.yaml")
    assert outcome.status == 1 and outcome.out.startswith("NOT FITTED")
    assert (tmp_path / "car.yaml").read_text() == "mine" and "Wrote" not in outcome.out
    assert "fit needs" in cli("fit", log, "--signal", "speed_1=v").err
    assert "choose --signal" in cli("fit", log).err


def test_a_robot_that_runs_faster_than_it_is_told_gets_that_as_its_error(cli, tmp_path):
    ramps = [(1, 0), (1, 0.8), (3, 0), (0.5, -0.8), (2, 0), (0.5, 0.8), (2, 0), (0.8, -1), (1, 0)]
    setpoints = np.maximum(np.cumsum(held(ramps * 3)) / 20, 0)
    times, speeds = robot(setpoints)
    count = len(setpoints)
    log = table(tmp_path / "log.csv", times[::10][:count], setpoints, 1.1 * speeds[::10][:count])
    signals = ("--signal", "speed_command_1=u", "--signal", "speed_1=v")
    scenario = tmp_path / "robot.yaml"
    assert cli("fit", log, *signals, "-o", scenario).status == 0
    (terms,) = pg.plan(pg.load_scenario(scenario), guard="shield").shield
    assert terms.speed_commands and tracking_error(terms) >= 0.08
    audit = cli("audit", log, *signals, "--scenario", scenario, "--json").json
    assert audit["broken"] == []


def test_the_real_car_is_fitted_where_it_obeys(cli, data):
    (bag,) = (data / "catvehicle").glob("*.bag")
    signals = ("--signal=speed_command_1=/catvehicle/cmd_vel", "--signal=speed_1=/catvehicle/vel")
    (car,) = cli("fit", bag, *signals, "--json").json["vehicles"]
    (stretch,) = car["disobeyed"]
    assert 27 < stretch["from"] < 29 and stretch["to"] > 41
    assert 1.0 < car["lag"] + car["delay"] < 1.6 and car["brake"] is None


def test_a_fitted_scenario_names_its_guard_and_the_speed_it_was_fitted_up_to(cli, tmp_path):
    cli("fit", driven(tmp_path / "log.csv", TEST_DRIVE), *COLUMNS, "-o", tmp_path / "car.yaml")
    scenario = pg.load_scenario(tmp_path / "car.yaml")
    (terms,) = pg.plan(scenario).shield
    assert 24 < terms.max_speed < 26 and terms.accel == 2.5
    run = cli("simulate", tmp_path / "car.yaml", "--duration", "15", "--json").json
    assert run["guard"] == "shield" and not run["crashed"]


def test_a_log_that_cannot_tell_still_gets_its_picture(cli, tmp_path):
    log = driven(tmp_path / "log.csv", [(20, 0.2)], speed=10.0)
    outcome = cli("fit", log, *COLUMNS, "--report", tmp_path / "fit.html")
    assert outcome.status == 1 and "or give --lag and --delay" in outcome.out
    assert "<img" in (tmp_path / "fit.html").read_text("utf-8")
    with pytest.raises(pg.InputError, match=r"no scenario: .* change too little"):
        pg.fit(log, {"demand_1": "u", "speed_1": "v"}).save(tmp_path / "car.yaml")
    known = ("--lag", "0.4", "--delay", "0.1", "--brake", "6", "-o", tmp_path / "car.yaml")
    assert "0.400 (given)" in cli("fit", log, *COLUMNS, *known).out
    assert (tmp_path / "car.yaml").read_text("utf-8").count("GIVEN") == 3
    assert cli("plan", tmp_path / "car.yaml", "-o", tmp_path / "car.json").status == 0
    assert "--brake" in cli("fit", log, *COLUMNS, "--brake", "0").err
    with pytest.raises(pg.InputError, match="lag"):
        pg.fit(log, {"demand_1": "u", "speed_1": "v"}, lag=-1)
    with pytest.raises(pg.InputError, match="reserve"):
        pg.fit(log, {"demand_1": "u", "speed_1": "v"}, reserve=-0.1)


def test_several_drives_are_fitted_together_and_counted_one_after_the_other(cli, tmp_path):
    gentle = driven(tmp_path / "gentle.csv", GENTLE)
    stop = driven(tmp_path / "stop.csv", TEST_DRIVE[:10])
    page = tmp_path / "fit.html"
    found = cli("fit", gentle, stop, *COLUMNS, "--json", "--report", page).json
    assert [(d["recording"], d["start"]) for d in found["drives"]] == [
        ("gentle.csv", 0),
        ("stop.csv", 50),
    ]
    assert found["vehicles"][0]["brake"] == pytest.approx(8, abs=0.1)
    assert "stop.csv, counted from 50 s" in page.read_text("utf-8")
    assert "none twice" in cli("fit", stop, stop, *COLUMNS).err


def test_one_table_for_each_signal_is_one_drive_once_its_clocks_are_tied(cli, tmp_path):
    log = logged(held(TEST_DRIVE[:10]))
    for name, series in {"u": log.demand, "v": log.speed}.items():
        rows = np.c_[series.times, series.values]
        np.savetxt(tmp_path / f"{name}.csv", rows, "%.4f", ",", header="time,data", comments="")
    parts = (tmp_path / "u.csv", tmp_path / "v.csv")
    signals = ("--signal", "demand_1=u.csv:data", "--signal", "speed_1=v.csv:data")
    assert "--clock-offset v.csv=0" in cli("fit", *parts, *signals).err
    found = cli("fit", *parts, *signals, "--clock-offset", "v.csv=0.2", "--json").json
    assert found["vehicles"][0]["delay"] == pytest.approx(0.3, abs=0.02)


def test_gaps_and_speeds_alone_give_the_sensors_and_invent_no_driveline(cli, tmp_path):
    times = np.arange(600) / 10
    noise = np.random.default_rng(0).uniform(-1, 1, (2, len(times)))
    log = table(tmp_path / "log.csv", times, 30 + 0.2 * noise[0], 20 + 0.05 * noise[1])
    scenario = tmp_path / "car.yaml"
    outcome = cli("fit", log, "--signal", "gap_1=u", "--signal", "speed_1=v", "-o", scenario)
    assert outcome.status == 0 and outcome.out.startswith("FITTED ONLY THE SENSORS")
    written = yaml.safe_load(scenario.read_text("utf-8"))
    assert 0.2 < written["uncertainty"]["gap"] < 0.6 and written["uncertainty"]["speed"] > 0.05
    assert written["shield"]["lag"] == written["uncertainty"]["accel"] == "FILL_IN"
    assert "FILL_IN" in cli("plan", scenario, "--set", "shield.brake=6").err
    signals = {"gap_1": "u", "speed_1": "v"}
    known = pg.fit(log, signals, lag=0.4, delay=0.1, brake=6).scenario.text
    scenario.write_text(known.replace(": FILL_IN", ": 0.1"), "utf-8")
    assert pg.plan(pg.load_scenario(scenario)).shield[0].lag == 0.5
    assert not pg.audit(log, scenario, signals).broken


def test_the_steerings_terms_are_a_field_once_the_body_is_filled_in(cli, tmp_path):
    setpoints = held([(2, 0), (3, 0.5), (2, 0.2)] * 4)
    turns = held([(1.5, 1), (1, 0), (1.5, -0.5)] * 7)
    responses = [robot(each)[1][::10][: len(each)] for each in (setpoints, turns)]
    rows = np.c_[np.arange(len(turns)) / 20, setpoints, turns, responses[0], responses[1]]
    np.savetxt(tmp_path / "log.csv", rows, "%.4f", ",", header="time,u,s,v,w", comments="")
    signals = {"speed_command_1": "u", "steering_1": "s", "speed_1": "v", "yaw_rate_1": "w"}
    found = pg.fit(tmp_path / "log.csv", signals)
    assert found.to_dict()["vehicles"][0]["steering"]["lag"] == pytest.approx(0.2, abs=0.02)
    text = found.scenario.text.replace("#field", "field").replace("\n#  ", "\n  ")
    keys = yaml.safe_load(text[text.index("guard:") :])
    keys["field"] |= {"footprint": 0.2, "scanner": [0, 0, 0]}
    (terms,) = pg.plan(pg.scenario_from(keys)).shield
    assert 0.2 < terms.field.steering_lag < 0.3 and terms.field.max_steering == 1.0
