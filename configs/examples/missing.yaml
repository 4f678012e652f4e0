# Three ways to fit a known rank when a share of the responses is missing at random.
name: missing
seed: 1
replicates: 300
generator: missing.py:with_gaps
common: [share]   # Every share hides entries of the same complete data.
selectors: [missing.py:complete_rows, missing.py:mean_filled, missing.py:em]
record: [fit_error, missing.py:imputation_error]
grid: {n: 150, p: 6, m: 8, r: 2, share: [0, 0.05, 0.1, 0.2]}
# The paper's table, for which you may add --format latex:
#   rrr table missing.zarr --value fit_error imputation_error --rows value share --best min
