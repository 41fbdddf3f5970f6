"""The round trip through a field, beside that of a bare node which receives the same scans."""

from bench_shield_latency import TRIPS, on_each_core
from shielded_vehicle import FIELD, Controller, client, script, shielded_vehicle

TARGETS = {50: 1.25, 99: 1.25}
CASES = ((8.0, 2.5), (1.8, 5.0))  # the gap in m and the request in m/s: it passes, or is limited


def measure(args, trips=TRIPS):
    for gap, speed in CASES:
        with (
            client() as node,
            shielded_vehicle(gap, FIELD) as (guard, sensors),
            script("bare_node.py", "vehicle_1/scan") as bare,
        ):
            topics = ("vehicle_1/demand", "bare/command")
            controllers = [Controller(node, topic, speed) for topic in topics]
            case = f"{speed:g} m/s asked, {gap:g} m from a wall"
            yield from on_each_core(case, controllers, [guard, bare], [sensors], TARGETS, trips)
