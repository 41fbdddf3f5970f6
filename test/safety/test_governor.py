import time

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx
from scipy.linalg import expm
from scipy.optimize import minimize

from platoon_guard import load_scenario, simulate
from platoon_guard.safety.linear.governor import Outcome
from platoon_guard.simulation.guarding import guarding_for
from support import independent
from support.independent import GAPS, F, G
from support.places import CARS, PAPER
from support.problems import linear, platoon, stable_systems

REST, PUSH = np.zeros(5), np.array([1.0, -0.8, 0.0])
NEAR = np.array([-0.8, 0, 0.37, 0, 0])
FUTURE = independent.gains(F, np.eye(5), GAPS, 300).reshape(-1, 5).astype(float)


def governor_of(scenario):
    return guarding_for(scenario, "governor").guard.governor


def test_a_safe_request_passes_unchanged():
    decision = governor_of(platoon()).decide(np.array([1.0, 0.8, 1.0]), REST)
    assert (decision.command.tolist(), decision.outcome) == ([1.0, 0.8, 1.0], Outcome.PASSED)


def test_an_unsafe_request_becomes_the_nearest_safe_one():
    governor = governor_of(platoon())
    state, limits = NEAR, platoon().problem.limits
    nearest = minimize(
        lambda w: ((w - PUSH) ** 2).sum(), np.zeros(3), method="SLSQP", tol=1e-14,
        bounds=list(zip(limits.lower, limits.upper, strict=True)),
        constraints={"type": "ineq", "fun": lambda w: 0.99 - FUTURE @ (F @ state + G @ w)},
    ).x  # fmt: skip
    decision = governor.decide(PUSH, state)
    assert decision.outcome == Outcome.ALTERED
    assert decision.command == approx(nearest, abs=1e-5)


@pytest.mark.parametrize("state", [None, REST[:4], REST + np.nan, REST + np.inf])
def test_a_missing_or_non_finite_state_gives_zero(state):
    decision = governor_of(platoon()).decide(PUSH, state)
    assert (decision.command.any(), decision.outcome) == (False, Outcome.NO_STATE)


def test_a_non_finite_request_counts_as_zero_and_a_huge_one_is_cut():
    command = governor_of(platoon()).decide(np.array([np.nan, -np.inf, 1e308]), REST).command
    assert command == approx([0, 0, 1.0488088])


def test_a_late_solve_gives_zero():
    decision = governor_of(platoon()).decide(PUSH, REST, deadline=time.monotonic() - 1)
    assert (decision.command.any(), decision.outcome) == (False, Outcome.LATE)


@pytest.mark.parametrize("answer", [(PUSH, 1), (PUSH * np.nan, 1), (0.01 * PUSH, -1)])
def test_a_wrong_or_failed_solve_gives_zero(answer):
    governor = governor_of(platoon())
    governor._solve = lambda *args, **options: (answer[0], 0.0, answer[1], {})
    decision = governor.decide(PUSH, NEAR)
    assert (decision.command.any(), decision.outcome) == (False, Outcome.FAILED)


def test_a_problem_that_only_the_state_error_makes_infeasible_gives_zero():
    decision = governor_of(platoon(governor__state_error=0.05)).decide(
        PUSH, np.array([-0.97, 0, 0, 0, 0])
    )
    assert (decision.command.any(), decision.outcome) == (False, Outcome.UNCERTAIN)


def test_outside_the_safe_set_it_violates_least():
    state, limits = np.array([-0.2, 0, 2.0, -1.0, 0]), platoon().problem.limits
    decision = governor_of(platoon()).decide(PUSH, state)
    others = np.random.default_rng(0).uniform(limits.lower, limits.upper, (2000, 3))
    violation = (
        FUTURE[2:] @ ((F @ state)[:, None] + G @ np.vstack([decision.command, others]).T)
    ).max(axis=0)
    assert decision.outcome == Outcome.OUTSIDE
    assert violation[0] <= violation[1:].min() + 1e-4


@given(stable_systems(), st.integers(0, 2))
def test_after_each_command_zero_is_safe_for_ever_whatever_the_error_and_delay(system, delay):
    A, B, c, random = system
    E = random.normal(size=(len(A), 1))
    size, error = 0.2 / float(independent.worst(A, E, c, -1, 1).max()), 0.01 / abs(c).sum()
    keys = {"model__E": E, "disturbance__upper": size, "governor__delay": delay}
    governor = governor_of(linear(A, B, c, limit=5, governor__state_error=error, **keys))
    past = [np.zeros(len(A))] * 3
    for _ in range(25):
        measured = past[-1 - random.integers(delay + 1)] + error * random.choice([-1, 1], len(A))
        command = governor.decide(random.normal(size=B.shape[1]) * 20, measured).command
        past.append(A @ past[-1] + B @ command + E[:, 0] * size * random.choice([-1, 1]))
        assert independent.worst(A, E, c, -size, size, 120, (past[-1], past[-1])).max() < 1


@given(stable_systems(continuous=True), st.sampled_from([0, 3]))
def test_a_continuous_plant_is_safe_between_samples_under_delay(system, late):
    A, B, c, random = system
    n, m = B.shape
    keys = {"model__dt": 0.2, "governor__delay": late * 0.02, "planner__margin": 0}
    governor = governor_of(linear(A, B, c, limit=3, continuous=True, **keys))
    fine = expm(np.block([[A, B], [np.zeros((m, n + m))]]) * 0.02)[:n]
    state, command = np.zeros(n), np.zeros(m)
    for step in range(60):
        if step % 15 == 0:
            request = random.normal(size=m) * 50
        decided, acts_at = governor.decide(request, state).command, random.integers(late + 1)
        for part in range(10):
            command = decided if part == acts_at else command
            state = fine @ np.append(state, command)
            assert (c @ state).max() < 1


UNCERTAIN = {
    "paper": load_scenario(PAPER).updated({"governor.state_error": 0.02, "governor.delay": 0.5}),
    "disturbed": platoon(disturbance__upper=0.05, governor__state_error=0.01, governor__delay=1.0),
    "cars": load_scenario(CARS),
}


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("scenario", UNCERTAIN.values(), ids=UNCERTAIN)
def test_the_adaptive_attacker_cannot_crash_it_at_the_declared_worst(scenario, seed):
    attacked = scenario.with_attack("adaptive").updated({"attack.seed": seed, "attack.start": 0})
    run = simulate(attacked, "governor")
    assert run.safe
    assert max(c["reached"] / c["limit"] for c in run.summary["constraints"]) > 0.5


def test_the_adaptive_attacker_does_crash_a_governor_whose_error_is_understated():
    attacked = platoon(attack__kind="adaptive", governor__state_error=0.1)
    naive = guarding_for(platoon(), "governor").guard.governor.set
    certificate = type("Claim", (), {"problem": naive.problem, "governor": naive.terms})
    assert simulate(attacked, "governor", certificate).crashed


def test_under_attack_it_keeps_the_gap_at_its_margin():
    assert simulate(platoon(attack__kind="adaptive"), "governor").min_gap == approx(0.01, abs=1e-5)


@pytest.mark.parametrize(
    ("guard", "method", "seconds"),
    [
        ("off", "exact", 5.0),
        ("clamp", "lmi", 9.0),
        ("clamp", "exact", 8.0),
        ("governor", "exact", 5.0),
    ],
)
def test_settling_from_5_metres_a_second_low(guard, method, seconds):
    scenario = platoon(simulation__start=[0, 0, -5, -5, -5], planner__method=method)
    assert simulate(scenario, guard).summary["settling_time"] == seconds
