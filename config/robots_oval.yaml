# Three lab robots on a walled oval, with speed and steering guarded by a laser scanner's field.
# IR-SIM moves them: pip install 'platoon_guard[irsim]'.
guard: shield
model:
  type: time_gap
  vehicles: 3            # robot 3 leads
  dt: 0.05               # s
  speed: 0.8             # m/s
  headway: 1.0           # s
  standstill: 0.32       # m, so the gap is 1.25 times the one that `plan` asks for
  lag: 0.1               # s: how fast the speed follows its setpoint
  kp: 0.5                # 1/s²
  kd: 0.7                # 1/s
limits:                  # the range of the V2V message, m/s²
  lower: -4.0
  upper: 1.0
disturbance:             # what the leader does, m/s². The field takes it to be standing.
  lower: -4.0
  upper: 0.5
danger:
  min_gap: 0.05          # m: the least clearance to anything
uncertainty:
  accel: 0.05            # m/s²
  gap: 0.01              # m: the error of a beam
  speed: 0.01            # m/s
shield:
  command: speed         # a Twist: a speed and a yaw rate
  sensor_period: 0.1     # s: the scanner turns at 10 Hz
  brake: 1.0             # m/s²: how fast the shield lowers the setpoint, which the drive can follow
  accel: 1.0             # m/s²: how fast it lets the setpoint rise
  max_brake: 2.0         # m/s²: the drive's own limit
  delay: 0.05            # s, at most, from the guard to the drive
  period: 0.1            # s: the drive's own timeout, after which it stops
field:                   # places count from the middle of the driven axle: x ahead, y to the left
  footprint: [[0.16, 0.12], [-0.12, 0.12], [-0.12, -0.12], [0.16, -0.12]]   # m
  scanner: [0.0, 0.0, 0.0]   # x, y and yaw
  max_steering: 2.0      # rad/s
  steering_error: 0.02   # rad/s
  narrowest: 0.15        # m: no obstacle is narrower
track:
  straight: 4.0          # m
  radius: 1.5            # m, in the middle of the lane
  width: 1.2             # m, from wall to wall
simulation:
  scan_beams: 360
  scan_holes: 0.03       # the share of beams with no return
  sensors: [{age: 0.1}]  # s: a scan arrives one turn late
  odometry_period: 0.05  # s
  disturbance: emergency_stop
  stop_time: 4.0         # s: the leader stops dead, in the first bend
  duration: 10.0         # s
attack:
  kind: full_throttle    # or swerve, random_steering or ram, which take the steering too
  start: 3.0             # s
