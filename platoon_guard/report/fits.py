"""The sheet of fit."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

from ..analysis.auditing.findings import Verdict
from ..analysis.fitting.fit import Fit
from ..analysis.fitting.identify import Range
from ..analysis.fitting.vehicle import VehicleFit
from .measured import named, read_table, when
from .sheet import Sheet, Table

_TIMING = ["lag, s", "delay, s", "lag + delay, s"]
_BEST = {"accel_error": "accel error, m/s²", "brake": "brake, m/s²", "accel": "accel, m/s²"}
_DECLARED = {
    "lag": "lag, s",
    "delay": "delay, s",
    "accel_error": "accel error, m/s²",
    "brake": "brake, m/s²",
    "max_speed": "max speed, m/s",
}
_SENSORS = {
    "speed_noise": "speed noise, m/s",
    "speed_error": "speed error, m/s",
    "gap_error": "gap error, m",
    "relative_speed_error": "relative speed error, m/s",
}


def fit_sheet(found: Fit, last_notes: Sequence[str]) -> Sheet:
    """Show the best fits, the terms with their reserve, and what the logs cannot show."""
    fits = found.vehicles
    driven = [fit for fit in fits if fit.declared]
    best = [[str(f.vehicle), *_timing(f.lag, f.delay, f.ranges), *_cells(f, _BEST)] for f in driven]
    terms = [
        [str(f.vehicle), *_cells(f.declared, _DECLARED), f.check.verdict.value] for f in driven
    ]
    sensors = [[str(fit.vehicle), *_cells(fit, _SENSORS)] for fit in fits]
    tables = [
        Table(["vehicle", *_TIMING, *_BEST.values()], best, "Best fit, with ranges"),
        Table(
            ["vehicle", *_DECLARED.values(), "on unseen data"],
            terms,
            "Terms for the shield: the safe ends, with the reserve",
        ),
        _steering_table(fits),
        Table(["vehicle", *_SENSORS.values()], sensors, "Sensors: the errors have the reserve"),
    ]
    for drive in found.drives:
        read = read_table(drive.measured.to_dict())
        if len(found.drives) > 1:
            read = replace(
                read, title=f"{drive.name}, counted from {drive.start:g} s. {read.title}"
            )
        tables.append(read)
    document = found.to_dict()
    notes = [
        *([found.reserve.in_words] if found.has_scenario else []),
        *_notes(fits),
        *document["notes"],
        *(f"Warning: {warning}" for warning in document["warnings"]),
    ]
    recorded = {vehicle for drive in found.drives for vehicle in drive.measured.logs}
    if others := sorted(recorded - {fit.vehicle for fit in fits}):
        notes.append(f"Not fitted, for lack of a speed with commands or a gap: {named(others)}.")
    shown = [table for table in tables if table.rows]
    return Sheet(found.fitted, _verdict(found), shown, [*notes, *last_notes], caveat=True)


def _cells(values: object, names: Mapping[str, str]) -> list[str]:
    numbers = (getattr(values, name) for name in names)
    return ["unknown" if number is None else f"{number:.3f}" for number in numbers]


def _timing(lag: float | None, delay: float | None, ranges: Mapping[str, Range]) -> list[str]:
    assert lag is not None and delay is not None
    return [
        f"{value:.3f} (given)" if low == high else f"{value:.3f} ({low:.2f} to {high:.2f})"
        for value, (low, high) in zip((lag, delay, lag + delay), ranges.values(), strict=True)
    ]


def _steering_table(fits: Sequence[VehicleFit]) -> Table:
    rows = []
    for fit in fits:
        if (steering := fit.steering) and (terms := steering.declared):
            best = steering.found.driveline
            unit = "rad" if steering.is_angle else "rad/s"
            rows.append(
                [
                    str(fit.vehicle),
                    f"angle, wheelbase {steering.wheelbase:.3g} m"
                    if steering.is_angle
                    else "yaw rate",
                    *_timing(best.lag, best.delay, steering.found.ranges)[:2],
                    f"{terms.steering_lag:.3f}, {terms.steering_delay:.3f}",
                    f"{terms.steering_error:.3f} {unit}",
                ]
            )
    header = ["vehicle", "command", *_TIMING[:2], "declared, s", "declared error"]
    return Table(header, rows, "Steering, for the field")


def _verdict(found: Fit) -> str:
    fits = found.vehicles
    fitted = [fit for fit in fits if fit.declared]
    sentences = []
    if failed := [fit.vehicle for fit in fits if fit.command and not fit.declared]:
        sentences.append(f"NOT FITTED: the log does not show the driveline of {named(failed)}.")
    if fitted:
        sentences.append(f"FITTED {named([fit.vehicle for fit in fitted])}.")
    if sensed := [fit.vehicle for fit in fits if not fit.command and fit.gap_error]:
        sentences.append(f"FITTED ONLY THE SENSORS of {named(sensed)}, for lack of commands.")
    sentences = sentences or ["NOT FITTED: the log has no commands, and too few gaps."]
    sentences += [
        f"Vehicle {fit.vehicle} DOES NOT OBEY {when(fit.disobeyed)}."
        for fit in fits
        if fit.disobeyed
    ]
    if failed := [fit.vehicle for fit in fitted if fit.check.verdict is Verdict.BROKEN]:
        sentences.append(f"The check on unseen data FAILED for {named(failed)}.")
    if unbraked := [fit.vehicle for fit in fitted if fit.brake is None]:
        sentences.append(f"The log does not show the brakes of {named(unbraked)}.")
    if found.has_scenario:
        sentences.append("Fitted bounds are evidence, not proof.")
    return " ".join(sentences)


def _notes(fits: Sequence[VehicleFit]) -> list[str]:
    """Say once, for all the vehicles that share it, what is unknown and why."""
    vehicles_of: dict[tuple[str, str], list[int]] = {}
    for fit in fits:
        for reason in dict.fromkeys(fit.unknown.values()):
            names = ", ".join(name for name, why in fit.unknown.items() if why == reason)
            vehicles_of.setdefault((names, reason), []).append(fit.vehicle)
    notes = [
        f"Unknown for {named(vehicles)}: {names}: {reason}."
        for (names, reason), vehicles in vehicles_of.items()
    ]
    if spare := [fit.vehicle for fit in fits if fit.brake and not fit.brake_saturates]:
        notes.append(f"No limit of the brakes was reached, so {named(spare)} may have more.")
    return notes + [f"Warning: vehicle {f.vehicle}: {each}." for f in fits for each in f.warnings]
