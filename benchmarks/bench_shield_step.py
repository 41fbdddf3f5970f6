"""A step of the shield against one safe distance by ``ad-rss``, and the gaps that each needs.

``ad-rss`` is LGPL, and only this benchmark uses it: ``pip install ad-rss``.
"""

import statistics
import warnings
from collections import defaultdict
from dataclasses import replace
from functools import partial

import numpy as np
from measuring import seconds

from platoon_guard.safety.shield.front import Shield
from platoon_guard.safety.shield.needed_gap import needed_gap
from platoon_guard.safety.shield.status import ShieldOutcome
from platoon_guard.safety.shield.terms import ShieldTerms
from platoon_guard.simulation.worlds.physical import PhysicalVehicles
from platoon_guard.simulation.worlds.vehicles import Drivelines

EXACT = ShieldTerms(brake=8, accel=3, ahead_brake=8, lag=0.3, delay=0.1, period=0.05, min_gap=0.5)
TERMS = replace(
    EXACT,
    ahead_brake=8.2,
    accel_error=0.2,
    gap_error=0.2,
    speed_error=0.05,
    relative_speed_error=0.1,
)
STEPS = 400
ROUNDS = 15


def unused_settings(ad_rss):
    """Return valid settings for open spaces, which play no part in a lane."""
    settings = ad_rss.rss.world.UnstructuredSettings()
    settings.pedestrian_turning_radius = 2.0
    settings.drive_away_max_angle = 2.0
    settings.vehicle_yaw_rate_change = 0.3
    settings.vehicle_min_radius = 4.0
    settings.vehicle_trajectory_calculation_step = 0.2
    return settings


def rss_call(ad_rss, speed):
    """Return a call of ad-rss for two cars at one speed, and the distance that it fills in."""
    state = ad_rss.rss.core.RelativeObjectState()
    state.object_type = ad_rss.rss.world.ObjectType.OtherVehicle
    dynamics = state.dynamics
    dynamics.response_time = EXACT.period + EXACT.delay + EXACT.lag
    dynamics.alpha_lon.accel_max = float(EXACT.accel)
    dynamics.alpha_lon.brake_max = -float(EXACT.ahead_brake)
    dynamics.alpha_lon.brake_min = -float(EXACT.brake)
    dynamics.alpha_lon.brake_min_correct = -float(EXACT.brake)
    dynamics.alpha_lat.brake_min = -1.0  # not used, but checked like the rest
    dynamics.unstructured_settings = unused_settings(ad_rss)
    state.structured_object_state.distance_to_enter_intersection = 1e3
    state.structured_object_state.distance_to_leave_intersection = 1e3
    velocity = state.structured_object_state.velocity
    place = state.unstructured_object_state
    place.yaw = place.yaw_rate = place.steering_angle = 0.0
    place.center_point.x = place.center_point.y = 0.0
    place.dimension.length = place.dimension.width = 1.0
    place.speed_range.minimum = place.speed_range.maximum = speed
    velocity.speed_lon_min = speed
    velocity.speed_lon_max = speed
    velocity.speed_lat_min = 0.0
    velocity.speed_lat_max = 0.0
    distance = ad_rss.physics.Distance(0.0)
    calculate = ad_rss.rss.structured.calculateSafeLongitudinalDistanceSameDirection
    call = partial(calculate, state, state, distance)
    if not call():
        raise RuntimeError("ad-rss refused its arguments")
    return call, distance


def steady_shield():
    shield = Shield(TERMS)
    shield.start_steady(0.0, 25.0)
    return shield


def recorded_steps(hijacked):
    """Return the arguments of each step of a follower with noisy sensors, at about 25 m/s."""
    values = (TERMS.lag, TERMS.delay, TERMS.brake, TERMS.accel, 0.0)
    drivelines = Drivelines(*(np.full(2, float(value)) for value in values))
    gap = 15.0 if hijacked else 25.0
    vehicles = PhysicalVehicles(drivelines, np.array([gap]), np.full(2, 25.0), TERMS.period)
    shield = steady_shield()
    bounds = np.array([TERMS.gap_error, TERMS.speed_error, TERMS.relative_speed_error])
    random = np.random.default_rng(0)
    steps = []
    for count in range(STEPS):
        time = count * TERMS.period
        manoeuvre = float(np.sin(time))
        request = TERMS.accel if hijacked else manoeuvre + random.uniform(-0.05, 0.05)
        speed, ahead = vehicles.speeds
        reading = np.array([vehicles.gaps[0], speed, ahead - speed])
        reading += random.uniform(-bounds, bounds)
        steps.append((time, request, *reading.tolist()))
        vehicles.advance(np.array([shield.step(*steps[-1]), manoeuvre]))
    return steps


def measure(args):
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", RuntimeWarning)  # its bindings register a type twice
            import ad_rss
    except ImportError:
        yield "not measured: pip install ad-rss", False
        return
    call, _ = rss_call(ad_rss, 25.0)
    runs = [recorded_steps(hijacked=False), recorded_steps(hijacked=True)]
    theirs = []
    ours = defaultdict(list)
    decisions = defaultdict(list)
    for steps in runs * ROUNDS:  # in turns, each with warm caches
        theirs += [seconds(call) for _ in steps]
        shield = steady_shield()
        for step in steps:
            taken = seconds(partial(shield.step, *step))
            ours[shield.outcome].append(taken)
        shield = steady_shield()
        for time, request, gap, speed, relative_speed in steps:
            shield.sense_speed(time, speed)
            shield.sense_range(time, gap, relative_speed=relative_speed)
            taken = seconds(partial(shield.command, time, request))
            decisions[shield.outcome].append(taken)
    reference = statistics.median(theirs)
    yield f"one safe distance by ad-rss: {1e6 * reference:.1f} µs", None
    for name, outcome, target in (
        ("passing", ShieldOutcome.PASSED, 1),
        ("limiting", ShieldOutcome.LIMITED, 3),
    ):
        for what, times in (("step with its readings", ours), ("decision alone", decisions)):
            taken = statistics.median(times[outcome])
            ratio = taken / reference
            line = f"a {name} {what}: {1e6 * taken:.1f} µs, {ratio:.2f} times as long ({target})"
            yield line, ratio <= target
    for speed in (0.0, 10.0, 25.0, 35.0):
        _, distance = rss_call(ad_rss, speed)
        gap = needed_gap(EXACT, speed, fresh=True)
        yield (
            f"needed gap at {speed:g} m/s, without errors: {gap:.2f} m with "
            f"{EXACT.min_gap:g} m of min_gap; ad-rss {distance.mDistance:.2f} m with none",
            None,
        )
