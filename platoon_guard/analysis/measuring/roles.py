"""Which topic or column is which vehicle's demand, speed, gap or pose."""

import re
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import product

from ...errors import InputError, shown
from ...model.keys import MAX_VEHICLES
from ...recording.bags.bag import Bag
from ...recording.reading import name_and_factor
from ...recording.signals import SignalRequest, with_factor
from ...recording.tables.header import TableFile
from ...recording.units import Quantity
from ...safety.shield.ranges import Mounting
from ...wiring import topics
from ...wiring.fields import GAP_FIELDS, SPEED_FIELDS, WHOLE_COMMANDS, carries_speed

QUANTITIES = {
    "demand": Quantity.ACCELERATION,
    "speed_command": Quantity.SPEED,
    "command": Quantity.ACCELERATION,  # the CACC term
    "speed": Quantity.SPEED,
    "gap": Quantity.LENGTH,
    "relative_speed": Quantity.SPEED,
    "pose": Quantity.LENGTH,
    "steering": Quantity.STEERING,  # the command
    "yaw_rate": Quantity.YAW_RATE,  # as measured
    "scan": Quantity.LENGTH,  # its reach; the scans themselves come from `Bag.stamped`
}

_SENSORS = ("speed", "gap", "relative_speed", "pose", "yaw_rate", "scan")
_OF_A_RANGE_SENSOR = {"gap": topics.gap_range, "relative_speed": topics.relative_speed}
_YAW_RATE_FIELDS = {
    "Odometry": "twist.twist.angular.z",
    "Twist": "angular.z",
    "TwistStamped": "twist.angular.z",
    "TwistWithCovarianceStamped": "twist.twist.angular.z",
    "VelocityReport": "heading_rate",
    "Imu": "angular_velocity.z",
}
# In Accel, angular.z is neither an angle nor a yaw rate.
_STEERING_FIELDS = {
    name: command.steering[0]
    for name, command in WHOLE_COMMANDS.items()
    if command.steering and not name.startswith("Accel")
}
_USUAL_FIELDS = {
    "gap": GAP_FIELDS | {"LaserScan": "ranges[0]"},
    "speed": SPEED_FIELDS,
    "relative_speed": SPEED_FIELDS,
    "steering": _STEERING_FIELDS,
    "yaw_rate": _YAW_RATE_FIELDS,
    "scan": {"LaserScan": "range_max"},
}
# The role that the same messages also hold, where their type has a field for it.
_COMPANIONS = {"demand": "steering", "speed_command": "steering", "speed": "yaw_rate"}
# Each role's standard topics. What the vehicle got comes before what was asked of the guard.
_STANDARD: dict[str, tuple[Callable[[int], str], ...]] = {
    "demand": (topics.demand_safe, topics.demand),
    "command": (topics.command_safe, topics.command),
    "speed": (topics.odometry,),
    "scan": (topics.scan,),
}
_POSE_PARTS = (("position", "orientation"), ("translation", "rotation"))
_POSE_COLUMNS = {
    3: (Quantity.LENGTH, Quantity.LENGTH, Quantity.ANGLE),
    7: (Quantity.LENGTH,) * 3 + (Quantity.NUMBER,) * 4,
}
_FIELD_FLAG = "--signal-field"


@dataclass(frozen=True, order=True)
class Role:
    """One of `QUANTITIES`, of one vehicle. Vehicle 1 is the last.

    The gap of vehicle 1's second range sensor is written ``gap_1.2``.
    """

    vehicle: int
    kind: str
    sensor: int = 1

    def __str__(self) -> str:
        return f"{self.kind}_{self.vehicle}" + (f".{self.sensor}" if self.sensor > 1 else "")


@dataclass(frozen=True)
class Source:
    """A topic or column, the field in its messages or else the usual one, and its factor."""

    name: str
    field: str = ""
    factor: float = 1.0

    def __str__(self) -> str:
        return with_factor(self.name, self.factor)


def assigned(texts: Sequence[str], flag: str) -> dict[Role, str]:
    """Parse the values of a flag, each ``ROLE=TEXT``."""
    found: dict[Role, str] = {}
    for text in texts:
        name, _, value = (part.strip() for part in text.partition("="))
        match = re.fullmatch(r"([a-z_]+)_([0-9]{1,6})(?:\.([1-9][0-9]?))?", name)
        if not (match and match[1] in QUANTITIES and value):
            roles = ", ".join(f"{kind}_<i>" for kind in QUANTITIES)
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
    recording: Bag | TableFile,
    names: Mapping[Role, str],
    kinds: Collection[str],
    platoon_gaps: bool,
) -> dict[Role, Source]:
    """Return the named sources, and a bag's standard topics for the other roles of these kinds.

    With ``platoon_gaps``, a gap that has no range comes from the simulator's topic of all gaps.
    A name that belongs to another vehicle renumbers the platoon, so no standard topic is added.
    """
    sources = {}
    for role, text in names.items():
        name, factor = name_and_factor(recording, text)
        sources[role] = Source(name, factor=factor)
        if role.kind == "demand" and replace(role, kind="speed_command") in names:
            raise InputError(f"--signal: vehicle {role.vehicle} has a demand and a speed command")
    renumbered = any(
        topics.vehicle_of(source.name) not in (None, role.vehicle)
        for role, source in sources.items()
    )
    if isinstance(recording, Bag) and not renumbered:
        sources |= _standard_sources(recording, names, kinds, platoon_gaps)
    if not sources:
        raise InputError(f"{recording.path}: {_nothing_chosen(recording)}")
    for role, source in list(sources.items()) if isinstance(recording, Bag) else ():
        kind = _COMPANIONS.get(role.kind, "")
        if kind in kinds and _bare_type(recording, source.name) in _USUAL_FIELDS[kind]:
            sources.setdefault(Role(role.vehicle, kind), Source(source.name))
    return dict(sorted(sources.items()))


def is_standard(role: Role, name: str) -> bool:
    """Say whether a topic is a standard one of this role and vehicle, in any namespace."""
    return any(f"/{name}".endswith(f"/{topic}") for topic in _standard_topics(role))


def _standard_topics(role: Role) -> list[str]:
    if role.kind in _OF_A_RANGE_SENSOR:
        return [_OF_A_RANGE_SENSOR[role.kind](role.vehicle, role.sensor)]
    kind = "demand" if role.kind == "speed_command" else role.kind
    return [topic_of(role.vehicle) for topic_of in _STANDARD.get(kind, ())]


def _nothing_chosen(recording: Bag | TableFile) -> str:
    if isinstance(recording, TableFile):
        return f"choose --signal ROLE=COLUMN, as in speed_1=v. The columns: {recording.listing}"
    recording.require_messages()
    listing = recording.listing
    return f"it has no standard topic; choose --signal ROLE=TOPIC, as in speed_1=/odom:\n{listing}"


def _standard_sources(
    bag: Bag, named: Collection[Role], kinds: Collection[str], platoon_gaps: bool
) -> dict[Role, Source]:
    """Find the standard topics, in any namespace, of the roles that are not named."""
    taken = set(named)
    for role in named:
        if role.kind == "speed_command":
            taken.add(replace(role, kind="demand"))
        if role.kind == "pose" and Role(role.vehicle + 1, "pose") in named:
            taken.add(replace(role, kind="gap"))
    recorded = [name for name, count in bag.declared.items() if count]
    found = {}
    vehicles = sorted(set(filter(None, map(topics.vehicle_of, recorded))))
    endings = (re.search(r"_([1-9][0-9]?)$", name) for name in recorded)
    sensors = sorted({1, *(int(ending[1]) for ending in endings if ending)})
    kinds_and_sensors = [*product(_STANDARD, [1]), *product(_OF_A_RANGE_SENSOR, sensors)]
    for vehicle, (kind, sensor) in product(vehicles, kinds_and_sensors):
        role = Role(vehicle, kind, sensor)
        if kind not in kinds or role in taken:
            continue
        for rank, topic in enumerate(_standard_topics(role)):
            if (name := _only(role, recorded, topic)) is None:
                continue
            if kind == "demand" and carries_speed(_bare_type(bag, name)):
                role = replace(role, kind="speed_command")
            if rank:
                bag.warnings.append(
                    f"Where there is no {kind}_safe topic, {kind} is taken for what the "
                    "vehicle got. That is wrong if a guard stood between them."
                )
            found[role] = Source(name)
            break
    if platoon_gaps:
        for vehicle in vehicles[:-1]:
            role = Role(vehicle, "gap")
            is_open = role not in found and role not in taken
            if is_open and (name := _only(role, recorded, topics.GAPS)):
                found[role] = Source(name, f"data[{vehicle - 1}]")
    return {role: source for role, source in found.items() if role.kind in kinds}


def _only(role: Role, recorded: Sequence[str], topic: str) -> str | None:
    """Return the recorded topic that is this one in some namespace."""
    matches = [name for name in recorded if f"/{name}".endswith(f"/{topic}")]
    if len(matches) > 1:
        raise InputError(f"--signal {role}: needed, to choose from {' and '.join(matches)}")
    return matches[0] if matches else None


def _bare_type(recording: Bag | TableFile, name: str) -> str:
    return recording.decoder(name).bare_type if isinstance(recording, Bag) else ""


def requests_for(
    recording: Bag | TableFile, role: Role, source: Source, stamps: bool, mounting: Mounting
) -> list[SignalRequest]:
    """Return what to read for a role: one number, or the three or seven of a pose."""
    request = SignalRequest(
        source.name,
        source.field,
        QUANTITIES[role.kind],
        f"{_FIELD_FLAG} {role}",
        by_stamp=stamps and _has_trusted_stamps(role, source),
        factor=source.factor,
        mounting=mounting if role.kind == "gap" else None,
    )
    bare_type = _bare_type(recording, source.name)
    if role.kind == "scan" and bare_type != "LaserScan":
        raise InputError(f"--signal {role}: {source.name} is not a bag's topic of LaserScan")
    if isinstance(recording, TableFile):
        return _pose_columns(role, request) if role.kind == "pose" else [request]
    if role.kind == "pose":
        return _pose_fields(recording, role, request)
    usual = _usual_field(bare_type, role.kind)
    is_sector = (bare_type, role.kind, source.field) == ("LaserScan", "gap", "")
    if is_sector and not mounting.scan_half_width:
        raise InputError(f"--scan-half-width: needed, since {source.name} is a LaserScan")
    if role.kind == "steering" and usual and source.field in ("", usual):
        is_rate = bare_type in _YAW_RATE_FIELDS
        request = replace(request, quantity=Quantity.YAW_RATE if is_rate else Quantity.ANGLE)
    if carries_speed(bare_type) and request.quantity is Quantity.ACCELERATION:
        recording.warnings.append(
            f"{source.name} is a {bare_type}, which carries a speed, but {role} is an "
            f"acceleration. For a speed command, name it speed_command_{role.vehicle}."
        )
    return [replace(request, field=source.field or usual)]


def _has_trusted_stamps(role: Role, source: Source) -> bool:
    """Say whether the vehicle itself stamps a signal. Whoever forges a request writes its stamp."""
    return role.kind in _SENSORS or topics.is_topic(source.name, topics.demand_safe)


def _usual_field(bare_type: str, kind: str) -> str:
    """Return the field that the guard reads from a type, or else leave it to the decoder."""
    if kind in _USUAL_FIELDS:
        return _USUAL_FIELDS[kind].get(bare_type, "")
    command = WHOLE_COMMANDS.get(bare_type)
    if command is None:
        return ""
    return command.field if command.is_speed or kind != "speed_command" else command.target_speed


def _pose_columns(role: Role, request: SignalRequest) -> list[SignalRequest]:
    names = [name.strip() for name in request.name.split(",")]
    if len(names) not in _POSE_COLUMNS:
        raise InputError(f"--signal {role}: a pose is the columns X,Y,YAW or X,Y,Z,QX,QY,QZ,QW")
    return [
        replace(request, name=name, quantity=quantity)
        for name, quantity in zip(names, _POSE_COLUMNS[len(names)], strict=True)
    ]


def _pose_fields(bag: Bag, role: Role, request: SignalRequest) -> list[SignalRequest]:
    """Find the position and the quaternion in a type, below ``request.field`` if that is given."""
    decoder = bag.decoder(request.name)
    fields = decoder.numeric_fields()
    places = [
        (path.removesuffix(f"{turn}.w"), place, turn)
        for place, turn in _POSE_PARTS
        for path in fields
        if path.endswith(f"{turn}.w") and path.replace(f"{turn}.w", f"{place}.x") in fields
    ]
    if request.field:
        below = re.sub(r"\[\d+\]", "[0]", request.field) + "."
        places = [(f"{request.field}.", place, turn) for at, place, turn in places if at == below]
    if len(places) != 1 or ("[" in places[0][0] and not request.field):
        raise InputError(
            f"--signal {role}: name one pose or transform in {decoder.type} with {_FIELD_FLAG}, "
            "as in pose.pose or poses[1]"
        )
    if request.factor <= 0:
        raise InputError(f"--signal {role}: a pose cannot be negated")
    prefix, place, turn = places[0]
    paths = [f"{place}.{axis}" for axis in "xyz"] + [f"{turn}.{axis}" for axis in "xyzw"]
    return [
        replace(request, field=prefix + path, quantity=quantity, factor=factor)
        for path, quantity, factor in zip(
            paths, _POSE_COLUMNS[7], [request.factor] * 3 + [1.0] * 4, strict=True
        )
    ]
