# Rows that are not exchangeable. PERM and the folds are told of the order or the clusters.
name: dependent-rows
seed: 7
replicates: 100
selectors: [STRS, TW, ROY, CV, PERM]
grid:
  - &common
    n: 300
    m: 20
    p: 10
    r: [0, 2, 6]
    snr: 3
    noise: [serial0.8, clustered0.5, heteroscedastic0.6]
    draw: {from: 0, to: 4}
  - {<<: *common, n: 80, m: 8, p: 5, r: [0, 1, 3]}
