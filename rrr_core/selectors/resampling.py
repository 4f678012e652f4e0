"""Selectors that refit on parts or rearrangements of the data."""

import math
from collections.abc import Iterator
from itertools import count, islice

import numpy as np

from rrr_core._base.arrays import Floats
from rrr_core._base.batch import Batch
from rrr_core._base.exceptions import NotApplicable
from rrr_core._base.streams import stream_key
from rrr_core.fitting.decompositions import squared_singular_values
from rrr_core.kernels import LANES, plain, routes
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
    ranks = []
    # One group of lanes is few enough replicates to stay in cache from shuffle to shuffle.
    for start in range(0, len(spectra), LANES):
        group = slice(start, start + LANES)
        exceeded = np.zeros_like(spectra.d2[group])
        for d2 in islice(_shuffled_spectra(batch, group), permutations):
            exceeded += d2 >= spectra.d2[group]
            if np.all(exceeded[:, 0] > may_exceed):
                break
        ranks.append(np.cumprod(exceeded <= may_exceed, axis=1).sum(axis=1))
    return Choice(np.concatenate(ranks))


def _shuffled_spectra(batch: Batch, group: slice) -> Iterator[Floats]:
    """The d² of these replicates, after one shuffle after another."""
    in_lanes = batch.in_lanes and batch.spectra.n <= _MOST_ROWS_IN_LANES
    shuffle = routes.shuffle_rows if in_lanes else plain.shuffle_rows
    columns, key = np.ascontiguousarray(batch.y[group].mT), stream_key(batch.key, "permutations")
    basis = None if batch.design.basis is None else np.ascontiguousarray(batch.design.basis)
    for number in count():
        fitted = shuffle(columns, key, batch.replicates[group], number)
        fitted = fitted if basis is None else fitted @ basis  # (PY)ᵀ has the same values.
        if batch.in_lanes:
            yield squared_singular_values(fitted, batch.spectra.d2[group, 0])
        else:
            yield np.linalg.svd(fitted, compute_uv=False) ** 2
