"""Small bags, written with rosbags alone."""

from rosbags import rosbag1, rosbag2
from rosbags.typesys import Stores, get_types_from_msg, get_typestore

from platoon_guard.model.time_units import nanoseconds

FLOAT = "std_msgs/msg/Float64"
START = 1_700_000_000 * 10**9


def write_bag(path, rows, storage="mcap", definitions=None, start=START):
    """``rows`` holds (seconds, topic, value), and a value is a number, a payload or a function."""
    ros1 = storage == "ros1"
    store = get_typestore(Stores.ROS1_NOETIC if ros1 else Stores.ROS2_JAZZY)
    for name, text in (definitions or {}).items():
        store.register(get_types_from_msg(text, name))
    plugin = rosbag2.StoragePlugin.MCAP if storage == "mcap" else rosbag2.StoragePlugin.SQLITE3
    writer = (
        rosbag1.Writer(path) if ros1 else rosbag2.Writer(path, version=8, storage_plugin=plugin)
    )
    serialize = store.serialize_ros1 if ros1 else store.serialize_cdr
    connections = {}
    with writer:
        for seconds, topic, value in rows:
            message = value(store.types) if callable(value) else store.types[FLOAT](value)
            if topic not in connections:
                connections[topic] = writer.add_connection(
                    topic, message.__msgtype__, typestore=store
                )
            payload = value if isinstance(value, bytes) else serialize(message, message.__msgtype__)
            writer.write(connections[topic], start + nanoseconds(seconds), payload)
    return path


def storage_file(bag):
    return bag if bag.is_file() else next(p for p in bag.iterdir() if p.name != "metadata.yaml")
