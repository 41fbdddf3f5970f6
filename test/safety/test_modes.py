import numpy as np
import pytest

from platoon_guard import InputError, NoSafeBoundsError, analyze, load_scenario, plan, simulate
from platoon_guard.safety.modes import (
    CLAMP,
    GOVERNOR,
    OFF,
    SHIELD,
    certified_mode,
    implied_mode,
    mode_for,
    mode_named,
    played_for,
)
from platoon_guard.simulation.guarding import guarding_for
from support.places import CARS, HIGHWAY, PAPER


@pytest.fixture(scope="module")
def paper():
    return load_scenario(PAPER)


def test_each_mode_plans_what_it_needs_and_refuses_less(paper):
    fixed, governed = plan(paper, "clamp"), plan(paper, "governor")
    assert [mode.misfit(governed) for mode in (OFF, CLAMP, GOVERNOR)] == ["", "", ""]
    assert CLAMP.misfit(fixed) == ""
    with pytest.raises(NoSafeBoundsError, match="no governor section"):
        simulate(paper, "governor", fixed)


def test_the_governor_assumes_more_than_the_clamp_and_no_guard_nothing(paper):
    certificate = plan(paper, "governor")
    *shared, own = GOVERNOR.assumptions(certificate)
    assert shared == CLAMP.assumptions(certificate)
    assert "not forged" in own
    assert OFF.assumptions(certificate) == []


@pytest.mark.parametrize("name", ["Off", None, 1])
def test_an_unknown_mode_is_refused(name):
    with pytest.raises(InputError, match="is not one of off, clamp, governor"):
        mode_named(name)


def test_a_guard_with_no_state_decides_nothing_beyond_its_gates(paper):
    guard, request = guarding_for(paper, "clamp").guard, np.array([0.1, 0.2, 0.3])
    assert guard.decide(request, paper.start) is guard.preview(request, paper.start) is request
    assert guard.restarted().gate is guard.bounds


def test_a_governor_says_when_its_state_was_outside_and_forgets_it_on_a_restart(paper):
    guard = guarding_for(paper, "governor").guard
    outside = np.array([-0.9, 0, 3.0, 0, 0])
    guard.preview(np.zeros(3), outside)
    assert guard.caveats() == []
    guard.decide(np.zeros(3), outside)
    assert guard.caveats() == ["The state is outside the governor's safe set for 1 steps."]
    assert not guard.covers_start(outside)
    assert guard.restarted().caveats() == []


def test_only_the_governor_depends_on_how_well_the_state_is_measured():
    scenario = load_scenario(PAPER).updated({"governor.state_error": 0.01, "governor.delay": 0.5})
    certificate = plan(scenario)
    clamp = guarding_for(scenario, "clamp", certificate).guard
    governor = guarding_for(scenario, "governor", certificate).guard
    error = scenario.state_error
    assert clamp.covers_measurement(2 * error, 1.0)
    assert governor.covers_measurement(error, 0.5)
    assert not governor.covers_measurement(2 * error, 0.5)
    assert not governor.covers_measurement(error, 1.0)


def test_a_governor_keeps_its_safe_set_only_under_the_same_model_and_terms(paper):
    governed = plan(paper, "governor")
    assert governed.governs_like(plan(paper.updated({"planner.method": "exact"}), "governor"))
    assert not governed.governs_like(plan(paper.updated({"governor.delay": 0.5}), "governor"))
    assert not governed.governs_like(plan(paper, "clamp"))


def test_only_the_shield_limits_whole_demands():
    scenario = load_scenario(CARS).updated(
        {"simulation.plant": "physical", "simulation.duration": 1}
    )
    run = simulate(scenario.with_attack("none"))
    assert run.demand_limits is None
    assert np.array_equal(run.log.requests, run.log.demands)


def test_a_runs_guard_is_the_one_asked_for_or_else_the_scenarios(paper):
    named = paper.updated({"guard": "governor"})
    assert mode_for(named).one_for_all and not mode_for(paper).one_for_all
    assert (mode_for(named, "off"), mode_for(named), mode_for(paper)) == (OFF, GOVERNOR, CLAMP)
    assert plan(named).governor is not None
    assert plan(named, "clamp").governor is None
    governed = paper.updated({"governor.enabled": True})
    assert plan(governed.updated({"guard": "clamp"})).governor is None
    highway = load_scenario(HIGHWAY)
    assert [implied_mode(each) for each in (paper, governed, highway)] == [CLAMP, GOVERNOR, SHIELD]
    assert plan(highway).shield is not None
    planned = [certified_mode(plan(each)) for each in (paper, governed, highway)]
    assert planned == [CLAMP, GOVERNOR, SHIELD]


def test_an_unguarded_run_is_played_for_the_guard_that_it_is_compared_with(paper):
    highway = load_scenario(HIGHWAY)
    assert (played_for(highway, OFF), played_for(paper, OFF)) == (SHIELD, CLAMP)
    assert played_for(highway, GOVERNOR) == GOVERNOR


@pytest.mark.parametrize("headway", [0, [0.5, 0]])
@pytest.mark.parametrize(
    "use",
    [
        plan,
        analyze,
        lambda scenario: plan(scenario, "governor"),
        lambda scenario: simulate(scenario, "off"),
    ],
)
def test_constant_spacing_is_refused_by_name_where_the_headway_divides(use, headway):
    with pytest.raises(InputError, match=r"model\.headway: must be above 0"):
        use(load_scenario(CARS).updated({"model.headway": headway}))
