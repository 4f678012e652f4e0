# Appendix F.2: an easy case in which KF misses the rank.
name: f2-kf
seed: 2019
replicates: 200
selectors: [STRS, KF-2, KF-CV]
grid: {n: 300, m: 40, p: 35, eta: 0.1, b0: 20, r: {from: 10, to: 35}}
