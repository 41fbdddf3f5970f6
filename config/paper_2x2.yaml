# The illustrative example of Kafash et al. Their gamma is the square of a bound.
model:
  type: linear
  F: [[0.84, 0.23], [-0.47, 0.12]]
  G: [[0.07, 0.3], [0.23, 0.1]]
limits:
  upper: [2.8284271247, 3.1622776602]   # gamma = (8, 10)
danger:
  half_spaces:
    - {name: D1, c: [0.1, 1.0], b: 3.0}
    - {name: D2, c: [2.0, -1.0], b: 4.472135955}
planner:
  method: lmi
  a: 0.64                # the paper's figures use this a; remove it to search for the best
  margin: 0.0
