import numpy as np
import pytest
from hypothesis import given
from pytest import approx

from platoon_guard import InputError, corollary_1, load_scenario, plan, theorem_1, theorem_2
from platoon_guard.planning import sdp
from support import independent
from support.independent import GAMMA, GAPS
from support.places import EXAMPLE, PAPER
from support.problems import platoon, stable_systems

F, G = [[0.84, 0.23], [-0.47, 0.12]], [[0.07, 0.3], [0.23, 0.1]]
D1, D1_D2 = ([[0.1, 1]], [3]), ([[0.1, 1], [2, -1]], [3, 2 * 5**0.5])
PLATOON = independent.F, independent.G, GAMMA, GAPS, [1, 1]
SCS_ANSWER = np.array([0.042, 0.543, 0.169])

solvers = pytest.mark.parametrize("solver", ["lyapunov", "clarabel", "scs"])


def reached(gamma):
    return independent.worst(independent.F, independent.G, GAPS, -np.sqrt(gamma), np.sqrt(gamma))


@solvers
def test_theorem_1_on_the_2x2_example(solver):
    found = theorem_1(F, G, [8, 10], solver=solver)
    assert (found.a, found.level) == (approx(0.640, abs=1e-3), 2)
    assert approx(np.array([[0.12229, 0.11656], [0.11656, 0.22712]]), rel=2e-3) == found.P


@solvers
@pytest.mark.parametrize(("danger", "gamma"), [(D1, [7.5418, 5.1427]), (D1_D2, [1.7705, 0.7606])])
def test_theorem_2_at_the_papers_a(solver, danger, gamma):
    assert theorem_2(F, G, [8, 10], *danger, a=0.64, solver=solver).gamma == approx(gamma, rel=5e-4)


@solvers
@pytest.mark.parametrize(
    ("problem", "a", "gamma", "trace"),
    [
        ((F, G, [8, 10], *D1), 0.694, [7.50, 5.52], 0.31438),
        ((F, G, [8, 10], *D1_D2), 0.723, [1.985, 0.820], 1.72282),
        (PLATOON, 0.839, [0.02896, 0.04991, 0.02896], 89.0905),
    ],
)
def test_theorem_2_at_the_best_a(solver, problem, a, gamma, trace):
    found = theorem_2(*problem, solver=solver)
    assert found.a == approx(a, abs=2e-3)
    assert found.gamma == approx(gamma, rel=2e-3)
    assert (1 / found.gamma).sum() == approx(trace, rel=1e-3 if solver == "scs" else 5e-5)


@solvers
def test_corollary_1(solver):
    assert corollary_1(F, G, [8, 10], *D1, solver=solver).gamma == approx([5.897] * 2, rel=1e-3)
    assert corollary_1(*PLATOON, solver=solver).gamma == approx([0.0318] * 3, rel=3e-3)


def test_the_shipped_scenarios_give_the_papers_gammas():
    assert np.round(plan(load_scenario(PAPER)).bounds.upper ** 2, 2).tolist() == [0.03, 0.05, 0.03]
    assert np.round(plan(load_scenario(EXAMPLE)).bounds.upper ** 2, 2).tolist() == [1.77, 0.76]


def test_the_answer_that_scs_called_optimal_is_unsafe_until_repaired(monkeypatch):
    assert reached(SCS_ANSWER).max() == approx(1.77, abs=0.01)
    # The solver works in units of 1 / weights, and its weights are the third argument from the end.
    monkeypatch.setattr(sdp, "synthesis_sdp", lambda *args: SCS_ANSWER * args[-3])
    repaired = theorem_2(*PLATOON, a=0.82, solver="scs")
    assert repaired.gamma / repaired.gamma[0] == approx(SCS_ANSWER / SCS_ANSWER[0])
    assert reached(repaired.gamma).max() < 1
    assert repaired.support(GAPS).max() == approx(1)
    assert (1 / repaired.gamma).sum() > 89.0905  # so a search no longer prefers it


def test_scs_at_that_a_agrees_with_the_closed_form():
    found = theorem_2(*PLATOON, a=0.82, solver="scs")
    assert found.gamma == approx(theorem_2(*PLATOON, a=0.82).gamma, rel=0.01)
    assert reached(found.gamma).max() < 1


def test_a_solver_that_lies_at_some_a_does_not_win_the_search(monkeypatch):
    honest = sdp.synthesis_sdp
    monkeypatch.setattr(
        sdp, "synthesis_sdp", lambda *args: honest(*args) * ([1, 9, 4] if args[-2] > 0.9 else 1)
    )
    assert theorem_2(*PLATOON, solver="clarabel").gamma == approx(
        [0.02896, 0.04991, 0.02896], rel=0.01
    )


@given(stable_systems())
def test_the_ellipsoid_meets_the_papers_lmi_and_holds_the_true_worst_case(system):
    A, B, c, random = system
    physical = random.uniform(0.1, 5, B.shape[1])
    found = theorem_2(A, B, physical, c, np.ones(len(c)))
    slack = found.Y - A @ found.Y @ A.T / found.a - (B * found.gamma) @ B.T / (1 - found.a)
    assert np.linalg.eigvalsh(slack).min() > -1e-9 * abs(found.Y).max()
    assert np.all(found.gamma <= physical)
    size = np.sqrt(found.gamma)
    assert np.all(independent.worst(A, B, c, -size, size) <= found.support(c) * (1 + 1e-9))
    assert found.support(c).max() <= 1 + 1e-9


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"disturbance__upper": 0.01}, "a disturbance"),
        ({"initial__upper": 0.01}, "an initial box"),
        ({"model__type": "time_gap"}, "a continuous model"),
        ({"planner__objective": "volume"}, "planner.objective volume"),
        ({"planner__symmetric": False}, "planner.symmetric"),
        ({"danger__max_accel": 1}, "total acceleration"),
        ({"planner__a": 0.5}, "planner.a: must be above"),
        ({"planner__method": "exact", "planner__a": 0.9}, "planner.a: applies to"),
    ],
)
def test_an_option_that_the_method_cannot_honour_is_refused(keys, cause):
    with pytest.raises(InputError, match=cause):
        plan(platoon(**{"planner__method": "lmi"} | keys))


def test_the_functions_refuse_an_unstable_plant():
    with pytest.raises(InputError, match="unstable"):
        theorem_1([[1.0]], [[1.0]], [1])
