import numpy as np
import pytest
from pytest import approx
from scipy.integrate import solve_ivp

from platoon_guard import InputError, load_scenario, plan, simulate
from platoon_guard.simulation.attacks.approach import closest_approach
from platoon_guard.simulation.guarding import guarding_for
from platoon_guard.simulation.stepping import Simulation
from support.places import CARS, PAPER, ROBOTS


def cars(**changes):
    changes = {name.replace("__", "."): value for name, value in changes.items()}
    return load_scenario(CARS).with_attack("closest_approach").updated(changes)


def on_the_road(_, state, commands, leader):
    """The three cars in positions, speeds, accelerations and demands, from Ploeg's equations."""
    position, speed, accel = state[:9].reshape(3, 3)
    demand = state[9:]
    error = np.diff(position) - 6.0 - 0.8 * speed[:2]
    error_rate = np.diff(speed) - 0.8 * accel[:2]
    demand_rate = (-demand + 0.7 * error + 1.4 * error_rate + commands) / 0.8
    return np.concatenate([speed, accel, (np.append(demand, leader) - accel) / 0.3, demand_rate])


def test_the_clamped_cars_come_within_the_reference_gap():
    run = simulate(cars())
    assert run.min_gap == approx(1.69, abs=0.01)
    assert run.safe and run.summary["covered"]
    assert run.summary["start_speed"] == approx(25, abs=1e-3)

    state = np.array([0, 26, 52, 25, 25, 25, 0, 0, 0, 0, 0], float)
    for inputs in zip(run.trace.applied, run.trace.disturbances, strict=True):
        state = solve_ivp(on_the_road, (0, 0.1), state, args=inputs, rtol=1e-8, atol=1e-9).y[:, -1]
        assert state[3:6].min() > -1e-3
    assert np.diff(state[:3]).min() == approx(run.min_gap, abs=1e-3)


@pytest.mark.parametrize(
    ("guard", "changes"),
    [
        ("governor", {}),
        ("clamp", {"attack__targets": [1]}),
        ("clamp", {"danger__min_speed": 10}),
        ("clamp", {"model__speed": 0}),
        ("clamp", {"model__dt": 0.03}),
    ],
)
def test_the_run_comes_close_and_stays_within_the_guarantee(guard, changes):
    scenario = cars(**changes)
    run = simulate(scenario, guard)
    assert run.safe and run.summary["covered"]
    assert run.min_gap < scenario["model.standstill"]
    assert run.speeds.min() > scenario["danger.min_speed"] - 1e-6


def test_the_robots_start_in_their_box_and_reach_the_programs_gap():
    scenario = load_scenario(ROBOTS).with_attack("closest_approach")
    certificate = plan(scenario)
    run = simulate(scenario, "clamp", certificate)
    assert abs(run.trace.states[0, :-1]).max() <= 0.03
    promised = closest_approach(scenario.problem, certificate.bounds, 0.8).gap
    assert run.min_gap == approx(promised, abs=2e-3)
    assert 0.05 < run.min_gap < simulate(scenario.with_attack("worst_case")).min_gap


def test_started_in_a_running_simulation_it_works_from_the_present_speed():
    calm = cars(attack__kind="none", simulation__disturbance="none", model__speed=12)
    simulation = Simulation(calm, guarding_for(calm, "clamp"))
    simulation.advance()
    simulation.source.retarget(calm.with_attack("closest_approach"))
    while not simulation.done:
        simulation.advance()
    assert simulation.watch().min_gap == approx(1.69, abs=0.01)
    assert simulation.trace.states[:, -1].min() > -1e-3


def test_a_speed_that_allows_no_covered_run_is_refused():
    problem = cars(danger__min_speed=10).problem
    with pytest.raises(InputError, match="finds no run"):
        closest_approach(problem, problem.limits, 5.0, fixed=True)


def test_where_a_gap_is_a_half_space_it_is_the_worst_case():
    scenario = load_scenario(PAPER).with_attack("closest_approach")
    assert simulate(scenario, "off").min_gap == approx(1 - 4.43538, abs=1e-3)
