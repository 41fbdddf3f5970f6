"""The names of the topics, shared by the nodes and the recordings. All are relative."""

import re
from collections.abc import Callable

CERTIFICATE = "platoon/certificate"
GUARD_STATUS = "platoon/guard_status"
GAPS = "platoon/gaps"
MARKERS = "platoon/markers"
STATE = "platoon/state"
SCENARIO = "platoon/scenario"  # recordings only: the scenario, as JSON
SETUP = "platoon/setup"  # recordings only: how the monitor was told to read the messages, as JSON
TRUTH = "platoon/truth"  # recordings only: full state, disturbance and measurement error


def command(vehicle: int) -> str:
    """Return the topic of a vehicle's untrusted commands."""
    return f"vehicle_{vehicle}/cacc/command"


def command_safe(vehicle: int) -> str:
    """Return the topic of a vehicle's guarded commands."""
    return f"{command(vehicle)}_safe"


def demand(vehicle: int) -> str:
    """Return the topic of a vehicle's untrusted whole demands. They are never an added term."""
    return f"vehicle_{vehicle}/demand"


def demand_safe(vehicle: int) -> str:
    """Return the topic of the whole demands that a vehicle obeys."""
    return f"{demand(vehicle)}_safe"


def gap_range(vehicle: int, sensor: int = 1) -> str:
    """Return the topic of a vehicle's measured gap: ``range``, and from ``range_2`` on."""
    return f"vehicle_{vehicle}/range{_suffix(sensor)}"


def relative_speed(vehicle: int, sensor: int = 1) -> str:
    """Return the topic of the measured speed of the vehicle ahead, less the vehicle's own."""
    return f"vehicle_{vehicle}/relative_speed{_suffix(sensor)}"


def _suffix(sensor: int) -> str:
    return "" if sensor == 1 else f"_{sensor}"


def scan(vehicle: int) -> str:
    """Return the topic of the scans of a vehicle that has a field."""
    return f"vehicle_{vehicle}/scan"


def field_marker(vehicle: int) -> str:
    """Return the topic on which a guard draws its field."""
    return f"vehicle_{vehicle}/field"


def steering(vehicle: int) -> str:
    """Return the topic of a vehicle's lane keeper."""
    return f"vehicle_{vehicle}/steering"


def odometry(vehicle: int) -> str:
    """Return the topic of a vehicle's odometry."""
    return f"vehicle_{vehicle}/odom"


def numbered(pattern: str, vehicle: int) -> str:
    """Return a user's topic with the vehicle's number in place of ``{i}``."""
    return pattern.replace("{i}", str(vehicle))


def is_topic(name: str, topic_of: Callable[[int], str]) -> bool:
    """Whether a name is one vehicle's topic of a kind, such as `command`, in any namespace."""
    vehicle = vehicle_of(name)
    return vehicle is not None and name.endswith(topic_of(vehicle))


def vehicle_of(topic: str) -> int | None:
    """Return the vehicle that a topic or column is named after, if any."""
    match = re.search(r"(?:^|/)vehicle_(\d{1,6})(?:/|$)", topic)
    return int(match[1]) if match else None
