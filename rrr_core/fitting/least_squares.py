"""The least-squares fit of a given rank."""

from dataclasses import dataclass

import numpy as np

from rrr_core.base.arrays import Floats
from rrr_core.base.design import Design
from rrr_core.base.observed import Observed


@dataclass(frozen=True, eq=False)
class Factors:
    """Ŷ = (X·weights)·loadingsᵀ.

    ``weights`` is p × k, and ``loadings`` is m × k. Without X, the weights are the factors' scores.
    """

    weights: Floats
    loadings: Floats

    @property
    def coefficients(self) -> Floats:
        return self.weights @ self.loadings.T

    @property
    def rank(self) -> int:
        return self.loadings.shape[1]

    def with_fixed_signs(self) -> "Factors":
        """Each factor's largest loading is positive, whichever LAPACK is in use."""
        signs = np.sign(self.loadings[np.abs(self.loadings).argmax(axis=0), range(self.rank)])
        return Factors(self.weights * signs, self.loadings * signs)


def least_squares(design: Design, y: Floats, rank: int) -> Factors:
    """Â of the smallest norm among those with XÂ = (PY)_k. The loadings are orthonormal."""
    fitted = design.coordinates(y)
    loadings = np.linalg.svd(fitted, full_matrices=False)[2][:rank].T
    return Factors(least_norm(design, fitted @ loadings), loadings).with_fixed_signs()


def least_norm(design: Design, coordinates: Floats) -> Floats:
    """The smallest coefficients whose fit has these coordinates in the basis of X."""
    if design.x is None:
        return coordinates
    reduced = design.coordinates(design.x)
    if design.q == reduced.shape[1]:
        return np.linalg.solve(reduced, coordinates)
    basis, triangle = np.linalg.qr(reduced.T)
    return basis @ np.linalg.solve(triangle.T, coordinates)


def fit_rank(observed: Observed, rank: int) -> Factors:
    """For a user's data, with Y as it was scaled. Responses that were left out load on nothing."""
    found = least_squares(observed.batch.design, observed.batch.y[0], rank)
    loadings = np.zeros((len(observed.scales), rank))
    loadings[observed.used] = found.loadings
    return Factors(found.weights * observed.unit, loadings)
