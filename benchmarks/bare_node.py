"""The yardstick for latency: an rclpy node that only republishes."""

import rclpy
from geometry_msgs.msg import AccelStamped
from rclpy.qos import QoSProfile, ReliabilityPolicy

rclpy.init()
node = rclpy.create_node("bare")
publisher = node.create_publisher(AccelStamped, "bare/command_safe", 10)
qos = QoSProfile(depth=10, reliability=ReliabilityPolicy.BEST_EFFORT)
node.create_subscription(AccelStamped, "bare/command", publisher.publish, qos)
rclpy.spin(node)
