"""The replay command. It returns its sheet and its JSON."""

from argparse import ArgumentParser, Namespace
from pathlib import Path
from typing import Any

from ..errors import InputError
from ..recording.options import OPTIONS
from ..report.replays import replay_sheet
from ..report.sheet import Sheet
from ..safety.modes import OFF
from .functions import add_functions, functions_of, showing_tracebacks
from .inputs import scenario_of
from .outputs import with_files
from .selection import add_selection, given_options, playing_options, recording_of
from .shared_flags import add_changes, add_guard, add_plant, add_report

_FOR_LISTING = ("msg_dir", "sheet")


def replay_flags(sub: ArgumentParser) -> None:
    """Add the flags of `replay`."""
    add = sub.add_argument
    add("recording", type=Path, help="a rosbag2 folder or file, a ROS 1 bag, or a table")
    add("--scenario", type=Path, metavar="FILE", help="default: the one in a bag made by --record")
    add("--list", action="store_true", help="only list its topics or columns")
    for add_flags in (add_guard, add_plant, add_selection, add_changes, add_report):
        add_flags(sub)
    add_functions(sub, attack=False)


@showing_tracebacks()
def replay(args: Namespace) -> tuple[Sheet, dict[str, Any]]:
    """Play a recording with and without the guard."""
    from ..recording import replay as replays

    if args.list:
        return _contents(args)
    scenario = scenario_of(args)
    recording = recording_of(args, scenario)
    options = playing_options(args) | functions_of(args)
    result = replays.replay(recording, scenario, args.guard, **options)
    sheet = replay_sheet(result)
    if args.report:
        both = {OFF.name: result.unguarded, result.guarded.summary["guard"]: result.guarded}
        from ..report.page import write_report

        write_report(
            args.report,
            f"Simulated replay of {args.recording.resolve().name}",
            sheet,
            result.scenario,
            result.certificate,
            both,
        )
    return with_files(sheet, args), result.to_dict() | {"simulated": True}


def _contents(args: Namespace) -> tuple[Sheet, dict[str, Any]]:
    from ..recording.sources import contents, topic_lines

    given = given_options(args)
    unused = [o.flags[0] for o in OPTIONS if o.name in given and o.name not in _FOR_LISTING]
    others = ("scenario", "method", "set", "plant", "report", "guard", "controller")
    unused += [f"--{name}" for name in others if vars(args)[name]]
    if unused:
        raise InputError(f"--list only lists, so {', '.join(unused)} would have no effect")
    found = contents(args.recording, args.msg_dir, args.sheet)
    if "columns" in found:
        lines = ["Columns:", *(f"  {name}" for name in found["columns"])]
    else:
        lines = [f"{found['messages'] or 'no'} messages", *topic_lines(found["topics"])]
    return Sheet(True, "\n".join(lines), (), [f"Warning: {w}" for w in found["warnings"]]), found
