"""Whatever arrives, each command that the guard publishes is finite and inside the bounds."""

import math
import struct
import threading

import numpy as np
import pytest
from geometry_msgs.msg import Accel, AccelStamped
from rclpy.qos import DurabilityPolicy, QoSProfile, qos_profile_sensor_data
from rclpy.serialization import serialize_message
from rosgraph_msgs.msg import Clock
from std_msgs.msg import Float32, Float64, String

from support.network import ERROR, LATCHED, OK, WARN, Lane, Network, command
from support.problems import certificate_of
from support.waiting import until

SAFE = certificate_of([0.1, 0.2, 0.15])


def pinned(net, **parameters):
    return net.start("guard", certificate_file=net.file(SAFE), **parameters)


def test_values_stamps_and_payloads(net):
    pinned(net)
    lane, best_effort = Lane(net), Lane(net, 2, qos_profile_sensor_data)
    requests = [0.05, -0.1, 0.100001, 1e308, -1e308, math.nan, math.inf, -math.inf]
    assert [lane.ask(value) for value in requests] == [0.05, -0.1, 0.1, 0.1, -0.1, 0, 0, 0]
    assert best_effort.ask(-9) == -0.2

    stamps = [(0, 0), (5, 0), (5, 0), (1, 0), (2**31 - 1, 0), (-5, 0), (3, 2**32 - 1)]
    for k, stamp in enumerate(stamps, 1):
        answer = lane.exchange(command(k / 100, *stamp), lambda a, k=k: a.accel.linear.x == k / 100)
        assert answer.header.stamp.sec >= 0 and answer.header.stamp.nanosec < 10**9

    smuggling = command(0.09)
    smuggling.accel.linear.y, smuggling.accel.angular.z = 50.0, math.nan
    smuggling.header.frame_id = "evil"
    assert lane.exchange(smuggling, lambda answer: answer.accel.linear.x == 0.09) == command(0.09)

    good, random = serialize_message(command(5.0)), np.random.default_rng(0)
    payloads = [good[:cut] for cut in range(4, len(good) - 8, 4)]
    payloads += [good[:12] + struct.pack("<I", 2**32 - 1) + good[16:], good + bytes(100_000)]
    payloads += [good[:4] + random.bytes(size) for size in range(0, 200, 5)]
    for payload in payloads:
        lane.publisher.publish(payload)
        assert lane.ask(0.03) == 0.03
    assert all(-0.1 <= value <= 0.1 for value in lane.values)
    report = net.finding("guard: vehicle_1", where=lambda values: int(values["rejected"]) > 20)
    assert (float(report["lower"]), float(report["upper"])) == (-0.1, 0.1)
    assert 0 < float(report["share_clamped"]) < 1 and float(report["command_age"]) >= 0


def test_the_timeout_fires_though_the_clock_stalls_and_jumps_back(net):
    pinned(net, use_sim_time=True, command_timeout=0.2)
    lane, clock = Lane(net), net.publisher(Clock, "/clock")
    for sec in (1000, 3):
        tick = Clock()
        tick.clock.sec = sec
        until(
            lambda tick=tick: (
                clock.publish(tick) or (lane.heard and lane.heard[-1].header.stamp == tick.clock)
            )
        )
        assert lane.ask(0.05) == 0.05
        lane.wait_for(0.0)
    net.finding("guard: vehicle_1", WARN, "commands have stopped")


def test_a_flood_on_one_vehicle_starves_neither_the_others_nor_the_watchdog(net):
    guard = pinned(net, command_timeout=0.2, clamp_warning=0.5)
    flood = net.publisher(AccelStamped, "vehicle_1/cacc/command", qos_profile_sensor_data)
    lane, stop, payload = Lane(net, 2), threading.Event(), serialize_message(command(1e9))

    def send():
        for _ in range(5_000_000):
            if not stop.wait(0):
                flood.publish(payload)
            else:
                break

    sender = threading.Thread(target=send)
    sender.start()
    try:
        net.finding(
            "guard: vehicle_1", WARN, "sustained clamping", lambda v: int(v["received"]) > 5000
        )
        assert [lane.ask(value) for value in (0.1, 1.0)] == [0.1, 0.2]
        lane.wait_for(0.0)
        assert sender.is_alive()
    finally:
        stop.set()
        sender.join()
    assert len(guard.log.read_text().splitlines()) < 40


def test_rival_publishers_and_incompatible_peers_are_errors(net):
    net.start("guard")
    lane = Lane(net)
    net.publisher(String, "platoon/certificate", LATCHED)
    assert lane.ask(0.05) == 0  # no certificate
    net.finding("guard: graph", OK)
    for kind, topic, qos, words in [
        (AccelStamped, "vehicle_2/cacc/command_safe", 10, "command_safe has a second publisher"),
        (String, "platoon/certificate", LATCHED, "certificate has a second publisher"),
        (String, "platoon/certificate", 10, "incompatible QoS"),
        (Float64, "vehicle_3/cacc/command", 10, "has the type std_msgs/msg/Float64"),
    ]:
        publisher = net.publisher(kind, topic, qos)
        net.finding("guard: graph", ERROR, words)
        net.node.destroy_publisher(publisher)
    net.finding("guard: graph", OK)
    latched = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
    net.listen(AccelStamped, "vehicle_1/cacc/command_safe", latched)
    net.finding(
        "guard: graph", ERROR, "probe on /vehicle_1/cacc/command_safe has an incompatible QoS"
    )


def test_a_node_in_the_v2v_domain_reaches_nothing_but_the_input(net, tmp_path):
    with Network(tmp_path) as v2v:
        pinned(net, input_domain_id=v2v.domain, use_sim_time=True)
        lane, overheard = (
            Lane(net, sender=v2v),
            v2v.listen(AccelStamped, "vehicle_1/cacc/command_safe"),
        )
        v2v.publisher(AccelStamped, "vehicle_1/cacc/command_safe").publish(command(9.0))
        assert lane.ask(5.0) == 0.1
        graph, who = v2v.node, ("guard_input", "/")
        until(
            lambda: (
                who[0] in graph.get_node_names()
                and len(graph.get_subscriber_names_and_types_by_node(*who)) == 3
            )
        )
        assert sorted(graph.get_node_names()) == ["guard_input", "probe"]
        assert graph.get_service_names_and_types_by_node(*who) == []
        assert graph.get_publisher_names_and_types_by_node(*who) == []
        assert all(name.startswith("/probe/") for name, _ in graph.get_service_names_and_types())
        assert net.node.count_subscribers("/vehicle_1/cacc/command") == 0
        net.finding("guard: graph", OK)
        assert {message.accel.linear.x for message in overheard} <= {9.0}
        assert (v2v.diagnostics, max(lane.values)) == ([], 0.1)


def accel(x, steering):
    message = Accel()
    message.linear.x, message.linear.y, message.angular.z = x, 3.0, steering
    return message


@pytest.mark.parametrize(
    ("parameters", "sent", "expected"),
    [
        ({"message_type": "Float64"}, Float64(data=-7.0), Float64(data=-0.1)),
        (
            {"message_type": "std_msgs/Float32"},
            Float32(data=7.0),
            Float32(data=0.09999999403953552),
        ),
        (
            {
                "message_type": "geometry_msgs/msg/Accel",
                "field": "linear.x",
                "pass_fields": ["angular.z"],
            },
            accel(7.0, 0.5),
            Accel(linear=type(Accel().linear)(x=0.1), angular=accel(0.0, 0.5).angular),
        ),
    ],
    ids=["Float64", "Float32", "Accel"],
)
def test_other_message_types(net, parameters, sent, expected):
    pinned(net, vehicles=1, **parameters)
    heard = net.listen(type(sent), "vehicle_1/cacc/command_safe")
    publisher = net.publisher(type(sent), "vehicle_1/cacc/command")
    until(lambda: publisher.publish(sent) or any(message != type(sent)() for message in heard))
    assert all(message in (type(sent)(), expected) for message in heard)
