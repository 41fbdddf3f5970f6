"""simulate, campaign and figures. Each command returns its sheet and its JSON."""

from argparse import ArgumentParser, Namespace
from collections.abc import Mapping
from contextlib import ExitStack, suppress
from typing import Any

from ..errors import InputError, NoSafeBoundsError
from ..model.files import write_atomic
from ..model.scenario import Scenario
from ..planning.planner import plan
from ..report.runs import campaign_sheet, runs_sheet
from ..report.sheet import Sheet
from ..safety.certificate import Certificate
from ..safety.modes import CLAMP, OFF, SHIELD, mode_for
from ..simulation.results import run as runs
from ..simulation.studies import campaign as campaigns
from .functions import add_functions, functions_of, showing_tracebacks
from .inputs import scenario_of
from .outputs import with_files
from .shared_flags import add_guard, add_one_run, add_output, add_plant, add_report, add_scenario


def simulate_flags(sub: ArgumentParser) -> None:
    """Declare the flags of `simulate`."""
    for add in (add_scenario, add_one_run, add_functions, add_report):
        add(sub)


@showing_tracebacks()
def simulate(args: Namespace) -> tuple[Sheet, dict[str, Any]]:
    """Run a scenario once. A report runs it again, to show guarded beside unguarded."""
    scenario = scenario_of(args)
    mode = mode_for(scenario, args.guard)
    guarded = mode.proved
    functions = functions_of(args)
    beside = SHIELD if scenario.has_shield else CLAMP  # what an unguarded run is compared with
    certificate = plan(scenario, mode.name) if guarded else None
    if not guarded and (args.record or args.report):
        with suppress(InputError, NoSafeBoundsError):  # an unguarded run needs no bounds
            certificate = plan(scenario, beside.name)
    with ExitStack() as stack:
        record = None
        if args.record:
            from ..recording.bags.writer import Recorder

            text = None if certificate is None else certificate.to_json()
            record = stack.enter_context(Recorder(args.record, scenario, text, guarded)).write
        run = runs.simulate(scenario, mode.name, certificate, on_step=record, **functions)
    sheet = runs_sheet(scenario.problem, [run.summary])
    if args.report:
        other = OFF.name if guarded else beside.name
        both = {}
        if certificate is not None:
            both[other] = runs.simulate(scenario, other, certificate, **functions)
        both[mode.name] = run
        page = runs_sheet(scenario.problem, [r.summary for r in both.values()])
        ordered = {OFF.name: both[OFF.name]} | both
        _report(args, f"Simulation of {args.scenario.name}", page, scenario, certificate, ordered)
    return with_files(sheet, args), run.summary


def campaign_flags(sub: ArgumentParser) -> None:
    """Declare the flags of `campaign`."""
    for add in (add_scenario, add_guard, add_plant, add_report):
        add(sub)
    add_functions(sub, attack=False)


@showing_tracebacks()
def campaign(args: Namespace) -> tuple[Sheet, dict[str, Any]]:
    """Run every attack against every guard."""
    scenario = scenario_of(args)
    guard = mode_for(scenario, args.guard).name
    result = campaigns.campaign(scenario, guard, **functions_of(args))
    sheet = campaign_sheet(scenario.problem, result)
    if args.report:
        certificate = result.certificates.get(scenario["planner.method"])
        certificate = certificate or result.certificates[guard]
        shown = {name: run for name, run in result.closest.items() if name != "lmi_equal"}
        _report(args, f"Campaign on {args.scenario.name}", sheet, scenario, certificate, shown)
    return with_files(sheet, args), result.to_dict()


def figures_flags(sub: ArgumentParser) -> None:
    """Declare the flags of `figures`."""
    add_output(sub, "FOLDER", "figures")


def figures(args: Namespace) -> tuple[Sheet, dict[str, Any]]:
    """Redraw the paper's figures."""
    from ..report.paper import paper_figures

    files = []
    for name, png in paper_figures():
        write_atomic(args.output / name, png)
        files.append(str(args.output / name))
    return Sheet(True, "\n".join(f"Wrote {file}." for file in files)), {"files": files}


def _report(
    args: Namespace,
    title: str,
    sheet: Sheet,
    scenario: Scenario,
    certificate: Certificate | None,
    shown: Mapping[str, runs.Run],
) -> None:
    from ..report.page import write_report

    write_report(args.report, title, sheet, scenario, certificate, shown)
