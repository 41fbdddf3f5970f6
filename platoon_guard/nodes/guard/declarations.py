"""The guard's parameters. This needs no ROS, so that the docs can be checked against it."""

from collections.abc import Mapping
from typing import Any

from ...errors import InputError
from ...model.keys import MAX_VEHICLES
from ...model.values import Key
from ...safety.modes import CLAMP, GUARDING
from ...wiring.sensors import RANGE_SENSOR_KEYS, SPEED_KEYS

# fmt: off
_GENERAL = (
    Key("vehicles", "integers", "The vehicles it serves; for a shield, by default all in its "
        "certificate", [1, 2, 3], at_least=1, at_most=MAX_VEHICLES, read_only=True),
    Key("mode", "text", "The kind of guard. It cannot change while running", CLAMP.name, GUARDING),
    Key("certificate_file", "text", "Use only this certificate, and none from the planner. A "
        "shield needs it, and only a shield can change it while running", "", read_only=True),
    Key("ceiling", "numbers", "Caps the magnitude of every output, whatever a certificate says: "
        "one number, or one per vehicle served, m/s²; default: none", at_least=0, read_only=True),
    Key("command_timeout", "number", "After this long with no request, send zero, s. A shield "
        "brakes gently instead, after a fixed 0.25 s unless set at the start", 1.0,
        at_least=1e-3, at_most=1e7),
    Key("jerk_limit", "number", "Limit on the command's rate of change, m/s³; 0 is none", 0.0,
        at_least=0),
    Key("clamp_warning", "number", "Warn when most commands are clamped for this long, s", 2.0,
        above=0),
    Key("autostart", "flag", "Configure and activate at start-up", True, read_only=True),
    Key("input_domain_id", "integer", "DDS domain of the untrusted commands; -1 is the node's own",
        -1, at_least=-1, at_most=232, read_only=True),
    Key("message_type", "text", "Type of the commands, in and out. For a shield of speed commands "
        "the default is `TwistStamped`", "geometry_msgs/msg/AccelStamped", read_only=True),
    Key("field", "text", "The guarded message field; default: the usual one of the type", "",
        read_only=True),
    Key("pass_fields", "texts", "Message fields that pass too; default: `header.stamp` for "
        "`AccelStamped`, else none; for a shield, the steering. `''` is none", read_only=True),
    Key("state_file", "text", "Where it keeps its past bounds across a restart", "",
        read_only=True),
    Key("wait_for_peers", "flag", "Send zero until the guards of all other vehicles report the "
        "same pinned bounds", False, read_only=True),
    Key("actuator_delay", "number", "Governor: the part of `governor.delay` that comes after the "
        "guard, s", 0.0, at_least=0, read_only=True),
    Key("lockstep", "flag", "Governor, with the simulator only: wait for commands that carry the "
        "state's stamp, and ignore its age", False, read_only=True),
)

SHIELD_ONLY = (
    Key("demand_topic", "text", "Shield: the untrusted demands. In each topic, `{i}` is the "
        "vehicle's number; default: `vehicle_{i}/demand`", "", read_only=True),
    Key("output_topic", "text", "Shield: what the actuator obeys; default: "
        "`vehicle_{i}/demand_safe`", "", read_only=True),
    Key("manual_topic", "text", "Shield with a field: an operator's commands, in the guard's own "
        "domain. They override the demands, are guarded too, and alone may reverse; default: none",
        "", read_only=True),
    *RANGE_SENSOR_KEYS,
    *SPEED_KEYS,
    Key("yaw_rate_field", "text", "Shield with a field: the yaw rate in the speed's messages, "
        "rad/s; default: the type's usual one", "", read_only=True),
    Key("sensor_timeout", "number", "Shield: older readings are dropped, s. By default it is at "
        "least three sensor periods", 0.25, at_least=1e-3, at_most=60, read_only=True),
    Key("unstamped_age", "number", "Shield: the age of a reading with no stamp when it is sent, s; "
        "default: `shield.sensor_period`, with a warning", at_least=0, at_most=60, read_only=True),
    Key("changed_vehicles", "integers", "Shield: vehicles that already obey the next "
        "`certificate_file`. Not checked, and cleared by the next change of terms",
        at_least=1, at_most=MAX_VEHICLES),
    Key("clear_blind_zone", "integers", "Shield: set it to a vehicle's number each time you have "
        "seen that a target which vanished ahead of it is gone",
        at_least=1, at_most=MAX_VEHICLES),
)
# fmt: on

GUARD = (*_GENERAL, *SHIELD_ONLY)
GUARD_KEYS = {key.name: key for key in GUARD}

_NOT_FOR_A_SHIELD = {
    "ceiling": "it would cut braking; set shield.accel in the scenario",
    "jerk_limit": "it would delay braking; set shield.buffer in the scenario",
    "state_file": "it assumes the worst of the time before its start",
    "wait_for_peers": "it needs no other guard",
    "actuator_delay": "set shield.delay in the scenario",
    "lockstep": "it answers each demand as it arrives",
}


def refuse_unused(values: Mapping[str, Any], is_shield: bool) -> None:
    """Raise an `InputError` for a value that the mode would not act on."""
    if is_shield:
        reasons = {name: f"a shield has none: {why}" for name, why in _NOT_FOR_A_SHIELD.items()}
    else:
        reasons = {key.name: "only the mode shield has it" for key in SHIELD_ONLY}
    for name, value in values.items():
        is_neutral = (name, value) == ("scan_heading", 0.0)
        if name in reasons and value != GUARD_KEYS[name].default and not is_neutral:
            raise InputError(f"{name}: {reasons[name]}")
