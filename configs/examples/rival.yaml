# SPARSE against glmnet's multi-response lasso, when A has low rank and few nonzero rows.
# It needs R, with the package glmnet.
name: rival
seed: 1
replicates: 25
generator: rival.py:sparse_rows
selectors: [SPARSE, rival.R:lasso]
record: [prediction_error, coef_error, support_recovery, rival.py:rows_kept, seconds]
grid: {n: 60, p: 30, m: 10, support: 6, r: [1, 3], signal: 0.5}
# The paper's table, for which you may add --format latex:
#   rrr table rival.zarr --value prediction_error coef_error rows_kept --best min min 6
