"""A whole shielded run on the physical plant, against a whole unguarded one in SUMO."""

import time

import numpy as np
from measuring import CONFIG

import platoon_guard as pg

REPEATS = 7
TARGETS = {"none": 1, "full_throttle": 2}


def cpu_seconds(scenario, guard):
    began = time.process_time()
    pg.simulate(scenario, guard)
    return time.process_time() - began


def measure(args):
    highway = pg.load_scenario(CONFIG / "highway_shield.yaml")
    for attack, target in TARGETS.items():
        short, long = (
            highway.with_attack(attack).updated({"model.vehicles": n}) for n in (10, 100)
        )
        runs = (
            (short, "shield"),
            (long, "shield"),
            (long, "off"),
            (long.updated({"simulation.plant": "sumo"}), "off"),
        )
        rounds = [[cpu_seconds(*run) for run in runs] for _ in range(REPEATS)]
        ten, hundred, unguarded, sumo = np.median(rounds, axis=0)
        yield (
            f"attack {attack}: 100 vehicles take {hundred:.2f} s, or {unguarded:.2f} s unguarded",
            None,
        )
        ratio = hundred / sumo
        yield (
            f"  {ratio:.2f} times an unguarded run in SUMO, {sumo:.2f} s ({target})",
            ratio <= target,
        )
        yield f"  {hundred / ten:.1f} times 10 vehicles, {ten:.2f} s (12)", hundred <= 12 * ten
