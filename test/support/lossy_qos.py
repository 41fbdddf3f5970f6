"""Measures what QoS does to commands on a lossy link.

Run ``PYTHONPATH=test python -m support.lossy_qos`` as root.

Vehicle 1 publishes on one topic for each case, and vehicle 2 subscribes. Both have this machine's
monotonic clock, so a command's age on arrival is exact.
"""

import json
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

import numpy as np
import rclpy
from rclpy.qos import QoSProfile
from std_msgs.msg import Float64

from platoon_guard.nodes.middleware import ANY_PUBLISHER, RELIABLE
from support.namespaces import VehicleNetwork, hindrance, run_sealed
from support.waiting import until

LOSS = 0.3
DELAY = 0.02  # s
USUAL = QoSProfile(depth=10)  # what `create_subscription(..., 10)` asks for
PAIRS = {  # the publisher's QoS, and the subscriber's
    "depth_10": (USUAL, USUAL),
    "ours": (RELIABLE, USUAL),
    "best_effort": (RELIABLE, ANY_PUBLISHER),
}
RATES = (10, 50)  # Hz


def publish():
    rclpy.init()
    node = rclpy.create_node("sender")
    for rate in RATES:
        for name, (qos, _) in PAIRS.items():
            publisher = node.create_publisher(Float64, f"{name}_{rate}", qos)
            node.create_timer(
                1 / rate, lambda p=publisher: p.publish(Float64(data=time.monotonic()))
            )
    _spin(node)


def subscribe():
    def hear(topic, message):
        print(json.dumps([topic, message.data, time.monotonic()]), flush=True)

    rclpy.init()
    node = rclpy.create_node("receiver")
    for rate in RATES:
        for name, (_, qos) in PAIRS.items():
            node.create_subscription(
                Float64, f"{name}_{rate}", partial(hear, f"{name}_{rate}"), qos
            )
    _spin(node)


def _spin(node):
    try:
        rclpy.spin(node)
    except Exception:  # a signal ends rclpy by one of several kinds
        if rclpy.ok():
            raise


def arrivals(folder, seconds):
    """Return, for each case, the times at which commands were sent and at which they arrived."""

    def heard():
        lines = receiver.log.read_text().split("\n")[:-1]
        return [json.loads(line) for line in lines if line.startswith('["')]

    with VehicleNetwork(folder, [1, 2]) as net:
        net.run(1, "sender", "-c", "from support.lossy_qos import publish; publish()")
        receiver = net.run(
            2, "receiver", "-c", "from support.lossy_qos import subscribe; subscribe()"
        )
        until(lambda: len({topic for topic, _, _ in heard()}) == len(PAIRS) * len(RATES))
        net.radio.spoil(LOSS, DELAY)
        start = time.monotonic()
        time.sleep(seconds)
        cases = {}
        for topic, sent, arrived in heard():
            if sent > start:
                cases.setdefault(topic, []).append((sent, arrived))
        receiver.log.write_text("")
    return {topic: np.array(times).T for topic, times in sorted(cases.items())}


def measure(folder):
    seconds = 60
    cases = arrivals(folder, seconds)
    print("\n| Case | Arrived | Median age | 99% age | Greatest age | Longest silence |")
    for topic, (sent, arrived) in cases.items():
        share = len(sent) / (seconds * int(topic.rpartition("_")[2]))
        ages = " | ".join(f"{age:.3f}" for age in np.percentile(arrived - sent, [50, 99, 100]))
        print(f"| {topic} | {share:.0%} | {ages} | {np.diff(arrived).max():.3f} |")


if __name__ == "__main__":
    if reason := hindrance():
        sys.exit(reason)
    with tempfile.TemporaryDirectory() as scratch:
        print(run_sealed(measure, Path(scratch)))
