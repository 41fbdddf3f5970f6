import numpy as np
import pytest

from platoon_guard.analysis.auditing.findings import Verdict
from platoon_guard.analysis.fitting.declare import Reserve
from platoon_guard.analysis.fitting.fit import fit_platoon, fit_vehicle
from platoon_guard.analysis.signals import VehicleLog, signal
from platoon_guard.errors import InputError
from platoon_guard.safety.rig.rule import VehicleShield, needed_gap
from platoon_guard.safety.shield.terms import ShieldTerms
from support.driving import STEP, TEST_DRIVE, drive, held, logged, robot, without
from support.places import DATA

DEMANDS = held(TEST_DRIVE)


@pytest.mark.parametrize("seed", range(10))
def test_lag_and_delay_are_found_at_20_hz_with_noise(seed):
    random = np.random.default_rng(seed)
    lag = random.uniform(0.1, 0.8)
    delay = STEP * random.integers(60)
    bias = random.uniform(-0.3, 0.3)
    demands = DEMANDS if seed % 2 else np.repeat(random.uniform(-2, 2, 40), 30)
    speed = 0.0 if seed % 2 else 30.0
    fit = fit_vehicle(1, logged(demands, seed, lag=lag, delay=delay, bias=bias, speed=speed))
    assert fit.lag == pytest.approx(lag, rel=0.15)
    assert fit.delay == pytest.approx(delay, abs=0.05)
    assert fit.speed_noise == pytest.approx(0.03, rel=0.15)
    assert abs(bias) <= fit.accel_error <= abs(bias) + 0.1
    assert fit.declared.lag > lag and fit.declared.delay > delay
    assert fit.declared.accel_error > abs(bias)
    assert fit.check.verdict is Verdict.HELD
    assert fit.disobeyed == ()


def test_noise_is_not_taken_for_an_acceleration_error():
    fit = fit_vehicle(1, logged(DEMANDS, noise=0.1))
    assert fit.speed_noise == pytest.approx(0.1, rel=0.1)
    assert fit.accel_error < 0.08


def test_different_rates_holes_and_a_clock_since_1970():
    start = 1.7e9
    log = logged(DEMANDS, every=3, start=start)
    log = VehicleLog(
        speed=without(log.speed, start + 14, start + 18),
        demand=without(log.demand, start + 54, start + 58),
    )
    fit = fit_vehicle(1, log)
    assert (fit.lag, fit.delay) == pytest.approx((0.3, 0.1), abs=0.02)
    assert fit.accel_error < 0.1 and fit.disobeyed == ()
    assert np.isnan(fit.speeds.measured.values).sum() == 1
    assert len(fit.accelerations.upper.times) <= 3001


def test_a_long_log_at_a_high_rate():
    fit = fit_vehicle(1, logged(np.tile(DEMANDS, 4), every=1))
    assert (fit.lag, fit.delay) == pytest.approx((0.3, 0.1), abs=0.01)


def test_saturated_brakes_are_found_and_standstill_is_not_taken_for_them():
    weak = fit_vehicle(1, logged(DEMANDS, brake=6.0))
    assert weak.brake == pytest.approx(6.0, abs=0.1) and weak.brake_saturates
    assert weak.warnings == ()
    all_or_nothing = logged(held([(2, 0), (9, 2.5), (6, -8)] * 2), brake=6.0)
    assert "drive again" in fit_vehicle(1, all_or_nothing).warnings[0]
    strong = fit_vehicle(1, logged(DEMANDS))
    assert strong.brake == pytest.approx(8.0, abs=0.1) and not strong.brake_saturates
    assert strong.accel == pytest.approx(2.5, abs=0.1) and strong.warnings == ()


@pytest.mark.parametrize(("brakes", "engine"), [(0.85, 0.85), (0.7, 1.0), (1.15, 1.0)])
def test_a_wrong_gain_is_not_taken_for_saturation(brakes, engine):
    log = logged(DEMANDS, change=lambda t, v, u: u * (brakes if u < 0 else engine))
    fit = fit_vehicle(1, log)
    assert fit.lag == pytest.approx(0.3, rel=0.15)
    assert fit.brake == pytest.approx(8 * brakes, abs=0.1)
    assert abs(1 - brakes) * fit.declared.brake < fit.declared.accel_error


def test_gentle_braking_or_hard_demands_at_rest_say_nothing_of_the_brakes():
    fit = fit_vehicle(1, logged(held([(4, -8), (12, 1), *[(3, 1), (3, -1)] * 8])))
    assert fit.lag == pytest.approx(0.3, rel=0.15)
    assert fit.brake is None and fit.declared.brake is None
    assert "no hard braking" in fit.unknown["brake"]
    assert fit.gap_error is None and "gap_error" in fit.unknown


@pytest.mark.parametrize("demands", [np.zeros(900), np.full(900, 0.5), DEMANDS / 1000, DEMANDS[:5]])
def test_no_excitation_says_nothing_of_lag_and_delay(demands):
    fit = fit_vehicle(1, logged(demands, speed=10.0))
    assert (fit.lag, fit.delay, fit.brake, fit.declared) == (None, None, None, None)
    assert {"lag", "delay", "brake"} <= set(fit.unknown)
    assert fit.check.verdict is Verdict.UNTESTED


def test_a_stretch_of_disobedience_is_named_and_left_out():
    fit = fit_vehicle(1, logged(DEMANDS, change=lambda t, v, u: 0 if 52 < t < 61 else u))
    (stretch,) = fit.disobeyed
    assert (stretch.start, stretch.end) == pytest.approx((52, 61), abs=1.5)
    assert fit.lag == pytest.approx(0.3, rel=0.15) and fit.accel_error < 0.15


def test_a_vehicle_that_never_obeys_gets_no_terms():
    fit = fit_vehicle(1, logged(DEMANDS, speed=20.0, change=lambda t, v, u: 0))
    assert fit.declared is None
    assert sum(each.end - each.start for each in fit.disobeyed) > 50


def test_the_check_finds_a_change_in_the_part_that_was_not_fitted():
    fit = fit_vehicle(1, logged(DEMANDS, change=lambda t, v, u: u + 0.6 * (t > 52)))
    assert fit.check.verdict is Verdict.BROKEN
    assert fit.check.allowed < 0.5 < fit.check.needed
    assert fit.declared.accel_error > 0.6


@pytest.mark.parametrize("limit", [99.0, 0.8])
def test_speed_commands(limit):
    setpoints = held([(4, 0.2), (4, 1.0), (4, 0.4), (4, 0.8), (4, 0.0)] * 2)
    times, speeds = robot(setpoints, limit=limit)
    noisy = speeds[::10] + np.random.default_rng(1).normal(0, 0.01, len(times[::10]))
    commands = signal(np.arange(len(setpoints)) / 20, setpoints)
    fit = fit_vehicle(1, VehicleLog(speed=signal(times[::10], noisy), speed_command=commands))
    assert fit.lag == pytest.approx(0.2, rel=0.15)
    assert fit.delay == pytest.approx(0.1, abs=0.05)
    assert fit.brake == pytest.approx(-np.diff(speeds).min() / STEP, rel=0.2)


class Car:
    """No first-order lag: drag, a power limit, gear shifts, and brakes slower than the engine."""

    def __init__(self, speed):
        self.speed, self.engine, self.brakes, self.waiting = speed, 0.0, 0.0, [0.0] * 2

    def advance(self, demand):
        self.waiting.append(demand)
        demand = self.waiting.pop(0)
        distance = 0.0
        for _ in range(10):
            shifting = self.speed % 8 > 7.8
            pull = min(max(demand, 0), 60 / max(self.speed, 1)) * (0.4 if shifting else 1)
            self.engine += (pull - self.engine) * STEP / 0.15
            self.brakes += (min(max(-demand, 0), 6.5) - self.brakes) * STEP / 0.4
            drag = 0.0004 * self.speed**2
            self.speed = max(0.0, self.speed + (self.engine - self.brakes - drag) * STEP)
            distance += self.speed * STEP
        return distance


def least_gap(terms, speed, braking_from):
    """Full throttle through the shield, behind a leader that stops as hard as it may."""
    car, shield = Car(speed), VehicleShield(terms, steady=True)
    ahead, gap = speed, needed_gap(terms, speed) + 3
    for step in range(400):
        gap -= car.advance(shield.step(step / 20, 9.0, gap, car.speed, ahead - car.speed))
        slower = max(0.0, ahead - 0.4) if step / 20 >= braking_from else ahead
        gap += (ahead**2 - slower**2) / 16 if slower < ahead else ahead / 20
        ahead = slower
        if gap <= terms.min_gap:
            break
    return gap


def test_the_shield_holds_with_the_declared_terms_on_a_car_that_is_no_lag():
    car, speeds = Car(0.0), []
    for demand in DEMANDS:
        speeds.append(car.speed)
        car.advance(demand)
    times = np.arange(len(DEMANDS)) / 20
    noisy = speeds + np.random.default_rng(0).normal(0, 0.03, len(times))
    fit = fit_vehicle(1, VehicleLog(speed=signal(times, noisy), demand=signal(times, DEMANDS)))
    found = fit.declared
    assert fit.disobeyed == ()
    assert -np.diff(speeds).min() * 20 < found.brake + found.accel_error < 8
    terms = ShieldTerms(
        found.brake, found.accel, 8.0, found.lag, found.delay, 0.05, 0.5, found.accel_error
    )
    assert min(least_gap(terms, v, t) for v in (0.0, 8.0, 25.0) for t in (0.5, 5.0)) > 0.5
    assert least_gap(ShieldTerms(8.0, 2.5, 8.0, 0.3, 0.1, 0.05, 0.5), 25.0, 5.0) <= 0.5


def test_the_gaps_noise_is_bounded_with_the_reserve():
    times, _, positions = drive(DEMANDS[:400])
    gaps = 300 - positions[::10] + np.random.default_rng(0).uniform(-0.1, 0.1, 401)
    (fit,) = fit_platoon({2: VehicleLog(gap=signal(times[::10], gaps))})
    assert fit.vehicle == 2 and fit.lag is None
    assert 0.1 < fit.gap_error < 0.35
    with pytest.raises(InputError, match="share"):
        Reserve(share=-0.1)


@pytest.mark.skipif(not (DATA / "catvehicle").exists(), reason="the public data is absent")
def test_the_real_car_is_fitted_where_it_obeys():
    from rosbags.highlevel import AnyReader

    rows = {"/catvehicle/cmd_vel": [], "/catvehicle/vel": []}
    with AnyReader(list((DATA / "catvehicle").glob("*.bag"))) as bag:
        for link, time, raw in bag.messages([c for c in bag.connections if c.topic in rows]):
            value = bag.deserialize(raw, link.msgtype).linear.x
            rows[link.topic].append(((time - bag.start_time) / 1e9, value))
    command, speed = (signal(*np.array(each).T) for each in rows.values())
    fit = fit_vehicle(1, VehicleLog(speed=speed, speed_command=command))
    (stretch,) = fit.disobeyed
    assert 27 < stretch.start < 29 and stretch.end > 41
    half_speed = [each.times[np.argmax(each.values > 4)] for each in (command, speed)]
    assert fit.lag + fit.delay == pytest.approx(half_speed[1] - half_speed[0], abs=0.3)
    assert fit.brake is None  # its one hard stop was not commanded
