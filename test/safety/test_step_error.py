"""The error that a continuous step declares, against calculations that leave nothing out."""

import math

import mpmath
import numpy as np
import pytest
from hypothesis import given, settings

from platoon_guard import load_scenario
from platoon_guard.safety.linear.reach import input_box
from platoon_guard.safety.linear.state_bound import state_bound
from platoon_guard.safety.linear.step_model import step_model_of
from support.places import CARS
from support.problems import linear, platoon, stable_systems


@settings(max_examples=8)
@given(stable_systems(continuous=True))
def test_a_step_is_within_its_declared_error_of_the_exponential(system):
    A, B, c, _ = system
    n, m = B.shape
    step = step_model_of(linear(A, B, c, continuous=True).problem.plant)
    with mpmath.workdps(30):
        both = mpmath.matrix(np.block([[A, B], [np.zeros((m, n + m))]]).tolist())
        exact = np.array(mpmath.expm(both * step.step).tolist())[:n]
        missed = abs(exact - np.hstack([step.F, step.inputs.sum(axis=0)])).astype(float)
    assert np.all(missed <= np.hstack([step.state_error, step.input_error]))


PLATOONS = {
    "cars": load_scenario(CARS),
    "default": platoon(model__type="time_gap", model__vehicles=12),
    "led": platoon(model__type="time_gap", model__vehicles=12, disturbance__upper=1),
}


@pytest.mark.parametrize("scenario", PLATOONS.values(), ids=PLATOONS)
def test_the_taylor_terms_left_out_sum_to_under_twice_the_first(scenario):
    problem = scenario.problem
    plant = problem.plant
    step = step_model_of(plant)
    V = input_box(problem, problem.limits).magnitude
    X = state_bound(step, V, problem.initial.magnitude)
    growth = step.step * abs(plant.A)
    rate = abs(plant.A) @ X + abs(np.hstack([plant.B, plant.E])) @ V
    first = np.linalg.matrix_power(growth, 9) @ rate * step.step / math.factorial(10)
    assert np.all(growth @ first <= 5.5 * first)
