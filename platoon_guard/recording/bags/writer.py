"""Writing a run as a standard rosbag2, in MCAP."""

import json
import shutil
import signal
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
from rosbags.interfaces import Nodetype

from ...control.steering import yaw_rate_of
from ...model.scenario import Scenario
from ...model.sections import nested
from ...model.time_units import NANOSECONDS, nanoseconds
from ...simulation.motion import Road
from ...simulation.step import DemandStep, Step
from ...simulation.worlds.sensors import RangeReading, Reading, SpeedReading
from ...wiring import topics
from ...wiring.readings import fill_odometry, fill_scan
from .new_bag import NewBag, jazzy_types

_TWIST = "geometry_msgs/msg/TwistStamped"
_ANY_RANGE = 1e6  # m: simulated vehicles pass through each other, and by default see any distance
_SAME_TIME = 100_000  # ns by which a sum of ticks may miss the start of its step


class Recorder:
    """A context manager. In the main thread, SIGINT and SIGTERM wait for the step being written."""

    def __init__(
        self, path: Path, scenario: Scenario, certificate: str | None, guarded: bool
    ) -> None:
        self._path = path
        self._scenario = scenario
        self._certificate = certificate
        self._guarded = guarded
        self._road = Road(scenario.problem)
        self._messages: dict[str, Any] = {}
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
                with self._message(topic, "std_msgs/msg/String", 0) as message:
                    message.data = text
        return self

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        try:
            self._bag.close()  # also after an error, so that it has its index
        finally:
            for number, handler in self._handlers.items():
                signal.signal(number, handler)
        if error is not None and topics.TRUTH not in self._messages:
            shutil.rmtree(self._path)  # it holds no step, and would only block the next try

    def _interrupt(self, *_: object) -> None:
        self._interrupted = True

    def write(self, step: Step) -> None:
        """Record one step."""
        problem = self._scenario.problem
        now = step.time
        commands = [(time, topics.command(i + 1), value) for time, i, value in step.messages]
        if self._guarded:
            commands += [(time, topics.command_safe(i + 1), u) for time, i, u in step.answers]
        commands.sort(key=lambda entry: entry[0])
        for time, topic, value in (entry for entry in commands if entry[0] <= now):
            self._write_acceleration(topic, time, value)
        truth = np.concatenate([step.state, step.disturbance, step.error, step.picked_errors])
        gaps = problem.gaps(step.state[None]).flatten()
        for topic, data in ((topics.TRUTH, truth), (topics.GAPS, gaps)):
            with self._message(topic, "std_msgs/msg/Float64MultiArray", now) as array:
                array.data = data
        with self._message(topics.STATE, "sensor_msgs/msg/JointState", now) as state:
            state.name, state.position = list(problem.plant.states), step.measured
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
            self._write_acceleration(topic, time, value)
        if self._interrupted:
            raise KeyboardInterrupt

    def _write_acceleration(self, topic: str, time: int, value: float) -> None:
        with self._message(topic, "geometry_msgs/msg/AccelStamped", time) as message:
            message.accel.linear.x = value

    def _write_demands(self, time: int, step: DemandStep) -> None:
        """Record each follower's whole demands. A car's steering becomes a yaw rate."""
        values = np.array([step.requests, step.demands])
        steerings = np.zeros(values.shape) if step.steerings is None else step.steerings
        wheelbase = self._scenario["field.wheelbase"]
        for i, row in product(range(values.shape[1]), (0, 1) if step.exposed else (1,)):
            topic = (topics.demand, topics.demand_safe)[row](i + 1)
            value = float(values[row, i])
            if step.speeds:
                with self._message(topic, _TWIST, time) as message:
                    message.twist.linear.x = value
                    message.twist.angular.z = yaw_rate_of(wheelbase, steerings.item(row, i), value)
            else:
                self._write_acceleration(topic, time, value)

    def _write_reading(self, now: int, reading: Reading, pose: Sequence[float]) -> None:
        """Record a reading that arrives in the step from ``now``. A lost one is no message."""
        vehicle, source = reading.vehicle, reading.source
        stamp = nanoseconds(reading.time)
        stamp = now if abs(stamp - now) < _SAME_TIME else stamp
        message = partial(self._message, time=max(now, stamp), stamp=stamp)
        frame = f"vehicle_{vehicle}"
        if isinstance(reading, SpeedReading):
            with message(topics.odometry(vehicle), "nav_msgs/msg/Odometry") as odometry:
                pose = reading.pose or pose
                fill_odometry(odometry, vehicle, pose, reading.speed, reading.yaw_rate)
        elif isinstance(reading, RangeReading):
            with message(topics.gap_range(vehicle, source), "sensor_msgs/msg/Range") as ranged:
                ranged.header.frame_id = frame
                ranged.radiation_type = ranged.INFRARED  # there is no type for a radar
                ranged.min_range = reading.min_range or -_ANY_RANGE
                ranged.max_range = min(reading.max_range, _ANY_RANGE)
                ranged.range = reading.distance
            if reading.relative_speed is not None:
                with message(topics.relative_speed(vehicle, source), _TWIST) as relative:
                    relative.twist.linear.x = reading.relative_speed
        else:
            with message(topics.scan(vehicle), "sensor_msgs/msg/LaserScan") as scan:
                scan.header.frame_id = frame
                fill_scan(scan, reading.scan.ranges.astype(np.float32), *reading.scan[1:])

    @contextmanager
    def _message(self, topic: str, kind: str, time: int, stamp: int | None = None) -> Iterator[Any]:
        """Give a topic's one message to be filled in again, and then record it at ``time``."""
        if topic not in self._messages:
            self._bag.add_topic(topic, kind)
            self._messages[topic] = _blank(Nodetype.NAME, kind)
        message = self._messages[topic]
        if hasattr(message, "header"):
            mark = message.header.stamp
            mark.sec, mark.nanosec = divmod(time if stamp is None else stamp, NANOSECONDS)
        yield message
        self._bag.write(topic, time, jazzy_types().serialize_cdr(message, kind))


def _blank(kind: Nodetype, detail: Any) -> Any:
    """Return a message or a field that is zero, or empty."""
    if kind == Nodetype.NAME:
        _, fields = jazzy_types().fielddefs[detail]
        return jazzy_types().types[detail](*(_blank(*node) for _, node in fields))
    if kind == Nodetype.BASE:
        return "" if detail[0] == "string" else 0
    return np.zeros(detail[1] if kind == Nodetype.ARRAY else 0)
