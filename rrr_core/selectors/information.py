"""Information criteria, defined as in the R package rrpack. Rank 0 is a candidate."""

from functools import lru_cache

import numpy as np

from rrr_core.base.arrays import Floats
from rrr_core.base.batch import Batch
from rrr_core.base.exceptions import NotApplicable
from rrr_core.base.spectra import Spectra
from rrr_core.selectors.choice import Choice


def aic(spectra: Spectra, *, df: str = "naive") -> Choice:
    """Minimise nm·log RSS_k + 2·df_k."""
    return _penalised(spectra, 2, df)


def bic(spectra: Spectra, *, df: str = "naive") -> Choice:
    """Minimise nm·log RSS_k + log(nm)·df_k."""
    return _penalised(spectra, np.log(spectra.n * spectra.m), df)


def gic(batch: Batch, *, df: str = "naive") -> Choice:
    """Minimise nm·log RSS_k + log log(nm)·log(pm)·df_k (Fan and Tang, 2013)."""
    n, m = batch.spectra.n, batch.spectra.m
    p = n if batch.design.x is None else batch.design.x.shape[1]
    if n * m < 3 or p * m < 2:
        raise NotApplicable("its penalty is not positive for so small a problem")
    return _penalised(batch.spectra, np.log(np.log(n * m)) * np.log(p * m), df)


def gcv(spectra: Spectra, *, df: str = "naive") -> Choice:
    """Minimise RSS_k / (nm − df_k)²."""
    left = spectra.n * spectra.m - degrees_of_freedom(spectra, df)
    rss = spectra.rss[:, : left.shape[1]]
    return Choice(np.divide(rss, left**2, out=np.full(rss.shape, np.inf), where=left > 0).argmin(1))


def _penalised(spectra: Spectra, weight: float, df: str) -> Choice:
    freedom = degrees_of_freedom(spectra, df)
    rss = np.maximum(spectra.rss[:, : freedom.shape[1]], np.finfo(float).tiny)
    return Choice((spectra.n * spectra.m * np.log(rss) + weight * freedom).argmin(axis=1))


@lru_cache(maxsize=2)  # The four criteria ask for the same values in turn.
def degrees_of_freedom(spectra: Spectra, kind: str) -> Floats:
    """The degrees of freedom of each candidate rank k, from 0.

    When n = q, the fit of rank N leaves no residual, so N is not a candidate.

    The naive count is k(q + m − k). The exact one (Mukherjee, Chen, Wang and Zhu, 2015) adds
    2·Σ d_j² / (d_i² − d_j²) over i ≤ k < j.
    """
    d2, size = spectra.d2, spectra.d2.shape[1]
    k = np.arange(size + (spectra.n > spectra.q))
    freedom = np.tile(k * (spectra.q + spectra.m - k), (len(spectra), 1)).astype(float)
    if kind == "exact":
        # Column j holds the sum of its terms over the values of i so far.
        by_column = np.zeros(d2.shape)
        for i in range(1, size):
            later, gaps = d2[:, i:], d2[:, i - 1 : i] - d2[:, i:]
            at_tie = np.where(later > 0, np.inf, 0.0)
            by_column[:, i:] += np.divide(later, gaps, out=at_tie, where=gaps > 0)
            freedom[:, i] += 2 * by_column[:, i:].sum(axis=1)
    return freedom
