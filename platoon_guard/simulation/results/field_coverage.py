"""Whether a run on a floor kept to what the field's proof assumes of the floor and the steering.

A field takes all that it sees to stand still. Two vehicles stay apart if at least one of them has
a field that the other does not move into. So a run is not covered if two followers move into each
other's fields, unless an ``approach_speed`` allows for that, or if the leader, which has no guard,
moves into a follower's. The fields here are those of steady driving, at the speed and the steering
of each moment, so the same test serves guards in other processes.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cache
from math import ceil, pi

import numpy as np

from ...model.problem import Array, Problem
from ...safety.shield.field.gap import steady_sides
from ...safety.shield.field.geometry import AHEAD, LEFT, outline_of
from ...safety.shield.field.motion import FieldMotion
from ...safety.shield.field_terms import FieldTerms
from ...safety.shield.terms import ShieldTerms
from ..links.free_running import RealTime
from ..loop import Loop
from ..worlds.floor import Floor, FloorVehicles
from ..worlds.oval import placed
from .shield_coverage import Broken, untrue, without_room

_GRAIN = 0.02  # m/s, rad/s or rad: speeds and steerings are rounded up to this
_STANDING = 1e-3  # m/s: a lag never ends, and a field allows for what is slower
_LEAST_GROWTH = 0.01  # m
_DIRECTIONS = np.array([AHEAD, LEFT])


def broken_on_the_floor(
    followers: Sequence[ShieldTerms], problem: Problem, states: Array, loop: Loop
) -> Iterator[Broken]:
    """Judge each follower's steering, body and start, and who moved into whose field."""
    world = loop.world
    assert isinstance(world, FloorVehicles)
    speeds = problem.speeds(states)
    for i, terms in enumerate(followers):
        yield from _by_the_values(i, _field_of(terms), loop, world.floor)
        if not _starts_with_room(i, terms, world, float(speeds[0, i])):
            yield without_room(i + 1)
    leader = len(followers)
    allowed = [_field_of(terms).approach_speed for terms in followers]
    least_allowed = min(filter(None, allowed), default=np.inf)
    # After the start, a follower's speed is its guard's to keep.
    for words, fastest in (
        ("the leader drives at up to", speeds[:, leader].max()),
        ("a follower starts at", speeds[0, :leader].max()),
    ):
        if fastest - _STANDING > least_allowed:
            declared = f"field.approach_speed is {least_allowed:g}"
            yield "approach", f"{declared}, but {words} {fastest:.3g} m/s"
    entered: dict[tuple[int, int], float] = {}  # when one last moved into the other's field
    for time, intruder, owner in _entries(followers, speeds, problem.plant.dt, loop, world):
        entered[intruder, owner] = time
        fastest = float(speeds[:, [intruder, owner]].max())
        until_rest = FieldMotion(followers[owner]).time_to_rest(fastest)
        if intruder == leader:
            words = f"the leader, which has no guard, moves into vehicle {owner + 1}'s field"
            yield "leader", f"{words}, at {time:g} s"
        elif not allowed[owner] and time - entered.get((owner, intruder), -np.inf) <= until_rest:
            first, second = sorted((intruder + 1, owner + 1))
            words = f"vehicles {first} and {second} move into each other's fields at {time:g} s"
            yield "entry", f"{words}, and field.approach_speed is zero"


def _by_the_values(i: int, field: FieldTerms, loop: Loop, floor: Floor) -> Iterator[Broken]:
    delay = floor.steering_delay[i]
    if isinstance(loop.link, RealTime):  # its actuator delays the speed and the steering alike
        delay += max(loop.truth.drivelines.delay[i], loop.link.timings[i].longest_delay)
    for name, declared, true in (
        ("steering_lag", field.steering_lag, floor.steering_lag[i]),
        ("steering_delay", field.steering_delay, delay),
        ("steering_error", field.steering_error, abs(floor.steering_error[i])),
    ):
        if true > declared + 1e-9:
            yield untrue(f"field.{name}", declared, i + 1, true)
    true_field = floor.fields[i]
    for name in ("footprint", "radius", "scanner", "upside_down", "wheelbase"):
        if getattr(field, name) != getattr(true_field, name):
            key = "footprint" if name == "radius" else name
            yield key, f"the certificate's field.{key} is not the simulated vehicle's"
    if loop.truth.sensors[i][1].holes and field.no_return_is_clear:
        yield "holes", "field.no_return is clear, but simulation.scan_holes loses returns"
    width, sharpest = _width_and_sharpest_corner(true_field)
    if floor.walls:
        width = min(width, 2 * floor.oval.radius - floor.oval.width)
    if width < field.narrowest - 1e-9:
        words = f"a vehicle or the inner wall is only {width:.3g} m wide"
        yield "narrowest", f"field.narrowest is {field.narrowest:g}, but {words}"
    if sharpest < pi / 2 - 1e-9:
        yield "corner", "the vehicles have a corner that is sharper than a right angle"


def _width_and_sharpest_corner(field: FieldTerms) -> tuple[float, float]:
    """Return a body's least width in m, and its least inner angle in rad."""
    if field.radius:
        return 2 * field.radius, pi
    corners = np.array(field.footprint)
    sides = np.roll(corners, -1, axis=0) - corners
    sides /= np.hypot(*sides.T)[:, None]
    widths = np.ptp(corners @ np.array([-sides[:, 1], sides[:, 0]]), axis=0)
    turns = np.arccos((sides * np.roll(sides, 1, axis=0)).sum(axis=1).clip(-1, 1))
    return float(widths.min()), pi - float(turns.max())


def _starts_with_room(i: int, terms: ShieldTerms, world: FloorVehicles, speed: float) -> bool:
    """Whether nothing lies in the field of full braking from time zero on."""
    floor = world.floor
    field = _field_of(terms)
    poses = world.start_poses
    braking_at_once = replace(terms.with_exact_sensors(), period=0.0)
    sides = steady_sides(braking_at_once, speed, float(world.start_steerings[i]), fresh=True)
    sides = sides - FieldMotion(braking_at_once).reserve
    obstacles = [
        (placed(np.array(field.footprint), pose), field.radius) for pose in np.delete(poses, i, 0)
    ]
    if floor.walls:
        corners = placed(outline_of(sides, field.scanner), poses[i]).tolist()
        if max(floor.oval.place_of(x, y)[1] for x, y in corners) >= floor.oval.width / 2:
            return False
        obstacles.append((floor.oval.walls[0], 0.0))
    return all(
        (_extents(field, poses[i], shape) - sides).max() > radius for shape, radius in obstacles
    )


def _entries(
    followers: Sequence[ShieldTerms], speeds: Array, dt: float, loop: Loop, world: FloorVehicles
) -> Iterator[tuple[float, int, int]]:
    """Yield each time at which a vehicle moves deeper into a field: its index, and the owner's.

    A guard's own field is the steady one, shrunk until nothing lies in it. So the depth is by how
    much of its growth from rest the field would have to shrink.
    """

    @cache
    def sides_of(i: int, speed: int, steering: int) -> Array:
        terms = replace(followers[i], field=replace(_field_of(followers[i]), approach_speed=0.0))
        return steady_sides(terms, speed * _GRAIN, steering * _GRAIN) - FieldMotion(terms).reserve

    field = world.floor.fields[0]
    body = np.array(field.footprint)
    before = world.start_poses
    for number, step in enumerate(loop.log.steps):
        assert step.poses is not None and step.steerings is not None
        moving = np.flatnonzero(abs(step.poses - before).max(axis=1) > _STANDING * dt).tolist()
        shapes = [[placed(body, pose) for pose in poses] for poses in (before, step.poses)]
        for owner, steering in enumerate(np.nan_to_num(step.steerings[1]).tolist()):
            speed = float(speeds[number : number + 2, owner].max())
            turn = ceil(abs(steering) / _GRAIN) * int(np.sign(steering))
            sides = sides_of(owner, ceil(speed / _GRAIN), turn)
            growth = np.maximum(sides - sides_of(owner, 0, 0), _LEAST_GROWTH)
            for other in set(moving) - {owner}:
                earlier, later = (
                    ((_extents(field, before[owner], own[other]) - field.radius - sides) / growth)
                    for own in shapes
                )
                if later.max() < min(earlier.max(), 0.0):
                    yield number * dt, other, owner
        before = step.poses


def _extents(field: FieldTerms, pose: Array, corners: Array) -> Array:
    """Return where a convex shape begins in each of a field's directions, in m from the scanner."""
    places = placed(corners - pose[:2], np.array([0.0, 0.0, -pose[2]])) - field.scanner[:2]
    return (places @ _DIRECTIONS).min(axis=0)


def _field_of(terms: ShieldTerms) -> FieldTerms:
    assert terms.field is not None
    return terms.field
