"""From a demand's payload to its numbers.

rclpy takes as long to decode a ``Twist`` as a shield takes to decide. The usual commands end in
numbers of fixed size, and only the length of a ``frame_id`` moves them. So a payload that is laid
out like the last one that rclpy decoded has its two numbers at the same distance from its end.
No proof rests on this, since a shield may be asked for any numbers.
"""

import math
import struct
from collections.abc import Callable
from contextlib import suppress
from functools import reduce
from typing import Any, NamedTuple

from rclpy.serialization import serialize_message

from ....wiring.fields import WHOLE_COMMANDS
from ..codec import Codec, NumberField

_LITTLE_ENDIAN = b"\0\1"
_FRAME_ID_LENGTH = slice(12, 16)
_MARK = 1.3370001  # no padding looks like it


class Demand(NamedTuple):
    """``message`` is given where fields beside the steering may pass."""

    request: float
    steering: float
    message: Any = None


MALFORMED = Demand(math.nan, math.nan)


class DemandReader:
    """Reads the payloads of one topic. ``steering`` is the field that holds it, if any does."""

    def __init__(self, codec: Codec, steering: NumberField | None) -> None:
        self._codec = codec
        self._steering = steering
        self._length = _FRAME_ID_LENGTH if hasattr(codec.kind(), "header") else slice(0)
        self._layout: object = None
        self._unpackers = []
        if steering and codec.passed == [steering.name] and codec.kind.__name__ in WHOLE_COMMANDS:
            self._unpackers = [_unpacker(codec), _unpacker(steering)]

    def read(self, raw: bytes) -> Demand:
        """Return a payload's demand, which is `MALFORMED` if its steering is not finite."""
        layout = (len(raw), raw[:2], raw[self._length])
        if layout == self._layout:
            request_in, steering_in = self._unpackers
            steering = steering_in(raw)
            return Demand(request_in(raw), steering) if math.isfinite(steering) else MALFORMED
        request, message = self._codec.read(raw)
        if message is None:
            return MALFORMED
        if self._unpackers and raw.startswith(_LITTLE_ENDIAN):
            with suppress(Exception):  # its frame_id may be no text
                if len(serialize_message(message)) == len(raw):
                    self._layout = layout
        steering = 0.0 if self._steering is None else self._steering.value_in(message)
        return Demand(request, steering, message)


def _unpacker(field: NumberField) -> Callable[[bytes], float]:
    """Find where rclpy puts a field, and return the function that takes it from there."""
    number = struct.Struct("<f" if field.is_float32 else "<d")
    message = field.kind()
    setattr(reduce(getattr, field.path[:-1], message), field.path[-1], _MARK)
    payload = serialize_message(message)
    from_the_end = payload.index(number.pack(_MARK)) - len(payload)
    return lambda raw: number.unpack_from(raw, from_the_end)[0]
