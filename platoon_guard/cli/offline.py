"""The commands that simulate with no ROS: simulate, campaign, sweep and figures."""

import sys
from argparse import Namespace
from contextlib import ExitStack, suppress
from typing import Any

from ..errors import InputError, NoSafeBoundsError, naming
from ..model.document import parse_document
from ..model.files import write_atomic
from ..planning.planner import plan
from ..report.page import write_report
from ..report.paper import paper_figures
from ..report.runs import campaign_sheet, runs_sheet
from ..report.sheet import Sheet, printable, write_page
from ..report.sweeps import plot_sweep, sweep_sheet
from ..safety.modes import OFF, mode_for, played_for
from ..simulation.results import run as runs
from ..simulation.studies import campaign as campaigns
from ..simulation.studies import sweep as sweeps
from . import flags
from .arguments import Result, command, flag
from .flags import CHANGES, REPORT, RUN_CHOICES, SCENARIO, scenario_of
from .functions import ATTACK_FUNCTION, CONTROLLER, NamedFunction, functions_of


@command(SCENARIO, *CHANGES, *RUN_CHOICES, flags.RECORD, CONTROLLER, ATTACK_FUNCTION, REPORT)
def simulate(args: Namespace) -> Result:
    """Run a scenario once. A report runs it again, to show guarded beside unguarded."""
    scenario = scenario_of(args)
    mode = mode_for(scenario, args.guard)
    functions = functions_of(args)
    compared = played_for(scenario, mode).name
    certificate = plan(scenario, mode.name) if mode.proved else None
    if not mode.proved and (args.record or args.report):
        with suppress(InputError, NoSafeBoundsError):  # an unguarded run needs no bounds
            certificate = plan(scenario, compared)
    with ExitStack() as stack:
        record = None
        if args.record:
            from ..recording.bags.writer import Recorder

            text = None if certificate is None else certificate.to_json()
            record = stack.enter_context(Recorder(args.record, scenario, text, mode.proved)).write
        run = runs.simulate(scenario, mode.name, certificate, on_step=record, **functions)
    if args.report:
        other = OFF.name if mode.proved else compared
        both = {}
        if certificate is not None:
            both[other] = runs.simulate(scenario, other, certificate, **functions)
        both[mode.name] = run
        page = runs_sheet(scenario.problem, [each.summary for each in both.values()])
        ordered = {OFF.name: both[OFF.name]} | both
        title = f"Simulation of {args.scenario.name}"
        write_report(args.report, title, page, scenario, certificate, ordered)
    return runs_sheet(scenario.problem, [run.summary]), run.summary


@command(SCENARIO, *CHANGES, flags.guard_flag(), flags.PLANT, REPORT, CONTROLLER)
def campaign(args: Namespace) -> Result:
    """Run every attack against every guard."""
    scenario = scenario_of(args)
    guard = mode_for(scenario, args.guard).name
    result = campaigns.campaign(scenario, guard, **functions_of(args))
    sheet = campaign_sheet(scenario.problem, result)
    if args.report:
        certificate = result.certificates.get(scenario["planner.method"])
        certificate = certificate or result.certificates[guard]
        shown = {name: run for name, run in result.closest.items() if name != "lmi_equal"}
        title = f"Campaign on {args.scenario.name}"
        write_report(args.report, title, sheet, scenario, certificate, shown)
    return sheet, result.to_dict()


_VARY = "a key's values, as in model.headway=0.6,0.8 or guard=off,shield; may repeat"
_GRID = (
    flag("--vary", action="append", default=[], metavar="KEY=A,B,C", help=_VARY),
    flag("--seeds", default=1, metavar="N", help="runs of each combination; default: 1"),
    flag("--workers", metavar="N", help="default: one for each core"),
    flags.output_flag("FILE.csv", default="runs.csv"),
)


@command(SCENARIO, *CHANGES, *_GRID, *RUN_CHOICES, CONTROLLER, ATTACK_FUNCTION, REPORT)
def sweep(args: Namespace) -> Result:
    """Run the grid, or what the output file still lacks of it."""
    scenario = scenario_of(args)
    vary: dict[str, list[Any]] = {}
    for name, values in map(flags.assignment, args.vary):
        if not values or name in vary:
            raise InputError(f"--vary {name}: expected KEY=A,B,C, once for each key")
        with naming(f"--vary {name}"):
            vary[name] = parse_document(f"[{values}]")
    options = functions_of(args, NamedFunction) | {"workers": args.workers, "output": args.output}
    try:
        rows = sweeps.sweep(scenario, vary, args.seeds, guard=args.guard, **options)
    except KeyboardInterrupt:
        words = f"{args.output} has the finished runs, and the same command resumes"
        print(f"platoon-guard: note: {printable(words)}", file=sys.stderr)
        raise
    if tracebacks := [row["traceback"] for row in rows if row["traceback"]]:
        print(printable(tracebacks[0]), file=sys.stderr)
    sheet = sweep_sheet(scenario.problem, list(vary), rows)
    if args.report:
        picture = plot_sweep(scenario.problem, list(vary), rows)
        shared = {name: value for name, value in scenario.given.items() if name not in vary}
        write_page(args.report, f"Sweep of {args.scenario.name}", sheet, [picture], model=shared)
    return sheet, {"safe": sheet.safe, "covered": all(row["covered"] for row in rows), "runs": rows}


@command(flags.output_flag("FOLDER", default="figures"))
def figures(args: Namespace) -> Result:
    """Redraw the paper's figures."""
    folder, args.output = args.output, None  # the sheet names each file in it
    files = []
    for name, png in paper_figures():
        write_atomic(folder / name, png)
        files.append(str(folder / name))
    return Sheet(True, "\n".join(f"Wrote {file}." for file in files)), {"files": files}
