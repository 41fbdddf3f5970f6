"""Reading a table just inside the size limit: the process's peak memory against the file's size."""

import math
import time
from pathlib import Path
from tempfile import TemporaryDirectory

from measuring import in_fresh_process, megabytes

SIZE = 239 * 2**20  # bytes
# Each table's header, its row k, and the signals that are read.
TABLES = {
    "five columns": (
        "time,u,v,gap,v_lead",
        lambda k, x: f"{k / 100:.2f},{x:.4f},{20 + x:.4f},{30 + x:.3f},{20 - x:.4f}",
        ["u", "v", "gap", "v_lead"],
    ),
    "two columns": ("time,u", lambda k, x: f"{k / 100:.2f},{x:.3f}", ["u"]),
    "a row for each vehicle": (
        "time,vehicle,speed,gap",
        lambda k, x: f"{k // 4 / 100:.2f},car{k % 4},{20 + x:.3f},{30 + x:.2f}",
        [f"{column}@car{car}" for column in ("speed", "gap") for car in range(4)],
    ),
}


def write(path, header, row, size=SIZE):
    with open(path, "w") as file:
        size -= file.write(f"{header}\n")
        count = 0
        while size > 0:
            size -= file.write(f"{row(count, math.sin(count / 600))}\n")
            count += 1
    return count


def read(path, names):
    from platoon_guard.recording.options import ReadingOptions
    from platoon_guard.recording.reading import open_recording, read_from
    from platoon_guard.recording.signals import SignalRequest
    from platoon_guard.recording.units import Quantity

    began = time.process_time()
    requests = [SignalRequest(name, "", Quantity.SPEED) for name in names]
    with open_recording(path, ReadingOptions()) as table:
        read_from(table, requests, ReadingOptions())
    return time.process_time() - began, megabytes()


def measure(args):
    for name, (header, row, names) in TABLES.items():
        with TemporaryDirectory() as folder:
            rows = write(path := Path(folder, "log.csv"), header, row)
            taken, memory = in_fresh_process(read, path, names)
        ratio = memory / (SIZE / 1e6)
        words = f"{rows:,} rows in {taken:.0f} s and {memory:.0f} MB"
        yield f"{name}: {words}, {ratio:.1f} times the file (target 4)", ratio < 4
