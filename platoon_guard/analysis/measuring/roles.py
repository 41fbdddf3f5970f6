"""Which topic or column is which vehicle's demand, speed, gap or pose."""

import re
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import product

from ...errors import InputError, shown
from ...model.keys import MAX_VEHICLES
from ...recording.bags.bag import Bag
from ...recording.reading import name_and_factor
from ...recording.signals import SignalRequest
from ...recording.tables.header import TableFile
from ...recording.units import Quantity
from ...wiring import topics
from ...wiring.fields import (
    GAP_FIELDS,
    SPEED_FIELDS,
    WHOLE_COMMANDS,
    YAW_RATE_FIELDS,
    carries_speed,
)


@dataclass(frozen=True)
class Kind:
    """One kind of signal.

    Attributes:
        fields: By message type, the field that the guard reads. The decoder knows other types'.
        topics: Its standard topics. What the vehicle got comes before what was asked of the guard.
        companion: The kind that the same messages also hold, if their type has a field for it.
    """

    quantity: Quantity
    fields: Mapping[str, str]
    topics: Sequence[Callable[[int], str]] = ()
    companion: str = ""


_COMMANDS = WHOLE_COMMANDS.items()
_DEMAND_FIELDS = {name: each.field for name, each in _COMMANDS}
_SETPOINT_FIELDS = {name: c.field if c.is_speed else c.target_speed for name, c in _COMMANDS}
# In Accel, angular.z is neither an angle nor a yaw rate.
_STEERING_FIELDS = {n: c.steering[0] for n, c in _COMMANDS if c.steering and "Accel" not in n}
_DEMANDS = (topics.demand_safe, topics.demand)

KINDS = {
    "demand": Kind(Quantity.ACCELERATION, _DEMAND_FIELDS, _DEMANDS, "steering"),
    "speed_command": Kind(Quantity.SPEED, _SETPOINT_FIELDS, _DEMANDS, "steering"),
    "command": Kind(Quantity.ACCELERATION, _DEMAND_FIELDS, [topics.command_safe, topics.command]),
    "speed": Kind(Quantity.SPEED, SPEED_FIELDS, [topics.odometry], "yaw_rate"),
    "gap": Kind(Quantity.LENGTH, GAP_FIELDS | {"LaserScan": "ranges[0]"}, [topics.gap_range]),
    "relative_speed": Kind(Quantity.SPEED, SPEED_FIELDS, [topics.relative_speed]),
    "pose": Kind(Quantity.LENGTH, {}),
    "steering": Kind(Quantity.STEERING, _STEERING_FIELDS),
    "yaw_rate": Kind(Quantity.YAW_RATE, YAW_RATE_FIELDS | {"Imu": "angular_velocity.z"}),
    # Only its reach is read as a number. The scans themselves come from `Scans`.
    "scan": Kind(Quantity.LENGTH, {"LaserScan": "range_max"}, [topics.scan]),
}
DRIVE_COMMANDS = ("demand", "speed_command", "command")  # the last is the CACC term
_OF_A_RANGE_SENSOR = ("gap", "relative_speed")


@dataclass(frozen=True, order=True)
class Role:
    """One of `KINDS`, of one vehicle. Vehicle 1 is the last.

    The gap of vehicle 1's second range sensor is written ``gap_1.2``.
    """

    vehicle: int
    kind: str
    sensor: int = 1

    def __str__(self) -> str:
        return f"{self.kind}_{self.vehicle}" + (f".{self.sensor}" if self.sensor > 1 else "")

    @property
    def standard_topics(self) -> list[str]:
        """Its topics in a simulation and in the monitor's recordings, the better one first."""
        names = (topic_of(self.vehicle) for topic_of in KINDS[self.kind].topics)
        return [topics.of_sensor(name, self.sensor) for name in names]

    def is_standard(self, source: SignalRequest) -> bool:
        """Say whether a source is one of those, in any namespace."""
        return any(topics.is_within(source.name, topic) for topic in self.standard_topics)


def assigned(texts: Sequence[str], flag: str) -> dict[Role, str]:
    """Parse the values of a flag, each ``ROLE=TEXT``."""
    found: dict[Role, str] = {}
    for text in texts:
        name, _, value = (part.strip() for part in text.partition("="))
        match = re.fullmatch(r"([a-z_]+)_([0-9]{1,6})(?:\.([1-9][0-9]?))?", name)
        if not (match and match[1] in KINDS and value):
            roles = ", ".join(f"{kind}_<i>" for kind in KINDS)
            raise InputError(f"{flag}: expected ROLE=..., got {shown(text)}; the roles are {roles}")
        role = Role(int(match[2]), match[1], int(match[3] or 1))
        if match[3] and role.kind not in _OF_A_RANGE_SENSOR:
            raise InputError(f"{flag} {name}: only a gap or a relative speed has several sensors")
        if not 1 <= role.vehicle <= MAX_VEHICLES:
            raise InputError(f"{flag} {name}: vehicles go from 1, the last, to {MAX_VEHICLES}")
        if found.setdefault(role, value) != value:
            raise InputError(f"{flag}: {role} is given twice")
    return found


def sources_of(
    recording: Bag | TableFile, names: Mapping[Role, str], kinds: Collection[str], true_gaps: bool
) -> dict[Role, SignalRequest]:
    """Return the named sources, and a bag's standard topics for the other roles of these kinds.

    With ``true_gaps``, a gap that has no range comes from the simulator's topic of all gaps.
    A name that belongs to another vehicle renumbers the platoon, so no standard topic is added.
    """
    sources = {}
    for role, text in names.items():
        name, factor = name_and_factor(recording, text)
        sources[role] = SignalRequest(name, factor=factor)
        if role.kind == "demand" and replace(role, kind="speed_command") in names:
            raise InputError(f"--signal: vehicle {role.vehicle} has a demand and a speed command")
    if isinstance(recording, TableFile):
        if not sources:
            advice = "choose --signal ROLE=COLUMN, as in speed_1=v"
            raise InputError(f"{recording.path}: {advice}. The columns: {recording.listing}")
        return dict(sorted(sources.items()))
    if all(topics.vehicle_of(sources[role].name) in (None, role.vehicle) for role in sources):
        sources |= _standard_sources(recording, names, kinds, true_gaps)
    if not sources:
        recording.require_messages()
        advice = "it has no standard topic; choose --signal ROLE=TOPIC, as in speed_1=/odom"
        raise InputError(f"{recording.path}: {advice}:\n{recording.listing}")
    for role, source in list(sources.items()):
        kind = KINDS[role.kind].companion
        if kind in kinds and recording.bare_type(source.name) in KINDS[kind].fields:
            sources.setdefault(Role(role.vehicle, kind), SignalRequest(source.name))
    return dict(sorted(sources.items()))


def _standard_sources(
    bag: Bag, named: Collection[Role], kinds: Collection[str], true_gaps: bool
) -> dict[Role, SignalRequest]:
    """Find the standard topics, in any namespace, of the roles that are not named."""
    taken = set(named)
    for role in named:
        if role.kind == "speed_command":
            taken.add(replace(role, kind="demand"))
        if role.kind == "pose" and Role(role.vehicle + 1, "pose") in named:
            taken.add(replace(role, kind="gap"))
    recorded = [name for name, count in bag.declared.items() if count]
    vehicles = sorted(set(filter(None, map(topics.vehicle_of, recorded))))
    endings = (re.search(r"_([1-9][0-9]?)$", name) for name in recorded)
    sensors = sorted({1, *(int(ending[1]) for ending in endings if ending)})
    found = {}
    for vehicle, kind, sensor in product(vehicles, KINDS, sensors):
        role = Role(vehicle, kind, sensor)
        is_sought = kind != "speed_command" and (sensor == 1 or kind in _OF_A_RANGE_SENSOR)
        if not is_sought or kind not in kinds or role in taken:
            continue
        choices = role.standard_topics
        if true_gaps and role == Role(vehicle, "gap") and vehicle != vehicles[-1]:
            choices.append(topics.GAPS)
        for topic in choices:
            matches = [name for name in recorded if topics.is_within(name, topic)]
            if len(matches) > 1:
                raise InputError(f"--signal {role}: needed, to choose from {' and '.join(matches)}")
            if not matches:
                continue
            if kind == "demand" and carries_speed(bag.bare_type(matches[0])):
                role = replace(role, kind="speed_command")
            if kind in DRIVE_COMMANDS and topic != choices[0]:
                bag.warnings.append(
                    f"Where there is no {kind}_safe topic, {kind} is taken for what the "
                    "vehicle got. That is wrong if a guard stood between them."
                )
            path = f"data[{vehicle - 1}]" if topic == topics.GAPS else ""
            found[role] = SignalRequest(matches[0], path)
            break
    return {role: source for role, source in found.items() if role.kind in kinds}


def is_scan(recording: Bag | TableFile, source: SignalRequest) -> bool:
    """Say whether a source is a whole laser scan, and not one number in it."""
    return not source.field and recording.bare_type(source.name) == "LaserScan"


def request_for(
    recording: Bag | TableFile, role: Role, source: SignalRequest, stamps: bool
) -> SignalRequest:
    """Add a role's quantity and usual field to its source, and whether to go by its stamps."""
    bare_type = recording.bare_type(source.name)
    if role.kind == "scan" and bare_type != "LaserScan":
        raise InputError(f"--signal {role}: {source.name} is not a bag's topic of LaserScan")
    if source.mounting and not source.mounting.scan_half_width and is_scan(recording, source):
        raise InputError(f"--scan-half-width: needed, since {source.name} is a LaserScan")
    quantity, usual = KINDS[role.kind].quantity, KINDS[role.kind].fields.get(bare_type, "")
    if role.kind == "steering" and usual and source.field in ("", usual):
        quantity = Quantity.YAW_RATE if bare_type in YAW_RATE_FIELDS else Quantity.ANGLE
    if carries_speed(bare_type) and quantity is Quantity.ACCELERATION:
        recording.warnings.append(
            f"{source.name} is a {bare_type}, which carries a speed, but {role} is an "
            f"acceleration. For a speed command, name it speed_command_{role.vehicle}."
        )
    # Whoever forges a request writes its stamp, so only the vehicle's own stamps are trusted.
    is_sensed = role.kind not in (*DRIVE_COMMANDS, "steering")
    stamps = stamps and (is_sensed or topics.is_topic(source.name, topics.demand_safe))
    path, flag = source.field or usual, f"--signal-field {role}"
    return replace(source, field=path, quantity=quantity, field_flag=flag, by_stamp=stamps)
