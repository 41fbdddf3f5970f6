"""The guarded number of any message type, and the message that goes out in its place."""

import math
import re
import struct
from array import array
from collections.abc import Callable, Sequence
from functools import partial, reduce
from importlib import import_module
from itertools import accumulate
from operator import attrgetter
from typing import Any

import numpy as np
from builtin_interfaces.msg import Time

from ..errors import InputError, shown, suggestion
from ..model.time_units import NANOSECONDS
from ..wiring.fields import USUAL_FIELDS, refuse_ackermann
from ..wiring.readings import number_reader, split_index
from .middleware import decoded, is_time

MAX_PAYLOAD_BYTES = 65_536

_USUAL_TYPES = {
    "geometry_msgs": ("Accel", "AccelStamped", "Twist", "TwistStamped"),
    "std_msgs": ("Float32", "Float64"),
    "autoware_control_msgs": ("Control",),
    "ackermann_msgs": ("AckermannDrive", "AckermannDriveStamped"),
    "nav_msgs": ("Odometry",),
    "sensor_msgs": ("Range", "LaserScan"),
}
_PACKAGES = {name: package for package, names in _USUAL_TYPES.items() for name in names}


def imported_class(name: str, parameter: str = "message_type") -> Any:
    """Import ``package/msg/Type``, ``package/Type``, or one of the usual types by its bare name."""
    match = re.fullmatch(r"(?:(\w+)/(?:msg/)?)?(\w+)", name.strip(), re.ASCII)
    package = match and (match[1] or _PACKAGES.get(match[2]))
    if not (match and package):
        raise InputError(f"{parameter}: expected package/msg/Type, got {shown(name)}")
    try:
        module = import_module(f"{package}.msg")
    except ImportError:
        raise InputError(f"{parameter}: the package {package} is not installed") from None
    if not hasattr(getattr(module, match[2], None), "get_fields_and_field_types"):
        hint = suggestion(match[2], (word for word in dir(module) if word[0] != "_"))
        raise InputError(f"{parameter}: {package} has no message {match[2]}{hint}")
    return getattr(module, match[2])


def message_class(name: str) -> Any:
    """Import the type of a CACC term, which must be able to carry a signed acceleration."""
    name = name.strip()
    package = _PACKAGES.get(name, name.partition("/")[0])
    refuse_ackermann(f"{package}/", "acceleration", "message_type")
    return imported_class(name)


def type_name(kind: Any) -> str:
    """Return a message class's ``package/msg/Type``."""
    return f"{kind.__module__.split('.')[0]}/msg/{kind.__name__}"


def fields_of(value: Any) -> dict[str, str]:
    """Return the type of each field of a message. Any other value has none."""
    return getattr(value, "get_fields_and_field_types", dict)()


def field_setter(message: Any, path: str) -> Callable[[Any], None]:
    """Return the function that sets a field of one message, such as ``a.b``."""
    *parents, leaf = path.split(".")
    return partial(setattr, reduce(getattr, parents, message), leaf)


class NumberField:
    """One float of a message class, such as ``a.b`` or ``a.b[2]``, which ``parameter`` names."""

    def __init__(self, kind: Any, field: str, parameter: str) -> None:
        self.kind = kind
        self.name = field
        self.path, self._index = split_index(field)
        self.value_in = number_reader(field)
        listed = r"(?:sequence<)?(double|float)[\[,>] ?(\d*).*"
        declared = _type_of(kind, self.path, parameter)
        found = re.fullmatch(r"(double|float)" if self._index is None else listed, declared)
        if not found or (self._index is not None and found[2] and self._index >= int(found[2])):
            raise InputError(
                f"{parameter}: {field} must be one float32 or float64; {self.path} is {declared}"
            )
        self.is_float32 = found[1] == "float"

    def setter(self, message: Any) -> Callable[[float], None]:
        """Return the function that sets it in one message. A float32 is rounded toward zero."""
        put = field_setter(message, self.path)
        if self._index is not None:
            if not len(_part(message, self.path)):
                put([0.0] * (self._index + 1))
            put = partial(_part(message, self.path).__setitem__, self._index)
        return (lambda value: put(float32_toward_zero(value))) if self.is_float32 else put


class Codec(NumberField):
    """Reads ``field`` of a message class. Only it and ``passed`` reach an output.

    ``stamps`` lists the header's stamp, and any on the way to the field.
    """

    def __init__(self, kind: Any, field: str, passed: Sequence[str] | None) -> None:
        field = field or USUAL_FIELDS.get(kind.__name__, "")
        if not field:
            raise InputError(f"field: name the field of {kind.__name__} that holds the command")
        super().__init__(kind, field, "field")
        if passed is None:
            passed = ["header.stamp"] if kind.__name__ == "AccelStamped" else []
        for name in passed:
            _type_of(kind, name, "pass_fields")
            if _holds(name, self.path):
                raise InputError(f"pass_fields: {name} holds the guarded field; list the others")
        self.passed = list(passed)
        self._checked = [attrgetter(name) for name in passed if not self._is_stamp(name)]
        parents = accumulate(f"{word}." for word in self.path.split(".")[:-1])
        places = (f"{parent}stamp" for parent in ("", "header.", *parents))
        self.stamps = [place for place in places if self._is_stamp(place)]

    def read(self, raw: bytes) -> tuple[float, Any]:
        """Return the request and its message. Anything unusable is (NaN, None)."""
        message = decoded(raw, self.kind) if len(raw) <= MAX_PAYLOAD_BYTES else None
        if message is None or not all(_finite(get(message)) for get in self._checked):
            return math.nan, None
        return self.value_in(message), message

    def outgoing(self) -> Any:
        """Return a new message. If it has Autoware's mark of a field in use, that is set."""
        message = self.kind()
        parent, dot, leaf = self.path.rpartition(".")
        mark = f"{parent}{dot}is_defined_{leaf}"
        if _part(message, mark) is not None:
            field_setter(message, mark)(True)
        return message

    def _is_stamp(self, path: str) -> bool:
        return isinstance(_part(self.kind(), path), Time)


class Output:
    """One reusable message for a CACC term. Stamps that do not pass, or are not valid, are ours."""

    def __init__(self, codec: Codec, now: Callable[[], int]) -> None:
        self._now = now
        self._defaults = codec.kind()
        self._message = message = codec.outgoing()
        self._set_value = codec.setter(message)
        self._copies = [(attrgetter(name), field_setter(message, name)) for name in codec.passed]
        self._stamps = [
            (attrgetter(path), any(_holds(name, path) for name in codec.passed))
            for path in codec.stamps
        ]

    def filled(self, value: float, source: Any = None, time: int | None = None) -> Any:
        """Return the message with a command and ``source``'s passed fields, stamped ``time``."""
        for get, put in self._copies:
            put(get(self._defaults if source is None else source))
        self._set_value(value)
        for get, passes in self._stamps:
            stamp = get(self._message)
            if time is not None:
                stamp.sec, stamp.nanosec = divmod(time, NANOSECONDS)
            elif source is None or not (passes and is_time(stamp)):
                stamp.sec, stamp.nanosec = divmod(self._now(), NANOSECONDS)
        return self._message


def float32_toward_zero(value: float) -> float:
    """Round a finite value to a float32 no larger in size, so that a bound around zero holds."""
    value = min(max(value, -3e38), 3e38)
    (bits,) = struct.unpack("<I", struct.pack("<f", value))
    (nearest,) = struct.unpack("<f", struct.pack("<I", bits))
    if abs(nearest) > abs(value):
        (nearest,) = struct.unpack("<f", struct.pack("<I", bits - 1))
    return float(nearest)


def _type_of(kind: Any, path: str, parameter: str) -> str:
    value = kind()
    for word in path.split("."):
        fields = fields_of(value)
        if word not in fields:
            hint = suggestion(word, fields) or f"; there is {', '.join(fields) or 'none'} here"
            raise InputError(f"{parameter}: {kind.__name__} has no {shown(path)}{hint}")
        value = getattr(value, word)
    return fields[word]


def _part(message: Any, path: str) -> Any:
    """Return a field of a message, or None if it has no such field."""
    return reduce(lambda value, word: getattr(value, word, None), path.split("."), message)


def _holds(outer: str, inner: str) -> bool:
    return f"{inner}.".startswith(f"{outer}.")


def _finite(value: Any) -> bool:
    if isinstance(value, float):
        return math.isfinite(value)
    if isinstance(value, array | np.ndarray):
        return bool(np.isfinite(value).all())
    if isinstance(value, list):
        return all(map(_finite, value))
    return all(_finite(getattr(value, name)) for name in fields_of(value))
