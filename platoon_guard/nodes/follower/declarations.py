"""The follower's parameters. This needs no ROS, so that the docs can be checked against it."""

from collections.abc import Callable

from ...model.keys import MAX_VEHICLES
from ...model.values import Key
from ...safety.modes import MODES, Mode
from ...wiring import topics
from ...wiring.sensors import sensor_keys
from ..guard.declarations import SHIELD_ONLY

# fmt: off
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
    Key("output_prefix", "text", "Goes before each topic that it sends on, so that another node "
        "can stand in between", "", read_only=True),
    Key("message_type", "text", "As for the guard: the type of the demands to a shield, or of the "
        "CACC term around a clamp", "", read_only=True),
    Key("field", "text", "As for the guard: that type's field", "", read_only=True),
    Key("input_domain_id", "integer", "DDS domain of V2V, and of the demands to a shield; -1 is "
        "the node's own", -1, at_least=-1, at_most=232, read_only=True),
    Key("pass_fields", "texts", "As for the guard: the fields that steer", read_only=True),
    Key("steering_topic", "text", "A lane keeper's commands, of the demands' type, whose steering "
        "it passes on; default: none, or with a field `vehicle_{i}/steering`", "", read_only=True),
    *(key for key in SHIELD_ONLY if key.name in ("demand_topic", "output_topic")),
)
# fmt: on

# It reads the same sensors as a shield, by the same parameters.
FOLLOWER = (*FOLLOWER_OWN, *sensor_keys())


def drives_the_actuator(mode: Mode) -> bool:
    """Whether the guard comes before the follower, on the CACC term, and not after it."""
    return mode.proved and not mode.guards_whole_demand


def output_topic(mode: Mode) -> Callable[[int], str]:
    """Return the topic of a follower's whole demands."""
    return topics.demand_safe if drives_the_actuator(mode) else topics.demand


def cacc_topic(mode: Mode) -> Callable[[int], str]:
    """Return the topic of the CACC term that a follower adds."""
    return topics.command_safe if drives_the_actuator(mode) else topics.command
