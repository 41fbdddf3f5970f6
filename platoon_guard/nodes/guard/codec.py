"""The guarded number of any message type, and the message that goes out in its place."""

import math
import re
import struct
from array import array
from collections.abc import Callable, Sequence
from functools import partial, reduce
from importlib import import_module
from operator import attrgetter
from typing import Any

import numpy as np
from builtin_interfaces.msg import Time

from ...errors import InputError, shown, suggestion
from ...model.time_units import NANOSECONDS
from ...wiring.fields import USUAL_FIELDS, refuse_ackermann
from ...wiring.readings import number_reader, split_index
from ..middleware import decoded, is_time

MAX_PAYLOAD_BYTES = 65_536

_PACKAGES = {
    "AccelStamped": "geometry_msgs",
    "Accel": "geometry_msgs",
    "Float64": "std_msgs",
    "Float32": "std_msgs",
    "Control": "autoware_control_msgs",
    "Twist": "geometry_msgs",
    "TwistStamped": "geometry_msgs",
    "AckermannDrive": "ackermann_msgs",
    "AckermannDriveStamped": "ackermann_msgs",
    "Odometry": "nav_msgs",
    "Range": "sensor_msgs",
    "LaserScan": "sensor_msgs",
}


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


class NumberField:
    """One float of a message class, such as ``a.b`` or ``a.b[2]``, which ``parameter`` names."""

    def __init__(self, kind: Any, field: str, parameter: str) -> None:
        self.kind = kind
        self.name = field
        path, self.index = split_index(field)
        self.path: list[str] = path.split(".")
        self.value_in = number_reader(field)
        wanted = r"(?:sequence<)?(double|float)[\[,>] ?(\d*).*"
        declared = self._type_of(path, parameter)
        found = re.fullmatch(r"(double|float)" if self.index is None else wanted, declared)
        if not found or (self.index is not None and found[2] and self.index >= int(found[2])):
            raise InputError(
                f"{parameter}: {field} must be one float32 or float64; {path} is {declared}"
            )
        self.is_float32 = found[1] == "float"

    def _type_of(self, path: str, parameter: str) -> str:
        value = self.kind()
        declared = ""
        for word in path.split("."):
            fields: dict[str, str] = getattr(value, "get_fields_and_field_types", dict)()
            if word not in fields:
                hint = suggestion(word, fields) or f"; there is {', '.join(fields) or 'none'} here"
                raise InputError(f"{parameter}: {self.kind.__name__} has no {shown(path)}{hint}")
            value = getattr(value, word)
            declared = fields[word]
        return declared


class Codec(NumberField):
    """Reads ``field`` of a message class. Only it and ``passed`` reach an output."""

    def __init__(self, kind: Any, field: str, passed: Sequence[str] | None) -> None:
        field = field or USUAL_FIELDS.get(kind.__name__, "")
        if not field:
            raise InputError(f"field: name the field of {kind.__name__} that holds the command")
        super().__init__(kind, field, "field")
        if passed is None:
            passed = ["header.stamp"] if kind.__name__ == "AccelStamped" else []
        for name in passed:
            self._type_of(name, "pass_fields")
            if ".".join([*self.path, ""]).startswith(f"{name}."):
                raise InputError(f"pass_fields: {name} holds the guarded field; list the others")
        self.passed = list(passed)
        self._checked = [
            get for get in map(attrgetter, passed) if not isinstance(get(kind()), Time)
        ]

    def read(self, raw: bytes) -> tuple[float, Any]:
        """Return the request and its message. Anything unusable is (NaN, None)."""
        message = decoded(raw, self.kind) if len(raw) <= MAX_PAYLOAD_BYTES else None
        if message is None or not all(_finite(get(message)) for get in self._checked):
            return math.nan, None
        return self.value_in(message), message


class Output:
    """One reusable outgoing message. Stamps that are not passed, or not valid, are the guard's."""

    def __init__(self, codec: Codec, now: Callable[[], int], passing: bool) -> None:
        self._codec = codec
        self._now = now
        self._message = codec.kind()
        *parents, self._leaf = codec.path
        self._parent = self._at(parents)
        if codec.index is not None and not len(getattr(self._parent, self._leaf)):
            setattr(self._parent, self._leaf, [0.0] * (codec.index + 1))
        if hasattr(self._parent, f"is_defined_{self._leaf}"):  # Autoware's mark of a field in use
            setattr(self._parent, f"is_defined_{self._leaf}", True)
        self._copies = [
            (attrgetter(name), self._at(name.split(".")[:-1]), name.split(".")[-1])
            for name in (codec.passed if passing else ())
        ]
        self._stamps = []
        for words in ([], ["header"], *(parents[: k + 1] for k in range(len(parents)))):
            if isinstance(getattr(self._at(words), "stamp", None), Time):
                path = ".".join([*words, "stamp."])
                own = not (passing and path.startswith(tuple(f"{name}." for name in codec.passed)))
                self._stamps.append((attrgetter(path[:-1]), own))

    def setter(self, path: str) -> Callable[[Any], None]:
        """Return the function that sets one more field of the message."""
        *parents, leaf = path.split(".")
        return partial(setattr, self._at(parents), leaf)

    def _at(self, words: Sequence[str]) -> Any:
        return reduce(lambda value, word: getattr(value, word, None), words, self._message)

    def filled(self, value: float, source: Any, time: int | None = None) -> Any:
        """Return the message with a command and ``source``'s passed fields, stamped ``time``."""
        codec = self._codec
        message = self._message
        for get, parent, name in self._copies:
            setattr(parent, name, get(source))
        if codec.is_float32:
            value = float32_toward_zero(value)
        if codec.index is None:
            setattr(self._parent, self._leaf, value)
        else:
            getattr(self._parent, self._leaf)[codec.index] = value
        for get, own in self._stamps:
            stamp = get(message)
            if own or time is not None or not is_time(stamp):
                stamp.sec, stamp.nanosec = divmod(
                    self._now() if time is None else time, NANOSECONDS
                )
        return message


def float32_toward_zero(value: float) -> float:
    """Round a finite value to a float32 no larger in size, so that a bound around zero holds."""
    value = min(max(value, -3e38), 3e38)
    (bits,) = struct.unpack("<I", struct.pack("<f", value))
    (nearest,) = struct.unpack("<f", struct.pack("<I", bits))
    if abs(nearest) > abs(value):
        (nearest,) = struct.unpack("<f", struct.pack("<I", bits - 1))
    return float(nearest)


def _finite(value: Any) -> bool:
    if isinstance(value, float):
        return math.isfinite(value)
    if isinstance(value, array | np.ndarray):
        return bool(np.isfinite(value).all())
    if hasattr(value, "get_fields_and_field_types"):
        value = [getattr(value, name) for name in value.get_fields_and_field_types()]
    return not isinstance(value, list) or all(map(_finite, value))
