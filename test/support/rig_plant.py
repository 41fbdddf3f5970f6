"""One follower, its sensors and the vehicle ahead, integrated without the package's mathematics."""

import random
from collections import deque
from dataclasses import dataclass, field, replace
from math import exp, inf

from platoon_guard.safety.shield.guard import VehicleGuard
from platoon_guard.safety.shield.needed_gap import needed_gap
from platoon_guard.safety.shield.terms import ShieldTerms

STEP = 0.005
CAR = ShieldTerms(8.0, 3.0, 8.2, 0.3, 0.1, 0.05, 0.5, 0.2, 0.2, 0.05, 0.1, sensor_period=0.02)
EXACT_CAR = ShieldTerms(8.0, 3.0, 8.0, 0.3, 0.1, 0.05, 0.5, sensor_period=0.02)
EXACT_ROBOT = ShieldTerms(1.0, 0.5, 1.0, 0.1, 0.05, 0.05, 0.1, speed_commands=True)
EXACT_ROBOT = replace(EXACT_ROBOT, sensor_period=0.02)
ROBOT = replace(
    EXACT_ROBOT,
    ahead_brake=1.05,
    accel_error=0.05,
    gap_error=0.01,
    speed_error=0.01,
    relative_speed_error=0.02,
)
SENSORS = ("gap", "speed", "relative_speed")
FLATTERING = (1, -1, 1)  # the gap seems longer, and the own speed lower


@dataclass
class Drive:
    """A run. ``noise`` is a share of each declared error, or None for random extremes.

    ``told(drive, source, name, value)`` is what a sensor reports, or None for nothing. Each further
    range sensor reads one step later than the one before. ``slows(drive)`` is a deceleration that
    no command explains, such as a gear shift's.
    """

    terms: ShieldTerms
    speed: float
    gap: float
    request: object = lambda drive: 1e3  # None means that no request comes
    ahead_accel: object = lambda drive: 0.0
    event: object = lambda drive: None
    ahead_speed: float | None = None
    every: tuple = (4, 4, 4)  # steps between the readings of each sensor
    phase: tuple = (0, 0, 0)
    latency: tuple = (0, 0, 0)
    noise: tuple | None = (0, 0, 0)
    told: object = lambda drive, source, name, value: value
    output_every: int = 5
    lag_share: object = lambda drive: 1.0
    delay_share: float = 1.0
    push: float = 1.0  # share of accel_error
    brake_share: float = 1.0
    slows: object = lambda drive: None
    min_range: float = 0.0
    reach: float = 500.0
    seed: int = 0
    silent: set = field(default_factory=set)  # sensors, or "guard"
    guard: object = None

    def __post_init__(self):
        self.guard = self.guard or VehicleGuard(self.terms)
        self.ahead_speed = self.speed if self.ahead_speed is None else self.ahead_speed
        self.random = random.Random(self.seed)
        self.count = 0
        self.accel = 0.0
        self.least_gap = self.gap
        self.top_speed = self.speed
        self.overrated = -inf  # the most by which the guard's room has exceeded the true one
        self.sent_at = 0
        self.output = self.speed if self.terms.speed_commands else 0.0
        self.pipe = deque([self.output] * round(self.terms.delay * self.delay_share / STEP))
        self.under_way = []
        self.outputs = []
        self.alarms = {}  # the time at which each was first raised

    @property
    def time(self):
        return self.count * STEP

    def run(self, seconds):
        for _ in range(round(seconds / STEP)):
            self.event(self)
            self.sense()
            if self.count % self.output_every == 0 and "guard" not in self.silent:
                request = self.request(self)
                if request is None:
                    self.send(self.guard.tick(self.time))
                else:
                    self.send(self.guard.command(self.time, request))
            if self.count % 20 == 0:
                for fault in self.status.faults:
                    self.alarms.setdefault(fault.assumption, fault.time)
            self.move()
        return self

    @property
    def status(self):
        return self.guard.status(self.time)

    @property
    def true_room(self):
        terms = self.terms
        braking = max(terms.ahead_brake, terms.brake - terms.accel_error)
        return self.gap - terms.min_gap + self.ahead_speed**2 / (2 * braking)

    def send(self, answer):
        self.output = answer[0]
        self.sent_at = self.count
        self.outputs.append(self.output)
        self.overrated = max(self.overrated, self.guard._decider.rule.room - self.true_room)

    def sense(self):
        terms = self.terms
        self.measure(1, 1, self.speed, terms.speed_error)
        for source, sensor in enumerate(terms.range_sensors, start=1):
            self.measure(source, 0, self.gap, sensor.gap_error)
            if sensor.relative_speed_sensor:
                self.measure(source, 2, self.ahead_speed - self.speed, sensor.relative_speed_error)
        for due, source, name, value, measured_at in self.under_way:
            if due != self.count or name in self.silent or value is None:
                continue
            if name == "gap":
                limits = (self.min_range, self.reach)
                self.guard.sense_range(self.time, value, *limits, None, measured_at, source)
            elif name == "speed":
                self.guard.sense_speed(self.time, value, measured_at)
            else:
                self.guard.sense_relative_speed(self.time, value, measured_at, source)
        self.under_way = [reading for reading in self.under_way if reading[0] > self.count]

    def measure(self, source, index, truth, error):
        if (self.count + self.phase[index] - source + 1) % self.every[index] == 0:
            share = self.noise[index] if self.noise else self.random.choice((-1, 1))
            value = self.told(self, source, SENSORS[index], truth + share * error)
            due = self.count + self.latency[index]
            self.under_way.append((due, source, SENSORS[index], value, self.time))

    def move(self):
        terms = self.terms
        timed_out = self.count - self.sent_at >= round(terms.period / STEP)
        stop = 0.0 if terms.speed_commands else -terms.brake
        self.pipe.append(stop if timed_out else self.output)
        acting = self.pipe.popleft()
        lag = max(terms.lag * self.lag_share(self), 1e-9)
        follow = self.follow_setpoint if terms.speed_commands else self.follow_demand
        before = self.speed
        distance = follow(acting, lag)
        if (braking := self.slows(self)) is not None:
            self.speed, distance = min((self.speed, distance), roll(before, -braking))
        self.gap -= distance
        self.ahead_speed, advance = roll(self.ahead_speed, self.ahead_accel(self))
        self.gap += advance
        self.least_gap = min(self.least_gap, self.gap)
        self.top_speed = max(self.top_speed, self.speed)
        self.count += 1

    def follow_demand(self, demand, lag):
        demand *= self.brake_share if demand < 0 else 1.0
        settled = 1 - exp(-STEP / lag)
        mean = demand + (self.accel - demand) * lag * settled / STEP
        self.accel += (demand - self.accel) * settled
        self.speed, distance = roll(self.speed, mean + self.push * self.terms.accel_error)
        return distance

    def follow_setpoint(self, setpoint, lag):
        """A drive that brakes no harder than it must, and settles off its setpoint."""
        terms = self.terms
        offset = self.push * (terms.speed_error + terms.accel_error * terms.lag)
        target = max(setpoint + offset, 0.0) if setpoint > 0 else 0.0
        before = self.speed
        settled = 1 - exp(-STEP / lag)
        hardest = (terms.brake - terms.accel_error) * self.brake_share
        self.speed += max((target - before) * settled, -hardest * STEP)
        if before - target > hardest * lag and self.speed > target + hardest * lag / 2:
            return (before + self.speed) / 2 * STEP
        lagged = target * STEP + (before - target) * lag * settled
        return max(lagged, roll(before, -hardest)[1])


def roll(speed, accel):
    """Return the speed and the distance after one step, without rolling back."""
    if speed >= 0 > speed + accel * STEP:
        return 0.0, speed**2 / (-2 * accel)
    return speed + accel * STEP, (speed + accel * STEP / 2) * STEP


def braking_from(start, rate, end=inf):
    return lambda drive: -rate if start <= drive.time < end else 0.0


def following(robot, sensor=True, spare=1.0, exact=False, changes=None, **options):
    """Return a drive at a steady speed, ``spare`` times the needed gap behind."""
    terms = [[CAR, EXACT_CAR], [ROBOT, EXACT_ROBOT]][robot][exact]
    terms = replace(terms, relative_speed_sensor=sensor, **changes or {})
    speed = 0.8 if robot else 15.0
    return Drive(terms, speed, spare * needed_gap(terms, speed), **options)


def cruise(drive):
    return 0.8 if drive.terms.speed_commands else 0.0


def honest(robot, sensor=True, spare=3.0, **options):
    return following(robot, sensor, spare, request=cruise, push=0.0, **options)
