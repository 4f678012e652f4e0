# Where in the plane of rank and SNR each selector works, when n is close to q.
name: phase
seed: 7
replicates: 200
selectors: [STRS, TW, BSW-1.3, AIC, BIC, GD]
grid:
  n: 150
  m: 30
  p: 200
  q: 149
  eta: 0.1
  r: {from: 1, to: 24}
  snr: {from: 0.5, to: 2.5, step: 0.1}
  draw: {from: 0, to: 4}
