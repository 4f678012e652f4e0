# A rank penalty that is tuned on a validation set, beside fixed penalties and an oracle that knows r.
# X and A are drawn once for each setting.
name: validation
seed: 1
replicates: 500
generator: validation.py:panel
common: [signal]   # Every strength of signal gets the same X, directions of A, and noise.
selectors:
  - validation.py:tuned
  - {name: validation.py:penalised, vary: {penalty: [0.5, 1, 2]}}
  - validation.py:oracle
record: [fit_error, prediction_error]
grid: {n: 60, p: 12, m: 10, r: [2, 5], signal: [0.1, 0.2, 0.4]}
# The paper's table, for which you may add --format latex:
#   rrr table validation.zarr --value trimmed0.1_fit_error median_prediction_error --rows r selector --columns value --where signal=0.2
