# Experiment 4, first panel: GRS and STRS under heavy tails, with n = q.
name: exp4-square
seed: 2019
replicates: 200
selectors: [STRS, GRS]
grid: {n: 150, q: n, m: 100, p: 250, eta: 0.1, b0: 0.002, noise: t6, r: {from: 0, to: 15}}
