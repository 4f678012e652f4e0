import numpy as np


def sparse_rows(rng, n, p, m, r, support, signal, correlation=0.5):
    """Only `support` predictors matter, and neighbouring predictors are correlated."""
    a = np.zeros((p, m))
    rows = rng.choice(p, support, replace=False)
    a[rows] = signal * rng.normal(size=(support, r)) @ rng.normal(size=(r, m)) / np.sqrt(r)
    lags = np.abs(np.subtract.outer(np.arange(p), np.arange(p)))
    x = rng.normal(size=(n + 500, p)) @ np.linalg.cholesky(correlation**lags).T
    y = x @ a + rng.normal(size=(len(x), m))
    return {"y": y[:n], "x": x[:n], "y_new": y[n:], "x_new": x[n:], "coefficients": a, "rank": r}


def rows_kept(fit, data):
    return np.count_nonzero(fit.coefficients.any(axis=1))
