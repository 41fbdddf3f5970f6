"""run and demo: the real nodes."""

from argparse import Namespace
from dataclasses import replace
from pathlib import Path

import numpy as np

from ..errors import InputError, NoSafeBoundsError
from ..model.files import require_unused, write_atomic
from ..model.problem import Box
from ..model.scenario import PAPER_SCENARIO, Scenario, scenario_from
from ..model.values import Key
from ..nodes.declarations import runs_freely
from ..planning.planner import plan
from ..report.bounds import bounds_table
from ..report.curves import Curves, plot_runs
from ..report.replays import read_table
from ..report.runs import runs_sheet
from ..report.sheet import warned
from ..safety.modes import CLAMP, OFF, Mode, mode_for
from .arguments import Result, command, flag
from .flags import CHANGES, RECORD, RUN_CHOICES, output_flag, scenario_of, typed
from .processes import require_ros, run_nodes
from .selection import add_selection, bag_parameters, replay_from

_USUAL_SPEED = 10.0
_DEMO_SPEED = 30.0


@command(
    *RUN_CHOICES,
    RECORD,
    *CHANGES,
    add_selection,
    flag("scenario", type=Path, nargs="?", help="default: the bag's, or the paper's platoon"),
    flag(
        "--speed",
        type=typed(Key("speed", "number", "", at_least=0)),
        help="simulated seconds a second; 0 is as fast as it can (default: 10; the shield runs "
        "in real time)",
    ),
    flag("--bag", dest="recording", type=Path, metavar="BAG", help="a recording, as the commands"),
)
def run(args: Namespace) -> Result:
    """Run the nodes to the end of the scenario. What is wrong is found here, and not in a node."""
    require_ros()
    scenario = scenario_of(args)
    mode = mode_for(scenario, args.guard)
    settings = bag_parameters(args)
    if args.speed is not None:
        settings["speed"] = args.speed
    free = runs_freely(settings, mode)
    if not free:
        settings.setdefault("speed", _USUAL_SPEED)
    if args.record:
        require_unused(args.record)
        settings["record"] = str(args.record)
    if args.recording and (args.attack or args.duration):
        raise InputError("--attack and --duration do not apply to --bag: the recording sets both")
    recording = replay_from(args, scenario).recording if args.recording else None
    result = run_nodes(scenario, mode, settings, alone=not (free or _can_plan(scenario, mode)))
    document = result["summary"] | result["bounds"]
    tables, warnings = [], []
    if recording is not None:
        tables, warnings = [read_table(recording)], recording.warnings
        document["recording"] = recording.to_dict()
    if mode == CLAMP:
        tables.append(bounds_table(scenario.problem, Box.of(**result["bounds"])))
    sheet = runs_sheet(scenario.problem, [result["summary"]], tables)
    sheet = replace(sheet, notes=[*warned(warnings), *sheet.notes])
    return sheet, document | {"warnings": warnings}


def _can_plan(scenario: Scenario, mode: Mode) -> bool:
    """Say whether there are safe bounds. Only an unguarded run can do without."""
    try:
        plan(scenario, mode.name if mode.proved else CLAMP.name)
    except NoSafeBoundsError:
        if mode.proved:
            raise
        return False
    return True


@command(output_flag("FILE", default="demo.png"))
def demo(args: Namespace) -> Result:
    """Run the paper's attack through the nodes, unguarded and then guarded, and plot both."""
    require_ros()
    scenario = scenario_from(PAPER_SCENARIO)
    summaries, columns = [], []
    for mode, title in ((OFF, "No guard"), (CLAMP, "Guarded, with the paper's bounds")):
        result = run_nodes(scenario, mode, {"speed": _DEMO_SPEED})
        summaries.append(result["summary"])
        times, gaps, speeds = (np.array(result[name]) for name in ("times", "gaps", "speeds"))
        columns.append(Curves(title, times, gaps, speeds, result["summary"]["crash_time"]))
    write_atomic(args.output, plot_runs(scenario.problem, columns, commands=False))
    bounds = Box.of(**result["bounds"])  # the clamp's
    gamma = {"gamma = upper²": [f"{upper * upper:.2f}" for upper in bounds.upper]}
    sheet = runs_sheet(scenario.problem, summaries, [bounds_table(scenario.problem, bounds, gamma)])
    return sheet, bounds.to_dict() | {"unguarded": summaries[0], "guarded": summaries[1]}
