"""The last step of a fit: widen its bounds until the audit of its own log finds nothing broken.

The fit leaves out what cannot tell of the model, such as a start or a standstill. The audit tests
all of that too, and says which value would have held.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from math import inf
from typing import Any

from ...safety.shield.field_terms import FieldTerms
from ...safety.shield.terms import ShieldTerms
from ..auditing.field_audit import check_steering
from ..auditing.findings import KEYS, AssumptionCheck
from ..auditing.shield_audit import audit_shield
from ..signals import Stretch, TimeSeries, VehicleLog, signal, span_of
from .declare import ONE_G
from .steering import SteeringFit

_TERM_OF = {key: name for name, key in KEYS.items()}
_TERM_OF |= {f"shield.{name}": name for name in ("accel", "max_speed", "max_brake", "period")}
# These tell what happened on the road. Only a breach that is as small as noise widens a bound.
_OF_THE_ROAD = ("own_speed", "no_reversing", "braking_ahead", "leader_envelope")
_AS_SMALL_AS_NOISE = 2.0  # times the declared error
_FOR_ROUNDING = 1.01
_ROUNDS = 5


def passing_its_audit(
    terms: ShieldTerms,
    drives: Sequence[tuple[VehicleLog, TimeSeries]],
    disobeyed: Sequence[Stretch],
    share: float,
) -> ShieldTerms:
    """Widen the terms for each log and its speed ahead, but not for the ``disobeyed`` stretches.

    Of the values that would have held, the one that grows least is taken. If it is an error
    bound, it gets the reserve's ``share``.
    """
    for log, ahead in drives:
        for own, leader in _obeying_pieces(log, ahead, disobeyed):
            for _ in range(_ROUNDS):
                broken = audit_shield(
                    [own, leader], [terms], terms.ahead_brake, find_spares=False
                ).broken
                wider: dict[str, Any] = {}
                for name, needed in filter(None, (_least_remedy(each, terms) for each in broken)):
                    factor = max(1 + share * name.endswith("_error"), _FOR_ROUNDING)
                    wider[name] = max(wider.get(name, 0.0), factor * needed)
                if not wider:
                    break
                terms = replace(terms, **wider)
    return terms


def steering_passing_its_audit(
    steering: SteeringFit, logs: Sequence[VehicleLog], speed_error: float, share: float
) -> SteeringFit:
    """Widen the steering's error until the guard's own watch on the yaw rate has no complaint."""
    declared = steering.declared
    if declared is None:
        return steering
    terms = ShieldTerms(ONE_G, 0.0, ONE_G, 0.0, 0.0, 1.0, 0.0, speed_error=speed_error)
    for log in logs:
        field = FieldTerms(((0, 0),), (0, 0, 0), wheelbase=steering.wheelbase, **vars(declared))
        found = check_steering(replace(terms, field=field), log, span_of([log]))
        for remedy in found.remedies:
            if remedy.key == "field.steering_error":
                needed = max(1 + share, _FOR_ROUNDING) * remedy.needed
                declared = replace(declared, steering_error=needed)
    return replace(steering, declared=declared)


def _least_remedy(finding: AssumptionCheck, terms: ShieldTerms) -> tuple[str, float] | None:
    options = [
        (remedy.needed / max(remedy.declared, 1e-9), _TERM_OF[remedy.key], remedy.needed)
        for remedy in finding.remedies
        if remedy.key in _TERM_OF and remedy.needed < inf
    ]
    options = [each for each in options if each[1] != "accel_error" or each[2] < terms.brake / 2]
    if not options:
        return None
    growth, name, needed = min(options)
    if finding.assumption in _OF_THE_ROAD and growth > _AS_SMALL_AS_NOISE:
        return None
    return name, needed


def _obeying_pieces(
    log: VehicleLog, ahead: TimeSeries, disobeyed: Sequence[Stretch]
) -> Iterator[tuple[VehicleLog, VehicleLog]]:
    if not disobeyed:
        yield log, VehicleLog(speed=ahead)
        return
    starts = [-inf, *(each.end for each in disobeyed)]
    for start, end in zip(starts, [*(each.start for each in disobeyed), inf], strict=True):

        def cut(series: TimeSeries, start: float = start, end: float = end) -> TimeSeries:
            kept = slice(*series.times.searchsorted([start, end]))
            return replace(signal(series.times[kept], series.values[kept]), of_scan=series.of_scan)

        signals: dict[str, Any] = {name: cut(series) for name, series in log.signals.items()}
        if len(cut(log.speed).times) > 2:
            yield VehicleLog(**signals), VehicleLog(speed=cut(ahead))
