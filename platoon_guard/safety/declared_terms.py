"""The shield's terms, as the dotted keys of a scenario or a certificate declare them.

Nothing here builds a model, so a vehicle's guard reads its terms without the linear proof.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from math import inf
from typing import TYPE_CHECKING, Any

from ..errors import InputError
from ..model.keys import MAX_RANGE_SENSORS, has_field, takes_speeds
from ..model.shapes import footprint_of
from ..model.values import spread
from .shield.field_terms import FieldTerms
from .shield.terms import SensorTerms, ShieldTerms, braking_ahead, faults_of

if TYPE_CHECKING:
    from ..model.problem import Problem
    from ..model.scenario import Scenario

Values = Mapping[str, Any]

# Limits that only the linear proof can honour.
UNPROVED_LIMITS = (
    "danger.max_accel", "danger.max_brake", "danger.max_speed_error", "danger.half_spaces",
)  # fmt: skip
# A shield's certificate leaves these keys out.
UNPROVED_KEYS = (*UNPROVED_LIMITS, "danger.min_speed", "initial.upper", "initial.lower")

_NO_DEFAULT = {
    "shield.brake": "the braking that each follower is sure to deliver, in m/s²",
    "field.footprint": "the body's corners as [[x, y], ...], or one radius, in m",
    "field.scanner": "the scanner's [x, y, yaw] on the vehicle, in m and rad",
    "field.max_steering": "the largest steering angle in rad, or yaw rate in rad/s",
}


def terms_of(scenario: "Scenario") -> tuple[ShieldTerms, ...]:
    """Return each follower's terms, with the defaults filled in. `shield_faults` checks them."""
    return followers_of(scenario.settings)


def leader_braking(problem: "Problem") -> float:
    """Return the hardest braking in the leader's limits, in m/s² and positive."""
    return leader_braking_of(problem.values)


def leader_braking_of(values: Values) -> float:
    """The same, from dotted keys."""
    if (kind := values["model.type"]) != "time_gap":
        raise InputError(
            f"model.type: the shield needs followers behind a leader, as in time_gap, not {kind}"
        )
    name = "disturbance.lower" if "disturbance.lower" in values else "disturbance.upper"
    return abs(spread(values.get(name, 0.0), 1, name, "disturbance input").item())


def shield_faults(followers: Sequence[ShieldTerms], values: Values) -> list[str]:
    """List why a shield's claim does not hold. The shield proves the gaps, and no more."""
    return faults_of(followers, leader_braking_of(values)) + [
        f"{name}: the shield proves only the gaps" for name in UNPROVED_LIMITS if name in values
    ]


def followers_of(values: Values) -> tuple[ShieldTerms, ...]:
    """Return each follower's terms, from dotted keys that include the model's defaults."""
    leader = leader_braking_of(values)
    _require(values, "shield.brake")
    followers = [_follower(values, i) for i in range(values["model.vehicles"] - 1)]
    if "shield.ahead_brake" not in values:
        ahead = zip(followers, braking_ahead(followers, leader), strict=True)
        # A leader with no limits is still taken to brake as hard as its follower.
        followers = [
            replace(terms, ahead_brake=possible or terms.brake) for terms, possible in ahead
        ]
    return tuple(followers)


def _require(values: Values, *names: str) -> None:
    for name in names:
        if name not in values:
            raise InputError(f"{name}: missing; give {_NO_DEFAULT[name]}")


def _follower(values: Values, index: int) -> ShieldTerms:
    count = values["model.vehicles"] - 1

    def own(name: str, default: Any = 0.0) -> float:
        return float(spread(values.get(name, default), count, name, "follower")[index])

    steers = has_field(values)
    model_lag = spread(values.get("model.lag", 0.0), count + 1, "model.lag", "vehicle")[index]
    period = own("shield.period", values.get("model.dt"))
    terms = ShieldTerms(
        brake=own("shield.brake"),
        accel=own("shield.accel", own("limits.upper")),
        ahead_brake=own("shield.ahead_brake"),
        lag=own("shield.lag", model_lag),
        delay=own("shield.delay"),
        period=period,
        min_gap=values["danger.min_gap"],
        accel_error=own("uncertainty.accel"),
        gap_error=own("uncertainty.gap"),
        speed_error=own("uncertainty.speed"),
        relative_speed_error=own("uncertainty.relative_speed"),
        buffer=own("shield.buffer"),
        max_brake=own("shield.max_brake"),
        speed_commands=takes_speeds(values),
        relative_speed_sensor=values.get("shield.relative_speed_sensor", not steers),
        sensor_period=own("shield.sensor_period", period),
        max_speed=own("shield.max_speed", inf),
        liars=values.get("shield.liars", 0),
    )
    sensors = tuple(
        _sensor(record, f"shield.sensors[{number}]", terms, index, count)
        for number, record in enumerate(_sensor_records(values))
    )
    return replace(terms, sensors=sensors, field=_field(values, own, terms) if steers else None)


def _field(values: Values, own: Callable[..., float], vehicle: ShieldTerms) -> FieldTerms:
    _require(values, "field.footprint", "field.scanner", "field.max_steering")
    corners, radius = footprint_of(values["field.footprint"])
    return FieldTerms(
        footprint=corners,
        radius=radius,
        scanner=tuple(values["field.scanner"]),
        upside_down=values.get("field.upside_down", False),
        wheelbase=values.get("field.wheelbase"),
        max_steering=own("field.max_steering"),
        steering_lag=own("field.steering_lag", vehicle.lag),
        steering_delay=own("field.steering_delay", vehicle.delay),
        steering_error=own("field.steering_error"),
        narrowest=own("field.narrowest", FieldTerms.narrowest),
        no_return_is_clear=values.get("field.no_return") == "clear",
        approach_speed=own("field.approach_speed"),
    )


def _sensor(
    record: Values, where: str, vehicle: ShieldTerms, index: int, count: int
) -> SensorTerms:
    """Return what a record states, and for the rest what the vehicle's own keys do."""
    stated: dict[str, Any] = {"scan": record.get("type") == "scan"}
    for name, value in record.items():
        if name == "relative_speed_sensor":
            stated[name] = value
        elif name != "type":
            stated[name] = float(spread(value, count, f"{where}.{name}", "follower")[index])
    sensor = replace(vehicle.range_sensors[0], **stated)
    if sensor.reach <= sensor.min_range:
        raise InputError(f"{where}.reach: must be above its min_range, {sensor.min_range:g} m")
    return sensor


def _sensor_records(values: Values) -> list[Values]:
    """Return a record for each range sensor, or none for one sensor that has the vehicle's keys."""
    records: list[Values] = values.get("shield.sensors", [])
    count = values.get("shield.range_sensors", len(records) or 1)
    if len(records) > MAX_RANGE_SENSORS:
        raise InputError(f"shield.sensors: lists {len(records)}; the limit is {MAX_RANGE_SENSORS}")
    if records and count != len(records):
        raise InputError(
            f"shield.range_sensors: is {count}, but shield.sensors lists {len(records)}"
        )
    return records or ([{}] * count if count > 1 else [])
