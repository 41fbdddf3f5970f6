"""Range sensors that lie."""

from dataclasses import replace
from math import inf, nan

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from platoon_guard.errors import InputError
from platoon_guard.safety.shield.front import Shield
from platoon_guard.safety.shield.needed_gap import needed_gap, sensor_gap
from platoon_guard.safety.shield.status import ShieldOutcome
from platoon_guard.safety.shield.terms import SensorTerms, faults_of, shield_assumptions
from platoon_guard.safety.shield.watch import Assumption
from support.mutants import mutant
from support.rig_plant import CAR, FLATTERING, Drive, braking_from

RADAR = SensorTerms(0.2, 0.1, period=0.05)
RANGER = SensorTerms(0.1, relative_speed_sensor=False, period=0.05)
SECTOR = replace(RANGER, scan=True)

# Each lie takes the time, the signal and the true value.
LIES = {
    "open road": lambda time, name, value: value + (200.0 if name == "gap" else 50.0),
    "slow drift": lambda time, name, value: value + (time if name == "gap" else 1.0),
    "speed only": lambda time, name, value: value + 10.0 * (name != "gap"),
    "ghost": lambda time, name, value: 2.0 if name == "gap" else -15.0,
    "closing ghost": lambda time, name, value: 9.0 - time if name == "gap" else -30.0,
    "too close": lambda time, name, value: -inf,
    "nothing": lambda time, name, value: inf,
    "garbage": lambda time, name, value: nan,
    "silence": lambda time, name, value: None,
    "on and off": lambda time, name, value: value * (3.0 if time % 0.4 < 0.2 else 0.05),
}


def among_liars(sensors, tolerated, lies, spare=1.5, **options):
    """Return a drive at 15 m/s. ``lies`` gives each lying sensor's lie, by its number."""
    terms = replace(CAR, sensors=tuple(sensors), liars=tolerated, sensor_period=0.05)

    def told(drive, source, name, value):
        is_lying = source in lies and name != "speed" and drive.time >= 0.5
        return LIES[lies[source]](drive.time, name, value) if is_lying else value

    gap = spare * max(sensor_gap(terms, sensor, 15.0) for sensor in sensors)
    return Drive(terms, 15.0, gap, told=told, every=(10, 10, 10), phase=(0, 3, 7), **options)


def hijacked(*arguments, **options):
    drive = among_liars(*arguments, noise=FLATTERING, **options)
    drive.ahead_accel = braking_from(3.0, CAR.ahead_brake)
    return drive.run(7.0)


@st.composite
def attacks(draw):
    liars = draw(st.integers(1, 2))
    count = draw(st.integers(liars + 1, 2 * liars + 1))
    kinds = st.sampled_from([RADAR, RADAR, RANGER, SECTOR])
    lies = st.dictionaries(
        st.integers(1, count), st.sampled_from(list(LIES)), min_size=liars, max_size=liars
    )
    return draw(st.lists(kinds, min_size=count, max_size=count)), liars, draw(lies)


@pytest.mark.parametrize(("count", "liars"), [(2, 1), (3, 1), (5, 2)])
def test_the_most_harmful_lie_is_outvoted_and_one_liar_more_crashes(count, liars):
    # The vote never falls as a liar's room rises, so no lie does more harm than a boundless room.
    drive = hijacked([RADAR] * count, liars, dict.fromkeys(range(1, liars + 1), "open road"))
    assert drive.overrated < 0
    assert 0 < drive.least_gap - CAR.min_gap < 0.1
    one_more = dict.fromkeys(range(1, liars + 2), "open road")
    assert hijacked([RADAR] * count, liars, one_more).least_gap < 0


@settings(max_examples=20)
@given(attacks())
def test_no_lie_overrates_the_room_or_raises_a_fault(attack):
    drive = hijacked(*attack)
    assert drive.overrated < 0
    assert drive.least_gap > CAR.min_gap
    assert drive.alarms == {}


@pytest.mark.parametrize("lie", LIES)
@pytest.mark.parametrize(("count", "liars"), [(3, 1), (5, 2)])
def test_no_lie_alters_an_honest_demand_and_the_liar_is_named(lie, count, liars):
    lies = dict.fromkeys(range(2, 2 + liars), lie)
    drive = among_liars([RADAR] * count, liars, lies, request=lambda _: 0.0, push=0.0, noise=None)
    drive.guard.start_steady(0.0, 15.0)
    drive.run(0.3).outputs.clear()
    assert set(drive.run(1.7).outputs) == {0.0}
    status = drive.status
    named = {int(name[-1]) for name in status.silent_sensors} | set(status.outvoted)
    assert (named, status.has_quorum, status.faults) == (set(lies), True, ())


def test_a_ghost_cannot_hold_a_standing_vehicle():
    drive = among_liars([RADAR] * 3, 1, {1: "closing ghost"})
    drive.speed = drive.ahead_speed = 0.0
    drive.request = lambda _: -1.0 if drive.time < 2 else 1.0
    assert drive.run(2.5).output == 1.0


@pytest.mark.parametrize("sensors", [[RADAR] * 3, [RADAR, RANGER, SECTOR]])
@pytest.mark.parametrize("reach", [500.0, 30.0])
def test_honest_sensors_are_never_named(sensors, reach):
    drive = among_liars(sensors, 1, {}, noise=None, reach=reach)
    drive.ahead_accel = lambda _: 8.2 if drive.time % 2 < 0.7 else -8.2
    named = {}
    drive.event = lambda _: named.update(drive.status.outvoted if drive.count % 3 == 0 else {})
    drive.run(3.0)
    assert named == {}


def test_with_too_few_sensors_a_ghost_brakes_and_too_many_silent_ones_do():
    options = {"request": lambda _: 0.0, "spare": 9.0}
    assert among_liars([RADAR] * 2, 1, {2: "ghost"}, **options).run(0.7).output == -8
    drive = among_liars([RADAR] * 3, 1, {1: "silence", 3: "garbage"}, **options).run(1.0)
    assert drive.status.outcome is ShieldOutcome.SILENT_SENSOR


def test_a_fault_that_more_sensors_see_than_may_lie_is_the_vehicles():
    drive = among_liars([RADAR] * 3, 1, {}, spare=3.0).run(1.0)
    drive.gap /= 2
    assert set(drive.run(0.3).alarms) == {Assumption.GAP_JUMP}


def test_a_guard_that_takes_the_largest_room_crashes():
    drive = among_liars([RADAR] * 3, 1, {1: "slow drift"}, noise=FLATTERING)
    drive.ahead_accel = braking_from(3.0, CAR.ahead_brake)
    with mutant("vote.py", "[-1 - liars]", "[-liars]") as broken:
        drive.guard = broken.VehicleGuard(drive.terms)
    assert drive.run(7.0).least_gap < CAR.min_gap


def test_the_needed_gap_is_that_of_the_second_best_sensor():
    terms = replace(CAR, sensors=(SECTOR, RADAR, RANGER), liars=1)
    assert sensor_gap(terms, RADAR, 25) < needed_gap(terms, 25) < sensor_gap(terms, SECTOR, 25)
    assert needed_gap(terms, 25) == sensor_gap(terms, RANGER, 25)


def test_the_terms_of_a_vote():
    (fault,) = faults_of([replace(CAR, liars=1)], 8.0)
    assert fault.startswith("shield.liars")
    terms = replace(CAR, sensors=(RADAR,) * 3, liars=1)
    assert "all but shield.liars" in " ".join(shield_assumptions(terms))
    with pytest.raises(InputError, match="several range sensors"):
        Shield(terms)
