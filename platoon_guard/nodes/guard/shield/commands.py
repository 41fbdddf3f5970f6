"""Whole commands: which types suit a certificate, and what goes out beside the guarded number."""

from collections.abc import Callable, Sequence
from operator import attrgetter
from typing import Any

from ....errors import InputError
from ....model.time_units import NANOSECONDS
from ....wiring.fields import WHOLE_COMMANDS, WholeCommand, carries_speed
from ..codec import Codec, Output

# They say when, or in which frame, a command applies. So they could undo a limit or a timeout.
_NEVER_PASSED = ("header", "stamp", "control_time", "frame_id")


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


def _could_undo_the_limit(kind: Any, path: str, known: WholeCommand | None) -> bool:
    if any(word in _NEVER_PASSED for word in path.split(".")):
        return True
    if known is not None and path in known.withheld:
        return True
    inner: dict[str, str] = getattr(attrgetter(path)(kind()), "get_fields_and_field_types", dict)()
    return any(_could_undo_the_limit(kind, f"{path}.{word}", known) for word in inner)


class CommandOutput:
    """One vehicle's outgoing message. All its stamps are the guard's.

    Steering is that of the last well-formed demand, for as long as no other comes. Every other
    field keeps its default, except for a target speed beside a guarded acceleration.
    """

    def __init__(self, codec: Codec, stamp: Callable[[], int]) -> None:
        known = WHOLE_COMMANDS.get(codec.kind.__name__)
        self._target_speed = known.target_speed if known else ""
        self._other_stamps = [attrgetter(path) for path in (known.other_stamps if known else ())]
        self._stamp = stamp
        self._output = Output(codec, stamp, passing=True)
        self._steering = self._blank = codec.kind()
        self._turns = any("angular" in path for path in codec.passed)

    def steer_by(self, demand: Any) -> None:
        """Take the passed fields of a demand from now on."""
        self._steering = demand

    def stopped(self, full_braking: float, last: Any) -> Any:
        """Return the stop after the output ``last``, or None. Only a steering angle is held."""
        self.steer_by(self._blank if last is None or self._turns else last)
        return self.filled(full_braking, lambda _: 0.0)

    def filled(self, value: float, speed_after: Callable[[float], float]) -> Any:
        """Return the message for an output. ``speed_after`` gives the speed that it leads to."""
        message = self._output.filled(value, self._steering)
        if self._target_speed:
            *parents, leaf = self._target_speed.split(".")
            parent = attrgetter(".".join(parents))(message) if parents else message
            setattr(parent, leaf, speed_after(value))
        for get in self._other_stamps:
            stamp = get(message)
            stamp.sec, stamp.nanosec = divmod(self._stamp(), NANOSECONDS)
        return message
