import pytest
from places import CARS, EXAMPLE, PAPER, ROBOTS

from platoon_guard.model.keys import ATTACK_KINDS


def test_the_papers_platoon_runs_every_attack_against_every_guard(cli):
    result = cli("campaign", PAPER, "--guard", "governor", "--json")
    runs, guards = result.json["runs"], result.json["guards"]
    assert result.status == 0
    assert set(runs) == {*ATTACK_KINDS, "scenario"}
    assert {name: guard["settling_time"] for name, guard in guards.items()}.items() >= {
        "off": 5.0, "lmi": 9.0, "exact": 8.0, "governor": 5.0,
    }.items()  # fmt: skip
    assert runs["worst_case"]["off"]["time_to_collision"] == 1.5
    assert all(
        row[guard]["min_gap"] > 0.0099 for row in runs.values() for guard in list(guards)[1:]
    )


@pytest.mark.parametrize("scenario", [CARS, ROBOTS, EXAMPLE], ids=lambda path: path.stem)
def test_no_shipped_scenario_has_a_guarded_crash(cli, scenario):
    found = cli("campaign", scenario, "--guard", "governor", "--json").json
    assert found["safe"]
    assert found["runs"]["worst_case"]["off"]["violations"]


def test_a_guarded_crash_exits_1(cli):
    result = cli("campaign", PAPER, "--set", "simulation.start=[-0.9, 0, 2, 0, 0]")
    assert result.status == 1
    assert result.out.startswith("DANGER")
