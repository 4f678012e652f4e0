# Experiment 1 over 20 draws of (X, A). One draw has too few settings in each range of SNR.
name: exp1-draws
seed: 2019
replicates: 200
selectors:
  - STRS
  - BSW-0.7
  - BSW-0.9
  - BSW-1.1
  - BSW-1.3
  - BSW-1.5
  - {name: GRS, start: bound}   # as in Experiment 3
grid:
  - &common
    {n: 150, m: 30, p: 20, eta: 0.1, r: {from: 0, to: 20}, b0: [0.15, 0.20, 0.25], draw: {from: 0, to: 19}}
  - {<<: *common, n: 100, p: 150, q: 20, b0: [0.03, 0.05, 0.07]}
