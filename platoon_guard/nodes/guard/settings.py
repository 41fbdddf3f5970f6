"""The guard's parameters as its mode sees them. One that the mode has no use for is refused."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from ...errors import InputError, listed
from ...model.values import Key
from ...safety.modes import SHIELD
from ...safety.rig.guard import Rig
from ..middleware import WARN, log
from ..parameters import typed
from ..private_rclpy import parameter_overrides
from .declarations import GUARD, NOT_FOR_A_SHIELD, SHIELD_ONLY
from .shield.terms import load_terms

_KEYS = {key.name: key for key in GUARD}
_RELATIVE_SPEED = ("relative_speed_topic", "relative_speed_type", "relative_speed_field")


def keys_for(node: Any) -> list[Key]:
    """Return the guard's keys, with the defaults of the mode that the node was started in."""
    given = {
        name: typed(_KEYS[name], value)
        for name, value in parameter_overrides(node).items()
        if name in _KEYS
    }
    if given.get("mode") != SHIELD.name:
        refuse_unused(given, is_shield=False)
        return list(GUARD)
    refuse_unused(given, is_shield=True)
    followers = load_terms(given.get("certificate_file", "")).followers
    wiring = followers[1]
    if not wiring.relative_speed_sensor:
        reason = "the certificate's shield.relative_speed_sensor is false"
        _refuse(given, dict.fromkeys(_RELATIVE_SPEED, reason))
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
    slowest_sensor = max(terms.sensor_period for terms in followers.values())
    changes: dict[str, dict[str, Any]] = {
        "vehicles": {"default": list(followers)},
        "message_type": {"default": f"geometry_msgs/msg/{kind}"},
        "command_timeout": {"default": Rig.request_timeout, "read_only": True},
        "sensor_timeout": {"default": max(Rig.sensor_timeout, 3 * slowest_sensor)},
        "certificate_file": {"read_only": False},
    }
    return [replace(key, **changes.get(key.name, {})) for key in GUARD]


def refuse_unused(values: Mapping[str, Any], is_shield: bool) -> None:
    """Raise an `InputError` for a value that the mode would not act on."""
    if is_shield:
        reasons = {name: f"a shield has none: {why}" for name, why in NOT_FOR_A_SHIELD.items()}
    else:
        reasons = {key.name: "only the mode shield has it" for key in SHIELD_ONLY}
    _refuse(values, reasons)


def _refuse(values: Mapping[str, Any], reasons: Mapping[str, str]) -> None:
    for name, reason in reasons.items():
        if name in values and values[name] != _KEYS[name].default:
            raise InputError(f"{name}: {reason}")
