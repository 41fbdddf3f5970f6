import re

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

from platoon_guard import Box, NoSafeBoundsError, analyze, load_scenario, plan, simulate, verify
from platoon_guard.planning.analysis import explain, peak_acceleration
from platoon_guard.planning.planner import with_method
from support import independent
from support.independent import GAPS, F, G
from support.places import CARS, EXAMPLE
from support.problems import linear, platoon, stable_systems


def worst_of(bounds, **options):
    return independent.worst(F, G, GAPS, bounds.lower, bounds.upper, **options)


def test_the_papers_objective_is_the_default_and_gains_29_percent():
    scenario = platoon(planner__margin=0)
    certificate = plan(scenario)
    assert certificate.bounds.upper == approx([0.22315, 0.28096, 0.22315], abs=1e-5)
    assert 0.9999 < worst_of(certificate.bounds).max() < 1
    facts = explain(scenario, certificate)
    assert facts["gain_over_ellipsoid"] == approx(1.29, abs=0.005)
    assert facts["binding"] == ["gap_1", "gap_2"]


def test_theorem_2_wastes_23_percent_of_the_gap():
    certificate = plan(platoon(planner__margin=0, planner__method="lmi"))
    assert certificate.bounds.upper == approx([0.1702, 0.2234, 0.1702], abs=1e-4)
    assert [c.worst for c in verify(certificate).constraints] == approx([0.7704] * 2, abs=1e-4)


@pytest.mark.parametrize(
    ("vehicles", "bound", "within"),
    [(3, 0.234731, 1e-6), (20, 0.040, 5e-4), (50, 0.016, 5e-4), (100, 0.008, 5e-4)],
)
def test_equal_bounds(vehicles, bound, within):
    bounds = plan(
        platoon(planner__margin=0, planner__objective="equal", model__vehicles=vehicles)
    ).bounds
    assert bounds.upper == approx([bound] * vehicles, abs=within)


def test_asymmetric_bounds():
    bounds = plan(platoon(planner__margin=0, planner__symmetric=False)).bounds
    assert bounds.upper == approx([0.1964, 0.2971, 0.3668], abs=1e-4)
    assert bounds.lower == approx([-0.3668, -0.2971, -0.1964], abs=1e-4)


@pytest.mark.parametrize(("count", "upper"), [(1, [2.82843, 2.78335]), (2, [1.42907, 1.04064])])
def test_the_2x2_example(count, upper):
    scenario = with_method(load_scenario(EXAMPLE), "exact")
    scenario = scenario.updated({"danger.half_spaces": scenario["danger.half_spaces"][:count]})
    assert plan(scenario).bounds.upper == approx(upper, abs=2e-5)


def test_volume_has_its_closed_form():
    # Both gaps bind, and the outer bounds are equal: 3.406817 u1 + 0.853380 u2 = 1.
    bounds = plan(platoon(planner__margin=0, planner__objective="volume")).bounds
    assert bounds.upper == approx([2 / 3 / 3.406817, 1 / 3 / 0.853380, 2 / 3 / 3.406817], rel=1e-4)


@given(
    stable_systems(), st.sampled_from(["trace", "equal", "volume"]), st.booleans(), st.booleans()
)
def test_a_plan_is_safe_and_tight_by_a_second_calculation(system, objective, symmetric, disturbed):
    A, B, c, random = system
    E, box = random.normal(size=(len(A), 1)), random.uniform(0, 1, (2, len(A))) * [[-1], [1]]
    size = 0.4 / independent.worst(A, E, c, -1, 1, initial=box).max().astype(float) * disturbed
    scenario = linear(
        A, B, c, limit=1e6, planner__objective=objective, planner__symmetric=symmetric, model__E=E,
        disturbance__upper=size, initial__lower=box[0] * size, initial__upper=box[1] * size,
    )  # fmt: skip
    bounds = plan(scenario).bounds
    lower, upper = np.append(bounds.lower, -size), np.append(bounds.upper, size)
    assert (
        0.99 * 0.999
        < independent.worst(A, np.hstack([B, E]), c, lower, upper, initial=box * size).max()
        < 0.99
    )


def test_an_input_that_reaches_no_half_space_keeps_its_physical_limit():
    bounds = plan(linear(np.diag([0.5, 0.5]), np.eye(2), [1, 0], limit=7, planner__margin=0)).bounds
    assert bounds.upper == approx([0.5, 7], rel=1e-6)


@pytest.mark.parametrize("section", ["disturbance", "initial"])
def test_it_says_by_how_much_a_box_that_alone_reaches_danger_must_shrink(section):
    with pytest.raises(NoSafeBoundsError, match=f"the {section}.* alone") as refusal:
        plan(platoon(**{f"{section}__upper": 2.0}))
    keep = float(re.search(r"to ([\d.]+)% of", str(refusal.value))[1]) / 100
    assert verify(plan(platoon(**{f"{section}__upper": 2 * keep}))).safe
    with pytest.raises(NoSafeBoundsError):
        plan(platoon(**{f"{section}__upper": 2 * (keep + 0.002)}))


def test_the_peak_acceleration_is_the_accs_worst_plus_the_command():
    bounds = plan(platoon()).bounds
    acc = (F[2:] - np.hstack([np.zeros((3, 2)), 0.9 * np.eye(3)])) / 0.5
    truth = independent.worst(F, G, acc, bounds.lower, bounds.upper) + bounds.upper
    assert peak_acceleration(platoon().problem, bounds).upper == approx(truth, rel=1e-6)


def test_limits_on_acceleration_and_speed_error_are_constraints():
    scenario = platoon(danger__max_accel=0.4)
    assert peak_acceleration(scenario.problem, plan(scenario).bounds).upper.max() == approx(
        0.396, rel=1e-3
    )
    bounds = plan(platoon(danger__max_speed_error=0.5)).bounds
    speeds = independent.worst(F, G, np.eye(5)[2:], bounds.lower, bounds.upper)
    assert 0.494 < speeds.max() < 0.495


def test_a_time_gap_plan_reports_the_leaders_braking():
    scenario = load_scenario(CARS)
    assert explain(scenario, plan(scenario))["leader_braking"] == 2.0


def test_the_quickest_attack_takes_three_steps_and_does_crash():
    found = analyze(platoon())
    assert [c.worst for c in found.constraints] == approx([4.43538, 4.39627], abs=1e-5)
    assert (found.safe, found.witness.time) == (False, 1.5)
    state = np.zeros(5)
    for command in found.witness.commands:
        assert np.all(abs(command) <= platoon().problem.limits.upper)
        state = F @ state + G @ command
    assert (GAPS @ state).max() >= 1 > worst_of(platoon().problem.limits, steps=2).max()


def test_safe_physical_limits_have_no_witness():
    found = analyze(platoon(limits__upper=0.1))
    assert (found.safe, found.witness) == (True, None)


TIGHT = {
    "paper": {},
    "asymmetric": {"planner__symmetric": False},
    "disturbed": {"disturbance__upper": 0.05},
    "initial box": {"initial__upper": [0.5, 0.5, 0.2, 0.2, 0.2]},
    "time gap": {"model__type": "time_gap", "model__dt": 0.02, "disturbance__upper": 0.1},
}


@pytest.mark.parametrize("keys", TIGHT.values(), ids=TIGHT)
def test_worst_case_reaches_the_bound_and_two_percent_more_crashes(keys):
    scenario = platoon(planner__margin=0, attack__kind="worst_case", **keys)
    certificate = plan(scenario)
    run = simulate(scenario, "clamp", certificate)
    reached = max(c["reached"] / c["limit"] for c in run.summary["constraints"])
    assert 0.999 * max(c.worst / c.limit for c in verify(certificate).constraints) <= reached < 1
    assert not run.crashed
    wider = type(certificate)(certificate.problem, certificate.bounds.scaled(1.02))
    assert not simulate(scenario, "clamp", wider).safe
    limits = {"limits.lower": wider.bounds.lower, "limits.upper": wider.bounds.upper}
    assert simulate(scenario.updated(limits), "off").crashed
    assert not verify(wider).safe


@pytest.mark.parametrize("method", ["lmi", "lmi_equal"])
def test_a_constraint_used_to_three_quarters_does_not_bind(method):
    scenario = platoon(planner__method=method)
    certificate = plan(scenario)
    assert 0.7 < max(row["worst"] for row in certificate.notes["constraints"]) < 0.8
    assert explain(scenario, certificate)["binding"] == []


@pytest.mark.parametrize(
    ("keys", "names"),
    [
        ({"planner__margin": 0.3}, ["gap_1", "gap_2"]),
        ({"model__type": "time_gap"}, ["gap_1"]),
        ({"limits__upper": 0.1}, []),
        ({"limits__upper": [0.1, 0.1, 0.2], "limits__lower": -0.1, "planner__symmetric": True}, []),
    ],
)
def test_only_constraints_that_reach_their_margin_bind(keys, names):
    scenario = platoon(**keys)
    assert explain(scenario, plan(scenario))["binding"] == names


@pytest.mark.parametrize(
    "start", [{}, {"initial__upper": 0.1}, {"initial__lower": -0.3, "initial__upper": 0}]
)
def test_the_peak_braking_under_lopsided_boxes(start):
    problem = platoon(disturbance__lower=-0.03, disturbance__upper=0.01, **start).problem
    bounds = Box.of([-0.1, -0.2, -0.05], [0.02, 0.1, 0.2])
    both = np.hstack([independent.G, independent.G])
    lower = np.append(bounds.lower, problem.disturbance.lower)
    upper = np.append(bounds.upper, problem.disturbance.upper)
    initial = (problem.initial.lower, problem.initial.upper)
    rows = -problem.layout.accel_rows
    braking = independent.worst(independent.F, both, rows, lower, upper, initial=initial)
    assert peak_acceleration(problem, bounds).lower == approx(bounds.lower - braking, rel=1e-6)
