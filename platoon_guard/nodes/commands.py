"""Whole commands: which types suit a certificate, and what goes out beside the guarded number."""

import math
import re
import struct
from collections.abc import Callable, Sequence
from contextlib import suppress
from operator import attrgetter
from typing import Any, NamedTuple

from rclpy.serialization import serialize_message

from ..errors import InputError
from ..model.time_units import NANOSECONDS
from ..safety.shield.field_terms import FieldTerms
from ..wiring.fields import WHOLE_COMMANDS, WholeCommand, carries_speed
from .codec import Codec, NumberField, field_setter, fields_of, float32_toward_zero, imported_class

# They say when, or in which frame, a command applies. So they could undo a limit or a timeout.
_NEVER_PASSED = ("header", "stamp", "control_time", "frame_id")
_STEERING_ANGLE = re.compile("steer|angle|curvature")

_LITTLE_ENDIAN = b"\0\1"
_FRAME_ID_LENGTH = slice(12, 16)
_MARK = float32_toward_zero(1.3370001)  # no padding looks like it


class Demand(NamedTuple):
    """``message`` is given where fields beside the steering may pass."""

    request: float
    steering: float
    message: Any = None


MALFORMED = Demand(math.nan, math.nan)


def command_class(name: str, speed_commands: bool) -> Any:
    """Import a ``message_type``. With no name, it is the usual one for the kind of command."""
    return imported_class(name or ("TwistStamped" if speed_commands else "AccelStamped"))


class CommandCodec(Codec):
    """Reads a shield's demands. It refuses any setting that could get around the limit.

    ``steering`` is the passed field that the guard decides, if there is one. The passed fields in
    ``held`` are angles. They stay when demands stop, since a vehicle that rests does not turn by
    them. The others, which may be rates, then become zero.
    """

    def __init__(
        self, kind: Any, field: str, passed: Sequence[str] | None, speed_commands: bool
    ) -> None:
        name = kind.__name__
        if carries_speed(name) not in (None, speed_commands):
            has = "an acceleration" if speed_commands else "a speed"
            wanted = "speed" if speed_commands else "acceleration"
            raise InputError(
                f"message_type: {name} commands {has}, but the certificate's shield.command is "
                f"{wanted}; change one of them"
            )
        self.known = known = WHOLE_COMMANDS.get(name, WholeCommand(speed_commands, field))
        if field not in ("", known.field):
            raise InputError(f"field: a shield guards {known.field} of {name}, and not {field}")
        super().__init__(kind, known.field, known.steering if passed is None else passed)
        for path in self.passed:
            if self._could_undo_the_limit(path):
                raise InputError(
                    f"pass_fields: {path} could undo the limit or the actuator's timeout; "
                    "list only single fields that steer"
                )
        steers = (p for p in self.passed if p in known.steering[:1] or p.endswith("angular.z"))
        steering = next(steers, "")
        self.steering = NumberField(kind, steering, "pass_fields") if steering else None
        self.held = [path for path in self.passed if _STEERING_ANGLE.search(path)]
        self.steering_is_angle = steering in self.held
        self._has_two_numbers = self.passed == [steering] and name in WHOLE_COMMANDS
        self._frame_id_length = _FRAME_ID_LENGTH if hasattr(kind(), "header") else slice(0)
        self._layout: object = None
        self._unpackers: list[Callable[[bytes], float]] = []

    def demand_in(self, raw: bytes) -> Demand:
        """Return a payload's demand, which is `MALFORMED` if its steering is not finite.

        rclpy takes as long to decode a ``Twist`` as a shield takes to decide. The usual commands
        end in numbers of fixed size, and only the length of a ``frame_id`` moves them. So a payload
        that is laid out like one that rclpy decoded has its two numbers at the same distance from
        its end. No proof rests on this, since a shield may be asked for any numbers.
        """
        layout = (len(raw), raw[:2], raw[self._frame_id_length])
        if layout == self._layout:
            request_in, steering_in = self._unpackers
            steering = steering_in(raw)
            return Demand(request_in(raw), steering) if math.isfinite(steering) else MALFORMED
        request, message = self.read(raw)
        if message is None:
            return MALFORMED
        if self.steering is None:
            return Demand(request, 0.0, message)
        if self._has_two_numbers and raw.startswith(_LITTLE_ENDIAN):
            with suppress(Exception):  # its frame_id may be no text
                if len(serialize_message(message)) == len(raw):
                    self._unpackers = self._unpackers or [_unpacker(self), _unpacker(self.steering)]
                    self._layout = layout
        return Demand(request, self.steering.value_in(message), message)

    def _could_undo_the_limit(self, path: str) -> bool:
        if path in self.known.withheld or any(word in _NEVER_PASSED for word in path.split(".")):
            return True
        inner = fields_of(attrgetter(path)(self.kind()))
        return any(self._could_undo_the_limit(f"{path}.{word}") for word in inner)


def guarded_steering(kind: Any, passed: Sequence[str] | None, field: FieldTerms) -> str:
    """Return the one field that passes beside the speed, where a field guards the steering.

    A sideways speed would leave the field, and so would a servo that is told to turn slowly.
    """
    name = kind.__name__
    known = WHOLE_COMMANDS.get(name)
    if known is None or not known.is_speed:
        raise InputError(
            "message_type: a field guards Twist, TwistStamped, AckermannDrive and "
            f"AckermannDriveStamped, and not {name}"
        )
    steering = known.steering[0]
    if _STEERING_ANGLE.search(steering) and field.wheelbase is None:
        raise InputError(
            f"message_type: {name} has a steering angle, but the certificate has no "
            "field.wheelbase; change one of them"
        )
    if passed is not None and list(passed) != [steering]:
        raise InputError(
            f"pass_fields: with a field, only {steering} passes; leave pass_fields out"
        )
    return steering


class CommandOutput:
    """One vehicle's outgoing message. All its stamps are the guard's.

    The guard decides the guarded number and the steering. Other passed fields are those of the
    last well-formed demand. Every other field keeps its default, except for a target speed beside a
    guarded acceleration.

    A field with a ``wheelbase`` guards an angle. If the messages carry a yaw rate instead,

        yaw rate = speed tan(angle) / wheelbase

    and the drive must straighten its wheels at a speed of zero, which the field allows for.
    """

    def __init__(
        self, codec: CommandCodec, stamp: Callable[[], int], wheelbase: float | None = None
    ) -> None:
        self.wheelbase = None if codec.steering_is_angle else wheelbase
        self._codec = codec
        self._stamp = stamp
        self._source = self._defaults = codec.kind()
        self._unaltered: dict[tuple[float, float], float] = {}  # the last demand's own yaw rate
        self._message = message = codec.outgoing()
        self._set_value = codec.setter(message)
        self._set_steering = codec.steering.setter(message) if codec.steering else None
        self._copies = [
            (attrgetter(path), field_setter(message, path), path in codec.held)
            for path in codec.passed
            if codec.steering is None or path != codec.steering.name
        ]
        target_speed = codec.known.target_speed
        self._set_target_speed = field_setter(message, target_speed) if target_speed else None
        stamps = (*codec.stamps, *codec.known.other_stamps)
        self._stamps = [attrgetter(path)(message) for path in stamps]

    def steer_by(self, demand: Demand) -> float:
        """Take a demand's passed fields from now on, and return its steering for the guard."""
        request, steering, message = demand
        if message is not None:
            self._source = message
        if self.wheelbase is not None:
            steering = math.atan(self.wheelbase * steering / request) if request else 0.0
            self._unaltered = {(request, steering): demand.steering} if request else {}
        return steering

    def stopped(self, full_braking: float, last: Any) -> Any:
        """Return the stop after the output ``last``, or None. Only a steering angle is held."""
        self._source = last or self._defaults
        steering = 0.0
        if self._codec.steering and self._codec.steering_is_angle:
            steering = self._codec.steering.value_in(self._source)
        return self.filled(full_braking, steering, False, lambda _: 0.0)

    def filled(
        self, value: float, steering: float, is_driven: bool, speed_after: Callable[[float], float]
    ) -> Any:
        """Return the message for an output.

        ``is_driven`` says that a demand is in force. ``speed_after`` gives an output's speed.
        """
        for get, put, is_held in self._copies:
            put(get(self._source if is_driven or is_held else self._defaults))
        self._set_value(value)
        if self.wheelbase is not None:
            yaw_rate = value * math.tan(steering) / self.wheelbase
            steering = self._unaltered.get((value, steering), yaw_rate)
        if self._set_steering is not None:
            self._set_steering(steering)
        if self._set_target_speed is not None:
            self._set_target_speed(speed_after(value))
        for stamp in self._stamps:
            stamp.sec, stamp.nanosec = divmod(self._stamp(), NANOSECONDS)
        return self._message


def _unpacker(field: NumberField) -> Callable[[bytes], float]:
    """Find where rclpy puts a field, and return the function that takes it from there."""
    number = struct.Struct("<f" if field.is_float32 else "<d")
    message = field.kind()
    field.setter(message)(_MARK)
    payload = serialize_message(message)
    from_the_end = payload.index(number.pack(_MARK)) - len(payload)
    return lambda raw: number.unpack_from(raw, from_the_end)[0]
