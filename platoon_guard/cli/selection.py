"""The flags that choose what to take from a recording, built from `recording.options`."""

from argparse import Action, ArgumentParser, Namespace
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..errors import InputError
from ..model.scenario import Scenario
from ..recording.options import OPTIONS, READING, REPLAYING, Option
from ..safety.rig.ranges import Sector
from .flag_types import NOT_NEGATIVE, typed

if TYPE_CHECKING:  # rosbags takes a while to load
    from ..analysis.measurements import Choice
    from ..recording.signals import Reading
    from ..recording.sources import Recording

# Keys of the scenario whose place a recording takes, by how they begin.
_REPLACED = ("attack", "simulation.duration", "simulation.disturbance")

# fmt: off
_SCAN = (
    Option("scan_half_width", "number", "for a LaserScan: the sector's angle to each side",
           above=0, below=1.57, flags=("--scan-half-width",), metavar="RADIANS"),
    Option("scan_heading", "number", "the direction of travel in the scan's frame (default: 0)",
           flags=("--scan-heading",), metavar="RADIANS"),
    Option("scan_blind_beams", "integer", "how many invalid beams in a row cannot hide a vehicle "
           "(default: 0)", at_least=0, flags=("--scan-blind-beams",), metavar="COUNT"),
)
# fmt: on


class _Once(Action):
    """Stores a flag's value, and refuses a second, which would silently replace it."""

    def __call__(
        self, parser: ArgumentParser, namespace: Namespace, value: Any, flag: str | None = None
    ) -> None:
        if getattr(namespace, self.dest) not in (None, value):
            parser.error(f"argument {flag}: given twice")
        setattr(namespace, self.dest, value)


def add_reading(sub: ArgumentParser) -> None:
    """Add the flags for time, units and rows to any command that reads a recording."""
    _add_group(sub, "how to read a recording", READING)


def add_selection(sub: ArgumentParser) -> None:
    """Add the flags of a replay, and those of `add_reading`."""
    _add_group(sub, "what to replay from a recording", REPLAYING)
    add_reading(sub)


def add_signals(sub: ArgumentParser, sensor_time: str) -> None:
    """Add the recording of fit or audit, the flags that name its signals, and `add_reading`'s."""
    sub.add_argument(
        "recording", type=Path, help="a rosbag2 folder or file, a ROS 1 bag, or a table"
    )
    sub.set_defaults(usual_sensor_time=sensor_time)
    add = sub.add_argument_group("which signals were measured").add_argument
    add("--signal", action="append", default=[], metavar="ROLE=NAME",
        help="a topic or column for demand_<i>, speed_command_<i>, speed_<i>, gap_<i>, "
        "relative_speed_<i>, pose_<i> or command_<i>; vehicle 1 is the last; may repeat "
        "(default: the standard topics)")  # fmt: skip
    add("--signal-field", action="append", default=[], metavar="ROLE=PATH",
        help="the number, or the pose, in that topic's messages; may repeat")  # fmt: skip
    add("--sensor-time", action=_Once, choices=("stamps", "received"),
        help=f"what times a bag's sensors and demand_safe (default: {sensor_time})")  # fmt: skip
    add("--vehicle-length", action=_Once, type=typed(NOT_NEGATIVE), metavar="METRES",
        help="taken off the distance between two poses")  # fmt: skip
    add("--gap-offset", action=_Once, type=typed(NOT_NEGATIVE), metavar="METRES",
        help="taken off each gap_<i>: how far its sensor sits behind the bumper")  # fmt: skip
    for option in _SCAN:
        add(
            *option.flags, action=_Once, type=typed(option), metavar=option.metavar, help=option.doc
        )
    add_reading(sub)


def choice_of(args: Namespace) -> "Choice":
    """Return what the flags of `add_signals` say."""
    from ..analysis.measurements import Choice
    from ..recording.reading import is_bag

    if args.sensor_time and not is_bag(args.recording):
        raise InputError("--sensor-time: is for bags; a table's time is chosen with --time")
    sector = None
    if args.scan_half_width is not None:
        sector = Sector(
            args.scan_half_width, args.scan_heading or 0.0, blind_beams=args.scan_blind_beams or 0
        )
    elif given_options(args, _SCAN):
        raise InputError("--scan-half-width: needed with the other flags of a scan")
    return Choice(
        signals=args.signal,
        fields=args.signal_field,
        stamps=(args.sensor_time or args.usual_sensor_time) == "stamps",
        vehicle_length=args.vehicle_length,
        gap_offset=args.gap_offset,
        sector=sector,
        reading=reading_of(args),
    )


def _add_group(sub: ArgumentParser, title: str, options: Sequence[Option]) -> None:
    group = sub.add_argument_group(title)
    for option in options:
        about = option.doc[0].lower() + option.doc[1:].replace("`", "")
        if option.default:
            about += f" (default: {option.default})"
        repeats = option.kind == "texts"
        group.add_argument(
            *option.flags,
            dest=option.name,
            action="append" if repeats else _Once,
            type=str if repeats else typed(option),
            choices=option.choices or None,
            metavar=option.metavar,
            help=f"{about}; may repeat" if repeats else about,
        )


def given_options(args: Namespace, options: Sequence[Option] = OPTIONS) -> dict[str, Any]:
    """Return the values of the flags that were given, by their options' names."""
    values = {option.name: getattr(args, option.name) for option in options}
    return {name: value for name, value in values.items() if value is not None}


def reading_of(args: Namespace) -> "Reading":
    """Return what the flags of `add_reading` say."""
    from ..recording.signals import Reading

    return Reading(**given_options(args, READING))


def playing_options(args: Namespace) -> dict[str, Any]:
    """Return the given flags that are arguments of `replay` and `playback_from`."""
    given = given_options(args)
    return {name: given[name] for name in ("others", "smooth") if name in given}


def recording_of(args: Namespace, scenario: Scenario) -> "Recording":
    """Read what the flags select, and warn of each --set that the recording overrules."""
    from ..model.declared import takes_speeds
    from ..recording.sources import Selection, read_recording

    selection = Selection.of(given_options(args))
    speeds = takes_speeds(scenario)
    recording = read_recording(args.recording, selection, scenario.problem.inputs, speeds)
    replaced: tuple[str, ...] = _REPLACED
    if recording.truth is not None and recording.leader is None:
        replaced += ("simulation.start",)
    for setting in args.set:
        key = setting.partition("=")[0].strip()
        if key.startswith(replaced):
            recording.warnings.append(f"--set {key} has no effect: the recording takes its place.")
    return recording


def bag_parameters(args: Namespace) -> dict[str, Any]:
    """Return the flags that were given, as parameters of the simulator node."""
    given = given_options(args)
    if args.recording:
        return {"bag": str(args.recording)} | {f"bag_{name}": given[name] for name in given}
    if given:
        flags = ", ".join(option.flags[0] for option in OPTIONS if option.name in given)
        raise InputError(f"--bag: missing, though other flags select from a recording: {flags}")
    return {}
