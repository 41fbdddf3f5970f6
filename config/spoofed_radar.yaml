# Eight cars with three radars each, of which one lies. All are hijacked, and the leader stops hard.
# To see the same lie defeat a single radar, add:
#   --set shield.range_sensors=1 --set shield.liars=0 --set simulation.sensors=null
guard: shield
model:
  type: time_gap
  vehicles: 8            # vehicle 8 leads; vehicles 1 to 7 follow
  dt: 0.05               # s
  speed: 25.0            # m/s
  headway: 0.7           # s
  standstill: 2.0        # m
  lag: 0.3               # s
  kp: 0.2
  kd: 0.7
limits:                  # the range of the V2V message, m/s²
  lower: -8.0
  upper: 3.0
disturbance:             # the leader's limits, m/s²
  lower: -8.0
  upper: 2.0
danger:
  min_gap: 0.5           # m
uncertainty:             # bounds on the errors of whatever does not lie
  accel: 0.2             # m/s²
  gap: 0.2               # m
  speed: 0.05            # m/s; the own speed is trusted, and has no vote
  relative_speed: 0.1    # m/s
shield:
  brake: 8.0             # m/s²
  accel: 3.0             # m/s²
  ahead_brake: 8.2       # m/s²
  delay: 0.1             # s
  range_sensors: 3       # liars + 1 rule out a crash, and 2 liars + 1 braking for a ghost too
  liars: 1               # how many of each car's may lie; the shield is not told which
simulation:
  plant: physical        # or sumo
  disturbance: emergency_stop   # 5 s after the attack starts
  duration: 25.0         # s
  sensors:               # the radars are not synchronised: s to the first reading, and to arrive
    - {phase: 0.0}
    - {phase: 0.02, age: 0.01}
    - {phase: 0.04}
attack:
  kind: sensor_liar      # claims all the room that a shield will believe; or sensor_bias,
                         # sensor_drift, sensor_freeze, sensor_replay, sensor_ghost, sensor_blinding
  sensors: [1]           # [1, 2] is one liar too many; 0 is the own speed
  start: 5.0             # s; `end` and `targets` narrow it
attacks:                 # at the same time
  - {kind: full_throttle, start: 5.0}
