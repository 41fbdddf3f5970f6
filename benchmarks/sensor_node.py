"""One vehicle's sensors, at a steady speed. The arguments: its number, the kind, the gap in m.

The kind is a count of radars at 50 Hz on a car at 25 m/s. Or it is ``scan``: 1,080 beams over 270°
at 40 Hz, with 1% holes, on a racer at 2.5 m/s in a lane that is 2 m wide and ends after the gap.
"""

import sys

import numpy as np
import rclpy
from geometry_msgs.msg import TwistStamped
from nav_msgs.msg import Odometry
from sensor_msgs.msg import LaserScan, Range

from platoon_guard.wiring import topics

vehicle, kind, gap = int(sys.argv[1]), sys.argv[2], float(sys.argv[3])
rclpy.init()
node = rclpy.create_node(f"sensors_{vehicle}")


def publish_every(period, messages, renew=lambda: None):
    publishers = [node.create_publisher(type(each), topic, 10) for topic, each in messages.items()]

    def publish():
        renew()
        stamp = node.get_clock().now().to_msg()
        for publisher, message in zip(publishers, messages.values(), strict=True):
            message.header.stamp = stamp
            publisher.publish(message)

    node.create_timer(period, publish)


odometry = Odometry()
odometry.twist.twist.linear.x = 2.5 if kind == "scan" else 25.0
steady = {topics.odometry(vehicle): odometry}
if kind == "scan":
    angles = np.linspace(-0.75 * np.pi, 0.75 * np.pi, 1080)
    ahead = np.where(np.cos(angles) > 0, (gap + 0.18) / np.cos(angles), np.inf)
    walls = np.minimum(ahead, 1.0 / np.abs(np.sin(angles)))
    scan = LaserScan(angle_min=angles[0], angle_increment=angles[1] - angles[0], scan_time=0.025)
    scan.range_min, scan.range_max = 0.06, 30.0
    random = np.random.default_rng(0)

    def measure():
        noisy = walls + random.uniform(-0.01, 0.01, len(walls))
        np.asarray(scan.ranges)[:] = np.where(random.random(len(walls)) < 0.01, np.inf, noisy)

    scan.ranges = walls.tolist()
    publish_every(0.025, {topics.scan(vehicle): scan}, measure)
else:
    for sensor in range(1, int(kind) + 1):
        steady[topics.relative_speed(vehicle, sensor)] = TwistStamped()
        steady[topics.gap_range(vehicle, sensor)] = Range(range=gap, min_range=0.2, max_range=200.0)
publish_every(0.02, steady)
rclpy.spin(node)
