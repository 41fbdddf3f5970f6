import itertools

import numpy as np
from pytest import approx

import platoon_guard as pg
from platoon_guard.report.sensitivity import sensitivity_section
from platoon_guard.simulation.studies.sensitivity import search_fixed_bounds, search_governor
from support.independent import worst_continuous
from support.places import CARS, CONFIG, PAPER


def worst_with(scenario, bounds, key, values):
    problem = scenario.updated({key: list(values)}).problem
    inputs = np.hstack([problem.plant.B, problem.plant.E])
    lower = np.append(bounds.lower, -2.0)
    upper = np.append(bounds.upper, 1.5)
    return worst_continuous(problem.plant.A, inputs, problem.danger.c, lower, upper, 40, 0.05).max()


def test_each_finding_brackets_the_failure_of_an_independent_calculation():
    scenario = pg.load_scenario(CARS)
    certificate = pg.plan(scenario)
    findings = search_fixed_bounds(certificate).findings
    assert len(findings) == 10
    for finding in findings:
        count = 3 if finding.key == "model.lag" else 2
        who = np.ones(count) if finding.vehicle is None else np.eye(count)[finding.vehicle - 1]
        cases = [(finding.below, [-who]), (finding.above, [who])]
        if finding.either is not None:
            cases.append((finding.either, np.array(list(itertools.product((-1, 1), repeat=count)))))
        for tolerance, patterns in cases:
            for share, fails in ((tolerance.passed, False), (tolerance.failed, True)):
                if share is not None:
                    values = [finding.declared[0] * (1 + share * signs) for signs in patterns]
                    worst = [
                        worst_with(scenario, certificate.bounds, finding.key, v) for v in values
                    ]
                    assert (max(worst) >= 5.5) == fails, finding


def test_lags_from_a_quarter_to_over_a_third_of_a_second_break_the_planned_bounds():
    scenario = pg.load_scenario(CARS)
    certificate = pg.plan(scenario)
    corners = itertools.product((0.25, 0.35), repeat=3)
    worst = max(worst_with(scenario, certificate.bounds, "model.lag", lags) for lags in corners)
    assert worst == approx(5.60, abs=0.005)
    assert search_fixed_bounds(certificate).findings[0].either.failed == 0.07


def test_a_wider_margin_tolerates_more():
    scenario = pg.load_scenario(CARS)
    tight, loose = (
        search_fixed_bounds(pg.plan(scenario.updated({"planner.margin": margin}))).findings[0]
        for margin in (0.0, 0.05)
    )
    assert tight.either.failed <= 0.002
    assert loose.either.passed >= 0.2


def test_a_failure_of_the_governor_is_one_that_a_run_shows():
    scenario = pg.load_scenario(PAPER).updated({"attack.start": 0, "simulation.duration": 60})
    certificate = pg.plan(scenario, "governor")
    tolerance = search_governor(certificate).findings[0].below
    for share, safe in ((tolerance.passed, True), (tolerance.failed, False)):
        wrong = scenario.updated({"model.kp": 0.2 * (1 - share), "attack.start": 0})
        runs = [
            pg.simulate(wrong.with_attack(kind), "governor", certificate)
            for kind in ("worst_case", "adaptive")
        ]
        assert all(run.safe for run in runs) == safe


def test_a_long_platoon_is_told_what_was_left_out():
    scenario = pg.scenario_from({"model.vehicles": 12})
    tables, notes = sensitivity_section(pg.plan(scenario))
    assert [row[0] for row in tables[0].rows] == [
        "model.kp, all vehicles",
        "model.kd, all vehicles",
    ]
    assert "Of 11 constraints, only these are attacked" in notes[1]
    assert "none is tried on its own" in notes[1]


def test_a_model_of_plain_matrices_has_nothing_to_search():
    tables, notes = sensitivity_section(pg.plan(pg.load_scenario(CONFIG / "paper_2x2.yaml")))
    assert tables == []
    assert "names no lag or gain" in notes[0]


def test_the_page_of_a_plan_marks_both_searches_as_no_proof(cli, tmp_path):
    page = tmp_path / "plan.html"
    assert cli("plan", PAPER, "--guard", "governor", "--report", page).status == 0
    for name in ("fixed bounds", "governor"):
        assert f"under the {name}: a search, not a proof" in page.read_text("utf-8")
