# Four lab robots that take speed commands, each behind its own shield. They have a range sensor
# and wheel odometry, and nothing that measures the relative speed.
guard: shield
model:
  type: time_gap
  vehicles: 4            # robot 4 leads
  dt: 0.05               # s
  speed: 0.8             # m/s
  headway: 0.8           # s
  standstill: 0.3        # m, bumper to bumper
  lag: 0.1               # s: how fast the speed follows its setpoint
  kp: 1.0                # 1/s²
  kd: 2.0                # 1/s
limits:
  upper: 1.0             # m/s²: the range of the V2V message
disturbance:             # the leader's limits, m/s²
  lower: -1.5
  upper: 0.5
danger:
  min_gap: 0.1           # m
uncertainty:
  accel: 0.05            # m/s²
  gap: 0.01              # m
  speed: 0.01            # m/s
shield:
  command: speed         # Twist, TwistStamped or Ackermann's speed
  relative_speed_sensor: false
  sensor_period: 0.02    # s
  brake: 1.0             # m/s²: how fast the shield lowers the setpoint, which the drive can follow
  accel: 1.0             # m/s²: how fast it lets the setpoint rise
  max_brake: 2.0         # m/s²: the drive's own limit, met when the setpoint drops to zero at once
  delay: 0.05            # s, at most, from the guard to the drive
  period: 0.1            # s: the drive's own timeout, after which it stops
simulation:
  disturbance: emergency_stop   # 5 s after the attack starts
  duration: 20.0         # s
attack:
  kind: full_throttle    # each robot is told to drive twice as fast
  start: 5.0             # s
