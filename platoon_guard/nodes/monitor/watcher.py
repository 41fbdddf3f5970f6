"""The node behind ``platoon-guard watch``. It has subscriptions, and nothing else."""

import os
import time
from typing import Any

from diagnostic_msgs.msg import DiagnosticArray
from rclpy.context import Context
from rclpy.exceptions import InvalidNamespaceException
from rclpy.validate_namespace import validate_namespace

from ...errors import InputError, printable, shown
from ...model.keys import MAX_VEHICLES
from ...wiring import topics
from ..domains import quiet_node
from ..middleware import DIAGNOSTICS
from .board import Board, Row
from .taps import Tap, Taps

_GUARDED = (topics.command, topics.command_safe, topics.demand, topics.demand_safe)


class Watcher:
    """Finds the vehicles of a namespace, in the DDS domain that ``ROS_DOMAIN_ID`` names.

    ``complaints`` names topics that it cannot hear.
    """

    def __init__(self, namespace: str) -> None:
        self.namespace = "/" + namespace.strip("/")
        try:
            validate_namespace(self.namespace)
        except (InvalidNamespaceException, TypeError, ValueError):
            raise InputError(
                f"--namespace: {shown(namespace)} is no ROS namespace; write it like /lab/rig_2"
            ) from None
        context = Context()
        try:
            context.init([], initialize_logging=False)
            self._node = quiet_node(f"watch_{os.getpid()}", context, self.namespace)
        except Exception as error:  # rcl reports a bad domain by several kinds
            raise InputError(f"ROS cannot start: {str(error).split(', at ')[0]}") from None
        self.domain = int(context.get_domain_id())
        self.complaints: list[str] = []
        self._board = Board(self.namespace)
        self._vehicles: set[int] = set()
        self._taps = Taps(self._node, self._node, self._hear, self._complain)
        self._taps.add(Tap(DIAGNOSTICS, kind=DiagnosticArray))

    def close(self) -> None:
        """Leave the domain."""
        self._node.destroy_node()
        self._node.context.try_shutdown()

    def listen(self, seconds: float) -> None:
        """Take messages for a while."""
        deadline = time.monotonic() + seconds
        self._taps.listen(until=lambda: time.monotonic() >= deadline)
        self._vehicles |= self._board.vehicles() | self._vehicles_with_topics()
        for vehicle in (row.vehicle for row in self.rows() if not row.is_shielded):
            self._taps.add(Tap(topics.GAPS))
            self._taps.add(Tap(topics.gap_range(vehicle)))
            self._taps.add(Tap(topics.command_safe(vehicle)))
            self._taps.add(Tap(topics.command(vehicle), typed_like=topics.command_safe(vehicle)))

    def rows(self) -> list[Row]:
        """Return every vehicle that was ever found, so that none vanishes with its guard."""
        return self._board.rows(self._vehicles, time.monotonic())

    def _vehicles_with_topics(self) -> set[int]:
        """Find the vehicles that have requests or outputs, whether a guard reports or not."""
        try:
            names = {name for name, _ in self._node.get_topic_names_and_types()}
        except UnicodeError:  # any peer chooses these names
            return set()
        prefix = self.namespace.rstrip("/")
        return {
            vehicle
            for vehicle in range(1, MAX_VEHICLES + 1)
            if any(f"{prefix}/{topic(vehicle)}" in names for topic in _GUARDED)
        }

    def _hear(self, tap: Tap, kind: Any, payload: bytes) -> None:
        self._board.hear(tap.topic, kind, payload, time.monotonic())

    def _complain(self, text: str) -> None:
        self.complaints.append(printable(text, 200))
