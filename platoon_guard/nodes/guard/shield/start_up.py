"""A shield's parameters, what it refuses to start with, and what it says when it starts."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

from ....errors import InputError, listed
from ....model.values import Key
from ....safety.shield.guard import COMMAND_TIMEOUT
from ....safety.shield.terms import ShieldTerms
from ....wiring.fields import carries_speed
from ....wiring.readings import SCAN
from ....wiring.sensors import GAP, RANGE_SENSOR_KEYS, RELATIVE_SPEED, prefix_of, sensor_keys
from ...middleware import OK, WARN, log
from ...private_rclpy import parameter_overrides
from ...sensors import SensorReader
from ..declarations import GUARD_KEYS
from .vehicle import Vehicle


def shield_keys(followers: Mapping[int, ShieldTerms]) -> list[Key]:
    """Return the guard's keys, with the sensors and the defaults that suit a certificate."""
    wiring = followers[1]  # it is the same for all followers
    kind = "TwistStamped" if wiring.speed_commands else "AccelStamped"
    changes: dict[str, dict[str, Any]] = {
        "vehicles": {"default": list(followers)},
        "message_type": {"default": f"geometry_msgs/msg/{kind}"},
        "command_timeout": {"default": COMMAND_TIMEOUT, "read_only": True},
        "sensor_timeout": {"default": None},
        "certificate_file": {"read_only": False},
    }
    keys = GUARD_KEYS | {key.name: key for key in sensor_keys(wiring)}
    return [replace(key, **changes.get(name, {})) for name, key in keys.items()]


def refuse_missing_parts(settings: Mapping[str, Any], terms: ShieldTerms) -> None:
    """Refuse a parameter of a relative speed or of a field, if the certificate has none."""
    for number, sensor in enumerate(terms.range_sensors, start=1):
        for key in RANGE_SENSOR_KEYS:
            name = prefix_of(number) + key.name
            is_given = key.name.startswith(RELATIVE_SPEED) and settings[name] != key.default
            if is_given and not sensor.relative_speed_sensor:
                raise InputError(f"{name}: the certificate's shield.relative_speed_sensor is false")
    for name in ("manual_topic", "yaw_rate_field"):
        if settings[name] and terms.field is None:
            raise InputError(f"{name}: needs a certificate whose scenario has a field section")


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


def log_notices(node: Any, vehicles: Sequence[Vehicle], settings: Mapping[str, Any]) -> None:
    """Say what a user must know of this setup. All the vehicles are wired alike."""
    note, warn = partial(log, node, OK), partial(log, node, WARN)
    vehicle, numbers = vehicles[0], listed(settings["vehicles"])
    if len(vehicles) > 1 and "vehicles" not in parameter_overrides(node):
        warn(
            f"vehicles: not given, so this guard serves all the certificate's followers "
            f"({numbers}), and brakes each whose sensors it does not hear. "
            "On a vehicle, give that vehicle's number."
        )
    if vehicle.guard.terms.field is not None:
        note(f"Guarding the speed and the steering of vehicle {numbers} by its field.")
        for text in _field_warnings(vehicle, settings):
            warn(text)
        return
    note(f"Shielding vehicle {numbers}, in {vehicle.unit}. Steering is not guarded.")
    codec = vehicle.codec
    if carries_speed(codec.kind.__name__) is None:
        warn(f"message_type: {codec.name} is taken to be a whole command in {vehicle.unit}")
    if settings["pass_fields"]:
        held = ", ".join(codec.held) or "none"
        note(f"pass_fields: when demands stop, only a steering angle is held: {held}")
    for sensor in (each for each in vehicle.sensors if each.stream.role == GAP):
        if sensor.kind.__name__ == SCAN:
            for text in _sector_warnings(sensor):
                warn(prefix_of(sensor.stream.sensor) + text)
        elif not (sensor.declared.scan or sensor.declared.relative_speed_sensor):
            note(
                f"{sensor.stream.topic}: the speed ahead is taken from its ranges. A wall at the "
                "edge of a wide cone would pass for a vehicle that drives away. If it can see one, "
                "plan with shield.sensors: [{type: scan}]."
            )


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


def _sector_warnings(sensor: SensorReader) -> Iterator[str]:
    yield (
        "scan_half_width: a sector suits only straight tracks. In a bend the vehicle "
        "ahead leaves it, and can be hit. For bends and walls, give the scenario a field section."
    )
    if sensor.mounting.scan_heading is None:
        yield (
            "scan_heading: not given, so the scan's angle 0 is taken to point straight "
            "ahead. A scanner that is turned would guard the side or the rear. Check, and set it."
        )
    if not (sensor.declared.scan or sensor.declared.relative_speed_sensor):
        yield (
            "gap_type: what a sector sees counts as standing, so the vehicle needs a "
            "wider gap than was planned. Plan with shield.sensors: [{type: scan}] to see how wide."
        )
