"""A planner and a guard as processes, on localhost in a domain of their own, and a client."""

import os
import time
from contextlib import ExitStack, contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

import rclpy
from geometry_msgs.msg import AccelStamped
from rclpy.qos import QoSProfile
from rclpy.serialization import serialize_message

from platoon_guard.cli.processes import free_domain, local_environment, start_node, stop_node
from platoon_guard.nodes.inbox import Inbox

MARK = (1).to_bytes(4, "little")  # the seconds of a client's stamp; the guard's own differ
ANSWERS = QoSProfile(depth=10)  # with less, the client would lose answers that the guard did send


@contextmanager
def rig(**planner):
    """Yield a node for the client, and the guard's process."""
    with ExitStack() as stack:
        domain, folder = (
            stack.enter_context(free_domain()),
            Path(stack.enter_context(TemporaryDirectory())),
        )
        os.environ.update(local_environment(domain))
        for name, parameters in (
            ("planner", planner | {"scenario": ""}),
            ("guard", {"mode": "clamp"}),
        ):
            stack.callback(stop_node, child := start_node(name, parameters, folder, domain))
        rclpy.init()
        stack.callback(rclpy.shutdown)
        yield rclpy.create_node("client"), child


class Client:
    """Sends serialised commands and counts the answers, so that it adds little time of its own."""

    def __init__(self, node, topics):
        message = AccelStamped()
        message.header.stamp.sec, message.accel.linear.x = 1, 5.0
        self._payload, self.answers, self._last = serialize_message(message), 0, b""
        self._publishers = [node.create_publisher(AccelStamped, topic, 10) for topic in topics]
        self.inbox = Inbox(node)
        for topic in topics:
            self.inbox.listen(AccelStamped, f"{topic}_safe", self._hear, ANSWERS)
        deadline = time.monotonic() + 60
        while self.round_trip() is None or not any(self._last[20:28]):  # zero until a certificate
            assert time.monotonic() < deadline, f"no answer on {topics}"

    def _hear(self, raw):
        if raw[4:8] == MARK:
            self.answers, self._last = self.answers + 1, raw

    def send(self):
        for publisher in self._publishers:
            publisher.publish(self._payload)

    def listen_until(self, moment):
        while (
            self.inbox.poll(round(1e9 * (moment - time.perf_counter())))
            or time.perf_counter() < moment
        ):
            pass

    def round_trip(self):
        """Return the seconds until every topic has answered, or None after a quarter second."""
        while self.inbox.poll(0):  # the guard sends a held command again when the bounds narrow
            pass
        began, wanted = time.perf_counter(), self.answers + len(self._publishers)
        self.send()
        while self.answers < wanted:
            if not self.inbox.poll(250_000_000) or time.perf_counter() > began + 0.25:
                return None
        return time.perf_counter() - began
