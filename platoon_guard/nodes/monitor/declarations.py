"""The monitor's parameters. This needs no ROS, so that the docs can be checked against it."""

from ...model.keys import MAX_VEHICLES
from ...model.values import Key
from ...safety.modes import CLAMP, GUARDING
from ...wiring.sensors import sensor_keys
from ..guard.declarations import SHIELD_ONLY

# fmt: off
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
    *(key for key in SHIELD_ONLY if key.name in ("demand_topic", "output_topic")),
)
# fmt: on

# It reads the same sensors as a shield, by the same parameters.
MONITOR = (*MONITOR_OWN, *sensor_keys())
