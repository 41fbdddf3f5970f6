"""Decoding a channel's messages, and finding the numbers in them."""

import math
import re
import struct
from collections.abc import Callable, Iterator
from functools import partial
from operator import attrgetter
from pathlib import Path
from typing import Any

from rosbags.interfaces import Nodetype
from rosbags.typesys import Stores, get_types_from_idl, get_types_from_msg, get_typestore

from ...errors import InputError, suggestion
from ...model.files import read_text
from ...model.time_units import NANOSECONDS
from ...safety.rig.ranges import Sector, read_scan
from ...wiring.fields import USUAL_FIELDS, refuse_ackermann
from .field_offsets import offset_reader
from .salvage import Channel

_INDEX = re.compile(r"\[(\d+)\]")
_STAMP = struct.Struct("<iI")  # a header's seconds and nanoseconds, in little-endian CDR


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


class Decoder:
    """Decodes one channel. Each has its own type store, so a bad definition harms no other.

    A definition comes from the bag, else from ``extra``, else from ROS's standard ones.
    """

    def __init__(self, channel: Channel, extra: dict[str, Any]) -> None:
        self.type = _full_name(channel.type)
        ros1 = channel.encoding == "ros1"
        self._ros1 = ros1
        if channel.encoding not in ("cdr", "ros1"):
            raise InputError(f"its encoding, {channel.encoding!r}, is not cdr")
        standard = get_typestore(Stores.ROS1_NOETIC if ros1 else Stores.LATEST).fielddefs
        try:
            self._types = {**standard, **extra, **_parsed(channel)}
            needed = dict(self._needed(self.type, ()))
            store = get_typestore(Stores.EMPTY)
            store.register(needed)
        except KeyError as error:
            raise InputError(
                f"the definition of {error.args[0]} is unknown; give --msg-dir"
            ) from None
        except Exception:  # the parsers raise several kinds
            raise InputError(f"the definition of {self.type} cannot be parsed") from None
        decode = store.deserialize_ros1 if ros1 else store.deserialize_cdr
        self.decode: Callable[[bytes], Any] = partial(decode, typename=self.type)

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
        usual = USUAL_FIELDS.get(self.type.rpartition("/")[2])
        return usual if usual in fields else fields[0] if len(fields) == 1 else None

    def reader(self, path: str) -> Callable[[bytes], Any]:
        """Return the function that takes the number at ``path`` out of a payload."""
        get = self._getter(path)
        decode = self.decode

        def full(data: bytes) -> Any:
            return get(decode(data))

        return full if self._ros1 else offset_reader(self._types, self.type, path, full)

    def stamp_reader(self) -> Callable[[bytes], int] | None:
        """Return the function that takes the header's stamp, in ns, or None if there is none."""
        fields = self.numeric_fields()
        if not {"header.stamp.sec", "header.stamp.nanosec"} <= set(fields):
            return None
        leads = self._types[self.type][1][0] == ("header", (Nodetype.NAME, "std_msgs/msg/Header"))
        at_the_start = leads and not self._ros1

        def read(data: bytes) -> int:
            if at_the_start and data[1]:
                seconds, nanoseconds = _STAMP.unpack_from(data, 4)
            else:
                stamp = self.decode(data).header.stamp
                seconds = stamp.sec
                nanoseconds = stamp.nanosec
            return int(seconds * NANOSECONDS + nanoseconds)

        return read

    def gap_reader(self, path: str) -> Callable[[bytes], Any]:
        """Return `reader`, but for a range, apply its limits as REP 117 does.

        Below ``min_range`` is too close, or -inf. From ``max_range`` on is nothing in range, or
        +inf. A negative range says more than -inf, and stays. Equal limits say nothing.
        """
        read = self.reader(path)
        if (self.type, path) != ("sensor_msgs/msg/Range", "range"):
            return read
        read_least = self.reader("min_range")
        read_most = self.reader("max_range")

        def within_limits(data: bytes) -> Any:
            distance = read(data)
            least = read_least(data)
            most = read_most(data)
            if 0 <= distance < least < most:
                return -math.inf
            return math.inf if least < most <= distance else distance

        return within_limits

    def scan_reader(self, sector: Sector) -> Callable[[bytes], float]:
        """Return the function that takes the gap out of a laser scan, as the guard does."""

        def read(data: bytes) -> float:
            scan = self.decode(data)
            found = read_scan(
                scan.ranges,
                scan.angle_min,
                scan.angle_increment,
                scan.range_min,
                scan.range_max,
                sector,
            )
            if found is None:
                return math.nan
            return found.gap if found.in_range else math.inf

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

    def _getter(self, path: str) -> Callable[[Any], Any]:
        self.require_field(path)
        if "[" not in path:
            return attrgetter(path)
        keys = [int(k) if k.isdigit() else k for k in re.findall(r"\w+", path)]

        def get(value: Any) -> Any:
            for key in keys:
                value = value[key] if isinstance(key, int) else getattr(value, key)
            return value

        return get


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
