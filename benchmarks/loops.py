"""The baselines: what a careful user writes with NumPy and LAPACK.

Each function does once all that does not depend on the replicate, and gives one that does a
replicate.
"""

import numpy as np
from scipy.special import chdtri

from rrr_core.base.moments import gaussian_moments
from rrr_core.selectors.kf import CV_CONSTANTS

CONSTANTS = (0.7, 0.9, 1.1, 1.3, 1.5)
EPS, FOLDS = 0.05, 5


def singular_values(a):
    return np.linalg.svd(a, compute_uv=False)


def noise(truth, rng):
    n, m, *_ = truth.setting
    if truth.setting.noise == "t6":
        return lambda: rng.standard_t(6, (n, m)) * np.sqrt(4 / 6)
    if truth.setting.noise == "correlated0.5":
        root = np.linalg.cholesky(0.5 ** np.abs(np.subtract.outer(range(m), range(m)))).T
        return lambda: rng.standard_normal((n, m)) @ root
    return lambda: rng.standard_normal((n, m))


def rss_by_rank(d2, total):
    return total - np.append(0, np.cumsum(d2))


def self_tuner(n, m, first, updates):
    k = np.arange(len(updates))

    def select(rss):
        lam = first
        while True:
            end = min(int((n * m - 1) / lam) + 1, len(k))
            rank = np.argmin(rss[:end] / (n * m - lam * k[:end]))
            if rank == 0 or updates[rank] >= lam:
                return rank
            lam = updates[rank]

    return select


def strs_rule(truth):
    n, m, _, q, *_ = truth.setting
    size = min(q, m)
    means = np.r_[gaussian_moments(q, m).d2, np.zeros(size + 2)]
    largest = [max(means[0], means[2 * k] + means[2 * k + 1]) for k in range(size + 1)]
    left = [(n - q) * m + means[2 * k :].sum() for k in range(size + 1)]
    updates = [n * m / ((1 - EPS) * left[k] / largest[k] + k) for k in range(size + 1)]
    return self_tuner(n, m, 2 * (1 + EPS) * means[0], updates)


def strs(truth, rng):
    draw, select, basis = noise(truth, rng), strs_rule(truth), truth.design.basis

    def replicate():
        y = truth.signal + draw()
        return select(rss_by_rank(singular_values(basis.T @ y) ** 2, np.vdot(y, y)))

    return replicate


def strs_and_bsw(truth, rng):
    n, m, _, q, *_ = truth.setting
    draw, select, basis = noise(truth, rng), strs_rule(truth), truth.design.basis
    thresholds = np.array(CONSTANTS)[:, None] * gaussian_moments(q, m).d2[0] / max((n - q) * m, 1)

    def replicate():
        y = truth.signal + draw()
        d2 = singular_values(basis.T @ y) ** 2
        rss = rss_by_rank(d2, np.vdot(y, y))
        return select(rss), (d2 >= thresholds * rss[-1]).sum(axis=1) if n > q else None

    return replicate


def fit_error(truth, rng):
    draw, select, basis = noise(truth, rng), strs_rule(truth), truth.design.basis

    def replicate():
        y = truth.signal + draw()
        left, d, right = np.linalg.svd(basis.T @ y, full_matrices=False)
        k = select(rss_by_rank(d**2, np.vdot(y, y)))
        return np.linalg.norm(left[:, :k] * d[:k] @ right[:k] - truth.coordinates)

    return replicate


def _fold_errors(truth):
    x, folds = truth.design.basis, []
    for fold in range(FOLDS):
        held = np.arange(len(x)) % FOLDS == fold
        basis, triangle = np.linalg.qr(x[~held])
        folds.append(
            (np.flatnonzero(~held), np.flatnonzero(held), basis, x[held] @ np.linalg.inv(triangle))
        )

    def errors(y):
        for kept, held, basis, predictor in folds:
            training, target = y[kept], y[held]
            left, d, right = np.linalg.svd(basis.T @ training, full_matrices=False)
            predicted = predictor @ (left * d)
            gains = (predicted * (predicted - 2 * target @ right.T)).sum(axis=0)
            yield training, d, np.append(0, gains.cumsum())

    return errors


def cv(truth, rng):
    draw, errors = noise(truth, rng), _fold_errors(truth)
    return lambda: sum(error for *_, error in errors(truth.signal + draw())).argmin()


def cv_and_kf_cv(truth, rng):
    n, m, _, q, *_ = truth.setting
    draw, errors, basis = noise(truth, rng), _fold_errors(truth), truth.design.basis
    penalties = np.outer(CV_CONSTANTS, np.r_[0, gaussian_moments(q, m).ky_fan] ** 2)
    whole, part = (1 / np.maximum(rows * m - 1 - penalties, 1e-9) for rows in (n, n - n // FOLDS))

    def replicate():
        y, total, loss = truth.signal + draw(), 0, 0
        for training, d, error in errors(y):
            rss = rss_by_rank(d**2, np.vdot(training, training))
            total, loss = total + error, loss + error[(rss * part).argmin(axis=1)]
        rss = rss_by_rank(singular_values(basis.T @ y) ** 2, np.vdot(y, y))
        return total.argmin(), (rss * whole[loss.argmin()]).argmin()

    return replicate


def sstrs(truth, rng):
    n, m, _, q, *_ = truth.setting
    draw, k = noise(truth, rng), np.arange(min(q, m) + 1)
    updates = n * m / ((1 - EPS) * np.maximum(min(q, m) / 2 - k, 0) + k)
    select = self_tuner(n, m, 2 * (1 + EPS) * max(m, q), updates)

    def replicate():
        d2 = singular_values(truth.signal + draw()) ** 2
        return select(rss_by_rank(d2, d2.sum()))

    return replicate


def lrt(truth, rng):
    n, m, _, q, *_ = truth.setting
    draw, basis, k = noise(truth, rng), truth.design.basis, np.arange(min(q, m))
    limits = chdtri((q - k) * (m - k), 0.05) / (n - (q + m + 1) / 2)

    def replicate():
        cosines = singular_values(basis.T @ np.linalg.qr(truth.signal + draw())[0])
        return np.cumprod(np.cumsum(-np.log1p(-(cosines[::-1] ** 2)))[::-1] > limits).sum()

    return replicate


def parallel_analysis(truth, rng):
    draw, basis = noise(truth, rng), truth.design.basis

    def replicate():
        y = truth.signal + draw()
        shuffled = [singular_values(basis.T @ rng.permuted(y, axis=0)) for _ in range(19)]
        return np.cumprod(singular_values(basis.T @ y) > np.max(shuffled, axis=0)).sum()

    return replicate


def perm(truth, rng):
    """The same two statistics, pilot and early stop, but none of the checks on uneven noise."""
    draw, basis = noise(truth, rng), truth.design.basis

    def statistics(cross, weights):
        return [-np.log1p(-(singular_values(cross * w)[0] ** 2)) for w in weights]

    def is_significant(x, left, weights):
        def shuffled(count):
            return np.array(
                [statistics(rng.permutation(x).T @ left, weights) for _ in range(count)]
            )

        pilot = shuffled(32)
        scores = (statistics(x.T @ left, weights) - pilot.mean(axis=0)) / pilot.std(axis=0)
        level = pilot.mean(axis=0) + scores.max() * pilot.std(axis=0)
        return all((shuffled(count) < level).all() for count in (32, 67)), scores.argmax()

    def replicate():
        x, y, loadings = basis, truth.signal + draw(), np.empty((truth.setting.m, 0))
        for rank in range(min(x.shape[1], y.shape[1])):
            lengths = np.linalg.norm(y, axis=0)
            along = np.linalg.qr(loadings / lengths[:, None])[0]
            left, d, _ = np.linalg.svd(y / lengths - y / lengths @ along @ along.T, False)
            left, d = left[:, : len(d) - rank], d[: len(d) - rank]
            tau = min(2 * (x.shape[1] + len(d)) / len(y), 1)
            weights = d / d[0], d / np.sqrt(d**2 + tau * np.median(d**2))
            significant, pair = is_significant(x, left, weights)
            if not significant:
                return rank
            scores = x @ np.linalg.svd(x.T @ left * weights[pair])[0]
            loadings, mirror = np.c_[loadings, scores[:, 0] @ y], scores[:, 0].copy()
            mirror[-1] += np.copysign(1, mirror[-1])
            mirror *= np.sqrt(2) / np.linalg.norm(mirror)
            x, y = ((a - np.outer(mirror, mirror @ a))[:-1] for a in (scores[:, 1:], y))
        return rank + 1

    return replicate


def noise_spectrum(truth, rng):
    draw, select, basis = noise(truth, rng), strs_rule(truth), truth.design.basis

    def replicate():
        e = draw()
        projected = basis.T @ e
        d2 = singular_values(projected + truth.coordinates) ** 2
        total = np.vdot(e, e) - np.vdot(projected, projected) + d2.sum()
        reference = singular_values(rng.standard_normal(projected.shape))
        return select(rss_by_rank(d2, total)), singular_values(projected), reference

    return replicate
