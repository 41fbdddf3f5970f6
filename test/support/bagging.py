"""Small bags, written with rosbags alone, and a short way to read them."""

import math

import numpy as np
from rosbags import rosbag1, rosbag2
from rosbags.typesys import Stores, get_types_from_msg, get_typestore

from platoon_guard.model.time_units import nanoseconds
from platoon_guard.recording.options import ReadingOptions
from platoon_guard.recording.reading import open_recording, read_from
from platoon_guard.recording.signals import SignalRequest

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


def read_fields(path, wanted):
    """Return the signal of each (topic, field), by receive time."""
    with open_recording(path, ReadingOptions()) as bag:
        return read_from(bag, [SignalRequest(*each) for each in wanted], ReadingOptions()).signals


def header(types, seconds, frame=""):
    time = types["builtin_interfaces/msg/Time"](*divmod(START + round(seconds * 1e9), 10**9))
    return types["std_msgs/msg/Header"](time, frame)


def moving(speed, stamp, yaw_rate=0.0):
    def message(types):
        vector = types["geometry_msgs/msg/Vector3"]
        twist = types["geometry_msgs/msg/Twist"](
            vector(speed, 0.0, 0.0), vector(0.0, 0.0, yaw_rate)
        )
        return types["geometry_msgs/msg/TwistStamped"](header(types, stamp), twist)

    return message


def scanned(ranges, stamp, range_min=0.15):
    def message(types):
        beams = np.array(ranges, np.float32)
        limits = (0.0, 2 * math.pi, 2 * math.pi / 360, 0.0, 0.1, range_min, 8.0)
        head = header(types, stamp, "laser")
        return types["sensor_msgs/msg/LaserScan"](head, *limits, beams, beams[:0])

    return message


def turned(yaw):
    def message(types):
        place = types["geometry_msgs/msg/Vector3"](0.0, 0.0, 0.1)
        turn = types["geometry_msgs/msg/Quaternion"](0.0, 0.0, math.sin(yaw / 2), math.cos(yaw / 2))
        move = types["geometry_msgs/msg/Transform"](place, turn)
        link = types["geometry_msgs/msg/TransformStamped"](
            header(types, 0, "base_link"), "laser", move
        )
        return types["tf2_msgs/msg/TFMessage"]([link])

    return message
