"""What people are told of a crash."""

import pytest
from pytest import approx

import platoon_guard as pg
from support.places import EXAMPLE, HIGHWAY, PAPER

# A car with no lag closes in at 2 m/s² from 16.6 m: it is at 0.5 m after 4.0125 s, at 8.025 m/s.
RAMMING = {
    "model": {"type": "time_gap", "vehicles": 2, "dt": 0.1, "speed": 10, "headway": 1.46},
    "danger": {"min_gap": 0.5},
    "shield": {"brake": 8},
    "simulation": {"lag": 0, "disturbance": "none", "duration": 30},
    "attack": {"kind": "full_throttle", "amplitude": 2, "start": 0},
}


def test_the_speed_of_impact_and_the_figures_before_it():
    summary = pg.simulate(pg.scenario_from(RAMMING), "off").summary
    assert summary["crash_time"] == approx(4.1)
    assert summary["impact_speed"] == approx(8.025, abs=0.005)
    assert summary["before_crash"]["spacing_error"]["peak"] == approx(4**2 + 1.46 * 8)
    assert summary["min_gap"] == approx(16.6 - 30**2)


def test_in_the_papers_platoon_it_is_the_speed_of_the_last_step():
    run = pg.simulate(pg.load_scenario(PAPER), "off")
    step = round(run.summary["crash_time"] / 0.5)
    assert run.summary["impact_speed"] == approx((run.gaps[step - 1, 0] - run.gaps[step, 0]) / 0.5)


def test_a_sheet_shows_nothing_from_after_the_crash(cli):
    flags = ("simulate", HIGHWAY, "--guard", "off")
    summary, sheet = cli(*flags, "--json").json, cli(*flags).out
    assert summary["min_gap"] < -800 and summary["spacing_error"]["peak"] > 900
    assert f"at {summary['crash_time']:g} s, closing at {summary['impact_speed']:.2f} m/s" in sheet
    numbers = [float(word) for word in sheet.split() if word.lstrip("-").replace(".", "").isdigit()]
    assert min(numbers) >= 0 and max(numbers) < 60


@pytest.mark.parametrize(("file", "guard"), [(EXAMPLE, "off"), (PAPER, "clamp")])
def test_without_two_vehicles_that_meet_there_is_no_speed_of_impact(file, guard):
    run = pg.simulate(pg.load_scenario(file).with_attack("worst_case"), guard)
    assert run.summary["impact_speed"] is None and run.crashed == (guard == "off")
