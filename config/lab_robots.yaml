# Four small robots on a lab floor. Replace the lag and the gains with those of your own.
model:
  type: time_gap
  vehicles: 4            # robot 4 leads; robots 1 to 3 take commands
  dt: 0.05               # s
  speed: 0.8             # m/s
  headway: 0.6           # s
  standstill: 0.4        # m, bumper to bumper
  lag: 0.1               # s
  kp: 2.0                # 1/s²
  kd: 2.5                # 1/s
limits:
  upper: 1.0             # m/s²: the range of the V2V message
disturbance:             # the leader's limits, m/s²
  upper: 0.1
initial:                 # the robots are placed by hand: up to 3 cm off, at a common speed
  upper: [0.03, 0, 0, 0, 0.03, 0, 0, 0, 0.03, 0, 0, 0, 0]
danger:
  min_gap: 0.05          # m
  max_accel: 1.0         # m/s²: the motors saturate here, and the model would no longer hold
attack:
  kind: oscillation
  start: 10.0
