# Appendix F.1: STRS with Monte Carlo means against STRS with deterministic bounds.
name: f1-bounds
seed: 2019
replicates: 200
selectors: [STRS, STRS-DB]
grid:
  - &common
    {n: 300, m: 50, p: 50, eta: 0.1, b0: 0.1, noise: [uniform, t6], r: {from: 0, to: 15}}
  - {<<: *common, n: 200, m: 60, p: 300, q: 30, b0: 0.003}
