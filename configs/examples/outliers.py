import numpy as np
from scipy.special import chdtri


def shifted_rows(rng, n, p, m, r, share, shift):
    """The outliers are the rows with the largest first predictor, so they pull the fit together."""
    x = rng.normal(size=(n, p))
    a = rng.normal(size=(p, r)) @ rng.normal(size=(r, m))
    is_outlier = x[:, 0] > np.quantile(x[:, 0], 1 - share)
    y = x @ a + rng.normal(size=(n, m)) + shift * is_outlier[:, None]
    return {"y": y, "x": x, "coefficients": a, "is_outlier": is_outlier}


def reduced_rank(y, x, r):
    ols = np.linalg.lstsq(x, y)[0]
    vt = np.linalg.svd(x @ ols, full_matrices=False)[2][:r]
    return ols @ vt.T @ vt


def with_flags(y, x, a):
    """Flag the rows beyond the 99% point of χ², with the variance taken from the median row."""
    distances, m = np.sum((y - x @ a) ** 2, axis=1), y.shape[1]
    limit = np.median(distances) / chdtri(m, 0.5) * chdtri(m, 0.01)
    return {"coefficients": a, "flagged": distances > limit}


def least_squares(y, x, r):
    return with_flags(y, x, reduced_rank(y, x, r))


def trimmed(y, x, r, keep=0.75, steps=10):
    """Fit the closest rows, starting from those with central X. Then refit all but the flagged."""
    distances = np.sum(x**2, axis=1)
    for _ in range(steps):
        rows = distances <= np.quantile(distances, keep)
        a = reduced_rank(y[rows], x[rows], r)
        distances = np.sum((y - x @ a) ** 2, axis=1)
    rows = ~with_flags(y, x, a)["flagged"]
    return with_flags(y, x, reduced_rank(y[rows], x[rows], r))


def detection(fit, data):
    flagged, is_outlier = fit["flagged"], data["is_outlier"]
    return {"missed": np.mean(~flagged[is_outlier]), "false_alarms": np.mean(flagged[~is_outlier])}
