"""The field's test of a command, against sweeping the footprint and testing the scan with Shapely.

The racer drives at 2.5 m/s through the bend of a walled oval, with 1,080 beams at 40 Hz. Its
requests wander by a fifth, and its scans come up to 10 ms late, so that no two fields are alike.
"""

import math
import statistics
import sys
import time
from array import array
from collections import defaultdict
from pathlib import Path

import numpy as np
import shapely

from platoon_guard.safety.shield.guard import VehicleGuard
from platoon_guard.safety.shield.status import ShieldOutcome

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "test"))

from support.field_plant import RACER

FIELD = RACER.field
SPEED, RADIUS, WIDTH = 2.5, 3.0, 2.0
STEERING = float(np.arctan(FIELD.wheelbase / RADIUS))
ANGLES = np.radians(np.arange(1080) / 4 - 135)
RAYS = np.column_stack([np.cos(ANGLES), np.sin(ANGLES)])
STEPS = 400
ROUNDS = 9


def scan_of_bend(ahead=np.inf):
    """Return the ranges to the two walls, and to a vehicle ``ahead`` of the scanner, with holes."""
    centre = np.array([0.0, RADIUS]) - FIELD.scanner[:2]
    along = RAYS @ centre
    aside = centre @ centre - along**2
    with np.errstate(invalid="ignore"):
        inner = along - np.sqrt((RADIUS - WIDTH / 2) ** 2 - aside)
    ranges = np.where(inner > 0, inner, along + np.sqrt((RADIUS + WIDTH / 2) ** 2 - aside))
    ranges[np.abs(ANGLES - 0.2) < 0.1] = np.minimum(ranges, ahead)[np.abs(ANGLES - 0.2) < 0.1]
    ranges[np.random.default_rng(0).random(len(ranges)) < 0.01] = np.nan
    return array("f", ranges)


def shapely_test(ranges, path=1.5):
    """Say whether the hull of the footprint at seven poses, with its margin, holds no return."""
    turns = np.linspace(0.0, path / RADIUS, 7)[:, None]
    x, y = np.array(FIELD.footprint).T
    corners = np.stack(
        [
            RADIUS * np.sin(turns) + x * np.cos(turns) - y * np.sin(turns),
            RADIUS * (1 - np.cos(turns)) + x * np.sin(turns) + y * np.cos(turns),
        ],
        axis=-1,
    )
    swept = shapely.multipoints(corners.reshape(-1, 2)).convex_hull.buffer(0.07, quad_segs=4)
    points = np.asarray(ranges)[:, None] * RAYS + FIELD.scanner[:2]
    shapely.prepare(swept)
    return not shapely.contains_xy(swept, points[:, 0], points[:, 1]).any()


def timed(times, name, call, *args):
    began = time.perf_counter()
    result = call(*args)
    times[name].append(time.perf_counter() - began)
    return result


def drive(times, ranges, outcome):
    """Time each step of a vehicle whose scan never changes, and which obeys at once."""
    guard = VehicleGuard(RACER)
    guard.start_steady(0.0, SPEED, STEERING)
    speed = SPEED
    random = np.random.default_rng(1)
    for step in range(STEPS):
        now = step * RACER.sensor_period
        request = SPEED * (0.9 + 0.1 * math.sin(2 * now))
        steering = STEERING * (1 + random.uniform(-0.2, 0.2))
        stamp = now - RACER.sensor_period - random.uniform(0.0, 0.01)
        guard.sense_speed(now, speed)
        scan = (ranges, ANGLES[0], ANGLES[1] - ANGLES[0], 0.02, 30.0, stamp)
        timed(times, "scan", guard.sense_scan, now, *scan)
        began = time.perf_counter()
        speed = guard.command(now, request, steering)[0]
        seconds = time.perf_counter() - began
        if guard.outcome is outcome:
            times[outcome].append(seconds)
        timed(times, "shapely", shapely_test, ranges)


def measure(_args):
    times = defaultdict(list)
    assert shapely_test(scan_of_bend()) and not shapely_test(scan_of_bend(1.2))
    for _ in range(ROUNDS):
        drive(times, scan_of_bend(), ShieldOutcome.PASSED)
        drive(times, scan_of_bend(1.2), ShieldOutcome.LIMITED)
    medians = {name: statistics.median(seconds) * 1e6 for name, seconds in times.items()}
    theirs = medians["shapely"]
    yield f"Shapely sweeps the footprint and tests the scan in {theirs:.0f} µs", None
    for name, words, target in (
        (ShieldOutcome.PASSED, "a command that passes", 0.4),
        (ShieldOutcome.LIMITED, "a limited command", 2.0),
    ):
        ratio = medians[name] / theirs
        line = f"{words}: {medians[name]:.0f} µs, {ratio:.2f} times Shapely (target {target:g})"
        yield line, ratio <= target
    yield f"taking a scan: {medians['scan']:.0f} µs, {medians['scan'] / theirs:.2f} times", None
