"""The guard, given fitted terms, on vehicles that are no first-order lag."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from platoon_guard.analysis.response import envelope
from platoon_guard.analysis.signals import VehicleLog, signal
from platoon_guard.safety.shield.envelope import Envelope, level_at
from platoon_guard.safety.shield.guard import VehicleGuard
from platoon_guard.safety.shield.motion import SHORTEST_LAG
from platoon_guard.safety.shield.needed_gap import needed_gap
from platoon_guard.safety.shield.terms import ShieldTerms
from support.driving import STEP, TEST_DRIVE, held
from support.fitting import fitted


class Vehicle:
    """It takes a command each 0.05 s, which acts 0.1 s later. Its odometry errs by `error`."""

    def __init__(self, speed):
        self.speed, self.drive, self.brakes = speed, 0.0, 0.0
        self.waiting = [speed if self.takes_speeds else 0.0] * 2

    def advance(self, command):
        self.waiting.append(command)
        command = self.waiting.pop(0)
        distance = 0.0
        for _ in range(10):
            self.speed = max(0.0, self.speed + self.acceleration(command) * STEP)
            distance += self.speed * STEP
        return distance


class Car(Vehicle):
    """Drag, a power limit, gear shifts, and brakes that are slower than the engine."""

    takes_speeds, error, commands = False, 0.06, held(TEST_DRIVE)

    def acceleration(self, demand):
        shifting = self.speed % 8 > 7.8
        pull = min(max(demand, 0), 60 / max(self.speed, 1)) * (0.4 if shifting else 1)
        self.drive += (pull - self.drive) * STEP / 0.15
        self.brakes += (min(max(-demand, 0), 6.5) - self.brakes) * STEP / 0.4
        return self.drive - self.brakes - 0.0004 * self.speed**2


class Racer(Vehicle):
    """It speeds up briskly, runs 5% fast, and brakes weakly: the slower, the weaker."""

    takes_speeds, error = True, 0.05
    commands = held([(2, 0), (3, 2.0), (2, 1.0), (2, 2.0), (3, 0), (2, 1.2)] * 3)

    def acceleration(self, setpoint):
        return min(max((1.05 * setpoint - self.speed) / 0.08, -0.7 - 0.6 * self.speed), 5.0)


class Overshooter(Racer):
    """A speed loop of second order, which rings."""

    def acceleration(self, setpoint):
        self.drive += (36 * (setpoint - self.speed) - 6 * self.drive) * STEP
        return self.drive


class Coaster(Racer):
    """It speeds up at once but slows by drag, so no one lag fits both. Its odometry is good."""

    error = 0.005

    def acceleration(self, setpoint):
        return (setpoint - self.speed) / (0.05 if setpoint > self.speed else 0.4)


def fitted_terms(kind):
    vehicle, speeds = kind(0.0), []
    for command in kind.commands:
        speeds.append(vehicle.speed)
        vehicle.advance(command)
    times = np.arange(len(speeds)) / 20
    noisy = speeds + np.random.default_rng(0).uniform(-kind.error, kind.error, len(times))
    role = "speed_command" if kind.takes_speeds else "demand"
    log = VehicleLog(speed=signal(times, noisy), **{role: signal(times, kind.commands)})
    fit = fitted(log)
    assert fit.disobeyed == ()
    terms = fit.declared.terms(kind.takes_speeds)
    return replace(
        terms, period=0.05, min_gap=0.5, ahead_brake=12.0, max_brake=12.0 * kind.takes_speeds
    )


def least_gap(kind, terms, speed, braking_from):
    """Full throttle, with odometry that reads low, behind a leader that stops as hard as it may."""
    vehicle, guard = kind(speed), VehicleGuard(terms)
    ahead, gap = speed, needed_gap(terms, speed) + 1 + speed
    least = gap
    for step in range(260):
        time, measured = step / 20, vehicle.speed - kind.error
        guard.sense_speed(time, measured)
        guard.sense_range(time, gap, relative_speed=ahead - vehicle.speed)
        gap -= vehicle.advance(guard.command(time, 9.0)[0])
        slower = max(0.0, ahead - 0.6) if time >= braking_from else ahead
        gap += (ahead**2 - slower**2) / 24 if slower < ahead else ahead / 20
        ahead, least = slower, min(least, gap)
    return least


@pytest.mark.parametrize("kind", [Car, Racer, Overshooter, Coaster])
def test_the_guard_holds_with_the_declared_terms_and_not_with_hopeful_ones(kind):
    terms = fitted_terms(kind)
    speeds = [share * (terms.max_speed - terms.speed_error) for share in (0.0, 0.4, 0.85)]
    gaps = [least_gap(kind, terms, speed, time) for speed in speeds for time in (0.5, 5.0)]
    assert 0.5 < min(gaps) < 1.1
    hopeful = replace(terms, brake=1.5 * terms.brake, lag=terms.lag / 4, delay=0.1)
    hopeful = replace(hopeful, accel_error=0.0, speed_error=kind.error, max_brake=20.0)
    assert least_gap(kind, hopeful, speeds[-1], 5.0) <= 0.5


@settings(max_examples=60, derandomize=True, deadline=None)
@given(
    st.lists(st.tuples(st.integers(2, 40), st.floats(-8, 3)), min_size=2, max_size=30),
    st.floats(0, 1),
    st.integers(0, 30),
)
def test_the_envelope_of_a_whole_log_is_the_guards_own(outputs, lag, delay):
    # On a grid of 1/64 s, no stretch is so short that the guard merges it with the next.
    times = np.cumsum([steps for steps, _ in outputs]) / 64
    demands = np.array([demand for _, demand in outputs])
    terms = ShieldTerms(8.0, 3.0, 8.0, lag, delay / 64, 1 / 64, 0.5)
    guards = Envelope(terms, past=demands[0])
    for time, demand in zip(times.tolist(), demands.tolist(), strict=True):
        guards.record(time, demand)
    end = times[-1] + 1.0
    gained = guards.fastest(1000.0, times[0], end)[0] - 1000.0
    whole = envelope(times, demands, lag, terms.delay)
    assert whole.integral(np.array([end]))[0] == pytest.approx(gained, abs=1e-6)
    level = level_at(guards.since(end)[0], end, max(lag, SHORTEST_LAG))
    assert whole.at(np.array([end]))[0] == pytest.approx(level, abs=1e-6)
