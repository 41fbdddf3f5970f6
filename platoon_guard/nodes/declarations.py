"""Each node's own parameters. This needs no ROS, so that the docs can be checked against it."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from ..errors import InputError
from ..model.keys import KEYS
from ..model.values import Key
from ..recording.options import OPTIONS
from ..safety.modes import MODES, Mode
from .follower.declarations import FOLLOWER as FOLLOWER
from .follower.declarations import FOLLOWER_OWN as FOLLOWER_OWN
from .guard.declarations import GUARD as GUARD
from .monitor.declarations import MONITOR as MONITOR
from .watchdog.declarations import WATCHDOG as WATCHDOG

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
    Key("external", "flag", "Send no commands, and obey those of other nodes, such as "
        "`ros2 bag play`. Free-running, it is the vehicles alone, and plays no attack", False,
        read_only=True),
    Key("bag", "text", "A recording to play in place of the CACC and the attacks", "",
        read_only=True),
    Key("certificate_file", "text", "Shield: the guards' certificate, by which the run is judged; "
        "default: the one planned from the scenario", "", read_only=True),
    Key("silent_sensors", "texts", "Free-running: sensor topics to leave silent, as in "
        "`vehicle_2/range`. `''` is none"),
)
# fmt: on

RECORDING = tuple(replace(key, name=f"bag_{key.name}", read_only=True) for key in OPTIONS)
SIMULATOR = (*SIMULATOR_OWN, *RECORDING)

NODES = (GUARD, PLANNER, SIMULATOR, FOLLOWER, MONITOR, WATCHDOG)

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
