"""Writing a run as a standard rosbag2, in MCAP."""

import json
import math
import shutil
import signal
import threading
from collections.abc import Sequence
from pathlib import Path
from types import TracebackType
from typing import Any

import numpy as np

from ...control.steering import yaw_rate_of
from ...model.scenario import Scenario
from ...model.sections import nested
from ...model.time_units import NANOSECONDS, nanoseconds
from ...simulation.motion import Road
from ...simulation.step import DemandStep, Step
from ...simulation.worlds.sensors import RangeReading, Reading, SpeedReading
from ...simulation.worlds.vehicles import INSTANT
from ...wiring import topics
from .new_bag import NewBag, jazzy_types, require_unused

_INFRARED = 1  # Range has no type for a radar
_ANY_RANGE = 1e6  # m: simulated vehicles pass through each other, and by default see any distance
_SAME_TIME = 100_000  # ns by which a sum of ticks may miss the start of its step


class Recorder:
    """A context manager. In the main thread, SIGINT and SIGTERM wait for the step being written."""

    def __init__(
        self, path: Path, scenario: Scenario, certificate: str | None, guarded: bool
    ) -> None:
        require_unused(path)
        self._path = path
        self._scenario = scenario
        self._certificate = certificate
        self._guarded = guarded
        self._road = Road(scenario.problem)
        self._store = jazzy_types()
        self._handlers: dict[int, Any] = {}
        self._interrupted = False

    def __enter__(self) -> "Recorder":
        self._bag = NewBag(self._path)
        if threading.current_thread() is threading.main_thread():
            for number in (signal.SIGINT, signal.SIGTERM):
                self._handlers[number] = signal.signal(number, self._interrupt)
        values = {**self._scenario.problem.values, **self._scenario.given}
        texts = {topics.SCENARIO: json.dumps(nested(values)), topics.CERTIFICATE: self._certificate}
        for topic, text in texts.items():
            if text is not None:
                self._write(topic, 0, self._make("std_msgs/String", text))
        return self

    def __exit__(
        self, kind: type | None, error: BaseException | None, traceback: TracebackType | None
    ) -> None:
        try:
            self._bag.close()  # also after an error, so that it has its index
        finally:
            for number, handler in self._handlers.items():
                signal.signal(number, handler)
        if error is not None and topics.TRUTH not in self._bag:
            shutil.rmtree(self._path)  # it holds no step, and would only block the next try

    def _interrupt(self, *_: object) -> None:
        self._interrupted = True

    def write(self, step: Step) -> None:
        """Record one step."""
        problem = self._scenario.problem
        make = self._make
        now = step.time
        answers = step.answers if self._guarded else ()
        streams = {topics.command: step.messages, topics.command_safe: answers}
        commands = [(t, topic(i + 1), v) for topic, ms in streams.items() for t, i, v in ms]
        commands.sort(key=lambda entry: entry[0])
        for time, topic, value in (entry for entry in commands if entry[0] <= now):
            self._write_command(topic, time, value)
        truth = self._array(step.state, step.disturbance, step.error, step.picked_errors)
        self._write(topics.TRUTH, now, truth)
        self._write(topics.GAPS, now, self._array(problem.gaps(step.state[None])[0]))
        names = list(problem.plant.states)
        empty = np.zeros(0)
        state = make(
            "sensor_msgs/JointState", self._header(now), names, step.measured, empty, empty
        )
        self._write(topics.STATE, now, state)
        positions, speeds = self._road.at(now, step.state)
        poses = [(position, 0.0, 0.0) for position in positions]
        exact = [SpeedReading(i + 1, 0, now / NANOSECONDS, v) for i, v in enumerate(speeds)]
        if step.vehicles is not None:
            self._write_demands(now, step.vehicles)
            exact = exact[-1:]  # a follower's odometry is its own sensor
            exact = exact if step.vehicles.steerings is None else []  # on a floor, it has a reading
            poses = poses if step.vehicles.poses is None else step.vehicles.poses.tolist()
        for reading in (*step.readings, *exact):
            self._write_reading(now, reading, poses[reading.vehicle - 1])
        for time, topic, value in (entry for entry in commands if entry[0] > now):
            self._write_command(topic, time, value)
        if self._interrupted:
            raise KeyboardInterrupt

    def _write_demands(self, time: int, step: DemandStep) -> None:
        """Record each follower's whole demands. A car's steering becomes a yaw rate."""
        values = np.array([step.requests, step.demands])
        steerings = np.zeros(values.shape) if step.steerings is None else step.steerings
        wheelbase = self._scenario["field.wheelbase"]
        for i in range(values.shape[1]):
            for row, topic in enumerate((topics.demand(i + 1), topics.demand_safe(i + 1))):
                value = float(values[row, i])
                if not (row or step.exposed):
                    continue
                if step.speeds:
                    yaw_rate = yaw_rate_of(wheelbase, float(steerings[row, i]), value)
                    self._write(topic, time, self._twist(time, value, yaw_rate))
                else:
                    self._write_command(topic, time, value)

    def _write_reading(self, now: int, reading: Reading, pose: Sequence[float]) -> None:
        """Record a reading that arrives in the step from ``now``. A lost one is no message."""
        vehicle, source = reading.vehicle, reading.source
        stamp = nanoseconds(reading.time)
        stamp = now if abs(stamp - now) < _SAME_TIME else stamp
        header = self._header(stamp, f"vehicle_{vehicle}")
        if isinstance(reading, SpeedReading):
            messages = {topics.odometry(vehicle): self._odometry(stamp, reading, pose)}
        elif isinstance(reading, RangeReading):
            limits = (reading.min_range or -_ANY_RANGE, min(reading.max_range, _ANY_RANGE))
            fields = (header, _INFRARED, 0.0, *limits, reading.distance, 0.0)
            messages = {topics.gap_range(vehicle, source): self._make("sensor_msgs/Range", *fields)}
            if (speed := reading.relative_speed) is not None:
                messages[topics.relative_speed(vehicle, source)] = self._twist(stamp, speed)
        else:
            ranges, first, increment, *limits_of_scan = reading.scan
            angles = (first, first + increment * (len(ranges) - 1), increment)
            arrays = (ranges.astype(np.float32), np.zeros(0, np.float32))
            scan = (header, *angles, INSTANT, 0.0, *limits_of_scan, *arrays)
            messages = {topics.scan(vehicle): self._make("sensor_msgs/LaserScan", *scan)}
        for topic, message in messages.items():
            self._write(topic, max(now, stamp), message)

    def _twist(self, time: int, speed: float, yaw_rate: float = 0.0) -> Any:
        turning = self._make("geometry_msgs/Vector3", 0.0, 0.0, yaw_rate)
        twist = self._make("geometry_msgs/Twist", self._vector(speed), turning)
        return self._make("geometry_msgs/TwistStamped", self._header(time), twist)

    def _write_command(self, topic: str, time: int, value: float) -> None:
        accel = self._make("geometry_msgs/Accel", self._vector(value), self._vector(0.0))
        self._write(
            topic, time, self._make("geometry_msgs/AccelStamped", self._header(time), accel)
        )

    def _odometry(self, time: int, reading: SpeedReading, place: Sequence[float]) -> Any:
        make = self._make
        covariance = np.zeros(36)
        x, y, heading = reading.pose or place
        turn = (0.0, 0.0, math.sin(heading / 2), math.cos(heading / 2))
        point = make("geometry_msgs/Point", x, y, 0.0)
        pose = make("geometry_msgs/Pose", point, make("geometry_msgs/Quaternion", *turn))
        turning = make("geometry_msgs/Vector3", 0.0, 0.0, reading.yaw_rate)
        twist = make("geometry_msgs/Twist", self._vector(reading.speed), turning)
        return make(
            "nav_msgs/Odometry",
            self._header(time, "map"),
            f"vehicle_{reading.vehicle}",
            make("geometry_msgs/PoseWithCovariance", pose, covariance),
            make("geometry_msgs/TwistWithCovariance", twist, covariance),
        )

    def _make(self, name: str, *fields: Any) -> Any:
        kind: Any = self._store.types[name.replace("/", "/msg/")]
        return kind(*fields)

    def _vector(self, x: float) -> Any:
        return self._make("geometry_msgs/Vector3", x, 0.0, 0.0)

    def _header(self, time: int, frame: str = "") -> Any:
        stamp = self._make("builtin_interfaces/Time", *divmod(time, NANOSECONDS))
        return self._make("std_msgs/Header", stamp, frame)

    def _array(self, *parts: np.ndarray) -> Any:
        layout = self._make("std_msgs/MultiArrayLayout", [], 0)
        return self._make("std_msgs/Float64MultiArray", layout, np.concatenate(parts))

    def _write(self, topic: str, time: int, message: Any) -> None:
        kind = message.__msgtype__
        if topic not in self._bag:
            self._bag.add_topic(topic, kind)
        self._bag.write(topic, time, self._store.serialize_cdr(message, kind))
