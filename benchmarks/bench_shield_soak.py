"""One shield for ten minutes with sensors at 50 Hz: missed periods, memory, the longest silence."""

import time

import numpy as np
from measuring import megabytes
from shielded_vehicle import PERIOD, TIGHT_GAP, Controller, client, shielded_vehicle

RATE = 50  # demands a second
CYCLE = 10  # s, of which the last two have no demands: the guard must then send by itself
WARM_UP = 20  # s, in which the guard's bounded histories fill


def drive(controller, seconds):
    """Return the share of demands that were answered."""
    began = time.perf_counter()
    answered = []
    for step in range(seconds * RATE):
        if step / RATE % CYCLE < CYCLE - 2:
            answered.append(controller.round_trip() is not None)
        controller.listen_until(began + (step + 1) / RATE)
    return np.mean(answered)


def measure(args, seconds=600):
    """A silence is the time between two outputs, by the middleware's record of their sending."""
    with client() as node, shielded_vehicle(TIGHT_GAP) as (guard, _):
        controller = Controller(node, "vehicle_1/demand")
        drive(controller, WARM_UP)
        first = megabytes(guard.pid, "VmRSS")
        controller.sent_at = controller.sent_at[-1:]
        share = drive(controller, seconds)
        silences = np.diff([*controller.sent_at, time.time_ns()]) / 1e9
        last = megabytes(guard.pid, "VmRSS")
    missed = int((silences > PERIOD).sum())
    yield f"{RATE} Hz for {seconds} s: {share:.4%} answered (target 99.9%)", share >= 0.999
    yield f"{missed} missed periods in {len(silences):,} outputs (target 0)", missed == 0
    yield (
        f"longest silence {1e3 * silences.max():.1f} ms, of a period of {1e3 * PERIOD:g} ms; "
        f"{(silences > PERIOD / 2).sum()} were above half a period",
        None,
    )
    yield (
        f"memory from {first:.1f} MB to {last:.1f} MB, {last / first:.3f} times (target 1.01)",
        last <= 1.01 * first,
    )
