"""Vehicles on a floor, to check the field against. It shares no code with the guard.

The plant takes every freedom that the terms allow: any lag and delay up to the declared ones, the
errors at their bounds, beams cast one by one from a moving vehicle, and a stamp at either end of
the sweep. Shapely judges the clearance.
"""

import math
from collections import deque
from dataclasses import dataclass, field, replace

import numpy as np
import shapely

from platoon_guard.safety.shield.field_terms import FieldTerms
from platoon_guard.safety.shield.guard import VehicleGuard
from platoon_guard.safety.shield.terms import ShieldTerms

STEP = 0.005  # s
REACH = 30.0  # m

_COMMON = {
    "lag": 0.1,
    "delay": 0.05,
    "min_gap": 0.05,
    "accel_error": 0.05,
    "speed_error": 0.01,
    "speed_commands": True,
    "relative_speed_sensor": False,
}
ROBOT = ShieldTerms(
    brake=1.0,
    accel=1.0,
    ahead_brake=2.0,
    max_brake=2.0,
    period=0.1,
    sensor_period=0.1,
    gap_error=0.01,
    field=FieldTerms(
        footprint=((0.16, 0.12), (-0.12, 0.12), (-0.12, -0.12), (0.16, -0.12)),
        scanner=(0.0, 0.0, 0.0),
        max_steering=2.0,
        steering_lag=0.1,
        steering_delay=0.05,
    ),
    **_COMMON,
)
RACER = ShieldTerms(
    brake=4.0,
    accel=4.0,
    ahead_brake=8.0,
    max_brake=8.0,
    period=0.05,
    sensor_period=0.025,
    gap_error=0.02,
    field=FieldTerms(
        footprint=((0.45, 0.15), (-0.12, 0.15), (-0.12, -0.15), (0.45, -0.15)),
        scanner=(0.27, 0.0, 0.0),
        max_steering=0.42,
        wheelbase=0.33,
        steering_lag=0.1,
        steering_delay=0.05,
    ),
    **_COMMON,
)


def with_field(terms, **changes):
    return replace(terms, field=replace(terms.field, **changes))


@dataclass(frozen=True)
class Lidar:
    beams: int = 360
    view: float = math.tau
    holes: float = 0.03
    clockwise: bool = False
    stamps_end: bool = False
    min_range: float = 0.0


LIDARS = {ROBOT: Lidar(), RACER: Lidar(1080, 1.5 * math.pi, 0.01)}


@dataclass(frozen=True)
class Freedom:
    """How a plant uses its terms. Shares are of the declared bounds, and errors of their size."""

    lag: float = 1.0
    delay: float = 1.0
    steering_lag: float = 1.0
    steering_delay: float = 1.0
    steering_error: float = 0.0
    range_error: float | None = None  # None: noise
    speed_error: float = -1.0
    straightens: bool = False  # at a timeout


def body_at(terms, poses):
    """The polygon of the body at each pose. A round body is its centre: take off its radius."""
    poses = np.atleast_2d(poses)
    corners = np.array(terms.field.footprint)
    cos, sin = np.cos(poses[:, 2:]), np.sin(poses[:, 2:])
    x = poses[:, :1] + cos * corners[:, 0] - sin * corners[:, 1]
    y = poses[:, 1:2] + sin * corners[:, 0] + cos * corners[:, 1]
    points = np.stack([x, y], axis=-1)
    return shapely.points(points[:, 0]) if len(corners) == 1 else shapely.polygons(points)


def segments_of(shapes):
    rows = [np.empty((0, 4))]
    for shape in shapes:
        points = shapely.get_coordinates(shape)
        rows.append(np.hstack([points[:-1], points[1:]]))
    return np.vstack(rows)


def cast(segments, x, y, angles):
    """The range of each ray to the first segment, or inf."""
    dx, dy = np.cos(angles)[:, None], np.sin(angles)[:, None]
    px = segments[:, 0] - np.reshape(x, (-1, 1))
    py = segments[:, 1] - np.reshape(y, (-1, 1))
    ex, ey = segments[:, 2] - segments[:, 0], segments[:, 3] - segments[:, 1]
    with np.errstate(divide="ignore", invalid="ignore"):
        cross = dx * ey - dy * ex
        along_ray = (px * ey - py * ex) / cross
        along_segment = (px * dy - py * dx) / cross
    hit = (along_ray >= 0) & (along_segment >= 0) & (along_segment <= 1)
    return np.where(hit, along_ray, np.inf).min(axis=1, initial=np.inf)


def oval(straight, radius, width):
    """The two walls round the line that `along_oval` follows."""
    spine = shapely.LineString([(-straight / 2, 0), (straight / 2, 0)])
    return [spine.buffer(radius + side * width / 2, quad_segs=8).exterior for side in (-1, 1)]


def room(half):
    return shapely.box(-half, -half, half, half).exterior


@dataclass
class Vehicle:
    """A guarded vehicle. ``driver(time, vehicle)`` gives a request and its steering, or None."""

    terms: ShieldTerms
    driver: object
    pose: tuple = (0.0, 0.0, 0.0)
    lidar: Lidar = Lidar()
    freedom: Freedom = Freedom()
    guarded: bool = True
    operator: object = None  # like the driver
    silent: object = None  # time -> whether the guard sends nothing
    speed: float = 0.0
    steering: float = 0.0
    poses: list = field(default_factory=list)
    log: list = field(default_factory=list)  # (time, request, output, outcome)

    def __post_init__(self):
        self.guard = VehicleGuard(self.terms)
        self._sent = deque([(-math.inf, 0.0, 0.0)], maxlen=64)
        self.yaw_rate = 0.0

    def acting(self, time, delay):
        sent, speed, steering = next(row for row in reversed(self._sent) if row[0] <= time - delay)
        if time - delay - sent < self.terms.period + 1e-9:
            return speed, steering
        holds = self.terms.field.wheelbase and not self.freedom.straightens
        return 0.0, steering if holds else 0.0

    def decide(self, time):
        if self.silent and self.silent(time):
            return
        manual = self.operator and self.operator(time, self)
        request = manual or self.driver(time, self)
        if not self.guarded:
            output = request
        elif request is None:
            output = self.guard.tick(time)
        else:
            output = (self.guard.manual if manual else self.guard.command)(time, *request)
        self._sent.append((time, *output))
        self.log.append((time, request, output, self.guard.outcome))

    def move(self, time):
        terms, freedom, body = self.terms, self.freedom, self.terms.field
        setpoint = self.acting(time, freedom.delay * terms.delay)[0]
        offset = terms.accel_error * terms.lag - freedom.speed_error * terms.speed_error
        target = setpoint + math.copysign(offset, setpoint) if setpoint else 0.0
        change = (target - self.speed) * _share(freedom.lag * terms.lag)
        if change * self.speed < 0:
            change = math.copysign(
                min(abs(change), (terms.brake - terms.accel_error) * STEP), change
            )
        asked = self.acting(time, freedom.steering_delay * body.steering_delay)[1]
        turned = (asked - self.steering) * _share(freedom.steering_lag * body.steering_lag)
        speed, steering = self.speed + change / 2, self.steering + turned / 2
        self.speed += change
        self.steering += turned
        error = freedom.steering_error * body.steering_error
        if body.wheelbase:
            self.yaw_rate = speed * math.tan(steering + error) / body.wheelbase
        else:
            self.yaw_rate = steering + error * (abs(speed) > 0.01)
        x, y, heading = self.pose
        middle = heading + self.yaw_rate * STEP / 2
        x, y = x + speed * STEP * math.cos(middle), y + speed * STEP * math.sin(middle)
        self.pose = (x, y, heading + self.yaw_rate * STEP)

    def scan(self, time, segments, random):
        """Give the guard the sweep that ends now."""
        lidar, body, sweep = self.lidar, self.terms.field, self.terms.sensor_period
        steps = round(sweep / STEP)
        increment = lidar.view / lidar.beams * (-1 if lidar.clockwise else 1)
        first = -increment * lidar.beams / 2
        when = np.linspace(0, steps, lidar.beams)
        past = np.array(self.poses[-steps - 1 :]).T
        x, y, heading = (np.interp(when, np.arange(steps + 1), row) for row in past)
        sx, sy, yaw = body.scanner
        angles = (first + increment * np.arange(lidar.beams)) * (-1 if body.upside_down else 1)
        ranges = cast(
            segments,
            x + sx * np.cos(heading) - sy * np.sin(heading),
            y + sx * np.sin(heading) + sy * np.cos(heading),
            heading + yaw + angles,
        )
        ranges[ranges < lidar.min_range] = np.inf
        error = self.freedom.range_error
        ranges += self.terms.gap_error * (error or random.uniform(-1, 1, lidar.beams))
        ranges[random.random(lidar.beams) < lidar.holes] = np.nan
        stamp = time if lidar.stamps_end else time - sweep
        self.guard.sense_scan(time, ranges, first, increment, lidar.min_range, REACH, stamp)


def _share(lag):
    return -math.expm1(-STEP / lag) if lag else 1.0


def drive(vehicles, obstacles, seconds, seed=0):
    """Run the vehicles, and return each one's least clearance to anything, in m."""
    random = np.random.default_rng(seed)
    fixed = segments_of(obstacles)
    for step in range(round(seconds / STEP)):
        time = step * STEP
        for vehicle in vehicles:
            vehicle.poses.append(vehicle.pose)
        for vehicle in vehicles:
            terms = vehicle.terms
            if vehicle.guarded and step % 5 == 0:
                error = vehicle.freedom.speed_error * terms.speed_error
                vehicle.guard.sense_speed(time, vehicle.speed + error * np.sign(vehicle.speed))
                vehicle.guard.sense_yaw_rate(time, vehicle.yaw_rate)
            if vehicle.guarded and step and step % round(terms.sensor_period / STEP) == 0:
                # Others are seen where they were at the sweep's start, which is the stalest.
                back = -1 - round(terms.sensor_period / STEP)
                others = [_outline(o, o.poses[back]) for o in vehicles if o is not vehicle]
                vehicle.scan(time, np.vstack([fixed, segments_of(others)]), random)
            if step % round(terms.period / STEP) == round(terms.sensor_period / STEP) - 1 or (
                terms.period < terms.sensor_period and step % round(terms.period / STEP) == 0
            ):
                vehicle.decide(time)
        for vehicle in vehicles:
            vehicle.move(time)
    bodies = [body_at(vehicle.terms, vehicle.poses[::2]) for vehicle in vehicles]
    least = []
    for vehicle, own in zip(vehicles, bodies, strict=True):
        gaps = [shapely.distance(own, obstacle).min() for obstacle in obstacles]
        for other, theirs in zip(vehicles, bodies, strict=True):
            if other is not vehicle:
                gaps.append(shapely.distance(own, theirs).min() - other.terms.field.radius)
        least.append(min(gaps) - vehicle.terms.field.radius)
    return least


def _outline(vehicle, pose):
    return body_at(vehicle.terms, pose)[0].buffer(vehicle.terms.field.radius, quad_segs=8).exterior


def steering_for(terms, speed, curvature):
    wheelbase = terms.field.wheelbase
    return math.atan(wheelbase * curvature) if wheelbase else speed * curvature


def on_oval(straight, radius, distance):
    """The pose at a distance along the oval's middle line, anticlockwise."""
    half = straight + math.pi * radius
    laps, distance = divmod(distance, half)
    turn = max(distance - straight, 0.0) / radius
    x = min(distance, straight) - straight / 2 + radius * math.sin(turn)
    side = -1 if laps % 2 else 1
    return side * x, -side * radius * math.cos(turn), turn + math.pi * laps


def along_oval(straight, radius, speed):
    """A driver who follows the oval's middle line. ``speed`` is a function of time and vehicle."""

    def driver(time, vehicle):
        x, y, heading = vehicle.pose
        ahead = 0.2 * radius + 0.15 * vehicle.speed
        px, py = x + ahead * math.cos(heading), y + ahead * math.sin(heading)
        centre = min(max(px, -straight / 2), straight / 2)
        scale = radius / math.hypot(px - centre, py)
        to_x, to_y = centre + (px - centre) * scale - x, py * scale - y
        aside = to_y * math.cos(heading) - to_x * math.sin(heading)
        request = speed(time, vehicle)
        curvature = 2 * aside / (to_x**2 + to_y**2)
        return request, steering_for(vehicle.terms, request, curvature)

    return driver
