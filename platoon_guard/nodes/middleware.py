"""What all nodes share on the wire: QoS, stamps, diagnostics and the plant's clock."""

import time
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from typing import Any

from builtin_interfaces.msg import Time
from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue
from rclpy.clock import Clock, ClockType
from rclpy.duration import Duration
from rclpy.exceptions import InvalidTopicNameException
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy
from rclpy.serialization import deserialize_message
from std_msgs.msg import String

from ..errors import InputError, printable, shown
from ..model.time_units import NANOSECONDS
from ..wiring.topics import numbered

# For publishers. A reliable subscriber hands on nothing that follows a lost message until that is
# repaired or has left the publisher's history, so each further place would add a period of delay.
# Best effort would reach no reliable subscriber at all.
RELIABLE = QoSProfile(depth=1)
ANY_PUBLISHER = QoSProfile(depth=10, reliability=ReliabilityPolicy.BEST_EFFORT)
LATCHED = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)

DIAGNOSTICS = "/diagnostics"
OK, WARN, ERROR = 0, 1, 2
INACTIVE = "inactive; sending nothing"
REPORT_PERIOD = 0.5  # s

GUARD_SILENCE = 3.0  # s: a guard that has not reported for this long counts as missing
DISCOVERY_TIME = 1.5  # s to listen, at start-up, for guards that already have bounds
LOG_INTERVAL = 2.0  # s between two log lines about the same status
LONGEST_LOG_LINE = 8000  # characters; enough for the bounds of the largest platoon


def stamp_of(nanoseconds: int) -> Any:
    """Return a time as a message's stamp."""
    sec, nanosec = divmod(nanoseconds, NANOSECONDS)
    return Time(sec=sec, nanosec=nanosec)


def time_of(stamp: Any) -> int:
    """Return a message's stamp in nanoseconds."""
    return stamp.sec * NANOSECONDS + stamp.nanosec


def is_time(stamp: Any) -> bool:
    """Say whether a stamp is well formed, and not negative."""
    return bool(stamp.sec >= 0 and stamp.nanosec < NANOSECONDS)


def decoded(raw: bytes, kind: Any) -> Any:
    """Return the message in a payload, or None if it is malformed."""
    try:
        return deserialize_message(raw, kind)
    except Exception:  # the kind depends on the distribution and on the damage
        return None


def text_in(raw: bytes) -> str:
    """Return the text in the payload of a ``String``, or ``""`` if it is malformed."""
    message = decoded(raw, String)
    return "" if message is None else str(message.data)


def resolved(node: Any, topic: str, parameter: str) -> str:
    """Return a topic's full name after remapping, or refuse the parameter that gave it."""
    try:
        return str(node.resolve_topic_name(topic))
    except (InvalidTopicNameException, ValueError, RuntimeError):
        raise InputError(f"{parameter}: {shown(topic)} is not a valid topic name") from None


def vehicle_topic(
    node: Any, settings: Mapping[str, Any], vehicle: int, parameter: str, usual: str = ""
) -> str:
    """Return the `resolved` topic that a parameter gives a vehicle, or else the ``usual`` one."""
    return resolved(node, numbered(settings[parameter], vehicle) or usual, parameter)


def every(node: Any, period: float, callback: Callable[[], None], group: Any = None) -> None:
    """Let the executor call back every ``period`` real seconds, whatever ``/clock`` does."""
    node.create_timer(period, callback, group, Clock(clock_type=ClockType.STEADY_TIME))


def await_delivery(publishers: Iterable[Any]) -> None:
    """Wait up to a second for the last messages to arrive. A node that ends would lose them."""
    deadline = time.monotonic() + 1.0
    for publisher in publishers:
        publisher.wait_for_all_acked(Duration(seconds=max(0.0, deadline - time.monotonic())))


def log(node: Any, level: int, text: str) -> None:
    """Log any text, at a diagnostic level. A log that fails ends no node."""
    with suppress(Exception):
        logger = node.get_logger()
        if level == ERROR:  # rclpy ties a severity to each line of source
            logger.error(printable(text, LONGEST_LOG_LINE))
        elif level == WARN:
            logger.warning(printable(text, LONGEST_LOG_LINE))
        else:
            logger.info(printable(text, LONGEST_LOG_LINE))


@contextmanager
def reporting(node: Any) -> Iterator[None]:
    """Enclose work that only reports. If it fails, that is logged and the node goes on."""
    try:
        yield
    except Exception as error:
        log(node, ERROR, f"Diagnostics failed: {error!r}")


@dataclass(frozen=True)
class Diagnostic:
    """One diagnostic status. The log gets it when ``level`` or ``message`` changes."""

    name: str
    level: int
    message: str
    values: Mapping[str, Any] = field(default_factory=dict)


class Diagnostics:
    """Publishes a node's findings, and logs their changes at a bounded rate."""

    def __init__(self, node: Any) -> None:
        self._node = node
        self._publisher = node.create_publisher(DiagnosticArray, DIAGNOSTICS, RELIABLE)
        self._logged: dict[str, tuple[int, str, float]] = {}

    def publish(self, findings: Sequence[Diagnostic], suffix: str = "") -> None:
        """Send the findings as one message. Each name gets the node's in front.

        ``suffix`` tells the node from its namesakes. A vehicle's finding needs none.
        """
        node = self._node
        with reporting(node):
            message = DiagnosticArray()
            message.header.stamp = node.get_clock().now().to_msg()
            for finding in findings:
                values = [
                    KeyValue(key=key, value=printable(str(value), LONGEST_LOG_LINE))
                    for key, value in finding.values.items()
                ]
                prefix = node.get_name() + ("" if finding.name.startswith("vehicle_") else suffix)
                message.status.append(
                    DiagnosticStatus(
                        level=bytes([finding.level]),
                        name=f"{prefix}: {finding.name}",
                        message=printable(finding.message),
                        hardware_id=node.get_fully_qualified_name() + suffix,
                        values=values,
                    )
                )
                self._log(finding)
            self._publisher.publish(message)

    def _log(self, finding: Diagnostic) -> None:
        level, message, when = self._logged.get(finding.name, (OK, "", -LOG_INTERVAL))
        now = time.monotonic()
        same = (level, message) == (finding.level, finding.message)
        if same or level == finding.level == OK or now - when < LOG_INTERVAL:
            return
        self._logged[finding.name] = finding.level, finding.message, now
        log(self._node, finding.level, f"{finding.name}: {finding.message}")


def findings_in(raw: bytes, namespace: str) -> dict[str, list[Diagnostic]]:
    """Return what each node of a namespace says in a payload. STALE and worse count as ERROR."""
    found: dict[str, list[Diagnostic]] = {}
    for status in getattr(decoded(raw, DiagnosticArray), "status", ()):
        if status.hardware_id.rpartition("/")[0] == namespace.rstrip("/"):
            name, level = status.name.rpartition(": ")[2], min(ERROR, status.level[0])
            values = {pair.key: pair.value for pair in status.values}
            finding = Diagnostic(name, level, status.message, values)
            found.setdefault(status.hardware_id, []).append(finding)
    return found


class PlantClock:
    """Counts the seconds that have passed for the plant. Only holds use it, never timeouts.

    That is simulated time under ``use_sim_time``, so a stalled ``/clock`` prolongs a hold. Neither
    a jump back nor the first tick counts, and nor does a change of the system's date.
    """

    def __init__(self, node: Any) -> None:
        self._clock = node.get_clock()
        self._was_simulated = False
        self._last_reading = 0
        self._elapsed = 0

    def now(self) -> float:
        """Return the seconds counted so far."""
        simulated = bool(self._clock.ros_time_is_active)
        reading = self._clock.now().nanoseconds if simulated else time.monotonic_ns()
        if self._was_simulated == simulated and 0 < self._last_reading < reading:
            self._elapsed += reading - self._last_reading
        self._was_simulated = simulated
        self._last_reading = reading
        return self._elapsed / NANOSECONDS
