"""Platoons in IR-SIM: the plant itself, what the field must show in it, and what `covered` says."""

import base64
import math
import re
import subprocess
import sys
from contextlib import closing
from xml.etree import ElementTree

import numpy as np
import pytest
import shapely
from hypothesis import given, settings
from hypothesis import strategies as st

import platoon_guard as pg
from platoon_guard.control.vehicle_ahead import gap_in_scan
from platoon_guard.simulation.worlds import irsim_scene
from platoon_guard.simulation.worlds.oval import Oval
from platoon_guard.simulation.worlds.truth import truth_of, world_for
from support import field_plant
from support.ovals import (
    OPEN,
    WORST,
    hijacked,
    honest,
    least_clearance,
    oval,
    ramming,
    without_turning,
)
from support.places import ROOT
from support.runs import cut_short, reasons

pytest.importorskip("irsim")

ROBOTS = ROOT / "config" / "robots_oval.yaml"
COARSE = {"simulation.scan_beams": 360}  # a third of the racer's beams, and of the time
SLOW = {"model.speed": 0.2, "shield.max_speed": 0.22, "field.approach_speed": 0.22}
BRIEF = {"simulation.duration": 0.3}


def world_of(scenario, speed=0.0, gaps=(1.0, 1.0), step=0.05):
    speeds = np.full(len(gaps) + 1, speed)
    return closing(world_for(truth_of(scenario), np.array(gaps), speeds, step))


@settings(max_examples=100, deadline=None, derandomize=True)
@given(st.floats(0, 10), st.floats(0.5, 5), st.floats(0.001, 0.999), st.floats(-0.4, 0.4))
def test_a_place_beside_the_lane_gives_back_its_station_and_offset(straight, radius, share, offset):
    track = Oval(straight, radius, 0.9)
    x, y, heading = track.pose_at(share * track.length)
    place = track.place_of(x + offset * math.sin(heading), y - offset * math.cos(heading))
    assert place == pytest.approx((share * track.length, offset), abs=1e-6)


@pytest.mark.parametrize("vehicles", ["robots", "racers"])
def test_the_steering_has_its_delay_and_its_lag(vehicles):
    """After a step of u at a speed of 1 m/s: heading = u (t - lag (1 - exp(-t / lag)))."""
    scenario = oval(vehicles, OPEN | {"track.straight": 20.0})
    with world_of(scenario, speed=1.0) as world:
        headings = []
        for _ in range(8):
            world.advance(np.array([1.0, 1.0, 0.0]), np.array([0.05, 0.0]))
            headings.append(world.poses[0, 2])
    t = np.arange(8) * 0.05  # since the delay of one step
    turned = 0.05 * (t - 0.1 * (1 - np.exp(-t / 0.1))) / (scenario["field.wheelbase"] or 1.0)
    assert headings == pytest.approx(turned, rel=0.01, abs=1e-9)


@pytest.mark.parametrize("upside_down", [False, True])
def test_a_scan_agrees_with_beams_that_are_cast_apart(upside_down):
    mounted = {"field.scanner": [0.1, -0.05, 0.7], "field.upside_down": upside_down}
    scenario = oval("robots", mounted | {"simulation.scan_view": 5.0})
    with world_of(scenario, gaps=(4.5, 0.5)) as world:
        scan, poses = world.scan(1), world.poses
        shapes = [shapely.LinearRing(corners) for corners in world.floor.oval.walls]
    shapes += list(field_plant.body_at(field_plant.ROBOT, poses[[0, 2]]))
    x, y, heading = poses[1]
    x += 0.1 * math.cos(heading) + 0.05 * math.sin(heading)
    y += 0.1 * math.sin(heading) - 0.05 * math.cos(heading)
    angles = scan.angle_min + scan.angle_increment * np.arange(360)
    angles = heading + 0.7 + (-angles if upside_down else angles)
    assert scan.ranges == pytest.approx(
        field_plant.cast(field_plant.segments_of(shapes), x, y, angles)
    )


def test_scans_have_the_scenarios_holes_and_errors():
    steps = []
    changes = {"model.speed": 0.0, "simulation.scan_holes": 0.2, "simulation.duration": 1.0}
    scenario = oval("robots", changes | {"attack.start": 0.0, "attack.kind": "brake_check"})
    pg.simulate(scenario.updated({"attack.targets": [1, 2]}), "off", on_step=steps.append)
    scans = [r for step in steps for r in step.readings if hasattr(r, "scan") and r.vehicle == 1]
    ranges = np.array([reading.scan.ranges for reading in scans])
    assert np.isinf(ranges).mean() == pytest.approx(0.2, abs=0.03)
    spread = np.ma.masked_invalid(ranges).ptp(axis=0)
    assert 0.018 < spread.max() <= 0.02


def test_the_follower_finds_the_vehicle_and_no_wall_all_round_the_oval():
    """The leader is 1 m ahead, or else half a lap, where the inner wall hides it."""
    scenario = oval("robots", {"model.vehicles": 2})
    field = truth_of(scenario).floor.fields[0]
    random = np.random.default_rng(0)
    for gap, expected in ((1.0, pytest.approx(1.0, abs=0.1)), (8.43, math.inf)):
        with world_of(scenario, speed=0.8, gaps=(gap,), step=0.2) as world:
            for _ in range(55):
                world.advance(np.array([0.8, 0.0]), np.array([0.8 * world.lane_curvature(0)]))
                ranges, first, increment, *limits = world.scan(0)
                ranges[random.random(360) < 0.03] = np.inf
                found = gap_in_scan(field, ranges, first, increment, limits).gap
                assert found == expected


CASES = [
    ("full_throttle", True),
    ("full_throttle", False),
    ("swerve", True),
    ("random_steering", True),
    ("ram", False),
]


@pytest.mark.parametrize("vehicles", ["robots", "racers"])
@pytest.mark.parametrize(("kind", "walls"), CASES)
@pytest.mark.long
def test_the_field_holds_where_no_guard_and_a_straight_field_crash(vehicles, kind, walls):
    scenario = hijacked(vehicles, kind, walls=walls, lead_in=0.2, changes=COARSE | WORST)
    run = pg.simulate(scenario)
    assert run.summary["covered"], reasons(run)
    assert 0.05 < run.min_gap < 0.15  # it went as close as the field allows
    assert least_clearance(scenario, run) == pytest.approx(run.min_gap, abs=0.006)
    assert cut_short(scenario, "off", gap=0).min_gap == 0
    if kind != "ram":  # which ends on a straight line
        with without_turning():
            broken = cut_short(scenario, "shield")
        assert broken.crashed
        assert broken.summary["covered"]  # the run is not blamed for a fault of the guard


def test_robots_that_ram_each_other_are_covered_only_with_an_approach_speed():
    scenario = ramming(0.22, changes=WORST)
    run = pg.simulate(scenario)
    assert run.summary["covered"]
    assert least_clearance(scenario, run) > 0.05
    assert cut_short(scenario, "off").summary["crash"] == "between vehicles 1 and 2"
    fast = cut_short(oval("robots", {"attack.kind": "ram", "attack.start": 0, **WORST}), "shield")
    assert fast.crashed
    assert "vehicles 1 and 2 move into each other's fields" in reasons(fast)


@pytest.mark.parametrize("vehicles", ["robots", "racers"])
@pytest.mark.long
def test_an_honest_platoon_is_left_alone_through_a_bend(vehicles):
    run = pg.simulate(honest(vehicles, laps=0.6, changes=COARSE))
    assert run.summary["covered"]
    assert run.summary["share_clamped"] < 0.01
    assert run.speeds[:, :-1] == pytest.approx(run.speeds[0, -1], rel=0.05)


def test_a_crash_names_the_wall_and_the_speed_towards_it():
    scenario = oval("robots", {"attack.kind": "swerve", "attack.targets": [1], "attack.start": 0})
    run = pg.simulate(scenario.updated({"simulation.duration": 2.0}), "off")
    assert run.summary["crash"] == "between vehicle 1 and a wall"
    step = round(run.summary["crash_time"] / 0.05)
    lowest = [
        field_plant.body_at(field_plant.ROBOT, each.poses[0])[0].bounds[1]
        for each in run.log.steps[step - 2 : step]
    ]
    assert lowest[0] > -2.05 >= lowest[1]
    assert run.summary["impact_speed"] == pytest.approx((lowest[0] - lowest[1]) / 0.05, rel=0.1)
    assert run.speeds[-1, 0] == 0  # it stays where it hit


def test_the_leader_stops_for_a_vehicle_that_it_comes_up_behind():
    changes = {"track.straight": 0.0, "model.vehicles": 2, "simulation.disturbance": "none"}
    run = pg.simulate(oval("robots", changes | {"attack.kind": "brake_check", "attack.start": 0}))
    assert (run.crashed, run.speeds[-1, -1], run.summary["covered"]) == (False, 0, True)
    assert "The leader comes up behind vehicle 1, and stops" in " ".join(run.summary["notes"])


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"simulation.steering_lag": 0.2}, "field.steering_lag is 0.1, but for vehicle 1"),
        ({"simulation.steering_delay": [0, 0.1]}, "steering_delay is 0.05, but for vehicle 2"),
        ({"simulation.steering_error": -0.1}, "field.steering_error is 0.02"),
        ({"simulation.gap_error": 0.05}, "uncertainty.gap is 0.01"),
        ({"simulation.brake": 0.5}, "shield.brake is 1"),
        ({"field.no_return": "clear"}, "simulation.scan_holes loses returns"),
        ({"field.narrowest": 0.3}, "is only 0.24 m wide"),
        ({"field.footprint": [[0.2, 0], [-0.1, 0.15], [-0.1, -0.15]]}, "sharper than a right"),
        ({"model.headway": 0.1}, "vehicle 1 starts without room to stop"),
        ({"model.speed": 2.0, "track.straight": 0.5, "model.vehicles": 2}, "without room"),
        ({"field.approach_speed": 0.1, "shield.max_speed": 0.1}, "leader drives at up to 0.8"),
        (SLOW | {"simulation.start": [1, -0.5, 0, 0, 0, 0, 0, 0, 0]}, "a follower starts at 0.7"),
    ],
)
def test_a_run_that_breaks_an_assumption_is_not_covered(changes, words):
    run = pg.simulate(oval("robots", BRIEF | changes))
    assert not run.summary["covered"]
    assert words in reasons(run)


def test_a_run_says_so_if_unseen_floor_holds_the_vehicles():
    walled, open_floor = (oval("robots", BRIEF | {"simulation.walls": w}) for w in (True, False))
    assert "field.no_return" in " ".join(pg.simulate(open_floor).summary["notes"])
    assert "field.no_return" not in " ".join(pg.simulate(walled).summary["notes"])


@pytest.mark.parametrize("vehicles", ["robots", "racers"])
def test_the_examples_crash_only_by_their_attack(vehicles):
    assert not pg.simulate(oval(vehicles, COARSE | {"attack.kind": "none"}), "off").crashed


def test_a_leader_that_drives_into_a_field_is_not_covered():
    changes = {"attack.kind": "random_steering", "attack.seed": 5, "attack.start": 0}
    run = pg.simulate(oval("robots", OPEN | changes | {"simulation.duration": 3.0}))
    assert "the leader, which has no guard, moves into vehicle 1's field" in reasons(run)


def test_a_certificate_for_another_body_does_not_cover_the_run():
    small = pg.plan(oval("robots", {"field.footprint": 0.1}))
    run = pg.simulate(oval("robots", BRIEF), "shield", small)
    assert "field.footprint is not the simulated vehicle's" in reasons(run)


@pytest.mark.parametrize(
    ("example", "settings", "words"),
    [
        ("robots_oval", ["simulation.plant=physical"], "a field needs the scans of irsim"),
        (
            "robots_oval",
            [f"track.{k}=null" for k in ("straight", "radius", "width")],
            "track: miss",
        ),
        ("robots_oval", ["model.vehicles=14"], "a lap is 17.4 m, but the platoon is 18.5 m long"),
        ("robots_shield", ["simulation.plant=irsim"], "irsim needs a field section"),
        ("robots_shield", ["simulation.walls=false"], "simulation.walls: needs a field section"),
        ("robots_shield", ["attack.kind=swerve"], "swerve needs vehicles that steer"),
        ("paper_platoon", ["attack.kind=ram"], "ram needs vehicles that steer"),
    ],
)
def test_what_cannot_run_on_a_floor_is_refused_by_name(cli, example, settings, words):
    flags = [word for setting in settings for word in ("--set", setting)]
    result = cli("simulate", ROOT / "config" / f"{example}.yaml", *flags)
    assert result.status == 2
    assert words in result.err


def test_without_irsim_a_run_says_how_to_get_it_and_a_plan_still_has_its_page(
    cli, monkeypatch, tmp_path
):
    monkeypatch.setitem(sys.modules, "irsim", None)
    with pytest.raises(pg.InputError, match=re.escape("pip install 'platoon_guard[irsim]'")):
        irsim_scene.irsim()
    assert cli("plan", ROBOTS, "--report", tmp_path / "plan.html").status == 0
    assert "The page shows no run (the irsim plant needs" in (tmp_path / "plan.html").read_text()


def test_a_run_prints_nothing_leaves_no_file_and_keeps_the_users_plotting_backend(tmp_path):
    script = (
        "import matplotlib, platoon_guard as pg; matplotlib.use('pdf'); "
        f"scenario = pg.load_scenario({str(ROBOTS)!r}).updated({{'simulation.duration': 5}}); "
        "print(pg.simulate(scenario, 'off').min_gap, matplotlib.get_backend())"
    )
    done = subprocess.run(
        [sys.executable, "-c", script], cwd=tmp_path, capture_output=True, text=True, check=True
    )
    assert (done.stdout, done.stderr, list(tmp_path.iterdir())) == ("0.0 pdf\n", "", [])


@pytest.mark.long
def test_the_report_plays_both_runs_and_audit_reads_the_recording(cli, tmp_path):
    flags = ["--attack", "swerve", "--set", "attack.start=1", "--set", "simulation.duration=4"]
    page, bag = tmp_path / "page.html", tmp_path / "bag"
    summary = cli("simulate", ROBOTS, *flags, "--report", page, "--record", bag, "--json").json
    picture = re.search(r'svg\+xml;base64,([^"]+)', page.read_text())[1]
    svg = ElementTree.fromstring(base64.b64decode(picture))
    words = " ".join(svg.itertext())
    assert f"least clearance {summary['min_gap']:.2f} m" in words
    assert "crash between vehicle 1 and a wall" in words or "vehicle 2 and a wall" in words
    moves = [part for part in svg.iter() if part.get("type") == "translate"]
    assert len(moves) == 6
    assert float(moves[-1].get("values").split(";")[10].split()[0]) == pytest.approx(0.8 + 0.8)
    for part in svg.iter():
        if "keyTimes" in part.attrib:  # a browser plays nothing if these differ
            assert part.get("keyTimes").count(";") == part.get("values").count(";")
    audited = cli("audit", bag, "--json").json
    assert audited["min_gap"] == pytest.approx(summary["min_gap"], abs=0.015)
