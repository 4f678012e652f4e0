# A study: which models to simulate, and which selectors to try on them.
# Check it with `rrr plan`, and run it with `rrr run`. Every key is in docs/study-file.md.
name: starter
seed: 1
replicates: 200            # draws of the noise E for each setting
selectors: [STRS, GRS, BSW-1.1, BSW-1.3]
grid:                      # every combination of these values is a setting
  n: 150                   # rows
  m: 30                    # responses
  p: 20                    # predictors; if p > n, also give q, the rank of X
  r: {from: 0, to: 20, step: 5}   # the true rank
  b0: [0.15, 0.20, 0.25]   # the scale of A
  eta: 0.1                 # correlation between neighbouring predictors
  noise: gaussian          # or uniform, t5, t6, ...
record: []                 # metrics, such as fit_error
