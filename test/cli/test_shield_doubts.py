"""What the offline commands must say, or refuse, where a shield's result could mislead."""

import json

import numpy as np
import pytest

import platoon_guard as pg
from platoon_guard.recording.options import Selection
from platoon_guard.recording.sources import read_recording
from platoon_guard.report.replays import read_table
from support.places import CONFIG

HIGHWAY = CONFIG / "highway_shield.yaml"
ROBOTS = CONFIG / "robots_shield.yaml"
SHIELD = ("--guard", "shield")
PAIR = ("--set", "model.vehicles=2")


def table(path, **columns):
    rows = np.column_stack(list(columns.values()))
    np.savetxt(path, rows, delimiter=",", header=",".join(columns), comments="")
    return path


@pytest.mark.parametrize(
    ("setting", "words"),
    [
        ("uncertainty.gap=null", "takes each measured gap to be exact"),
        ("uncertainty.relative_speed=null", "takes each measured relative speed to be exact"),
        ("uncertainty.speed=[1,0,1,1,1,1,1]", "takes vehicle 2's measured speed to be exact"),
        ("uncertainty.accel=0", "takes each acceleration to be exact"),
        ("shield.lag=0.1", "shield.lag of 0.1 s is below its model.lag of 0.3 s"),
    ],
)
def test_plan_and_verify_warn_of_a_term_that_is_too_good(cli, tmp_path, setting, words):
    file = tmp_path / "shield.json"
    planned = cli("plan", HIGHWAY, *SHIELD, "--set", setting, "-o", file, "--json").json
    verified = cli("verify", file, "--json").json
    assert [words in warning for warning in verified["warnings"]] == [True]
    assert verified["warnings"][0] in planned["warnings"]


def test_a_sensor_that_the_vehicles_lack_needs_no_bound(cli):
    assert "uncertainty.relative_speed" not in cli("plan", ROBOTS, *SHIELD).out


def test_a_leader_with_no_envelope_gets_a_plan_and_a_warning(cli):
    found = cli("plan", CONFIG / "test_drive.yaml", *SHIELD, "--json").json
    assert found["shield"]["ahead_brake"] == [8.0]
    assert any("disturbance.lower is zero or missing" in each for each in found["warnings"])


def test_the_planners_keys_are_not_ignored_in_silence(cli):
    assert "--method: has no effect" in cli("plan", HIGHWAY, *SHIELD, "--method", "lmi").err
    printed = cli("plan", HIGHWAY, *SHIELD, "--set", "planner.margin=0.3").out
    assert "does not use planner.margin" in printed


def test_verify_shows_the_whole_claim_and_takes_no_default_for_min_gap(cli, tmp_path):
    file = tmp_path / "shield.json"
    document = pg.plan(pg.load_scenario(HIGHWAY), "shield").to_dict()
    file.write_text(json.dumps(document))
    printed = " ".join(cli("verify", file).out.split())
    assert "1 to 7 0.2 0.2 0.05 0.1" in printed
    assert "No gap falls to 0.5 m. Hardest leader braking covered: 8 m/s²." in printed
    del document["danger"]["min_gap"]
    file.write_text(json.dumps(document))
    assert "danger.min_gap: missing" in cli("verify", file).err


def test_a_campaign_outside_the_guarantee_is_not_called_safe(cli):
    settings = (
        "simulation.duration=2",
        "model.dt=0.25",
        "model.headway=2",
        "simulation.delay=0.11",
    )
    flags = [word for setting in settings for word in ("--set", setting)]
    flags += ["--set", "simulation.errors=none"]
    printed = cli("campaign", HIGHWAY, *SHIELD, *PAIR, *flags).out
    assert printed.startswith("NO DANGER REACHED, but outside the guarantee in 16 of 16 guarded")
    assert "Most runs end before their attack starts, at 4 s." in printed
    assert "Most runs end before the emergency stop, at 9 s." in printed


@pytest.mark.parametrize(("least", "covered"), [(-0.1, True), (-2.0, False)])
def test_a_recorded_leader_that_reverses_is_not_covered(cli, tmp_path, least, covered):
    times = np.arange(0, 4, 0.05)
    log = table(tmp_path / "log.csv", time=times, lead=np.maximum(2 - 2 * times, least))
    found = cli("replay", log, "--scenario", HIGHWAY, *SHIELD, *PAIR, "--leader", "lead", "--json")
    assert found.json["guarded"]["covered"] is covered


@pytest.mark.parametrize(
    ("recorded", "played", "kind"), [(ROBOTS, HIGHWAY, "speed"), (HIGHWAY, ROBOTS, "acceleration")]
)
def test_speeds_and_accelerations_are_not_taken_for_each_other(
    cli, tmp_path, recorded, played, kind
):
    bag = tmp_path / "bag"
    cli("simulate", recorded, *SHIELD, *PAIR, "--duration", "0.5", "--record", bag)
    refused = cli("replay", bag, "--scenario", played, *SHIELD, *PAIR)
    assert f"shield.command: /vehicle_1/demand has {kind} commands" in refused.err


def test_a_limit_that_no_shield_keeps_is_not_covered():
    changes = {"danger.max_accel": 1, "attack.start": 0, "simulation.duration": 1}
    run = pg.simulate(
        pg.load_scenario(HIGHWAY).updated(changes | {"attack.kind": "brake_check"}), "shield"
    )
    assert not run.safe and not run.summary["covered"]
    assert "the shield proves only the gaps, and not" in run.summary["notes"][0]


@pytest.mark.parametrize(("step", "verdict"), [(1.0, "held"), (5.0, "partly tested")])
def test_rare_samples_do_not_vouch_for_the_time_between(cli, tmp_path, step, verdict):
    times = np.arange(0, 20.1, 0.5)
    values = np.where(times % step == 0, 20.0, np.nan)
    log = table(tmp_path / "log.csv", time=times, gap=values, own=values, lead=values)
    signals = ("gap_1=gap", "speed_1=own", "speed_2=lead")
    flags = [word for signal in signals for word in ("--signal", signal)]
    flags += ["--set", "shield.relative_speed_sensor=false"]
    found = cli("audit", log, "--scenario", HIGHWAY, *PAIR, *flags, "--json").json
    verdicts = {each["assumption"]: each["verdict"] for each in found["assumptions"]}
    assert verdicts["braking_ahead"] == verdicts["sensors"] == verdict
    assert bool(found["gaps"][0]["unseen"]) is (verdict != "held")


def test_speed_commands_are_read_in_units_of_speed(tmp_path):
    log = table(tmp_path / "log.csv", time=np.arange(10) / 10, u=np.full(10, 3.6))
    recording = read_recording(log, Selection(topics=["u"], units=["km/h"]), 1, speeds=True)
    assert recording.commands[1].values == pytest.approx(1.0)
    assert read_table(recording).rows[0][-1] == "m/s, from km/h"


def test_replay_reads_the_commands_of_robots_as_speeds(cli, tmp_path):
    log = table(tmp_path / "log.csv", time=np.arange(10) / 10, u=np.full(10, 0.36))
    found = cli("replay", log, "--scenario", ROBOTS, *SHIELD, "--topic", "u", "--unit", "km/h")
    assert "m/s, from km/h" in found.out, found.err


def test_each_fitted_vehicle_is_simulated_with_its_own_lag(cli, tmp_path):
    times = np.arange(0, 40, 0.05)
    demand = np.resize(np.repeat([2.5, 2.5, 0, -4], 40), len(times))
    columns = {"time": times, "u": demand}
    for name, lag in (("quick", 0.15), ("slow", 0.6)):
        acceleration = 0.0
        speeds = [5.0]
        for value in demand[:-1]:
            change = (value - acceleration) * (1 - np.exp(-0.05 / lag))
            speeds.append(speeds[-1] + value * 0.05 - change * lag)
            acceleration += change
        columns[name] = speeds
    signals = ("demand_1=u", "demand_2=u", "speed_1=quick", "speed_2=slow")
    flags = [word for signal in signals for word in ("--signal", signal)]
    cli("fit", table(tmp_path / "log.csv", **columns), *flags, "-o", tmp_path / "cars.yaml")
    scenario = pg.load_scenario(tmp_path / "cars.yaml")
    assert scenario["model.lag"] == pytest.approx([0.15, 0.6, 0.6], rel=0.05)
    assert pg.simulate(scenario.updated({"simulation.duration": 1}), "shield").summary["covered"]
