"""Minimise ‖Y − XA‖² + α‖A‖² over the A of a given rank (Mukherjee and Zhu, 2011).

With X = U·diag(d)·Vᵀ, it is the ridge estimate projected on the leading right singular vectors of
diag(d / √(d² + α))·UᵀY. So one SVD of X serves every α, and one small SVD every rank.
"""

import numpy as np

from rrr_core.base.arrays import Floats
from rrr_core.base.design import EPS
from rrr_core.base.truncation import errors_by_rank
from rrr_core.fitting.least_squares import Factors

_BATCH_NUMBERS = 2**21


class RidgeProblem:
    def __init__(self, x: Floats, y: Floats) -> None:
        if x.shape[1] > len(x):  # LAPACK is much faster on a tall matrix.
            right, values, left = np.linalg.svd(x.T, full_matrices=False)
            left = left.T
        else:
            left, values, right = np.linalg.svd(x, full_matrices=False)
            right = right.T
        q = np.count_nonzero(values > max(x.shape) * EPS * values.max(initial=0))
        self.values, self.right, self.coordinates = values[:q], right[:, :q], left[:, :q].T @ y

    @property
    def size(self) -> int:
        """The largest rank that a fit can have."""
        return min(self.coordinates.shape)

    def usual_alphas(self, count: int) -> Floats:
        """From a penalty that shrinks every direction of X by 99.9%, to one that shrinks none."""
        high, low = self.values[[0, -1]] ** 2 if len(self.values) else (1, 1)
        return np.geomspace(1e3 * high, max(1e-4 * low, 1e-14 * high), count)

    def fit(self, alpha: float, rank: int) -> Factors:
        d = self.values[:, None]
        vectors = np.linalg.svd(d / np.sqrt(d**2 + alpha) * self.coordinates, full_matrices=False)[
            2
        ]
        loadings = vectors[:rank].T
        weights = self.right @ (d / (d**2 + alpha) * (self.coordinates @ loadings))
        return Factors(weights, loadings).with_fixed_signs()

    def errors(self, x: Floats, y: Floats, alphas: Floats, most: int) -> Floats:
        """The squared error on other rows, as (ranks from 0 to ``most``, alphas)."""
        if not self.size:
            return np.full((most + 1, len(alphas)), np.vdot(y, y))
        coordinates, outside = self.coordinates, 0.0
        if y.shape[1] > self.size:  # Every fit lies in the span of these few rows.
            basis = np.linalg.qr(coordinates.T)[0]
            outside = float(np.sum((y - y @ basis @ basis.T) ** 2))
            coordinates, y = coordinates @ basis, y @ basis
        scores, d, parts = x @ self.right, self.values[:, None], []
        step = max(_BATCH_NUMBERS // (coordinates.size + y.size), 1)
        for start in range(0, len(alphas), step):
            denominators = d**2 + alphas[start : start + step, None, None]
            shrunk = d / np.sqrt(denominators) * coordinates
            vectors = np.linalg.svd(np.linalg.qr(shrunk, mode="r"))[2]
            parts.append(errors_by_rank(scores @ (d / denominators * coordinates), y, vectors))
        return outside + np.concatenate(parts).T[np.minimum(np.arange(most + 1), self.size)]
