# Experiment 5: STRS under heavy tails, in shapes that no theorem covers.
name: exp5-tails
seed: 2019
replicates: 200
selectors: [STRS]
grid:
  - &common
    {n: 150, p: 30, q: 30, m: 30, eta: 0.1, b0: 0.15, noise: [t6, t8, t10], r: {from: 0, to: 20}}
  - {<<: *common, n: 100, p: 150, b0: 0.015}
