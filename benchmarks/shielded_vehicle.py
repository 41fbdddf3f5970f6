"""A shield and its sensors as processes, on localhost in a domain of their own, and a client."""

import os
import struct
import subprocess
import sys
import time
from contextlib import ExitStack, contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

import rclpy
from geometry_msgs.msg import AccelStamped, TwistStamped
from measuring import CONFIG
from rclpy.qos import QoSProfile
from rclpy.serialization import serialize_message

import platoon_guard as pg
from platoon_guard.cli.processes import free_domain, local_environment, start_node, stop_node
from platoon_guard.nodes.inbox import Inbox

HIGHWAY = pg.load_scenario(CONFIG / "highway_shield.yaml")
CERTIFICATE = pg.plan(HIGHWAY, guard="shield")
RACER = {
    "model": {"type": "time_gap", "vehicles": 2, "dt": 0.05, "speed": 2.5, "lag": 0.1},
    "danger": {"min_gap": 0.05},
    "disturbance": {"lower": -4, "upper": 2},
    "uncertainty": {"accel": 0.05, "gap": 0.02, "speed": 0.01},
    "shield": {"command": "speed", "brake": 4, "accel": 4, "max_brake": 8, "delay": 0.05,
               "period": 0.05, "sensor_period": 0.025},
    "field": {"footprint": [[0.45, 0.15], [-0.12, 0.15], [-0.12, -0.15], [0.45, -0.15]],
              "scanner": [0.27, 0, 0], "wheelbase": 0.33, "max_steering": 0.42},
}  # fmt: skip
FIELD = pg.plan(pg.scenario_from(RACER), guard="shield")
PERIOD = CERTIFICATE.shield[0].period
WIDE_GAP = 60.0  # m: every demand passes
TIGHT_GAP = 16.5  # m: full throttle is limited, so each answer takes a search

# Where linear.x and angular.z lie in a payload with no frame_id.
DEMAND = slice(20, 28)
STEERING = slice(60, 68)


@contextmanager
def script(name, *arguments):
    """Yield the process of a script in this folder."""
    child = subprocess.Popen([sys.executable, Path(__file__).with_name(name), *arguments])
    try:
        yield child
    finally:
        child.kill()
        child.wait()


@contextmanager
def client():
    """Yield a node for the client, in a domain that later processes share."""
    with free_domain() as domain:
        os.environ.update(local_environment(domain))
        rclpy.init()
        try:
            yield rclpy.create_node("client")
        finally:
            rclpy.shutdown()


@contextmanager
def shielded_vehicle(gap, certificate=CERTIFICATE, vehicle=1):
    """Yield the guard's process and the sensors' process."""
    terms = certificate.shield[0]
    kind = "scan" if terms.field else str(len(terms.range_sensors))
    with ExitStack() as stack:
        folder = Path(stack.enter_context(TemporaryDirectory()))
        file = folder / "shield.json"
        file.write_text(certificate.to_json())
        parameters = {"mode": "shield", "certificate_file": str(file), "vehicles": [vehicle]}
        guard = start_node("guard", parameters, folder, os.environ["ROS_DOMAIN_ID"])
        stack.callback(stop_node, guard)
        yield guard, stack.enter_context(script("sensor_node.py", str(vehicle), kind, str(gap)))


class Controller:
    """Asks for full throttle, or for a ``speed``.

    Each demand for throttle has a steering of its own, by which its answer is known. A field may
    alter the steering, so a speed's answer is the first that is sent after it. That is no other
    output while demands come every few milliseconds, since the guard then sends nothing by itself.

    ``output`` is the latest. ``sent_at`` holds, in ns, when the node sent each output.
    """

    def __init__(self, node, topic, speed=None):
        kind = AccelStamped if speed is None else TwistStamped
        self.request = 3.0 if speed is None else speed
        self._is_marked = speed is None
        self._payload = bytearray(serialize_message(kind()))
        self._payload[DEMAND] = struct.pack("<d", self.request)
        self._count = 0
        self._last = bytes(self._payload)
        self.sent_at = [0]
        self._publisher = node.create_publisher(kind, topic, 10)
        self._inbox = Inbox(node, with_time_sent=True)
        self._inbox.listen(kind, f"{topic}_safe", self._hear, QoSProfile(depth=1000))
        deadline = time.monotonic() + 60
        while (
            self.round_trip() is None or self.output <= 0
        ):  # it brakes until its sensors are heard
            assert time.monotonic() < deadline, f"no answer on {topic}"
            time.sleep(0.01)

    @property
    def output(self):
        return struct.unpack("<d", self._last[DEMAND])[0]

    def _hear(self, raw, sent):
        self._last = raw
        self.sent_at.append(sent)

    def listen_until(self, moment):
        while (left := moment - time.perf_counter()) > 0:
            self._inbox.poll(round(1e9 * left))

    def round_trip(self):
        """Return the seconds until the answer has come, or None after a quarter second."""
        while self._inbox.poll(0):
            pass
        self._count += 1
        mark = struct.pack("<d", self._count * (1 if self._is_marked else 1e-9))
        self._payload[STEERING] = mark
        payload = bytes(self._payload)
        date = time.time_ns()
        began = time.perf_counter()
        self._publisher.publish(payload)
        while self._last[STEERING] != mark if self._is_marked else self.sent_at[-1] < date:
            if not self._inbox.poll(250_000_000) or time.perf_counter() > began + 0.25:
                return None
        return time.perf_counter() - began
