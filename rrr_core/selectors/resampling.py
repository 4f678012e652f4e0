"""Selectors that refit on parts or rearrangements of the data."""

import math

import numpy as np

from rrr_core._base.batch import Batch
from rrr_core._base.exceptions import NotApplicable
from rrr_core._base.streams import stream_key
from rrr_core.fitting.decompositions import squared_singular_values
from rrr_core.kernels import plain, routes
from rrr_core.selectors.choice import Choice
from rrr_core.selectors.folds import fold_errors

_MOST_ROWS_IN_LANES = 2000  # A sorting network grows faster than a sort.


def cross_validation(batch: Batch, *, folds: int = 5) -> Choice:
    """The rank with the least squared error on held-out rows."""
    return Choice(
        np.sum([errors for _, errors in fold_errors(batch, folds)], axis=0).argmin(axis=1)
    )


def parallel_analysis(batch: Batch, *, permutations: int = 19, alpha: float = 0.05) -> Choice:
    """Keep d_k(PY) while it beats the same value after shuffling each column of Y.

    This is Buja and Eyuboglu's (1992) form of Horn's method, with a permutation p-value.
    """
    may_exceed = math.floor(alpha * (permutations + 1) + 1e-9) - 1
    if may_exceed < 0:
        raise NotApplicable(f"{permutations} permutations cannot reach the level {alpha}")
    spectra = batch.spectra
    if spectra.m == 1 and spectra.n == spectra.q:
        raise NotApplicable("shuffling a single column changes nothing when n = q")
    in_lanes = batch.in_lanes and spectra.n <= _MOST_ROWS_IN_LANES
    shuffle = routes.shuffle_rows if in_lanes else plain.shuffle_rows
    columns, key = np.ascontiguousarray(batch.y.mT), stream_key(batch.key, "permutations")
    basis = None if batch.design.basis is None else np.ascontiguousarray(batch.design.basis)
    exceeded = np.zeros(spectra.d2.shape)
    for number in range(permutations):
        fitted = shuffle(columns, key, batch.replicates, number)  # (PY)ᵀ has the same values.
        fitted = fitted if basis is None else fitted @ basis
        if batch.in_lanes:
            d2 = squared_singular_values(fitted, spectra.d2[:, 0])
        else:
            d2 = np.linalg.svd(fitted, compute_uv=False) ** 2
        exceeded += d2 >= spectra.d2
        if (exceeded[:, 0] > may_exceed).all():
            break
    return Choice(np.cumprod(exceeded <= may_exceed, axis=1).sum(axis=1))
