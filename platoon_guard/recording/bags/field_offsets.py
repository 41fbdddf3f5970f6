"""Reading a few numbers from many CDR payloads at their offsets, without decoding each in full.

Only the lengths of strings and sequences move a field. So once rosbags has decoded one payload,
any other of the same size, with the same bytes in those places, has the numbers at the same
offsets. They are used only if they gave rosbags' values for that first payload.

This second parser is kept because it halves the time to read a bag. In CPU time, reading 100,000
AccelStamped messages of 8 vehicles takes 0.7 times what rosbags takes to read and decode them, and
1.3 times without it; a whole replay gains as much. The target is 1.5 times for a whole command,
so full decoding would leave almost nothing for the work on the signals.
`benchmarks/bench_replay.py` measures both ways.
"""

import math
import struct
from collections.abc import Callable, Mapping, Sequence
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


Numbers = Callable[[bytes], tuple[Any, ...]]


class _Layout(NamedTuple):
    """How to unpack the numbers, and the bytes that must not differ."""

    unpack: Numbers
    fixed: list[tuple[slice, bytes]]


def offset_reader(
    types: Mapping[str, Any], name: str, paths: Sequence[str], full: Numbers
) -> Numbers:
    """Wrap ``full``, which takes the numbers at ``paths`` from a CDR payload of the type ``name``.

    It is quicker only if the paths are in the order of the message.
    """
    layouts: dict[int, _Layout | None] = {}  # by the payload's size

    def read(data: bytes) -> tuple[Any, ...]:
        if layout := layouts.get(len(data)):
            unpack, fixed = layout
            for place, content in fixed:
                if data[place] != content:
                    return full(data)
            return unpack(data)
        values = full(data)
        is_new = len(data) not in layouts and len(layouts) < _MAX_LAYOUTS
        if is_new and not any(map(math.isnan, values)):
            layouts[len(data)] = _layout(types, name, paths, data, values)
        return values

    return read


def _layout(
    types: Mapping[str, Any], name: str, paths: Sequence[str], data: bytes, values: tuple[Any, ...]
) -> _Layout | None:
    """Walk one payload. Return None unless that finds ``values`` at ``paths``, and ends with it."""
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
            numbers[where] = code[1:], at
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
        codes = "<"
        for code, offset in (numbers[path] for path in paths):
            codes += f"{offset - struct.calcsize(codes)}x{code}"
        unpack = struct.Struct(codes).unpack_from
        agrees = 0 <= len(data) - end <= _MAX_PADDING and unpack(data) == values
    except (KeyError, struct.error):
        return None
    return _Layout(unpack, [(place, data[place]) for place in fixed]) if agrees else None


def _aligned(at: int, size: int) -> int:
    return at + -(at - _HEADER_BYTES) % size
