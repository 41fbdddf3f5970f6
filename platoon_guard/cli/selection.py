"""The flags that choose what to take from a recording, built from `recording.options`."""

from argparse import Action, ArgumentParser, Namespace
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from ..errors import InputError
from ..model.scenario import Scenario
from ..recording.options import OPTIONS, READING, REPLAYING, Option, Selection
from ..safety.modes import mode_for
from .flags import assignment, typed

if TYPE_CHECKING:  # rosbags takes a while to load
    from ..recording.replay import Replay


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


def given_options(args: Namespace) -> dict[str, Any]:
    """Return the values of the flags of `add_selection` that were given, by their names."""
    values = {option.name: getattr(args, option.name) for option in OPTIONS}
    return {name: value for name, value in values.items() if value is not None}


def replay_from(args: Namespace, scenario: Scenario) -> "Replay":
    """Read what the flags select."""
    from ..recording.replay import replay_of

    guard = mode_for(scenario, args.guard).name
    changed = [assignment(text)[0] for text in args.set]
    return replay_of(args.recording, Selection.of(vars(args)), scenario, guard, changed)


def bag_parameters(args: Namespace) -> dict[str, Any]:
    """Return the flags that were given, as parameters of the simulator node."""
    given = given_options(args)
    if args.recording:
        return {"bag": str(args.recording)} | {f"bag_{name}": given[name] for name in given}
    if given:
        flags = ", ".join(option.flags[0] for option in OPTIONS if option.name in given)
        raise InputError(f"--bag: missing, though other flags select from a recording: {flags}")
    return {}
