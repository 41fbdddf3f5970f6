"""The keys of the vote and the field, and the certificate of version 3 that states them."""

import json
from copy import deepcopy

import pytest
import shapely
from hypothesis import given, settings
from hypothesis import strategies as st

import platoon_guard as pg
from platoon_guard.model.shapes import footprint_of
from platoon_guard.safety.certificate import parse_certificate
from platoon_guard.safety.certificate_file import verified_shield
from platoon_guard.safety.declared_terms import terms_of
from platoon_guard.safety.shield.field_terms import FieldTerms
from platoon_guard.safety.shield.terms import SensorTerms
from support.places import HIGHWAY, SHIELDED_ROBOTS, STORED

VOTE = STORED / "vote.certificate.v3.json"
FIELD = STORED / "field.certificate.v3.json"
BODY = ((0.16, 0.12), (-0.12, 0.12), (-0.12, -0.12), (0.16, -0.12))
ROUND = {"field.footprint": 0.2, "field.scanner": [0.1, 0, 3.14], "field.max_steering": 1}


def robots(changes):
    return pg.load_scenario(SHIELDED_ROBOTS).updated(changes)


def test_the_stored_vote_opens_with_each_sensors_terms():
    stored = pg.load_certificate(VOTE)
    assert pg.verify(stored).safe
    terms = stored.shield[1]
    assert (terms.liars, terms.max_speed, stored.leader_braking) == (1, 36, 8)
    assert terms.range_sensors == (
        SensorTerms(0.2, 0.1, True, 0.05),
        SensorTerms(0.05, 0.1, False, 0.1, scan=True, reach=120),
        SensorTerms(0.4, 0.1, True, 0.05, min_range=0.25),
    )


def test_the_stored_field_opens_with_its_body_and_steering():
    stored = pg.load_certificate(FIELD)
    assert pg.verify(stored).safe
    assert stored.shield[0].field == FieldTerms(
        BODY, (0, 0, 0), 1.5, steering_lag=0.1, steering_delay=0.05, steering_error=0.05
    )


@pytest.mark.parametrize(
    ("changes", "version"),
    [
        ({}, 2),
        ({"shield.range_sensors": 1, "shield.liars": 0}, 2),
        ({"track.straight": 4, "track.radius": 1.5, "track.width": 1.2}, 2),
        ({"shield.max_speed": [1, 2, 3]}, 3),
        ({"shield.range_sensors": 3, "shield.liars": 1}, 3),
        ({"shield.sensors": [{"type": "scan", "min_range": 0.15}]}, 3),
        ({"model.headway": 0}, 3),
        (ROUND, 3),
        (
            ROUND
            | {"field.wheelbase": 0.33, "field.no_return": "clear", "field.upside_down": True},
            3,
        ),
        (
            {
                "shield.max_speed": 1,
                "disturbance.lower": None,
                "disturbance.upper": None,
                "simulation.disturbance": None,
            },
            3,
        ),
    ],
)
def test_a_certificate_has_the_lowest_version_that_keeps_all_its_terms(changes, version):
    scenario = robots(changes)
    planned = pg.plan(scenario)
    text = planned.to_json()
    assert json.loads(text)["version"] == version
    read = parse_certificate(text)
    assert read.shield == verified_shield(text).shield == terms_of(scenario)
    assert terms_of(read.scenario()) == read.shield
    assert read.leader_braking == verified_shield(text).leader_braking == planned.leader_braking
    assert read.to_dict() == planned.to_dict()


def places(document, path=()):
    """The path of every key in a document."""
    for key, value in document.items() if isinstance(document, dict) else enumerate(document):
        yield (*path, key)
        if isinstance(value, dict) or key == "sensors":
            yield from places(value or [], (*path, key))


@pytest.mark.parametrize("file", [VOTE, FIELD])
def test_no_lost_key_changes_the_terms(file):
    whole = json.loads(file.read_text())
    expected = verified_shield(file.read_text())
    refused = 0
    for *parents, key in places(whole):
        section = document = deepcopy(whole)
        for parent in parents:
            section = section[parent]
        del section[key]
        try:
            assert verified_shield(json.dumps(document)) == expected, (parents, key)
        except pg.InputError:
            refused += 1
            with pytest.raises(pg.InputError):
                parse_certificate(json.dumps(document))
    assert refused > 35


@pytest.mark.parametrize(
    ("damage", "error", "words"),
    [
        (lambda d: d.update(version=2), pg.InputError, "needs a certificate of version 3"),
        (lambda d: d.update(field=3), pg.InputError, "field: expected a mapping"),
        (lambda d: d["shield"].update(lag=None), pg.InputError, "shield.lag: the value is empty"),
        (lambda d: d["field"].update(scanner=[0, 0]), pg.InputError, "field.scanner: expected"),
        (lambda d: d["shield"].update(brake=0.01), pg.NoSafeBoundsError, "no stronger"),
        (lambda d: d["danger"].update(max_accel=1), pg.NoSafeBoundsError, "only the gaps"),
    ],
)
def test_a_guard_refuses_what_verify_does(cli, tmp_path, damage, error, words):
    document = json.loads(FIELD.read_text())
    damage(document)
    with pytest.raises(error, match=words):
        verified_shield(json.dumps(document))
    (tmp_path / "c.json").write_text(json.dumps(document))
    found = cli("verify", tmp_path / "c.json")
    assert found.status == (2 if error is pg.InputError else 1)
    assert words in found.out + found.err


def test_fixed_bounds_are_no_shield_and_state_their_own_scenario():
    file = STORED / "cars.certificate.v1.json"
    with pytest.raises(pg.InputError, match="no shield section"):
        verified_shield(file.read_text())
    certificate = pg.load_certificate(file)
    assert certificate.scenario().problem.values == certificate.problem.values


def test_sensors_default_to_the_vehicles_keys():
    followers = terms_of(pg.load_scenario(HIGHWAY).updated({"shield.range_sensors": 3}))
    assert {terms.range_sensors for terms in followers} == {
        (SensorTerms(0.2, 0.1, True, 0.05),) * 3
    }


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"shield.sensors": [{}], "shield.range_sensors": 2}, "is 2, but shield.sensors lists 1"),
        ({"shield.sensors": [{}] * 10}, "shield.sensors: lists 10"),
        ({"shield.sensors": [{"reach": 1, "min_range": 2}]}, r"sensors\[0\].reach: must be above"),
        ({"shield.sensors": [{}, {"period": [1, 1]}]}, r"sensors\[1\].period: wrong shape"),
        ({"field.footprint": 0.2}, "field.scanner: missing"),
        (ROUND | {"field.scanner": [0, 0, 180]}, "give it in rad"),
        (ROUND | {"field.footprint": 0}, "a radius must be above 0"),
        (ROUND | {"field.footprint": [[0, 0, 0]]}, r"each corner is \[x, y\]"),
        (ROUND | {"field.footprint": [[0, 0], [1, 1]]}, "expected 3 to 64 corners"),
        (ROUND | {"field.footprint": [[0, 0], [1, 1], [2, 2]]}, "on one line"),
        (ROUND | {"field.footprint": [[1, 1], [-1, -1], [1, -1], [-1, 1]]}, "not convex"),
        (ROUND | {"field.footprint": "[[0, 0], [1"}, "field.footprint: line"),
        ({"track.radius": 1}, "track.straight: missing"),
        ({"track.straight": 1, "track.radius": 1, "track.width": 2}, "track.width"),
        ({"guard": "off"}, "guard: 'off' is not one of"),
    ],
)
def test_bad_keys_are_refused_by_name(changes, words):
    with pytest.raises(pg.InputError, match=words):
        pg.plan(robots(changes))


def test_a_footprint_can_be_pasted_from_nav2():
    text = "[ [0.16, -0.12], [-0.12, -0.12], [-0.12, 0.12], [0.16, 0.12] ]"
    assert terms_of(robots(ROUND | {"field.footprint": text}))[0].field.footprint == BODY


@settings(max_examples=150)
@given(st.lists(st.tuples(*[st.integers(-3, 3)] * 2), min_size=3, max_size=6, unique=True))
def test_a_footprint_is_taken_only_if_shapely_finds_it_convex(corners):
    body = shapely.Polygon(corners)
    try:
        taken, _ = footprint_of([list(corner) for corner in corners])
    except pg.InputError:
        assert not (body.is_valid and body.equals(body.convex_hull))
    else:
        assert shapely.LinearRing(taken).is_ccw
        assert shapely.Polygon(taken).equals(body.convex_hull)
