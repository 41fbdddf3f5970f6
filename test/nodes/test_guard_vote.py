"""The guard's process with three range sensors of three kinds, one of which lies."""

import math
import struct
import time
from array import array

import numpy as np
from geometry_msgs.msg import TwistStamped
from hypothesis import given, settings
from hypothesis import strategies as st
from nav_msgs.msg import Odometry
from rclpy.qos import qos_profile_sensor_data
from rclpy.serialization import serialize_message
from sensor_msgs.msg import LaserScan, Range
from std_msgs.msg import Float64

from platoon_guard.nodes.clocks import SteadyClock
from platoon_guard.nodes.commands import Demand
from platoon_guard.nodes.guard.declarations import GUARD
from platoon_guard.nodes.guard.shield import report
from platoon_guard.nodes.guard.shield.vehicle import Vehicle
from platoon_guard.nodes.inbox import SHARE, Inbox
from platoon_guard.nodes.middleware import stamp_of
from platoon_guard.wiring.sensors import sensor_keys
from support.network import ERROR, WARN
from support.shield_rig import Car, certificate, number_in, repeating, shield
from support.waiting import until

VEHICLE = "guard: vehicle_1"
FULL = -8.0
SENSORS = [{}, {"relative_speed_sensor": False}, {"type": "scan", "relative_speed_sensor": False}]


def scan_of(distance, beams=21, stamp=None):
    scan = LaserScan(angle_min=-0.1, angle_increment=0.2 / (beams - 1), range_max=1000.0)
    scan.ranges = [distance] * beams
    scan.header.stamp = stamp_of(time.time_ns() if stamp is None else stamp)
    return serialize_message(scan)


def hostile_payloads():
    random = np.random.default_rng(0)
    good = scan_of(900.0)
    yield from (good[:cut] for cut in range(4, len(good), 8))
    yield from (good[:4] + random.bytes(size) for size in range(0, 200, 8))
    for place in range(4, 56, 4):  # the stamp, each length, each angle and each limit
        for word in (struct.pack("<f", math.nan), b"\xff" * 4, b"\xff\xff\xff\x7f", b"\1\0\0\0"):
            yield good[:place] + word + good[place + 4 :]
    yield from (scan_of(value) for value in (math.nan, -math.inf, -1.0, 0.0, 3e38))
    yield scan_of(900.0, stamp=time.time_ns() + 10**12)
    yield scan_of(900.0, beams=60_000)
    yield scan_of(900.0, beams=70_000)


def test_one_liar_of_three_causes_neither_braking_nor_a_crash(net):
    guard = shield(
        net, certificate(shield__sensors=SENSORS, shield__liars=1), command_timeout=600,
        unstamped_age=0.0, sensor_2__gap_type="Float64", sensor_2__gap_topic="sonar{i}",
        sensor_2__gap_offset=2.0, sensor_3__scan_half_width=0.05, sensor_3__scan_heading=0.0,
    )  # fmt: skip
    car = Car(net, gap=50.0)
    sonar = net.publisher(Float64, "sonar1")
    scanner = net.publisher(LaserScan, "vehicle_1/range_3", qos_profile_sensor_data)

    def honest():
        car.sense()
        sonar.publish(Float64(data=car.gap + 2.0))

    with repeating(honest):
        net.finding(VEHICLE, WARN, "no gap_3 from /vehicle_1/range_3: nothing has come")
        assert car.passes(-0.5)
        seen = len(car.heard)
        with repeating(lambda: scanner.publish(scan_of(0.1))):
            net.finding(
                VEHICLE, WARN, "sensor 3 on /vehicle_1/range_3 is outvoted",
                lambda values: (values["outvoted"], values["gap"]) == ("3", "50.0"),
            )  # fmt: skip
        for payload in hostile_payloads():
            scanner.publish(payload)
            assert car.ask(-0.5) == -0.5
        assert set(map(number_in, car.heard[seen:])) == {-0.5}

        with repeating(lambda: [scanner.publish(scan_of(900.0)) for _ in range(10)], 1e-4):
            net.finding(VEHICLE, WARN, "sensor 3", lambda values: values["outvoted"] == "3")
            car.gap = 0.6
            car.wait_for(FULL)
            net.finding(VEHICLE, ERROR, "gap jumps")  # two saw it, so it is no lie
    assert guard.poll() is None
    assert '"sensor_2.gap_offset": 2.0' in net.finding(VEHICLE)["setup"]


def vehicle_in(net, claim, **parameters):
    """Return a vehicle of the node's, and its report, on the test's own node."""
    terms = claim.shield[0]
    values = {key.name: key.default for key in (*GUARD, *sensor_keys(terms))} | parameters
    vehicle = Vehicle(net.node, values, 1, terms, SteadyClock(5.0))
    return vehicle, report.VehicleReport(vehicle, values)


def test_no_number_from_a_liar_raises_or_moves_the_output(net):
    claim = certificate(shield__sensors=SENSORS[::-1], shield__liars=1)
    vehicle, reporter = vehicle_in(net, claim, scan_half_width=0.05, sensor_timeout=5.0)
    odd = st.floats(width=32) | st.sampled_from([0.0, 0.01, -0.01, 1.0, 50.0])

    def hear(name, message):
        (sensor,) = (each for each in vehicle.sensors if each.stream.name == name)
        if reading := sensor.read(serialize_message(message), time.time_ns()):
            vehicle.sense(sensor, reading)

    @settings(max_examples=150)
    @given(st.lists(odd, min_size=4, max_size=4), st.lists(odd, max_size=30), st.booleans())
    def check(numbers, ranges, all_is_odd):
        hear("speed", Odometry())
        for name in ("gap_2", "gap_3"):
            hear(name, Range(range=50.0, max_range=100.0))
        hear("relative_speed_3", TwistStamped())
        first, step, least, most = numbers
        if not all_is_odd:
            first, step, least, most = -0.1, 0.02, 0.1, 100.0
        scan = LaserScan(angle_min=first, angle_increment=step, range_min=least, range_max=most)
        scan.ranges = array("f", ranges)
        hear("gap", scan)
        vehicle.answer(Demand(-0.5, 0.0))
        finding = reporter.finding(*reporter.snapshot(), active=True)
        assert finding.values["output"] == -0.5
        assert finding.values["outvoted"] in ("", "1")

    check()


def test_sensors_that_never_begin_become_an_error(net, monkeypatch):
    for allowed, level in ((600.0, WARN), (0.0, ERROR)):
        monkeypatch.setattr(report, "START_UP", allowed)
        _, reporter = vehicle_in(net, certificate())
        finding = reporter.finding(*reporter.snapshot(), active=True)
        assert finding.level == level and "no gap from /vehicle_1/range" in finding.message


def test_terms_taken_while_inactive_still_allow_for_what_the_old_ones_sent(net):
    gentle = certificate(shield__accel=1.0)
    changed, _ = vehicle_in(net, certificate())
    changed.start_afresh(gentle.shield[0])
    fresh, _ = vehicle_in(net, gentle)
    for guard in (changed.guard, fresh.guard):
        guard.sense_speed(0.0, 25.0)
        guard.sense_range(0.0, 100.0, relative_speed=0.0)
        assert guard.command(0.0, 9.0) == (1.0, 0.0)
    assert changed.guard.spare() < fresh.guard.spare()


def test_a_rationed_flood_gets_its_share_of_the_processor_and_no_more(net):
    cost, spent, others = 0.005, [], []

    def slowly(payload):
        end = time.thread_time() + cost
        while time.thread_time() < end:
            pass
        spent.append(time.monotonic())

    inbox = Inbox(net.node)
    inbox.listen(Float64, "a", slowly, rationed=True)
    inbox.listen(Float64, "b", others.append)
    publishers = [net.publisher(Float64, topic) for topic in "ab"]

    def flood():
        for publisher in publishers:
            publisher.publish(Float64())
        inbox.poll(10**6)
        return len(spent) >= 20

    until(flood)
    assert 14 * cost <= SHARE * (spent[-1] - spent[0])  # the first five are on credit
    assert len(others) > len(spent)
