# Experiment 5: is E d_j(PE) close to E d_j(Z) under heavy tails?
name: exp5-conjecture
seed: 2019
replicates: 100
selectors: [STRS]
grid:
  - &common
    {n: 150, p: 250, q: 50, m: 50, r: 0, b0: 0, eta: [0.1, 0.3, 0.5, 0.7, 0.9], noise: [t5, t8, t12]}
  - {<<: *common, n: 50, p: 40, q: 40, m: 150}
record: [noise_spectrum]
