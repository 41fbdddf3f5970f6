"""Timing and memory, for the benchmarks."""

import multiprocessing
import re
import statistics
import time
from pathlib import Path

CONFIG = Path(__file__).resolve().parents[1] / "config"


def seconds(work, repeats=1):
    """Return the median time of ``work()``."""
    times = []
    for _ in range(repeats):
        began = time.perf_counter()
        work()
        times.append(time.perf_counter() - began)
    return statistics.median(times)


def megabytes(pid="self", field="VmHWM"):
    """Return a process's peak resident memory, or with VmRSS its present one."""
    return (
        int(re.search(rf"{field}:\s*(\d+)", Path(f"/proc/{pid}/status").read_text())[1])
        * 1024
        / 1e6
    )


def in_fresh_process(function, *args):
    """Call a function where no earlier work counts toward the memory."""
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        return pool.apply(function, args)
