"""Reading one number from many CDR payloads at its offset, without decoding each in full.

Only the lengths of strings and sequences move a field. So once rosbags has decoded one payload,
any other of the same size, with the same bytes in those places, has the number at the same offset.
An offset is used only if it gave rosbags' value for that first payload.

This second parser is kept because it halves the time to read a bag. In CPU time, reading 100,000
AccelStamped messages of 8 vehicles takes 0.7 times what rosbags takes to read and decode them, and
1.3 times without it; a whole replay gains as much. The target is 1.5 times for a whole command,
so full decoding would leave almost nothing for the work on the signals.
`benchmarks/bench_replay.py` measures both ways.
"""

import math
import struct
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from rosbags.interfaces import Nodetype

_CODES = {
    "bool": "?", "int8": "b", "uint8": "B", "int16": "h",
    "uint16": "H", "int32": "i", "uint32": "I", "int64": "q", "uint64": "Q", "float32": "f",
    "float64": "d",
}  # fmt: skip
_LITTLE_ENDIAN_CDR = b"\0\1"
_HEADER_BYTES = 4  # alignment counts from their end
_MAX_PADDING = 3  # bytes after the last field
_MAX_LAYOUTS = 64
_MAX_BYTES = 4096


class _Layout(NamedTuple):
    """How to unpack the number, where, and the bytes that must not differ."""

    unpack: Callable[[bytes, int], tuple[Any, ...]]
    offset: int
    fixed: list[tuple[slice, bytes]]


def offset_reader(
    types: Mapping[str, Any], name: str, path: str, full: Callable[[bytes], Any]
) -> Callable[[bytes], Any]:
    """Wrap ``full``, which takes the number at ``path`` from a CDR payload of the type ``name``."""
    layouts: dict[int, _Layout | None] = {}  # by the payload's size

    def read(data: bytes) -> Any:
        if layout := layouts.get(len(data)):
            unpack, offset, fixed = layout
            for place, content in fixed:
                if data[place] != content:
                    return full(data)
            return unpack(data, offset)[0]
        value = full(data)
        if len(data) not in layouts and len(layouts) < _MAX_LAYOUTS and not math.isnan(value):
            layouts[len(data)] = _layout(types, name, path, data, value)
        return value

    return read


def _layout(
    types: Mapping[str, Any], name: str, path: str, data: bytes, value: Any
) -> _Layout | None:
    """Walk one payload. Return None unless that finds ``value`` at ``path``, and ends with it."""
    if data[:2] != _LITTLE_ENDIAN_CDR or len(data) > _MAX_BYTES:
        return None
    numbers = {}  # the struct code and the offset of each, by path
    fixed = [slice(0, _HEADER_BYTES)]

    def walk(node: Any, where: str, at: int) -> int:
        """Step over a field that follows the offset ``at``, and return its end."""
        kind, detail = node
        if kind == Nodetype.NAME:
            for field, inner in types[detail][1]:
                at = walk(inner, f"{where}.{field}".lstrip("."), at)
            return at
        if kind == Nodetype.BASE and detail[0] != "string":
            code = f"<{_CODES[detail[0]]}"
            at = _aligned(at, struct.calcsize(code))
            numbers[where] = code, at
            return at + struct.calcsize(code)
        count = detail[1]
        if kind != Nodetype.ARRAY:  # a string or a sequence begins with its length
            start = _aligned(at, 4)
            (count,) = struct.unpack_from("<I", data, start)
            at = start + 4 + (count if kind == Nodetype.BASE else 0)
            fixed.append(slice(start, at))
        for i in range(0 if kind == Nodetype.BASE else min(count, _MAX_BYTES)):
            at = walk(detail[0], f"{where}[{i}]", at)
        return at

    try:
        end = walk((Nodetype.NAME, name), "", _HEADER_BYTES)
        code, offset = numbers[path]
        unpack = struct.Struct(code).unpack_from
        agrees = 0 <= len(data) - end <= _MAX_PADDING and unpack(data, offset)[0] == value
    except (KeyError, struct.error):
        return None
    return _Layout(unpack, offset, [(place, data[place]) for place in fixed]) if agrees else None


def _aligned(at: int, size: int) -> int:
    return at + -(at - _HEADER_BYTES) % size
