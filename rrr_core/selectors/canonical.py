"""Bartlett's (1947) likelihood-ratio test on the canonical correlations of X and Y."""

import numpy as np

from rrr_core.batch import Batch
from rrr_core.errors import NotApplicable
from rrr_core.selectors.choice import Choice


def bartlett(batch: Batch, *, alpha: float = 0.05) -> Choice:
    """The first k at which −(n − (q + m + 1)/2)·Σ_{j>k} log(1 − ρ_j²) is not significant.

    It is referred to χ² with (q − k)(m − k) degrees of freedom. Alone among the selectors, it
    allows the responses any covariance.
    """
    from scipy.special import chdtri

    design, (n, m, q) = batch.design, (batch.spectra.n, batch.spectra.m, batch.spectra.q)
    if n - q < m:
        raise NotApplicable("it needs n − q ≥ m to estimate the responses' covariance")
    ranks = []
    for y in batch.y:
        # Responses that are exact combinations of others add nothing, and are left out.
        left, values, _ = np.linalg.svd(y, full_matrices=False)
        basis = left[:, values**2 > max(batch.rounding_floor, (1e-15 * values[0]) ** 2)]
        width = basis.shape[1]
        k = np.arange(min(q, width))
        # sqrt(1 − ρ²), found directly since ρ rounds to 1 under a strong signal.
        sines = np.linalg.svd(basis - design.embed(design.coordinates(basis)), compute_uv=False)
        terms = -2 * np.log(np.maximum(sines[::-1][k], 1e-300))
        statistics = (n - (q + width + 1) / 2) * np.cumsum(terms[::-1])[::-1]
        ranks.append(np.cumprod(statistics > chdtri((q - k) * (width - k), alpha)).sum())
    return Choice(np.array(ranks))
