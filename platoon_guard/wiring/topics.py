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

# Each takes a vehicle's number.
command = "vehicle_{}/cacc/command".format  # its untrusted CACC terms
command_safe = "vehicle_{}/cacc/command_safe".format  # the guarded ones
demand = "vehicle_{}/demand".format  # its untrusted whole demands, which are never an added term
demand_safe = "vehicle_{}/demand_safe".format  # the whole demands that it obeys
odometry = "vehicle_{}/odom".format
scan = "vehicle_{}/scan".format  # if it has a field
field_marker = "vehicle_{}/field".format  # on which its guard draws that field
steering = "vehicle_{}/steering".format  # of its lane keeper


def gap_range(vehicle: int, sensor: int = 1) -> str:
    """Return the topic of a vehicle's measured gap: ``range``, and from ``range_2`` on."""
    return of_sensor(f"vehicle_{vehicle}/range", sensor)


def relative_speed(vehicle: int, sensor: int = 1) -> str:
    """Return the topic of the measured speed of the vehicle ahead, less the vehicle's own."""
    return of_sensor(f"vehicle_{vehicle}/relative_speed", sensor)


def of_sensor(name: str, sensor: int) -> str:
    """Add a range sensor's number to a name, from the second sensor on."""
    return name if sensor == 1 else f"{name}_{sensor}"


def numbered(pattern: str, vehicle: int) -> str:
    """Return a user's topic with the vehicle's number in place of ``{i}``."""
    return pattern.replace("{i}", str(vehicle))


def is_within(name: str, topic: str) -> bool:
    """Whether a name is that of a relative topic, in any namespace."""
    return f"/{name}".endswith(f"/{topic}")


def is_topic(name: str, topic_of: Callable[[int], str]) -> bool:
    """Whether a name is one vehicle's topic of a kind, such as `command`, in any namespace."""
    vehicle = vehicle_of(name)
    return vehicle is not None and name.endswith(topic_of(vehicle))


def vehicle_of(topic: str) -> int | None:
    """Return the vehicle that a topic or column is named after, if any."""
    match = re.search(r"(?:^|/)vehicle_(\d{1,6})(?:/|$)", topic)
    return int(match[1]) if match else None
