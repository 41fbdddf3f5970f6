"""The watchdog, in front of a drive that holds its last command for ever."""

import signal
import threading
import time
from contextlib import contextmanager
from itertools import pairwise

import pytest
from geometry_msgs.msg import AccelStamped, Twist
from hypothesis import given
from hypothesis import strategies as st
from nav_msgs.msg import Odometry
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import Range

from platoon_guard.nodes.middleware import stamp_of, time_of
from platoon_guard.nodes.watchdog.vehicle import Instant, WatchedVehicle
from support.network import ERROR, OK, WARN, command
from support.shield_rig import PERIOD, certificate
from support.waiting import until

WALL = 500.0  # m ahead of the start


class Robot:
    """Drives at the last speed that it heard. ``heard`` has each (time, speed, yaw rate)."""

    def __init__(self, net):
        self.heard = []
        self._ranges = net.publisher(Range, "vehicle_1/range")
        self._odometry = net.publisher(Odometry, "vehicle_1/odom")
        self._demands = net.publisher(Twist, "vehicle_1/demand")
        net.node.create_subscription(Twist, "cmd_vel", self._hear, 100)

    def _hear(self, message):
        self.heard.append((time.monotonic(), message.linear.x, message.angular.z))

    @property
    def command(self):
        return self.heard[-1][1:] if self.heard else None

    @contextmanager
    def running(self):
        stop = threading.Event()
        thread = threading.Thread(target=self._run, args=[stop])
        thread.start()
        try:
            yield self
        finally:
            stop.set()
            thread.join()

    def _run(self, stop):
        demand, odometry = Twist(), Odometry()
        demand.linear.x, demand.angular.z = 0.25, 0.5
        reading = Range(range=WALL, max_range=1000.0)
        speed = 0.0
        while not stop.wait(0.02):
            setpoint = self.command[0] if self.heard else 0.0
            speed += min(max(setpoint - speed, -0.03), 0.03)  # within its shield.max_brake
            reading.range -= 0.02 * speed
            odometry.twist.twist.linear.x = speed
            reading.header.stamp = odometry.header.stamp = stamp_of(time.time_ns())
            self._odometry.publish(odometry)
            self._ranges.publish(reading)
            self._demands.publish(demand)

    def drives(self):
        seen = len(self.heard)
        until(lambda: len(self.heard) > seen and self.command == (0.25, 0.5))

    def stops_in_time_after(self, event):
        """Check that the stop follows the guard's last output within a period, and is repeated."""
        self.drives()
        seen = len(self.heard) - 1
        event()
        until(lambda: [entry[1:] for entry in self.heard[-3:]] == [(0, 0)] * 3)
        times = [when for when, _, _ in self.heard[seen:]]
        assert max(later - earlier for earlier, later in pairwise(times)) <= PERIOD


def test_it_stops_a_drive_with_no_timeout_however_the_guard_falls_silent(net):
    file = net.file(certificate("robots", model__vehicles=2))
    wiring = {"certificate_file": file, "message_type": "Twist", "output_topic": "cmd_vel"}
    watchdog = net.start("watchdog", **wiring)
    with Robot(net).running() as robot:
        net.finding("watchdog: watchdog_1", WARN, "no guard has been heard")
        until(lambda: robot.command == (0, 0))  # its guard may have died before it started
        guard = net.start("guard", mode="shield", sensor_timeout=5.0, **wiring)
        robot.drives()
        assert net.finding("watchdog: watchdog_1", OK)["stops"] == "0"
        net.finding("guard: graph", OK)  # it is no rival

        try:
            robot.stops_in_time_after(lambda: guard.send_signal(signal.SIGSTOP))
            assert net.finding("watchdog: watchdog_1", ERROR, "the guard is silent")["stops"] == "1"
        finally:
            guard.send_signal(signal.SIGCONT)
        robot.drives()

        watchdog.send_signal(signal.SIGSTOP)  # it is no relay, and a backlog is no silence
        try:
            paused_at = time.monotonic()
            until(lambda: robot.heard[-1][0] > paused_at + PERIOD)
        finally:
            watchdog.send_signal(signal.SIGCONT)
        assert net.finding("watchdog: watchdog_1", OK)["stops"] == "1"

        robot.stops_in_time_after(lambda: net.transition("deactivate"))
        assert net.set("watchdog", armed=False).successful
        net.finding("watchdog: watchdog_1", WARN, "not armed")
        seen = len(robot.heard)
        net.finding("watchdog: watchdog_1", WARN, "not armed")
        assert len(robot.heard) == seen
        assert net.transition("activate") and net.set("watchdog", armed=True).successful

        robot.stops_in_time_after(guard.kill)
        values = net.finding("watchdog: watchdog_1", ERROR, "the guard is silent")
        assert 2 / 3 * PERIOD <= float(values["slowest_stop"]) + 1e-4 <= PERIOD


def test_it_follows_a_simulated_clock_and_real_time_once_that_is_silent(net):
    file = net.file(certificate(model__vehicles=2))
    watchdog = net.start("watchdog", certificate_file=file, use_sim_time=True)
    heard = net.listen(AccelStamped, "vehicle_1/demand_safe")
    guard = net.publisher(AccelStamped, "vehicle_1/demand_safe")
    clock = net.publisher(Clock, "/clock")
    simulated = [100.0]

    def tick():
        if simulated:
            clock.publish(Clock(clock=stamp_of(round(simulated[0] * 1e9))))

    def output_is_heard():
        """Send an output, until two reports in a row, a real second, have found no silence."""
        guard.publish(command(1.0))
        seen = len(net.diagnostics)
        until(lambda: len(net.diagnostics) > seen + 2)
        return [report.status[0].level[0] for report in net.diagnostics[-2:]] == [OK, OK]

    def stop():
        message = until(lambda: heard[-1].accel.linear.x < 0 and heard[-1])
        return message.accel.linear.x, time_of(message.header.stamp) / 1e9

    net.node.create_timer(0.02, tick)
    until(lambda: net.diagnostics and guard.get_subscription_count() == 2)
    until(output_is_heard)
    assert heard[-1].accel.linear.x == 1.0
    simulated[0] += 0.75 * PERIOD
    assert stop() == (-8.0, pytest.approx(100.45))

    until(output_is_heard)
    simulated.clear()
    watchdog.terminate()  # even so, it sees the last output off
    assert stop() == (-8.0, pytest.approx(100.45))
    assert watchdog.wait(60) == 0


class Bench:
    """A `WatchedVehicle` with a period of 3 s, whose stop is ``b"stop"``."""

    def __init__(self):
        self.time = 0.0
        self.sent = []
        self.vehicle = WatchedVehicle(1, 3.0, self.sent.append, lambda _: b"stop", self.now)

    def now(self):
        return Instant(self.time)

    def stops_at(self, time):
        self.time, count = time, len(self.sent)
        self.vehicle.stop_if_due(self.now())
        return len(self.sent) > count


@given(st.lists(st.sampled_from([None, None, None, b"go", b"stop"]), max_size=60))
def test_it_stops_exactly_when_the_guard_is_silent_even_if_their_messages_are_alike(outputs):
    bench = Bench()
    last_output, last_stop = 0.0, -1.0
    bench.vehicle.hear(b"go", 0)
    for step, output in enumerate(outputs, start=1):
        now = bench.time = step / 2
        if output:
            bench.vehicle.hear(output, 0)
            last_output = now
        due = now - last_output >= 2 and now - last_stop >= 1
        assert bench.stops_at(now) == due
        if due:
            last_stop = now
            bench.vehicle.hear(b"stop\0\0", 0)


def test_a_late_stop_stays_an_error_and_an_old_output_counts_from_its_sending():
    bench = Bench()
    bench.vehicle.hear(b"go", time.time_ns() - 4 * 10**9)
    assert bench.stops_at(0.0)
    bench.vehicle.hear(b"go", 0)
    finding = bench.vehicle.finding(armed=True)
    assert finding.level == ERROR and "a stop came 4.0" in finding.message


def test_what_it_cannot_watch_is_refused(net):
    file = net.file(certificate())
    refusals = {
        "certificate_file: a shield needs one": {},
        "no terms for vehicle 4": {"certificate_file": file, "vehicles": [4]},
        "names a vehicle twice": {"certificate_file": file, "vehicles": [1, 1]},
        "write {i}": {"certificate_file": file, "output_topic": "cmd_vel"},
    }
    started = {words: net.start("watchdog", **given) for words, given in refusals.items()}
    for words, watchdog in started.items():
        assert watchdog.wait(60) == 2
        assert words in watchdog.log.read_text()
