"""The ``sweep`` command."""

import sys
from argparse import ArgumentParser, Namespace
from typing import Any

from ..errors import InputError
from ..model.document import parse_document
from ..report.sheet import Sheet, printable
from ..report.sweeps import sweep_sheet
from ..simulation.studies import sweep as sweeps
from .functions import NamedFunction, add_functions, functions_of, showing_tracebacks
from .inputs import scenario_of
from .outputs import with_files
from .shared_flags import add_output, add_report, add_run_choices, add_scenario


def sweep_flags(sub: ArgumentParser) -> None:
    """Declare the flags of `sweep`."""
    add_scenario(sub)
    about = "a key's values, as in model.headway=0.6,0.8 or guard=off,shield; may be repeated"
    sub.add_argument("--vary", action="append", default=[], metavar="KEY=A,B,C", help=about)
    sub.add_argument("--seeds", default=1, metavar="N", help="runs of each combination; default: 1")
    sub.add_argument("--workers", metavar="N", help="default: one for each core")
    add_output(sub, "FILE.csv", "runs.csv")
    for add in (add_run_choices, add_functions, add_report):
        add(sub)


@showing_tracebacks()
def sweep(args: Namespace) -> tuple[Sheet, dict[str, Any]]:
    """Run the grid, or what the output file still lacks of it."""
    scenario = scenario_of(args)
    vary = _grid(args.vary)
    options = functions_of(args, NamedFunction) | {"workers": args.workers, "output": args.output}
    try:
        rows = sweeps.sweep(scenario, vary, args.seeds, guard=args.guard, **options)
    except KeyboardInterrupt:
        words = f"{args.output} has the finished runs, and the same command resumes"
        print(f"platoon-guard: note: {printable(words)}", file=sys.stderr)
        raise
    for row in [row for row in rows if row["traceback"]][:1]:
        print(printable(row["traceback"]), file=sys.stderr)
    sheet = sweep_sheet(scenario.problem, list(vary), rows)
    if args.report:
        from ..report.sweep_grid import plot_sweep
        from ..report.template import write_page

        picture = plot_sweep(scenario.problem, list(vary), rows)
        title = f"Sweep of {args.scenario.name}"
        shared = {name: value for name, value in scenario.given.items() if name not in vary}
        write_page(args.report, title, sheet, [picture], model=shared)
    covered = all(row["covered"] for row in rows)
    return with_files(sheet, args), {"safe": sheet.safe, "covered": covered, "runs": rows}


def _grid(flags: list[str]) -> dict[str, list[Any]]:
    vary = {}
    for flag in flags:
        name, _, typed = (part.strip() for part in flag.partition("="))
        if not typed or name in vary:
            raise InputError(f"--vary {name}: expected KEY=A,B,C, once for each key")
        try:
            vary[name] = parse_document(f"[{typed}]")
        except InputError as error:
            raise InputError(f"--vary {name}: {error}") from None
    return vary
