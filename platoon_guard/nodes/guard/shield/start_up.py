"""What a shield refuses to start with, and what it says when it starts."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from ....errors import InputError, listed
from ....safety.shield.terms import ShieldTerms
from ....wiring.fields import carries_speed
from ....wiring.readings import SCAN
from ....wiring.sensors import GAP, prefix_of
from ...middleware import OK, WARN
from ...sensors import Sensor
from .terms import PlatoonTerms
from .vehicle import Vehicle

_CONE = (
    "the speed ahead is taken from its ranges. A wall at the edge of a wide cone would pass for a "
    "vehicle that drives away. If it can see one, plan with shield.sensors: [{type: scan}]."
)


def served(vehicles: Sequence[int], platoon: PlatoonTerms) -> dict[int, ShieldTerms]:
    """Return the terms of the vehicles that a guard is to serve."""
    if len(set(vehicles)) < len(vehicles):
        raise InputError("vehicles: names a vehicle twice")
    if unknown := [number for number in vehicles if number not in platoon.followers]:
        raise InputError(
            f"vehicles: the certificate has no terms for vehicle {listed(unknown)}; "
            f"its followers are 1 to {len(platoon.followers)}"
        )
    return {number: platoon.followers[number] for number in vehicles}


def refuse_shared_topics(vehicles: Sequence[Vehicle], settings: Mapping[str, Any]) -> None:
    """Refuse a topic that would mix up two vehicles, or two roles.

    Only the sensors of one vehicle may share a topic, as the fields of one message do. Where one
    may lie, it must not speak for another, or for the speed.
    """
    users: dict[tuple[str, bool], tuple[int, str, object]] = {}
    for vehicle in vehicles:
        for parameter, topic, speaker in _topics(vehicle):
            is_outside = parameter == "demand_topic" and settings["input_domain_id"] >= 0
            user = (vehicle.number, parameter, speaker)
            number, other, other_speaker = users.setdefault((topic, is_outside), user)
            if number != vehicle.number:
                raise InputError(
                    f"{parameter}: vehicles {number} and {vehicle.number} would share {topic}; "
                    "write {i} for the vehicle's number"
                )
            if other_speaker != speaker:
                is_sensor = isinstance(other_speaker, int)
                why = "; with shield.liars each sensor needs a topic of its own" * is_sensor
                raise InputError(f"{parameter}: {topic} is also the {other}{why}")


def _topics(vehicle: Vehicle) -> Iterator[tuple[str, str, object]]:
    """Yield each parameter that names a topic, that topic, and who speaks on it."""
    yield "demand_topic", vehicle.demand_topic, "controller"
    yield "output_topic", vehicle.publisher.topic_name, "guard"
    if vehicle.manual_topic:
        yield "manual_topic", vehicle.manual_topic, "operator"
    for sensor in vehicle.sensors:
        stream = sensor.stream
        yield stream.parameter("topic"), stream.topic, stream.sensor if sensor.may_lie else 0


def start_up_notices(
    vehicles: Sequence[Vehicle], settings: Mapping[str, Any]
) -> Iterator[tuple[int, str]]:
    """Yield what a user must know of this setup, each with its level. All are wired alike."""
    vehicle = vehicles[0]
    numbers = listed([each.number for each in vehicles])
    if vehicle.guard.terms.field is not None:
        yield OK, f"Guarding the speed and the steering of vehicle {numbers} by its field."
        yield from ((WARN, text) for text in _field_warnings(vehicle, settings))
        return
    yield OK, f"Shielding vehicle {numbers}, in {vehicle.unit}. Steering is not guarded."
    codec = vehicle.codec
    if carries_speed(codec.kind.__name__) is None:
        yield WARN, f"message_type: {codec.name} is taken to be a whole command in {vehicle.unit}"
    if settings["pass_fields"]:
        held = ", ".join(vehicle.output.held) or "none"
        yield OK, f"pass_fields: when demands stop, only a steering angle is held: {held}"
    terms = vehicle.guard.terms
    for sensor in (each for each in vehicle.sensors if each.stream.role == GAP):
        if sensor.kind.__name__ == SCAN:
            yield from ((WARN, text) for text in _sector_warnings(sensor, terms))
            continue
        declared = terms.range_sensors[sensor.stream.sensor - 1]
        if not (declared.scan or declared.relative_speed_sensor):
            yield OK, f"{sensor.stream.topic}: {_CONE}"


def _field_warnings(vehicle: Vehicle, settings: Mapping[str, Any]) -> Iterator[str]:
    if vehicle.output.wheelbase is not None:
        yield (
            "message_type: it has a yaw rate, so the drive must steer by atan(field.wheelbase * "
            "yaw rate / speed), and straighten its wheels at a speed of zero. Check that it does."
        )
    if vehicle.yaw_rate is None:
        yield "yaw_rate_field: the speed's type has no usual one, so the steering is not watched."
    if vehicle.manual_topic and settings["input_domain_id"] < 0:
        yield (
            "manual_topic: whoever can send demands can also send on it, and so reverse, within "
            "the field. Set input_domain_id to keep the two apart."
        )


def _sector_warnings(sensor: Sensor, terms: ShieldTerms) -> Iterator[str]:
    prefix = prefix_of(sensor.stream.sensor)
    yield (
        f"{prefix}scan_half_width: a sector suits only straight tracks. In a bend the vehicle "
        "ahead leaves it, and can be hit. For bends and walls, give the scenario a field section."
    )
    if sensor.mounting.scan_heading is None:
        yield (
            f"{prefix}scan_heading: not given, so the scan's angle 0 is taken to point straight "
            "ahead. A scanner that is turned would guard the side or the rear. Check, and set it."
        )
    declared = terms.range_sensors[sensor.stream.sensor - 1]
    if not (declared.scan or declared.relative_speed_sensor):
        yield (
            f"{prefix}gap_type: what a sector sees counts as standing, so the vehicle needs a "
            "wider gap than was planned. Plan with shield.sensors: [{type: scan}] to see how wide."
        )
