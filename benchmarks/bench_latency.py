"""The round trip through the guard beside a bare node's, in turns, idle and under replanning."""

import os
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import rclpy
from rcl_interfaces.srv import SetParameters
from rclpy.parameter import Parameter
from rig import Client, rig

TRIPS = 5000


class Replanning:
    """Keeps the planner solving SDPs, and so the guard checking new certificates."""

    def __init__(self, node):
        self._node, self._client = node, node.create_client(SetParameters, "planner/set_parameters")
        assert self._client.wait_for_service(60)
        self._call, self.plans = None, 0

    def go_on(self):
        rclpy.spin_once(self._node, timeout_sec=0)
        if self._call is None or self._call.done():
            self.plans += 1
            margin = Parameter("planner.margin", value=0.01 + 0.01 * (self.plans % 2))
            self._call = self._client.call_async(
                SetParameters.Request(parameters=[margin.to_parameter_msg()])
            )


def pin(pid, core):
    for thread in Path(f"/proc/{pid}/task").iterdir():
        os.sched_setaffinity(int(thread.name), {core})


def compare(clients, replanning):
    times = np.zeros((TRIPS, 2))
    for trip, which in np.ndindex(times.shape):
        if replanning and trip % 20 == which == 0:
            replanning.go_on()
        time.sleep(0.001)
        times[trip, which] = clients[which].round_trip() or 0.25
    for rank, target in ((50, 1.15), (99, 1.5)):
        guard, bare = 1e6 * np.percentile(times, rank, axis=0)
        line = f"  percentile {rank}: {guard:.0f} µs against {bare:.0f} µs"
        yield f"{line}, {guard / bare:.2f} times (target {target})", guard <= target * bare


def measure(args):
    """Waking another core can cost more than either node does, so both get the same core."""
    cores = sorted(os.sched_getaffinity(0))
    with rig(**{"planner.solver": "clarabel"}) as (node, guard):
        bare = subprocess.Popen([sys.executable, Path(__file__).with_name("bare_node.py")])
        try:
            clients = [
                Client(node, [topic]) for topic in ("vehicle_1/cacc/command", "bare/command")
            ]
            for process in (guard, bare):
                pin(process.pid, cores[0])
            for replanning in (None, Replanning(node)):
                for place, core in (("the nodes' core", cores[0]), ("another core", cores[-1])):
                    pin(os.getpid(), core)
                    yield (
                        f"planner {'replanning' if replanning else 'idle'}, client on {place}",
                        None,
                    )
                    yield from compare(clients, replanning)
            yield f"{replanning.plans} replans in all", None
        finally:
            bare.kill()
            bare.wait()
            os.sched_setaffinity(0, cores)
