"""The guard's finding about who else is on its topics."""

from collections.abc import Iterator, Sequence
from typing import Any

from rclpy.duration import Duration
from rclpy.qos import QoSCompatibility, QoSProfile, qos_check_compatible

from ...model.time_units import NANOSECONDS
from ..codec import type_name
from ..middleware import ERROR, OK, Diagnostic

_FOR_EVER = 10**8 * NANOSECONDS
_LISTED = 4  # faults a finding names


class Graph:
    """Watches the topics of a node's ``outputs``, which are publishers, and of its inputs."""

    def __init__(self, node: Any, allows_watchdogs: bool) -> None:
        self.outputs: list[Any] = []
        self._inputs: list[tuple[Any, Any, bool]] = []
        self._node = node
        self._allows_watchdogs = allows_watchdogs

    def add_inputs(self, node: Any, subscriptions: Sequence[Any], trusted: bool) -> None:
        """Watch a node's subscriptions. A ``trusted`` topic must have only one publisher."""
        self._inputs += [(node, subscription, trusted) for subscription in subscriptions]

    def finding(self) -> Diagnostic:
        """Look for a bypass, and for peers that cannot connect."""
        try:
            faults = sorted(self._faults(), key=lambda fault: "bypassed" not in fault)
        except Exception as error:  # any peer chooses the names and types that are read here
            message = f"cannot be read, so a bypass would go unseen: {error!r}"
            return Diagnostic("graph", ERROR, message)
        if not faults:
            return Diagnostic("graph", OK, "no other publisher, and every peer is compatible")
        return Diagnostic("graph", ERROR, "; ".join(faults[:_LISTED]), {"faults": len(faults)})

    def _faults(self) -> Iterator[str]:
        for output in self.outputs:
            peers = self._node.get_publishers_info_by_topic(output.topic_name)
            if self._allows_watchdogs:
                peers = [peer for peer in peers if not _is_watchdog(peer)]
            yield from _rivals(output.topic_name, peers)
            for peer in self._node.get_subscriptions_info_by_topic(output.topic_name):
                yield from _mismatch(output, peer, output.qos_profile, peer.qos_profile)
        for node, subscription, trusted in self._inputs:
            peers = node.get_publishers_info_by_topic(subscription.topic_name)
            if trusted:
                yield from _rivals(subscription.topic_name, peers)
            for peer in peers[:16]:
                yield from _mismatch(subscription, peer, peer.qos_profile, subscription.qos_profile)


def has_watchdog(node: Any, output: Any) -> bool:
    """Say whether a watchdog publishes beside one of the node's publishers."""
    try:
        return any(map(_is_watchdog, node.get_publishers_info_by_topic(output.topic_name)))
    except Exception:  # any peer chooses the names that are read here
        return True


def _is_watchdog(peer: Any) -> bool:
    return bool(f"{peer.node_name}_".startswith("watchdog_"))


def _rivals(topic: str, publishers: Sequence[Any]) -> Iterator[str]:
    if len(publishers) > 1:
        names = ", ".join(sorted(peer.node_name[:64] for peer in publishers)[:_LISTED])
        yield f"{topic} has a second publisher ({names}): the guard is being bypassed"


def _mismatch(own: Any, peer: Any, offered: Any, requested: Any) -> Iterator[str]:
    kind = type_name(own.msg_type)
    who = f"{peer.node_name[:64]} on {own.topic_name}"
    compatibility, reason = qos_check_compatible(_comparable(offered), _comparable(requested))
    if peer.topic_type != kind:
        yield f"{who} has the type {peer.topic_type[:64]}, not {kind}"
    elif compatibility == QoSCompatibility.ERROR:
        yield f"{who} has an incompatible QoS: {reason.removeprefix('ERROR: ').split(';')[0]}"


def _comparable(qos: Any) -> Any:
    """Spell "no deadline" and "no lease" as a profile does, with zero. The graph has infinity."""
    spans = {name: getattr(qos, name) for name in ("deadline", "liveliness_lease_duration")}
    return QoSProfile(
        depth=1,
        reliability=qos.reliability,
        durability=qos.durability,
        liveliness=qos.liveliness,
        **{
            name: Duration() if span.nanoseconds > _FOR_EVER else span
            for name, span in spans.items()
        },
    )
