"""The planner, guard and simulator nodes. Only this package imports rclpy."""
