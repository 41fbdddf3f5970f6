"""The user's own controller and attack, from Python and from the command line."""

import json
import math
from importlib.util import find_spec

import numpy as np
import pytest
from pytest import approx

import platoon_guard as pg
from platoon_guard.model.models import MODELS
from platoon_guard.model.run_keys import ATTACK_KINDS
from platoon_guard.simulation.attacks.table import ATTACKS
from support.places import CARS, EXAMPLE, HIGHWAY, PAPER, SHIELDED_ROBOTS

needs_sumo = pytest.mark.skipif(not find_spec("libsumo"), reason="the extra sumo is not installed")

SHORT = {"model.vehicles": 4, "simulation.stop_time": 6, "simulation.duration": 12}
HONEST = pg.load_scenario(HIGHWAY).with_attack("none").updated(SHORT)
CONSTANT = {"model.headway": 0, "model.standstill": 20, "simulation.disturbance": "manoeuvre"}
SPACED = HONEST.updated(CONSTANT | {"disturbance.lower": -2, "simulation.duration": 20})


def path_cacc(seen, c1=0.5, xi=1.0, omega=0.5):
    """PATH's CACC: Rajamani, Vehicle Dynamics and Control, chapter 7."""
    root = xi + math.sqrt(xi**2 - 1)
    return (
        (1 - c1) * seen.ahead.acceleration
        + c1 * seen.leader.acceleration
        + (2 * xi - c1 * root) * omega * seen.relative_speed
        + c1 * root * omega * (seen.leader.speed - seen.speed)
        + omega**2 * (seen.gap - seen.desired_gap)
    )


def push(seen, demand):
    return demand + 6.0 if seen.vehicle == 2 and seen.time >= 5 else demand


def test_every_kind_of_attack_has_its_function():
    assert set(ATTACKS) == set(ATTACK_KINDS) - {"none"}


@pytest.mark.parametrize("plant", ["linear", "physical", pytest.param("sumo", marks=needs_sumo)])
def test_paths_cacc_keeps_a_constant_gap_and_survives_its_attack_only_behind_the_shield(plant):
    scenario = SPACED.updated({"simulation.plant": plant})
    honest = pg.simulate(scenario, controller=path_cacc)
    assert honest.speeds[-1] == approx(19, abs=0.1)
    assert abs(honest.gaps - 20).max() < 0.6 and honest.summary["share_clamped"] == 0
    unguarded = pg.simulate(scenario, "off", controller=path_cacc, attack=push)
    assert unguarded.summary["crash"] == "between vehicles 2 and 3"
    guarded = pg.simulate(scenario, controller=path_cacc, attack=push)
    assert guarded.safe and guarded.summary["covered"]
    assert (guarded.summary["controller"], guarded.summary["attacks"]) == ("path_cacc", ["push"])


def test_the_scenarios_attacks_on_messages_reach_a_users_controller():
    forged = SPACED.updated({"attack.kind": "bias", "attack.amplitude": 1, "attack.targets": [1]})
    run = pg.simulate(forged.updated({"simulation.errors": "none"}), "off", controller=path_cacc)
    assert run.gaps[-1] == approx([20 - 0.5 * 1 / 0.5**2, 20, 20], abs=0.1)


def test_with_no_headway_the_models_controller_keeps_a_constant_gap():
    assert pg.simulate(SPACED.updated({"simulation.duration": 40})).gaps[-1] == approx(20, abs=2)


@pytest.mark.parametrize(("file", "request_"), [(HIGHWAY, 3.0), (SHIELDED_ROBOTS, 1.6)])
def test_a_function_gives_the_run_of_the_same_built_in_attack(file, request_):
    scenario = pg.load_scenario(file).updated(SHORT | {"attack.start": 2})
    built_in = pg.simulate(scenario)
    own = pg.simulate(
        scenario.with_attack("none"), attack=lambda seen, u: request_ if seen.time > 1.99 else u
    )
    assert np.array_equal(own.gaps, built_in.gaps)
    assert np.array_equal(own.demand_limits, built_in.demand_limits)


def test_an_attack_that_changes_nothing_changes_nothing_and_alone_sees_the_truth():
    seen_by = {"controller": [], "attack": []}

    def controller(seen):
        seen_by["controller"].append(seen)
        return path_cacc(seen)

    def attack(seen, demand):
        seen_by["attack"].append(seen)
        return demand

    run = pg.simulate(SPACED, controller=controller, attack=attack)
    assert np.array_equal(run.gaps, pg.simulate(SPACED, controller=path_cacc).gaps)
    assert {seen.truth for seen in seen_by["controller"]} == {None}
    first = [seen for seen in seen_by["attack"] if seen.vehicle == 1]
    assert [seen.truth.gaps[0] for seen in first] == approx(run.gaps[:-1, 0])
    assert [seen.time for seen in first] == approx(run.times[:-1])
    assert 0.1 < max(abs(seen.gap - seen.truth.gaps[0]) for seen in first) <= 0.2


def test_the_papers_cacc_term_as_a_function_gives_the_papers_run():
    scenario = pg.load_scenario(PAPER).updated(
        {"model.vehicles": 2, "simulation.start": [0, -1, -2]}
    )
    gains = MODELS["platoon"].honest_gains(scenario.problem)[0]
    cruise = scenario["model.speed"]
    state = np.zeros(3)

    def lqr(seen):
        if seen.vehicle == 1:
            state[:] = seen.gap - seen.desired_gap, seen.speed - cruise, seen.ahead.speed - cruise
        return gains[seen.vehicle - 1] @ state

    own = pg.simulate(scenario, controller=lqr)
    assert own.gaps == approx(pg.simulate(scenario).gaps) and np.ptp(own.gaps) > 0.1
    assert own.summary["covered"]


def test_the_clamp_covers_any_cacc_term_but_no_other_controller():
    def ram(seen, term):
        return 9.0 if seen.vehicle == 1 else -9.0

    paper = pg.load_scenario(PAPER).with_attack("none")
    assert pg.simulate(paper, "off", attack=ram).crashed
    guarded = pg.simulate(paper, attack=ram)
    assert guarded.safe and guarded.summary["covered"]
    cars = pg.load_scenario(CARS).with_attack("none").updated({"simulation.duration": 1})
    for code, words in (({"controller": path_cacc}, "yours replaces"), ({"attack": push}, "owns")):
        summary = pg.simulate(cars, **code).summary
        assert not summary["covered"] and words in " ".join(summary["notes"])


@pytest.mark.parametrize("value", [math.nan, math.inf, -1e300, np.array([2.0]), True])
@pytest.mark.parametrize("guard", ["shield", "off"])
def test_any_number_from_a_controller_gives_a_result(value, guard):
    run = pg.simulate(HONEST.updated({"model.vehicles": 3}), guard, controller=lambda seen: value)
    assert json.dumps(run.summary, allow_nan=False)
    assert run.safe or guard == "off"


@pytest.mark.parametrize(
    ("file", "code", "words"),
    [
        (HIGHWAY, {"controller": "m:f"}, "controller: expected a function"),
        (
            HIGHWAY,
            {"attack": lambda seen, u: None},
            "returned None, and not a number, for vehicle 1",
        ),
        (PAPER, {"controller": lambda seen: 1 / 0}, "<lambda> raised ZeroDivisionError"),
        (EXAMPLE, {"attack": push}, "needs vehicles"),
    ],
)
def test_functions_that_cannot_work_are_refused(file, code, words):
    with pytest.raises(pg.InputError, match=words):
        pg.simulate(pg.load_scenario(file), **code)


MINE = """
def follow(seen):
    return 0.2 * (seen.gap - seen.desired_gap) + seen.relative_speed + seen.ahead.acceleration

def hijack(seen, demand):
    return 3.0

def broken(seen, demand=None):
    return open("no such table.csv")
"""


@pytest.fixture
def mine(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path / "elsewhere")  # so that the path is restored
    (tmp_path / "my_functions.py").write_text(MINE)
    (tmp_path / "unfinished.py").write_text("import no_such_library")
    return ("--set", "model.vehicles=3", "--attack", "none", "--duration", 12)


def test_the_flags_give_the_same_result_a_recording_and_a_report(cli, mine):
    flags = ("--controller", "my_functions:follow", "--attack-function", "my_functions.py:hijack")
    run = cli("simulate", HIGHWAY, *mine, *flags, "--record", "bag", "--report", "r.html", "--json")
    assert (run.json["controller"], run.json["attacks"]) == ("follow", ["hijack"])
    again = cli("replay", "bag", "--json").json
    assert again["guarded"]["min_gap"] == run.json["min_gap"] > 0.5
    assert again["unguarded"]["crashed"]


@pytest.mark.parametrize(
    ("function", "words", "traceback"),
    [
        ("my_functions:broken", "your controller broken raised FileNotFoundError", "in broken"),
        ("unfinished:f", "your module unfinished failed", "import no_such_library"),
        ("my_functions:folow", "did you mean follow?", None),
        ("my_function:follow", "there is no module my_function", None),
        ("nothing.py:follow", "there is no file", None),
        ("follow", "expected MODULE:FUNCTION", None),
    ],
)
def test_only_the_users_own_exception_has_a_traceback(cli, mine, function, words, traceback):
    result = cli("simulate", HIGHWAY, *mine, "--controller", function)
    assert result.status == 2 and words in result.err
    assert ("Traceback" in result.err) == (traceback is not None)
    assert (traceback or "") in result.err and "user_code.py" not in result.err
