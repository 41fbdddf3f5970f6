"""The sensors' errors, which need no commands, and the steering."""

from dataclasses import replace

import numpy as np
import pytest

from platoon_guard.analysis.signals import NO_SIGNAL, VehicleLog, signal
from support.driving import held, robot, robot_log
from support.fitting import fitted

TIMES = np.arange(1200) / 10
OWN = 20 + 3 * np.sin(TIMES / 5)
AHEAD = 20 + 3 * np.sin(TIMES / 5 + 0.3)
GAPS = 30 + 15 * (np.cos(TIMES / 5) - np.cos(TIMES / 5 + 0.3))
TURNS = held([(2, 0), (2, 1), (1, -1), (2, 0.4), (1.5, -0.6)] * 5)


def noisy(values, bound, seed):
    return signal(TIMES, values + np.random.default_rng(seed).uniform(-bound, bound, len(TIMES)))


def sensed(gaps=GAPS, own=OWN, relative=None, ahead=AHEAD):
    log = VehicleLog(speed=noisy(own, 0.05, 1), gap=noisy(gaps, 0.2, 2))
    if relative is not None:
        log = replace(log, relative_speed=noisy(relative, 0.1, 3))
    return fitted(log, ahead=NO_SIGNAL if ahead is None else noisy(ahead, 0.05, 4))


@pytest.mark.parametrize("ahead", [AHEAD, None])
def test_each_bound_covers_its_noise_within_two_and_a_half_times(ahead):
    fit = sensed(relative=AHEAD - OWN, ahead=ahead)
    assert fit.declared is None and "no demand" in fit.unknown["lag"] and fit.warnings == ()
    assert 0.05 < fit.speed_error < 0.125
    assert 0.2 < fit.gap_error < 0.5
    assert 0.1 < fit.relative_speed_error < 0.25


def test_errors_that_are_too_slow_to_be_noise_are_found_by_the_other_signals():
    assert 0.4 < sensed(own=0.98 * OWN).speed_error < 0.7
    assert 0.5 < sensed(relative=AHEAD - OWN + 0.5, ahead=None).relative_speed_error < 0.8
    bump = 1.5 * np.exp(-(((TIMES - 60) / 1.0) ** 2))
    assert 1.5 < sensed(gaps=GAPS + bump).gap_error < 2.5


def test_a_jump_of_the_gap_is_covered_and_named():
    fit = sensed(gaps=GAPS + 25 * (TIMES > 50))
    (warning,) = fit.warnings
    assert fit.gap_error > 25 and fit.speed_error < 0.125
    assert "jumps at 50.0 s" in warning and "own error is 0." in warning


def turning(scale=1.0, speed=1.0, gain=1.0, wheelbase=None, drift=0.0):
    """A log whose steering has a lag of 0.15 s and a delay of 0.05 s."""
    log = robot_log(speed * (1 + held([(4, 0), (4.5, 0.5)] * 5)))
    steered = robot(scale * TURNS, lag=0.15, delay=0.05)[1][::10][: len(TURNS)] * gain + drift
    speeds = log.speed.values[: len(TURNS)]
    rates = speeds * np.tan(steered) / wheelbase if wheelbase else steered
    rates = rates + np.random.default_rng(0).normal(0, 0.02, len(rates))
    times = log.speed_command.times
    return replace(log, steering=signal(times, scale * TURNS), yaw_rate=signal(times, rates))


def test_a_robots_steering_is_found_despite_a_wrap_of_its_heading():
    log = turning()
    log.yaw_rate.values[300] = 125.0
    fit = fitted(log)
    best, terms = fit.steering.found.driveline, fit.steering.declared
    assert (best.lag, best.delay) == pytest.approx((0.15, 0.05), abs=0.02)
    assert 0.15 < terms.steering_lag < 0.25 and 0.05 < terms.steering_delay < 0.15
    assert terms.steering_error < 0.05 and terms.max_steering == 1.0
    assert "1 of its yaw rates" in fit.warnings[0]


@pytest.mark.parametrize(("change", "error"), [({"gain": 1.2}, 0.2), ({"drift": -0.1}, 0.1)])
def test_the_steerings_error_covers_what_leaves_the_envelope(change, error):
    terms = fitted(turning(**change)).steering.declared
    assert error < terms.steering_error < 1.25 * error + 0.05


def test_a_swerve_in_the_first_second_is_not_fitted_but_is_covered():
    log = turning()
    log.yaw_rate.values[8:16] += 0.8
    steering = fitted(log).steering
    error = steering.declared.steering_error
    assert 0.5 < error < 1.1
    assert np.nanmax(steering.comparisons[0].upper.values) == pytest.approx(1.0 + error)


def test_a_robot_that_skids_is_fitted_and_a_yaw_rate_made_from_the_command_is_not():
    skidding = fitted(turning(gain=0.4))
    assert skidding.steering.declared.steering_error < 0.05 and "0.4 times" in skidding.warnings[0]
    log = turning()
    assert "gyroscope" in fitted(replace(log, yaw_rate=log.steering)).unknown["steering"]


def test_a_cars_steering_is_an_angle_and_its_wheelbase_is_found():
    log = turning(scale=0.3, speed=2.0, wheelbase=0.33)
    steering = fitted(replace(log, steering_is_angle=True)).steering
    assert steering.wheelbase == pytest.approx(0.33, rel=0.02)
    assert steering.found.driveline.lag == pytest.approx(0.15, abs=0.02)
    assert steering.declared.steering_error < 0.01
    too_long = fitted(log, wheelbase=0.4).steering.declared
    assert too_long.steering_error > np.arctan(0.4 / 0.33 * np.tan(0.3)) - 0.3
    assert "give --wheelbase" in fitted(log).unknown["steering"]


def test_no_turns_give_no_steering_terms_and_a_wrong_sign_is_named():
    assert fitted(turning(scale=0.0)).steering is None
    mirrored = fitted(turning(gain=-1.0))
    assert mirrored.steering.declared is None and "sign" in mirrored.unknown["steering"]
