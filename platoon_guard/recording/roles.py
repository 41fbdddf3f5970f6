"""Which topic or column is which vehicle's demand, speed, gap or pose, for fit and audit."""

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace

from ..errors import InputError, shown
from ..model.keys import MAX_VEHICLES
from ..safety.rig.ranges import Sector
from ..wiring import topics
from ..wiring.fields import GAP_FIELDS, SPEED_FIELDS, WHOLE_COMMANDS, carries_speed
from .bags.bag import Bag
from .signals import Request
from .sources import topic_lines
from .tables.header import Table
from .units import Quantity

QUANTITIES = {
    "demand": Quantity.ACCELERATION,
    "speed_command": Quantity.SPEED,
    "command": Quantity.ACCELERATION,  # the CACC term
    "speed": Quantity.SPEED,
    "gap": Quantity.LENGTH,
    "relative_speed": Quantity.SPEED,
    "pose": Quantity.LENGTH,
}

_SENSORS = ("speed", "gap", "relative_speed", "pose")
# Each role's standard topics. What the vehicle got comes before what was asked of the guard.
_STANDARD = {
    "demand": (topics.demand_safe, topics.demand),
    "command": (topics.command_safe, topics.command),
    "speed": (topics.odometry,),
    "gap": (topics.gap_range,),
    "relative_speed": (topics.relative_speed,),
}
_POSE_PARTS = (("position", "orientation"), ("translation", "rotation"))
_POSE_COLUMNS = {
    3: (Quantity.LENGTH, Quantity.LENGTH, Quantity.ANGLE),
    7: (Quantity.LENGTH,) * 3 + (Quantity.NUMBER,) * 4,
}
_FIELD_FLAG = "--signal-field"


@dataclass(frozen=True, order=True)
class Role:
    """One of `QUANTITIES`, of one vehicle. Vehicle 1 is the last."""

    vehicle: int
    kind: str

    def __str__(self) -> str:
        return f"{self.kind}_{self.vehicle}"


@dataclass(frozen=True)
class Source:
    """A topic or column, and the field in its messages. Empty, that is the usual one."""

    name: str
    field: str = ""


def assigned(texts: Sequence[str], flag: str) -> dict[Role, str]:
    """Parse the values of a flag, each ``ROLE=TEXT``."""
    found: dict[Role, str] = {}
    for text in texts:
        name, _, value = (part.strip() for part in text.partition("="))
        match = re.fullmatch(r"([a-z_]+)_([0-9]{1,6})", name)
        if not (match and match[1] in QUANTITIES and value):
            roles = ", ".join(f"{kind}_<i>" for kind in QUANTITIES)
            raise InputError(f"{flag}: expected ROLE=..., got {shown(text)}; the roles are {roles}")
        role = Role(int(match[2]), match[1])
        if not 1 <= role.vehicle <= MAX_VEHICLES:
            raise InputError(f"{flag} {name}: vehicles go from 1, the last, to {MAX_VEHICLES}")
        if found.setdefault(role, value) != value:
            raise InputError(f"{flag}: {role} is given twice")
    return found


def sources_of(
    recording: Bag | Table,
    names: Mapping[Role, str],
    fields: Mapping[Role, str],
    kinds: Collection[str],
    platoon_gaps: bool,
) -> dict[Role, Source]:
    """Return the named sources, and a bag's standard topics for the other roles of these kinds.

    With ``platoon_gaps``, a gap that has no range comes from the simulator's topic of all gaps.
    A name that belongs to another vehicle renumbers the platoon, so no standard topic is added.
    """
    sources = {role: Source(name) for role, name in names.items()}
    for role in names:
        if role.kind == "demand" and replace(role, kind="speed_command") in names:
            raise InputError(f"--signal: vehicle {role.vehicle} has a demand and a speed command")
    renumbered = any(topics.vehicle_of(n) not in (None, role.vehicle) for role, n in names.items())
    if isinstance(recording, Bag) and not renumbered:
        sources |= _standard_sources(recording, names, kinds, platoon_gaps)
    if not sources:
        raise InputError(f"{recording.path}: {_nothing_chosen(recording)}")
    for role, path in fields.items():
        if role not in sources:
            raise InputError(f"{_FIELD_FLAG} {role}: no such signal is read; name it with --signal")
        sources[role] = replace(sources[role], field=path)
    return dict(sorted(sources.items()))


def is_standard(role: Role, name: str) -> bool:
    """Say whether a topic is a standard one of this role and vehicle, in any namespace."""
    choices = _STANDARD.get("demand" if role.kind == "speed_command" else role.kind, ())
    return any(f"/{name}".endswith(f"/{topic_of(role.vehicle)}") for topic_of in choices)


def _nothing_chosen(recording: Bag | Table) -> str:
    if isinstance(recording, Table):
        return f"choose --signal ROLE=COLUMN, as in speed_1=v. The columns: {recording.listing}"
    if not any(recording.declared.values()):
        return f"no messages. {' '.join(recording.warnings)}".strip()
    listing = "\n".join([*topic_lines(recording.topics(count=False)), *recording.warnings])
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
    for vehicle in vehicles:
        for kind, choices in _STANDARD.items():
            role = Role(vehicle, kind)
            if kind not in kinds or role in taken:
                continue
            for topic_of in choices:
                name = _only(role, recorded, topic_of(vehicle))
                if name is None:
                    continue
                if kind == "demand" and carries_speed(_bare_type(bag, name)):
                    role = replace(role, kind="speed_command")
                if topic_of is not choices[0]:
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


def _bare_type(bag: Bag, topic: str) -> str:
    return bag.decoder(topic).type.rpartition("/")[2]


def requests_for(
    recording: Bag | Table, role: Role, source: Source, stamps: bool, sector: Sector | None
) -> list[Request]:
    """Return what to read for a role: one number, or the three or seven of a pose."""
    request = Request(
        source.name,
        source.field,
        QUANTITIES[role.kind],
        f"{_FIELD_FLAG} {role}",
        by_stamp=stamps and _has_trusted_stamps(role, source),
        as_gap=role.kind == "gap",
    )
    if isinstance(recording, Table):
        return _pose_columns(role, request) if role.kind == "pose" else [request]
    if role.kind == "pose":
        return _pose_fields(recording, role, request)
    bare_type = _bare_type(recording, source.name)
    if (bare_type, role.kind, source.field) == ("LaserScan", "gap", ""):
        if sector is None:
            raise InputError(f"--scan-half-width: needed, since {source.name} is a LaserScan")
        return [replace(request, field="ranges[0]", sector=sector)]
    if carries_speed(bare_type) and request.quantity is Quantity.ACCELERATION:
        recording.warnings.append(
            f"{source.name} is a {bare_type}, which carries a speed, but {role} is an "
            f"acceleration. For a speed command, name it speed_command_{role.vehicle}."
        )
    return [replace(request, field=source.field or _usual_field(bare_type, role.kind))]


def _has_trusted_stamps(role: Role, source: Source) -> bool:
    """Say whether the vehicle itself stamps a signal. Whoever forges a request writes its stamp."""
    return role.kind in _SENSORS or topics.is_topic(source.name, topics.demand_safe)


def _usual_field(bare_type: str, kind: str) -> str:
    """Return the field that the guard reads from a type, or else leave it to the decoder."""
    if kind == "gap":
        return GAP_FIELDS.get(bare_type, "")
    if kind in ("speed", "relative_speed"):
        return SPEED_FIELDS.get(bare_type, "")
    command = WHOLE_COMMANDS.get(bare_type)
    if command is None:
        return ""
    return command.field if command.is_speed or kind != "speed_command" else command.target_speed


def _pose_columns(role: Role, request: Request) -> list[Request]:
    names = [name.strip() for name in request.name.split(",")]
    if len(names) not in _POSE_COLUMNS:
        raise InputError(f"--signal {role}: a pose is the columns X,Y,YAW or X,Y,Z,QX,QY,QZ,QW")
    return [
        replace(request, name=name, quantity=quantity)
        for name, quantity in zip(names, _POSE_COLUMNS[len(names)], strict=True)
    ]


def _pose_fields(bag: Bag, role: Role, request: Request) -> list[Request]:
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
    prefix, place, turn = places[0]
    paths = [f"{place}.{axis}" for axis in "xyz"] + [f"{turn}.{axis}" for axis in "xyzw"]
    return [
        replace(request, field=prefix + path, quantity=quantity)
        for path, quantity in zip(paths, _POSE_COLUMNS[7], strict=True)
    ]
