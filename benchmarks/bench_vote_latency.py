"""The round trip through a shield with three radars and a liar allowed, beside one with one."""

from bench_shield_latency import TRIPS, on_each_core
from shielded_vehicle import HIGHWAY, TIGHT_GAP, WIDE_GAP, Controller, client, shielded_vehicle

import platoon_guard as pg

TARGETS = {50: 1.15, 99: 1.15}


def measure(args, trips=TRIPS):
    voting = pg.plan(HIGHWAY.updated({"shield.range_sensors": 3, "shield.liars": 1}), "shield")
    for gap in (WIDE_GAP, TIGHT_GAP):
        with (
            client() as node,
            shielded_vehicle(gap, voting, vehicle=1) as three,
            shielded_vehicle(gap, vehicle=2) as one,
        ):
            controllers = [Controller(node, f"vehicle_{vehicle}/demand") for vehicle in (1, 2)]
            guards, sensors = zip(three, one, strict=True)
            case = f"full throttle at a gap of {gap:g} m"
            yield from on_each_core(case, controllers, guards, sensors, TARGETS, trips)
