from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from platoon_guard.analysis.auditing.findings import Judgement
from platoon_guard.analysis.auditing.shield_audit import audit_shield
from platoon_guard.analysis.signals import VehicleLog, signal
from platoon_guard.safety.shield.terms import SensorTerms, ShieldTerms
from support.places import HIGHWAY

TERMS = ShieldTerms(8.0, 3.0, 8.2, 0.3, 0.1, 0.05, 0.5, 0.2, 0.2, 0.05, 0.1)
RADAR = SensorTerms(0.2, 0.1, period=0.05)

LIES = {
    "bias": lambda time, gap: gap + 30 * (time > 3),
    "ghost": lambda time, gap: np.where(time > 3, 0.1, gap),
    "too close": lambda time, gap: np.where(time > 3, -np.inf, gap),
    "freeze": lambda time, gap: np.maximum(gap, gap[60]),
    "blinding": lambda time, gap: np.where(time > 3, np.inf, gap),
}


def audited(lies, count=3, liars=1, least=10.0, lead=True, seed=0, terms=TERMS):
    """The gap closes at 2 m/s, down to `least`. `lies` has a function for each lying sensor."""
    random = np.random.default_rng(seed)
    sensors = {}
    for k in range(1, count + 1):
        time = random.uniform(0, 0.05) + np.arange(200) / 20
        gap = least + 2 * (10 - time) + random.uniform(-0.2, 0.2, 200)
        gap = lies.get(k, lambda time, gap: gap)(time, gap)
        sensors[k] = VehicleLog(gap=signal(time, gap), relative_speed=signal(time, [-2.0] * 200))
    time = np.arange(202) / 20
    follower = replace(sensors.pop(1), speed=signal(time, [6.0] * 202), further=sensors)
    leader = VehicleLog(speed=signal(time, [4.0] * 202)) if lead else VehicleLog()
    terms = replace(terms, sensors=terms.sensors or (RADAR,) * count, liars=liars)
    found = audit_shield([follower, leader], [terms], 8.0)
    return found, next(each for each in found.findings if each.assumption == "sensors")


@settings(max_examples=40, deadline=None, derandomize=True)
@given(
    lie=st.sampled_from(sorted(LIES)),
    sensors=st.sampled_from([(3, {1}), (3, {3}), (5, {1, 4})]),
    least=st.sampled_from([10.0, -1.0]),
    lead=st.booleans(),
    seed=st.integers(0, 99),
)
def test_a_liar_is_named_and_neither_hides_a_crash_nor_invents_one(lie, sensors, least, lead, seed):
    count, lying = sensors
    lies = dict.fromkeys(lying, LIES[lie])
    found, finding = audited(lies, count, len(lying), least, lead, seed)
    assert {each.sensor for each in found.outvoted} == lying
    assert found.crashed is found.alarming is (least < 0)
    assert found.min_gap == pytest.approx(least, abs=0.45)
    assert finding.verdict is Judgement.HELD and found.broken == ()
    assert all(2.9 < each.stretches[0].start < 3.6 for each in found.outvoted)


@pytest.mark.parametrize("seed", range(5))
def test_honest_sensors_out_of_phase_are_never_outvoted(seed):
    found, finding = audited({}, seed=seed)
    assert found.outvoted == [] and finding.verdict is Judgement.HELD
    assert found.gaps[0].unseen == ()


def test_one_liar_too_many_breaks_the_assumption_and_the_honest_sensor_shows_the_crash():
    found, finding = audited(dict.fromkeys((1, 2), LIES["bias"]), least=-1.0)
    assert finding.verdict is Judgement.BROKEN and "contradict sensors 1, 2" in finding.note
    assert found.crashed and found.outvoted == []


def test_two_sensors_with_one_liar_cannot_tell_a_ghost_from_a_crash():
    found, finding = audited({2: LIES["ghost"]}, count=2)
    assert not found.crashed and found.gaps[0].possible_crashes and not finding.broken


def test_sensors_that_are_all_trusted_must_agree():
    found, finding = audited({2: lambda time, gap: gap + 5}, count=2, liars=0, least=-1.0)
    assert finding.verdict is Judgement.BROKEN and finding.remedies[0].key == "shield.liars"
    assert found.gaps[0].possible_crashes


def test_a_short_reach_and_a_blind_zone_are_no_lies():
    def ultrasonic(time, gap):
        return np.where(gap > 4, np.inf, gap)

    found, finding = audited({3: ultrasonic}, least=1.0)
    assert found.outvoted == [] and not finding.broken
    assert found.min_gap == pytest.approx(1.0, abs=0.3)


def test_a_sensor_that_is_declared_but_not_recorded_leaves_the_gap_in_doubt():
    silent = dict.fromkeys((2, 3), lambda time, gap: gap * np.nan)
    found, finding = audited(silent)
    assert finding.verdict is Judgement.PARTLY_TESTED and found.gaps[0].unseen
    assert audited(silent, least=-1.0)[0].crashed


def test_the_command_names_the_sensor(cli, tmp_path):
    rows = [f"{k / 10},30,{30 + 9 * (k > 20)},30,10" for k in range(50)]
    log = tmp_path / "log.csv"
    log.write_text("\n".join(["time,a,b,c,v", *rows]))
    signals = ("gap_1=a", "gap_1.2=b", "gap_1.3=c", "speed_1=v", "speed_2=v")
    flags = ["audit", log, "--scenario", HIGHWAY, "--set=model.vehicles=2"]
    flags += [f"--signal={each}" for each in signals]
    assert "see shield.range_sensors" in cli(*flags).err
    flags += ["--set=shield.range_sensors=3", "--set=shield.liars=1"]
    outcome = cli(*flags)
    assert outcome.status == 0 and "Outvoted: range sensor 2 of vehicle 1." in outcome.out
    assert "it reads 39 m, where the vote gives 30 m" in outcome.out
    assert "it reads 21 m" in cli(*flags, "--mounting", "gap_1.2:gap-offset=9").out
    for wrong in ("gap_1.4:gap_offset=1", "gap_1:offset=1", "gap_1:gap_offset=-1", "gap_1"):
        assert "error: --mounting" in cli(*flags, "--mounting", wrong).err
    (outvoted,) = cli(*flags, "--json").json["outvoted"]
    assert outvoted == {"sensor": 2, "vehicle": 1, "from": 2.1, "to": 4.9}


def test_blinded_sensors_are_contradicted_by_the_speeds():
    assert audited({1: LIES["blinding"]}, count=1, liars=0)[1].broken[0].start < 3.1
    found, finding = audited(dict.fromkeys((1, 2), LIES["blinding"]), least=-1.0)
    assert finding.broken and found.crashed


def test_an_outvoted_sensor_that_the_speeds_bear_out_leaves_a_possible_crash():
    from_the_start = dict.fromkeys((1, 2), lambda time, gap: gap + 30)
    found, _ = audited(from_the_start, least=-1.0)
    assert [each.sensor for each in found.outvoted] == [3]
    assert not found.crashed and found.gaps[0].possible_crashes and found.alarming
    assert not audited(from_the_start, least=10.0)[0].alarming


@pytest.mark.parametrize("last", [-1.0, -np.inf])
def test_either_of_two_sensors_may_be_the_one_that_shows_a_crash(last):
    lies = {1: lambda time, gap: np.where(gap < 0, np.minimum(gap, last + 1), gap)}
    found, finding = audited(lies | {2: lambda time, gap: gap + 30}, count=2, least=-1.0)
    assert found.alarming and not found.crashed and not finding.broken


@pytest.mark.parametrize("count", [2, 3])
def test_sensors_that_are_too_close_to_measure_show_a_crash(count):
    def too_close(time, gap):
        return np.where(gap < 0, -np.inf, gap)

    lies = {3: lambda time, gap: gap + 30} | dict.fromkeys(range(1, count + 1), too_close)
    found, _ = audited(lies, least=-3.0)
    assert found.crashed and found.broken == () and found.gaps[0].crashes[-1].end > 9.9


def test_liars_cannot_refute_an_honest_sensor_with_their_own_relative_speeds():
    time = np.arange(200) / 20
    honest = VehicleLog(gap=signal(time, 19 - 2 * time), relative_speed=signal(time, [-2.0] * 200))
    liar = VehicleLog(gap=signal(time, [19.0] * 200), relative_speed=signal(time, [0.0] * 200))
    follower = replace(honest, speed=signal(time, [6.0] * 200), further={2: liar, 3: liar})
    found = audit_shield(
        [follower, VehicleLog()], [replace(TERMS, sensors=(RADAR,) * 3, liars=1)], 8.0
    )
    assert [each.sensor for each in found.outvoted] == [1] and found.alarming
