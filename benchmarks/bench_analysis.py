"""fit and audit on an hour of 8 vehicles at 100 Hz, against what rosbags takes to decode it."""

import contextlib
import io
import json
import struct
import threading
import time
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from measuring import CONFIG, in_fresh_process, megabytes
from rosbags.highlevel import AnyReader
from rosbags.rosbag2 import StoragePlugin, Writer
from rosbags.typesys import Stores, get_typestore
from scipy.signal import lfilter
from tqdm import tqdm

HOUR = 3600  # s
VEHICLES = 8
RATE = 100  # Hz
LAG = 0.25  # s
DELAY = 0.08  # s
GAP = 40.0  # m
# (seconds, demand in m/s²). The demands add up to zero, so each round starts at the same speed.
ROUND = ((4, 0), (2, -8), (4, 2), (2, -2), (2, 0), (6, 2))
TARGETS = {"audit": 1.5, "fit": 3.0}
# Each topic's type, the message's part that holds its number, and that number's name and code.
TOPICS = {
    "demand_safe": ("geometry_msgs/msg/AccelStamped", lambda m: m.accel.linear, "x", "d"),
    "odom": ("nav_msgs/msg/Odometry", lambda m: m.twist.twist.linear, "x", "d"),
    "range": ("sensor_msgs/msg/Range", lambda m: m, "range", "f"),
}
_MARK = 1234.5


def drive(duration):
    """Return each topic's values. All vehicles get the same demands, so the gaps stay."""
    count = duration * RATE
    demands = np.resize(np.concatenate([np.full(s * RATE, float(u)) for s, u in ROUND]), count)
    acting = np.pad(demands, (round(DELAY * RATE), 0))[:count]
    fade = np.exp(-1 / RATE / LAG)
    accelerations = lfilter([0, 1 - fade], [1, -fade], acting)
    speeds = 25 + np.append(0, np.cumsum(acting)[:-1]) / RATE - LAG * accelerations
    noise = np.random.default_rng(0).uniform
    values = {}
    for vehicle in range(1, VEHICLES + 1):
        values[vehicle, "odom"] = speeds + noise(-0.03, 0.03, count)
        if vehicle < VEHICLES:
            values[vehicle, "demand_safe"] = demands
            values[vehicle, "range"] = GAP + noise(-0.1, 0.1, count)
    return values


def template(store, topic):
    """Return a payload, and the function that puts a number into it: far cheaper than rosbags."""
    kind, part, name, code = TOPICS[topic]
    message = blank(store, kind)
    if topic == "range":
        message.max_range = 200.0
    setattr(part(message), name, _MARK)
    payload = bytearray(store.serialize_cdr(message, kind))
    number = struct.Struct(f"<{code}")
    return payload, number.pack_into, payload.index(number.pack(_MARK))


def blank(store, kind):
    def value(node):
        _, detail = node
        if isinstance(detail, str):
            return blank(store, detail)
        if isinstance(detail[0], str):
            return "" if detail[0] == "string" else 0
        return np.zeros(detail[1])

    return store.types[kind](*(value(node) for _, node in store.fielddefs[kind][1]))


def write(path, duration):
    store = get_typestore(Stores.ROS2_JAZZY)
    stamp = struct.Struct("<iI").pack_into
    with Writer(path, version=8, storage_plugin=StoragePlugin.MCAP) as writer:
        streams = [
            (
                writer.add_connection(f"/vehicle_{i}/{topic}", TOPICS[topic][0], typestore=store),
                *template(store, topic),
                values.tolist(),
            )
            for (i, topic), values in drive(duration).items()
        ]
        for step in range(duration * RATE):
            now = step * 10**9 // RATE
            for connection, payload, put, offset, values in streams:
                stamp(payload, 4, *divmod(now, 10**9))
                put(payload, offset, values[step])
                writer.write(connection, now, bytes(payload))
    return len(streams) * duration * RATE


def read_and_decode(path):
    began = time.process_time()
    with AnyReader([path]) as reader:
        for connection, _, data in reader.messages():
            reader.deserialize(data, connection.msgtype)
    return time.process_time() - began


class Terminal(io.StringIO):
    def isatty(self):
        return True


def analyse(command, path):
    """Return a command's CPU time, its peak memory, and whether it showed progress."""
    import platoon_guard.cli.auditing
    import platoon_guard.cli.fitting  # noqa: F401 (imports are not timed)
    from platoon_guard.cli.main import main

    tqdm.set_lock(threading.RLock())  # its own is a semaphore, which the pool would leak
    flags = ["--scenario", str(CONFIG / "highway_shield.yaml")] if command == "audit" else []
    with (
        contextlib.redirect_stdout(io.StringIO()) as out,
        contextlib.redirect_stderr(Terminal()) as terminal,
    ):
        began = time.process_time()
        status = main([command, str(path), "--json", *flags])
        taken = time.process_time() - began
    found = json.loads(out.getvalue())
    assert status == 0
    if command == "fit":
        lags = [vehicle["lag"] for vehicle in found["vehicles"]]
        assert len(lags) == VEHICLES - 1 and np.allclose(lags, LAG, rtol=0.15)
    else:
        for each in found["assumptions"]:  # the log has no relative speed
            expected = "partly tested" if each["assumption"] == "sensors" else "held"
            assert each["verdict"] == expected
        assert found["least_spare"] > 0
    return taken, megabytes(), "%|" in terminal.getvalue()


def measure(args, duration=HOUR):
    with TemporaryDirectory() as folder:
        in_fresh_process(write, tenth := Path(folder, "tenth"), duration // 10)
        messages = in_fresh_process(write, whole := Path(folder, "whole"), duration)
        rosbags = in_fresh_process(read_and_decode, whole)
        yield f"rosbags: {rosbags:.1f} s of CPU time for {messages:,} messages", None
        for command, target in TARGETS.items():
            taken, memory, shown = in_fresh_process(analyse, command, whole)
            ratio = taken / rosbags
            yield f"{command}: {taken:.1f} s, {ratio:.2f} times (target {target})", ratio <= target
            yield f"{command}: {memory:.0f} MB (target 500)", memory < 500
            yield f"{command}: progress is {'shown' if shown else 'not shown'}", shown
            growth = taken / in_fresh_process(analyse, command, tenth)[0]
            yield f"{command}: {growth:.1f} times a tenth of the log (target 12)", growth <= 12
