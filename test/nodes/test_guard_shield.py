"""The guard's process in shield mode, with the test's own sensors and demands."""

import math
import re
import signal
import threading
import time
import xml.etree.ElementTree as ET
from itertools import pairwise
from pathlib import Path

import pytest
import rclpy
from geometry_msgs.msg import AccelStamped, Twist, TwistStamped
from rclpy.serialization import serialize_message
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import LaserScan
from std_msgs.msg import Float64, String

from platoon_guard import InputError
from platoon_guard.cli.processes import free_domain
from platoon_guard.nodes.guard.node import GuardNode
from platoon_guard.nodes.middleware import stamp_of, time_of
from platoon_guard.nodes.process import serve
from support.network import ERROR, LATCHED, OK, WARN, Network
from support.places import CONFIG
from support.problems import BOX_A, certificate_of
from support.shield_rig import (
    FIELD,
    PERIOD,
    VOTE,
    Car,
    certificate,
    number_in,
    repeating,
    shield,
    steering_in,
)
from support.waiting import until

GENTLE = -(0.2 + 7.8 / 4)  # m/s²: the acceleration error, and a quarter of the sure braking
FULL = -8.0
SECOND = 10**9
VEHICLE = "guard: vehicle_1"


def test_it_passes_limits_and_brakes_and_says_so(net):
    guard = shield(net, command_timeout=1.0)
    statuses = net.listen(String, "platoon/guard_status", LATCHED)
    with Car(net) as car:
        car.silent = {"gap"}
        assert car.ask(3.0) == FULL
        net.finding(VEHICLE, ERROR, "no gap from /vehicle_1/range: nothing has come")
        car.silent = set()
        assert car.passes(1.5)
        assert car.ask(1e9) == 3.0
        car.exchange(car.demand(math.nan), lambda message: number_in(message) == GENTLE)

        hostile = car.demand(1.0, steering=0.25)
        hostile.header.stamp.sec = 2**31 - 1
        hostile.header.frame_id = "turned_around"
        hostile.accel.linear.y = 9.0
        began = time.time_ns()
        answer = car.exchange(hostile, lambda message: number_in(message) == 1.0)
        assert began <= time_of(answer.header.stamp) <= time.time_ns()
        assert (answer.header.frame_id, answer.accel.linear.y) == ("", 0.0)
        assert steering_in(answer) == 0.25
        assert steering_in(car.wait_for(GENTLE)) == 0  # demands have stopped, and it stands
        values = net.finding(VEHICLE, WARN, "braking gently: no recent request")
        expected = {"gap": "500.0", "limit": "3.0", "request": "1.0", "output": "-2.15"}
        expected |= {"outcome": values["message"], "faults": "", "unit": "m/s²"}
        assert expected.items() <= values.items()
        assert float(values["longest_silence"]) > 0

        assert car.passes(1.0)
        answer = car.exchange(car.demand(1.0, math.nan), lambda m: number_in(m) == GENTLE)
        assert steering_in(answer) == 0

        # No output explains this speed, and no motion this gap.
        car.gap = 2.0
        car.speed = 25.0
        net.finding(VEHICLE, ERROR, "brakes weaker than declared", lambda v: "jumps" in v["faults"])
        assert car.ask(3.0) == FULL
    assert statuses == []
    net.logged(guard, "Steering is not guarded")


def test_it_keeps_sending_and_the_limit_falls_when_sensors_stop(net):
    shield(net, certificate(shield__period=0.15), command_timeout=600, sensor_timeout=1.0)
    with Car(net, gap=60.0, speed=25.0) as car:
        assert car.passes(0.0)
        seen = len(car.heard)
        car.silent = {"gap"}
        until(lambda: FULL in map(number_in, car.heard[seen:]))
        values = net.finding(VEHICLE, ERROR, "no gap from /vehicle_1/range: it has stopped")
        assert "no gap" in values["faults"]
        until(lambda: len(car.heard) > seen + 20)
    stamps = [time_of(message.header.stamp) for message in car.heard[seen:]]
    silences = sorted(later - earlier for earlier, later in pairwise(stamps))
    assert silences[len(silences) // 4] <= 0.075 * SECOND  # a loaded machine delays some
    assert number_in(car.heard[-1]) == FULL


def test_deactivation_and_sigint_brake_fully_and_stop_turning(net):
    guard = shield(net, command_timeout=600)
    with Car(net) as car:
        assert car.passes(1.0)
        assert net.transition("deactivate")
        assert steering_in(car.wait_for(FULL)) == 0
        seen = len(car.heard)
        car.demands.publish(car.demand(2.0, steering=7))
        net.finding(VEHICLE, WARN, "inactive")
        assert len(car.heard) == seen
        assert net.transition("activate")
        car.wait_for(GENTLE)  # the old request is not revived
        assert car.passes(1.0)
        guard.send_signal(signal.SIGINT)
        assert guard.wait(60) == 0
        assert steering_in(car.wait_for(FULL)) == 0


def test_a_robot_with_a_laser_and_its_own_topics_stops_on_sigterm(net):
    guard = shield(
        net, certificate("robots"), message_type="Twist", command_timeout=600,
        demand_topic="robot{i}/wish", output_topic="cmd_vel", gap_topic="scan",
        gap_type="LaserScan", scan_half_width=0.2, gap_offset=0.5, unstamped_age=0.01,
    )  # fmt: skip
    heard = net.listen(Twist, "cmd_vel")
    wishes = net.publisher(Twist, "robot1/wish")
    scans = net.publisher(LaserScan, "scan")
    scan = LaserScan(angle_min=-1.0, angle_increment=0.1, range_min=0.1, range_max=30.0)
    scan.ranges = [0.2] * 5 + [math.inf] * 5 + [20.0] + [math.inf] * 10  # a wall to the right
    wish = Twist()
    wish.linear.x = 0.2
    wish.angular.z = -0.5

    def drives():
        scans.publish(scan)
        wishes.publish(wish)
        return heard and heard[-1].linear.x == 0.2

    with Car(net):
        until(drives)
        net.finding(VEHICLE, where=lambda v: (v["gap"], v["unit"]) == ("19.5", "m/s"))
        until(drives)
        assert heard[-1].angular.z == -0.5
        guard.send_signal(signal.SIGTERM)
        assert guard.wait(60) == 0
    until(lambda: heard[-1].linear.x == 0)
    assert heard[-1].angular.z == 0
    for words in ("a sector suits only straight tracks", "scan_heading: not given", "type: scan"):
        assert words in guard.log.read_text()


def test_a_vanished_target_stays_until_cleared_and_each_bad_sensor_is_named(net):
    """The driver claims to see from 0.02 m on. Its true blind zone is declared."""
    guard = shield(net, gap_min_range=1.0, command_timeout=600)
    car = Car(net, gap=1.1)
    with repeating(car.sense):
        net.finding(VEHICLE, where=lambda values: values["gap"] == "1.1")
        assert car.ask(1.0) == FULL  # it is above min_gap, but at the blind zone's edge
        car.gap = math.inf
        net.finding(VEHICLE, ERROR, "set the parameter clear_blind_zone to 1")
        assert car.ask(1.0) == FULL
        assert "does not serve vehicle 2" in net.set("guard", clear_blind_zone=2).reason
        assert net.set("guard", clear_blind_zone=1).successful
        assert car.passes(1.0)
        car.speed = -0.5
        net.finding(VEHICLE, ERROR, "roll back (speed_topic is /vehicle_1/odom)")
        assert car.ask(1.0) == FULL
    net.logged(guard, "An operator cleared the blind zone of vehicle 1")


def test_a_slow_sensor_and_its_zeros_are_named_with_what_settles_them(net):
    shield(net, certificate("robots"))
    car = Car(net, kind=TwistStamped, gap=0.0)
    with repeating(car.sense, 0.2):
        values = net.finding(VEHICLE, WARN, "but shield.sensor_period is 0.02 s")
    assert "its range is 0; if 0 means no return, set zero_is_no_return" in values["message"]
    assert float(re.search(r"come every (\S+) s", values["message"])[1]) >= 0.2


def test_a_shield_loads_no_scipy_and_nothing_of_the_linear_proof(net):
    listing = net.folder / "imports.txt"
    with listing.open("w") as output:
        guard = net.start_on(
            output,
            "guard",
            {"PYTHONVERBOSE": "1"},
            mode="shield",
            vehicles=1,
            certificate_file=net.file(certificate()),
        )
    net.finding(VEHICLE)
    assert net.set("guard", certificate_file=str(net.file(certificate()))).reason
    guard.terminate()
    assert guard.wait(60) == 0
    loaded = set(re.findall(r"^# cleanup\[\d\] removing (\S+)", listing.read_text(), re.MULTILINE))
    assert "platoon_guard.safety.shield.guard" in loaded
    heavy = r"scipy|cvxpy|matplotlib|platoon_guard\.(.*\.linear|planning|model\.(models|problem))"
    assert {name for name in loaded if re.match(heavy, name)} == set()


def test_a_backlog_keeps_its_age_though_it_has_no_stamps(net):
    guard = shield(
        net, certificate("robots"), gap_type="Float64", gap_topic="gap", sensor_timeout=60
    )
    gaps = net.publisher(Float64, "gap")
    with Car(net, kind=TwistStamped) as car:

        def drives():
            gaps.publish(Float64(data=50.0))
            car.demands.publish(car.demand(0.1))
            return car.heard and number_in(car.heard[-1]) == 0.1

        until(drives)
        guard.send_signal(signal.SIGSTOP)
        try:
            until(lambda: "State:\tT" in Path(f"/proc/{guard.pid}/status").read_text())
            gaps.publish(Float64(data=50.01))
            time.sleep(1.0)  # this is the backlog's age, and no wait for a condition
        finally:
            guard.send_signal(signal.SIGCONT)
        values = net.finding(VEHICLE, ERROR, "output late", lambda v: v["gap"] == "50.01")
    assert float(values["gap_age"]) >= 1.0
    assert float(values["longest_silence"]) >= 1.0


def test_simulated_time_moves_only_with_the_clock(net):
    shield(net, use_sim_time=True, command_timeout=600)
    clock = net.publisher(Clock, "/clock")
    car = Car(net, gap=80.0, speed=25.0)
    car.wait_for(FULL)
    net.finding(VEHICLE, ERROR, "no /clock has come")
    assert "cannot change its clock" in net.set("guard", use_sim_time=False).reason
    now = 100 * SECOND

    def step(sensors_ahead):
        """The readings come before the clock of their step."""
        nonlocal now
        now += SECOND // 1000
        car.stamp = lambda: now + sensors_ahead
        car.sense()
        clock.publish(Clock(clock=stamp_of(now)))
        car.demands.publish(car.demand(0.0))
        return number_in(car.heard[-1])

    until(lambda: step(sensors_ahead=0) == 0.0)
    car.gap = 900.0
    seen = len(car.heard)
    until(lambda: step(sensors_ahead=50 * SECOND) == 0.0 and len(car.heard) > seen + 10)
    assert all(time_of(message.header.stamp) <= now for message in car.heard)

    # The plant may be running on, unseen, so no demand may pass.
    net.finding(VEHICLE, ERROR, "/clock stands still", lambda values: values["gap"] == "80.0")
    seen = len(car.heard)
    car.demands.publish(car.demand(1.0))
    net.finding(VEHICLE, ERROR, "/clock stands still")
    assert len(car.heard) == seen
    now += 10 * SECOND
    until(lambda: step(sensors_ahead=50 * SECOND) == FULL)


def test_a_flood_from_the_other_domain_starves_nothing(net, tmp_path):
    with Network(tmp_path) as outside:
        shield(net, vehicles=[1, 2], input_domain_id=outside.domain, command_timeout=600)
        forged = Car(outside, gap=900.0)
        with Car(net, sender=outside) as car, Car(net, vehicle=2) as other, forged:
            assert car.passes(1.0)
            other.demands.publish(other.demand(2.0))  # in the wrong domain
            payloads = [serialize_message(car.demand(3.0)), b"\x00\x01\x00\x00junk"] * 5
            with repeating(lambda: list(map(car.demands.publish, payloads)), 1e-4):
                until(lambda: 3.0 in map(number_in, car.heard))
                car.gap = 0.3
                car.wait_for(FULL)  # no demand of the flood gives that
                seen = len(other.heard)
                until(lambda: len(other.heard) > seen + 2)
            assert max(map(number_in, other.heard)) == GENTLE
        assert forged.heard == []


def test_terms_change_while_driving_or_are_refused_whole(net):
    shield(net, vehicles=[1, 2], command_timeout=600)
    name = "guard_1_2: certificate"

    def offer(claim, **others):
        return net.set("guard", certificate_file=str(net.file(claim)), **others)

    with Car(net) as last, Car(net, vehicle=2, gap=20.0) as car:
        assert last.passes(-1.0) and car.passes(-1.0)
        first = net.finding(name, OK)["sha256"]
        softer = certificate(shield__brake=6.0, shield__ahead_brake=[6.2, 6.2, 8.0])
        for claim, words in [
            (certificate_of(BOX_A), "it has no shield section"),
            (certificate(model__vehicles=5), "another number of vehicles"),
            (certificate(shield__period=PERIOD / 2), "actuator's timeout"),
            (certificate(shield__brake=6.0, uncertainty__gap=20.0), "vehicle 2: the gap is too"),
            (softer, "brake first, and then name that vehicle in changed_vehicles"),
        ]:
            result = offer(claim)
            assert not result.successful and words in result.reason
        watchdog = rclpy.create_node("watchdog", context=net.node.context)
        watchdog.create_publisher(AccelStamped, "vehicle_2/demand_safe", 1)
        until(lambda: "the watchdog stops with the old value" in offer(softer).reason)
        watchdog.destroy_node()
        until(lambda: "watchdog" not in offer(softer).reason)
        assert "a shield has none" in net.set("guard", jerk_limit=1.0).reason
        assert "read-only" in net.set("guard", command_timeout=1.0).reason
        assert (last.ask(-99), car.ask(-99)) == (FULL, FULL)

        assert net.set("guard", changed_vehicles=[3]).successful
        assert "may still be acting" in offer(softer).reason  # the old braking, in the lag
        assert last.passes(-1.0) and car.passes(-1.0)
        until(lambda: offer(softer).successful)
        assert (last.ask(-99), car.ask(-99)) == (-6.0, -6.0)
        net.finding(name, OK, where=lambda values: values["sha256"] != first)
        softest = certificate(shield__brake=5.0, shield__ahead_brake=[5.2, 5.2, 8.0])
        assert last.passes(-1.0) and car.passes(-1.0)
        until(lambda: "changed_vehicles" in offer(softest).reason)  # the word counted once
        assert offer(certificate()).successful  # now the follower must go first
        assert (last.ask(-99), car.ask(-99)) == (FULL, FULL)


def test_with_no_vehicles_it_serves_the_certificates_aloud_and_within_the_policy(net):
    file = net.file(certificate())
    guard = net.start("guard", mode="shield", certificate_file=file)
    net.start("follower", certificate_file=file)
    net.finding("guard: vehicle_3", words="no gap from /vehicle_3/range")
    net.logged(guard, "vehicles: not given")
    assert list(net.get("guard", "vehicles").integer_array_value) == [1, 2, 3]
    assert_keeps_to_the_policy(net, "shield", "guard")
    assert_keeps_to_the_policy(net, "follower", "follower")


def assert_keeps_to_the_policy(net, enclave, node):
    policy = ET.parse(CONFIG / "sros2_policy.xml")
    profile = policy.find(f".//enclave[@path='/platoon/{enclave}']//profile")
    until(lambda: node in net.node.get_node_names())
    for verb, query in {
        "publish": net.node.get_publisher_names_and_types_by_node,
        "subscribe": net.node.get_subscriber_names_and_types_by_node,
        "reply": net.node.get_service_names_and_types_by_node,
    }.items():
        names = [item.text.replace("~", node) for item in profile.findall(f"*[@{verb}]/*")]
        allowed = {"/" + name.lstrip("/") for name in names}
        optional = allowed & {f"/{node}/get_type_description"}  # since Iron
        until(lambda q=query, a=allowed, o=optional: set(dict(q(node, "/"))) | o == a)


@pytest.fixture
def refusal(tmp_path, monkeypatch):
    """Return a function that starts a guard in this process, and gives the reason why it ends."""

    def start(claim, **parameters):
        if claim is not None:
            parameters["certificate_file"] = tmp_path / "certificate.json"
            parameters["certificate_file"].write_text(claim.to_json())
        words = [word for item in parameters.items() for word in ("-p", "{}:={}".format(*item))]
        stop = threading.Event()
        stop.set()
        with pytest.raises(InputError) as error:
            serve(GuardNode, ["guard", "--ros-args", "--disable-external-lib-logs", *words], stop)
        return str(error.value)

    with free_domain() as domain:
        monkeypatch.setenv("ROS_DOMAIN_ID", str(domain))
        yield start


@pytest.mark.parametrize(
    ("name", "parameters", "words"),
    [
        ("highway", {"ceiling": 1}, "ceiling: a shield has none"),
        ("highway", {"state_file": "a"}, "state_file: a shield has none"),
        ("highway", {"vehicles": 4}, "no terms for vehicle 4"),
        ("highway", {"message_type": "Twist"}, "Twist commands a speed"),
        ("highway", {"output_topic": "cmd"}, "vehicles 1 and 2 would share /cmd"),
        ("highway", {"vehicles": 1, "output_topic": "vehicle_1/demand"}, "also the demand_topic"),
        ("highway", {"speed_topic": "a b"}, "not a valid topic name"),
        ("robots", {"message_type": "AccelStamped"}, "commands an acceleration"),
        ("robots", {"relative_speed_topic": "radar"}, "relative_speed_sensor is false"),
        ("robots", {"manual_topic": "joystick"}, "has a field section"),
        ("robots", {"sensor_2.gap_topic": "sonar"}, "up to shield.range_sensors"),
        ("robots", {"gap_min_range": 2, "gap_reach": 1}, "gap_reach: must be above"),
    ],
)
def test_what_a_shield_cannot_honour_is_refused(refusal, name, parameters, words):
    assert words in refusal(certificate(name), mode="shield", **parameters)


@pytest.mark.parametrize(
    ("changes", "parameters", "words"),
    [
        (VOTE, {"sensor_3.gap_topic": "vehicle_1/range"}, "needs a topic of its own"),
        (VOTE, {"sensor_2.gap_topic": "vehicle_1/odom"}, "needs a topic of its own"),
        (VOTE, {"sensor_2.gap_type": "LaserScan"}, "sensor_2.scan_half_width: give"),
        (VOTE, {"sensor_2.gap_ofset": 1}, "did you mean sensor_2.gap_offset?"),
        (VOTE, {"sensor_1.gap_offset": 1}, "sensor 1 has the plain ones"),
        (FIELD, {"gap_type": "Range"}, "a field needs a LaserScan"),
        (FIELD, {"scan_heading": 3.14}, "field.scanner gives the scanner's yaw"),
        (FIELD, {"pass_fields": "[twist.linear.y]"}, "only twist.angular.z passes"),
        (FIELD, {"message_type": "Float64"}, "a field guards Twist"),
        (FIELD, {"manual_topic": "vehicle_1/demand"}, "also the demand_topic"),
    ],
)
def test_what_would_undo_a_vote_or_a_field_is_refused(refusal, changes, parameters, words):
    claim = certificate("robots", **changes)
    assert words in refusal(claim, mode="shield", vehicles=1, **parameters)


def test_each_mode_refuses_the_others_certificate_and_parameters(refusal):
    assert "a shield needs one" in refusal(None, mode="shield")
    assert "no shield section" in refusal(certificate_of(BOX_A), mode="shield")
    assert "it is a shield's" in refusal(certificate(), mode="clamp")
    assert "no governor section" in refusal(certificate(), mode="governor")
    assert "gap_topic: only the mode shield" in refusal(certificate_of(BOX_A), gap_topic="a")
