"""A whole shielded run on the physical plant, against a whole unguarded one in SUMO.

A machine's speed can halve within seconds. So each ratio is of two runs that follow each other, and
the median of those ratios counts.
"""

import time

import numpy as np
from measuring import CONFIG

import platoon_guard as pg

REPEATS = 15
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
            (long.updated({"simulation.plant": "sumo"}), "off"),
            (long, "off"),
        )
        rounds = np.array([[cpu_seconds(*run) for run in runs] for _ in range(REPEATS)])
        ten, hundred, sumo, unguarded = np.median(rounds, axis=0)
        yield (
            f"attack {attack}: 100 vehicles take {hundred:.2f} s, or {unguarded:.2f} s unguarded",
            None,
        )
        low, ratio, high = np.percentile(rounds[:, 1] / rounds[:, 2], [25, 50, 75])
        yield (
            f"  {ratio:.2f} times an unguarded run in SUMO, {sumo:.2f} s ({target}); "
            f"quartiles {low:.2f} and {high:.2f}",
            ratio <= target,
        )
        growth = np.median(rounds[:, 1] / rounds[:, 0])
        yield f"  {growth:.1f} times 10 vehicles, {ten:.2f} s (12)", growth <= 12
