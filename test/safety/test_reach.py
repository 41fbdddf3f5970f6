import mpmath
import numpy as np
import pytest
from hypothesis import given
from pytest import approx

from platoon_guard import Box, InputError, analyze, load_scenario, plan
from platoon_guard.report.reachable import sampled_runs
from platoon_guard.safety.linear.reach import WorstCases, worst_case
from platoon_guard.safety.linear.step_model import step_model_of
from platoon_guard.safety.linear.sums import row_groups
from support import independent
from support.independent import GAPS, F, G
from support.problems import linear, platoon, stable_systems


def worst(scenario, bounds=None):
    return worst_case(scenario.problem, bounds or scenario.problem.limits).worst


def assert_sound_and_tight(found, truth, within):
    assert np.all(found >= truth)
    assert np.all(found <= truth * (1 + within) + 1e-12)


def test_the_platoons_sums_of_absolute_gains():
    sums = np.array([worst(platoon(), Box.symmetric(unit)) for unit in np.eye(3)])
    assert sums[:, 0] == approx([2.122641, 0.853380, 1.284176], abs=1e-6)
    assert sums[::-1, 1] == approx(sums[:, 0])


def test_the_time_gap_integrals():
    scenario = platoon(model__type="time_gap")
    sums = [worst(scenario, Box.symmetric(unit)) for unit in np.eye(2)[::-1]]
    sums.append(worst(scenario.updated({"disturbance.upper": 1}), Box.zero(2)))
    second, first = np.transpose(sums)  # the first follower has the highest number
    assert first == approx([5.118, 0, 5.118], abs=2e-3)
    assert second == approx([4.045, 5.118, 6.733], abs=2e-3)


def test_the_arch_comp_platoon(data):
    found = analyze(load_scenario(data / "arch_platoon.yaml")).constraints
    assert [c.worst for c in found] == approx([25.625, 8.577, 3.406], abs=2e-3)


def test_random_inputs_reach_little_more_than_half_of_the_worst_case():
    certificate = plan(platoon(planner__margin=0))
    runs = sampled_runs(certificate.problem, certificate.bounds, 10_000, 1_000, extreme=False)
    assert max((states @ GAPS.T).max() for states in runs) == approx(0.58, abs=0.04)


@given(stable_systems())
def test_discrete_sums_against_extended_precision(system):
    A, B, c, random = system
    box = Box.of(-random.random(B.shape[1]), random.random(B.shape[1]))
    assert_sound_and_tight(
        worst(linear(A, B, c), box), independent.worst(A, B, c, box.lower, box.upper), 1e-6
    )


@given(stable_systems())
def test_an_initial_box_that_need_not_hold_the_origin(system):
    A, B, c, random = system
    lower, upper = np.sort(random.normal(size=(2, len(A))) * 10, axis=0)
    found = worst(linear(A, B, c, initial__lower=lower, initial__upper=upper))
    assert_sound_and_tight(found, independent.worst(A, B, c, -1, 1, initial=(lower, upper)), 1e-5)


@given(stable_systems(continuous=True))
def test_continuous_integrals_against_a_finely_held_input(system):
    A, B, c, _ = system
    truth = independent.worst_continuous(A, B, c, -1, 1, horizon=40, step=0.01)
    assert_sound_and_tight(worst(linear(A, B, c, continuous=True)), truth * (1 - 1e-11), 0.005)


def rotation(radius, angle):
    return radius * np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]])


SCALE = np.diag([1e-7, 1e6, 1, 1e8, 1e-3])
HARD = {
    "slow": ([[0.999]], [[1]], [1], 40_000),
    "slow and turning": (rotation(0.999, 0.3), [[1], [0]], [0, 1], 40_000),
    "a Jordan block": (0.9 * np.eye(6) + np.eye(6, k=1), np.eye(6)[:, -1:], np.eye(6)[0], 2000),
    "slow and repeated": ([[0.999, 1], [0, 0.999]], [[0], [1]], [1, 0], 50_000),
    "badly scaled": (SCALE @ F @ np.linalg.inv(SCALE), SCALE @ G, GAPS @ np.linalg.inv(SCALE), 600),
    "a late response": (np.eye(40, k=1), np.eye(40)[:, -1:], np.eye(40)[0], 50),
    "a faint slow mode": (np.diag([0.1, 0.999]), [[1], [1e-5]], [1, 1], 40_000),
    "out of reach": (np.diag([0.5, 0.5]), [[1], [0]], [0, 1], 10),
}


@pytest.mark.parametrize(("A", "B", "c", "steps"), HARD.values(), ids=HARD)
def test_hard_discrete_models(A, B, c, steps):
    assert_sound_and_tight(worst(linear(A, B, c)), independent.worst(A, B, c, -1, 1, steps), 1e-3)


@pytest.mark.parametrize(
    ("A", "B", "c", "truth"),
    [
        ([[-0.001]], [[1]], [1], 1 / mpmath.mpf(0.001)),
        ([[-1, 1], [0, -1]], [[0], [1]], [1, 0], 1),
        ([[-0.05, 0], [0, -20]], [[1], [1]], [1, 1], 1 / mpmath.mpf(0.05) + 1 / mpmath.mpf(20)),
        (
            [[-0.125, 3], [-3, -0.125]],
            [[0], [1]],
            [1, 0],
            3 / (9 + 1 / 64) * mpmath.coth(mpmath.pi / 48),
        ),
        ([[-1, 2.0**30], [0, -2]], [[0], [2.0**-30]], [1, 0], 0.5),
    ],
    ids=["slow", "repeated", "stiff", "ringing", "badly scaled"],
)
def test_hard_continuous_models_against_their_closed_forms(A, B, c, truth):
    assert truth <= worst(linear(A, B, c, continuous=True))[0] <= 1.005 * truth


def test_a_peak_between_samples_is_covered():
    # From x2 = 1 the first state is t exp(-t), which peaks at 1 s. The samples are 5 s apart.
    start = {"initial__lower": [0, 1], "initial__upper": [0, 1]}
    scenario = linear([[-1, 1], [0, -1]], [[0], [0]], [1, 0], continuous=True, model__dt=5, **start)
    assert_sound_and_tight(worst(scenario), np.exp(-1), 0.005)


def test_a_horizon_past_the_limit_is_refused():
    with pytest.raises(InputError, match="horizon of more than"):
        worst(linear([[1 - 1e-9]], [[1]], [1]))


@pytest.mark.parametrize("keys", [{}, {"model__type": "time_gap"}, {"initial__upper": 0.1}])
def test_kept_sums_give_what_a_fresh_check_gives_in_any_order(keys):
    problem = platoon(**keys).problem
    cases = WorstCases(problem)
    for size in (1, 1e-9, 0, 30, 1):
        bounds = Box.of(-size * np.ones(problem.inputs), size * np.arange(problem.inputs))
        assert np.array_equal(cases.under(bounds).worst, worst_case(problem, bounds).worst)


@pytest.mark.parametrize(("looks_back", "groups"), [(0, 3), (0.1, 1)])
def test_a_long_chain_is_summed_in_groups_only_if_it_looks_one_way(looks_back, groups):
    n = 64
    A = 0.4 * np.eye(n) - 0.45 * np.eye(n, k=1) + looks_back * np.eye(n, k=-1)
    B = np.eye(n)[:, [5, 30, 50]]
    scenario = linear(A, B, np.eye(n))
    assert len(row_groups(step_model_of(scenario.problem.plant), np.eye(n))) == groups
    box = Box.of([-1, -0.5, 0], [0.2, 1, 2])
    truth = independent.worst(A, B, np.eye(n), box.lower, box.upper, 400)
    assert_sound_and_tight(worst(scenario, box), truth, 2e-4)


def test_a_long_platoon_against_a_finely_held_input():
    problem = platoon(model__type="time_gap", model__vehicles=17, model__headway=1.5).problem
    plant = problem.plant
    truth = independent.worst_continuous(plant.A, plant.B, problem.danger.c, -3, 3, 150, 0.2)
    assert_sound_and_tight(worst_case(problem, problem.limits).worst, truth, 0.005)


@pytest.mark.parametrize("keys", [{}, {"initial__upper": 1}])
def test_blocks_of_one_step_as_in_the_largest_plants(keys, monkeypatch):
    scenario = platoon(**keys)
    monkeypatch.setattr("platoon_guard.safety.linear.step_model._BLOCK_VALUES", 1)
    limits = scenario.problem.limits
    start = (scenario.problem.initial.lower, scenario.problem.initial.upper)
    truth = independent.worst(F, G, GAPS, limits.lower, limits.upper, initial=start)
    assert_sound_and_tight(worst(scenario), truth, 1e-6)
