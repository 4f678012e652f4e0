# Reduced-rank fits when some rows of Y are shifted: their error, and which rows they flag.
name: outliers
seed: 1
replicates: 300
generator: outliers.py:shifted_rows
common: [shift]   # Every shift is added to the same clean data.
selectors: [outliers.py:least_squares, outliers.py:trimmed]
record: [coef_error, outliers.py:detection]
grid: {n: 100, p: 8, m: 6, r: 2, share: [0.05, 0.2], shift: [1, 2, 4]}
# The paper's table, for which you may add --format latex:
#   rrr table outliers.zarr --value coef_error missed false_alarms --rows value share shift --best min
