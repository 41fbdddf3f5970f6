import json
import signal
import time
from array import array
from importlib import import_module

import pytest
from geometry_msgs.msg import TransformStamped, Twist
from nav_msgs.msg import Odometry
from rclpy.serialization import serialize_message
from rosbags.rosbag2 import Reader
from rosbags.typesys import Stores, get_types_from_msg, get_typestore
from sensor_msgs.msg import JointState, LaserScan, Range
from std_msgs.msg import Float32, String
from visualization_msgs.msg import MarkerArray

from platoon_guard import InputError
from platoon_guard.nodes.middleware import LATCHED
from platoon_guard.nodes.monitor.recorder import definitions, type_name
from platoon_guard.nodes.monitor.taps import installed
from platoon_guard.recording.bags.bag import open_bag
from platoon_guard.recording.options import ReadingOptions
from platoon_guard.recording.reading import read_from
from platoon_guard.recording.signals import SignalRequest
from support.bagging import read_fields
from support.network import Lane, Network, command
from support.places import ROOT
from support.shield_rig import certificate
from support.waiting import until

CERTIFICATE = ROOT / "test/stored/cars.certificate.v1.json"


def heard_by_someone(*publishers):
    until(lambda: all(publisher.get_subscription_count() for publisher in publishers))


def counts(cli, bag):
    listing = cli("replay", bag, "--list", "--json")
    topics = [] if listing.status else listing.json["topics"]  # nothing is on the disk at first
    return {topic["name"]: topic["messages"] for topic in topics if topic["messages"]}


def test_a_killed_recording_of_a_clamp_lacks_less_than_a_second(net, cli, tmp_path):
    bag = tmp_path / "bag"
    common = {"vehicles": [1, 2, 3], "certificate_file": CERTIFICATE}
    monitor = net.start("monitor", record=bag, **common)
    net.start("guard", **common)
    drawn = net.listen(MarkerArray, "platoon/markers")
    lane = Lane(net)
    sensor = net.publisher(Range, "vehicle_1/range")

    def labels():
        return {(marker.ns, marker.id): marker for marker in drawn[-1].markers}

    def all_stored_and_drawn():
        lane.ask(0.0)
        sensor.publish(Range(range=7.5, max_range=50.0))
        wanted = {"/diagnostics", "/vehicle_1/range", "/vehicle_1/cacc/command"}
        stored = counts(cli, bag).keys() >= wanted | {"/vehicle_1/cacc/command_safe"}
        return stored and drawn and labels()["labels", 2].text == "2\nOK"

    until(all_stored_and_drawn)
    start = time.monotonic()
    while (elapsed := time.monotonic() - start) < 1.5:
        lane.publisher.publish(command(100.0 + elapsed))
        sensor.publish(Range(range=7.5, max_range=50.0))
        time.sleep(0.02)
    monitor.kill()
    monitor.wait()

    assert counts(cli, bag)["/platoon/certificate"] == 1
    with open_bag(bag) as stored:
        assert stored.data("/platoon/certificate")[0][1] == CERTIFICATE.read_text()
    (requests,) = read_fields(bag, [("/vehicle_1/cacc/command", "accel.linear.x")])
    assert requests.values[-1] - 100.0 > elapsed - 1.0

    last = labels()
    assert last["gap_labels", 1].text == "7.50m"
    assert last["gap_labels", 2].text == "unknown"
    assert last["labels", 2].text == "2\nOK"
    front = last["vehicles", 1].pose.position.x + last["vehicles", 1].scale.x / 2
    rear = last["vehicles", 2].pose.position.x - last["vehicles", 2].scale.x / 2
    assert rear - front == pytest.approx(7.5)


def test_any_types_are_recorded_from_both_domains_and_a_flood_is_cut(net, cli, tmp_path):
    bag = tmp_path / "bag"
    with Network(tmp_path) as outside:
        demand = outside.publisher(Twist, "vehicle_1/demand")
        monitor = net.start(
            "monitor", mode="shield", vehicles=[1], record=bag, markers=False,
            input_domain_id=outside.domain, gap_topic="robot{i}/scan", output_topic="cmd_vel",
        )  # fmt: skip
        net.publisher(String, "platoon/certificate", LATCHED).publish(String(data="not JSON"))
        speed = Twist()
        speed.linear.x = 0.5
        messages = {
            "vehicle_1/demand_safe": speed,
            "vehicle_1/range": LaserScan(ranges=[1.0, 2.5]),
            "vehicle_1/relative_speed": Float32(data=-0.25),
            "vehicle_1/odom": Odometry(),
            "vehicle_2/odom": Odometry(),
            "platoon/state": JointState(position=[4.0]),
        }
        own = {"vehicle_1/range": "robot1/scan", "vehicle_1/demand_safe": "cmd_vel"}
        publishers = {net.publisher(type(m), own.get(t, t)): m for t, m in messages.items()}
        publishers[demand] = speed
        heard_by_someone(*publishers)

        def all_stored():
            for publisher, message in publishers.items():
                publisher.publish(message)
            return {f"/{t}" for t in (*messages, "vehicle_1/demand")} <= counts(cli, bag).keys()

        until(all_stored)

        def cut():
            for _ in range(100):
                demand.publish(speed)
            return "vehicle_1/demand is flooded" in monitor.log.read_text()

        until(cut)
        until(lambda: "monitor_input" in outside.node.get_node_names())
        offered = outside.node.get_publisher_names_and_types_by_node("monitor_input", "/")
        assert offered == []
        assert net.node.count_publishers("platoon/markers") == 0
        monitor.send_signal(signal.SIGINT)
        assert monitor.wait(30) == 0

    with Reader(bag) as reader:  # needs the index and metadata.yaml
        assert "/platoon/certificate" in reader.topics
    wanted = [("/vehicle_1/range", "ranges[1]"), ("/vehicle_1/relative_speed", "data")]
    wanted += [("/platoon/state", "position[0]"), ("/vehicle_1/demand_safe", "linear.x")]
    with open_bag(bag) as stored:
        requests = [SignalRequest(*each) for each in wanted]
        signals = read_from(stored, requests, ReadingOptions()).signals
        assert [signal.values[0] for signal in signals] == [2.5, -0.25, 4.0, 0.5]
        assert stored.warnings == []


def test_a_recording_is_never_overwritten(net, tmp_path):
    (tmp_path / "bag").mkdir()
    (tmp_path / "bag" / "earlier.mcap").write_text("precious")
    monitor = net.start("monitor", record=tmp_path / "bag")
    assert monitor.wait(60) == 2
    assert "never overwritten" in monitor.log.read_text()
    assert [path.read_text() for path in (tmp_path / "bag").iterdir()] == ["precious"]


@pytest.mark.parametrize("package", ["std_msgs", "sensor_msgs", "geometry_msgs", "nav_msgs"])
def test_the_definition_of_every_type_decodes_what_ros_encodes(package):
    members = vars(import_module(f"{package}.msg")).values()
    kinds = [kind for kind in members if hasattr(kind, "get_fields_and_field_types")]
    assert len(kinds) > 3
    for kind in kinds:
        store = get_typestore(Stores.EMPTY)
        for name, text in definitions(kind).items():
            store.register(get_types_from_msg(text, name))
        sample = kind()
        for field in kind.get_fields_and_field_types():
            if isinstance(getattr(sample, field), array):  # rclpy pads an empty one with garbage
                getattr(sample, field).append(1)
        message = store.deserialize_cdr(serialize_message(sample), type_name(kind))
        assert kind.get_fields_and_field_types().keys() <= vars(message).keys()


@pytest.mark.parametrize("name", ["this/msg/Zen", "std_msgs/msg/__doc__", "nowhere/msg/X", "a.b/C"])
def test_a_peers_type_name_imports_nothing_but_messages(name, capsys):
    with pytest.raises(InputError, match="is not installed"):
        installed(name)
    assert capsys.readouterr().out == ""


def test_every_range_sensor_and_an_earlier_mounting_are_recorded(net, cli, tmp_path):
    bag = tmp_path / "bag"
    net.publisher(TransformStamped, "/tf_static", LATCHED).publish(TransformStamped())
    voting = certificate(model__vehicles=2, shield__range_sensors=3, shield__liars=1)
    monitor = net.start(
        "monitor", mode="shield", vehicles=[1], record=bag, certificate_file=net.file(voting),
        sensor_3__gap_topic="sonar", sensor_3__gap_offset=0.25,
    )  # fmt: skip
    sent = ["vehicle_1/range", "vehicle_1/range_2", "vehicle_1/relative_speed_3"]
    publishers = [net.publisher(Float32, topic) for topic in (*sent, "sonar")]
    liar = net.publisher(String, "vehicle_1/relative_speed_2")

    def all_stored():
        for publisher in publishers:
            publisher.publish(Float32(data=1.0))
        return counts(cli, bag).keys() >= {
            f"/{t}" for t in (*sent, "vehicle_1/range_3", "tf_static")
        }

    def cut():
        liar.publish(String(data="x" * 60_000))
        return "relative_speed_2 is flooded" in monitor.log.read_text()

    until(all_stored)
    until(cut)
    monitor.terminate()
    assert monitor.wait(60) == 0
    with open_bag(bag) as stored:
        setup = json.loads(stored.data("/platoon/setup")[0][1])
    assert (setup["range_sensors"], setup["sensor_3.gap_offset"]) == (3, 0.25)
