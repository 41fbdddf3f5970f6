"""Three vehicles at 100 Hz for ten minutes, and then the highest rate that the guard holds."""

import time

from measuring import megabytes
from rig import Client, rig

RATES = (200, 500, 1000, 1500, 2000, 3000, 4000, 5000, 6000, 8000, 10_000, 15_000)


def drive(client, rate, duration):
    """Return the share of commands answered, and whether the client kept to the rate."""
    before, count, began = client.answers, round(rate * duration), time.perf_counter()
    for k in range(count):
        client.send()
        client.listen_until(began + (k + 1) / rate)
    on_time = time.perf_counter() - began < 1.02 * duration
    client.listen_until(time.perf_counter() + 0.2)
    return (client.answers - before) / (3 * count), on_time


def measure(args):
    with rig() as (node, guard):
        client = Client(node, [f"vehicle_{i}/cacc/command" for i in (1, 2, 3)])
        drive(client, 100, 10)
        first, share = megabytes(guard.pid, "VmRSS"), drive(client, 100, 600)[0]
        last = megabytes(guard.pid, "VmRSS")
        yield f"100 Hz for 600 s: {share:.4%} answered (target 99.9%)", share >= 0.999
        yield (
            f"memory from {first:.1f} MB to {last:.1f} MB, {last / first:.3f} times (target 1.01)",
            last <= 1.01 * first,
        )
        held = 100
        for rate in RATES:
            share, on_time = drive(client, rate, 5)
            if share < 0.999 or not on_time:
                why = f"{share:.1%} are answered" if on_time else "the client falls behind"
                yield f"at {rate:,} Hz {why}", None
                break
            held = rate
        yield f"highest rate held for 5 s: {held:,} Hz for each of 3 vehicles", None
