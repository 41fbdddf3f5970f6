import json
from dataclasses import replace

import pytest
from pytest import approx

import platoon_guard as pg
from platoon_guard.safety.certificate import parse_certificate
from support.places import CARS, HIGHWAY, MIXED, PAPER, STORED


@pytest.fixture(scope="module")
def highway():
    return pg.load_scenario(HIGHWAY)


@pytest.fixture(scope="module")
def certificate(highway):
    return pg.plan(highway, "shield")


def test_the_stored_certificate_of_version_2_opens_and_gives_the_reference_gaps():
    stored = pg.load_certificate(STORED / "highway.certificate.v2.json")
    assert pg.verify(stored).safe
    needed = [pg.Shield(stored, vehicle=7).needed_gap(speed) for speed in (0, 10, 25, 35)]
    assert needed == approx([0.715, 5.561, 14.493, 21.232], abs=1e-3)


def test_only_a_shields_certificate_says_version_2_and_it_has_no_bounds(certificate):
    document = certificate.to_dict()
    assert document["version"] == 2  # which a reader of version 1 refuses
    assert not {"lower", "upper"} & set(document)
    assert parse_certificate(certificate.to_json()).shield == certificate.shield
    assert pg.plan(pg.load_scenario(CARS)).to_dict()["version"] == 1


def test_ahead_brake_defaults_to_what_each_vehicle_ahead_can_do():
    terms = pg.plan(pg.load_scenario(MIXED), "shield").shield
    assert [t.ahead_brake for t in terms] == approx([5.8, 5.8, 8.2, 5.8, 8.0])
    assert [t.lag for t in terms] == [0.3, 0.5, 0.5, 0.3, 0.5]


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"shield.brake": 0.2}, "shield.brake: vehicle 1's 0.2 m/s² is no stronger"),
        ({"shield.ahead_brake": 8.0}, "shield.ahead_brake: vehicle 1 .* 8.2 m/s²"),
        ({"disturbance.lower": -9}, "shield.ahead_brake: vehicle 7 .*the leader's limits"),
    ],
)
def test_plan_and_verify_refuse_the_same_terms_naming_the_key(highway, certificate, changes, words):
    with pytest.raises(pg.NoSafeBoundsError, match=words):
        pg.plan(highway.updated(changes), "shield")
    document = certificate.to_dict()
    for name, value in changes.items():
        section, key = name.split(".")
        document[section][key] = value
    forged = parse_certificate(json.dumps(document))
    assert not pg.verify(forged).safe
    with pytest.raises(pg.NoSafeBoundsError, match=words):
        pg.Shield(forged)


def test_a_shield_claims_no_limit_that_it_does_not_prove(highway, certificate):
    limited = highway.updated({"danger.max_accel": 2})
    assert "danger.max_accel" not in pg.plan(limited, "shield").problem.values
    verdict = pg.verify(replace(certificate, problem=limited.problem))
    assert verdict.reasons == ("danger.max_accel: the shield proves only the gaps",)


@pytest.mark.parametrize(
    ("damage", "words"),
    [
        (lambda d: d.update(version=1), "shield: needs a certificate of version 2"),
        (lambda d: d.update(version=4), "reads versions 1 to 3, got 4"),
        (lambda d: d.update(upper=3), "upper: has no place"),
        (lambda d: d["shield"].pop("delay"), "shield.delay: missing"),
        (lambda d: d["shield"].update(lag=[0.3]), "shield.lag: wrong shape"),
        (lambda d: d["shield"].update(delay=-1), "shield.delay: must be at least 0"),
    ],
)
def test_a_damaged_certificate_is_refused(certificate, damage, words):
    document = certificate.to_dict()
    damage(document)
    with pytest.raises(pg.InputError, match=words):
        parse_certificate(json.dumps(document))


def test_a_certificate_serves_only_its_own_mode_and_platoon(highway, certificate):
    cars = pg.load_scenario(CARS)
    with pytest.raises(pg.NoSafeBoundsError, match="it is a shield's"):
        pg.simulate(highway, "clamp", certificate)
    with pytest.raises(pg.NoSafeBoundsError, match="no shield section"):
        pg.simulate(highway, "shield", pg.plan(cars))
    with pytest.raises(pg.InputError, match="no shield section"):
        pg.Shield(pg.plan(cars))
    with pytest.raises(pg.InputError, match="is for 7 followers, and the scenario has 2"):
        pg.simulate(cars, "shield", certificate)
    weak = replace(certificate, shield=tuple(replace(t, brake=0.1) for t in certificate.shield))
    with pytest.raises(pg.NoSafeBoundsError, match="no stronger"):
        pg.simulate(highway, "shield", weak)


@pytest.mark.parametrize("vehicle", [0, 8, -1, 1.5, True, "1"])
def test_a_shield_is_for_a_follower(certificate, vehicle):
    with pytest.raises(pg.InputError, match="a follower from 1 to 7"):
        pg.Shield(certificate, vehicle)


@pytest.mark.parametrize(
    ("file", "words"), [(PAPER, "model.type"), (CARS, "shield.brake: missing")]
)
def test_plan_invents_no_terms(file, words):
    with pytest.raises(pg.InputError, match=words):
        pg.plan(pg.load_scenario(file), "shield")


def test_a_certificate_beyond_the_size_limit_is_not_parsed(certificate):
    with pytest.raises(pg.InputError, match="larger than the limit"):
        parse_certificate(certificate.to_json() + " " * 2**23)
