"""The guard's parameters as its mode sees them. One that the mode has no use for is refused."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from ...errors import InputError, listed
from ...model.values import Key
from ...safety.modes import SHIELD
from ...safety.shield.guard import COMMAND_TIMEOUT
from ...wiring.sensors import prefix_of, sensor_keys
from ..middleware import WARN, log
from ..parameters import typed
from ..private_rclpy import parameter_overrides
from .declarations import GUARD, NOT_FOR_A_SHIELD, SHIELD_ONLY
from .shield.terms import load_terms

_KEYS = {key.name: key for key in GUARD}


def keys_for(node: Any) -> list[Key]:
    """Return the guard's keys, with the defaults of the mode that the node was started in."""
    given = {
        name: typed(_KEYS[name], value) if name in _KEYS else value
        for name, value in parameter_overrides(node).items()
    }
    if given.get("mode") != SHIELD.name:
        refuse_unused(given, is_shield=False)
        return list(GUARD)
    refuse_unused(given, is_shield=True)
    followers = load_terms(given.get("certificate_file", "")).followers
    wiring = followers[1]  # it is the same for all followers
    for number, sensor in enumerate(wiring.range_sensors, start=1):
        for key in sensor_keys(wiring):
            is_relative = key.name.startswith(f"{prefix_of(number)}relative_speed_")
            is_given = given.get(key.name, key.default) != key.default
            if is_relative and is_given and not sensor.relative_speed_sensor:
                raise InputError(
                    f"{key.name}: the certificate's shield.relative_speed_sensor is false"
                )
    for name in ("manual_topic", "yaw_rate_field"):
        if given.get(name) and wiring.field is None:
            raise InputError(f"{name}: needs a certificate whose scenario has a field section")
    if "vehicles" not in given and len(followers) > 1:
        everyone = listed(list(followers))
        log(
            node,
            WARN,
            f"vehicles: not given, so this guard serves all the certificate's followers "
            f"({everyone}), and brakes each whose sensors it does not hear. "
            "On a vehicle, give that vehicle's number.",
        )
    kind = "TwistStamped" if wiring.speed_commands else "AccelStamped"
    changes: dict[str, dict[str, Any]] = {
        "vehicles": {"default": list(followers)},
        "message_type": {"default": f"geometry_msgs/msg/{kind}"},
        "command_timeout": {"default": COMMAND_TIMEOUT, "read_only": True},
        "sensor_timeout": {"default": None},
        "certificate_file": {"read_only": False},
    }
    keys = _KEYS | {key.name: key for key in sensor_keys(wiring)}
    return [replace(key, **changes.get(name, {})) for name, key in keys.items()]


def refuse_unused(values: Mapping[str, Any], is_shield: bool) -> None:
    """Raise an `InputError` for a value that the mode would not act on."""
    if is_shield:
        reasons = {name: f"a shield has none: {why}" for name, why in NOT_FOR_A_SHIELD.items()}
    else:
        reasons = {key.name: "only the mode shield has it" for key in SHIELD_ONLY}
    for name, reason in reasons.items():
        default = 0.0 if name == "scan_heading" else _KEYS[name].default
        if values.get(name, default) != default:
            raise InputError(f"{name}: {reason}")
