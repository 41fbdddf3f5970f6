"""The fit command. It returns its sheet and its JSON."""

from argparse import Namespace
from typing import Any

from ..analysis.as_guarded import read_as_guarded
from ..analysis.fitting.declare import Reserve
from ..analysis.fitting.fit import fit_platoon
from ..analysis.fitting.fitted_scenario import fitted_scenario
from ..errors import InputError
from ..model.files import write_atomic
from ..model.keys import MAX_VEHICLES
from ..report.fits import fit_document, fit_sheet
from ..report.measured import named, signals_table
from ..report.sheet import Sheet
from .outputs import with_files
from .selection import choice_of

_KINDS = ("demand", "speed_command", "speed", "gap", "relative_speed", "pose")


def fit(args: Namespace) -> tuple[Sheet, dict[str, Any]]:
    """Fit each vehicle that has commands, and write the scenario."""
    usable = dict.fromkeys(_KINDS, range(1, MAX_VEHICLES + 1))
    rig = read_as_guarded(args.recording, choice_of(args), usable, "fit")
    measured = rig.measured
    logs = {
        vehicle: log
        for vehicle, log in measured.logs.items()
        if len(log.demand.times) or len(log.speed_command.times)
    }
    if not any(len(log.speed.times) for log in logs.values()):
        raise InputError(
            "--signal: fit needs a vehicle's speed_<i>, with its demand_<i> or speed_command_<i>; "
            f"it has {', '.join(each['role'] for each in measured.signals if each['messages'])}"
        )
    reserve = Reserve(share=args.reserve)
    fits = fit_platoon(logs, reserve)
    caveats = [*rig.notes, *(f"Warning: {warning}" for warning in measured.warnings)]
    if others := sorted(measured.logs.keys() - logs.keys()):
        caveats.append(f"Not fitted, for lack of commands: {named(others)}.")
    to_do: list[str] = []
    if args.output and any(each.declared for each in fits):
        scenario = fitted_scenario(fits, logs, reserve, args.recording.resolve().name)
        write_atomic(args.output, scenario.text)
        to_do += scenario.to_do
    elif args.output:
        caveats.append(f"Nothing was fitted, so {args.output} is not written.")
        args.output = None
    sheet = fit_sheet(fits, reserve, signals_table(measured), [*caveats, *to_do])
    if args.report:
        from ..report.measured_curves import fit_pictures
        from ..report.template import write_page

        write_page(
            args.report, f"Fit to {args.recording.resolve().name}", sheet, fit_pictures(fits)
        )
    read = {"signals": measured.signals, "time": measured.clock, "warnings": measured.warnings}
    return with_files(sheet, args), fit_document(fits, reserve) | read | {
        "notes": rig.notes,
        "to_do": to_do,
    }
