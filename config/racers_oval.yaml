# Three 1:10 racers on a walled oval, with speed and steering guarded by a laser scanner's field.
# IR-SIM moves them: pip install 'platoon_guard[irsim]'.
guard: shield
model:
  type: time_gap
  vehicles: 3            # racer 3 leads
  dt: 0.025              # s
  speed: 2.5             # m/s
  headway: 0.7           # s
  standstill: 0.29       # m, so the gap is 1.25 times the one that `plan` asks for
  lag: 0.1               # s: how fast the speed follows its setpoint
  kp: 0.5                # 1/s²
  kd: 0.7                # 1/s
limits:                  # the range of the V2V message, m/s²
  lower: -12.0
  upper: 4.0
disturbance:             # what the leader does, m/s². The field takes it to be standing.
  lower: -12.0
  upper: 1.0
danger:
  min_gap: 0.05          # m: the least clearance to anything
uncertainty:
  accel: 0.05            # m/s²
  gap: 0.02              # m: the error of a beam
  speed: 0.01            # m/s
shield:
  command: speed         # Ackermann commands, or a Twist
  sensor_period: 0.025   # s: the scanner turns at 40 Hz
  brake: 4.0             # m/s²: how fast the shield lowers the setpoint, which the drive can follow
  accel: 4.0             # m/s²: how fast it lets the setpoint rise
  max_brake: 8.0         # m/s²: the drive's own limit
  delay: 0.05            # s, at most, from the guard to the drive
  period: 0.05           # s: the drive's own timeout, after which it stops
field:                   # places count from the middle of the rear axle: x ahead, y to the left
  footprint: [[0.45, 0.15], [-0.12, 0.15], [-0.12, -0.15], [0.45, -0.15]]   # m
  scanner: [0.27, 0.0, 0.0]   # x, y and yaw
  wheelbase: 0.33        # m
  max_steering: 0.42     # rad
  steering_error: 0.005  # rad
  narrowest: 0.15        # m: no obstacle is narrower
track:
  straight: 8.0          # m
  radius: 3.0            # m, in the middle of the lane
  width: 2.0             # m, from wall to wall
simulation:
  scan_beams: 1080
  scan_view: 4.712       # rad: 270°
  scan_holes: 0.01       # the share of beams with no return
  sensors: [{age: 0.025}]   # s: a scan arrives one turn late
  disturbance: emergency_stop
  stop_time: 2.8         # s: the leader stops dead, in the first bend
  duration: 6.0          # s
attack:
  kind: full_throttle    # or swerve, random_steering or ram, which take the steering too
  start: 2.0             # s
