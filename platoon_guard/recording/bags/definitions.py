"""Decoding a channel's messages, and finding the numbers in them."""

import re
import struct
from collections.abc import Callable, Iterator, Sequence
from functools import cache, partial
from operator import attrgetter
from pathlib import Path
from typing import Any

from rosbags.interfaces import Nodetype
from rosbags.typesys import Stores, get_types_from_idl, get_types_from_msg, get_typestore

from ...errors import InputError, suggestion
from ...model.files import read_text
from ...model.time_units import NANOSECONDS
from ...wiring.fields import USUAL_FIELDS, WHOLE_COMMANDS, refuse_ackermann
from ...wiring.readings import stamp_in
from .field_offsets import Numbers, offset_reader
from .salvage import Channel

_INDEX = re.compile(r"\[(\d+)\]")
_STAMP = struct.Struct("<iI")  # a header's seconds and nanoseconds, in little-endian CDR
_RANGE = "sensor_msgs/msg/Range"
# The fields of the types that the guard knows and ROS does not ship. Bags from Humble and before
# hold no definitions.
_TIMES = "builtin_interfaces/Time stamp, builtin_interfaces/Time control_time"
_GUARDED_TYPES = {
    "ackermann_msgs/msg/AckermannDrive": "float32 steering_angle, float32 steering_angle_velocity, "
    "float32 speed, float32 acceleration, float32 jerk",
    "ackermann_msgs/msg/AckermannDriveStamped": "std_msgs/Header header, AckermannDrive drive",
    "autoware_control_msgs/msg/Control": f"{_TIMES}, Lateral lateral, Longitudinal longitudinal",
    "autoware_control_msgs/msg/Lateral": f"{_TIMES}, float32 steering_tire_angle, "
    "float32 steering_tire_rotation_rate, bool is_defined_steering_tire_rotation_rate",
    "autoware_control_msgs/msg/Longitudinal": f"{_TIMES}, float32 velocity, float32 acceleration, "
    "float32 jerk, bool is_defined_acceleration, bool is_defined_jerk",
    "autoware_vehicle_msgs/msg/VelocityReport": "std_msgs/Header header, "
    "float32 longitudinal_velocity, float32 lateral_velocity, float32 heading_rate",
}


def load_definitions(folder: Path) -> dict[str, Any]:
    """Parse every ``PACKAGE/msg/NAME.msg`` below a folder."""
    types: dict[str, Any] = {}
    for path in sorted(folder.resolve().glob("**/*.msg")):
        name = f"{path.parent.parent.name}/msg/{path.stem}"
        try:
            types |= get_types_from_msg(read_text(path), name)
        except Exception as error:  # the parser raises several kinds
            raise InputError(f"{path}: not a message definition: {error}") from None
    if not types:
        raise InputError(f"--msg-dir: no PACKAGE/msg/NAME.msg below {folder}")
    return types


@cache
def _standard_types(ros1: bool) -> dict[str, Any]:
    types = dict(get_typestore(Stores.ROS1_NOETIC if ros1 else Stores.LATEST).fielddefs)
    for name, fields in _GUARDED_TYPES.items():
        types |= get_types_from_msg(fields.replace(", ", "\n"), name)
    return types


class Decoder:
    """Decodes one channel. Each has its own type store, so a bad definition harms no other.

    A definition comes from the bag, else from ``extra``, else from the known ones.
    """

    def __init__(self, channel: Channel, extra: dict[str, Any]) -> None:
        self.type = _full_name(channel.type)
        self.bare_type = self.type.rpartition("/")[2]
        self._ros1 = channel.encoding == "ros1"
        if channel.encoding not in ("cdr", "ros1"):
            raise InputError(f"its encoding, {channel.encoding!r}, is not cdr")
        try:
            self._types = {**_standard_types(self._ros1), **extra, **_parsed(channel)}
            needed = dict(self._needed(self.type, ()))
            self.decode = self._decoding(needed)
        except KeyError as error:
            raise InputError(
                f"the definition of {error.args[0]} is unknown; give --msg-dir"
            ) from None
        except Exception:  # the parsers raise several kinds
            raise InputError(f"the definition of {self.type} cannot be parsed") from None
        if self.type == _RANGE:  # it has a variance only since Iron
            constants, fields = needed[_RANGE]
            older = [field for field in fields if field[0] != "variance"]
            self.decode = _either(
                self.decode, self._decoding(needed | {_RANGE: (constants, older)})
            )

    def _decoding(self, types: dict[str, Any]) -> Callable[[bytes], Any]:
        store = get_typestore(Stores.EMPTY)
        store.register(types)
        decode = store.deserialize_ros1 if self._ros1 else store.deserialize_cdr
        return partial(decode, typename=self.type)

    def _needed(self, name: str, parents: tuple[str, ...]) -> Iterator[tuple[str, Any]]:
        if name in parents:
            raise ValueError("the definition holds itself")
        yield name, self._types[name]
        for _, (kind, detail) in self._types[name][1]:
            if kind in (Nodetype.ARRAY, Nodetype.SEQUENCE):
                kind, detail = detail[0]
            if kind == Nodetype.NAME:
                yield from self._needed(detail, (*parents, name))

    def numeric_fields(self, name: str | None = None, prefix: str = "") -> list[str]:
        """List the paths of the numbers in the type. ``[0]`` stands for any index."""
        paths = []
        for field, (kind, detail) in self._types[name or self.type][1]:
            path = prefix + field
            if kind in (Nodetype.ARRAY, Nodetype.SEQUENCE):
                kind, detail = detail[0]
                path += "[0]"
            if kind == Nodetype.NAME:
                paths += self.numeric_fields(detail, f"{path}.")
            elif "string" not in detail[0] and field != "structure_needs_at_least_one_member":
                paths.append(path)
        return paths

    def usual_field(self) -> str | None:
        """Return the field to read when none is named, if the type has an obvious one."""
        fields = [path for path in self.numeric_fields() if not path.startswith("header.")]
        command = WHOLE_COMMANDS.get(self.bare_type)
        usual = command.field if command else USUAL_FIELDS.get(self.bare_type)
        return usual if usual in fields else fields[0] if len(fields) == 1 else None

    def reader(self, path: str) -> Callable[[bytes], Any]:
        """Return the function that takes the number at ``path`` out of a payload."""
        read = self.numbers_reader([path])
        return lambda data: read(data)[0]

    def numbers_reader(self, paths: Sequence[str]) -> Numbers:
        """Return the function that takes the numbers at several ``paths`` out of a payload."""
        for path in paths:
            self.require_field(path)
        getters = [_getter(path) for path in paths]
        decode = self.decode

        def full(data: bytes) -> tuple[Any, ...]:
            message = decode(data)
            return tuple([get(message) for get in getters])

        return full if self._ros1 else offset_reader(self._types, self.type, paths, full)

    def stamp_reader(self) -> Callable[[bytes], int] | None:
        """Return the function that takes the header's stamp, in ns, or None if there is none."""
        fields = self.numeric_fields()
        if not {"header.stamp.sec", "header.stamp.nanosec"} <= set(fields):
            return None
        leads = self._types[self.type][1][0] == ("header", (Nodetype.NAME, "std_msgs/msg/Header"))
        at_the_start = leads and not self._ros1

        def read(data: bytes) -> int:
            if not (at_the_start and data[1]):
                return stamp_in(self.decode(data))
            seconds, nanoseconds = _STAMP.unpack_from(data, 4)
            return int(seconds * NANOSECONDS + nanoseconds)

        return read

    def require_field(self, path: str, flag: str = "--field") -> None:
        """Refuse a path, given with ``flag``, that leads to no number that can be read."""
        fields = self.numeric_fields()
        if _INDEX.sub("[0]", path) not in fields:
            raise InputError(
                f"{flag}: {self.type} has no numeric field {path!r}"
                + (suggestion(path, fields) or f"; it has {', '.join(fields[:12]) or 'none'}")
            )
        refuse_ackermann(self.type, path, flag)


def _getter(path: str) -> Callable[[Any], Any]:
    """Return the function that follows a path, which may have an index at any depth."""
    if "[" not in path:
        return attrgetter(path)
    keys = [int(k) if k.isdigit() else k for k in re.findall(r"\w+", path)]

    def get(value: Any) -> Any:
        for key in keys:
            value = value[key] if isinstance(key, int) else getattr(value, key)
        return value

    return get


def _either(*decoders: Callable[[bytes], Any]) -> Callable[[bytes], Any]:
    """Join two decoders of which one fits. The one that fitted last is tried first."""
    order = list(decoders)

    def decode(data: bytes) -> Any:
        try:
            return order[0](data)
        except Exception:  # a payload that does not fit can raise anything
            order.reverse()
            return order[0](data)

    return decode


def _full_name(name: str) -> str:
    """Spell ``pkg/Type``, as some recorders write it, as ``pkg/msg/Type``."""
    return name.replace("/", "/msg/") if name.count("/") == 1 else name


def _parsed(channel: Channel) -> dict[str, Any]:
    text = channel.definition
    if not text.strip():
        return {}
    sections = re.split(r"^=+\nIDL: .*\n", text, flags=re.MULTILINE)
    if len(sections) == 1 and not re.search(r"^\s*module \w+ \{", text, flags=re.MULTILINE):
        return dict(get_types_from_msg(text, channel.type))
    return {k: v for idl in sections if idl.strip() for k, v in get_types_from_idl(idl).items()}
