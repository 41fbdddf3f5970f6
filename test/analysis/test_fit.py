from dataclasses import replace

import numpy as np
import pytest

from platoon_guard.analysis.auditing.findings import Judgement
from platoon_guard.analysis.signals import VehicleLog, signal
from platoon_guard.errors import InputError
from support.driving import STEP, TEST_DRIVE, held, logged, robot, robot_log, without
from support.fitting import fitted

DEMANDS = held(TEST_DRIVE)
STEPS = held([(3, 0), (3, 0.2)] * 8)


@pytest.mark.parametrize("seed", range(10))
def test_lag_and_delay_are_found_at_20_hz_with_noise(seed):
    random = np.random.default_rng(seed)
    lag = random.uniform(0.1, 0.8)
    delay = STEP * random.integers(60)
    bias = random.uniform(-0.3, 0.3)
    demands = DEMANDS if seed % 2 else np.repeat(random.uniform(-2, 2, 40), 30)
    speed = 0.0 if seed % 2 else 30.0
    fit = fitted(logged(demands, seed, lag=lag, delay=delay, bias=bias, speed=speed))
    assert fit.lag == pytest.approx(lag, rel=0.15)
    assert fit.delay == pytest.approx(delay, abs=0.05)
    assert fit.speed_noise == pytest.approx(0.03, rel=0.15)
    assert abs(bias) <= fit.accel_error <= abs(bias) + 0.1
    assert fit.ranges["lag"][0] < lag < fit.ranges["lag"][1]
    assert fit.declared.lag > lag and fit.declared.delay > delay
    assert fit.declared.accel_error > abs(bias)
    assert fit.check.verdict is Judgement.HELD
    assert fit.disobeyed == ()


def test_noise_is_not_taken_for_an_acceleration_error():
    fit = fitted(logged(DEMANDS, noise=0.1))
    assert fit.speed_noise == pytest.approx(0.1, rel=0.1)
    assert fit.accel_error < 0.08


def test_different_rates_holes_and_a_clock_since_1970():
    start = 1.7e9
    log = logged(DEMANDS, every=3, start=start)
    log = VehicleLog(
        speed=without(log.speed, start + 14, start + 18),
        demand=without(log.demand, start + 54, start + 58),
    )
    fit = fitted(log)
    assert (fit.lag, fit.delay) == pytest.approx((0.3, 0.1), abs=0.02)
    assert fit.accel_error < 0.1 and fit.disobeyed == ()
    assert np.isnan(fit.speeds[0].measured.values).sum() == 1
    assert len(fit.accelerations[0].upper.times) <= 3001


def test_a_long_log_at_a_high_rate():
    fit = fitted(logged(np.tile(DEMANDS, 4), every=1))
    assert (fit.lag, fit.delay) == pytest.approx((0.3, 0.1), abs=0.01)


def test_saturated_brakes_are_found_and_standstill_is_not_taken_for_them():
    weak = fitted(logged(DEMANDS, brake=6.0))
    assert weak.brake == pytest.approx(6.0, abs=0.1) and weak.brake_saturates
    assert weak.warnings == ()
    all_or_nothing = logged(held([(2, 0), (9, 2.5), (6, -8)] * 2), brake=6.0)
    unsure = fitted(all_or_nothing)  # brakes that give three quarters of any demand look the same
    assert "drive again" in unsure.warnings[0] and not unsure.brake_saturates
    assert unsure.declared.accel_error > unsure.declared.brake / 4
    strong = fitted(logged(DEMANDS))
    assert strong.brake == pytest.approx(8.0, abs=0.1) and not strong.brake_saturates
    assert strong.accel == pytest.approx(2.5, abs=0.1) and strong.warnings == ()


@pytest.mark.parametrize(("brakes", "engine"), [(0.85, 0.85), (0.7, 1.0), (1.15, 1.0)])
def test_a_wrong_gain_is_not_taken_for_saturation(brakes, engine):
    log = logged(DEMANDS, change=lambda t, v, u: u * (brakes if u < 0 else engine))
    fit = fitted(log)
    assert fit.lag == pytest.approx(0.3, rel=0.15)
    assert fit.brake == pytest.approx(8 * brakes, abs=0.1)
    assert abs(1 - brakes) * fit.declared.brake < fit.declared.accel_error


def test_gentle_braking_or_hard_demands_at_rest_say_nothing_of_the_brakes():
    fit = fitted(logged(held([(4, -8), (12, 1), *[(3, 1), (3, -1)] * 8])))
    assert fit.lag == pytest.approx(0.3, rel=0.15)
    assert fit.brake is None and fit.declared.brake is None
    assert "no hard braking" in fit.unknown["brake"]
    assert fit.gap_error is None and "gap_error" in fit.unknown


@pytest.mark.parametrize("demands", [np.zeros(900), np.full(900, 0.5), DEMANDS / 1000, DEMANDS[:5]])
def test_no_excitation_says_nothing_of_lag_and_delay(demands):
    fit = fitted(logged(demands, speed=10.0))
    assert (fit.lag, fit.delay, fit.brake, fit.declared) == (None, None, None, None)
    assert {"lag", "delay", "brake"} <= set(fit.unknown)
    assert fit.check.verdict is Judgement.UNTESTED


def test_a_stretch_of_disobedience_is_named_and_left_out():
    fit = fitted(logged(DEMANDS, change=lambda t, v, u: 0 if 52 < t < 61 else u))
    (stretch,) = fit.disobeyed
    assert (stretch.start, stretch.end) == pytest.approx((52, 61), abs=1.5)
    assert fit.lag == pytest.approx(0.3, rel=0.15) and fit.accel_error < 0.15


def test_a_vehicle_that_never_obeys_gets_no_terms():
    fit = fitted(logged(DEMANDS, speed=20.0, change=lambda t, v, u: 0))
    assert fit.declared is None
    assert sum(each.end - each.start for each in fit.disobeyed) > 50


def test_the_check_finds_a_change_in_the_part_that_was_not_fitted():
    fit = fitted(logged(DEMANDS, change=lambda t, v, u: u + 0.6 * (t > 52)))
    assert fit.check.verdict is Judgement.BROKEN
    assert fit.check.allowed < 0.5 < fit.check.needed
    assert fit.declared.accel_error > 0.6


@pytest.mark.parametrize("limit", [99.0, 0.8])
def test_speed_commands(limit):
    setpoints = held([(4, 0.2), (4, 1.0), (4, 0.4), (4, 0.8), (4, 0.0)] * 2)
    times, speeds = robot(setpoints, limit=limit)
    noisy = speeds[::10] + np.random.default_rng(1).normal(0, 0.01, len(times[::10]))
    commands = signal(np.arange(len(setpoints)) / 20, setpoints)
    fit = fitted(VehicleLog(speed=signal(times[::10], noisy), speed_command=commands))
    assert fit.lag == pytest.approx(0.2, rel=0.15)
    assert fit.delay == pytest.approx(0.1, abs=0.05)
    assert fit.brake == pytest.approx(-np.diff(speeds).min() / STEP, rel=0.2)


def hilly(seed):
    """Ordinary driving: gentle, smooth demands, on a road whose slope changes."""
    random = np.random.default_rng(seed)
    demands = np.convolve(np.repeat(random.uniform(-1, 1, 30), 60), np.ones(20) / 20, "same")
    hills = np.interp(np.arange(0, 91, STEP), np.arange(0, 100, 8), random.uniform(-0.3, 0.3, 13))
    return logged(demands, seed, speed=30.0, change=lambda t, v, u: u + hills[round(t / STEP)])


@pytest.mark.parametrize("seed", range(5))
def test_ordinary_driving_on_hills_gets_ranges_that_hold_the_truth(seed):
    fit = fitted(hilly(seed))
    for name, truth in {"lag": 0.3, "delay": 0.1, "lag_plus_delay": 0.4}.items():
        assert fit.ranges[name][0] <= truth <= fit.ranges[name][1] < 0.8
    assert fit.declared.lag > fit.ranges["lag"][1] and fit.declared.delay > fit.ranges["delay"][1]
    assert fit.declared.accel_error > 0.2 and fit.declared.brake is None


def test_odometry_in_uneven_counts_gives_the_same_lag_and_a_speed_error_that_covers_it():
    clean, wobbling = fitted(robot_log(STEPS)), fitted(robot_log(STEPS, wobble=0.2))
    for fit in (clean, wobbling):
        assert (fit.lag, fit.delay) == pytest.approx((0.1, 0.1), abs=0.02)
        assert fit.declared.top_speed == pytest.approx(0.2, abs=0.01)
        assert 0.8 < fit.declared.brake < 2.0  # its hardest is 0.2 / 0.1
    assert clean.speed_error < 0.02 and 0.04 < wobbling.speed_error < 0.1


@pytest.mark.parametrize("scale", [0.1, 0.01])
def test_the_test_drive_scaled_for_a_slow_robot_shows_its_brakes(scale):
    setpoints = [0.0]
    for demand in DEMANDS:
        setpoints.append(max(setpoints[-1] + scale * demand / 20, 0.0))
    fit = fitted(robot_log(np.array(setpoints), noise=0.03 * scale))
    assert fit.declared.brake == pytest.approx(8 * scale, rel=0.05)


def test_the_plotted_bound_is_the_one_that_the_audit_has_widened():
    log = robot_log(STEPS)
    log.speed.values[5] = 0.3  # in the first second, where the fit itself does not look
    fit = fitted(log)
    assert fit.speed_error > 0.15
    assert np.nanmax(fit.speeds[0].upper.values) > fit.speed_error + 0.19


def test_commands_that_come_only_when_they_change():
    log = robot_log(STEPS, limit=0.3)
    changes = np.diff(STEPS, prepend=1) != 0
    rare = signal(log.speed_command.times[changes], STEPS[changes])
    fit = fitted(VehicleLog(speed=log.speed, speed_command=rare))
    assert fit.lag + fit.delay == pytest.approx(0.2, abs=0.04)
    assert fit.declared.brake == pytest.approx(0.3, rel=0.05) and fit.period == 3.0
    assert "watchdog_node" in fit.warnings[-1]


def test_braking_by_a_reverse_is_not_taken_for_the_brakes():
    setpoints = held([(3, 0.5), (3, -0.5), (3, 0.5), (3, 0)] * 3)
    fit = fitted(robot_log(setpoints, lag=0.4))
    assert fit.lag == pytest.approx(0.4, abs=0.02) and fit.disobeyed == ()
    assert 0.8 < fit.declared.brake < 0.5 / 0.4


def test_speeds_that_arrive_together_show_no_infinite_slope():
    log = robot_log(STEPS)
    bursts = signal(np.ceil(log.speed.times * 10 - 1e-6) / 10, log.speed.values)
    fit = fitted(replace(log, speed=bursts))
    assert fit.accel_error < 2 and fit.declared.brake < 2 and fit.speed_error < 0.1


def with_speeds(log, change):
    return replace(log, speed=signal(log.speed.times, change(log.speed.values)))


def unrelated(speeds):
    return 20 + np.cumsum(
        np.convolve(np.random.default_rng(0).normal(0, 0.002, len(speeds)), np.ones(40), "same")
    )


@pytest.mark.parametrize(
    ("log", "cause"),
    [
        (lambda: logged(np.full(900, 0.5), speed=10.0), "change too little"),
        (lambda: robot_log(1 + STEPS / 4, noise=0.2), "noise, of 0.2 m/s"),
        (lambda: with_speeds(logged(DEMANDS / 10), unrelated), "does not follow"),
        (lambda: with_speeds(logged(DEMANDS), lambda v: 3.6 * v), "3.6 times"),
        (lambda: with_speeds(robot_log(STEPS), lambda v: v / 10), "0.1 times"),
        (lambda: with_speeds(logged(DEMANDS), lambda v: -v), "wrong sign"),
        (lambda: with_speeds(robot_log(STEPS), lambda v: 0 * v), "does not follow"),
        (lambda: robot_log(STEPS, lag=0.001, delay=0.0), "open_loop"),
        (lambda: robot_log(0 * STEPS), "hardly moves"),
        (lambda: replace(logged(DEMANDS), speed=logged(DEMANDS, start=500).speed), "clocks"),
    ],
)
def test_the_true_cause_is_named_and_the_command_is_still_plotted(log, cause):
    fit = fitted(log())
    assert fit.declared is None and cause in fit.unknown["lag"]
    assert [*fit.speeds, *fit.accelerations][-1].command is not None


def test_what_the_user_knows_takes_the_place_of_the_estimate():
    steady = fitted(logged(np.zeros(900), speed=10.0, bias=0.2), lag=0.4, delay=0.1, brake=6.0)
    assert (steady.declared.lag, steady.declared.delay) == pytest.approx((0.5, 0.15))
    assert steady.declared.brake == 6.0 and steady.declared.accel_error > 0.2
    assert steady.brake is None and "on your word" in steady.unknown["brake"]
    noisy = fitted(robot_log(1 + STEPS / 4, noise=0.2), lag=0.1, delay=0.1)
    assert noisy.declared.speed_error > 0.8
    echoed = fitted(robot_log(STEPS, lag=0.001, delay=0.0), lag=0.1, delay=0.05)
    assert any("open_loop" in each for each in echoed.warnings)
    assert fitted(hilly(0), delay=0.1).ranges["lag"][1] < fitted(hilly(0)).ranges["lag"][1] + 0.05


def test_a_given_value_that_the_log_contradicts_is_named_and_made_up_for():
    quick = fitted(logged(DEMANDS), lag=0.05, delay=0.0)
    assert any("more than was given" in warning for warning in quick.warnings)
    assert quick.declared.accel_error > 1.0
    strong = fitted(logged(DEMANDS, brake=6.0), brake=8.0)
    assert any("less than was given" in warning for warning in strong.warnings)
    assert strong.declared.brake - strong.declared.accel_error < 6.0
    weak = logged(DEMANDS / 4, speed=20.0, change=lambda t, v, u: u * (0.7 if u < 0 else 1))
    assert fitted(weak, brake=8.0).declared.accel_error > 0.3 * 8


def test_an_error_as_large_as_the_braking_proves_nothing_and_says_so():
    fit = fitted(logged(np.zeros(900), speed=10.0, bias=0.5), lag=0.3, delay=0.1, brake=0.5)
    assert "nothing is proved" in fit.warnings[0] and fit.declared.max_speed < 33


def test_several_drives_at_their_own_rates_add_up_to_the_safe_end():
    stop = logged(held(TEST_DRIVE[:10]), every=20)
    downhill = logged(held([(4, 1), (4, -1)] * 3), every=2, start=100.0, speed=30.0, bias=0.5)
    fit = fitted(stop, downhill)
    assert (fit.lag, fit.delay) == pytest.approx((0.3, 0.1), abs=0.05)
    assert fit.declared.brake == pytest.approx(8.0, abs=0.1) and fit.declared.accel_error > 0.6
    assert fit.declared.top_speed > 40 and any("braked hard only" in w for w in fit.warnings)
    with pytest.raises(InputError, match="demands in one drive"):
        fitted(stop, robot_log(STEPS))
