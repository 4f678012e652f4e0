# Replicates on which to check the finite-sample results, which hold for any noise.
name: theorems
seed: 2019
replicates: 100
selectors:
  - GRS
  - STRS
  - {name: GRS, lam: 100, label: GRS-100}   # small enough to overfit at times
  - {name: GRS, lam: 260, label: GRS-260}   # large enough for the oracle inequality
grid:
  - &common
    {n: 150, m: 30, p: 20, eta: 0.1, r: [0, 2, 5, 10, 20], b0: [0.05, 0.1, 0.25], noise: [gaussian, t5]}
  - {<<: *common, n: 40, p: 150, q: 20, b0: [0.02, 0.07]}
record: [spectrum, tightness, fit_error]
