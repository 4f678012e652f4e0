"""Selectors that refit on parts or rearrangements of the data."""

import math

import numpy as np

from rrr_core._base.batch import Batch
from rrr_core._base.exceptions import NotApplicable
from rrr_core.selectors.choice import Choice
from rrr_core.selectors.folds import fold_errors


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
    ranks = []
    for y, d2, rng in zip(batch.y, spectra.d2, batch.generators("permutations"), strict=True):
        exceeded = np.zeros(len(d2))
        for _ in range(permutations):
            # Raw bits, since NumPy may change how its own shuffles use them.
            order = rng.bit_generator.random_raw(y.T.shape).argsort(axis=1)
            shuffled = batch.design.coordinates(np.take_along_axis(y, order.T, axis=0))
            exceeded += np.linalg.svd(shuffled, compute_uv=False) ** 2 >= d2
        ranks.append(np.cumprod(exceeded <= may_exceed).sum())
    return Choice(np.array(ranks))
