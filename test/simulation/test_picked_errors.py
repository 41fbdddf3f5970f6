"""Runs of the clamp and the governor in which the attack picks the followers' errors."""

import numpy as np
import pytest
from pytest import approx

import platoon_guard as pg
from platoon_guard.simulation.inputs.playback import Playback
from support.places import CARS, HIGHWAY

ERRORS = {
    "uncertainty.accel": 0.1,
    "uncertainty.gap": 0.2,
    "uncertainty.speed": 0.05,
    "uncertainty.relative_speed": 0.1,
}
EXACT = pg.load_scenario(CARS)
LINEAR = EXACT.updated(ERRORS | {"simulation.duration": 27})  # worst_case has peaked by 25 s
# The governor passes large commands, so these vehicles are strong enough never to saturate.
PHYSICAL = LINEAR.updated(
    {"simulation.plant": "physical", "simulation.brake": 9, "simulation.accel": 9}
)


def reached(run):
    return max(row["reached"] for row in run.summary["constraints"])


def notes(run):
    return " ".join(run.summary["notes"])


@pytest.mark.parametrize("scenario", [LINEAR, PHYSICAL], ids=["linear", "physical"])
@pytest.mark.parametrize(
    ("guard", "attack", "least"),
    [
        ("clamp", "worst_case", 5.44),
        ("clamp", "quickest", 5.44),
        ("clamp", "closest_approach", 5.35),
        ("governor", "worst_case", 5.3),
        ("governor", "adaptive", 5.2),
    ],
)
def test_the_worst_errors_break_only_a_plan_that_ignores_them(scenario, guard, attack, least):
    attacked = scenario.with_attack(attack)
    if attack == "closest_approach":  # it ends the run by itself
        attacked = attacked.updated({"simulation.duration": None})
    steps = []
    run = pg.simulate(attacked, guard, on_step=steps.append)
    assert run.safe
    assert run.summary["covered"], notes(run)
    assert least < reached(run) < 5.5
    picked = np.array([step.picked_errors for step in steps])
    assert np.nanmax(abs(picked), axis=0) == approx(np.repeat(list(ERRORS.values()), 2))
    assert (np.nanmin(picked, axis=0) * np.nanmax(picked, axis=0) < 0).any()  # one changes sides

    ignorant = pg.simulate(attacked, guard, pg.plan(EXACT, guard))
    assert reached(ignorant) > 5.5
    assert not ignorant.safe
    assert not ignorant.summary["covered"]
    assert "uncertainty" in notes(ignorant)


def test_errors_that_the_scenario_fixes_are_not_the_attacks_to_pick():
    none = pg.simulate(PHYSICAL.updated({"simulation.errors": "none"}))
    assert none.summary["covered"]
    assert reached(none) < 4.4
    level = pg.simulate(PHYSICAL.updated({"simulation.accel_error": 0}))
    assert reached(none) + 0.3 < reached(level) < 5.2


def test_sensors_that_are_worse_than_declared_err_to_their_true_bound():
    run = pg.simulate(PHYSICAL.updated({"simulation.gap_error": 0.4}))
    assert not run.safe
    assert not run.summary["covered"]


def test_with_no_margin_the_sampled_controller_is_not_covered():
    run = pg.simulate(PHYSICAL.updated({"planner.margin": 0.0005}))
    assert not run.safe
    assert not run.summary["covered"]
    assert "steps of up to 0.01 s" in notes(run)


@pytest.mark.parametrize("guard", ["clamp", "governor"])
@pytest.mark.parametrize(
    ("changes", "covered"),
    [
        ({"disturbance.lower": -3}, False),
        ({"model.lag": 0.4}, False),
        ({"disturbance.lower": -1, "model.speed": 20}, True),
    ],
)
def test_a_certificate_covers_only_scenarios_that_it_proves(guard, changes, covered):
    other = EXACT.updated({**changes, "attack.kind": "none", "simulation.duration": 6})
    assert pg.simulate(other, guard, pg.plan(EXACT, guard)).summary["covered"] == covered


@pytest.mark.parametrize("changes", [{"governor.delay": 0.3}, {"governor.state_error": 0.2}])
def test_a_governor_does_not_cover_a_worse_state_than_its_certificate_declares(changes):
    other = EXACT.updated({**changes, "attack.kind": "none", "simulation.duration": 1})
    assert "above the certificate's" in notes(
        pg.simulate(other, "governor", pg.plan(EXACT, "governor"))
    )


def test_in_a_run_for_the_shield_no_attack_picks_errors():
    scenario = pg.load_scenario(HIGHWAY).updated({"model.vehicles": 3, "simulation.duration": 6})
    steps = []
    pg.simulate(scenario.with_attack("adaptive"), "shield", on_step=steps.append)
    assert {step.picked_errors.size for step in steps} == {0}


def test_a_playback_of_the_picked_errors_repeats_the_run():
    steps = []
    run = pg.simulate(LINEAR, on_step=steps.append)
    times, inputs, values = zip(*(m for step in steps for m in step.messages), strict=True)
    playback = Playback(
        len(steps),
        np.array(times),
        np.array(inputs),
        np.array(values),
        honest=np.zeros(2, bool),
        start=steps[0].state,
        disturbances=run.trace.disturbances,
        picked_errors=np.array([step.picked_errors for step in steps]),
    )
    assert pg.simulate(LINEAR, drive=playback).trace.states == approx(run.trace.states)
