"""What fit and audit take from a recording, declared once for flags and for keywords."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ...errors import InputError, shown, suggestion
from ...model.values import convert
from ...recording.options import READING, Option, ReadingOptions
from .roles import Role, assigned

# fmt: off
SIGNALS = (
    Option("signals", "texts", "A topic or column for `demand_<i>`, `speed_command_<i>`, "
           "`steering_<i>`, `command_<i>`, `speed_<i>`, `yaw_rate_<i>`, `gap_<i>`, "
           "`relative_speed_<i>`, `scan_<i>` or `pose_<i>`, in place of the standard topic. "
           "Vehicle 1 is the last, and `gap_1.2` is its second range sensor. `-NAME` negates a "
           "signal, and `0.01*NAME` scales it", spellings=("--signal",), metavar="ROLE=NAME"),
    Option("signal_fields", "texts", "The number, or the pose, in that topic's messages",
           spellings=("--signal-field",), metavar="ROLE=PATH"),
    Option("sensor_time", "text", "Which times to use for a bag's sensors and outputs; default: "
           "`stamps` for audit, `received` for fit", choices=("stamps", "received")),
    Option("vehicle_length", "number", "Subtracted from the distance between two poses, to give "
           "the gap", at_least=0, metavar="METRES"),
    Option("mountings", "texts", "A mounting flag for one sensor only, as in "
           "`gap_1.2:gap_offset=0.3`", spellings=("--mounting",), metavar="ROLE:NAME=VALUE"),
)

# The guard's parameters of the same names. Each outranks what a recording says.
MOUNTING = (
    Option("gap_offset", "number", "How far the range sensor sits behind the bumper", at_least=0,
           metavar="METRES"),
    Option("gap_min_range", "number", "The range below which it is blind, if it claims less",
           at_least=0, metavar="METRES"),
    Option("gap_reach", "number", "How far it is sure to see a vehicle, if it claims more",
           above=0, metavar="METRES"),
    Option("zero_is_no_return", "flag", "Whether a range of zero means no return, not too close",
           metavar="true|false"),
    Option("scan_half_width", "number", "For a `LaserScan`: the sector's angle to each side",
           above=0, below=1.57, metavar="RADIANS"),
    Option("scan_heading", "number", "The direction of travel in the scan's frame; by default, as "
           "`/tf_static` says, or else 0", metavar="RADIANS"),
    Option("scan_blind_beams", "integer", "How many invalid beams in a row cannot hide a vehicle",
           at_least=0, metavar="COUNT"),
)

CLOCKS = (
    Option("clock_offsets", "texts", "Added to one recording's times, to match the first one's "
           "clock. Give its name, or its number from 1",
           spellings=("--clock-offset",), metavar="RECORDING=SECONDS"),
)
# fmt: on

OPTIONS = {option.name: option for option in (*SIGNALS, *MOUNTING, *CLOCKS, *READING)}


@dataclass(frozen=True)
class Choice:
    """The checked values of `OPTIONS`.

    ``mounting`` holds those of `MOUNTING` that were given, and ``mountings`` each sensor's own, by
    the name of its role.
    """

    signals: Mapping[Role, str]
    signal_fields: Mapping[Role, str]
    sensor_time: str | None
    vehicle_length: float | None
    mounting: Mapping[str, Any]
    mountings: Mapping[str, Mapping[str, Any]]
    clock_offsets: Sequence[str]
    reading: ReadingOptions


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

    def of(group: Sequence[Option]) -> dict[str, Any]:
        return {option.name: values[option.name] for option in group if option.name in values}

    return Choice(
        signals=assigned(values.get("signals", ()), "--signal"),
        signal_fields=assigned(values.get("signal_fields", ()), "--signal-field"),
        sensor_time=values.get("sensor_time"),
        vehicle_length=values.get("vehicle_length"),
        mounting=of(MOUNTING),
        mountings=_own_mountings(values.get("mountings", ())),
        clock_offsets=values.get("clock_offsets", ()),
        reading=ReadingOptions(**of(READING)),
    )


def _own_mountings(texts: Sequence[str]) -> dict[str, dict[str, Any]]:
    found: dict[str, dict[str, Any]] = {}
    for text in texts:
        role, _, rest = text.partition(":")
        name, _, value = (part.strip() for part in rest.partition("="))
        option = OPTIONS.get(name.replace("-", "_"))
        if option is None or option not in MOUNTING:
            names = ", ".join(each.name for each in MOUNTING)
            raise InputError(f"--mounting {shown(text)}: expected ROLE:NAME=VALUE, with {names}")
        own = found.setdefault(role.strip().removesuffix(".1"), {})
        own[option.name] = convert(option, value, f"--mounting {role}:{name}")
    return found
