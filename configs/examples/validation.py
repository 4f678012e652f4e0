import numpy as np

PENALTIES = np.geomspace(0.25, 4, 17)


def panel(setting_rng, n, p, m, r, signal):
    """Rows to fit, to validate and to test on. Only their noise differs between replicates."""
    x, x_valid, x_new = setting_rng.normal(size=(3, n, p))
    a = signal * setting_rng.normal(size=(p, r)) @ setting_rng.normal(size=(r, m))
    fixed = {"x": x, "x_valid": x_valid, "x_new": x_new, "coefficients": a, "rank": r}

    def replicate(rng):
        y, y_valid, y_new = (rows @ a + rng.normal(size=(n, m)) for rows in (x, x_valid, x_new))
        return fixed | {"y": y, "y_valid": y_valid, "y_new": y_new}

    return replicate


def fits(y, x, penalties):
    """Each penalty's rank and coefficients. At 1, it is about the largest d² of pure noise."""
    (n, p), m = x.shape, y.shape[1]
    ols = np.linalg.lstsq(x, y)[0]
    _, d, vt = np.linalg.svd(x @ ols, full_matrices=False)
    edge = np.sum((y - x @ ols) ** 2) / ((n - p) * m) * (np.sqrt(p) + np.sqrt(m)) ** 2
    ranks = [np.sum(d**2 > penalty * edge) for penalty in penalties]
    return [{"rank": k, "coefficients": ols @ vt[:k].T @ vt[:k]} for k in ranks]


def penalised(y, x, penalty):
    return fits(y, x, [penalty])[0]


def tuned(y, x, x_valid, y_valid):
    path = fits(y, x, PENALTIES)
    errors = np.array([np.mean((y_valid - x_valid @ fit["coefficients"]) ** 2) for fit in path])
    return path[errors.argmin()] | {"validation_error": errors}  # A vector is stored too.


def oracle(y, x, r):
    return r  # A rank alone stands for least squares of that rank.
