import json
import os

import numpy as np
import pytest
import yaml
from hypothesis import given, settings
from hypothesis import strategies as st

from platoon_guard import InputError, load_scenario, scenario_from
from platoon_guard.model.document import parse_document
from platoon_guard.model.files import write_atomic
from platoon_guard.model.keys import KEYS
from platoon_guard.model.models import MODELS
from platoon_guard.model.problem import Problem
from support import independent
from support.places import CONFIG, PAPER
from support.problems import platoon

TEXT = PAPER.read_text("utf-8")
LINEAR = "model: {type: linear, F: [[0.5]], G: [[1]]}\nlimits: {upper: 1}\n"
SPACES = "danger: {half_spaces: [{c: [1], b: 1}]}\n"


def wrapped(text):
    return "/**:\n  ros__parameters:\n" + "".join(f"    {line}\n" for line in text.splitlines())


def test_the_default_platoon_is_the_papers_printed_model():
    problem = platoon().problem
    assert np.allclose(problem.plant.A, independent.F)
    assert np.allclose(problem.plant.B, independent.G)
    assert np.allclose(problem.danger.c, independent.GAPS)
    assert np.allclose(problem.limits.upper**2, independent.GAMMA)
    assert problem.values == load_scenario(PAPER).problem.values


def test_a_problems_model_answers_for_it():
    problem = load_scenario(PAPER).problem
    at_rest = np.zeros((1, len(problem.plant.A) + 1))
    assert problem.model.gaps(problem, at_rest).tolist() == [[1.0, 1.0]]


def test_per_vehicle_values_reach_their_own_vehicle():
    problem = platoon(
        model__kp=[0.1, 0.2, 0.25], model__beta=[-0.1, -0.2, -0.3], model__gap=[1, 2]
    ).problem
    assert np.allclose(problem.plant.A[2:, :2], [[0.1, 0], [-0.2, 0.2], [0, -0.25]])
    assert np.allclose(np.diag(problem.plant.A)[2:], [0.6, 0.2, 0.4])
    assert problem.danger.b.tolist() == [1, 2]


def test_time_gap_danger_counts_the_gap_at_the_least_speed():
    problem = platoon(model__type="time_gap", danger__min_speed=10, danger__min_gap=0.5).problem
    assert problem.danger.b.tolist() == [2 + 0.5 * 10 - 0.5] * 2


@pytest.mark.parametrize("path", sorted(CONFIG.glob("*.yaml")), ids=lambda path: path.name)
def test_each_shipped_scenario_is_stable(path):
    assert load_scenario(path).problem.plant.decay_rate > 0


@pytest.mark.parametrize(
    "content",
    [
        TEXT.replace("gap: 1.0", "gap: 1").encode(),
        TEXT.replace("0.01", "1e-2").encode(),
        TEXT.replace("dt: 0.5", "dt: '0.5'").replace("vehicles: 3", 'vehicles: "3"').encode(),
        TEXT.replace("vehicles: 3", "vehicles: 3.0").replace("0.5 ", ".5 ").encode(),
        TEXT.replace("-0.1", "\u22120.1").replace("method: lmi", "method: LMI").encode(),
        TEXT.encode("utf-8-sig"),
        TEXT.encode("utf-16"),
        TEXT.encode("utf-16-be"),
        TEXT.encode("cp1252"),
        TEXT.replace("\n", "\r\n").encode(),
        json.dumps(yaml.safe_load(TEXT), indent="\t").encode(),
        wrapped(TEXT).encode(),
        f"---\n{TEXT}...\n".encode(),
    ],
    ids=range(13),
)
def test_a_file_as_people_type_it_reads_as_the_clean_one(tmp_path, content):
    (tmp_path / "s.yaml").write_bytes(content)
    assert load_scenario(tmp_path / "s.yaml").settings == load_scenario(PAPER).settings


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("model: {kp: 5}", ["model.kp", "unstable"]),
        (LINEAR.replace("0.5", "1.0") + SPACES, ["model.F", "unstable"]),
        (LINEAR.replace("F:", "A:").replace("G:", "B:") + SPACES, ["model.A", "unstable"]),
        ("danger: {min_gap: 1.0}", ["danger.min_gap", "origin"]),
        (LINEAR + SPACES.replace("b: 1", "b: 0"), ["half_spaces[0].b", "origin"]),
        (LINEAR + SPACES.replace("[1]", "[1, 2]"), ["half_spaces[0].c", "shape"]),
        (LINEAR.replace("[[1]]", "[[1], [2]]") + SPACES, ["model.G", "shape"]),
        (LINEAR.replace("[[0.5]]", "[[0.5, 0], [0]]") + SPACES, ["model.F", "shape"]),
        (LINEAR + SPACES + "disturbance: {upper: 1}", ["disturbance", "model.E"]),
        (LINEAR, ["danger.half_spaces", "missing"]),
        ("limits: {upper: [1, 2]}", ["limits.upper", "shape"]),
        ("limits: {lower: 0.5}", ["limits.lower", "at most 0"]),
        ("model: {dt: .nan}", ["model.dt", "finite"]),
        ("model: {gap: 1e999}", ["model.gap", "finite"]),
        ("model: {gap: 1 m}", ["model.gap", "without a unit"]),
        ("model: {vehicles: 2.5}", ["model.vehicles", "whole"]),
        ("model: {vehicles: 100000000}", ["model.vehicles", "at most 150"]),
        ("model: {vehicels: 3}", ["model.vehicels", "did you mean model.vehicles?"]),
        ("modle: {dt: 1}", ["modle", "did you mean model?"]),
        ("planner: {min_gap: 0}", ["did you mean danger.min_gap?"]),
        ("model: {headway: 1}", ["model.headway", "time_gap"]),
        ("model:\n  dt: 0,5", ["model.dt", "decimal comma"]),
        ("model: {dt: 0,5}", ["model.dt", "decimal comma"]),
        ("limits: {upper: [1,1, 0,9]}", ["limits.upper", "decimal comma"]),
        ("model:\n  dt: 0.5\n  dt: 0.4", ["model.dt", "duplicate"]),
        ('{"model": {"dt": 1, "dt": 2}}', ["dt", "duplicate"]),
        ("model.dt: 0.5\nmodel: {dt: 0.4}", ["model.dt", "duplicate"]),
        ("model:\n  dt:", ["model.dt", "empty"]),
        ("model:\n\tdt: 1", ["line 2", "tabs"]),
        ("attack: {kind: bais}", ["attack.kind", "did you mean bias?"]),
        ("attack: {kind: bias, targets: [4]}", ["attack.targets", "vehicle 4"]),
        ("attack: {kind: bias, start: 5, end: 5}", ["attack.end", "after"]),
        ("", ["empty"]),
        ("[1, 2]", ["sections"]),
        ("a: &a [*a]", ["circular"]),
        ("[" * 500 + "]" * 500, ["deep"]),
    ],
    ids=lambda value: value[0] if isinstance(value, list) else "",
)
def test_bad_input_exits_2_and_names_the_key_and_the_cause(cli, tmp_path, text, words):
    (tmp_path / "s.yaml").write_text(text)
    result = cli("plan", tmp_path / "s.yaml", "--json")
    assert (result.status, result.out) == (2, "")
    assert all(word in result.err for word in words), result.err


def test_aliases_are_read_but_cannot_blow_up():
    assert scenario_from(parse_document("model: {kp: &k 0.25, kd: *k}"))["model.kd"] == 0.25
    levels = [f"a{k}: &a{k} [{', '.join([f'*a{k - 1}'] * 9)}]" for k in range(1, 30)]
    with pytest.raises(InputError, match="aliases expanded"):
        parse_document("\n".join(["a0: &a0 1", *levels]))


def test_a_file_past_the_size_limit_is_refused(tmp_path):
    (tmp_path / "big.yaml").write_bytes(b"#" * (8 * 2**20 + 1))
    with pytest.raises(InputError, match="limit of 8 MiB"):
        load_scenario(tmp_path / "big.yaml")


SCALARS = st.none() | st.booleans() | st.floats() | st.integers(-3, 12) | st.text(max_size=4)


@pytest.mark.parametrize("name", KEYS)
@settings(max_examples=12)
@given(value=st.recursive(SCALARS, lambda inner: st.lists(inner, max_size=3), max_leaves=6))
def test_any_value_gives_a_finite_model_or_an_input_error(name, value):
    try:
        assert np.isfinite(scenario_from({name: value}).problem.plant.A).all()
    except InputError as error:
        assert ":" in str(error)


def test_a_failed_write_leaves_the_old_file_and_no_other(tmp_path, monkeypatch):
    def full_disk(_):
        raise OSError(28, "No space left on device")

    write_atomic(tmp_path / "c.json", "old")
    monkeypatch.setattr(os, "fsync", full_disk)
    with pytest.raises(InputError, match="No space"):
        write_atomic(tmp_path / "c.json", "new")
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("c.json", "old")]


def test_every_model_is_registered_and_answers_for_itself():
    assert tuple(MODELS) == KEYS["model.type"].choices
    unfinished = type("Unfinished", (Problem,), {})
    with pytest.raises(TypeError, match=r"honest_gains.*leader"):
        unfinished()
