"""Each node's own parameters. This needs no ROS, so that the docs can be checked against it."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from ..errors import InputError
from ..model.keys import KEYS, MAX_VEHICLES
from ..model.values import Key
from ..recording.options import OPTIONS
from ..safety.modes import CLAMP, GUARDING, MODES, Mode
from ..wiring.sensors import sensor_keys
from .guard.declarations import GUARD, GUARD_KEYS

# fmt: off
PLANNER = (
    Key("scenario", "text", "The scenario file; default: the paper's platoon", ""),
)

SIMULATOR_OWN = (
    Key("scenario", "text", "The scenario file; default: the bag's, or the paper's platoon", "",
        read_only=True),
    Key("guard", "text", "What the vehicles obey; default: the scenario's guard, or clamp. With "
        "off they take the raw commands", None, tuple(MODES), read_only=True),
    Key("free_running", "flag", "Run in real time, publish sensors and obey actuator topics; "
        "default: with the shield, which needs it", read_only=True),
    Key("speed", "number", "Simulated seconds a second; 0 is as fast as it can. Free-running, it "
        "must be 1", 1.0, at_least=0),
    Key("stop_when_done", "flag", "End where offline `simulate` would, even with no "
        "`simulation.duration`", False, read_only=True),
    Key("result_file", "text", "Where to write the run's summary, gaps and speeds, as JSON", "",
        read_only=True),
    Key("record", "text", "Where to record a rosbag2", "", read_only=True),
    Key("external", "flag", "Send no commands, and obey other nodes, such as `ros2 bag play`. "
        "Free-running, it then plays no attack", False, read_only=True),
    Key("bag", "text", "A recording to play in place of the CACC and the attacks", "",
        read_only=True),
    Key("certificate_file", "text", "Shield: the guards' certificate, by which the run is judged; "
        "default: the one planned from the scenario", "", read_only=True),
    Key("silent_sensors", "texts", "Free-running: sensor topics to leave silent, as in "
        "`vehicle_2/range`. `''` is none"),
)

WATCHDOG = (
    Key("certificate_file", "text", "The shield's certificate, which gives the stop and "
        "`shield.period`", "", read_only=True),
    Key("vehicles", "integers", "The vehicles it watches; default: all that the certificate has",
        at_least=1, at_most=MAX_VEHICLES, read_only=True),
    Key("armed", "flag", "While false, it sends nothing, and warns", True),
    Key("message_type", "text", "As for the guard", "", read_only=True),
    Key("field", "text", "As for the guard", "", read_only=True),
    Key("pass_fields", "texts", "As for the guard", read_only=True),
    GUARD_KEYS["output_topic"],
)

FOLLOWER_OWN = (
    Key("scenario", "text", "The scenario file; give this or `certificate_file`", "",
        read_only=True),
    Key("certificate_file", "text", "A certificate, which holds the controller's gains too", "",
        read_only=True),
    Key("vehicles", "integers", "The vehicles it drives; default: all followers",
        at_least=1, at_most=MAX_VEHICLES, read_only=True),
    Key("mode", "text", "The mode of the vehicles' guards; default: the scenario's `guard`, or "
        "else the one that its sections are written for", choices=tuple(MODES), read_only=True),
    Key("cacc_timeout", "number", "A CACC term this old counts as zero, s", 1.1,
        at_least=1e-3, at_most=1e7, read_only=True),
    Key("sensor_timeout", "number", "It brakes when a sensor is silent for this long, s; default: "
        "0.25, or three times `shield.sensor_period`", above=0, at_most=1e7, read_only=True),
    Key("output_prefix", "text", "Prefix of each topic that it publishes, so that another node "
        "can intercept them", "", read_only=True),
    Key("message_type", "text", "As for the guard: the type of the demands to a shield, or of the "
        "CACC term around a clamp", "", read_only=True),
    Key("field", "text", "As for the guard: that type's field", "", read_only=True),
    Key("input_domain_id", "integer", "DDS domain of V2V, and of the demands to a shield; -1 is "
        "the node's own", -1, at_least=-1, at_most=232, read_only=True),
    Key("pass_fields", "texts", "As for the guard: the fields that steer", read_only=True),
    Key("steering_topic", "text", "A lane keeper's commands, of the demands' type, whose steering "
        "it passes on; default: none, or with a field `vehicle_{i}/steering`", "", read_only=True),
    GUARD_KEYS["demand_topic"],
    GUARD_KEYS["output_topic"],
)

MONITOR_OWN = (
    Key("vehicles", "integers", "The guarded vehicles", [1, 2, 3],
        at_least=1, at_most=MAX_VEHICLES, read_only=True),
    Key("mode", "text", "The guards' mode, which decides the topics of requests and outputs",
        CLAMP.name, GUARDING, read_only=True),
    Key("certificate_file", "text", "The guards' pinned certificate; default: each one on "
        "`platoon/certificate`", "", read_only=True),
    Key("record", "text", "A new folder, in which to record a rosbag2", "", read_only=True),
    Key("markers", "flag", "Publish `platoon/markers`", True, read_only=True),
    Key("input_domain_id", "integer", "DDS domain of the untrusted requests; -1 is the node's own",
        -1, at_least=-1, at_most=232, read_only=True),
    Key("field", "text", "The guarded field; default: the usual one of the type", "",
        read_only=True),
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
