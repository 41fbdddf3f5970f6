import json
import shlex
import shutil

import pytest

from platoon_guard import load_scenario, plan
from support.places import CARS, EXAMPLE, PAPER, ROBOTS


def test_analyze_exits_1_with_a_witness_when_danger_is_reachable(cli):
    result = cli("analyze", PAPER, "--json")
    assert (result.status, result.json["safe"]) == (1, False)
    assert {"name", "limit", "worst"} <= set(result.json["constraints"][0])
    assert result.json["witness"]["time_to_collision"] == 1.5
    assert "crashes between vehicles 1 and 2 after 1.5 s" in cli("analyze", PAPER).out
    assert cli("analyze", PAPER, "--set", "limits.upper=0.1").status == 0


@pytest.mark.parametrize("scenario", [PAPER, CARS, ROBOTS], ids=lambda path: path.stem)
def test_what_plan_writes_or_prints_verifies(cli, tmp_path, scenario):
    result = cli("plan", scenario, "--governor", "-o", tmp_path / "new" / "c.json", "--json")
    assert {"method", "lower", "upper", "constraints", "binding", "peak_acceleration"} <= set(
        result.json
    )
    (tmp_path / "printed.json").write_text(result.out)
    for path in (tmp_path / "new" / "c.json", tmp_path / "printed.json"):
        checked = cli("verify", path, "--json")
        assert (checked.status, checked.json["governor"]) == (0, True)
        assert checked.json["constraints"] == result.json["constraints"]


@pytest.mark.parametrize(
    ("scenario", "changes", "seconds"),
    [
        (PAPER, [], 1.5),
        (EXAMPLE, [], 2.0),
        (CARS, [], 2.7),
        (ROBOTS, [], 1.15),
        (CARS, ["limits.upper=2", "attack.targets=[2]", "attack.end=6"], None),
        (PAPER, ["model.vehicles=5", "simulation.start=0.1", "simulation.duration=0.5"], None),
        (PAPER, ["limits.upper=0.1", "danger.max_accel=0.2", "attack.kind=drop"], None),
    ],
)
def test_the_command_that_analyze_suggests_plays_its_witness(cli, scenario, changes, seconds):
    flags = [word for change in changes for word in ("--set", change)]
    witness = cli("analyze", scenario, *flags, "--json").json["witness"]
    assert seconds in (None, witness["time_to_collision"])
    assert f"Play it with: {witness['command']}" in cli("analyze", scenario, *flags).out
    command = shlex.split(witness["command"])[1:]
    entered = {c["name"]: c["entered"] for c in cli(*command, "--json").json["constraints"]}
    assert entered[witness["constraint"]] == witness["time_to_collision"]
    played = cli(*command)
    assert played.status == 1
    assert f"{witness['constraint']} by {witness['time_to_collision']:g} s" in played.out


def test_plan_takes_guard_as_the_other_commands_do(cli):
    def planned(*flags):
        return cli("plan", PAPER, *flags, "--json").json

    assert "governor" in planned("--guard", "governor")
    assert planned("--guard", "governor") == planned("--governor")
    assert "governor" in planned("--set", "governor.enabled=true")
    assert "governor" not in planned("--set", "governor.enabled=true", "--guard", "clamp")


def test_plan_says_that_the_clamp_cuts_honest_braking(cli):
    words = "cuts an honest emergency-braking message, to as little as -0.88351 m/s²"
    assert words in cli("plan", CARS).out
    assert words in cli("plan", CARS, "--json").json["warnings"][0]
    assert cli("plan", PAPER, "--set", "limits.upper=0.1", "--json").json["warnings"] == []


def test_a_continuous_governor_with_no_delay_brings_a_warning(cli, tmp_path):
    words = "Warning: governor.delay is 0 s"
    assert words in cli("plan", ROBOTS, "--governor", "-o", tmp_path / "c.json").out
    assert words in cli("verify", tmp_path / "c.json").out
    for args in ([ROBOTS], [CARS, "--governor"], [PAPER, "--governor"]):
        assert words not in cli("plan", *args).out


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ([], "limited by the paper's ellipsoid"),
        (["limits.upper=0.1"], "the physical limits are safe as they are"),
        (["limits.upper=0.1", "limits.lower=-1"], "each stops at its narrower physical limit"),
        (["limits.upper=[0.1, 1, 1]", "planner.method=lmi_equal"], "the narrowest physical limit"),
    ],
)
def test_when_nothing_binds_plan_says_what_limits_the_bounds(cli, changes, words):
    out = cli("plan", PAPER, *(word for change in changes for word in ("--set", change))).out
    assert "%  binds" not in out
    assert "No constraint binds: " in out and words in out


@pytest.mark.parametrize(
    ("scenario", "commands", "key"),
    [(PAPER, 5, "limits.upper"), (CARS, 4, "governor.state_error"), (ROBOTS, 4, "initial.upper")],
)
def test_every_shipped_platoon_plans_for_five_vehicles(cli, scenario, commands, key):
    result = cli("plan", scenario, "--set", "model.vehicles=5", "--governor", "--json")
    assert (result.status, len(result.json["upper"])) == (0, commands)
    assert f"{key} was stretched" in result.err


def test_bounds_in_a_table_are_rounded_toward_zero(cli):
    rows = cli("plan", PAPER, "--method", "exact").out.splitlines()[4:7]
    exact = plan(load_scenario(PAPER).updated({"planner.method": "exact"})).bounds.upper
    assert all(
        0 <= bound - float(row.split()[2]) < 1e-5 for row, bound in zip(rows, exact, strict=True)
    )


def test_with_no_safe_bounds_it_exits_1_and_keeps_the_old_certificate(cli, tmp_path):
    (tmp_path / "c.json").write_text("old")
    result = cli("plan", CARS, "--set", "disturbance.lower=-9", "-o", tmp_path / "c.json", "--json")
    assert (result.status, result.json["safe"]) == (1, False)
    assert "must shrink by" in result.err
    assert (tmp_path / "c.json").read_text() == "old"


@pytest.mark.parametrize(("guard", "status"), [("off", 1), ("clamp", 0), ("governor", 0)])
def test_simulate_exits_1_on_a_crash(cli, guard, status):
    result = cli("simulate", PAPER, "--guard", guard, "--json")
    assert (result.status, result.json["crashed"], result.json["min_gap"] <= 0) == (status,) * 3


@pytest.mark.parametrize(
    ("args", "words"),
    [
        (["plan", "nowhere.yaml"], "nowhere.yaml: cannot read"),
        (["plan", "."], "cannot read"),
        (["plan", "s.yaml", "-o", "s.yaml"], "would write over"),
        (["plan", "s.yaml", "-o", "s.yaml.d/../s.yaml"], "would write over"),
        (["plan", "s.yaml", "-o", "."], "cannot write"),
        (["plan", "s.yaml", "--set", "model.gpa=2"], "did you mean model.gap?"),
        (["plan", "s.yaml", "--set", "model.gap"], "KEY=VALUE"),
        (["plan", "s.yaml", "--governor", "--guard", "clamp"], "contradicts"),
        (["plan", "s.yaml", "--guard", "off"], "invalid choice"),
        (["verify", "s.yaml"], "not valid JSON"),
        (["simulate", "s.yaml", "--attack", "bais"], "did you mean bias?"),
        (["simulate", "s.yaml", "--duration", "nan"], "finite"),
        (["simulate", "s.yaml", "--duration", "1e7", "--record", "b"], "the limit is 2,000,000"),
        (["simulate", "s.yaml", "--record", "s.yaml/bag"], "would write over or into"),
        (["replay", "nowhere", "--scenario", "s.yaml"], "cannot read"),
        (["replay", ".", "--report", "r.html"], "into the recording"),
    ],
)
def test_a_wrong_argument_exits_2_and_loses_nothing(cli, tmp_path, monkeypatch, args, words):
    monkeypatch.chdir(tmp_path)
    shutil.copy(PAPER, "s.yaml")
    result = cli(*args)
    assert (result.status, result.out) == (2, "")
    assert words in result.err
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [PAPER.read_bytes()]


def test_a_users_text_cannot_drive_the_terminal(cli):
    spaces = json.dumps([{"name": "\x1b[2J", "c": [1, 0, 0, 0, 0], "b": 9}])
    assert "\\x1b[2J" in cli("analyze", PAPER, "--set", f"danger.half_spaces={spaces}").out
