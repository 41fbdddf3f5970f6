"""The peak resident memory of a shield at work, beside that of a bare node."""

import time

from measuring import megabytes
from shielded_vehicle import (
    CERTIFICATE,
    FIELD,
    WIDE_GAP,
    Controller,
    client,
    script,
    shielded_vehicle,
)

TARGET = 1.2
CASES = {
    "one radar": (CERTIFICATE, WIDE_GAP, None, ()),
    "a field": (FIELD, 8.0, 2.5, ("vehicle_1/scan",)),
}


def measure(args, seconds=5):
    for name, (certificate, gap, speed, scans) in CASES.items():
        with (
            client() as node,
            shielded_vehicle(gap, certificate) as (guard, _),
            script("bare_node.py", *scans) as bare,
        ):
            topics = ("vehicle_1/demand", "bare/command")
            controllers = [Controller(node, topic, speed) for topic in topics]
            end = time.monotonic() + seconds
            while time.monotonic() < end:
                time.sleep(0.01)
                for controller in controllers:
                    controller.round_trip()
            guarded, plain = megabytes(guard.pid), megabytes(bare.pid)
        line = f"{name}: {guarded:.0f} MB against {plain:.0f} MB"
        yield f"{line}, {guarded / plain:.2f} times (target {TARGET})", guarded <= TARGET * plain
