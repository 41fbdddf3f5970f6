"""The yardstick: an rclpy node that only republishes. Given a topic, it also receives its scans."""

import sys

import rclpy
from geometry_msgs.msg import AccelStamped, TwistStamped
from rclpy.qos import QoSProfile, ReliabilityPolicy

rclpy.init()
node = rclpy.create_node("bare")
qos = QoSProfile(depth=10, reliability=ReliabilityPolicy.BEST_EFFORT)
kind = AccelStamped
if len(sys.argv) > 1:
    from sensor_msgs.msg import LaserScan

    kind = TwistStamped
    node.create_subscription(LaserScan, sys.argv[1], lambda scan: None, qos)
publisher = node.create_publisher(kind, "bare/command_safe", 10)
node.create_subscription(kind, "bare/command", publisher.publish, qos)
rclpy.spin(node)
