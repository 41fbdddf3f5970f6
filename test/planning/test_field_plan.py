"""What `plan` says of a field."""

import math

import pytest
from pytest import approx

from support.places import SHIELDED_ROBOTS

ROBOT = (
    "field.footprint=[[0.16, 0.12], [-0.12, 0.12], [-0.12, -0.12], [0.16, -0.12]]",
    "field.scanner=[0, 0, 0]",
    "field.max_steering=1.5",
    "field.steering_error=0.001",
    "danger.min_gap=0.05",
    "shield.sensor_period=0.1",
    "model.headway=1.1",
)
TRACK = ("track.straight=4", "track.radius=1.5", "track.width=1.2")


@pytest.fixture
def plan(cli):
    def run(*settings, flags=("--json",)):
        changes = [word for setting in (*ROBOT, *settings) for word in ("--set", setting)]
        return cli("plan", SHIELDED_ROBOTS, *changes, *flags)

    return run


def test_the_top_speed_on_a_straight_stops_short_of_the_far_wall(plan):
    facts = plan(*TRACK).json
    speed = facts["field_plan"]["top_speed"]["straight"][0] + 0.015
    # Three scan periods, period, delay and lag, then braking; the outer wall, ahead of the flank.
    path = 0.55 * speed + speed**2 / 1.9
    assert 0.16 + path + 0.087 == approx(2 + math.sqrt(2.1**2 - 1.68**2), rel=0.03)
    assert facts["needed_gap"][0][facts["speeds"].index(0.8)] == approx(0.89, abs=0.01)
    assert facts["warnings"] == []
    assert plan().json["field_plan"]["top_speed"] is None


@pytest.mark.parametrize(
    ("settings", "key"),
    [
        (["track.width=0.4"], "track.width"),
        (["shield.max_speed=0.8", "field.approach_speed=0.8"], "field.approach_speed"),
        (["field.wheelbase=0.33", "field.max_steering=0.2"], "track.radius"),
        (["field.wheelbase=0.33", "field.max_steering=24"], "field.max_steering"),
        (["shield.range_sensors=3"], "shield.range_sensors"),
    ],
)
def test_what_cannot_hold_is_refused_by_its_key(plan, settings, key):
    result = plan(*TRACK, *settings, flags=())
    assert result.status == 1
    assert key in result.err


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ([*TRACK, "track.width=0.9"], "The walls hold a vehicle to"),
        (["field.narrowest=0.01"], "can hide in the field"),
        (["field.no_return=clear"], "whatever gives no return"),
        (["shield.max_speed=0.3", "field.approach_speed=0.3"], "the leader is not covered"),
    ],
)
def test_a_plan_warns(plan, settings, words):
    assert any(words in warning for warning in plan(*settings).json["warnings"])


def test_the_page_shows_the_field(plan, tmp_path):
    page = tmp_path / "plan.html"
    assert plan(*TRACK, "simulation.duration=6", flags=("--report", page)).status == 0
    assert "The field of vehicle 1, from above" in page.read_text("utf-8")
