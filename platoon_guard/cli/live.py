"""run and demo: the real nodes. Each command returns its sheet and its JSON."""

from argparse import ArgumentParser, Namespace
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ..errors import InputError, NoSafeBoundsError
from ..model.files import write_atomic
from ..model.problem import Box
from ..model.scenario import PAPER_SCENARIO, Scenario, scenario_from
from ..nodes.declarations import runs_freely
from ..planning.planner import plan
from ..report.bounds import bounds_table
from ..report.replays import read_table
from ..report.runs import runs_sheet
from ..report.sheet import Sheet
from ..safety.modes import CLAMP, OFF, Mode, Needs, mode_for
from .flag_types import NOT_NEGATIVE, typed
from .inputs import scenario_of
from .outputs import with_files
from .processes import require_ros, run_nodes
from .selection import add_selection, bag_parameters, playing_options, recording_of
from .shared_flags import add_changes, add_one_run, add_output

if TYPE_CHECKING:
    from ..recording.sources import Recording

_USUAL_SPEED = 10.0
_DEMO_SPEED = 30.0


def run_flags(sub: ArgumentParser) -> None:
    """Declare the flags of ``run``."""
    add_one_run(sub)
    add_changes(sub)
    add_selection(sub)
    add = sub.add_argument
    add("scenario", type=Path, nargs="?", help="default: the bag's, or the paper's platoon")
    add("--speed", type=typed(NOT_NEGATIVE), help="simulated seconds a second; 0 is as fast as it "
        "can (default: 10; the shield runs in real time)")  # fmt: skip
    add("--bag", dest="recording", type=Path, metavar="BAG", help="a recording, as the commands")


def demo_flags(sub: ArgumentParser) -> None:
    """Declare the flags of ``demo``."""
    add_output(sub, "FILE", "demo.png")


def run(args: Namespace) -> tuple[Sheet, dict[str, Any]]:
    """Run the nodes to the end of the scenario."""
    require_ros()
    scenario = scenario_of(args)
    mode = mode_for(scenario, args.guard)
    settings: dict[str, Any] = {"guard": mode.name}
    if args.speed is not None:
        settings["speed"] = args.speed
    free = runs_freely(settings | {"bag": args.recording}, mode)
    if args.record:
        from ..recording.bags.new_bag import require_unused

        require_unused(args.record)
        settings["record"] = str(args.record)
    settings |= bag_parameters(args)
    recording = _checked_recording(args, scenario, mode) if args.recording else None
    if free:
        result = run_nodes(scenario, settings)
    else:
        alone = not _can_plan(scenario, mode)
        result = run_nodes(scenario, {"speed": _USUAL_SPEED} | settings, alone)
    bounds = Box.of(**result["bounds"])
    has_fixed_bounds = mode.proved and mode.needs is Needs.NOTHING
    tables = [bounds_table(scenario.problem, bounds)] if has_fixed_bounds else []
    document = result["summary"] | result["bounds"]
    warnings = []
    if recording is not None:
        tables.insert(0, read_table(recording))
        document["recording"] = recording.to_dict()
        warnings = recording.warnings
    sheet = runs_sheet(scenario.problem, [result["summary"]], tables)
    sheet = replace(sheet, notes=[*(f"Warning: {text}" for text in warnings), *sheet.notes])
    return with_files(sheet, args), document | {"warnings": warnings}


def _can_plan(scenario: Scenario, mode: Mode) -> bool:
    """Say whether there are safe bounds. A guarded run fails here, and not in a node."""
    try:
        plan(scenario, mode.name if mode.proved else CLAMP.name)
    except NoSafeBoundsError:
        if mode.proved:
            raise
        return False
    return True


def _checked_recording(args: Namespace, scenario: Scenario, mode: Mode) -> "Recording":
    """Read the recording as the simulator will, so that a fault ends the command and no node."""
    from ..recording.replay import playback_from

    if args.attack or args.duration:
        raise InputError("--attack and --duration do not apply to --bag: the recording sets both")
    recording = recording_of(args, scenario)
    playback_from(recording, scenario, guard=mode.name, **playing_options(args))
    return recording


def demo(args: Namespace) -> tuple[Sheet, dict[str, Any]]:
    """Run the paper's attack through the nodes, unguarded and then guarded, and plot both."""
    require_ros()
    from ..report.curves import Curves, plot_runs

    scenario = scenario_from(PAPER_SCENARIO)
    results = {}
    columns = []
    for guard, title in ((OFF.name, "No guard"), (CLAMP.name, "Guarded, with the paper's bounds")):
        result = run_nodes(scenario, {"guard": guard, "speed": _DEMO_SPEED})
        results[guard] = result
        times, gaps, speeds = (np.array(result[name]) for name in ("times", "gaps", "speeds"))
        columns.append(Curves(title, times, gaps, speeds, result["summary"]["crash_time"]))
    write_atomic(args.output, plot_runs(scenario.problem, columns, commands=False))
    bounds = Box.of(**results[CLAMP.name]["bounds"])
    table = bounds_table(
        scenario.problem, bounds, {"gamma = upper²": [f"{u * u:.2f}" for u in bounds.upper]}
    )
    unguarded, guarded = (result["summary"] for result in results.values())
    sheet = runs_sheet(scenario.problem, [unguarded, guarded], [table])
    return with_files(sheet, args), bounds.to_dict() | {"unguarded": unguarded, "guarded": guarded}
