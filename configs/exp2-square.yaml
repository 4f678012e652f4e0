# Experiment 2: n = q, where BSW does not apply.
name: exp2-square
seed: 2019
replicates: 200
selectors: [STRS]
grid: {n: [50, 100, 150], q: n, m: [50, 125, 200], p: 200, eta: 0.1, b0: 0.011, r: {from: 0, to: 50}}
