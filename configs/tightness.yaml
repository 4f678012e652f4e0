# The tightness check. The paper varies these parameters without giving their values.
name: tightness
seed: 2019
replicates: 20
selectors: [GRS]
grid:
  - {n: [100, 200], m: [25, 50], p: [15, 30], eta: [0.1, 0.5], r: [2, 5, 10], b0: [0.1, 0.2, 0.3]}
  - {n: 100, m: [25, 50], p: 150, q: [20, 40], eta: [0.1, 0.5], r: [2, 5, 10], b0: [0.01, 0.02]}
record: [tightness]
