# Appendix F.3: errors of the fit, under exact (gamma = 0) and approximate low rank.
name: f3-errors
seed: 2019
replicates: 100
selectors: [STRS, BSW-1.3, KF-2]
grid:
  - &common
    {n: 200, m: 50, p: 50, r: 10, eta: 0.1, gamma: [0, 0.8], beta: 1, b0: {from: 0.02, to: 0.046, step: 0.002}}
  - {<<: *common, n: 150, p: 300, q: 50, b0: {from: 0.0015, to: 0.003, step: 0.0001}}
record: [fit_error, coef_error]
