"""A recording, played into the real guard and the simulator."""

from launch import LaunchDescription
from launch.actions import DeclareLaunchArgument, OpaqueFunction

from platoon_guard.nodes.launching import simulation_arguments, simulation_nodes

SELECTION = {
    "topics": "Topics or columns of commands, NAME[=VEHICLE], separated by commas",
    "fields": "The number in each message: one path, or one for each topic",
    "leader": "The topic or column of the leader's speed",
    "leader_field": "The speed in each of its messages",
    "smooth": "Seconds over which to average the leader's speed",
    "time": "A table's time column",
    "others": "What vehicles with no recorded command get: auto, honest or zero",
    "msg_dir": "A folder of PACKAGE/msg/NAME.msg definitions",
}


def generate_launch_description() -> LaunchDescription:
    """Describe the launch."""
    about_bag = "The recording. With none, the vehicles obey other nodes, such as 'ros2 bag play'"
    return LaunchDescription(
        [
            DeclareLaunchArgument("bag", default_value="", description=about_bag),
            *simulation_arguments(),
            *(
                DeclareLaunchArgument(name, default_value="", description=text)
                for name, text in SELECTION.items()
            ),
            OpaqueFunction(
                function=simulation_nodes,
                args=[{"bag": "bag"} | {name: f"bag_{name}" for name in SELECTION}],
            ),
        ]
    )
