# Experiment 1: STRS against BSW with five constants.
name: exp1
seed: 2019
replicates: 200
selectors: [STRS, BSW-0.7, BSW-0.9, BSW-1.1, BSW-1.3, BSW-1.5]
grid:
  # Low-dimensional
  - {n: 150, m: 30, p: 20, eta: 0.1, r: {from: 0, to: 20}, b0: [0.15, 0.20, 0.25]}
  # High-dimensional
  - {n: 100, m: 30, p: 150, q: 20, eta: 0.1, r: {from: 0, to: 20}, b0: [0.03, 0.05, 0.07]}
