"""The round trip through a shield whose sensors run at 50 Hz, beside a bare node's, in turns."""

import os
import random
import time

import numpy as np
from bench_latency import pin
from shielded_vehicle import TIGHT_GAP, WIDE_GAP, Controller, client, script, shielded_vehicle

TRIPS = 5000


def compare(shield, yardstick, targets, trips):
    """The pauses are random, or the trips would fall into step with the sensors."""
    pauses = random.Random(0)
    times = np.zeros((trips, 2))
    outputs = np.zeros(trips)
    for trip in range(trips):
        for which, controller in enumerate((shield, yardstick)):
            time.sleep(pauses.uniform(0.0005, 0.0015))
            times[trip, which] = controller.round_trip() or 0.25
        outputs[trip] = shield.output
    for rank, target in targets.items():
        guarded, plain = 1e6 * np.percentile(times, rank, axis=0)
        line = f"  percentile {rank}: {guarded:.0f} µs against {plain:.0f} µs"
        yield f"{line}, {guarded / plain:.2f} times (target {target})", guarded <= target * plain
    limited = np.mean(outputs < shield.request)
    yield f"  {limited:.1%} were limited; the median output was {np.median(outputs):.2f}", None


def on_each_core(case, controllers, nodes, sensors, targets, trips):
    """Waking another core can cost more than either node does, so both get the same core."""
    cores = sorted(os.sched_getaffinity(0))
    for core, processes in ((cores[0], nodes), (cores[-1], sensors)):
        for process in processes:
            pin(process.pid, core)
    try:
        for place, core in (("the nodes' core", cores[0]), ("another core", cores[-1])):
            pin(os.getpid(), core)
            yield f"{case}, client on {place}", None
            yield from compare(*controllers, targets, trips)
    finally:
        for thread in os.listdir("/proc/self/task"):
            os.sched_setaffinity(int(thread), cores)


def measure(args, trips=TRIPS):
    for gap in (WIDE_GAP, TIGHT_GAP):
        with (
            client() as node,
            shielded_vehicle(gap) as (guard, sensors),
            script("bare_node.py") as bare,
        ):
            controllers = Controller(node, "vehicle_1/demand"), Controller(node, "bare/command")
            case = f"full throttle at a gap of {gap:g} m"
            targets = {50: 1.0, 99: 1.25}
            yield from on_each_core(case, controllers, [guard, bare], [sensors], targets, trips)
