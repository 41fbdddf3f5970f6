import math
import random
from dataclasses import replace
from functools import partial

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from platoon_guard.errors import InputError
from platoon_guard.safety.shield import motion, rule
from platoon_guard.safety.shield.front import Shield
from platoon_guard.safety.shield.motion import distance_to_rest
from platoon_guard.safety.shield.status import ShieldOutcome
from platoon_guard.safety.shield.terms import ShieldTerms, braking_ahead, faults_of
from support.mutants import mutant
from support.shield_plant import (
    PATTERNS,
    TICK,
    Car,
    follow,
    resting_place,
    stopping_leader,
    worst_errors,
)

EXACT = ShieldTerms(brake=8, accel=3, ahead_brake=8, lag=0.3, delay=0.1, period=0.05, min_gap=0.5)
CAR = replace(
    EXACT,
    ahead_brake=8.2,
    accel_error=0.2,
    gap_error=0.2,
    speed_error=0.05,
    relative_speed_error=0.1,
)
TRUCK = replace(CAR, brake=5, accel=1, lag=0.6, delay=0.3)
NOT_FINITE = [math.nan, math.inf, -math.inf]


def steady(terms, kind=Shield):
    shield = kind(terms)
    shield.start_steady(-1.0, 25.0)
    return shield


def unguarded(terms):
    return lambda time, request, *reading: min(max(request, -terms.brake), terms.accel)


def safe_gap(terms, speed, past=0.0):
    """Return a gap from which the worst car can still stop, by the plant alone."""
    distance = resting_place(Car(terms, speed, past=past), past)
    return terms.min_gap + 0.01 + max(0.0, distance - speed**2 / 2 / terms.assumed_ahead_braking)


def emergency_stop(terms=CAR, speed=25.0, at=2.0, shield=Shield, **how):
    """Return the track of the worst car, hijacked, behind the hardest stop allowed."""
    seconds = at + speed / terms.sure_braking + 3
    car = Car(terms, speed, -safe_gap(terms, speed))
    leader = stopping_leader(speed, terms.ahead_brake, at, seconds)
    return follow(leader, car, steady(terms, shield).step, **how)


def platoon_gaps(followers, speed, patterns, guarded=True):
    """Return the least gap of each hijacked follower, front to back, behind an 8 m/s² stop."""
    tick = 0.025
    track = stopping_leader(speed, 8.0, 1.0, 7 + speed / 5, tick)
    least = []
    for index, terms in enumerate(followers):
        # The stop reaches each vehicle later, so the one ahead goes on, braking, a little longer.
        rest = stopping_leader(track.speeds.pop(), terms.ahead_brake, 0.0, 0.7, tick)
        last = track.positions.pop()
        track.positions += [last + distance for distance in rest.positions]
        track.speeds += rest.speeds
        position = track.positions[0] - safe_gap(terms, speed)
        car = Car(terms, speed, position, patterns[index % len(patterns)], tick=tick, seed=index)
        step = steady(terms).step if guarded else unguarded(terms)
        track = follow(track, car, step)
        least.append(min(track.gaps))
        if not guarded:
            break
        assert min(track.speeds) == 0  # the run is long enough for the stop to reach this vehicle
    return least


@st.composite
def any_terms(draw):
    def up_to(most, least=0.0):
        return draw(st.sampled_from([least, most]) | st.floats(least, most))

    return ShieldTerms(
        brake=up_to(10, 3),
        accel=up_to(5, 0.2),
        ahead_brake=up_to(12, 1),
        lag=draw(st.just(0.0) | st.floats(0.08, 1)),
        delay=TICK * draw(st.integers(0, 40)),
        period=TICK * draw(st.integers(1, 25)),
        min_gap=up_to(2),
        accel_error=up_to(1),
        gap_error=up_to(1),
        speed_error=up_to(0.5),
        relative_speed_error=up_to(0.5),
        buffer=draw(st.sampled_from([0, 0, 0, 2.0])),
    )


# The needed gap


@pytest.mark.parametrize(
    ("terms", "gaps"),
    [
        (EXACT, [0.500, 4.644, 11.390, 15.890]),
        (CAR, [0.715, 5.561, 14.493, 21.232]),
        (replace(CAR, brake=6), [0.716, 7.921, 28.553, 48.616]),
    ],
)
def test_the_needed_gap_has_the_reference_values_and_is_where_zero_passes(terms, gaps):
    for speed, reference in zip([0, 10, 25, 35], gaps, strict=True):
        needed = Shield(terms).needed_gap(speed)
        assert needed == pytest.approx(reference, rel=0.02)
        assert steady(terms).step(0, 0, needed + 1e-6, speed, 0) == 0
        assert steady(terms).step(0, 0, needed - 1e-3, speed, 0) < 0


def test_a_fast_vehicle_ahead_does_not_make_up_for_a_gap_under_min_gap():
    shield = steady(CAR)
    assert shield.needed_gap(5, 25) == pytest.approx(0.7, abs=1e-3)
    assert shield.step(0, 0, 0.69, 5, 25) == -8


@pytest.mark.parametrize("steps", [0, 1, 20])
@given(st.floats(0, 40), st.floats(1, 10), st.floats(0, 15), st.floats(0.05, 1))
def test_the_stopping_distance_is_never_short_however_early_its_search_ends(
    steps, speed, braking, excess, lag
):
    times = np.linspace(0, (speed + excess * lag) / braking, 20001)
    speeds = np.maximum(speed - braking * times - excess * lag * np.expm1(-times / lag), 0)
    true = (speeds[1:] + speeds[:-1]).sum() / 2 * times[1]
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(motion, "_STOP_STEPS", steps)
        distance = distance_to_rest(speed, braking, excess, lag)
    assert distance >= true - 1e-6
    assert steps < 20 or distance < true + 1e-5


# Hijacked platoons


@pytest.mark.parametrize(
    ("vehicles", "speed"), [(2, 0.0), (2, 0.5), (3, 10.0), (8, 25.0), (8, 35.0), (100, 35.0)]
)
@pytest.mark.long
def test_a_hijacked_platoon_stops_clear_and_crashes_unguarded(vehicles, speed):
    followers = [CAR] * (vehicles - 1)
    patterns = ["worst", "hardest"]  # each of the worst follows one that brakes at its hardest
    assert min(platoon_gaps(followers, speed, patterns)) > CAR.min_gap
    assert min(platoon_gaps(followers, speed, patterns, guarded=False)) < 0


@pytest.mark.parametrize("pattern", PATTERNS)
def test_a_platoon_of_like_drivelines_stops_clear(pattern):
    assert min(platoon_gaps([CAR] * 4, 30.0, [pattern])) > CAR.min_gap


def test_trucks_and_cars_stop_clear_of_each_other():
    followers = [CAR, TRUCK, replace(CAR, ahead_brake=5.2), TRUCK]
    assert faults_of(followers[::-1], 8.0) == []
    for patterns in (["worst"], ["hardest", "worst"], ["worst", "hardest"]):
        assert min(platoon_gaps(followers, 25.0, patterns)) > CAR.min_gap


def test_a_truck_that_is_declared_as_a_car_crashes():
    declared = Shield(CAR)

    def step(*args):
        return min(max(declared.step(*args), -TRUCK.brake), TRUCK.accel)

    truck = Car(TRUCK, 25.0, -safe_gap(TRUCK, 25.0))
    track = follow(stopping_leader(25.0, 8, 8, 16), truck, step)
    assert min(track.gaps) < 0


@pytest.mark.parametrize("terms", [EXACT, CAR, TRUCK])
@pytest.mark.parametrize("speed", [10.0, 25.0, 35.0])
def test_the_worst_case_ends_its_hard_stop_within_5_cm_of_min_gap(terms, speed):
    track = emergency_stop(terms, speed)
    stop = track.speeds.index(0.0)
    assert min(track.gaps) > terms.min_gap
    assert track.gaps[stop] < terms.min_gap + 0.05
    assert track.speeds[stop - round(1 / TICK)] > terms.sure_braking / 2  # it did not creep there


def attacked(terms, speed, seed, shield=Shield):
    """Return a track on which all that the terms allow happens at random."""
    chance = random.Random(seed)
    seconds = 5 + speed / min(terms.sure_braking, terms.ahead_brake)
    leader = stopping_leader(speed, terms.ahead_brake, chance.uniform(0, 3), min(seconds, 12))
    pattern = chance.choice(["worst", "worst", "random"])
    position = -safe_gap(terms, speed, terms.accel) - chance.choice([0, 5])
    car = Car(terms, speed, position, pattern, past=terms.accel, seed=seed)
    running = [shield(terms)]
    restarts = chance.choice([0, 0, 0.02])
    wild = chance.choice([0, 0, 0.3])
    rate = chance.choice([0.7, 2, 4]) * TICK / terms.period
    oldest = chance.choice([0, 5, 40])
    lost = chance.choice([0, 0.5])

    def step(*args):
        if chance.random() < restarts:
            running[0] = shield(terms)
        return running[0].step(*args)

    def request(time):
        if chance.random() < wild:
            return chance.choice([*NOT_FINITE, -1e9, chance.uniform(-terms.brake, terms.accel)])
        return terms.accel

    return follow(
        leader,
        car,
        step,
        request,
        calls=lambda count: int(chance.random() < rate),
        age=lambda count: None if chance.random() < lost else chance.randint(0, oldest),
        errors=lambda: worst_errors(terms, chance.choice([-1, -1, 1])),
        epoch=chance.choice([0, -5, 1.8e9]),
    )


@settings(max_examples=50)
@given(any_terms(), st.floats(0, 35), st.integers(0, 2**32))
def test_no_terms_and_no_attack_close_the_gap(terms, speed, seed):
    track = attacked(terms, speed, seed)
    assert min(track.gaps) > terms.min_gap
    assert all(-terms.brake <= demand <= terms.accel for demand in track.demands)


# The limit, against the plant


def spare_by_plant(terms, seed, shield=Shield):
    """Send a random history. Return the shield, and the room that the plant leaves by demand."""
    chance = random.Random(seed)
    car = Car(terms, chance.uniform(0, 30), past=terms.accel)
    guard = shield(terms)
    period = round(terms.period / TICK)
    states = []
    wait = 0
    while len(states) < 60 or wait > 0:
        states.append((car.position, car.speed))
        demand = None
        if wait == 0:
            request = chance.uniform(-terms.brake, terms.accel)
            demand = guard.step((len(states) - 1) * TICK, request, 1e4, car.speed, 0, 0.0)
            wait = chance.randint(1, period)
        car.move(demand)
        wait -= 1
    now = len(states)
    states.append((car.position, car.speed))
    then = now - chance.choice([0, 3, 37])
    position, speed = states[then]
    wanted = chance.uniform(-terms.brake, terms.accel)
    rest = resting_place(car, wanted) + chance.choice([0.001, 0.001, -20, 20])
    gap = max(rest - position, 0.01) + terms.min_gap + terms.gap_error
    measured_speed = speed - terms.speed_error
    sent = guard.step(now * TICK, 1e3, gap, measured_speed, -speed, then * TICK)
    last_place = position + gap - terms.gap_error - terms.min_gap
    return guard, sent, lambda demand: last_place - resting_place(car, demand)


def bisected(spare, terms):
    low = -terms.brake
    high = terms.accel
    for _ in range(14):
        middle = (low + high) / 2
        if spare(middle) >= 0:
            low = middle
        else:
            high = middle
    return low


@given(any_terms(), st.integers(0, 2**32))
def test_the_limit_is_the_largest_demand_with_which_the_plant_stops_in_time(terms, seed):
    # With a longer period and delay the shield merges demands a tick apart, and is less tight.
    terms = replace(terms, buffer=0, period=min(terms.period, 0.1), delay=min(terms.delay, 0.2))
    shield, sent, spare = spare_by_plant(terms, seed)
    largest = bisected(spare, terms)
    for limit in (sent, shield.limit()):
        assert limit == -terms.brake or spare(limit) > 0
        assert limit > largest - 2e-3 or spare(limit) < 1e-3
    assert shield.spare() == pytest.approx(spare(-terms.brake), abs=2e-4)


@given(any_terms(), st.integers(0, 2**32), st.floats(0, 1))
def test_the_quick_bound_never_passes_what_the_exact_one_refuses(terms, seed, share):
    looked = spare_by_plant(terms, seed)[0]._decider.rule
    candidate = share * (terms.accel + terms.brake) - terms.brake
    looked.room = looked.distance(candidate) - 2e-6
    assert not looked.plainly_fits(candidate)


def test_a_search_that_ends_early_errs_toward_braking(monkeypatch):
    for steps in (0, 1, 2):
        monkeypatch.setattr(rule, "_SEARCH_STEPS", steps)
        for seed in range(8):
            _, sent, spare = spare_by_plant(CAR, seed)
            assert sent == -CAR.brake or spare(sent) > 0


@given(any_terms(), st.floats(0, 35), st.floats(-5, 5), st.floats(0, 1), st.floats(0, 10))
def test_the_buffer_never_raises_the_limit(terms, speed, relative_speed, share, extra):
    plain = steady(replace(terms, buffer=0))
    eased = steady(replace(terms, buffer=2))
    reading = (plain.needed_gap(speed, relative_speed) + extra - 1, speed, relative_speed)
    request = terms.accel - share * (terms.accel + terms.brake)
    plain.step(0, request, *reading)
    sent = eased.step(0, request, *reading)
    assert sent <= max(request, -terms.brake)
    assert sent == -terms.brake or plain._decider.rule.spare(sent) >= 0


def test_the_buffer_eases_in_before_the_limit_and_keeps_a_hijacked_car_further_back():
    shield = steady(replace(CAR, buffer=2))
    assert -1 < shield.step(0, 0, shield.needed_gap(25) + 1, 25, 0) < 0 < shield.limit()
    assert shield.outcome == ShieldOutcome.EASED
    track = emergency_stop(replace(EXACT, buffer=2), at=40.0)
    assert track.gaps[4000] == pytest.approx(11.39 + 2, abs=0.1)
    assert min(track.gaps) > EXACT.min_gap


def test_the_easing_ends_with_its_cause():
    shield = steady(replace(CAR, buffer=2))
    assert shield.step(0, 3, 16, 25, 0) < 0
    assert -0.7 < shield.step(0.05, 0, 16, 25, 0) < 0  # not the request less the earlier cut of 3
    assert shield.step(0.1, 1, 60, 25, 0) == 1


# Requests


@given(st.lists(st.floats(-8, 3), min_size=1, max_size=20))
def test_a_safe_request_passes_unchanged(requests):
    shield = Shield(CAR)
    for count, request in enumerate(requests):
        assert shield.step(0.05 * count, request, 25.0, 25.0, 0.0) == request
        assert shield.outcome == ShieldOutcome.PASSED
        assert shield.limit() == CAR.accel


@pytest.mark.parametrize(("request_", "sent"), [(1e300, 3), (3.01, 3), (-8.01, -8), (-1e300, -8)])
def test_a_request_out_of_range_is_cut(request_, sent):
    shield = Shield(CAR)
    assert shield.step(0, request_, 100, 25, 0) == sent
    assert shield.outcome == ShieldOutcome.SATURATED


@pytest.mark.parametrize("request_", NOT_FINITE)
def test_a_request_that_is_not_finite_becomes_gentle_braking_under_the_same_limit(request_):
    shield = Shield(CAR)
    assert shield.step(0, request_, 100, 25, 0) == pytest.approx(-2.15)
    assert shield.outcome == ShieldOutcome.NOT_FINITE
    track = emergency_stop(at=0.0, request=lambda time: request_)
    assert min(track.demands) < -7
    assert min(track.gaps) > CAR.min_gap


def test_float32_arguments_do_not_lower_the_precision():
    arguments = np.array([1000.05, 3, 14.6, 25, 0, 1000.0], dtype=np.float32)
    sent = steady(CAR).step(*arguments)
    assert type(sent) is float
    assert sent == steady(CAR).step(*arguments.tolist())


# Measurements

BAD = (None, *NOT_FINITE, 1e300)
INVALID = [
    *[(bad, 25, 0) for bad in BAD if bad != -math.inf],
    *[(100, bad, 0) for bad in BAD],
    *[(100, 25, 0, bad) for bad in (*NOT_FINITE, 1.001, -1e300)],
]


@pytest.mark.parametrize("reading", INVALID, ids=str)
def test_without_a_valid_gap_and_speed_it_brakes_fully(reading):
    shield = Shield(CAR)
    assert shield.step(1, 0, *reading) == shield.limit() == -8
    assert shield.outcome == ShieldOutcome.NO_MEASUREMENT
    assert shield.spare() < 0


@pytest.mark.parametrize("bad", BAD)
@pytest.mark.parametrize("index", range(3))
def test_an_invalid_value_counts_as_none_and_the_others_still_count(index, bad):
    sent = []
    for value, gap in ((bad, 16), (None, 16), (None, 5)):
        shield = steady(CAR)
        shield.step(0.95, 0, 16, 25, 0)
        reading = [gap, 25, 0]
        reading[index] = value
        sent.append(shield.step(1, 3, *reading))
    assert -8 < sent[1] < 3
    assert sent[0] == (-8 if (index, bad) == (0, -math.inf) else sent[1])
    assert sent[2] == (-8 if index else sent[1])


def test_of_two_gaps_for_one_instant_the_nearer_counts():
    shield = steady(CAR)
    assert [shield.step(0, 0, gap, 25, 0) for gap in (14.6, 99, 14.5)] == [0, 0, 0]
    assert -8 < shield.step(0, 0, 14.4, 25, 0) < 0
    assert shield.step(0, 0, 5, 25, 0) == -8


def test_steady_driving_needs_only_the_needed_gap_at_the_first_step():
    assert Shield(CAR).step(0, 0, 17, 25, 0) == -8
    assert steady(CAR).step(0, 0, 14.5, 25, 0) == 0


def test_without_a_relative_speed_sensor_the_needed_gap_is_where_ranges_alone_pass_zero():
    terms = replace(CAR, relative_speed_sensor=False, sensor_period=0.05)
    needed = Shield(terms).needed_gap(25)
    # The bound from ranges 0.3 s apart, less the own speed's error and its unseen braking.
    ahead = 25 - (0.4 / 0.3 + 8.2 * 0.3 / 2) - 0.05 - 8.2 * 0.05 / 2
    with_sensor = Shield(replace(CAR, period=0.1)).needed_gap(25)
    assert needed == pytest.approx(with_sensor + (24.85**2 - ahead**2) / 16.4)
    for gap, passes in ((needed + 0.01, True), (needed - 0.01, False)):
        shield = steady(terms)
        for count in range(-12, 1):
            shield.sense_speed(0, 25, count * 0.05)
            shield.sense_range(0, gap, measured_at=count * 0.05)
        assert (shield.step(0.05, 0, None, None, 9.0) == 0) == passes


def test_a_measurement_older_than_the_last_is_ignored():
    shield = Shield(CAR)
    shield.step(1, 0, 5, 25, 0)
    assert shield.step(1.05, 0, 100, 25, 0, measured_at=0.99) == -8


@pytest.mark.parametrize("ticks", [1, 7, 30, 100])
def test_old_measurements_keep_the_gap(ticks):
    track = emergency_stop(age=lambda count: ticks)
    assert CAR.min_gap < min(track.gaps) < CAR.min_gap + 1


@pytest.mark.parametrize("dies", [150, 200, 260, 400])
def test_a_sensor_that_dies_keeps_the_gap(dies):
    track = emergency_stop(age=lambda count: 0 if count < dies else None)
    assert min(track.gaps) > CAR.min_gap


def test_without_measurements_the_limit_falls_to_full_braking_and_says_why():
    shield = steady(CAR)
    assert shield.step(0, 0, 30, 25, 0) == 0
    sent = [shield.step(0.05 * count, 0, None, None, None) for count in range(1, 30)]
    assert sent[0] == 0
    assert sent[-1] < -7.9
    assert shield.step(2, 0, None, None, None) < -7.9
    shield = steady(CAR)
    shield.step(0, 0, 30, 25, 0)
    assert shield.step(2, 0, None, None, None) == -8
    assert shield.outcome == ShieldOutcome.OLD_MEASUREMENT


def test_a_stamp_from_the_future_does_not_turn_fresh_when_the_clock_reaches_it():
    shield = Shield(CAR)
    for count in range(40):  # the sensor's clock is 1 s ahead, and this was its last reading
        assert shield.step(0.05 * count, 0, 30, 25, 0, measured_at=1.0) == -8


@pytest.mark.parametrize("gap", [6.0, 0.0, -1.0, -math.inf])
def test_after_a_cut_in_it_brakes_fully_and_says_why(gap):
    shield = steady(CAR)
    assert shield.step(0, 0, 30, 25, 0) == 0
    assert shield.step(0.05, 0, gap, 25, 0) == shield.limit() == -8
    assert shield.outcome == ShieldOutcome.TOO_CLOSE
    assert shield.spare() < 0


def test_after_a_cut_in_it_falls_back_and_the_guarantee_returns():
    leader = stopping_leader(25.0, CAR.ahead_brake, 4.0, 10.0)
    leader.positions[:100] = [position + 30 for position in leader.positions[:100]]
    track = follow(leader, Car(CAR, 25.0, -5.0), Shield(CAR).step, lambda time: 3 * (time > 1))
    assert track.demands[19:22] == [0, -8, -8]
    assert max(track.demands[22:]) > 0
    assert CAR.min_gap < min(track.gaps) < CAR.min_gap + 0.05


# Time


@pytest.mark.parametrize("rate", [0.05, 0.2, 0.7])
def test_uneven_calls_keep_the_gap_even_when_the_actuator_times_out(rate):
    chance = random.Random(1)
    track = emergency_stop(calls=lambda count: int(chance.random() < rate))
    assert min(track.gaps) > CAR.min_gap


def test_a_guard_that_falls_silent_keeps_the_gap():
    track = emergency_stop(calls=lambda count: int(count % 5 == 0 and count <= 200))
    assert min(track.gaps) > CAR.min_gap


def test_many_calls_at_one_time_keep_the_gap():
    chance = random.Random(2)
    track = emergency_stop(calls=lambda count: 3, request=lambda time: chance.uniform(-8, 30))
    assert min(track.gaps) > CAR.min_gap


def test_a_flood_of_calls_takes_bounded_memory_and_never_raises_the_limit():
    calm = steady(CAR)
    calm.step(0, 3, 1e3, 25, 0)
    calm.step(0.05, 2, None, None, None)
    flooded = steady(CAR)
    flooded.step(0, 3, 1e3, 25, 0)
    for count in range(5000):  # none is below the calm shield's, and each is below the one before
        flooded.step(count * 2e-5, min(3, 3.25 - count * 1e-4), None, None, None)
        assert len(flooded._decider.envelope.since(count * 2e-5)) <= 34
    assert len(flooded._decider.envelope._stretches) <= 1024
    for shield in (calm, flooded):  # this is older than the stretches that the flood has left
        shield.step(0.1, 3, 25, 25, 0, measured_at=0.01)
    assert calm.spare() - 1 < flooded.spare() < calm.spare()


@pytest.mark.parametrize("times", [[9.0], [math.nan, 10.1], [-math.inf, 9.0], [1.8e18, 10.1]])
def test_after_a_broken_clock_it_starts_afresh(times):
    shield = steady(CAR)
    shield.step(10, 0, 100, 25, 0)
    for time in times:
        assert shield.step(time, 0, None, None, None) == -8
        assert shield.outcome == ShieldOutcome.NO_MEASUREMENT
    fresh = Shield(CAR)
    fresh.step(time, 0, None, None, None)
    for each in (shield, fresh):
        each.step(time + 0.05, -8, 17, 25, 0)
    assert math.isfinite(fresh.spare())
    assert shield.spare() == pytest.approx(fresh.spare())


@pytest.mark.parametrize("back_to", [9.9, 10.0, 10.02])
def test_a_clock_that_goes_back_does_not_make_an_old_measurement_young(back_to):
    shield = steady(CAR)
    assert shield.step(12, 0, 30, 25, 0, measured_at=10) == -8
    assert shield.step(back_to, 0, 30, 25, 0, measured_at=10) == -8
    assert shield.step(10.05, 0, 30, 25, 0, measured_at=10) == -8
    assert shield.step(10.1, 0, 30, 25, 0, measured_at=10.06) == 0


def test_a_time_in_nanoseconds_is_refused():
    assert Shield(CAR).step(1.8e18, 0, 100, 25, 0) == -8


def start_at_full_throttle(shield=Shield):
    car = Car(CAR, 25.0, past=CAR.accel)
    room = 25.0**2 / 2 / CAR.ahead_brake - CAR.min_gap
    car.position = room - resting_place(car, -CAR.brake) - 0.01  # only full braking will do
    return follow(stopping_leader(25.0, CAR.ahead_brake, 0, 6), car, shield(CAR).step)


def test_a_start_at_full_throttle_keeps_the_gap_unless_it_is_wrongly_called_steady():
    assert min(start_at_full_throttle().gaps) > CAR.min_gap
    assert min(start_at_full_throttle(steady).gaps) < CAR.min_gap


@pytest.mark.parametrize("every", [1, 7, 41])
def test_restarts_while_moving_keep_the_gap(every):
    shields = []

    def step(*args):
        shields.append(shields[-1] if len(shields) % every else Shield(CAR))
        return shields[-1].step(*args)

    car = Car(CAR, 25.0, -safe_gap(CAR, 25.0))
    track = follow(stopping_leader(25.0, CAR.ahead_brake, 2, 8), car, step)
    assert min(track.gaps) > CAR.min_gap


# The terms


def test_terms_that_cannot_hold_are_named():
    assert braking_ahead([CAR, TRUCK], 8.0) == [5.2, 8.0]
    assert faults_of([CAR, CAR], 8.2) == []
    (fault,) = faults_of([replace(CAR, accel_error=8)], 8.0)
    assert fault.startswith("shield.brake: vehicle 1")
    behind, first = faults_of([replace(CAR, ahead_brake=8.1), CAR], 9.0)
    assert behind.startswith("shield.ahead_brake: vehicle 1")
    assert "shield.brake plus" in behind
    assert first.startswith("shield.ahead_brake: vehicle 2")
    assert "disturbance.lower" in first


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"speed_commands": True}, "shield.max_brake: missing for vehicle 1"),
        ({"max_brake": 7.7}, "shield.max_brake: vehicle 1 never brakes harder"),
        ({"ahead_brake": 0.0}, "shield.ahead_brake: vehicle 1 allows for no braking"),
    ],
)
def test_braking_that_is_not_declared_or_not_possible_is_named(change, words):
    assert faults_of([replace(CAR, max_brake=7.8)], 0.0) == []
    (fault,) = faults_of([replace(CAR, **change)], 0.0)
    assert fault.startswith(words)


def test_speeds_are_never_taken_for_accelerations():
    with pytest.raises(InputError, match="it is for speed commands"):
        Shield(replace(CAR, speed_commands=True))


@pytest.mark.parametrize("relative_speed_sensor", [True, False])
def test_the_buffer_goes_by_how_fast_the_gap_closes(relative_speed_sensor):
    def eased(closing):
        shield = steady(replace(CAR, buffer=2, relative_speed_sensor=relative_speed_sensor))
        for count in range(-8, 1):
            shield.sense_speed(0, 25, count * 0.05)
            shield.sense_range(0, 45 - closing * count * 0.05, measured_at=count * 0.05)
        return shield.step(0, 3, None, None, -closing)

    assert eased(4.0) < eased(0.0) - 3


# Broken shields, which the plant must catch


def crashes(shield):
    """Say whether some run within the terms ends under min_gap."""
    weak_leader = replace(CAR, ahead_brake=2)
    runs = [
        partial(emergency_stop, shield=shield),
        partial(emergency_stop, shield=shield, age=lambda count: 22),
        partial(emergency_stop, shield=shield, age=lambda count: 0 if count <= 200 else None),
        partial(emergency_stop, replace(CAR, speed_error=0), shield=shield),
        partial(start_at_full_throttle, shield),
        lambda: follow(
            stopping_leader(20.0, 2, 3, 6), Car(CAR, 20.0, -10), shield(weak_leader).step
        ),
    ]
    return any(min(run().gaps) <= CAR.min_gap for run in runs)


def test_the_real_shield_survives_the_runs_that_catch_the_broken_ones():
    assert not crashes(Shield)


@pytest.mark.parametrize(
    ("file", "right", "wrong"),
    [
        ("sensors.py", "_seen.gap - self.declared.gap_error", "_seen.gap"),
        ("sensors.py", "then - self._odometer.most_travel(self._seen_at, now)", "then"),
        ("track.py", " - self._sensor.relative_speed_error", ""),
        ("odometer.py", "most = speed + self._error", "most = speed"),
        ("odometer.py", "travel += fastest(self._most_speeds[last], times[last], end)[1]", "pass"),
        ("needed_gap.py", "(2.0 * terms.assumed_ahead_braking)", "(2.0 * terms.ahead_brake)"),
        ("needed_gap.py", "(2.0 * terms.assumed_ahead_braking)", "(2.0 * terms.sure_braking)"),
        ("motion.py", "steady = demand + accel_error", "steady = demand"),
        ("motion.py", "envelope - demand if envelope > demand else 0.0", "envelope - demand"),
        ("rule.py", "rest(speed, self._braking,", "rest(speed, terms.brake,"),
        ("rule.py", "max(envelope.terms.lag,", "max(0.9 * envelope.terms.lag,"),
        ("rule.py", "self._reaction - elapsed", "terms.delay - elapsed"),
        ("rule.py", "speed + (level + self._terms.brake) * self._lag", "speed"),
        ("rule.py", "return floor if safe is None else safe", "return unsafe"),
        ("envelope.py", "start = time + self._delay", "start = time"),
        ("envelope.py", "max(terms.accel, unknown)", "unknown"),
        ("decider.py", "record(time, sent[0])", "record(time, self.terms.full_braking)"),
    ],
)  # fmt: skip
def test_a_broken_shield_crashes(file, right, wrong):
    with mutant(file, right, wrong) as broken:
        assert crashes(broken.Shield)
