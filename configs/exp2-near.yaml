# Experiment 2: n is close to q, so BSW has little to estimate the noise from.
name: exp2-near
seed: 2019
replicates: 200
selectors: [STRS, BSW-1.1, BSW-1.3]
grid: {n: 150, m: 30, p: 200, q: [143, 145, 147, 149], eta: 0.1, b0: 0.011, r: {from: 0, to: 22}}
