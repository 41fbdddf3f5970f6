# Eight cars on a highway, each behind its own shield. All are hijacked, and the leader stops hard.
guard: shield            # the clamp has no safe bounds here
model:
  type: time_gap
  vehicles: 8            # vehicle 8 leads; vehicles 1 to 7 follow
  dt: 0.05               # s: the step of the simulator, and the default of shield.period
  speed: 25.0            # m/s
  headway: 0.7           # s; the honest controller keeps standstill + headway * speed
  standstill: 2.0        # m
  lag: 0.3               # s
  kp: 0.2                # Plexe's gains. The shield's proof does not depend on them.
  kd: 0.7
limits:                  # the range of the V2V message, m/s²
  lower: -8.0
  upper: 3.0
disturbance:             # the leader's limits, m/s²
  lower: -8.0
  upper: 2.0
danger:
  min_gap: 0.5           # m
uncertainty:             # bounds on errors. Measure them: the proof is only as good as they are.
  accel: 0.2             # m/s²: slope, wind, a wrong gain
  gap: 0.2               # m
  speed: 0.05            # m/s
  relative_speed: 0.1    # m/s
shield:
  brake: 8.0             # m/s²: the hardest demand, which each car is sure to deliver
  accel: 3.0             # m/s²: the largest demand
  ahead_brake: 8.2       # m/s²: brake + uncertainty.accel of the car ahead
  delay: 0.1             # s, at most, from the guard to the driveline
  buffer: 0.0            # m; try 2.0 if an honest car rides the limit
simulation:
  plant: physical        # linear, physical or sumo
  disturbance: emergency_stop   # 5 s after the attack starts
  duration: 25.0         # s
attack:
  kind: full_throttle
  start: 5.0             # s
