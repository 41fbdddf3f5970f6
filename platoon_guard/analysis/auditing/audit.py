"""A platoon's measured signals against the shield's assumptions. docs/audit.md has the method."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...errors import InputError
from ...progress import progress
from ...safety.shield.terms import ShieldTerms
from ..signals import NO_SIGNAL, Stretch, TimeSeries, VehicleLog, signal, span_of
from .actuation import check_actuation
from .findings import AssumptionCheck, Verdict
from .gaps import GapRecord, SpareRecord, check_start, gap_record, spare_record
from .limits import check_range, check_slope
from .sensors import bulge_at, check_sensors
from .setpoints import check_setpoints


@dataclass(frozen=True, eq=False)
class Audit:
    """What a recording shows. ``gaps`` and ``spares`` hold only the followers that have them.

    ``followers`` counts all the vehicles that have a gap ahead, recorded or not.
    """

    span: Stretch
    gaps: tuple[GapRecord, ...]
    spares: tuple[SpareRecord, ...]
    findings: tuple[AssumptionCheck, ...]
    followers: int

    @property
    def unrecorded(self) -> list[int]:
        """The followers whose gap was not recorded."""
        recorded = {record.vehicle for record in self.gaps}
        return [vehicle for vehicle in range(1, self.followers + 1) if vehicle not in recorded]

    @property
    def crashed(self) -> bool | None:
        """Whether a recorded gap shows a crash. None if no gap was recorded."""
        return any(record.crashes for record in self.gaps) if self.gaps else None

    @property
    def min_gap(self) -> float | None:
        """The least measured gap, in m."""
        return min((record.least for record in self.gaps), default=None)

    @property
    def least_spare(self) -> float | None:
        """The least that a gap exceeded the shield's needed gap by, in m."""
        return min((record.least for record in self.spares), default=None)

    @property
    def broken(self) -> tuple[AssumptionCheck, ...]:
        """The assumptions that broke."""
        return tuple(each for each in self.findings if each.verdict is Verdict.BROKEN)


def audit_shield(
    logs: Sequence[VehicleLog], followers: Sequence[ShieldTerms], leader_braking: float
) -> Audit:
    """Judge every assumption of every follower's shield, and find the least and the spare gaps.

    Args:
        logs: One for each vehicle, empty if nothing was recorded. Entry 0 is vehicle 1, the last,
            and the last entry leads.
        followers: The terms of each follower, in the same order.
        leader_braking: The hardest braking in the leader's envelope, in m/s² and positive.
    """
    if not followers or len(logs) != len(followers) + 1:
        raise InputError(
            f"the recording has {len(logs)} vehicles, but the terms are for {len(followers) + 1}"
        )
    span = span_of(logs)
    gaps = []
    spares = []
    findings = []
    with progress("auditing", len(followers), "vehicles") as advance:
        for vehicle, terms in enumerate(followers, start=1):
            log = logs[vehicle - 1]
            ahead, ahead_error = _speed_ahead(logs, followers, vehicle)
            gaps.append(gap_record(vehicle, log.gap, span, terms.min_gap, terms.gap_error))
            spares.append(spare_record(vehicle, terms, log.gap, log.speed, ahead, span))
            findings += [
                check_start(vehicle, terms, log, ahead, ahead_error, span),
                *_check_commands(vehicle, terms, log, span),
                check_slope(
                    "braking_ahead", vehicle, ahead, span,
                    lower=-terms.ahead_brake, error=ahead_error,
                ),
                check_range(
                    "no_reversing", vehicle, ahead, span, unit="m/s", lower=0.0, error=ahead_error
                ),
                check_sensors(vehicle, terms, log, ahead, ahead_error, span),
            ]  # fmt: skip
            advance(1)
    findings.append(
        check_slope(
            "leader_envelope", len(logs), ahead, span, lower=-leader_braking, error=ahead_error
        )
    )
    return Audit(
        span,
        tuple(filter(None, gaps)),
        tuple(filter(None, spares)),
        tuple(findings),
        len(followers),
    )


def _speed_ahead(
    logs: Sequence[VehicleLog], followers: Sequence[ShieldTerms], vehicle: int
) -> tuple[TimeSeries, float]:
    """Return the speed ahead of a follower, and the bound on its error.

    No error is declared for the leader's speed. It gets what the shield allows for a speed ahead.
    """
    terms = followers[vehicle - 1]
    log = logs[vehicle - 1]
    sensed_error = terms.speed_error + terms.relative_speed_error
    if len(logs[vehicle].speed.times) > 1:
        leads = vehicle == len(followers)
        return logs[vehicle].speed, sensed_error if leads else followers[vehicle].speed_error
    if len(log.speed.times) < 2:
        return NO_SIGNAL, sensed_error
    times = log.relative_speed.times
    speeds = log.speed.at(times) + log.relative_speed.values
    bulge = float(np.max(bulge_at(log.speed, times)[np.isfinite(speeds)], initial=0.0))
    swing = terms.hardest_braking + terms.accel + terms.accel_error
    return signal(times, speeds), sensed_error + swing * bulge


def _check_commands(
    vehicle: int, terms: ShieldTerms, log: VehicleLog, span: Stretch
) -> list[AssumptionCheck]:
    """Judge the demands, or else the speed commands, and what the vehicle made of them."""
    if len(log.demand.times) == 0 and len(log.speed_command.times) > 2:
        return check_setpoints(vehicle, terms, log.speed_command, log.speed, span)
    in_range = check_range(
        "demand_range", vehicle, log.demand, span,
        unit="m/s²", lower=-terms.brake, upper=terms.accel,
    )  # fmt: skip
    return [in_range, *check_actuation(vehicle, terms, log, span)]
