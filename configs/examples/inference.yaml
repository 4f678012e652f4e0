# Bias, standard errors and coverage of three survival models, when the hazard is constant or rises.
# This is the example of Morris, White and Crowther (2019).
name: inference
seed: 1
replicates: 1600
generator: inference.py:trial
selectors: [inference.py:exponential, inference.py:weibull, inference.py:cox]
record: [inference.py:covered]
grid: {n: 300, effect: -0.5, gamma: [1, 1.5]}
# The paper's table, for which you may add --format latex:
#   rrr table inference.zarr --truth effect --value bias empirical_se model_se coverage --rows value gamma
