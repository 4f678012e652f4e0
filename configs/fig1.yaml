# Figure 1: the singular values of PY against the moving threshold.
name: fig1
seed: 2019
replicates: 1
selectors: [GRS]
grid: {n: 150, m: 30, p: 20, r: 5, eta: 0.1, b0: 0.2}
record: [spectrum]
