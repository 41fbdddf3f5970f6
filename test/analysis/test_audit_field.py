"""A robot of 0.28 by 0.24 m drives at a wall, and the audit tries the field on its bag."""

import math

import numpy as np
import pytest

import platoon_guard as pg
from platoon_guard.safety.declared_terms import terms_of
from platoon_guard.safety.shield.needed_gap import needed_gap
from support.bagging import moving, scanned, turned, write_bag
from support.places import SHIELDED_ROBOTS

FIELD = {
    "model.vehicles": 2,
    "danger.min_gap": 0.05,
    "shield.sensor_period": 0.1,
    "field.footprint": [[0.16, 0.12], [-0.12, 0.12], [-0.12, -0.12], [0.16, -0.12]],
    "field.scanner": [0, 0, 0],
    "field.max_steering": 2.0,
}
SCENARIO = pg.load_scenario(SHIELDED_ROBOTS).updated(FIELD)
SIGNALS = {"speed_command_1": "/cmd_vel", "speed_1": "/odom", "gap_1": "/scan"}


def drive(path, last=0.3, yaw=None, asks=0.0, turns=0.0, hole=False, blind=0.05):
    """At 0.5 m/s, until the wall is `last` from the bumper. The room is round, but for the wall."""
    rows = [] if yaw is None else [(0, "/tf_static", turned(yaw))]
    bearings = np.arange(360) * math.pi / 180 + (yaw or 0)
    for k in range(31):
        wall = 0.16 + last + (30 - k) / 20
        ranges = np.minimum(wall / np.maximum(np.cos(bearings), 1e-9), 5.0)
        ranges[(ranges < blind) | (hole & (np.cos(bearings) > 0.9))] = np.inf
        rows += [
            (k / 10, "/odom", moving(0.5, k / 10, turns)),
            (k / 10, "/cmd_vel", moving(0.5, k / 10, asks)),
            (k / 10, "/scan", scanned(ranges, k / 10, blind)),
        ]
    return write_bag(path, rows)


def findings(audit):
    return {each.assumption: each for each in audit.findings}


def test_the_least_clearance_and_where_the_field_steps_in(tmp_path):
    audit = pg.audit(drive(tmp_path / "bag"), SCENARIO, SIGNALS)
    assert audit.min_gap == pytest.approx(0.3, abs=1e-3)
    assert audit.crashed is False and audit.broken == ()
    (field,) = audit.fields
    (stretch,) = field.interventions
    needed = needed_gap(terms_of(SCENARIO)[0], 0.5)
    assert 1.8 - 0.5 * stretch.start == pytest.approx(needed, abs=0.07) and stretch.end == 3.0
    assert (field.scans, field.asked, field.passed) == (31, 31, round(10 * stretch.start))
    assert "braking_ahead" not in findings(audit)
    assert findings(audit)["surroundings"].verdict.value == "untested"


def test_a_wide_hole_is_given_as_the_reason(tmp_path):
    (field,) = pg.audit(drive(tmp_path / "bag", 2.0, hole=True), SCENARIO, SIGNALS).fields
    assert field.passed == 0 and "does not show the floor" in next(iter(field.refusals))


@pytest.mark.parametrize(
    ("blind", "words"), [(0.05, "CRASH of vehicle 1"), (0.35, "POSSIBLE CRASH")]
)
def test_contact_is_a_crash_and_in_the_blind_zone_a_possible_one(cli, tmp_path, blind, words):
    scenario = tmp_path / "field.json"
    scenario.write_text(pg.plan(SCENARIO).to_json())
    flags = [f"--signal={role}={name}" for role, name in SIGNALS.items()]
    bag = drive(tmp_path / "bag", last=0.0, blind=blind)
    outcome = cli("audit", bag, "--scenario", scenario, *flags, "--report", tmp_path / "page.html")
    assert outcome.status == 1 and outcome.out.startswith(words)
    assert "The field of vehicle 1 would have stepped in" in outcome.out
    assert "Vehicle 1, from above" in (tmp_path / "page.html").read_text("utf-8")
    assert (
        "no gap_<i> is read"
        in cli("audit", bag, "--scenario", scenario, *flags, "--gap-offset=1").err
    )


def test_a_scanner_that_faces_another_way_than_declared_is_read_as_it_faces(tmp_path):
    audit = pg.audit(drive(tmp_path / "bag", yaw=math.pi), SCENARIO, SIGNALS)
    assert findings(audit)["scanner"].excess == pytest.approx(math.pi)
    assert audit.min_gap == pytest.approx(0.3, abs=1e-3) and audit.fields[0].interventions
    declared = SCENARIO.updated({"field.scanner": [0, 0, -math.pi]})
    assert pg.audit(tmp_path / "bag", declared, SIGNALS).broken == ()


def test_a_robot_that_turns_more_than_it_is_told(tmp_path):
    bag = drive(tmp_path / "bag", 2.0, asks=0.3, turns=0.5)
    steering = findings(pg.audit(bag, SCENARIO, SIGNALS))["steering"]
    assert steering.excess == pytest.approx(0.2, abs=0.01)
    needed = {each.key: each.needed for each in steering.remedies}["field.steering_error"]
    assert 0.15 < needed <= 0.2
    wider = SCENARIO.updated({"field.steering_error": needed})
    assert findings(pg.audit(bag, wider, SIGNALS))["steering"].verdict.value == "held"
    car = {"field.wheelbase": 0.3, "field.max_steering": 0.4}
    as_a_car = findings(pg.audit(bag, SCENARIO.updated(car), SIGNALS))["steering"]
    assert as_a_car.excess == pytest.approx(0.2, abs=0.01)


def test_scans_alone_give_the_clearance_and_nothing_is_said_to_pass(tmp_path):
    audit = pg.audit(drive(tmp_path / "bag"), SCENARIO, {"scan_1": "/scan"})
    assert audit.min_gap == pytest.approx(0.3, abs=1e-3)
    assert audit.to_dict()["fields"] == [
        {"vehicle": 1, "scans": 31, "asked": 0, "passed": 0, "refusals": {}}
    ]
