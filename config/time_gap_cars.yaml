# Three cars under Ploeg's CACC. The model is continuous, so its certificate covers any command
# rate and every instant. The gains are stiffer than Plexe's defaults, so that the ACC alone
# survives the leader's whole range at any speed.
model:
  type: time_gap
  vehicles: 3            # vehicle 3 leads; vehicles 1 and 2 take commands
  dt: 0.1                # s: the step of the simulator and the governor
  speed: 25.0            # m/s: where a simulation starts, but for worst_case
  headway: 0.8           # s; the desired gap is standstill + headway * speed
  standstill: 6.0        # m
  lag: 0.3               # s
  kp: 0.7                # 1/s²
  kd: 1.4                # 1/s
limits:                  # the range of the V2V message, m/s²
  lower: -5.0
  upper: 3.0
disturbance:             # the leader's limits, m/s². Harder braking is not covered.
  lower: -2.0
  upper: 1.5
danger:
  min_gap: 0.5           # m
  min_speed: 0.0         # m/s; a higher one gives wider bounds, and holds only above it
# uncertainty:           # bounds on each follower's errors. These leave 45% of the bounds' width.
#   accel: 0.1           # m/s²: slope, wind, a wrong gain
#   gap: 0.2             # m
#   speed: 0.05          # m/s
#   relative_speed: 0.1  # m/s
planner:
  symmetric: true        # a negative message opens the gap now but closes it later
governor:
  enabled: false         # true puts the governor's safe set in the certificate
  delay: 0.1             # s, from measurement to actuation
  # For each follower: spacing error, relative speed, acceleration, demand. Then the leader's.
  state_error: [0.1, 0.1, 0.05, 0.01, 0.1, 0.1, 0.05, 0.01, 0.05]
attack:
  kind: worst_case       # also picks the leader's manoeuvre, and the speed at which it is worst
  start: 5.0
