"""The watchdog's parameters. This needs no ROS, so that the docs can be checked against it."""

from ...model.keys import MAX_VEHICLES
from ...model.values import Key
from ..guard.declarations import GUARD_KEYS

# fmt: off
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
# fmt: on
