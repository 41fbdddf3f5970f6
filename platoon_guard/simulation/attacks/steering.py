"""Attacks that own a follower's steering, and drive as fast as `full_throttle` does."""

from collections.abc import Callable
from math import atan2, cos, dist, pi, remainder, tau

from ...control.steering import seen_from
from ...errors import InputError
from ...safety.declared_terms import terms_of
from ..worlds.floor import FloorVehicles
from .attacker import Attacker, Falsify, StepInputs
from .demands import full_throttle

_FULL_LOCK_AT = 0.5  # rad off course
_HELD = (0.2, 1.0)  # s for which a random steering is held
_SLOWEST_CAR = 0.3  # of the speed, since a car turns only as it moves

# Takes the world and a target's index. Returns shares of full speed, and of full lock to the left.
Drive = Callable[[FloorVehicles, int], tuple[float, float]]


def swerve(attacker: Attacker) -> Falsify:
    """Turn out of the lane, and drive at the outer wall."""

    def drive(world: FloorVehicles, index: int) -> tuple[float, float]:
        oval = world.floor.oval
        x, y, heading = world.poses[index].tolist()
        outwards = oval.pose_at(oval.place_of(x, y)[0])[2] - pi / 2
        return 1.0, remainder(outwards - heading, tau) / _FULL_LOCK_AT

    return _driving(attacker, drive)


def random_steering(attacker: Attacker) -> Falsify:
    """Steer by any amount, and by another every 0.2 to 1 s."""
    held: dict[int, tuple[float, float]] = {}  # until when, and what

    def drive(world: FloorVehicles, index: int) -> tuple[float, float]:
        now = attacker.known.trace.steps * attacker.dt
        if index not in held or now >= held[index][0]:
            held[index] = now + attacker.random.uniform(*_HELD), attacker.random.uniform(-1, 1)
        return 1.0, held[index][1]

    return _driving(attacker, drive)


def ram(attacker: Attacker) -> Falsify:
    """Turn to the nearest other target, and drive at it. A lone target takes any vehicle."""
    targets = [vehicle - 1 for vehicle in attacker.attack.targets]

    def drive(world: FloorVehicles, index: int) -> tuple[float, float]:
        places = world.poses[:, :2].tolist()
        victims = set(targets) - {index} or set(range(len(places))) - {index}
        victim = min(sorted(victims), key=lambda other: dist(places[index], places[other]))
        ahead, left = seen_from(world.poses[index].tolist(), *places[victim])
        bearing = atan2(left, ahead)
        slowest = 0.0 if world.floor.fields[index].wheelbase is None else _SLOWEST_CAR
        return max(cos(bearing), slowest), bearing / _FULL_LOCK_AT

    return _driving(attacker, drive)


def _driving(attacker: Attacker, drive: Drive) -> Falsify:
    scenario = attacker.known.scenario
    if not scenario.has_shield or terms_of(scenario)[0].field is None:
        raise InputError(
            f"attack.kind: {attacker.attack.kind} needs vehicles that steer, which have a field "
            "section, as in the example robots_oval"
        )
    throttle = full_throttle(attacker)

    def falsify(step: StepInputs) -> None:
        world = step.world
        assert isinstance(world, FloorVehicles)
        throttle(step)
        for index in (vehicle - 1 for vehicle in attacker.attack.targets):
            speed, lock = drive(world, index)
            step.demands[index] *= speed
            step.steerings[index] = world.floor.fields[index].max_steering * min(max(lock, -1), 1)

    return falsify
