# Experiment 3: STRS against GRS. The paper's values of lambda start from the bound.
name: exp3
seed: 2019
replicates: 200
selectors:
  - {name: STRS, start: bound}
  - {name: GRS, start: bound}
grid:
  - {n: 150, m: 30, p: 20, eta: 0.1, b0: 0.25, r: {from: 0, to: 20}}
  - {n: 100, m: 30, p: 150, q: 20, eta: 0.1, b0: 0.07, r: {from: 0, to: 20}}
  - {n: 50, m: 50, p: 300, q: 30, eta: 0.1, b0: 2, r: {from: 0, to: 30}}
record: [spectrum]
