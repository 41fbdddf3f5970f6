"""Replaying a million messages, against what rosbags takes to read and decode them."""

import contextlib
import io
import json
import math
import time
from pathlib import Path
from tempfile import TemporaryDirectory
from unittest import mock

from measuring import CONFIG, in_fresh_process, megabytes, seconds
from rosbags.highlevel import AnyReader
from rosbags.rosbag2 import StoragePlugin, Writer
from rosbags.typesys import Stores, get_typestore

MESSAGES = 1_000_000
RATE = 100  # Hz
KIND = "geometry_msgs/msg/AccelStamped"


def write(path, vehicles, messages=MESSAGES):
    store = get_typestore(Stores.ROS2_JAZZY)
    message = store.deserialize_cdr(b"\0\1\0\0" + bytes(8) + b"\1" + bytes(55), KIND)
    with Writer(path, version=8, storage_plugin=StoragePlugin.MCAP) as writer:
        topics = [
            writer.add_connection(f"/vehicle_{i + 1}/cacc/command", KIND, typestore=store)
            for i in range(vehicles)
        ]
        for k in range(messages):
            message.accel.linear.x = math.sin(k / 600 + k % vehicles)
            writer.write(
                topics[k % vehicles],
                k * 10**9 // (RATE * vehicles),
                store.serialize_cdr(message, KIND),
            )


def read_and_decode(path):
    def work():
        with AnyReader([path]) as reader:
            for connection, _, data in reader.messages():
                reader.deserialize(data, connection.msgtype)

    return seconds(work)


def replay(path, scenario):
    import platoon_guard.cli.replaying
    import platoon_guard.recording.replay  # noqa: F401 (imports are not timed)
    from platoon_guard.cli.main import main

    with contextlib.redirect_stdout(io.StringIO()) as out:
        taken = seconds(lambda: main(["replay", str(path), "--scenario", str(scenario), "--json"]))
    assert json.loads(out.getvalue())["messages"] == MESSAGES
    return taken, megabytes()


def cpu_seconds(work):
    """Return the least CPU time of three runs."""
    times = []
    for _ in range(3):
        began = time.process_time()
        work()
        times.append(time.process_time() - began)
    return min(times)


def reading_with_and_without_offsets(vehicles=8, messages=100_000):
    """Return the CPU time to read signals, as ratios to rosbags'."""
    from platoon_guard.recording.bags import definitions
    from platoon_guard.recording.options import Selection
    from platoon_guard.recording.sources import read_recording

    with TemporaryDirectory() as folder:
        write(path := Path(folder, "bag"), vehicles, messages)
        rosbags = cpu_seconds(lambda: read_and_decode(path))
        at_offsets = cpu_seconds(lambda: read_recording(path, Selection(), vehicles))
        with mock.patch.object(definitions, "offset_reader", lambda types, name, paths, full: full):
            in_full = cpu_seconds(lambda: read_recording(path, Selection(), vehicles))
    return at_offsets / rosbags, in_full / rosbags


def measure(args):
    at_offsets, in_full = in_fresh_process(reading_with_and_without_offsets)
    yield f"reading 8 vehicles: {at_offsets:.2f} times, and {in_full:.2f} decoding in full", None
    for name, vehicles in (("paper_platoon", 3), ("time_gap_cars", 2)):
        with TemporaryDirectory() as folder:
            write(path := Path(folder, "bag"), vehicles)
            turns = [
                (
                    in_fresh_process(read_and_decode, path),
                    *in_fresh_process(replay, path, CONFIG / f"{name}.yaml"),
                )
                for _ in range(3)
            ]
        reading, replaying, memory = (sorted(column)[1] for column in zip(*turns, strict=True))
        ratio = replaying / reading
        yield (
            f"{name}: {replaying:.1f} s against {reading:.1f} s, {ratio:.2f} times (target 1.5)",
            ratio <= 1.5,
        )
        yield f"{name}: {memory:.0f} MB (target 300)", memory < 300
