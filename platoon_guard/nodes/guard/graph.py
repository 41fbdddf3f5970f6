"""The guard's finding about who else is on its topics."""

from collections.abc import Iterator, Sequence
from typing import Any

from rclpy.duration import Duration
from rclpy.qos import QoSCompatibility, QoSProfile, qos_check_compatible

from ...model.time_units import NANOSECONDS
from ..middleware import ERROR, OK, Diagnostic
from .paths.interface import Input

_FOR_EVER = 10**8 * NANOSECONDS
_LISTED = 4  # faults a finding names


def graph_finding(
    node: Any, outputs: Sequence[Any], inputs: Sequence[Input], watched: bool
) -> Diagnostic:
    """Look for a bypass, and for peers that cannot connect. A shield's outputs are ``watched``."""
    try:
        faults = _graph_faults(node, outputs, inputs, watched)
    except Exception as error:  # any peer chooses the names and types that are read here
        return Diagnostic("graph", ERROR, f"cannot be read, so a bypass would go unseen: {error!r}")
    if not faults:
        return Diagnostic("graph", OK, "no other publisher, and every peer is compatible")
    faults.sort(key=lambda fault: "bypassed" not in fault)
    return Diagnostic("graph", ERROR, "; ".join(faults[:_LISTED]), {"faults": len(faults)})


def _graph_faults(
    node: Any, outputs: Sequence[Any], inputs: Sequence[Input], watched: bool
) -> list[str]:
    faults: list[str] = []
    for publisher in outputs:
        topic = publisher.topic_name
        others = node.get_publishers_info_by_topic(topic)
        faults += _rivals(topic, [peer for peer in others if not (watched and _is_watchdog(peer))])
        for peer in node.get_subscriptions_info_by_topic(topic):
            faults += _mismatch(publisher, peer, publisher.qos_profile, peer.qos_profile)
    for source in inputs:
        subscription = source.subscription
        peers = source.node.get_publishers_info_by_topic(subscription.topic_name)
        if source.trusted:
            faults += _rivals(subscription.topic_name, peers)
        for peer in peers[:16]:
            faults += _mismatch(subscription, peer, peer.qos_profile, subscription.qos_profile)
    return faults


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
    kind = f"{own.msg_type.__module__.split('.')[0]}/msg/{own.msg_type.__name__}"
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
