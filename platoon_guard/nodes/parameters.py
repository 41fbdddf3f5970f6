"""ROS parameters from declared keys, taken as people type them."""

import re
from array import array
from collections.abc import Callable, Iterable, Sequence
from typing import Any

from rcl_interfaces.msg import ParameterDescriptor, SetParametersResult

from ..errors import InputError, NoSafeBoundsError, listed, naming, printable, suggestion
from ..model.document import parse_document
from ..model.keys import KEYS
from ..model.sections import nearest_key
from ..model.values import Key, convert, describe
from ..safety.modes import CLAMP, OFF
from .declarations import PARAMETERS
from .middleware import WARN, log
from .private_rclpy import parameter_overrides

_OWN = {key.name for keys in PARAMETERS.values() for key in keys}
_ROS = ("use_sim_time", "start_type_description_service", "qos_overrides")


def typed(key: Key, value: Any) -> Any:
    """Convert a parameter's value. A list may come as text, since rcl refuses ``[1, 0.5]``."""
    if isinstance(value, array):
        value = value.tolist()
    if isinstance(value, str) and value.lstrip().startswith("[") and key.kind.endswith("s"):
        with naming(key.name):
            value = parse_document(value)
    if isinstance(value, bool) and OFF.name in key.choices:  # YAML reads `on` and `off` as flags
        value = CLAMP.name if value else OFF.name
    return convert(key, value)


def given_value(node: Any, key: Key) -> Any:
    """Return the value that a node was started with, even before the key is declared."""
    given = parameter_overrides(node)
    return typed(key, given[key.name]) if key.name in given else key.default


def declare(node: Any, key: Key, value: Any) -> None:
    """Declare one parameter. Its type is left open, so that ``1`` passes for ``1.0``."""
    descriptor = ParameterDescriptor(
        description=key.doc,
        additional_constraints=describe(key),
        read_only=key.read_only,
        dynamic_typing=True,
    )
    node.declare_parameter(
        key.name, [""] if value == [] else value, descriptor, ignore_override=True
    )


def declare_own(node: Any, keys: Sequence[Key]) -> dict[str, Any]:
    """Declare a node's parameters and return their values. A misspelt override is an error."""
    names = [key.name for key in keys]
    for name in parameter_overrides(node):
        if name in names or name in _OWN or name in KEYS or name.startswith(_ROS):
            continue
        if further := re.fullmatch(r"sensor_(\d+)\.(.*)", name):
            if "gap_topic" not in names:  # a guard's parameter, in a file that nodes share
                continue
            if f"sensor_{further[1]}.gap_topic" not in names:
                raise InputError(
                    f"{name}: only range sensors from 2 up to shield.range_sensors have such "
                    "names; sensor 1 has the plain ones"
                )
            if further[2] in _OWN and further[2] not in names:
                continue
        hint = suggestion(name, names)
        if any(key.startswith(name.split(".")[0] + ".") for key in KEYS):
            hint = nearest_key(name) or "."
        if hint:
            raise InputError(f"{name}: unknown parameter{hint}")
        log(node, WARN, f"{name}: unknown parameter, ignored")
    values = {key.name: given_value(node, key) for key in keys}
    for key in keys:
        declare(node, key, values[key.name])
    return values


def changes_of(parameters: Iterable[Any], keys: Iterable[Key]) -> dict[str, Any]:
    """Convert the parameters of a set request that are among ``keys``."""
    known = {key.name: key for key in keys}
    return {p.name: typed(known[p.name], p.value) for p in parameters if p.name in known}


def on_change(node: Any, keys: Sequence[Key], take: Callable[[dict[str, Any]], None]) -> None:
    """Give ``take`` the `changes_of` each set request. It refuses one by raising the reason."""

    def answer(parameters: list[Any]) -> Any:
        try:
            take(changes_of(parameters, keys))
        except (InputError, NoSafeBoundsError) as error:
            return SetParametersResult(successful=False, reason=printable(str(error)))
        return SetParametersResult(successful=True)

    node.add_on_set_parameters_callback(answer)


def served(given: list[int] | None, followers: int) -> list[int]:
    """Check the parameter ``vehicles``. By default it is all the followers."""
    vehicles = given or list(range(1, followers + 1))
    if len(set(vehicles)) < len(vehicles):
        raise InputError("vehicles: names a vehicle twice")
    if unknown := [number for number in vehicles if number > followers]:
        raise InputError(
            f"vehicles: there are no terms for vehicle {listed(unknown)}; "
            f"the followers are 1 to {followers}"
        )
    return vehicles
