"""Holding the recordings of one drive against what a guard's proof assumes."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

from ...errors import InputError
from ...model.scenario import Scenario
from ...safety.certificate import Certificate
from ...safety.declared_terms import leader_braking
from ...safety.modes import GOVERNOR
from ..measuring.choice import Choice, choice_of
from ..measuring.measurements import Measurements, paths_of, read_measurements
from ..measuring.one_recording import Purpose
from ..measuring.roles import Role
from ..signals import VehicleLog
from .claim import Claim, claim_of
from .linear_audit import audit_linear, vehicles_of
from .results import Audit
from .shield_audit import audit_shield


def audit(
    recording: str | Path | Sequence[str | Path],
    scenario: Scenario | Certificate | str | Path | None = None,
    signals: Mapping[str, str] | None = None,
    *,
    guard: str | None = None,
    **options: Any,
) -> Audit:
    """Find the least gap in a recorded drive, and judge each assumption of a guard's proof.

    It simulates nothing. An assumption is *broken* if no true signal within the declared errors
    keeps it, so noise within those errors raises no alarm. One that the drive never put to the
    test is *untested*, so an empty ``broken`` does not say that all held.

    Parameters
    ----------
    recording : str or Path, or a list of them
        A bag or a table. Several are parts of one drive, and their clocks are lined up.
    scenario : Scenario or Certificate or str or Path, optional
        What to hold it against. The default is the certificate or the scenario in the bag.
    signals : dict, optional
        The topic or column for each role, such as ``{"speed_1": "/odom", "gap_1": "-gap"}``.
        Vehicle 1 is the last. A bag's standard topics fill the other roles.
    guard : str, optional
        ``"shield"``, ``"clamp"`` or ``"governor"``. The default is the scenario's.
    options : keywords
        The other flags of ``platoon-guard audit``: ``signal_fields`` and ``clock_offsets`` (each a
        dict), ``units``, ``time``, ``gap_offset``, ``scan_half_width`` and so on.

    Returns
    -------
    Audit
        With ``crashed``, ``min_gap`` in m, ``findings``, ``broken``, ``warnings`` and
        ``to_dict()``. Each broken finding has its ``excess``, and the ``remedies`` that would
        have held. ``alarming`` is true where the command's exit status is 1.

    Raises
    ------
    InputError
        A file cannot be read, a signal is missing or ambiguous, or an option has no effect.

    Examples
    --------
    The vehicle ahead brakes at 9 m/s², where the shield allows for 8:

    >>> import pathlib
    >>> import platoon_guard as pg
    >>> rows = [f"{k / 10},{60 - 4.5 * (k / 10) ** 2},20,{20 - 0.9 * k}" for k in range(20)]
    >>> _ = pathlib.Path("log.csv").write_text("\\n".join(["time,gap,v,lead", *rows]))
    >>> scenario = pg.scenario_from({
    ...     "model": {"type": "time_gap", "vehicles": 2},
    ...     "disturbance": {"lower": -8},
    ...     "shield": {"brake": 8},
    ... })
    >>> found = pg.audit("log.csv", scenario, {"gap_1": "gap", "speed_1": "v", "speed_2": "lead"})
    >>> found.crashed, round(found.min_gap, 1)
    (False, 43.8)
    >>> first = found.broken[0]
    >>> first.assumption, first.remedies[0].key, first.remedies[0].needed
    ('braking_ahead', 'shield.ahead_brake', 9.0)
    """
    paths = paths_of(recording)
    if not isinstance(scenario, Scenario | Certificate | str | PathLike | None):
        raise InputError("scenario: expected a scenario, a certificate, or the path of either")
    return audit_against(paths, claim_of(paths, scenario, guard), choice_of(signals, **options))


def audit_against(paths: Sequence[Path], claim: Claim, choice: Choice) -> Audit:
    """Read the recordings, and hold them against a claim."""
    problem = claim.problem
    sensors = {
        Role(vehicle, "gap", k): sensor
        for vehicle, terms in enumerate(claim.followers or (), start=1)
        for k, sensor in enumerate(terms.range_sensors, start=1)
    }
    user = f"this audit of the {claim.mode.name}"
    purpose = Purpose(_usable(claim), user, stamps=True, true_gaps=True, sensors=sensors)
    measured = read_measurements(paths, choice, purpose)
    logs = [measured.logs.get(i + 1, VehicleLog()) for i in range(vehicles_of(problem))]
    for vehicle, log in enumerate(logs, start=1):
        for k in log.further:
            if Role(vehicle, "gap", k) not in sensors:
                raise InputError(
                    f"vehicle {vehicle} has a range sensor {k} in the recording, but none in "
                    f"{claim.origin}; see shield.range_sensors"
                )
    if claim.followers is None:
        found = audit_linear(logs, problem, claim.bounds, claim.mode == GOVERNOR)
    else:
        found = audit_shield(logs, claim.followers, leader_braking(problem), measured.scans)
    warnings = [*claim.warnings(measured), *measured.warnings, *_mismatches(claim, measured)]
    if found.broken and problem.leader and problem.uncertainty.is_zero:
        warnings.append("No uncertainty is declared, so any noise can break an assumption.")
    notes = [*measured.notes, *claim.notes(measured)]
    read = measured.to_dict() | {"clocks": measured.clocks, "warnings": warnings, "notes": notes}
    against = f"the {claim.mode.name} of {claim.origin}"
    where = choice.reading.where
    return replace(found, guard=claim.mode.name, where=where, against=against, read=read)


def _usable(claim: Claim) -> dict[str, range]:
    """Return the vehicles whose signal of each kind the audit tests."""
    problem = claim.problem
    everyone = range(1, vehicles_of(problem) + 1)
    followers = everyone[:-1]
    if claim.followers is not None:
        own = dict.fromkeys(("demand", "speed_command", "gap", "relative_speed"), followers)
        if claim.followers[0].field is not None:
            del own["relative_speed"]
            own |= dict.fromkeys(("scan", "steering", "yaw_rate"), followers)
        return own | {"speed": everyone, "pose": everyone}
    usable = {"command": range(1, problem.inputs + 1)}
    if problem.layout is not None:
        usable |= {"gap": followers, "pose": everyone}
    if problem.leader is not None:
        usable |= {"demand": followers, "speed": everyone}
    return usable


def _mismatches(claim: Claim, measured: Measurements) -> list[str]:
    """Warn of commands of another kind than the shield's, and of steering that is missing."""
    if claim.followers is None:
        return []
    other = "demand" if claim.followers[0].speed_commands else "speed_command"
    found = [
        f"No steering_{vehicle} was recorded, so the field is asked about driving straight."
        for vehicle in measured.scans
        if "steering" not in measured.logs.get(vehicle, VehicleLog()).signals
    ]
    if any(other in log.signals for log in measured.logs.values()):
        found.append(
            f"The log has a {other}, but shield.command says otherwise, so no proof covers it."
        )
    return found
