"""The least-squares fit of a given rank."""

from dataclasses import dataclass

import numpy as np

from rrr_core._base.arrays import Floats
from rrr_core._base.observed import Observed


@dataclass(frozen=True, eq=False)
class Fit:
    """Ŷ = intercept + (X·weights)·loadingsᵀ, with Y as it was scaled.

    ``weights`` is p × k, and ``loadings`` is m × k. Without X, the weights are the factors' scores.
    Responses that were left out as constant have loadings of 0.
    """

    weights: Floats
    loadings: Floats

    @property
    def coefficients(self) -> Floats:
        return self.weights @ self.loadings.T


def fit_rank(observed: Observed, rank: int) -> Fit:
    """Â of the smallest norm among those with XÂ = (PY)_k. The loadings are orthonormal."""
    design = observed.batch.design
    fitted = design.coordinates(observed.batch.y[0])
    loadings = np.linalg.svd(fitted, full_matrices=False)[2][:rank].T
    if rank:  # Each factor's largest loading is positive, whichever LAPACK is in use.
        loadings = loadings * np.sign(loadings[np.abs(loadings).argmax(axis=0), range(rank)])
    scores = fitted @ loadings * observed.unit
    loadings, of_used = np.zeros((len(observed.scales), rank)), loadings
    loadings[observed.used] = of_used
    if design.x is None:
        return Fit(scores, loadings)
    reduced = design.coordinates(design.x)
    if design.q == reduced.shape[1]:
        return Fit(np.linalg.solve(reduced, scores), loadings)
    basis, triangle = np.linalg.qr(reduced.T)
    return Fit(basis @ np.linalg.solve(triangle.T, scores), loadings)
