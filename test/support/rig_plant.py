"""One follower, its sensors and the vehicle ahead, integrated without the package's mathematics."""

import random
from collections import deque
from dataclasses import dataclass, field
from math import exp, inf

from platoon_guard.safety.rig.guard import Rig, VehicleGuard
from platoon_guard.safety.rig.ranges import read_range
from platoon_guard.safety.shield.terms import ShieldTerms

STEP = 0.005
CAR = ShieldTerms(8.0, 3.0, 8.2, 0.3, 0.1, 0.05, 0.5, 0.2, 0.2, 0.05, 0.1)
EXACT_CAR = ShieldTerms(8.0, 3.0, 8.0, 0.3, 0.1, 0.05, 0.5)
ROBOT = ShieldTerms(1.0, 0.5, 1.05, 0.1, 0.05, 0.05, 0.1, 0.05, 0.01, 0.01, 0.02)
EXACT_ROBOT = ShieldTerms(1.0, 0.5, 1.0, 0.1, 0.05, 0.05, 0.1)
SENSORS = ("gap", "speed", "relative_speed")


@dataclass
class Drive:
    """A run. ``noise`` is a share of each declared error, or None for random extremes."""

    terms: ShieldTerms
    rig: Rig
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
    output_every: int = 5
    lag_share: object = lambda drive: 1.0
    delay_share: float = 1.0
    push: float = 1.0  # share of accel_error
    brake_share: float = 1.0
    reach: float = 500.0
    seed: int = 0
    silent: set = field(default_factory=set)  # sensors, or "guard"

    def __post_init__(self):
        self.guard = VehicleGuard(self.terms, self.rig)
        self.ahead_speed = self.speed if self.ahead_speed is None else self.ahead_speed
        self.random = random.Random(self.seed)
        self.count = 0
        self.accel = 0.0
        self.least_gap = self.gap
        self.sent_at = 0
        self.output = self.speed if self.rig.speed_commands else 0.0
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
                    self.send(self.guard.request(self.time, request))
            if self.count % 10 == 0:
                for fault in self.status.faults:
                    self.alarms.setdefault(fault.assumption, fault.time)
            self.move()
        return self

    @property
    def status(self):
        return self.guard.status(self.time)

    def send(self, output):
        self.output = output
        self.sent_at = self.count
        self.outputs.append(output)

    def sense(self):
        terms = self.terms
        truths = (self.gap, self.speed, self.ahead_speed - self.speed)
        errors = (terms.gap_error, terms.speed_error, terms.relative_speed_error)
        for index in range(3 if self.rig.relative_speed_sensor else 2):
            if (self.count + self.phase[index]) % self.every[index] == 0:
                share = self.noise[index] if self.noise else self.random.choice((-1, 1))
                value = truths[index] + share * errors[index]
                self.under_way.append((self.count + self.latency[index], index, value, self.time))
        for due, index, value, measured_at in self.under_way:
            if due == self.count and SENSORS[index] not in self.silent:
                value = read_range(value, 0.0, self.reach) if index == 0 else value
                getattr(self.guard, f"sense_{SENSORS[index]}")(self.time, value, measured_at)
        self.under_way = [reading for reading in self.under_way if reading[0] > self.count]

    def move(self):
        terms = self.terms
        timed_out = self.count - self.sent_at >= round(terms.period / STEP)
        stop = 0.0 if self.rig.speed_commands else -terms.brake
        self.pipe.append(stop if timed_out else self.output)
        acting = self.pipe.popleft()
        lag = max(terms.lag * self.lag_share(self), 1e-9)
        follow = self.follow_setpoint if self.rig.speed_commands else self.follow_demand
        self.gap -= follow(acting, lag)
        self.ahead_speed, advance = roll(self.ahead_speed, self.ahead_accel(self))
        self.gap += advance
        self.least_gap = min(self.least_gap, self.gap)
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
        return target * STEP + (before - target) * lag * settled


def roll(speed, accel):
    """Return the speed and the distance after one step, without rolling back."""
    if speed >= 0 > speed + accel * STEP:
        return 0.0, speed**2 / (-2 * accel)
    return speed + accel * STEP, (speed + accel * STEP / 2) * STEP


def braking_from(start, rate, end=inf):
    return lambda drive: -rate if start <= drive.time < end else 0.0
