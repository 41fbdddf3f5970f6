"""Reading one number from many payloads without decoding each in full.

Only the lengths of strings and sequences move a field. So once rosbags has decoded one payload,
any other of the same size, with the same bytes in those places, has the number at the same offset.
"""

import struct
from collections.abc import Callable, Mapping
from typing import Any

from rosbags.interfaces import Nodetype

_CODES = {
    "bool": "?", "int8": "b", "uint8": "B", "int16": "h",
    "uint16": "H", "int32": "i", "uint32": "I", "int64": "q", "uint64": "Q", "float32": "f",
    "float64": "d",
}  # fmt: skip
_LITTLE_ENDIAN_CDR = b"\0\1"
_MAX_SHAPES = 64
_MAX_BYTES = 4096


def shortcut(
    types: Mapping[str, Any], name: str, path: str, full: Callable[[bytes], Any]
) -> Callable[[bytes], Any]:
    """Wrap ``full``, which takes the number at ``path`` from a CDR payload of the type ``name``."""
    shapes: dict[int, Any] = {}

    def read(data: bytes) -> Any:
        if shape := shapes.get(len(data)):
            unpack, offset, fixed = shape
            for place, content in fixed:
                if data[place] != content:
                    return full(data)
            return unpack(data, offset)[0]
        value = full(data)
        if shape is None and len(shapes) < _MAX_SHAPES and value == value:
            shapes[len(data)] = _shape(types, name, path, data, value)
        return value

    return read


def _shape(
    types: Mapping[str, Any], name: str, path: str, data: bytes, value: Any
) -> tuple[Any, ...]:
    """Return how to unpack the number, where, and the bytes that must not differ; or ``()``."""
    if data[:2] != _LITTLE_ENDIAN_CDR or len(data) > _MAX_BYTES:
        return ()
    found, fixed, end = {}, [slice(0, 4)], 4

    def take(code: str) -> int:
        nonlocal end
        size = struct.calcsize(f"<{code}")
        end += -(end - 4) % size + size
        return end - size

    def walk(node: Any, where: str) -> None:
        nonlocal end
        kind, detail = node
        if kind == Nodetype.NAME:
            for field, inner in types[detail][1]:
                walk(inner, f"{where}.{field}".lstrip("."))
        elif kind == Nodetype.BASE and detail[0] != "string":
            found[where] = _CODES[detail[0]], take(_CODES[detail[0]])
        else:
            count = detail[1]
            if kind != Nodetype.ARRAY:
                (count,) = struct.unpack_from("<I", data, at := take("I"))
                end += count * (kind == Nodetype.BASE)
                fixed.append(slice(at, end))
            for i in range(0 if kind == Nodetype.BASE else min(count, _MAX_BYTES)):
                walk(detail[0], f"{where}[{i}]")

    try:
        walk((Nodetype.NAME, name), "")
        code, offset = found[path]
        unpack = struct.Struct(f"<{code}").unpack_from
        agrees = 0 <= len(data) - end < 4 and unpack(data, offset)[0] == value
    except (KeyError, struct.error):
        return ()
    return (unpack, offset, [(place, data[place]) for place in fixed]) if agrees else ()
