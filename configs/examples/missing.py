import numpy as np


def with_gaps(rng, n, p, m, r, share):
    x = rng.normal(size=(n, p))
    a = rng.normal(size=(p, r)) @ rng.normal(size=(r, m)) / np.sqrt(p)
    complete = x @ a + rng.normal(size=(n, m))
    y = np.where(rng.random((n, m)) < share, np.nan, complete)
    return {"y": y, "x": x, "coefficients": a, "complete": complete}


def reduced_rank(y, x, r):
    ols = np.linalg.lstsq(x, y)[0]
    vt = np.linalg.svd(x @ ols, full_matrices=False)[2][:r]
    return ols @ vt.T @ vt


def complete_rows(y, x, r):
    rows = ~np.isnan(y).any(axis=1)
    return reduced_rank(y[rows], x[rows], r)


def mean_filled(y, x, r):
    return reduced_rank(np.where(np.isnan(y), np.nanmean(y, axis=0), y), x, r)


def em(y, x, r, tolerance=1e-6, limit=500):
    """Fill the gaps with the fitted values and refit, until the coefficients settle."""
    a, change, iterations = mean_filled(y, x, r), np.inf, 0
    while change > tolerance and iterations < limit:
        new = reduced_rank(np.where(np.isnan(y), x @ a, y), x, r)
        a, change, iterations = new, np.abs(new - a).max(), iterations + 1
    return {"coefficients": a, "iterations": iterations, "converged": change <= tolerance}


def imputation_error(fit, data):
    """The mean squared error on the hidden entries. The noise alone gives 1."""
    errors = (fit.predict(data["x"]) - data["complete"])[np.isnan(data["y"])]
    return np.mean(errors**2) if errors.size else np.nan
