"""The replay command. It returns its sheet and its JSON."""

from argparse import Namespace
from typing import Any

from ..errors import InputError
from ..recording.options import OPTIONS
from ..report.replays import replay_sheet
from ..report.sheet import Sheet
from ..safety.modes import CLAMP, OFF
from .inputs import scenario_of
from .outputs import with_files
from .selection import given_options, playing_options, recording_of

_FOR_LISTING = ("msg_dir", "sheet")


def replay(args: Namespace) -> tuple[Sheet, dict[str, Any]]:
    """Play a recording with and without the guard."""
    from ..recording import replay as replays

    if args.list:
        return _contents(args)
    scenario = scenario_of(args)
    guard = args.guard or CLAMP.name
    result = replays.replay(recording_of(args, scenario), scenario, guard, **playing_options(args))
    sheet = replay_sheet(result)
    if args.report:
        both = {OFF.name: result.unguarded, guard: result.guarded}
        from ..report.page import write_report

        write_report(
            args.report,
            f"Simulated replay of {args.recording.resolve().name}",
            sheet,
            scenario,
            result.certificate,
            both,
        )
    return with_files(sheet, args), result.to_dict() | {"simulated": True}


def _contents(args: Namespace) -> tuple[Sheet, dict[str, Any]]:
    from ..recording.sources import contents, topic_lines

    given = given_options(args)
    unused = [o.flags[0] for o in OPTIONS if o.name in given and o.name not in _FOR_LISTING]
    unused += [
        f"--{name}" for name in ("scenario", "method", "set", "plant", "report") if vars(args)[name]
    ]
    if args.guard:
        unused.append("--guard")
    if unused:
        raise InputError(f"--list only lists, so {', '.join(unused)} would have no effect")
    found = contents(args.recording, args.msg_dir, args.sheet)
    if "columns" in found:
        lines = ["Columns:", *(f"  {name}" for name in found["columns"])]
    else:
        lines = [f"{found['messages'] or 'no'} messages", *topic_lines(found["topics"])]
    return Sheet(True, "\n".join(lines), (), [f"Warning: {w}" for w in found["warnings"]]), found
