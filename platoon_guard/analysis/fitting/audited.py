"""The last step of a fit: widen its bounds until the audit of its own log finds nothing broken.

The fit leaves out what cannot tell of the model, such as a start or a standstill. The audit tests
all of that too, and says which value would have held.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from math import inf
from typing import Any

from ...safety.shield.field_terms import FieldTerms
from ...safety.shield.motion import tracking_error
from ...safety.shield.terms import ShieldTerms
from ..auditing.field_audit import check_steering
from ..auditing.findings import KEYS, AssumptionCheck
from ..auditing.shield_audit import audit_shield
from ..signals import NO_SIGNAL, Stretch, TimeSeries, VehicleLog, signal, span_of
from .drive import CommandKind
from .results import ONE_G, Declared, DeclaredSteering, Reserve, VehicleFit

_TERM_OF = {key: name for name, key in KEYS.items()}
_TERM_OF |= {f"shield.{name}": name for name in ("accel", "max_speed", "max_brake", "period")}
# These tell what happened on the road. Only a breach that is as small as noise widens a bound.
_OF_THE_ROAD = ("own_speed", "no_reversing", "braking_ahead", "leader_envelope")
_AS_SMALL_AS_NOISE = 2.0  # times the declared error
_FOR_ROUNDING = 1.01
_ROUNDS = 5
_LONG_PERIOD = 0.75  # s


def passing_its_audit(
    fit: VehicleFit, drives: Sequence[tuple[VehicleLog, TimeSeries]], reserve: Reserve
) -> VehicleFit:
    """Widen the bounds for each log and its speed ahead, where it obeyed. Set ``max_speed``."""
    declared = fit.declared
    if declared is None:  # only the sensors are judged
        drives = [(replace(log, demand=NO_SIGNAL, speed_command=NO_SIGNAL), v) for log, v in drives]
        declared = Declared(0.0, 0.0, 0.0, fit.speed_error or 0.0, None, None, inf, inf)
    takes_speeds = fit.command is CommandKind.SPEED
    terms = replace(
        declared.terms(takes_speeds),
        ahead_brake=ONE_G,
        max_brake=ONE_G * takes_speeds,
        period=fit.period or 1.0,
        gap_error=fit.gap_error or 0.0,
        relative_speed_error=fit.relative_speed_error or 0.0,
        relative_speed_sensor=fit.relative_speed_error is not None,
    )
    if terms.sure_braking <= 0 or not (fit.declared or fit.gap_error):
        return fit
    for log, ahead in drives:
        for piece in _obeying_pieces(log, ahead, fit.disobeyed):
            terms = _widened(terms, piece, reserve)
    fit = replace(
        fit,
        speed_error=terms.speed_error or None,
        gap_error=terms.gap_error or None,
        relative_speed_error=terms.relative_speed_error or None,
    )
    if fit.declared is None:
        return fit
    if terms.period > _LONG_PERIOD:
        fit = fit.warned(
            f"it kept one command for {terms.period:.2g} s, so its drive may have no timeout. Run "
            "watchdog_node, and then declare shield.period as plan says"
        )
    # The guard passes setpoints up to max_speed less the tracking error: those that were fitted.
    allowance = tracking_error(terms) if takes_speeds else 0.0
    declared = replace(
        declared,
        accel_error=terms.accel_error,
        speed_error=terms.speed_error,
        accel=terms.accel or None,
        max_speed=max(terms.max_speed, declared.top_speed + allowance),
        max_brake=terms.max_brake if terms.max_brake > ONE_G * takes_speeds else 0.0,
    )
    return replace(fit, declared=declared, period=terms.period)


def steering_passing_its_audit(
    declared: DeclaredSteering,
    wheelbase: float | None,
    fit: VehicleFit,
    logs: Sequence[VehicleLog],
    reserve: Reserve,
) -> DeclaredSteering:
    """Widen the steering's error until the guard's own watch on the yaw rate has no complaint."""
    terms = ShieldTerms(ONE_G, 0.0, ONE_G, 0.0, 0.0, 1.0, 0.0, speed_error=fit.speed_error or 0.0)
    for log in logs:
        field = FieldTerms(((0, 0),), (0, 0, 0), wheelbase=wheelbase, **vars(declared))
        for remedy in check_steering(replace(terms, field=field), log, span_of([log])).remedies:
            if remedy.key == "field.steering_error":
                needed = max(1 + reserve.share, _FOR_ROUNDING) * remedy.needed
                declared = replace(declared, steering_error=needed)
    return declared


def _widened(terms: ShieldTerms, logs: Sequence[VehicleLog], reserve: Reserve) -> ShieldTerms:
    """For each breach, take the value that grows least. An error bound gets the reserve."""
    for _ in range(_ROUNDS):
        broken = audit_shield(logs, [terms], terms.ahead_brake, find_spares=False).broken
        wider: dict[str, Any] = {}
        for name, needed in filter(None, (_least_remedy(each, terms) for each in broken)):
            factor = max(1 + reserve.share * name.endswith("_error"), _FOR_ROUNDING)
            wider[name] = max(wider.get(name, 0.0), factor * needed)
        if not wider:
            break
        terms = replace(terms, **wider)
    return terms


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
    for obeying in map(Stretch, starts, [*(each.start for each in disobeyed), inf]):
        signals: dict[str, Any] = {name: _cut(each, obeying) for name, each in log.signals.items()}
        piece = VehicleLog(**signals)
        if len(piece.speed.times) > 2:
            yield piece, VehicleLog(speed=_cut(ahead, obeying))


def _cut(series: TimeSeries, stretch: Stretch) -> TimeSeries:
    kept = slice(*series.times.searchsorted([stretch.start, stretch.end]))
    return replace(signal(series.times[kept], series.values[kept]), of_scan=series.of_scan)
