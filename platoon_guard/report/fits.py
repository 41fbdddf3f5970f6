"""The sheet and the JSON of fit."""

from collections.abc import Sequence
from dataclasses import asdict
from typing import Any

from ..analysis.auditing.findings import Verdict
from ..analysis.fitting.declare import Reserve
from ..analysis.fitting.fit import VehicleFit
from .measured import as_pairs, named, when
from .sheet import Sheet, Table

_BEST = {
    "lag": "lag, s",
    "delay": "delay, s",
    "accel_error": "accel error, m/s²",
    "brake": "brake, m/s²",
    "accel": "accel, m/s²",
    "speed_noise": "speed noise, m/s",
}
_DECLARED = {
    "lag": "lag, s",
    "delay": "delay, s",
    "accel_error": "accel error, m/s²",
    "brake": "brake, m/s²",
    "speed_error": "speed error, m/s",
}


def fit_sheet(
    fits: Sequence[VehicleFit], reserve: Reserve, read: Table, caveats: Sequence[str]
) -> Sheet:
    """Show the best fits, the terms with their reserve, and what the log cannot show."""
    best = [[str(fit.vehicle), *(_cell(fit, name) for name in _BEST)] for fit in fits]
    declared = [
        [
            str(fit.vehicle),
            *(_cell(fit.declared, name) for name in _DECLARED),
            _cell(fit, "gap_error"),
            fit.check.verdict.value,
        ]
        for fit in fits
    ]
    header = ["vehicle", *_DECLARED.values(), "gap error, m", "on unseen data"]
    tables = [
        Table(["vehicle", *_BEST.values()], best, "Best fit"),
        Table(header, declared, "Terms for the shield, with the reserve"),
        read,
    ]
    notes = [reserve.in_words, *(note for fit in fits for note in _notes(fit)), *caveats]
    safe = all(fit.declared for fit in fits)
    return Sheet(safe, _verdict(fits), tables, notes, caveat=True)  # it is never a proof


def _cell(values: object, name: str) -> str:
    value = getattr(values, name, None)
    return "unknown" if value is None else f"{value:.3f}"


def _verdict(fits: Sequence[VehicleFit]) -> str:
    fitted = [fit for fit in fits if fit.declared]
    sentences = []
    if failed := [fit.vehicle for fit in fits if not fit.declared]:
        sentences.append(f"NOT FITTED: the log does not show the driveline of {named(failed)}.")
    if fitted:
        sentences.append(f"FITTED {named([fit.vehicle for fit in fitted])}.")
    sentences += [
        f"Vehicle {fit.vehicle} DOES NOT OBEY {when(fit.disobeyed)}."
        for fit in fits
        if fit.disobeyed
    ]
    if failed := [fit.vehicle for fit in fitted if fit.check.verdict is Verdict.BROKEN]:
        sentences.append(f"The check on unseen data FAILED for {named(failed)}.")
    if unbraked := [fit.vehicle for fit in fitted if fit.brake is None]:
        sentences.append(f"The log does not show the brakes of {named(unbraked)}.")
    if fitted:
        sentences.append("Fitted bounds are evidence, not proof.")
    return " ".join(sentences)


def _notes(fit: VehicleFit) -> list[str]:
    by_reason: dict[str, list[str]] = {}
    for name, reason in fit.unknown.items():
        by_reason.setdefault(reason, []).append(name)
    notes = [
        f"Unknown for vehicle {fit.vehicle}: {', '.join(names)}: {reason}."
        for reason, names in by_reason.items()
    ]
    if fit.brake is not None and not fit.brake_saturates:
        notes.append(f"Vehicle {fit.vehicle} gave all the braking asked of it, and may have more.")
    return notes + [f"Warning: vehicle {fit.vehicle}: {warning}." for warning in fit.warnings]


def fit_document(fits: Sequence[VehicleFit], reserve: Reserve) -> dict[str, Any]:
    """Return the fits as they appear in JSON. What the log cannot show is null."""
    plain = (*_BEST, "brake_saturates", "gap_error", "relative_speed_error", "unknown", "warnings")
    vehicles = [
        {
            "vehicle": fit.vehicle,
            **{name: getattr(fit, name) for name in plain},
            "declared": fit.declared and asdict(fit.declared),
            "disobeyed": as_pairs(fit.disobeyed),
            "check": {
                "verdict": fit.check.verdict.value,
                "allowed": fit.check.allowed,
                "needed": fit.check.needed,
                "held_out": as_pairs(fit.check.stretches),
            },
        }
        for fit in fits
    ]
    return {"vehicles": vehicles, "reserve": asdict(reserve)}
