"""Which certificate guards each vehicle. Shields say so only in their diagnostics."""

from collections.abc import Iterable
from typing import Any

from diagnostic_msgs.msg import DiagnosticArray
from rclpy.qos import QoSProfile

from ...wiring import topics
from ..middleware import DIAGNOSTICS, decoded


class ShieldCertificates:
    """Every certificate that a guard of the node's namespace has reported, by vehicle."""

    def __init__(self, node: Any) -> None:
        self._namespace = node.get_namespace().rstrip("/")
        self._heard: frozenset[tuple[int, str]] = frozenset()  # replaced whole: a thread reads
        qos = QoSProfile(depth=100)
        node.create_subscription(DiagnosticArray, DIAGNOSTICS, self._hear, qos, raw=True)

    def unreported(self, vehicles: Iterable[int]) -> list[int]:
        """Return those of the vehicles for which no shield has reported."""
        reported = {vehicle for vehicle, _ in self._heard}
        return [vehicle for vehicle in vehicles if vehicle not in reported]

    def under_other_than(self, digest: str) -> list[int]:
        """Return the vehicles whose guard has had a certificate with another digest."""
        return sorted({vehicle for vehicle, heard in self._heard if heard != digest})

    def _hear(self, raw: bytes) -> None:
        if (message := decoded(raw, DiagnosticArray)) is None:
            return
        digests = set()
        vehicles = set()
        for status in message.status:
            if status.hardware_id.rpartition("/")[0] != self._namespace:
                continue
            subject = status.name.rpartition(": ")[2]
            keys = {pair.key: pair.value for pair in status.values}
            if subject == "certificate" and "sha256" in keys:
                # While only some of its vehicles have taken new terms, a guard warns.
                digests.add(keys["sha256"] if status.level == status.OK else "")
            elif "limit" in keys and (vehicle := topics.vehicle_of(subject)) is not None:
                vehicles.add(vehicle)
        self._heard |= {(vehicle, digest) for vehicle in vehicles for digest in digests}
