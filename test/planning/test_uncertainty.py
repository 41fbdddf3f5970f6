"""The clamp and the governor under `uncertainty`, against equations in positions and speeds."""

import json
import shlex

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx
from scipy.linalg import expm

import platoon_guard as pg
from platoon_guard.report.bounds import certificate_warnings
from platoon_guard.safety.linear.reach import worst_case
from support.independent import worst_continuous
from support.places import CARS, HIGHWAY, STORED

NAMES = ("accel", "gap", "speed", "relative_speed")
ERRORS = {
    "uncertainty.accel": 0.1,
    "uncertainty.gap": 0.2,
    "uncertainty.speed": 0.05,
    "uncertainty.relative_speed": 0.1,
}
UNLIKE = {
    "model.headway": [0.8, 1.1],
    "model.kp": [0.7, 0.5],
    "model.kd": [1.4, 1.2],
    "model.lag": [0.3, 0.2, 0.4],
}


def cars(**sections):
    return pg.load_scenario(CARS).updated({**ERRORS, **sections})


def on_the_road(scenario):
    """Return A, B and the rows of -e, from the vehicles' positions, speeds and readings.

    Each vehicle has a position, a speed, a driveline's output and a demand, all counted from steady
    cruising. The inputs are the two commands, the leader's demand, and each kind of error in turn.
    """
    headway, kp, kd = (np.resize(scenario[f"model.{name}"], 2) for name in ("headway", "kp", "kd"))
    lag = np.resize(scenario["model.lag"], 3)

    def rates(vector):
        position, speed, output, demand = vector[:12].reshape(4, 3)
        slope, gap_error, speed_error, relative_error = vector[15:].reshape(4, 2)
        seen_gap = np.diff(position) + gap_error
        seen_speed = speed[:2] + speed_error
        seen_relative = np.diff(speed) + relative_error
        aim = kp * (seen_gap - headway * seen_speed) + kd * (seen_relative - headway * output[:2])
        return np.concatenate(
            [
                speed,
                output + np.append(slope, 0),
                (np.append(demand[:2], vector[14]) - output) / lag,
                np.append((aim + vector[12:14] - demand[:2]) / headway, 0),
            ]
        )

    whole = np.array([rates(unit) for unit in np.eye(23)]).T
    position, speed = np.eye(12)[:6].reshape(2, 3, 12)
    return whole[:, :12], whole[:, 12:], headway[:, None] * speed[:2] - np.diff(position, axis=0)


def input_range(scenario, bounds):
    errors = np.ravel([np.resize(scenario[f"uncertainty.{name}"] or 0.0, 2) for name in NAMES])
    lower = np.concatenate([bounds.lower, [scenario["disturbance.lower"]], -errors], axis=None)
    upper = np.concatenate([bounds.upper, [scenario["disturbance.upper"]], errors], axis=None)
    return lower, upper


def independent_worst(scenario, bounds):
    lower, upper = input_range(scenario, bounds)
    return worst_continuous(*on_the_road(scenario), lower, upper, 50, 0.02).astype(float)


def held(A, B, step):
    n, m = B.shape
    return expm(np.block([[A, B], [np.zeros((m, n + m))]]) * step)[:n]


@pytest.mark.parametrize("follower", [0, 1])
@pytest.mark.parametrize("name", NAMES)
def test_each_error_alone_has_the_worst_case_of_the_equations_on_the_road(name, follower):
    alone = {f"uncertainty.{name}": np.eye(2)[follower].tolist()}
    calm = {"disturbance.lower": 0, "disturbance.upper": 0}
    scenario = pg.load_scenario(CARS).updated(UNLIKE | calm | alone)
    truth = independent_worst(scenario, pg.Box.zero(2))
    found = worst_case(scenario.problem, pg.Box.zero(2)).worst
    assert truth.max() > 0.5
    assert np.all(found >= truth - 1e-9)
    assert found == approx(truth, rel=0.005, abs=1e-6)


@given(st.lists(st.sampled_from([0.0, 0.01, 0.04]), min_size=8, max_size=8))
def test_planned_bounds_are_safe_and_tight_for_any_errors(sizes):
    errors = {f"uncertainty.{name}": sizes[2 * i : 2 * i + 2] for i, name in enumerate(NAMES)}
    scenario = cars(**errors)
    assert 5.43 < independent_worst(scenario, pg.plan(scenario).bounds).max() < 5.445


@pytest.mark.parametrize(
    ("scenario_file", "more"),
    [
        (CARS, {"simulation.plant": "physical"}),
        (HIGHWAY, {"model.dt": None, "shield.period": 0.04}),
    ],
)
def test_the_suggested_command_plays_the_witness_with_its_errors(cli, scenario_file, more):
    changes = {**ERRORS, "model.vehicles": 3, **more}
    flags = [
        word for name, value in changes.items() for word in ("--set", f"{name}={json.dumps(value)}")
    ]
    witness = cli("analyze", scenario_file, *flags, "--json").json["witness"]
    time = witness["time_to_collision"]
    command = [*shlex.split(witness["command"])[1:], "--set", f"simulation.duration={time}"]
    played = {row["name"]: row for row in cli(*command, "--json").json["constraints"]}
    assert played[witness["constraint"]]["entered"] == time
    assert played[witness["constraint"]]["reached"] == approx(witness["value"], abs=1e-9)

    A, B, rows = on_the_road(pg.load_scenario(scenario_file).updated(changes))
    step = held(A, B, witness["dt"])
    errors = [witness["errors"][name] for name in NAMES]
    state = np.zeros(12)
    for inputs in np.hstack([witness["commands"], witness["disturbances"], *errors]):
        state = step @ np.append(state, inputs)
    assert (rows @ state).max() == approx(witness["value"], abs=1e-9)
    assert all(np.any(values) for values in errors)


def test_the_handover_allows_for_the_errors():
    scenario = cars()
    new = pg.plan(scenario).bounds
    old = scenario.problem.limits
    hold = pg.hold_time(scenario.problem, old, new.scaled(0.5), new)
    hasty = pg.hold_time(scenario.problem.without_uncertainty(), old, new.scaled(0.5), new)
    A, B, rows = on_the_road(scenario)
    F, G = np.hsplit(held(A, B, 0.02), [12])
    gains = []
    for _ in range(2500):
        gains.append(rows @ G)
        rows = rows @ F
    sums = []
    for box in (new, new.scaled(0.5), old):
        lower, upper = input_range(scenario, box)
        sums.append(np.maximum(gains * lower, gains * upper).sum(axis=2).cumsum(axis=0))
    N, H, O = sums

    def worst(seconds):
        end = np.minimum(np.arange(2500) + round(seconds / 0.02), 2499)
        return (N + H[end] - H + O[-1] - O[end]).max()

    assert worst(hold) < 5.5 < worst(hasty)


def test_the_safe_set_sets_aside_what_the_errors_can_add():
    scenario = cars(**{"governor.state_error": 0, "governor.delay": 0})
    safe = pg.verify(pg.plan(scenario, "governor")).safe_set
    unforced = independent_worst(scenario, pg.Box.zero(2)).max()
    assert 5.445 - unforced - 0.02 < safe.limit.min() < 5.445 - unforced + 1e-3


def test_errors_that_leave_no_bounds_are_named():
    with pytest.raises(pg.NoSafeBoundsError, match="the uncertainty alone reaches"):
        pg.plan(cars(**{"uncertainty.gap": 6}))
    with pytest.raises(pg.NoSafeBoundsError, match="disturbance and the uncertainty together"):
        pg.plan(cars(**{"uncertainty.gap": 2}))


def test_a_governor_that_trusts_its_state_more_than_the_sensors_is_warned_of():
    def warned(state_error):
        certificate = pg.plan(cars(**{"governor.state_error": state_error}), "governor")
        return any("own sensors" in line for line in certificate_warnings(certificate))

    assert warned(0.23)
    assert not warned(0.24)


def test_the_stored_certificate_with_uncertainty_holds_only_for_its_errors(tmp_path):
    file = STORED / "cars.certificate.v2.json"
    stored = pg.load_certificate(file)
    assert pg.verify(stored).safe_set is not None
    document = stored.to_dict()
    assert document["version"] == 2
    assert "its gap to within 0.2 m" in " ".join(document["assumptions"])
    document["uncertainty"]["accel"] = 0.11
    document["uncertainty"]["gap"] = 0.25
    (tmp_path / "more.json").write_text(json.dumps(document))
    assert not pg.verify(pg.load_certificate(tmp_path / "more.json")).safe
