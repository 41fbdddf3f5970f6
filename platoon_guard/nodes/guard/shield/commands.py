"""Whole commands: which types suit a certificate, and what goes out beside the guarded number."""

import math
import re
from collections.abc import Callable, Sequence
from operator import attrgetter
from typing import Any

from ....errors import InputError
from ....model.time_units import NANOSECONDS
from ....safety.shield.field_terms import FieldTerms
from ....wiring.fields import WHOLE_COMMANDS, WholeCommand, carries_speed
from ..codec import Codec, NumberField, Output, float32_toward_zero
from .demands import Demand

# They say when, or in which frame, a command applies. So they could undo a limit or a timeout.
_NEVER_PASSED = ("header", "stamp", "control_time", "frame_id")
_STEERING_ANGLE = re.compile("steer|angle|curvature")


def command_codec(
    kind: Any, field: str, passed: Sequence[str] | None, speed_commands: bool
) -> Codec:
    """Return the codec for a shield's demands. Refuse whatever could get around the limit."""
    name = kind.__name__
    if carries_speed(name) not in (None, speed_commands):
        has = "an acceleration" if speed_commands else "a speed"
        wanted = "speed" if speed_commands else "acceleration"
        raise InputError(
            f"message_type: {name} commands {has}, but the certificate's shield.command is "
            f"{wanted}; change one of them"
        )
    known = WHOLE_COMMANDS.get(name)
    if known is None:
        codec = Codec(kind, field, passed or [])
    elif field in ("", known.field):
        codec = Codec(kind, known.field, known.steering if passed is None else passed)
    else:
        raise InputError(f"field: a shield guards {known.field} of {name}, and not {field}")
    for path in codec.passed:
        if _could_undo_the_limit(kind, path, known):
            raise InputError(
                f"pass_fields: {path} could undo the limit or the actuator's timeout; "
                "list only single fields that steer"
            )
    return codec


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


def _could_undo_the_limit(kind: Any, path: str, known: WholeCommand | None) -> bool:
    if any(word in _NEVER_PASSED for word in path.split(".")):
        return True
    if known is not None and path in known.withheld:
        return True
    inner: dict[str, str] = getattr(attrgetter(path)(kind()), "get_fields_and_field_types", dict)()
    return any(_could_undo_the_limit(kind, f"{path}.{word}", known) for word in inner)


class CommandOutput:
    """One vehicle's outgoing message. All its stamps are the guard's.

    The guard decides the guarded number and the steering. Other passed fields are those of the
    last well-formed demand. When demands stop, those in ``held`` stay, since a vehicle that rests
    does not turn by its steering angle. The others, which may be rates, become zero. Every other
    field keeps its default, except for a target speed beside a guarded acceleration.

    A field with a ``wheelbase`` guards an angle. If the messages carry a yaw rate instead,

        yaw rate = speed tan(angle) / wheelbase

    and the drive must straighten its wheels at a speed of zero, which the field allows for.
    """

    def __init__(
        self, codec: Codec, stamp: Callable[[], int], wheelbase: float | None = None
    ) -> None:
        known = WHOLE_COMMANDS.get(codec.kind.__name__)
        output = Output(codec, stamp, passing=True)
        self._output = output
        self._stamp = stamp
        self._source = codec.kind()
        self.held = [path for path in codec.passed if _STEERING_ANGLE.search(path)]
        self._rates = [
            (output.setter(path), attrgetter(path)(codec.kind()))
            for path in codec.passed
            if path not in self.held
        ]
        usual = known.steering[:1] if known else ()
        steering = next((p for p in codec.passed if p in usual or p.endswith("angular.z")), "")
        self.steering_is_angle = steering in self.held
        self.wheelbase = None if self.steering_is_angle else wheelbase
        self._unaltered: dict[tuple[float, float], float] = {}  # the last demand's own yaw rate
        self.steering = NumberField(codec.kind, steering, "pass_fields") if steering else None
        self._set_steering = output.setter(steering) if steering else None
        target_speed = known.target_speed if known else ""
        self._set_target_speed = output.setter(target_speed) if target_speed else None
        self._other_stamps = [attrgetter(path) for path in (known.other_stamps if known else ())]

    def steer_by(self, demand: Demand) -> float:
        """Take a demand's passed fields from now on, and return its steering for the guard."""
        if demand.message is not None:
            self._source = demand.message
        request, steering, _ = demand
        if self.wheelbase is not None:
            steering = math.atan(self.wheelbase * steering / request) if request else 0.0
            self._unaltered = {(request, steering): demand.steering} if request else {}
        return steering

    def stopped(self, full_braking: float, last: Any) -> Any:
        """Return the stop after the output ``last``, or None. Only a steering angle is held."""
        self._source = last or type(self._source)()
        steering = 0.0
        if self.steering is not None and self.steering_is_angle:
            steering = self.steering.value_in(self._source)
        return self.filled(full_braking, steering, False, lambda _: 0.0)

    def filled(
        self, value: float, steering: float, is_driven: bool, speed_after: Callable[[float], float]
    ) -> Any:
        """Return the message for an output.

        ``is_driven`` says that a demand is in force. ``speed_after`` gives an output's speed.
        """
        message = self._output.filled(value, self._source)
        if not is_driven:
            for set_rate, zero in self._rates:
                set_rate(zero)
        if self.steering is not None and self._set_steering is not None:
            if self.wheelbase is not None:
                yaw_rate = value * math.tan(steering) / self.wheelbase
                steering = self._unaltered.get((value, steering), yaw_rate)
            is_float32 = self.steering.is_float32
            self._set_steering(float32_toward_zero(steering) if is_float32 else steering)
        if self._set_target_speed is not None:
            self._set_target_speed(speed_after(value))
        for get in self._other_stamps:
            stamp = get(message)
            stamp.sec, stamp.nanosec = divmod(self._stamp(), NANOSECONDS)
        return message
