"""The parameters that say where a vehicle's sensors publish, and how they are mounted.

Range sensor 1 has the plain names. From 2 on they begin with ``sensor_2.`` and so on.
"""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, replace
from functools import partial
from typing import Any

from ..errors import InputError
from ..model.keys import MAX_RANGE_SENSORS
from ..model.values import Key, convert
from ..safety.shield.ranges import AT_THE_BUMPER, Mounting
from ..safety.shield.terms import SensorTerms, ShieldTerms
from . import topics

GAP = "gap"
SPEED = "speed"
RELATIVE_SPEED = "relative_speed"

_key = partial(Key, read_only=True)

# fmt: off
MOUNTING_KEYS = (
    _key("gap_offset", "number", "Shield: how far the sensor sits behind the front bumper, m", 0.0),
    _key("gap_reach", "number", "Shield: how far the sensor is sure to see a vehicle, m; default: "
         "what its messages say", above=0),
    _key("gap_min_range", "number", "Shield: the range below which the sensor is blind, if its "
         "messages claim less, m", 0.0, at_least=0),
    _key("zero_is_no_return", "flag", "Shield: a range of zero means that nothing is in range, and "
         "not that something is too close", False),
    _key("scan_half_width", "number", "Shield, needed for a `LaserScan` with no field: the "
         "sector's angle to each side, rad", above=0, below=1.57),
    _key("scan_heading", "number", "Shield: the direction of travel in the scan's frame, rad; "
         "default: 0, with a warning"),
    _key("scan_blind_beams", "integer", "Shield: how many beams in a row that are invalid, zero or "
         "missing cannot hide a vehicle", 0, at_least=0),
)

RANGE_SENSOR_KEYS = (
    _key("gap_topic", "text", "Shield: the gap's sensor; default: `vehicle_{i}/range`, or with a "
         "field `vehicle_{i}/scan`", ""),
    _key("gap_type", "text", "Shield: `Range`, `LaserScan`, or any type with `gap_field`. For a "
         "field or a declared scan the default is `LaserScan`", "sensor_msgs/msg/Range"),
    _key("gap_field", "text", "Shield: its message field, in m; default: the type's usual one", ""),
    *MOUNTING_KEYS,
    _key("relative_speed_topic", "text", "Shield: the speed ahead less the vehicle's own; default: "
         "`vehicle_{i}/relative_speed`", ""),
    _key("relative_speed_type", "text", "Shield: its type", "geometry_msgs/msg/TwistStamped"),
    _key("relative_speed_field", "text", "Shield: its message field, in m/s; default: the type's "
         "usual one", ""),
)

SPEED_KEYS = (
    _key("speed_topic", "text", "Shield: the vehicle's own speed; default: `vehicle_{i}/odom`", ""),
    _key("speed_type", "text", "Shield: its type", "nav_msgs/msg/Odometry"),
    _key("speed_field", "text", "Shield: its message field, in m/s; default: the type's usual one",
         ""),
)
# fmt: on

_SENSOR_COUNT = Key("range_sensors", "integer", "", at_least=1, at_most=MAX_RANGE_SENSORS)


def prefix_of(sensor: int) -> str:
    """Return what goes before the parameters of a range sensor."""
    return "" if sensor == 1 else f"sensor_{sensor}."


def sensor_keys(terms: ShieldTerms | None = None) -> list[Key]:
    """Return the parameters of all of a vehicle's sensors, with the defaults that suit them."""
    keys = list(SPEED_KEYS)
    for number, sensor in _range_sensors(terms):
        for key in RANGE_SENSOR_KEYS:
            if key.name == "gap_type" and (sensor.scan or (terms and terms.field)):
                key = replace(key, default="sensor_msgs/msg/LaserScan")
            keys.append(replace(key, name=prefix_of(number) + key.name))
    return keys


def mounting_of(values: Mapping[str, Any], sensor: int = 1) -> Mounting:
    """Return a range sensor's mounting from the parameters among ``values``, or refuse them."""
    prefix = prefix_of(sensor)
    given = [key for key in MOUNTING_KEYS if values.get(prefix + key.name) not in (None, "")]
    try:
        return Mounting(**{key.name: convert(key, values[prefix + key.name]) for key in given})
    except InputError as error:
        raise InputError(f"{prefix}{error}") from None


def setup_of(values: Mapping[str, Any]) -> dict[str, Any]:
    """Return those of ``values`` that say how messages become numbers, or refuse a bad one.

    A recording needs them, to be read as the guard read. Defaults are left out. Beside the sensors'
    parameters they are ``demand_field``, a shield's ``field``; ``command_field``, a clamp's or a
    governor's; ``speed_commands``, which a plain number does not show; and ``range_sensors``.
    """

    def given(kind: str, *names: str) -> dict[str, Any]:
        keys = [Key(name, kind, "") for name in names if values.get(name)]
        return {key.name: value for key in keys if (value := convert(key, values[key.name]))}

    count = convert(_SENSOR_COUNT, values.get("range_sensors") or 1)
    setup: dict[str, Any] = {}
    for sensor in range(1, count + 1):
        prefix = prefix_of(sensor)
        setup |= given("text", f"{prefix}gap_field", f"{prefix}relative_speed_field")
        for name, value in asdict(mounting_of(values, sensor)).items():
            if value != getattr(AT_THE_BUMPER, name):
                setup[prefix + name] = value
    setup |= given("text", "speed_field", "demand_field", "command_field")
    setup |= given("flag", "speed_commands")
    return setup | {"range_sensors": count} if count > 1 else setup


@dataclass(frozen=True)
class SensorTopic:
    """One stream of a vehicle's readings.

    Attributes:
        role: `GAP`, `SPEED` or `RELATIVE_SPEED`.
        sensor: The number of its range sensor. It is 1 for the speed.
        standard: Its topic in a simulation and in the monitor's recordings.
        topic: Its topic on the rig.
    """

    role: str
    sensor: int
    standard: str
    topic: str

    @property
    def name(self) -> str:
        """Its name in diagnostics, such as ``gap`` or ``gap_2``."""
        return topics.of_sensor(self.role, self.sensor)

    def parameter(self, ending: str) -> str:
        """Return the name of its ``topic``, ``type`` or ``field`` parameter."""
        return f"{prefix_of(self.sensor)}{self.role}_{ending}"


def sensor_topics(
    settings: Mapping[str, Any], terms: ShieldTerms | None, vehicle: int
) -> list[SensorTopic]:
    """List a vehicle's streams. With no terms, it has one range sensor with a relative speed."""
    standard = []
    has_field = terms is not None and terms.field is not None
    for number, sensor in _range_sensors(terms):
        gap = topics.scan(vehicle) if has_field else topics.gap_range(vehicle, number)
        standard.append((GAP, number, gap))
        if sensor.relative_speed_sensor and not has_field:
            standard.append((RELATIVE_SPEED, number, topics.relative_speed(vehicle, number)))
    standard.insert(1, (SPEED, 1, topics.odometry(vehicle)))
    found = []
    for role, number, usual in standard:
        given = settings.get(f"{prefix_of(number)}{role}_topic", "")
        found.append(SensorTopic(role, number, usual, topics.numbered(given, vehicle) or usual))
    return found


def _range_sensors(terms: ShieldTerms | None) -> list[tuple[int, SensorTerms]]:
    return list(enumerate((SensorTerms(),) if terms is None else terms.range_sensors, start=1))
