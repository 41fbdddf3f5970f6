from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from platoon_guard.analysis.auditing import spare as spare_module
from platoon_guard.analysis.auditing.spare import needed_gaps, spare_record
from platoon_guard.analysis.measuring.poses import Poses, gap_from_poses
from platoon_guard.analysis.response import envelope
from platoon_guard.analysis.signals import Stretch, signal, thinned
from platoon_guard.safety.shield.guard import VehicleGuard
from platoon_guard.safety.shield.needed_gap import needed_gap
from platoon_guard.safety.shield.terms import SensorTerms, ShieldTerms

TERMS = ShieldTerms(8.0, 3.0, 8.2, 0.3, 0.1, 0.05, 0.5, 0.2, 0.2, 0.05, 0.1)


def test_samples_are_sorted_and_none_with_a_shared_time_is_lost():
    made = signal(1.7e9 + np.array([2, 1, 1, np.nan, 0, 3]), [5, -1, 4, 9, 3, np.nan])
    assert made.values.tolist() == [3, -1, 4, 5]
    assert (np.diff(made.times) > 0).all()
    assert made.times - 1.7e9 == pytest.approx([0, 1, 1, 2], abs=1e-5)


def test_thinning_keeps_the_extremes():
    values = np.zeros(100_001)
    values[[777, 55_555]] = -3, 4
    curve = thinned(np.arange(100_001.0), values)
    assert (curve.values.min(), curve.values.max()) == (-3, 4) and len(curve.times) <= 3001


def test_the_envelope_is_its_definition_in_small_steps():
    random = np.random.default_rng(0)
    ticks = np.cumsum(random.integers(1, 200, 40))
    demands = random.uniform(-8, 3, 40)
    grid = np.arange(ticks[0], ticks[-1])
    in_force = demands[np.searchsorted(ticks, grid, "right") - 1]
    level, gained = demands[0], [0.0]
    for k in range(len(grid) - 1):
        largest = in_force[max(k - 120, 0) : k + 1].max()
        level = max(level, largest)
        after = largest + (level - largest) * np.exp(-0.001 / 0.3)
        gained.append(gained[-1] + (level + after) / 2000)
        level = after
    found = envelope(ticks / 1000, demands, 0.3, 0.12).integral(grid / 1000)
    assert found == pytest.approx(gained, abs=1e-4)


def test_needed_gaps_are_the_shields():
    speeds, ahead = np.random.default_rng(0).uniform(0, 40, (2, 300))
    one_by_one = [needed_gap(TERMS, v, w - v) for v, w in zip(speeds, ahead, strict=True)]
    assert needed_gaps(TERMS, speeds, ahead) == pytest.approx(one_by_one, abs=1e-3)


def test_where_the_shield_would_have_stepped_in():
    times = np.arange(101) / 10
    speed = signal(times, np.full(101, 25.0))
    record = spare_record(1, TERMS, signal(times, 20 - times), speed, speed)
    assert record.least == pytest.approx(10 - 14.493, abs=2e-3)
    assert record.interventions == (Stretch(5.6, 10.0),)


@pytest.mark.parametrize("sensor_period", [0.05, 0.5])
@pytest.mark.parametrize("spare", [-0.02, 0.02])
def test_the_spare_distance_is_negative_just_where_the_guard_steps_in(sensor_period, spare):
    terms = replace(TERMS, sensor_period=sensor_period)
    gap = needed_gaps(terms, np.array([25.01]), np.array([25.01]))[0] + spare
    guard = VehicleGuard(terms)
    guard.start_steady(0.0, 25.01)
    guard.sense_speed(0.0, 25.01)
    guard.sense_range(0.0, gap, relative_speed=0.0)
    outputs = [guard.command(k / 20, 0.0)[0] for k in range(round(20 * sensor_period) + 1)]
    assert (min(outputs) < 0) == (spare < 0)


@pytest.mark.parametrize(
    "changes",
    [
        {"relative_speed_sensor": False},
        {"speed_commands": True},
        {"sensors": (SensorTerms(0.2, 0.1, period=0.05),) * 3, "liars": 1},
    ],
)
@pytest.mark.parametrize("spare", [-0.05, 0.05])
def test_the_spare_distance_agrees_with_the_guard_of_each_kind(changes, spare):
    terms = replace(TERMS, sensor_period=0.05, **changes)
    gap = needed_gaps(terms, np.array([25.01]), np.array([25.01]))[0] + spare
    request = 25.01 if terms.speed_commands else 0.0
    relative_speed = 0.0 if terms.relative_speed_sensor else None
    guard = VehicleGuard(terms)
    guard.start_steady(0.0, 25.01)
    for k in range(60):
        guard.sense_speed(k / 20, 25.01)
        for source in range(1, len(terms.range_sensors) + 1):
            guard.sense_range(k / 20, gap, relative_speed=relative_speed, source=source)
        output, _ = guard.command((k + 1) / 20, request)
    assert (output < request) == (spare < 0)


KINDS = [
    {},
    {"sensor_period": 0.5},
    {"relative_speed_sensor": False},
    {"relative_speed_sensor": False, "sensor_period": 0.1},
    {"speed_commands": True, "sensor_period": 0.1},
    {"sensors": (SensorTerms(0.2, 0, False, 0.1, scan=True, min_range=1.0),)},
    {"sensors": (SensorTerms(0.2, 0.1, period=0.05), SensorTerms(0.2, 0, False, 0.1)), "liars": 1},
    {
        "sensors": (SensorTerms(0.2, 0.1, period=0.05), SensorTerms(0.5), SensorTerms(reach=9.0)),
        "liars": 1,
    },
]


@pytest.mark.parametrize("changes", KINDS[:6])
@pytest.mark.parametrize(("speed", "ahead"), [(25.0, 25.0), (12.0, 9.0), (3.0, 5.0)])
def test_on_steady_readings_the_guard_needs_the_gap_that_plan_prints(changes, speed, ahead):
    terms = replace(TERMS, buffer=3.0, max_speed=10.0, **changes)
    times = np.arange(11) / 10
    gap = signal(times, 80 + (ahead - speed) * times)
    record = spare_record(1, terms, gap, signal(times, [speed] * 11), signal(times, [ahead] * 11))
    needed = needed_gap(terms, speed, ahead - speed)
    assert gap.values.min() - record.least == pytest.approx(needed, abs=0.002)


def wavering(seed, middle):
    """Both speeds swing, and each reading errs by up to its bound."""
    noise = np.random.default_rng(seed).uniform
    times = np.arange(200) / 20
    speed = 12 + 2 * np.sin(times)
    gap = middle + 5 * np.cos(0.9 * times) + noise(-0.2, 0.2, 200)
    ahead = speed - 4.5 * np.sin(0.9 * times) + noise(-0.1, 0.1, 200)
    return [signal(times, each) for each in (gap, speed + noise(-0.05, 0.05, 200), ahead)]


@pytest.mark.parametrize("changes", KINDS)
@pytest.mark.parametrize("middle", [10.0, 18.0, 30.0])
def test_the_screen_hides_nothing_that_the_guard_finds_on_every_sample(
    monkeypatch, changes, middle
):
    terms = replace(TERMS, **changes)
    screened = spare_record(1, terms, *wavering(0, middle))
    monkeypatch.setattr(spare_module, "needed_gaps", lambda _, speeds, ahead: 0 * speeds + 1e3)
    whole = spare_record(1, terms, *wavering(0, middle))
    assert screened.interventions == whole.interventions
    assert screened.least == pytest.approx(whole.least, abs=2e-3)
    assert (screened.least < 0) == bool(screened.interventions)


def test_interventions_are_joined_only_within_half_a_second():
    times = np.arange(100) / 20
    speed = signal(times, [25.0] * 100)
    gaps = np.full(100, 14.4935)  # a hair more than is needed, so the screen leaves it to the guard
    gaps[[3, 9, *range(30, 64), 76]] = 14.0
    record = spare_record(1, TERMS, signal(times, gaps), speed, speed)
    assert record.interventions == (Stretch(0.15, 0.45), Stretch(1.5, 3.15), Stretch(3.8, 3.8))
    slow = signal(np.arange(5.0), [25.0] * 5)
    record = spare_record(1, TERMS, signal(slow.times, [15, 14, 14, 14, 15]), slow, slow)
    assert record.interventions == (Stretch(1, 3),)


def test_the_needed_gap_ends_where_too_few_sensors_see_to_outvote_a_liar():
    terms = replace(TERMS, sensors=(SensorTerms(), SensorTerms(reach=4.0)), liars=1)
    gap, speed = (signal([0, 1], [value] * 2) for value in (3.0, 25.0))
    assert spare_record(1, terms, gap, speed, speed).least == pytest.approx(-1.0)


def test_scattered_ranges_make_the_guard_brake_where_steady_ones_would_not():
    terms = replace(TERMS, relative_speed_sensor=False, sensor_period=0.05)
    times = np.arange(100) / 20
    speed = signal(times, [25.0] * 100)
    steady = np.full(100, needed_gap(terms, 25.0) + 0.5)
    scattered = steady + np.random.default_rng(0).uniform(-0.2, 0.2, 100)
    assert spare_record(1, terms, signal(times, steady), speed, speed).interventions == ()
    assert spare_record(1, terms, signal(times, scattered), speed, speed).least < -1


def test_a_gap_from_poses_is_along_the_followers_heading():
    random = np.random.default_rng(0)
    times = np.arange(50) / 10
    turns = Rotation.from_quat(random.normal(size=(50, 4)))
    places = random.normal(size=(50, 3))
    there = places + turns.apply([5.0, 0.7, -0.2])
    quaternions = 3 * turns.as_quat()
    quaternions[4] = 0
    there[20:30] = np.nan
    gap = gap_from_poses(Poses(times, places, quaternions), Poses(times, there, quaternions), 4.2)
    assert gap.values == pytest.approx([0.8] * 39)
    assert gap.holes == (Stretch(1.9, 3.0),)
