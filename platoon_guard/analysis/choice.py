"""What fit and audit take from a recording, declared once for flags and for keywords."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from ..errors import InputError, shown, suggestion
from ..model.values import convert
from ..recording.options import READING, Option
from ..recording.signals import Reading

# fmt: off
SIGNALS = (
    Option("signals", "texts", "A topic or column for `demand_<i>`, `speed_command_<i>`, "
           "`steering_<i>`, `command_<i>`, `speed_<i>`, `yaw_rate_<i>`, `gap_<i>`, "
           "`relative_speed_<i>`, `scan_<i>` or `pose_<i>`, in place of the standard topic. "
           "Vehicle 1 is the last, and `gap_1.2` is its second range sensor. `-NAME` negates a "
           "signal, and `0.01*NAME` scales it", flags=("--signal",), metavar="ROLE=NAME"),
    Option("signal_fields", "texts", "The number, or the pose, in that topic's messages",
           flags=("--signal-field",), metavar="ROLE=PATH"),
    Option("sensor_time", "text", "What times a bag's sensors and `demand_safe`; by default, "
           "`stamps` for audit and `received` for fit", choices=("stamps", "received"),
           flags=("--sensor-time",)),
    Option("vehicle_length", "number", "Taken off the distance between two poses", at_least=0,
           flags=("--vehicle-length",), metavar="METRES"),
    Option("mountings", "texts", "One range sensor's own value of a flag of its mounting, as in "
           "`gap_1.2:gap_offset=0.3`", flags=("--mounting",), metavar="ROLE:NAME=VALUE"),
)

# The guard's parameters of the same names. Each outranks what a recording says.
MOUNTING = (
    Option("gap_offset", "number", "How far the range sensor sits behind the bumper", at_least=0,
           flags=("--gap-offset",), metavar="METRES"),
    Option("gap_min_range", "number", "The range below which it is blind, if it claims less",
           at_least=0, flags=("--gap-min-range",), metavar="METRES"),
    Option("gap_reach", "number", "How far it is sure to see a vehicle, if it claims more",
           above=0, flags=("--gap-reach",), metavar="METRES"),
    Option("zero_is_no_return", "flag", "Whether a range of zero means no return, not too close",
           flags=("--zero-is-no-return",), metavar="true|false"),
    Option("scan_half_width", "number", "For a `LaserScan`: the sector's angle to each side",
           above=0, below=1.57, flags=("--scan-half-width",), metavar="RADIANS"),
    Option("scan_heading", "number", "The direction of travel in the scan's frame; by default, as "
           "`/tf_static` says, or else 0", flags=("--scan-heading",), metavar="RADIANS"),
    Option("scan_blind_beams", "integer", "How many invalid beams in a row cannot hide a vehicle",
           at_least=0, flags=("--scan-blind-beams",), metavar="COUNT"),
)

CLOCKS = (
    Option("clock_offsets", "texts", "Seconds to add to the times of one recording, given by its "
           "name or its place from 1, so that they are on the first one's clock",
           flags=("--clock-offset",), metavar="RECORDING=SECONDS"),
)
# fmt: on

OPTIONS = {option.name: option for option in (*SIGNALS, *MOUNTING, *CLOCKS, *READING)}


@dataclass(frozen=True)
class Choice:
    """The values of `OPTIONS`. ``mounting`` holds those of `MOUNTING` that were given."""

    signals: Sequence[str] = ()
    signal_fields: Sequence[str] = ()
    sensor_time: str | None = None
    vehicle_length: float | None = None
    mountings: Sequence[str] = ()
    clock_offsets: Sequence[str] = ()
    mounting: Mapping[str, Any] = field(default_factory=dict)
    reading: Reading = field(default_factory=Reading)

    def own_mountings(self) -> dict[str, dict[str, Any]]:
        """Return the checked values of ``mountings``, by the name of each sensor's role."""
        found: dict[str, dict[str, Any]] = {}
        for text in self.mountings:
            role, _, rest = text.partition(":")
            name, _, value = (part.strip() for part in rest.partition("="))
            option = OPTIONS.get(name.replace("-", "_"))
            if option is None or option not in MOUNTING:
                names = ", ".join(each.name for each in MOUNTING)
                raise InputError(
                    f"--mounting {shown(text)}: expected ROLE:NAME=VALUE, with {names}"
                )
            own = found.setdefault(role.strip().removesuffix(".1"), {})
            own[option.name] = convert(option, value, f"--mounting {role}:{name}")
        return found


def choice_of(signals: Mapping[str, str] | Sequence[str] | None = None, **options: Any) -> Choice:
    """Check the values of `OPTIONS`. A mapping may stand for a list of ``KEY=VALUE``."""
    values = {}
    for name, value in {"signals": signals, **options}.items():
        if name not in OPTIONS:
            raise InputError(f"{name}: unknown option{suggestion(name, OPTIONS)}")
        if isinstance(value, Mapping):
            value = [f"{key}={each}" for key, each in value.items()]
        if value is not None:
            values[name] = convert(OPTIONS[name], str(value) if isinstance(value, Path) else value)

    def taken(group: Sequence[Option]) -> dict[str, Any]:
        return {option.name: values.pop(option.name) for option in group if option.name in values}

    mounting = taken(MOUNTING)
    reading = Reading(**taken(READING))
    return Choice(**values, mounting=mounting, reading=reading)
