import json
from dataclasses import replace

import pytest

from platoon_guard import Box, check_bounds, load_certificate, load_scenario, plan, verify
from platoon_guard.safety.certificate import parse_certificate
from support.places import CARS, PAPER, STORED
from support.problems import certificate_of, linear


@pytest.fixture
def verify_edited(cli, tmp_path):
    def run(edit):
        document = plan(load_scenario(PAPER).updated({"governor.enabled": True})).to_dict()
        edit(document)
        (tmp_path / "c.json").write_text(json.dumps(document))
        return cli("verify", tmp_path / "c.json", "--json")

    return run


def test_a_certificate_survives_its_file():
    certificate = plan(load_scenario(CARS).updated({"governor.enabled": True}))
    assert parse_certificate(certificate.to_json()).to_json() == certificate.to_json()
    assert {"version", "model", "danger", "assumptions", "lower", "upper"} < set(
        certificate.to_dict()
    )


@pytest.mark.parametrize(("name", "governor"), [("paper", False), ("cars", True)])
def test_stored_version_1_certificates_open_and_hold(name, governor):
    verdict = verify(load_certificate(STORED / f"{name}.certificate.v1.json"))
    assert (verdict.safe, verdict.safe_set is not None) == (True, governor)


@pytest.mark.parametrize(
    ("edit", "reason"),
    [
        (lambda d: d.update(upper=[0.5, 0.5, 0.5]), "gap_1 can reach"),
        (lambda d: d.update(lower=[-0.1, -0.1, -0.9]), "can reach"),
        (lambda d: d.update(lower=[0.01, 0, 0]), "leave out zero"),
        (lambda d: d.update(lower=[0.1] * 3, upper=[-0.1] * 3), "leave out zero"),
        (lambda d: d["limits"].update(upper=0.1), "exceed the physical limits"),
        (lambda d: d["danger"].update(min_gap=0.5), "can reach"),
        (lambda d: d.update(disturbance={"upper": 0.2}), "can reach"),
        (lambda d: d["governor"].update(horizon=3), "governor.horizon"),
        (lambda d: d["governor"].update(state_range=1e9), "governor.horizon"),
    ],
)
def test_a_certificate_edited_past_safety_is_refused(verify_edited, edit, reason):
    result = verify_edited(edit)
    assert (result.status, result.json["safe"]) == (1, False)
    assert reason in " ".join(result.json["reasons"])


@pytest.mark.parametrize(
    ("edit", "key"),
    [
        (lambda d: d.update(upper=[float("nan")] * 3), "upper[0]: must be finite"),
        (lambda d: d.update(upper=[0.1, 0.1]), "upper: wrong shape"),
        (lambda d: d.update(version=2), "version"),
        (lambda d: d.pop("danger"), "danger: missing"),
        (lambda d: d.pop("format"), "format"),
        (lambda d: d.update(governor=3), "governor"),
        (lambda d: d["model"].update(kp=9), "unstable"),
    ],
)
def test_a_malformed_certificate_is_bad_input(verify_edited, edit, key):
    result = verify_edited(edit)
    assert result.status == 2
    assert key in result.err


def test_the_stored_worst_values_are_not_believed():
    lie = [{"name": "gap_1", "limit": 1, "worst": 0.1}]
    assert not verify(certificate_of([0.5] * 3, constraints=lie)).safe


def test_touching_the_danger_set_is_not_safe():
    problem = linear([[0.0]], [[1.0]], [1.0], limit=2).problem
    assert not check_bounds(problem, Box.symmetric([1.0])).safe
    assert check_bounds(problem, Box.symmetric([1 - 1e-9])).safe


def test_narrower_bounds_still_hold():
    certificate = plan(load_scenario(PAPER))
    assert verify(replace(certificate, bounds=certificate.bounds.scaled(0.5))).safe
