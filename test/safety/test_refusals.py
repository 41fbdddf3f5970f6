"""What the proofs and the governor do at their limits."""

import sys

import numpy as np
import pytest
from pytest import approx

from platoon_guard import Box, InputError, NoSafeBoundsError
from platoon_guard.safety.linear import safe_set
from platoon_guard.safety.linear.governor import Governor, Outcome
from platoon_guard.safety.linear.reach import WorstCases, worst_case
from support.problems import linear, platoon

PUSH = np.array([1.0, -0.8, 0.0])


def set_of(scenario, delay=0.0):
    problem = scenario.problem
    zero = np.zeros(len(problem.plant.A))
    return safe_set.safe_set(problem, safe_set.find_terms(problem, zero, delay, 0.01, zero))


def test_a_response_that_overflows_is_refused():
    chain = 0.5 * np.eye(40) + 1e10 * np.eye(40, k=1)
    problem = linear(chain, np.eye(40)[:, -1:], np.eye(40)[0]).problem
    with pytest.raises(InputError, match="the response overflows"):
        worst_case(problem, problem.limits)


def test_a_mirrored_disturbance_is_the_opposite_box():
    braking = platoon(model__type="time_gap", disturbance__lower=-0.2, disturbance__upper=0.1)
    rushing = braking.updated({"disturbance.lower": -0.1, "disturbance.upper": 0.2})
    mirrored = WorstCases(braking.problem).under(Box.zero(2), mirror_disturbance=True)
    assert np.array_equal(mirrored.worst, worst_case(rushing.problem, Box.zero(2)).worst)
    assert mirrored.worst != approx(worst_case(braking.problem, Box.zero(2)).worst)


def test_a_delay_past_the_limit_is_refused():
    assert set_of(platoon(), delay=10.0).delay_steps == 20
    with pytest.raises(InputError, match=r"governor\.delay: the limit is 20 times"):
        set_of(platoon(), delay=10.01)


def test_a_set_past_the_limit_is_refused(monkeypatch):
    monkeypatch.setattr(safe_set, "MAX_VALUES", 100)
    with pytest.raises(InputError, match="needs over 100 numbers"):
        set_of(platoon())


def test_there_is_no_set_if_the_disturbance_alone_reaches_danger():
    with pytest.raises(NoSafeBoundsError, match="the ACC alone does not keep gap_"):
        set_of(platoon(disturbance__upper=0.3))


def test_without_its_solver_the_governor_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "daqp", None)
    with pytest.raises(InputError, match="pip install daqp"):
        Governor(set_of(platoon()))


def test_after_forgetting_it_sends_zero_for_as_long_as_the_delay():
    governor = Governor(set_of(platoon(), delay=1.0))
    governor.forget()
    decisions = [governor.decide(0.1 * PUSH, np.zeros(5)) for _ in range(3)]
    assert [d.outcome for d in decisions] == [Outcome.UNCERTAIN] * 2 + [Outcome.PASSED]
    assert [d.command.any() for d in decisions] == [False, False, True]


def test_a_state_beyond_the_proved_range_gives_zero():
    # All three vehicles are equally fast, so no gap is in danger.
    decision = Governor(set_of(platoon())).decide(PUSH, np.array([0, 0, 1e3, 1e3, 1e3]))
    assert (decision.command.any(), decision.outcome) == (False, Outcome.OUT_OF_RANGE)


@pytest.mark.parametrize(("answer", "flag"), [([1.0, -0.8, 0, 0], 1), ([-1.0, 0.8, 0, 0], -1)])
def test_outside_the_set_a_harmful_or_failed_solve_gives_zero(answer, flag):
    governor = Governor(set_of(platoon()))
    governor._solve = lambda *args, **options: (np.array(answer), 0.0, flag, {})
    decision = governor.decide(PUSH, np.array([-0.2, 0, 2.0, -1.0, 0]))
    assert (decision.command.any(), decision.outcome) == (False, Outcome.OUTSIDE)
