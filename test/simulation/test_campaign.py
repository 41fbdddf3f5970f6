from dataclasses import replace
from functools import cache

import pytest

import platoon_guard as pg
from platoon_guard.model.run_keys import ATTACK_KINDS, SENSOR_ATTACKS, STEERING_ATTACKS, TRAFFIC
from platoon_guard.report.runs import campaign_sheet
from platoon_guard.simulation.studies import campaign as campaigns
from platoon_guard.simulation.studies.campaign import campaign
from support.places import CARS, EXAMPLE, PAPER, ROBOTS


def test_the_papers_platoon_runs_every_attack_against_every_guard(cli):
    result = cli("campaign", PAPER, "--guard", "governor", "--json")
    runs, guards = result.json["runs"], result.json["guards"]
    assert result.status == 0
    left_out = {"closest_approach", "quickest", "full_throttle", "brake_check", *STEERING_ATTACKS}
    assert set(runs) == {*ATTACK_KINDS, "scenario"} - left_out - {*SENSOR_ATTACKS, *TRAFFIC}
    assert result.json["notes"] == [
        "Runs start 5 m/s below the cruise speed, except worst_case and scenario, which keep "
        "their own starts."
    ]
    assert {name: guard["settling_time"] for name, guard in guards.items()}.items() >= {
        "off": 5.0, "lmi": 9.0, "exact": 8.0, "governor": 5.0,
    }.items()  # fmt: skip
    assert runs["worst_case"]["off"]["time_to_collision"] == 1.5
    assert all(
        row[guard]["min_gap"] > 0.0099 for row in runs.values() for guard in list(guards)[1:]
    )


@cache
def campaign_of(path):
    return campaign(pg.load_scenario(path), "governor")


@pytest.mark.parametrize("scenario", [CARS, ROBOTS, EXAMPLE], ids=lambda path: path.stem)
@pytest.mark.long
def test_no_shipped_scenario_has_a_guarded_crash(scenario):
    found = campaign_of(scenario).to_dict()
    assert found["safe"]
    assert found["runs"]["worst_case"]["off"]["violations"]
    if "closest_approach" in found["runs"]:
        assert all(found["runs"]["closest_approach"][g]["covered"] for g in ("exact", "governor"))


def test_the_cars_campaign_shows_the_closest_approach_and_explains_itself(cli, monkeypatch):
    monkeypatch.setattr(campaigns, "campaign", lambda *_, **__: campaign_of(CARS))
    out = cli("campaign", CARS, "--guard", "governor").out
    worst = next(line for line in out.splitlines() if line.startswith("worst gap"))
    assert float(worst.split()[-2]) == pytest.approx(1.69, abs=0.01)  # the exact clamp's
    assert "in danger, 13." in out and '"in danger" beside an open gap' in out
    assert "The worst_case runs start at different speeds: 6.80 m/s (off), 0.15 m/s" in out


def test_an_excluded_run_that_reaches_danger_with_no_crash_is_named_in_the_verdict():
    scenario = pg.load_scenario(PAPER).updated({"simulation.duration": 2})
    found = campaign(scenario)
    in_danger = {guard: run | {"violations": ["gap"]} for guard, run in found.runs["none"].items()}
    verdict = campaign_sheet(
        scenario.problem, replace(found, excluded={"cut_in": in_danger})
    ).verdict
    assert verdict.startswith("SAFE: no run within the guarantee")
    assert verdict.endswith("which reach danger with a guard: cut_in.")


def test_a_guarded_crash_exits_1(cli):
    result = cli(
        "campaign",
        PAPER,
        "--set",
        "simulation.start=[-0.9, 0, 2, 0, 0]",
        "--set",
        "simulation.duration=5",
    )
    assert result.status == 1
    assert result.out.startswith("DANGER")
    assert "The guarantee does not cover these runs: none (lmi)" in result.out
