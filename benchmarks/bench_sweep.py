"""A sweep with two workers against one."""

import statistics

from measuring import CONFIG, seconds

import platoon_guard as pg

REPEATS = 3
TARGET = 1.7


def measure(args):
    scenario = pg.load_scenario(CONFIG / "highway_shield.yaml")
    vary = {"model.headway": [0.6, 0.8, 1.0, 1.2]}

    def taken(workers):
        return seconds(lambda: pg.sweep(scenario, vary, seeds=8, workers=workers))

    pairs = [(taken(1), taken(2)) for _ in range(REPEATS)]
    one, two = map(statistics.median, zip(*pairs, strict=True))
    yield f"32 runs take {one:.1f} s with one worker, and {two:.1f} s with two", None
    yield f"  {one / two:.2f} times as fast ({TARGET})", one / two >= TARGET
