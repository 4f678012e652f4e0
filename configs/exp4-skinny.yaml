# Experiment 4, the other four panels: SSTRS under heavy tails.
name: exp4-skinny
seed: 2019
replicates: 200
selectors: [SSTRS]
grid:
  - &regression
    {n: 300, q: 280, m: 50, p: 400, eta: 0.1, b0: 0.0015, noise: [t6, t8, t10], r: {from: 0, to: 15}}
  - {<<: *regression, n: 80, q: 60, m: 400, p: 150, b0: 0.003}
  - &denoising
    {model: denoising, n: 500, m: 80, b0: 0.25, noise: [t6, t8, t10], r: {from: 0, to: 20}}
  - {<<: *denoising, n: 80, m: 500}
