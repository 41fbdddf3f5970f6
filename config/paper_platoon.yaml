# The three-vehicle platoon of Kafash et al., planned by their Theorem 2.
# Vehicle 1 is the last, and the highest number leads.
model:
  type: platoon
  vehicles: 3
  dt: 0.5                # s
  gap: 1.0               # m
  speed: 16.667          # m/s
  kp: 0.2                # kp, kd, beta and limits: one number, or one a vehicle
  kd: 0.3
  beta: -0.1
limits:                  # physical, m/s²; lower defaults to -upper
  upper: [1.0954451, 0.8944272, 1.0488088]
danger:
  min_gap: 0.0           # m
planner:
  method: lmi            # exact gives wider bounds
  margin: 0.01           # share of each gap kept unused
attack:
  kind: oscillation
  start: 25.0            # s
