# Cars mixed with trucks, each behind its own shield. A truck brakes late and weakly, so behind a
# car it needs a long gap.
# Lists run from vehicle 1, the last, to the front: car, truck, truck, car, truck. A car leads.
guard: shield
model:
  type: time_gap
  vehicles: 6
  dt: 0.05               # s
  speed: 22.0            # m/s
  headway: [0.7, 1.1, 2.0, 0.7, 2.0]      # s: `plan` prints the least that the shield leaves alone
  standstill: [2.0, 3.0, 3.0, 2.0, 3.0]   # m
  lag: [0.3, 0.5, 0.5, 0.3, 0.5, 0.3]     # s; the last entry is the leader's
  kp: 0.2
  kd: 0.7
limits:                  # the range of the V2V message, m/s²
  lower: -8.0
  upper: 3.0
disturbance:             # the leader's limits, m/s²
  lower: -8.0
  upper: 1.0
danger:
  min_gap: 0.5           # m
uncertainty:
  accel: [0.2, 0.3, 0.3, 0.2, 0.3]        # m/s²: a truck's load varies
  gap: 0.2               # m
  speed: 0.05            # m/s
  relative_speed: 0.1    # m/s
shield:                  # ahead_brake defaults to what each vehicle ahead can do
  brake: [8.0, 5.5, 5.5, 8.0, 5.5]        # m/s²
  accel: [3.0, 1.0, 1.0, 3.0, 1.0]        # m/s²
  delay: [0.1, 0.2, 0.2, 0.1, 0.2]        # s: air brakes take longer
  buffer: 1.0            # m: eases in before the proved limit
attack:
  kind: brake_check      # the car in mid-platoon brakes fully, and says that it cruises
  targets: [4]
  start: 10.0            # s
simulation:
  disturbance: none
