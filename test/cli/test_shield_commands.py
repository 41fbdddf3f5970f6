import subprocess
import sys

import pytest
from pytest import approx

from support.places import CARS, HIGHWAY, PAPER, ROOT, STORED

SHIELD = ("--guard", "shield")
SHORT = ("--set", "model.vehicles=3", "--set", "simulation.duration=16")


@pytest.mark.parametrize("command", ["plan", "simulate"])
def test_the_clamp_has_no_bounds_on_the_highway_and_points_to_the_shield(cli, command):
    found = cli(command, HIGHWAY, "--set", "guard=null")
    assert len(found.err) < 200
    assert found.status == 1
    assert "no safe bounds" in found.out + found.err
    assert "try --guard shield" in found.out + found.err


def test_plan_prints_the_needed_gaps_and_the_least_headway_and_verify_agrees(cli, tmp_path):
    file = tmp_path / "shield.json"
    assert "14.494" in cli("plan", HIGHWAY, *SHIELD, "-o", file).out
    found = cli("plan", HIGHWAY, *SHIELD, "--json").json
    assert found["needed_gap"][0][found["speeds"].index(25)] == approx(14.493, abs=1e-3)
    assert found["least_headway"][0] == approx((14.493 - 2) / 25, abs=1e-4)
    assert cli("verify", file, "--json").json["safe"] is True
    file.write_text(file.read_text().replace("8.2", "7.9"))
    refused = cli("verify", file)
    assert refused.status == 1 and refused.out.startswith("REFUSED: shield.ahead_brake")


@pytest.mark.parametrize(("factor", "left_alone"), [(1.002, True), (0.99, False)])
def test_the_least_headway_is_where_the_shield_begins_to_limit(cli, factor, left_alone):
    least = cli("plan", HIGHWAY, *SHIELD, "--json").json["least_headway"][0]
    steady = ("simulation.errors=none", "simulation.disturbance=none")
    changes = [word for s in (*steady, f"model.headway={least * factor}") for word in ("--set", s)]
    run = cli("simulate", HIGHWAY, *SHIELD, *SHORT, *changes, "--attack", "none", "--json").json
    assert (run["share_clamped"] == 0) == left_alone


def test_plan_warns_of_a_gap_that_is_too_short_to_be_left_alone(cli):
    out = cli("plan", HIGHWAY, *SHIELD, "--set", "model.standstill=0.6").out
    assert "none: standstill is too short" in out and "will limit honest demands" in out


def test_a_recording_replays_as_it_ran_and_is_never_taken_for_cacc_terms(cli, tmp_path):
    bag = tmp_path / "run"
    run = cli("simulate", HIGHWAY, *SHIELD, *SHORT, "--record", bag, "--json").json
    again = cli("replay", bag, *SHIELD, "--json").json
    assert again["guarded"]["min_gap"] == run["min_gap"]
    assert again["unguarded"]["crashed"]
    refused = cli("replay", bag, "--scenario", CARS)
    assert refused.status == 2 and "use --guard shield" in refused.err
    listed = {topic["name"] for topic in cli("replay", bag, "--list", "--json").json["topics"]}
    own = ("demand", "demand_safe", "range", "relative_speed", "odom")
    assert {f"/vehicle_1/{name}" for name in own} <= listed


def test_the_stored_recording_of_a_shield_replays(cli):
    found = cli("replay", STORED / "shield.v1.mcap.zstd", *SHIELD, "--json").json
    assert found["unguarded"]["crashed"] and not found["guarded"]["crashed"]


def test_a_table_of_demands_that_ends_is_followed_by_gentle_braking(cli, tmp_path):
    (log := tmp_path / "log.csv").write_text("time,u\n" + "".join(f"{t},3\n" for t in range(9)))
    found = cli("replay", log, "--scenario", HIGHWAY, *SHIELD, "--column", "u=7", "--json").json
    assert found["unguarded"]["crash"] == "between vehicles 7 and 8"
    assert found["guarded"]["covered"] and not found["guarded"]["crashed"]
    assert found["guarded"]["shield"]["braking gently: the request is not finite"] > 0


@pytest.mark.long
def test_the_campaign_sets_the_shield_beside_no_guard_and_reports_it(cli, tmp_path):
    page = tmp_path / "campaign.html"
    found = cli("campaign", HIGHWAY, *SHIELD, *SHORT, "--report", page, "--json").json
    assert found["safe"] and list(found["guards"]) == ["off", "shield"]
    assert {"full_throttle", "brake_check", "worst_case", "adaptive"} <= set(found["runs"])
    assert all(row["shield"]["covered"] for row in found["runs"].values())
    text = page.read_text("utf-8")
    assert "Each gap against the needed one" in text and "never reverses" in text


@pytest.mark.parametrize(
    ("args", "words"),
    [
        ((HIGHWAY, *SHIELD, "--set", "shield.period=0.01"), "model.dt"),
        ((HIGHWAY, *SHIELD, "--set", "simulation.engine=realistic"), "needs the plant sumo"),
        ((HIGHWAY, *SHIELD, "--set", "disturbance.lower=0"), "a time_gap leader that can brake"),
        ((HIGHWAY, *SHIELD, "--set", "simulation.lag=[1, 2]"), "simulation.lag: wrong shape"),
        ((PAPER, "--attack", "full_throttle"), "needs the followers of time_gap"),
        ((PAPER, "--plant", "physical"), "only to time_gap"),
    ],
)
def test_what_cannot_be_simulated_is_refused(cli, args, words):
    outcome = cli("simulate", *args)
    assert outcome.status == 2 and words in outcome.err


def test_without_libsumo_it_says_what_to_install():
    script = "import sys; sys.modules['libsumo'] = None; import platoon_guard.__main__"
    command = [sys.executable, "-c", script, "simulate", HIGHWAY, *SHIELD, "--plant", "sumo"]
    result = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    assert result.returncode == 2 and "[sumo]" in result.stderr
