"""The replay command."""

from argparse import Namespace
from pathlib import Path

from ..errors import InputError
from ..planning.planner import plan
from ..recording.options import OPTIONS, Selection
from ..report.page import write_report
from ..report.replays import replay_sheet
from ..report.sheet import Sheet, warned
from ..safety.modes import OFF, mode_for
from ..simulation.results.run import simulate
from .arguments import Result, command, flag
from .flags import CHANGES, PLANT, REPORT, guard_flag, scenario_of
from .functions import CONTROLLER, functions_of
from .selection import add_selection, given_options, replay_from


@command(
    flag("recording", type=Path, help="a rosbag2 folder or file, a ROS 1 bag, or a table"),
    flag(
        "--scenario", type=Path, metavar="FILE", help="default: the one in a bag made by --record"
    ),
    flag("--list", action="store_true", help="only list its topics or columns"),
    guard_flag(),
    PLANT,
    add_selection,
    *CHANGES,
    REPORT,
    CONTROLLER,
)
def replay(args: Namespace) -> Result:
    """Play a recording with and without the guard."""
    if args.list:
        return _contents(args)
    scenario = scenario_of(args)
    played = replay_from(args, scenario)
    functions = functions_of(args)
    guard = mode_for(scenario, args.guard).name
    certificate = plan(scenario, guard)
    unguarded = simulate(played.scenario, OFF.name, drive=played.playback, **functions)
    guarded = simulate(played.scenario, guard, certificate, played.playback, **functions)
    sheet = replay_sheet(played, [unguarded.summary, guarded.summary])
    if args.report:
        title = f"Simulated replay of {args.recording.resolve().name}"
        runs = {OFF.name: unguarded, guard: guarded}
        write_report(args.report, title, sheet, played.scenario, certificate, runs)
    return sheet, played.recording.to_dict() | {
        "warnings": played.recording.warnings,
        "added_errors": played.added_errors,
        "unguarded": unguarded.summary,
        "guarded": guarded.summary,
        "simulated": True,
    }


def _contents(args: Namespace) -> Result:
    """List a table's columns, or read a whole bag and list its topics."""
    from ..recording.bags.bag import Bag, topic_line  # rosbags takes a while to load
    from ..recording.reading import open_recording

    idle = given_options(args).keys() - {"msg_dir", "sheet"}
    unused = [option.flags[0] for option in OPTIONS if option.name in idle]
    others = ("scenario", "method", "set", "plant", "report", "guard", "controller")
    unused += [f"--{name}" for name in others if vars(args)[name]]
    if unused:
        raise InputError(f"--list only lists, so {', '.join(unused)} would have no effect")
    with open_recording(args.recording, Selection.of(vars(args))) as source:
        if isinstance(source, Bag):
            rows = source.topics(count=True)
            found = {"messages": sum(row["messages"] for row in rows), "topics": rows}
            lines = [f"{found['messages'] or 'no'} messages", *map(topic_line, rows)]
        else:
            found = {"columns": source.titles}
            lines = ["Columns:", *(f"  {title}" for title in source.titles)]
    sheet = Sheet(True, "\n".join(lines), notes=warned(source.warnings))
    return sheet, found | {"warnings": source.warnings}
