"""A plant for the shield's tests. It shares no code and no formula with the product.

Time moves in ticks. In each, the driveline picks a demand that was in force within the last
``delay`` and a lag of at most ``lag``, and Simpson's rule integrates the acceleration. A vehicle
depends only on the one ahead, so a platoon is driven one whole track after another.
"""

import math
import random
from dataclasses import dataclass, field

TICK = 0.01  # s
PATTERNS = ("worst", "nominal", "random", "hardest")


class Car:
    """A vehicle that keeps to ``terms``, and uses its freedom by ``pattern``.

    worst: rises at once, falls late and slowly, and is pushed on by the whole error.
    nominal: the whole delay and lag, and no error.
    random: another delay, lag and error in every tick.
    hardest: no delay and no lag, and held back by the whole error.
    """

    def __init__(self, terms, speed, position=0.0, pattern="worst", past=0.0, tick=TICK, seed=0):
        self.terms = terms
        self.speed = speed
        self.position = position
        self.pattern = pattern
        self.tick = tick
        self.output = past
        self.in_force = [past] * (round(terms.delay / tick) + 1)  # by tick, the latest last
        self.ticks_left = 0
        self.random = random.Random(seed)

    def move(self, demand=None):
        """Move one tick. Without a demand, the last holds for its period; then the car brakes."""
        terms = self.terms
        if demand is not None:
            self.ticks_left = round(terms.period / self.tick)
        elif self.ticks_left > 0:
            demand = self.in_force[-1]
        else:
            demand = -terms.brake
        self.ticks_left -= 1
        self.in_force = [*self.in_force[1:], demand]
        target, lag, error = self.choose()
        near_rest = 0 < self.speed < (terms.brake + terms.accel_error) * self.tick
        pieces = 16 if near_rest else 1
        for _ in range(pieces):
            self.integrate(target, lag, error, self.tick / pieces)

    def choose(self):
        terms = self.terms
        if self.pattern == "worst":
            target = max(self.in_force)
            return target, 0.0 if target > self.output else terms.lag, terms.accel_error
        if self.pattern == "nominal":
            return self.in_force[0], terms.lag, 0.0
        if self.pattern == "hardest":
            return self.in_force[-1], 0.0, -terms.accel_error
        pick = self.random.choice
        lag = pick([0.0, terms.lag / 2, terms.lag, terms.lag])
        return pick(self.in_force), lag, pick([-1, 1, 1]) * terms.accel_error

    def integrate(self, target, lag, error, seconds):
        first = middle = last = target
        if lag > 0:
            kept = math.exp(-seconds / 2 / lag)
            first = self.output
            middle = target + (first - target) * kept
            last = target + (middle - target) * kept
        self.output = last
        speed = self.speed + seconds * (error + (first + 4 * middle + last) / 6)
        if speed >= 0:
            self.position += seconds * self.speed
            self.position += seconds**2 * (error / 2 + (first + 2 * middle) / 6)
        else:  # it stops on the way
            self.position += seconds * self.speed**2 / (self.speed - speed) / 2
        self.speed = max(speed, 0.0)


@dataclass
class Track:
    """What one vehicle did, by tick. ``gaps`` and ``demands`` are a follower's."""

    positions: list = field(default_factory=list)
    speeds: list = field(default_factory=list)
    gaps: list = field(default_factory=list)
    demands: list = field(default_factory=list)


def stopping_leader(speed, braking, at, seconds, tick=TICK):
    """Return the track of a leader that brakes from the time ``at``, with no lag at all."""
    track = Track()
    for count in range(round(seconds / tick)):
        braked = min(max(count * tick - at, 0.0), speed / braking)
        now = max(speed - braking * braked, 0.0)
        track.speeds.append(now)
        track.positions.append(speed * min(count * tick, at) + (speed + now) / 2 * braked)
    return track


def worst_errors(terms, speed_sign=-1):
    """Return the errors of gap, speed and relative speed that make the road look clearest."""
    return terms.gap_error, speed_sign * terms.speed_error, terms.relative_speed_error


def follow(ahead, car, step, request=lambda time: 1e3, calls=None, age=None, errors=None, epoch=0):
    """Drive ``car`` behind the track ``ahead``, and return its own track.

    ``step`` is a shield's, or stands in for one. ``calls(count)`` says how often it is called in
    the tick ``count``: by default once a period. ``age(count)`` is the measurement's age in ticks,
    or None if there is none. ``errors()`` gives the sensors' errors: by default the worst.
    """
    track = Track()
    period = round(car.terms.period / car.tick)
    for count, position in enumerate(ahead.positions):
        track.positions.append(car.position)
        track.speeds.append(car.speed)
        track.gaps.append(position - car.position)
        time = count * car.tick
        demand = None
        for _ in range(calls(count) if calls else int(count % period == 0)):
            ticks_old = age(count) if age else 0
            reading = (None, None, None)
            if ticks_old is not None:
                then = max(count - ticks_old, 0)
                gap_error, speed_error, relative_error = (
                    errors() if errors else worst_errors(car.terms)
                )
                reading = (
                    track.gaps[then] + gap_error,
                    track.speeds[then] + speed_error,
                    ahead.speeds[then] - track.speeds[then] + relative_error,
                    epoch + then * car.tick,
                )
            demand = step(epoch + time, request(time), *reading)
            track.demands.append(demand)
        car.move(demand)
    return track


def resting_place(car, demand):
    """Return where ``car`` would come to rest after one more demand. It is not moved."""
    trial = Car(car.terms, car.speed, car.position, tick=car.tick)
    trial.output = car.output
    trial.in_force = car.in_force
    trial.move(demand)
    while trial.speed > 0 or max(trial.output, *trial.in_force) + car.terms.accel_error > 0:
        trial.move()
    return trial.position
