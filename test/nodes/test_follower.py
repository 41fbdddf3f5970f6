"""The follower node by itself, on the test's sensors."""

import time

import pytest
from geometry_msgs.msg import AccelStamped, Twist
from nav_msgs.msg import Odometry
from sensor_msgs.msg import LaserScan, Range

from platoon_guard.nodes.middleware import stamp_of
from support.network import WARN, Network, command
from support.places import CONFIG, PAPER
from support.waiting import until

HIGHWAY = CONFIG / "highway_shield.yaml"


def test_it_adds_the_guarded_term_until_its_timeout_and_brakes_when_it_ends(net, tmp_path):
    with Network(tmp_path) as v2v:
        follower = net.start(
            "follower", scenario=HIGHWAY, mode="clamp", vehicles=[2], cacc_timeout=0.3,
            sensor_timeout=5.0, model__headway=0.1, shield__relative_speed_sensor=False,
            gap_type="LaserScan", gap_topic="scan", scan_half_width=0.1, input_domain_id=v2v.domain,
        )  # fmt: skip
        demands = net.listen(AccelStamped, "vehicle_2/demand_safe")
        told = v2v.listen(AccelStamped, "vehicle_1/cacc/command")
        scan = LaserScan(angle_increment=1.0, range_max=50.0, ranges=[4.5])  # the desired gap
        odometry = Odometry()
        odometry.twist.twist.linear.x = 25.0
        sensors = [
            (net.publisher(LaserScan, "scan"), scan),
            (net.publisher(Odometry, "vehicle_2/odom"), odometry),
        ]
        guarded = net.publisher(AccelStamped, "vehicle_2/cacc/command_safe")
        unguarded = net.publisher(AccelStamped, "vehicle_2/cacc/command")

        def settles_at(demand, term=None):
            for publisher, message in sensors:
                message.header.stamp = stamp_of(time.time_ns())
                publisher.publish(message)
            unguarded.publish(command(3.0))
            if term is not None:
                guarded.publish(command(term))
            latest = [heard[-1].accel.linear.x for heard in (demands, told) if heard]
            return latest == pytest.approx([demand] * 2, abs=0.01)

        until(lambda: demands)
        assert demands[0].accel.linear.x == -8, "it has no sensors yet"
        until(lambda: settles_at(0.5, term=0.5))
        until(lambda: settles_at(0.0))
        follower.terminate()
        assert follower.wait(60) == 0
        until(lambda: demands[-1].accel.linear.x == -8)


def test_it_follows_the_vote_on_the_lane_keepers_curve_and_stops_without_it(net):
    net.start(
        "follower", scenario=CONFIG / "robots_shield.yaml", vehicles=[1], message_type="Twist",
        shield__range_sensors=3, shield__liars=1, sensor_3__gap_topic="sonar",
        steering_topic="lane", sensor_timeout=1.0,
    )  # fmt: skip
    demands = net.listen(Twist, "vehicle_1/demand")
    odometry, lane = Odometry(), Twist()
    odometry.twist.twist.linear.x = 0.5
    lane.linear.x, lane.angular.z = 2.0, 1.0
    ranges = {topic: Range(max_range=50.0) for topic in ("vehicle_1/range", "vehicle_1/range_2")}
    ranges["sonar"] = Range(max_range=50.0)
    messages = ranges | {"vehicle_1/odom": odometry, "lane": lane}
    publishers = {topic: net.publisher(type(m), topic) for topic, m in messages.items()}

    def demand_at(*gaps):
        for reading, gap in zip(ranges.values(), gaps, strict=True):
            reading.range = gap
        for topic, message in messages.items():
            publishers[topic].publish(message)
        return demands[-1] if demands else Twist()

    # It wants 0.7 m. Its setpoint may lead or trail its speed by 0.2 m/s.
    for gaps, speed in (((0.1, 5.0, 5.0), 0.7), ((0.2, 0.2, 40.0), 0.3)):
        until(lambda g=gaps, v=speed: demand_at(*g).linear.x == pytest.approx(v))
    assert until(lambda: demands[-1].angular.z) == pytest.approx(0.3 / 2)
    del messages["lane"]
    until(lambda: demand_at(5.0, 5.0, 5.0) == Twist())
    net.finding("follower: follower_1", WARN, "steering")


def test_what_it_cannot_drive_is_refused(net):
    refusals = {
        "give one of them": net.start("follower"),
        "drives time_gap": net.start("follower", scenario=PAPER),
        "vehicle 8; the followers are 1 to 7": net.start(
            "follower", scenario=HIGHWAY, vehicles=[8]
        ),
        "output_prefix": net.start("follower", scenario=HIGHWAY, output_prefix="a b/"),
    }
    for words, follower in refusals.items():
        assert follower.wait(60) == 2
        assert words in follower.log.read_text()
