import json
import shutil

import pytest
from places import CARS, PAPER, ROBOTS

from platoon_guard import load_scenario, plan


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
