"""The flags that choose what to take from a recording, built from `recording.options`."""

from argparse import Action, ArgumentParser, Namespace
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from ..errors import InputError
from ..model.scenario import Scenario
from ..recording.options import OPTIONS, READING, REPLAYING, Option
from .flag_types import typed

if TYPE_CHECKING:  # rosbags takes a while to load
    from ..recording.sources import Recording

# Keys of the scenario whose place a recording takes, by how they begin.
_REPLACED = ("attack", "simulation.duration", "simulation.disturbance")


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
    add_options(sub, "how to read a recording", READING)


def add_selection(sub: ArgumentParser) -> None:
    """Add the flags of a replay, and those of `add_reading`."""
    add_options(sub, "what to replay from a recording", REPLAYING)
    add_reading(sub)


def add_options(sub: ArgumentParser, title: str, options: Sequence[Option]) -> None:
    """Add a group of flags. Each is ``None`` unless it is given."""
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
