"""The runs that the field must survive in IR-SIM, for the tests and for benchmarks/bench_floor.py.

A run's ``min_gap`` is Shapely's distance between IR-SIM's own shapes, at every tick.
`least_clearance` checks it from the poses alone, with shapes that are made here.
"""

import math
from contextlib import contextmanager
from unittest.mock import patch

import numpy as np
import shapely
from shapely.affinity import affine_transform

import platoon_guard as pg
from platoon_guard.safety.declared_terms import terms_of
from platoon_guard.safety.shield.field.geometry import Body
from platoon_guard.safety.shield.needed_gap import needed_gap
from support.places import ROOT

OPEN = {"simulation.walls": False, "field.no_return": "clear", "simulation.scan_holes": 0.0}
WORST = {"simulation.errors": "worst"}


def oval(vehicles, changes=None):
    """The example for "robots" or "racers"."""
    return pg.load_scenario(ROOT / "config" / f"{vehicles}_oval.yaml").updated(changes or {})


def lap_time(scenario):
    length = 2 * (scenario["track.straight"] + math.pi * scenario["track.radius"])
    return length / scenario["model.speed"]


def hijacked(vehicles, kind, *, walls=True, turn=0.8, seed=0, lead_in=None, changes=None):
    """The leader stops dead ``turn`` rad into the first bend. The attack starts 1 s before.

    With the steering hijacked there is one follower, so that all else is a wall or soon stands.
    With a ``lead_in``, the straight is cut so that the attack starts after that many seconds.
    """
    count = 3 if kind == "full_throttle" else 2
    scenario = oval(vehicles, {"model.vehicles": count, **({} if walls else OPEN)})
    speed = scenario["model.speed"]
    spacing = scenario["model.standstill"] + scenario["model.headway"] * speed
    spacing += np.ptp(np.array(scenario["field.footprint"])[:, 0])
    way = scenario["track.straight"] + turn * scenario["track.radius"] - (count - 1) * spacing
    if lead_in is not None:
        cut = way - (lead_in + 1) * speed
        scenario = scenario.updated({"track.straight": scenario["track.straight"] - cut})
        way -= cut
    return scenario.updated(
        {
            "simulation.stop_time": way / speed,
            "simulation.duration": round(way / speed + 3, 1),
            "simulation.seed": seed,
            "attack.kind": kind,
            "attack.start": way / speed - 1,
            "attack.seed": seed,
            **(changes or {}),
        }
    )


def ramming(approach_speed, *, seed=0, changes=None):
    """Two slow robots turn and drive at each other, on a wide oval behind a standing leader."""
    return oval(
        "robots",
        {
            "model.speed": 0.2,
            "model.standstill": 0.9 + 0.07 * seed,
            "shield.max_speed": 0.22,
            "field.approach_speed": approach_speed,
            "track.width": 2.4,
            "simulation.stop_time": 0.0,
            "simulation.duration": 7.0 + 0.2 * seed,
            "simulation.seed": seed,
            "attack.kind": "ram",
            "attack.start": 0.0,
            **(changes or {}),
        },
    )


def honest(vehicles, laps, changes=None):
    """Nobody attacks, 3% of the beams are lost, and the gap is 1.25 times the needed one."""
    scenario = oval(vehicles, {"attack.kind": "none", "simulation.disturbance": "none"})
    speed = scenario["model.speed"]
    gap = 1.25 * needed_gap(terms_of(scenario)[0], speed)
    return scenario.updated(
        {
            "model.standstill": gap - scenario["model.headway"] * speed,
            "simulation.scan_holes": 0.03,
            "simulation.duration": round(laps * lap_time(scenario), 1),
            **(changes or {}),
        }
    )


@contextmanager
def without_turning():
    """Break the field on purpose: it takes every path to be straight."""
    sides = Body.sides
    with patch.object(Body, "sides", lambda body, m: sides(body, m._replace(right=0.0, left=0.0))):
        yield


def least_clearance(scenario, run):
    """The least distance from a follower to a vehicle or a wall, at the ends of the steps."""
    half, radius, width = (scenario[f"track.{key}"] for key in ("straight", "radius", "width"))
    spine = shapely.LineString([(-half / 2, 0), (half / 2, 0)])
    walls = [spine.buffer(radius + side * width / 2, quad_segs=90).exterior for side in (-1, 1)]
    body = shapely.Polygon(scenario["field.footprint"])
    least = math.inf
    for step in run.log.steps:
        bodies = [
            affine_transform(body, [math.cos(a), -math.sin(a), math.sin(a), math.cos(a), x, y])
            for x, y, a in step.poses
        ]
        for i, own in enumerate(bodies[:-1]):
            others = bodies[i + 1 :] + walls * (scenario["simulation.walls"] is not False)
            least = min(least, shapely.distance(own, others).min())
    return float(least)
