"""What a bag says of its own guards: how they read their messages, and under which certificate."""

import json
from collections import defaultdict
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

from ...errors import InputError, naming
from ...safety.certificate_file import digest
from ...wiring import topics
from ...wiring.sensors import setup_of
from .bag import Bag

Setup = dict[str, Any]  # as `setup_of` gives it

_MIXED = "a mixture"  # in place of a digest, while only some vehicles have taken new terms
_DIAGNOSTICS = "/diagnostics"


@dataclass(frozen=True)
class GuardSetups:
    """It is empty for a recording that says nothing.

    Attributes:
        setups: Each different one that a vehicle's shield reported, or else the monitor's.
        digests: Those of the certificates that guards reported.
        recorded_digests: Those of the certificates in the bag.
    """

    setups: Mapping[int, tuple[Setup, ...]] = field(default_factory=dict)
    digests: frozenset[str] = frozenset()
    recorded_digests: frozenset[str] = frozenset()


def guard_setups(bag: Bag) -> GuardSetups:
    """Read the monitor's ``platoon/setup`` and the guards' diagnostics, in one pass.

    A damaged setup is refused, since the gaps would otherwise be read too large.
    """
    monitors: dict[int, tuple[Setup, ...]] = {}
    namespaces = set()
    recorded = set()
    said: set[tuple[str, str, str]] = set()
    for topic, content in dict.fromkeys(_contents(bag, _own_topics(bag))):
        if topic == _DIAGNOSTICS:
            said.add(content)
        elif topic.endswith(topics.CERTIFICATE):
            recorded.add(digest(content))
        else:
            namespace, vehicles, setup = _monitors_setup(bag, content)
            namespaces.add(namespace)
            monitors |= dict.fromkeys(vehicles, (setup,))
    # /diagnostics is common to all namespaces, so it may hold another rig's guards too.
    namespaces = namespaces or {
        name.partition("/vehicle_")[0] for name in bag.declared if topics.vehicle_of(name)
    }
    shields: dict[int, tuple[Setup, ...]] = defaultdict(tuple)
    digests = set()
    for namespace, subject, text in sorted(said):
        if namespaces and namespace not in namespaces:
            continue
        if (vehicle := topics.vehicle_of(subject)) is None:
            digests.add(text)
            continue
        with naming(f"{bag.path}: the setup of vehicle {vehicle}"):
            shields[vehicle] += (setup_of(_json_object(text)),)
    return GuardSetups(monitors | shields, frozenset(digests), frozenset(recorded))


def _own_topics(bag: Bag) -> list[str]:
    diagnostics = bag.recorded("diagnostics", "diagnostic_msgs/msg/DiagnosticArray")
    return [
        *(name for name in diagnostics if name == _DIAGNOSTICS),
        *bag.recorded(topics.SETUP, "std_msgs/msg/String"),
        *bag.recorded(topics.CERTIFICATE, "std_msgs/msg/String"),
    ]


def _contents(bag: Bag, names: list[str]) -> Iterator[tuple[str, Any]]:
    """Yield the topics' texts and `_statements`. Anyone may send a malformed one."""
    for channel, _, payload in bag.messages(names):
        topic = channel.topic
        try:
            message = bag.decoder(topic, channel).decode(payload)
        except Exception:  # a malformed payload can raise anything
            if topic.endswith(topics.SETUP):
                raise InputError(f"{bag.path}: {topic} cannot be decoded") from None
            continue
        for content in _statements(message) if topic == _DIAGNOSTICS else [message.data]:
            yield topic, content


def _statements(message: Any) -> Iterator[tuple[str, str, str]]:
    """Yield a guard's namespace, the subject of its status, and the digest or setup in that."""
    for status in message.status:
        namespace = status.hardware_id.rpartition("/")[0]
        subject = status.name.rpartition(": ")[2]
        values = {pair.key: pair.value for pair in status.values}
        if subject == "certificate" and values.get("sha256"):
            yield namespace, subject, values["sha256"]
            if "took new terms" in status.message:
                yield namespace, subject, _MIXED
        elif topics.vehicle_of(subject) is not None and {"limit", "setup"} <= values.keys():
            yield namespace, subject, values["setup"]


def _monitors_setup(bag: Bag, text: str) -> tuple[str, list[int], Setup]:
    with naming(f"{bag.path}: {topics.SETUP}"):
        document = _json_object(text)
        vehicles = document.get("vehicles")
        if not (isinstance(vehicles, list) and all(isinstance(each, int) for each in vehicles)):
            raise InputError("it lists no vehicles")
        return str(document.get("namespace", "")).rstrip("/"), vehicles, setup_of(document)


def _json_object(text: str) -> dict[str, Any]:
    with suppress(ValueError, RecursionError):
        if isinstance(document := json.loads(text), dict):
            return document
    raise InputError("it is not a JSON object")
