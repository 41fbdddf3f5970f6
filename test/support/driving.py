"""Vehicles stepped in small plain steps, written apart from the code under test."""

import math

import numpy as np

from platoon_guard.analysis.signals import VehicleLog, signal

STEP = 0.005

# (seconds, demand): the manual's test drive, from rest.
ROUND = [(3, 0), (8, 2.5), (4, 0), (2, -2), (2, 2.5), (2, -4), (3, 2.5), (4, 0), (2, 2.5), (6, -8)]
TEST_DRIVE = ROUND * 2


def held(plan, rate=20):
    """The demands of a plan of (seconds, demand), at a rate."""
    return np.concatenate([np.full(round(s * rate), float(u)) for s, u in plan])


def drive(demands, rate=20, lag=0.3, delay=0.1, brake=99.0, bias=0.0, speed=0.0, change=None):
    """Return true times, speeds and positions. `change(t, speed, demand)` alters the demand."""
    each = round(1 / rate / STEP)
    acting = [0.0] * round(delay / STEP) + np.repeat(demands, each).tolist()
    fade = math.exp(-STEP / lag)
    accel, speeds = 0.0, [speed]
    for k in range(len(demands) * each):
        demand = max(acting[k], -brake)
        if change:
            demand = change(k * STEP, speed, demand)
        gained = demand * STEP + (accel - demand) * lag * (1 - fade)
        accel = demand + (accel - demand) * fade
        speed = max(0.0, speed + gained + bias * STEP)
        speeds.append(speed)
    speeds = np.array(speeds)
    positions = np.append(0, np.cumsum(speeds[1:] + speeds[:-1]) * STEP / 2)
    return np.arange(len(speeds)) * STEP, speeds, positions


def logged(demands, seed=0, noise=0.03, every=10, rate=20, start=0.0, **plant):
    """One vehicle's log, with Gaussian noise on the speed."""
    times, speeds, _ = drive(demands, rate, **plant)
    noisy = speeds[::every] + np.random.default_rng(seed).normal(0, noise, len(times[::every]))
    return VehicleLog(
        speed=signal(start + times[::every], noisy),
        demand=signal(start + np.arange(len(demands)) / rate, demands),
    )


def robot(setpoints, rate=20, lag=0.2, delay=0.1, limit=99.0):
    """Return the true times and speeds of a robot that follows a rate-limited setpoint."""
    acting = [setpoints[0]] * round(delay / STEP) + np.repeat(
        setpoints, round(1 / rate / STEP)
    ).tolist()
    target = speed = setpoints[0]
    speeds = [speed]
    for wanted in acting:
        target += min(max(wanted - target, -limit * STEP), limit * STEP)
        speed = target + (speed - target) * math.exp(-STEP / lag)
        speeds.append(speed)
    return np.arange(len(speeds)) * STEP, np.array(speeds)


def robot_log(setpoints, seed=0, noise=0.0, wobble=0.0, gain=1.0, lag=0.1, **plant):
    """A log at 20 Hz. With `wobble`, its odometry is that share high and low in turn."""
    times, speeds = robot(setpoints, lag=lag, **plant)
    times, speeds = times[::10], gain * speeds[::10]
    speeds = speeds * (1 + wobble * (-1) ** np.arange(len(times)))
    speeds += np.random.default_rng(seed).normal(0, noise, len(times))
    commands = signal(np.arange(len(setpoints)) / 20, setpoints)
    return VehicleLog(speed=signal(times, speeds), speed_command=commands)


def without(measured, start, end):
    """The signal with NaN from `start` to `end`."""
    lost = (measured.times > start) & (measured.times < end)
    return signal(measured.times, np.where(lost, np.nan, measured.values))
