"""The followers' simulated sensors, each with its own rate, phase, age, errors and dropouts."""

import math
from collections import defaultdict
from typing import NamedTuple

import numpy as np

from ...model.problem import Array
from .truth import ODOMETRY, Sensor, Truth
from .vehicles import LidarScan, World

SHORTEST_TICK = 0.005  # s: a sensor's times are rounded to ticks no shorter than about this

_TRACKED = 1.0  # s of earlier readings, where only successive ranges show the speed ahead
_ROUNDING = 1e-6  # ticks


class SpeedReading(NamedTuple):
    """Odometry, in m/s and rad/s. Every reading's ``time`` is when it was measured, in s.

    A vehicle that steers also gives its ``pose``: x, y and heading.
    """

    vehicle: int
    source: int
    time: float
    speed: float
    yaw_rate: float = 0.0
    pose: tuple[float, ...] | None = None


class RangeReading(NamedTuple):
    """A range in m, or infinity for nothing in range, and the limits that its message claims."""

    vehicle: int
    source: int
    time: float
    distance: float
    relative_speed: float | None
    min_range: float
    max_range: float

    @property
    def reported(self) -> float:
        """The range as a message gives it: vehicles that overlap are too close to measure."""
        return -math.inf if self.distance < 0 else self.distance


class ScanReading(NamedTuple):
    """A scan, in a world that has scans."""

    vehicle: int
    source: int
    time: float
    scan: LidarScan


Reading = SpeedReading | RangeReading | ScanReading


def odometry(world: World, index: int, time: float, error: float = 0.0) -> SpeedReading:
    """Return what a vehicle's odometry reads, with an ``error`` of its speed."""
    pose = tuple(world.poses[index].tolist()) if world.steers else None
    speed, yaw_rate = world.speeds.item(index), world.yaw_rates.item(index)
    return SpeedReading(index + 1, ODOMETRY, time, speed + error, yaw_rate, pose)


def ticks_for(truth: Truth, dt: float) -> int:
    """Return the fewest equal ticks in a step of ``dt`` that meet each sensor's times."""
    times = {t for own in truth.sensors for s in own for t in (s.period, s.phase, s.age)}
    steps = np.array(list(times)) / dt
    most = math.ceil(dt / SHORTEST_TICK - _ROUNDING)
    choices = [*range(1, min(most, 1000)), most]
    if truth.plant == "sumo":  # its steps are whole milliseconds
        choices = [ticks for ticks in choices if round(dt * 1000) % ticks == 0]
    for ticks in choices:
        if np.allclose(steps * ticks, np.round(steps * ticks), rtol=0, atol=_ROUNDING):
            return ticks
    return choices[-1]


class Sensors:
    """Takes the readings of a world that moves in ticks of ``tick`` s, from the scenario's seed.

    The vehicles have driven steadily before time zero. So each sensor has taken exact readings
    before, and the last that have arrived by then come with the first tick.
    """

    def __init__(self, truth: Truth, world: World, tick: float) -> None:
        self._truth = truth
        self._world = world
        self._tick = tick
        self._bounds = truth.sensor_errors
        self._random = np.random.default_rng(truth.seed)
        self._under_way: defaultdict[int, list[Reading]] = defaultdict(list)  # by tick of arrival
        # The sensors that share a period and a phase, in ticks. Odometry comes first.
        self._schedule: dict[tuple[int, int], list[tuple[int, int, int, Sensor]]] = {}
        for index, own in enumerate(truth.sensors):
            for source, sensor in enumerate(own):
                period = max(1, math.floor(sensor.period / tick + _ROUNDING))
                phase = round(sensor.phase / tick) % period
                entry = (index, source, round(sensor.age / tick), sensor)
                self._schedule.setdefault((period, phase), []).append(entry)
        exact = np.zeros(self._bounds.shape)
        tracks = not world.steers and any(
            sensor.declared and not sensor.declared.relative_speed_sensor
            for sensor in truth.sensors[0]
        )
        for (period, phase), entries in self._schedule.items():
            before = period + max(age for _, _, age, _ in entries) + round(tracks * _TRACKED / tick)
            for taken in reversed(range(phase - period, -before - 1, -period)):
                self._take(taken, entries, exact)
        self._under_way[0].sort(key=lambda reading: (reading.time, reading.source))

    def exact(self) -> list[Reading]:
        """Return one exact reading of each sensor, before the first tick."""
        arriving = (reading for readings in self._under_way.values() for reading in readings)
        return list({(reading.vehicle, reading.source): reading for reading in arriving}.values())

    def draw_errors(self) -> Array:
        """Return errors, in the rows of `Truth.sensor_errors`. A follower's lost ones are NaN."""
        truth = self._truth
        errors = self._bounds * (truth.errors != "none")
        if truth.errors == "random":
            errors *= self._random.uniform(-1, 1, errors.shape)
        else:  # the most tempting: wider gaps, a faster vehicle ahead, and a lower own speed
            errors[1] *= -1
        if truth.dropout.any():
            errors[:, self._random.random(len(truth.dropout)) < truth.dropout] = np.nan
        return errors

    def measure(self, tick: int, errors: Array | None = None) -> list[Reading]:
        """Take the readings that are due, and return those that arrive. By default errors vary."""
        for (period, phase), entries in self._schedule.items():
            if tick % period == phase:
                errors = self.draw_errors() if errors is None else errors
                self._take(tick, entries, errors)
        return self._under_way.pop(tick, [])

    def _take(self, tick: int, entries: list[tuple[int, int, int, Sensor]], errors: Array) -> None:
        world = self._world
        time = tick * self._tick
        closing = world.speeds[:-1] - world.speeds_ahead
        gaps = (world.gaps - closing * min(time, 0.0)).tolist()
        relative_speeds = (-closing).tolist()
        rows = errors.tolist()
        for i, source, age, sensor in entries:
            lost = sensor.dropout and tick >= 0 and self._random.random() < sensor.dropout
            if lost or math.isnan(rows[0][i]):
                continue
            reading: Reading
            declared = sensor.declared
            gap_error = rows[2 * source - 1 if source > 1 else 0][i]
            if declared is None:
                reading = odometry(world, i, time, rows[1][i])
            elif (scan := world.scan(i)) is not None:
                scan = self._as_measured(scan, sensor, gap_error) if tick >= 0 else scan
                reading = ScanReading(i + 1, source, time, scan)
            else:
                distance = gaps[i] + gap_error
                speed: float | None = relative_speeds[i] + rows[2 * source][i]
                if gaps[i] > sensor.reach or 0 <= gaps[i] < sensor.min_range:
                    distance = math.inf
                if distance == math.inf or not declared.relative_speed_sensor:
                    speed = None
                reading = RangeReading(i + 1, source, time, distance, speed, *sensor.claimed_limits)
            self._under_way[max(tick + age, 0)].append(reading)

    def _as_measured(self, scan: LidarScan, sensor: Sensor, error: float) -> LidarScan:
        """Give a scan its holes and its errors. Random ones differ from beam to beam."""
        count = len(scan.ranges)
        ranges = scan.ranges + error
        if self._truth.errors == "random":
            ranges = scan.ranges + self._random.uniform(-sensor.error, sensor.error, count)
        ranges[self._random.random(count) < sensor.holes] = math.inf
        least, most = sensor.claimed_limits
        most = most if most < math.inf else scan.range_max
        return scan._replace(ranges=ranges, range_min=least, range_max=most)
