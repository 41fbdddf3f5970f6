import numpy as np
import pytest
from pytest import approx

from platoon_guard import InputError, load_scenario, plan, simulate
from platoon_guard.model.models import MODELS
from support.independent import F, G
from support.places import CARS, PAPER
from support.problems import platoon

WINDOW = slice(4, 12)


def attacked(kind, guard="off", **keys):
    """Attack vehicle 2 from 2 s to 6 s, while the platoon is still settling."""
    keys = {"kind": kind, "start": 2, "end": 6, "targets": 2} | keys
    scenario = platoon(simulation__start=[0, 0, -1, -1, -1], simulation__duration=10, attack=keys)
    trace = simulate(scenario, guard).trace
    return trace.honest[:, 1], trace.requested[:, 1], trace


def test_the_lqr_gain():
    assert -MODELS["platoon"].honest_gains(platoon().problem)[0][0] == approx(
        [-0.270, -0.133, 0.696, 0.056, -0.128], abs=1e-3
    )


def test_a_run_follows_the_papers_equation():
    trace = simulate(load_scenario(PAPER)).trace
    assert np.allclose(trace.states[1:, :5], trace.states[:-1, :5] @ F.T + trace.applied @ G.T)


def test_the_papers_attack_crashes_vehicles_1_and_2_unguarded_only():
    unguarded, guarded = (simulate(load_scenario(PAPER), guard) for guard in ("off", "clamp"))
    assert unguarded.summary["crash"] == "between vehicles 1 and 2"
    assert unguarded.summary["crash_time"] > 25
    assert guarded.min_gap > 0 and guarded.summary["covered"]


@pytest.mark.parametrize(
    ("kind", "keys", "expected"),
    [
        ("bias", {"amplitude": 0.3}, lambda honest: honest[WINDOW] + 0.3),
        ("scaling", {"factor": 2}, lambda honest: 2 * honest[WINDOW]),
        ("sign_flip", {}, lambda honest: -honest[WINDOW]),
        ("freeze", {}, lambda honest: [honest[4]] * 8),
        ("delay", {"delay": 1}, lambda honest: honest[2:10]),
        ("replay", {"delay": 1}, lambda honest: np.tile(honest[2:4], 4)),
        ("oscillation", {"frequency": 0.5, "amplitude": 0.4}, lambda _: [0, 0.4, 0, -0.4] * 2),
    ],
)
def test_each_attack_does_what_it_says_to_its_target_in_its_window(kind, keys, expected):
    honest, requested, trace = attacked(kind, **keys)
    assert requested[WINDOW] == approx(expected(honest), abs=1e-12)
    untouched = np.ones(trace.honest.shape, bool)
    untouched[WINDOW, 1] = False
    assert np.array_equal(trace.requested[untouched], trace.honest[untouched])


def test_random_follows_its_seed():
    first, again, other = (attacked("random", seed=seed)[1][WINDOW].tolist() for seed in (1, 1, 2))
    assert first == again != other


def test_dropped_commands_are_held_and_then_time_out():
    honest, _, trace = attacked("drop")
    assert trace.applied[WINDOW, 1].tolist() == [honest[3]] + [0] * 7


def test_non_finite_commands_become_zero():
    _, requested, trace = attacked("non_finite", "clamp")
    assert not np.isfinite(requested[WINDOW]).any()
    assert not trace.applied[WINDOW, 1].any()


@pytest.mark.parametrize(
    ("kind", "offset"), [("false_position", [2, -2, 0, 0, 0]), ("false_speed", [0, 0, 0, 2, 0])]
)
def test_a_false_state_misleads_the_cacc_and_not_the_acc(kind, offset):
    trace = attacked(kind, amplitude=2)[2]
    assert np.allclose(
        trace.honest[WINDOW],
        (trace.states[WINDOW, :5] + offset)
        @ MODELS["platoon"].honest_gains(platoon().problem)[0].T,
    )


def test_attacks_combine_in_order():
    attacks = [
        {"kind": "bias", "amplitude": 0.1, "start": 0},
        {"kind": "scaling", "factor": -2, "start": 0},
    ]
    trace = simulate(platoon(attacks=attacks), "off").trace
    assert np.allclose(trace.requested, -2 * (trace.honest + 0.1))


def test_the_resonant_frequency_beats_its_neighbours():
    gaps = [
        simulate(platoon(attack={"kind": "oscillation"} | keys), "off").min_gap
        for keys in ({}, {"frequency": 0.02}, {"frequency": 0.2})
    ]
    assert gaps[0] < min(gaps[1:])


def test_a_frequency_that_the_samples_cannot_carry_is_refused():
    with pytest.raises(InputError, match="half the sample rate"):
        attacked("oscillation", frequency=1)


@pytest.mark.parametrize("guard", ["Off", "governer", "", False])
def test_a_misspelt_guard_is_refused_with_or_without_a_certificate(guard):
    scenario = platoon(governor__enabled=True)
    for certificate in (None, plan(scenario)):
        with pytest.raises(InputError, match="is not one of off, clamp, governor"):
            simulate(scenario, guard, certificate)


def test_a_start_that_the_proof_does_not_cover_is_said_so():
    run = simulate(platoon(simulation__start=[-0.9, 0, 2, 0, 0]))
    assert run.crashed and not run.summary["covered"]
    assert "not proved for" in run.summary["notes"][0]


def test_an_honest_time_gap_cacc_follows_the_leader_with_little_error():
    run = simulate(load_scenario(CARS).with_attack("none"), "off")
    assert run.speeds[:, -1].min() == approx(19, abs=0.01)
    assert run.summary["spacing_error"]["peak"] < 0.15


def test_a_time_gap_crash_is_a_gap_that_really_closes():
    fast = simulate(load_scenario(CARS).with_attack("oscillation"), "off")
    assert (fast.safe, fast.crashed) == (False, False) and fast.min_gap > 10
    assert "would have closed at danger.min_speed" in fast.summary["notes"][0]
    worst = simulate(load_scenario(CARS), "off")
    assert worst.crashed and worst.min_gap < 0.5 and worst.speeds.min() > -1e-3
