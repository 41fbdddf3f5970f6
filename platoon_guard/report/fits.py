"""The sheet of fit, and its pictures: each command beside its response, best fit and bound."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from ..analysis.auditing.findings import Comparison, Judgement
from ..analysis.fitting.fit import Fit
from ..analysis.fitting.identify import Range
from ..analysis.fitting.results import VehicleFit
from ..analysis.signals import Curve
from .canvas import DANGER
from .measured import GREY, MOST_SHOWN, Panel, Shade, named, plot_panels, read_table, when
from .sheet import Picture, Sheet, Table, warned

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


def fit_sheet(found: Fit) -> Sheet:
    """Show the best fits, the terms with their reserve, and what the logs cannot show."""
    best, terms, steerings, sensors = [], [], [], []
    for fit in found.vehicles:
        row = {"vehicle": str(fit.vehicle)}
        if fit.declared:
            assert fit.lag is not None and fit.delay is not None
            timing = {
                "lag, s": _ranged(fit.lag, fit.ranges["lag"]),
                "delay, s": _ranged(fit.delay, fit.ranges["delay"]),
                "lag + delay, s": _ranged(fit.lag + fit.delay, fit.ranges["lag_plus_delay"]),
            }
            best.append(row | timing | _cells(fit, _BEST))
            check = {"on unseen data": fit.check.verdict.value}
            terms.append(row | _cells(fit.declared, _DECLARED) | check)
        if (steering := fit.steering) and (declared := steering.declared):
            driveline, ranges = steering.found.driveline, steering.found.ranges
            command, unit = "yaw rate", "rad/s"
            if steering.is_angle:
                command, unit = f"angle, wheelbase {steering.wheelbase:.3g} m", "rad"
            cells = {
                "command": command,
                "lag, s": _ranged(driveline.lag, ranges["lag"]),
                "delay, s": _ranged(driveline.delay, ranges["delay"]),
                "declared, s": f"{declared.steering_lag:.3f}, {declared.steering_delay:.3f}",
                "declared error": f"{declared.steering_error:.3f} {unit}",
            }
            steerings.append(row | cells)
        sensors.append(row | _cells(fit, _SENSORS))
    tables = [
        Table.of("Best fit, with ranges", best),
        Table.of("Terms for the shield: the safe ends, with the reserve", terms),
        Table.of("Steering, for the field", steerings),
        Table.of("Sensors: the errors have the reserve", sensors),
    ]
    for drive in found.drives:
        read = read_table(drive.measured.to_dict())
        which = f"{drive.name}, counted from {drive.start:g} s. " if len(found.drives) > 1 else ""
        tables.append(replace(read, title=which + read.title))
    return Sheet(found.fitted, " ".join(_verdict(found)), tables, list(_notes(found)), caveat=True)


def _cells(values: object, labels: Mapping[str, str]) -> dict[str, str]:
    numbers = {label: getattr(values, name) for name, label in labels.items()}
    return {label: "unknown" if each is None else f"{each:.3f}" for label, each in numbers.items()}


def _ranged(value: float, ends: Range) -> str:
    low, high = ends
    return f"{value:.3f} (given)" if low == high else f"{value:.3f} ({low:.2f} to {high:.2f})"


def _verdict(found: Fit) -> Iterator[str]:
    fits = found.vehicles
    if failed := [fit.vehicle for fit in fits if fit.command and not fit.declared]:
        yield f"NOT FITTED: the log does not show the driveline of {named(failed)}."
    if fitted := [fit.vehicle for fit in fits if fit.declared]:
        yield f"FITTED {named(fitted)}."
    if sensed := [fit.vehicle for fit in fits if not fit.command and fit.gap_error]:
        yield f"FITTED ONLY THE SENSORS of {named(sensed)}, for lack of commands."
    if not (failed or fitted or sensed):
        yield "NOT FITTED: the log has no commands, and too few gaps."
    for fit in fits:
        if fit.disobeyed:
            yield f"Vehicle {fit.vehicle} DOES NOT OBEY {when(fit.disobeyed)}."
    if broken := [fit.vehicle for fit in fits if fit.check.verdict is Judgement.BROKEN]:
        yield f"The check on unseen data FAILED for {named(broken)}."
    if unbraked := [fit.vehicle for fit in fits if fit.declared and fit.brake is None]:
        yield f"The log does not show the brakes of {named(unbraked)}."
    if found.has_scenario:
        yield "Fitted bounds are evidence, not proof."


def _notes(found: Fit) -> Iterator[str]:
    """What is unknown, and why, is said once for all the vehicles that share it."""
    fits = found.vehicles
    if found.has_scenario:
        yield found.reserve.in_words
    vehicles_of: dict[str, list[int]] = {}
    for fit in fits:
        for reason in dict.fromkeys(fit.unknown.values()):
            names = ", ".join(name for name, why in fit.unknown.items() if why == reason)
            vehicles_of.setdefault(f"{names}: {reason}", []).append(fit.vehicle)
    for unknown, vehicles in vehicles_of.items():
        yield f"Unknown for {named(vehicles)}: {unknown}."
    if spare := [fit.vehicle for fit in fits if fit.brake and not fit.brake_saturates]:
        yield f"No limit of the brakes was reached, so {named(spare)} may have more."
    yield from warned(f"vehicle {fit.vehicle}: {each}." for fit in fits for each in fit.warnings)
    document = found.to_dict()
    yield from [*document["notes"], *warned(document["warnings"])]
    recorded = {vehicle for drive in found.drives for vehicle in drive.measured.logs}
    if others := sorted(recorded - {fit.vehicle for fit in fits}):
        yield f"Not fitted, for lack of a speed with commands or a gap: {named(others)}."


def fit_pictures(fits: Sequence[VehicleFit]) -> list[Picture]:
    """Return a picture of each vehicle, those that were not fitted first."""
    pictures = []
    for fit in sorted(fits, key=lambda fit: (bool(fit.declared), not fit.warnings))[:MOST_SHOWN]:
        shades = [
            Shade("does not obey", DANGER, fit.disobeyed),
            Shade("held out for the check", GREY, fit.check.stretches),
        ]
        shown = [
            ("Speed", fit.speeds, shades),
            ("Acceleration, over 0.5 s", fit.accelerations, shades),
            ("Steering", fit.steering.comparisons if fit.steering else (), []),
        ]
        panels = [
            Panel(title, _in_a_row(drives), own, "best fit", "declared bound")
            for title, drives, own in shown
            if drives
        ]
        if fit.gaps:
            panels.append(Panel("Gap", _in_a_row(fit.gaps), [], "as the speeds say"))
        if panels:
            pictures.append((f"Vehicle {fit.vehicle}", plot_panels(panels, None)))
    return pictures


def _in_a_row(drives: Sequence[Comparison]) -> Comparison:
    """Join the curves of several drives, with a break between them."""
    joined = {}
    for name in ("measured", "predicted", "lower", "upper", "command"):
        if curves := [curve for drive in drives if (curve := getattr(drive, name))]:
            times = [np.append(curve.times, curve.times[-1]) for curve in curves]
            values = [np.append(curve.values, np.nan) for curve in curves]
            joined[name] = Curve(np.concatenate(times), np.concatenate(values))
    return Comparison(drives[0].unit, **joined)
