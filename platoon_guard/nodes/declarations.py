"""Each node's own parameters. This needs no ROS, so that the docs can be checked against it."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

from ..errors import InputError
from ..model.keys import KEYS, MAX_VEHICLES
from ..model.values import Key
from ..recording.options import OPTIONS
from ..safety.modes import CLAMP, GUARDING, MODES, Mode
from ..wiring.sensors import sensor_keys
from .guard.declarations import GUARD, GUARD_KEYS

_fixed = partial(Key, read_only=True)  # it cannot be set while the node runs
_vehicles = partial(_fixed, "vehicles", "integers", at_least=1, at_most=MAX_VEHICLES)
_input_domain = partial(_fixed, "input_domain_id", "integer", default=-1, at_least=-1, at_most=232)

# fmt: off
PLANNER = (
    Key("scenario", "text", "The scenario file; default: the paper's platoon", ""),
)

SIMULATOR_OWN = (
    _fixed("scenario", "text", "The scenario file; default: the bag's, or the paper's platoon", ""),
    _fixed("guard", "text", "The guard that the vehicles obey; default: the scenario's, or clamp",
           choices=tuple(MODES)),
    _fixed("free_running", "flag", "Run in real time, publish sensors and obey actuator topics; "
           "default: with the shield, which needs it"),
    Key("speed", "number", "Simulated seconds a second; 0 is as fast as it can. Free-running, it "
        "must be 1", 1.0, at_least=0),
    _fixed("stop_when_done", "flag", "End where `simulate` would, even with no "
           "`simulation.duration`", False),
    _fixed("result_file", "text", "Where to write the run's summary, gaps and speeds, as JSON", ""),
    _fixed("record", "text", "Where to record a rosbag2", ""),
    _fixed("external", "flag", "Send no commands, and obey other nodes, such as `ros2 bag play`. "
           "Free-running, it then plays no attack", False),
    _fixed("bag", "text", "A recording to play in place of the CACC and the attacks", ""),
    _fixed("certificate_file", "text", "Shield: the guards' certificate, by which the run is "
           "judged; default: the one planned from the scenario", ""),
    Key("silent_sensors", "texts", "Free-running: sensor topics to leave silent, as in "
        "`vehicle_2/range`. `''` is none"),
)

WATCHDOG = (
    _fixed("certificate_file", "text", "The shield's certificate", ""),
    _vehicles("The vehicles it watches; default: all that the certificate has"),
    Key("armed", "flag", "While false, it sends nothing, and warns", True),
    _fixed("message_type", "text", "As for the guard", ""),
    _fixed("field", "text", "As for the guard", ""),
    _fixed("pass_fields", "texts", "As for the guard"),
    GUARD_KEYS["output_topic"],
)

FOLLOWER_OWN = (
    _fixed("scenario", "text", "The scenario file; give this or `certificate_file`", ""),
    _fixed("certificate_file", "text", "A certificate, which holds the controller's gains too", ""),
    _vehicles("The vehicles it drives; default: all followers"),
    _fixed("mode", "text", "The mode of the vehicles' guards; default: as the scenario implies",
           choices=tuple(MODES)),
    _fixed("cacc_timeout", "number", "A CACC term this old counts as zero, s", 1.1,
           at_least=1e-3, at_most=1e7),
    _fixed("sensor_timeout", "number", "It brakes when a sensor is silent for this long, s; "
           "default: 0.25, or three times `shield.sensor_period`", above=0, at_most=1e7),
    _fixed("output_prefix", "text", "Prefix of each topic that it publishes, so that another node "
           "can intercept them", ""),
    _fixed("message_type", "text", "As for the guard: the type of the demands to a shield, or of "
           "the CACC term around a clamp", ""),
    _fixed("field", "text", "As for the guard: that type's field", ""),
    _input_domain("DDS domain of V2V, and of the demands to a shield; -1 is the node's own"),
    _fixed("pass_fields", "texts", "As for the guard: the fields that steer"),
    _fixed("steering_topic", "text", "A lane keeper's commands, of the demands' type, whose "
           "steering it passes on; default: none, or with a field `vehicle_{i}/steering`", ""),
    GUARD_KEYS["demand_topic"],
    GUARD_KEYS["output_topic"],
)

MONITOR_OWN = (
    _vehicles("The guarded vehicles", [1, 2, 3]),
    _fixed("mode", "text", "The guards' mode", CLAMP.name, GUARDING),
    _fixed("certificate_file", "text", "The guards' pinned certificate; default: each one on "
           "`platoon/certificate`", ""),
    _fixed("record", "text", "A new folder, in which to record a rosbag2", ""),
    _fixed("markers", "flag", "Publish `platoon/markers`", True),
    _input_domain("DDS domain of the untrusted requests; -1 is the node's own"),
    _fixed("field", "text", "The guarded field; default: the usual one of the type", ""),
    GUARD_KEYS["demand_topic"],
    GUARD_KEYS["output_topic"],
)
# fmt: on

_RECORDING = [replace(key, name=f"bag_{key.name}", read_only=True) for key in OPTIONS]

# The follower and the monitor read the same sensors as a shield, by the same parameters.
PARAMETERS = {
    "guard": GUARD,
    "watchdog": WATCHDOG,
    "follower": (*FOLLOWER_OWN, *sensor_keys()),
    "monitor": (*MONITOR_OWN, *sensor_keys()),
    "planner": PLANNER,
    "simulator": (*SIMULATOR_OWN, *_RECORDING),
}

# The followers of a simulation send under this prefix. The simulator delivers what they send, or
# what the scenario's attacks make of it.
HONEST = "honest/"

SCENARIO = tuple(key for key in KEYS.values() if key.kind not in ("matrix", "records"))


def runs_freely(simulator: Mapping[str, Any], mode: Mode) -> bool:
    """Say whether a simulator with these parameters runs freely. Refuse those that clash."""
    free = simulator.get("free_running")
    if mode.guards_whole_demand and free is False:
        raise InputError(f"free_running: the {mode.label} has no lockstep")
    if not (free or mode.guards_whole_demand):
        return False
    why = f"the {mode.label} runs" if mode.guards_whole_demand else "free-running vehicles move"
    if simulator.get("speed", 1) != 1:
        raise InputError(f"speed: {why} in real time, so it must be 1, not {simulator['speed']:g}")
    if simulator.get("bag"):
        raise InputError(
            f"bag: {why} in real time, on live sensors, which a recording cannot answer; "
            f"play it offline, with platoon-guard replay --guard {mode.name}"
        )
    return True
