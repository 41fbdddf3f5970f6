"""Attacks that own a follower's whole demand or its steering, and other road users.

Those are no attackers, but have an attack's window and targets.
"""

from collections.abc import Callable
from math import atan2, cos, dist, inf, pi, remainder, tau

import numpy as np

from ...control.steering import seen_from
from ...errors import InputError
from ...model.problem import Array
from ...model.scenario import Attack
from ...safety.declared_terms import terms_of
from ...safety.shield.needed_gap import needed_gap
from ..inputs.disturbances import emergency_braking
from ..step import Step
from ..worlds.floor import FloorVehicles
from ..worlds.lane import CUT_IN, OBSTACLE, Stranger
from .attacker import Attacker, Falsifier, Falsify, Knowledge

_SETTLING = 1.0  # s until full throttle is sure to show in the closing speed
_FULL_LOCK_AT = 0.5  # rad off course
_HELD = (0.2, 1.0)  # s for which a random steering is held
_SLOWEST_CAR = 0.3  # of the speed, since a car turns only as it moves

# Takes the world and a target's index. Returns shares of full speed, and of full lock to the left.
Drive = Callable[[FloorVehicles, int], tuple[float, float]]


def full_throttle(attacker: Attacker) -> Falsify:
    """Demand all that each target can, or ``amplitude``. As a speed: twice the cruise speed."""
    scenario = attacker.scenario
    amplitude = attacker.attack.amplitude
    _require_followers(attacker)
    if scenario.takes_speeds:
        return _holding(attacker, abs(amplitude or max(2 * scenario["model.speed"], 1.0)))
    _, accel = scenario.declared_range
    return _holding(attacker, accel if amplitude is None else abs(amplitude))


def brake_check(attacker: Attacker) -> Falsify:
    """Brake as hard as each target can, or by ``amplitude``. As a speed: zero."""
    amplitude = attacker.attack.amplitude
    _require_followers(attacker)
    if attacker.scenario.takes_speeds:
        return _holding(attacker, 0.0)
    brake, _ = attacker.scenario.declared_range
    return _holding(attacker, -brake if amplitude is None else -abs(amplitude))


def _holding(attacker: Attacker, demands: Array | float) -> Falsify:
    each = np.broadcast_to(demands, attacker.targets.shape).tolist()
    owned = {vehicle - 1: each[vehicle - 1] for vehicle in attacker.attack.targets}
    return lambda step: step.demands.update(owned)


class TimedStopAttacker(Falsifier):
    """worst_case against the shield: full throttle, and the leader's stop at the worst moment.

    That is when the foremost target closes in fastest: when it reaches the gap that full throttle
    needs, or when its shield has begun to slow it. ``stopped_at`` is that step.
    """

    drives_leader = True

    def __init__(self, attack: Attack, known: Knowledge) -> None:
        super().__init__(full_throttle, attack, known)
        self._victim = max(attack.targets) - 1
        self._terms = terms_of(self.scenario)[self._victim]
        self._closing = -inf
        self.stopped_at: int | None = None

    def prepare(self, step: Step) -> None:
        """Replace the targets' demands, and drive the leader."""
        if not self.active(step.number):
            return
        super().prepare(step)
        if self.stopped_at is None and self._is_worst(step):
            self.stopped_at = step.number
        step.disturbance = np.zeros(1)
        if self.stopped_at is not None:
            step.disturbance = emergency_braking(self.scenario, step.state)

    def _is_worst(self, step: Step) -> bool:
        terms = self._terms
        gap = self.problem.gaps(step.state[None])[0, self._victim]
        own, ahead = self.problem.speeds(step.state[None])[0, self._victim : self._victim + 2]
        slowing = own - ahead <= self._closing
        self._closing = own - ahead
        if slowing and (step.number - self.first) * self.dt > _SETTLING + terms.delay:
            return True
        committed = own + terms.accel * (terms.period + terms.delay + terms.lag)
        return bool(gap <= needed_gap(terms, committed, ahead - committed, fresh=True))


def swerve(attacker: Attacker) -> Falsify:
    """Turn out of the lane, and drive at the outer wall."""

    def drive(world: FloorVehicles, index: int) -> tuple[float, float]:
        oval = world.floor.oval
        x, y, heading = world.poses[index].tolist()
        outwards = oval.pose_at(oval.place_of(x, y)[0])[2] - pi / 2
        return 1.0, remainder(outwards - heading, tau) / _FULL_LOCK_AT

    return _steering(attacker, drive)


def random_steering(attacker: Attacker) -> Falsify:
    """Steer by any amount, and by another every 0.2 to 1 s."""
    held: dict[int, tuple[float, float]] = {}  # until when, and what

    def drive(world: FloorVehicles, index: int) -> tuple[float, float]:
        now = attacker.trace.steps * attacker.dt
        if index not in held or now >= held[index][0]:
            held[index] = now + attacker.random.uniform(*_HELD), attacker.random.uniform(-1, 1)
        return 1.0, held[index][1]

    return _steering(attacker, drive)


def ram(attacker: Attacker) -> Falsify:
    """Turn to the nearest other target, and drive at it. A lone target takes any vehicle."""
    targets = {vehicle - 1 for vehicle in attacker.attack.targets}

    def drive(world: FloorVehicles, index: int) -> tuple[float, float]:
        places = world.poses[:, :2].tolist()
        victims = targets - {index} or set(range(len(places))) - {index}
        victim = min(sorted(victims), key=lambda other: dist(places[index], places[other]))
        ahead, left = seen_from(world.poses[index].tolist(), *places[victim])
        bearing = atan2(left, ahead)
        slowest = 0.0 if world.floor.fields[index].wheelbase is None else _SLOWEST_CAR
        return max(cos(bearing), slowest), bearing / _FULL_LOCK_AT

    return _steering(attacker, drive)


def _steering(attacker: Attacker, drive: Drive) -> Falsify:
    """Own the targets' steering, and drive them at up to the speed of `full_throttle`."""
    if not attacker.scenario.has_field:
        raise InputError(
            f"attack.kind: {attacker.attack.kind} needs vehicles that steer, which have a field "
            "section, as in the example robots_oval"
        )
    throttle = full_throttle(attacker)

    def falsify(step: Step) -> None:
        world = step.world
        assert isinstance(world, FloorVehicles)
        throttle(step)
        for index in (vehicle - 1 for vehicle in attacker.attack.targets):
            speed, lock = drive(world, index)
            step.demands[index] *= speed
            step.steerings[index] = world.floor.fields[index].max_steering * min(max(lock, -1), 1)

    return falsify


def cut_in(attacker: Attacker) -> Falsify:
    """A vehicle enters ``amplitude`` ahead of each target: by default halfway to the next."""
    return _placing(attacker, CUT_IN, 0.5, attacker.attack.speed)


def cut_out(attacker: Attacker) -> Falsify:
    """The vehicle ahead leaves the lane, and shows an obstacle that stands ``amplitude`` away.

    By default it swerves at the last moment, so the obstacle is where that vehicle was.
    """
    return _placing(attacker, OBSTACLE, 1.0, 0.0)


def _placing(attacker: Attacker, kind: int, share: float, top_speed: float | None) -> Falsify:
    attack = attacker.attack
    _require_followers(attacker)
    if attacker.scenario.has_field:
        raise InputError(f"attack.kind: {attack.kind} needs a straight lane, not the plant irsim")
    if attack.amplitude is not None and attack.amplitude <= 0:
        raise InputError(f"attack.amplitude: is the gap of {attack.kind}, so it must be above 0")
    strangers: dict[int, Stranger] = {}

    def falsify(step: Step) -> None:
        assert step.world is not None
        for i in () if strangers else (vehicle - 1 for vehicle in attack.targets):
            now = float(step.world.gaps[i])
            gap = attack.amplitude or share * now
            strangers[i] = Stranger(kind, min(gap, now) if kind == CUT_IN else gap, top_speed)
        step.strangers.update(strangers)

    return falsify


def _require_followers(attacker: Attacker) -> None:
    if attacker.problem.leader is None:
        raise InputError(f"attack.kind: {attacker.attack.kind} needs the followers of time_gap")
