"""Planner, guard and simulator."""

from launch import LaunchDescription
from launch.actions import DeclareLaunchArgument, OpaqueFunction

from platoon_guard.nodes.launching import simulation_arguments, simulation_nodes


def generate_launch_description() -> LaunchDescription:
    """Describe the launch."""
    return LaunchDescription(
        [
            *simulation_arguments(),
            DeclareLaunchArgument(
                "attack", default_value="", description="Replaces the scenario's attacks; or none"
            ),
            DeclareLaunchArgument(
                "duration", default_value="", description="Simulated seconds; default: until Ctrl-C"
            ),
            OpaqueFunction(
                function=simulation_nodes,
                args=[{"attack": "attack.kind", "duration": "simulation.duration"}],
            ),
        ]
    )
