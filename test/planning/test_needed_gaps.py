"""What `plan` says of a shield."""

import json

import pytest
from pytest import approx

from support.places import HIGHWAY, SHIELDED_ROBOTS


@pytest.fixture
def plan(cli):
    def run(file, *settings):
        flags = [word for setting in settings for word in ("--set", setting)]
        return cli("plan", file, *flags).out, cli("plan", file, *flags, "--json").json

    return run


def test_a_scans_sector_needs_the_gap_to_a_standing_wall(plan):
    exact = [f"uncertainty.{name}=0" for name in ("accel", "gap", "speed")]
    changes = (*exact, "shield.lag=0", "shield.sensors=[{type: scan}]")
    text, facts = plan(SHIELDED_ROBOTS, *changes)
    # min_gap, 0.8 m/s through period, delay and a reading's age, and braking at 1 m/s²
    by_hand = 0.1 + 0.8 * (0.1 + 0.05 + 0.02) + 0.8**2 / 2
    gaps = facts["rig_gap"]
    assert gaps["scan_sector"][0] == gaps["as_declared"][0] == approx(by_hand, abs=2e-3)
    assert gaps["ranges_only"][0] < gaps["scan_sector"][0]
    assert "from a scan's sector" in text and "wide Range cone" in text


def test_a_slow_sensor_counts_with_its_age_in_the_headway(plan):
    text, facts = plan(HIGHWAY, "shield.sensor_period=0.5")
    aged = facts["rig_gap"]["as_declared"][0]
    assert aged > 26
    assert facts["least_headway"][0] == approx((aged - 2) / 25)
    assert "will limit honest demands" in text


@pytest.mark.parametrize(
    ("sensors", "liars", "words"),
    [
        (1, 0, "no lie is covered"),
        (3, 0, "any one that lies defeats it"),
        (2, 1, "no crash, but a ghost can cause braking; 3 would"),
        (3, 1, "no crash, and no braking for a ghost"),
        (4, 2, "a ghost can cause braking; 5 would"),
    ],
)
def test_plan_says_which_promise_the_vote_keeps(plan, sensors, liars, words):
    text, facts = plan(HIGHWAY, f"shield.range_sensors={sensors}", f"shield.liars={liars}")
    assert words in text
    assert facts["vote"]["no_ghost_braking"] is ("a ghost can" not in words)


def test_as_many_liars_as_sensors_have_no_plan(cli):
    found = cli("plan", HIGHWAY, "--set", "shield.liars=1")
    assert found.status == 1 and "shield.liars" in found.err


def test_the_unlucky_headway_allows_for_losing_the_best_sensor(plan):
    mixed = "shield.sensors=[{gap_error: 0.1}, {gap_error: 0.2}, {gap_error: 0.5}]"
    _, voted = plan(HIGHWAY, mixed, "shield.liars=1")
    assert voted["least_headway"] == plan(HIGHWAY)[1]["least_headway"]
    _, worst = plan(HIGHWAY, "uncertainty.gap=0.5")
    assert voted["least_headway_with_errors"] == worst["least_headway_with_errors"]


def test_the_tables_end_at_the_top_speed(plan):
    text, facts = plan(HIGHWAY, "shield.max_speed=22")
    assert facts["speeds"][-1] == facts["cruise_speed"] == 22
    assert "shield.max_speed is below model.speed" in text


def test_a_gap_beyond_a_sensors_reach_is_no_number(plan):
    text, facts = plan(HIGHWAY, "shield.sensors=[{reach: 10}]")
    assert facts["needed_gap"][0][-1] is facts["least_headway"][0] is None
    assert "out of reach" in text and "beyond the reach" in text


def test_constant_spacing_has_a_plan(plan):
    for standstill, crowded in ((10, True), (16, False)):
        text, _ = plan(HIGHWAY, "model.headway=0", f"model.standstill={standstill}")
        assert ("will limit honest demands" in text) is crowded


def test_a_track_with_no_field_is_warned_of(plan):
    _, facts = plan(SHIELDED_ROBOTS, "track.straight=4", "track.radius=1.5", "track.width=1.2")
    assert "covers only a straight" in facts["warnings"][0]


def test_a_fields_plan_gives_the_top_speeds_and_verify_its_warnings(plan, cli, tmp_path):
    body = ("field.footprint=0.15", "field.scanner=[0, 0, 0]", "field.max_steering=1.5")
    track = ("track.straight=4", "track.radius=1.5", "track.width=1.2")
    text, facts = plan(SHIELDED_ROBOTS, *body, *track)
    assert "no clearance falls to 0.1 m" in text and "Top speed on the empty track" in text
    assert (
        0
        < facts["field_plan"]["top_speed"]["bend"][0]
        <= facts["field_plan"]["top_speed"]["straight"][0]
    )
    (exact,) = [line for line in facts["warnings"] if "field.steering_error" in line]
    file = tmp_path / "field.json"
    file.write_text(json.dumps(facts))
    assert exact in cli("verify", file, "--json").json["warnings"]
