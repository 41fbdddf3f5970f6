"""Guards for real vehicles, with a planner unless the certificate is pinned. No simulator."""

from launch import LaunchDescription
from launch.actions import DeclareLaunchArgument, OpaqueFunction

from platoon_guard.nodes.launching import rig_nodes

ARGUMENTS = {
    "scenario": ("", "The scenario file; give this or certificate_file"),
    "certificate_file": ("", "Pins the bounds, and no planner is started"),
    "namespace": ("", "Namespace of all nodes and topics"),
    "vehicles": ("", "The vehicles guarded on this machine, as in 1,2; default: all"),
    "guard_per_vehicle": ("false", "Start guard_1, guard_2, ... in place of one guard"),
    "planner": ("true", "false where another machine runs the planner"),
    "params_file": ("", "Further parameters of the guards, but not vehicles or state_file"),
    "state_dir": ("", "Where guards keep their past bounds; default: this launch's own folder"),
    "mode": ("", "The guard's parameter"),
    "ceiling": ("", "The guard's parameter"),
    "command_timeout": ("", "The guard's parameter"),
    "input_domain_id": ("", "The guard's parameter"),
    "message_type": ("", "The guard's parameter"),
    "field": ("", "The guard's parameter"),
}


def generate_launch_description() -> LaunchDescription:
    """Describe the launch."""
    return LaunchDescription(
        [
            *(
                DeclareLaunchArgument(name, default_value=default, description=text)
                for name, (default, text) in ARGUMENTS.items()
            ),
            OpaqueFunction(function=rig_nodes),
        ]
    )
