"""The paper's formulas, read literally: explicit projections, explicit loops, explicit argmins."""

from math import floor, sqrt

import numpy as np

from rrr_core.base.moments import gaussian_moments


def truncate(matrix, k):
    u, d, vt = np.linalg.svd(matrix, full_matrices=False)
    return (u[:, :k] * d[:k]) @ vt[:k]


class Problem:
    def __init__(self, y, x):
        self.y, self.x = y, x
        self.n, self.m = y.shape
        self.q = np.linalg.matrix_rank(x)
        self.size = min(self.q, self.m)
        basis = np.linalg.svd(x)[0][:, : self.q]
        self.py = basis @ (basis.T @ y)
        self.d = np.linalg.svd(self.py, compute_uv=False)[: self.size]

    def s(self, j):
        return gaussian_moments(self.q, self.m).d2[j - 1] if j <= self.size else 0.0

    def rss(self, k, fitted=None):
        return np.sum((self.y - truncate(self.py if fitted is None else fitted, k)) ** 2)

    def argmin(self, lam, low=0, fitted=None):
        cells = self.n * self.m
        ranks = range(low, min(floor((cells - 1) / lam), self.size) + 1)
        return min(ranks, key=lambda k: self.rss(k, fitted) / (cells - lam * k), default=low)

    def tune(self, lam, update, fitted=None):
        lambdas, ranks = [lam], [self.argmin(lam, 0, fitted)]
        while ranks[-1] > 0 and update(ranks[-1]) < lambdas[-1] * (1 - 1e-12):
            lambdas.append(update(ranks[-1]))
            ranks.append(self.argmin(lambdas[-1], ranks[-1], fitted))
        return lambdas, ranks

    def grs(self, eps=0.05):
        lam = 2 * (1 + eps) * self.s(1)
        return [lam], [self.argmin(lam)]

    def strs(self, eps=0.05, first=None):
        def update(k):
            tail = sum(self.s(j) for j in range(2 * k + 1, self.size + 1))
            big_r = (self.n - self.q) * self.m + tail
            big_u = max(self.s(1), self.s(2 * k + 1) + self.s(2 * k + 2))
            return self.n * self.m / ((1 - eps) * big_r / big_u + k)

        return self.tune(first or 2 * (1 + eps) * self.s(1), update)

    def strs_db(self, eps=0.05):
        n, m, q, size = self.n, self.m, self.q, self.size
        long, edge = max(m, q), (sqrt(m) + sqrt(q)) ** 2

        def upper(j):
            return (sqrt(long) + sqrt(size - j + 1)) ** 2

        def update(k):
            if 2 * k >= size:
                return n * m / ((1 - eps) * (n - q) * m / (edge + 1) + k)
            lower = sum((sqrt(long) - sqrt(j)) ** 2 for j in range(2 * k + 1, size + 1))
            head = sum(upper(j) for j in range(1, 2 * k + 1))
            big_r = max(n * m - head - 2 * k, (n - q) * m + lower)
            big_u = max(edge + 1, upper(2 * k + 1) + upper(2 * k + 2) + 2)
            return n * m / ((1 - eps) * big_r / big_u + k)

        return self.tune(2 * (1 + eps) * edge, update)

    def sstrs(self, eps=0.05):
        def update(k):
            return self.n * self.m / ((1 - eps) * max(self.size / 2 - k, 0) + k)

        return self.tune(2 * (1 + eps) * max(self.m, self.q), update, fitted=self.y)

    def bsw(self, c, level=None):
        variance = np.sum((self.y - self.py) ** 2) / ((self.n - self.q) * self.m)
        mu = c * (level or self.s(1)) * variance
        return min(range(self.size + 1), key=lambda k: self.rss(k) + mu * k)

    def kf(self, c):
        norms = [0.0, *gaussian_moments(self.q, self.m).ky_fan]
        denominators = {k: self.n * self.m - 1 - c * norms[k] ** 2 for k in range(self.size + 1)}
        allowed = [k for k, value in denominators.items() if value > 0]
        return min(allowed, key=lambda k: self.rss(k) / denominators[k], default=0)

    def held_out_error(self, choose, folds=5):
        """The cross-validated error of the rank that ``choose`` picks on each training set."""
        # In orthonormal coordinates, as a training set may not determine every coefficient.
        x = np.linalg.svd(self.x)[0][:, : self.q]
        if self.q == self.n:
            x = self.x / np.linalg.norm(self.x, axis=0)
        total = 0.0
        for fold in range(folds):
            held = np.arange(self.n) % folds == fold
            training = Problem(self.y[~held], x[~held])
            fitted = truncate(training.py, min(choose(training), training.size))
            coefficients = np.linalg.lstsq(x[~held], fitted, rcond=None)[0]
            total += np.sum((self.y[held] - x[held] @ coefficients) ** 2)
        return total
