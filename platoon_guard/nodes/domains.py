"""Second nodes of a process, which only listen, or which stand in the DDS domain of V2V."""

from collections.abc import Sequence
from typing import Any

from rclpy.context import Context
from rclpy.node import Node
from rclpy.parameter import Parameter

from ..errors import InputError


def quiet_node(name: str, context: Any, namespace: str, remapped: bool = False) -> Any:
    """Return a node with no publisher and no service. No executor is to spin it.

    The context's arguments apply to it only if it is ``remapped``.
    """
    off = ("use_sim_time", "start_type_description_service")
    node = Node(
        name,
        context=context,
        namespace=namespace,
        use_global_arguments=remapped,
        enable_rosout=False,
        start_parameter_services=False,
        parameter_overrides=[Parameter(parameter, value=False) for parameter in off],
    )
    for publisher in list(node.publishers):  # /parameter_events
        node.destroy_publisher(publisher)
    return node


def node_in_domain(owner: Any, domain: int, name: str, args: Sequence[str] = ()) -> Any:
    """Return a `quiet_node` in ``input_domain_id``, or ``owner`` for -1. It ends with its owner."""
    if domain < 0:
        return owner
    if domain == owner.context.get_domain_id():
        whose = name.partition("_")[0]
        raise InputError(
            f"input_domain_id: {domain} is the {whose}'s own domain, and isolates nothing"
        )
    context = Context()
    context.init(list(args), initialize_logging=False, domain_id=domain)
    owner.context.on_shutdown(context.try_shutdown)
    return quiet_node(name, context, owner.get_namespace(), remapped=bool(args))
