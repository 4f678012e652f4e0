"""Selectors that refit on parts or rearrangements of the data."""

import math
from collections.abc import Callable

import numpy as np

from rrr_core.base.arrays import Floats, Ints
from rrr_core.base.batch import Batch
from rrr_core.base.exceptions import NotApplicable
from rrr_core.base.streams import stream_key
from rrr_core.fitting.decompositions import squared_singular_values
from rrr_core.kernels import LANES, plain, routes
from rrr_core.selectors.choice import Choice
from rrr_core.selectors.folds import fold_errors

_MOST_ROWS_IN_LANES = 2000  # A sorting network grows faster than a sort.
_SHUFFLED_NUMBERS = 2**18  # This many at once fill the lanes of small shapes, and stay in cache.
_FIRST_SHUFFLES = 4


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
    exceeded = np.zeros(spectra.d2.shape, int)
    shuffled_spectra = _shuffler(batch)
    step = max(_SHUFFLED_NUMBERS // batch.y[0].size, 1)
    step = LANES * max(step // LANES, 1) if _shuffles_in_lanes(batch) else step
    # Most replicates of rank 0 are settled by the first few shuffles, and are spared the rest.
    for numbers in np.split(np.arange(permutations), [_FIRST_SHUFFLES * (may_exceed + 1)]):
        unsettled = np.flatnonzero(exceeded[:, :1].sum(axis=1) <= may_exceed)
        count = len(unsettled) * len(numbers)
        for start in range(0, count, step):
            which, turn = np.divmod(np.arange(start, min(start + step, count)), len(numbers))
            positions = unsettled[which]
            reached = shuffled_spectra(positions, numbers[turn]) >= spectra.d2[positions]
            firsts = np.flatnonzero(np.diff(which, prepend=-1))
            exceeded[positions[firsts]] += np.add.reduceat(reached, firsts, dtype=int)
    return Choice(np.cumprod(exceeded <= may_exceed, axis=1).sum(axis=1))


def _shuffles_in_lanes(batch: Batch) -> bool:
    return batch.in_lanes and batch.spectra.n <= _MOST_ROWS_IN_LANES


def _shuffler(batch: Batch) -> Callable[[Ints, Ints], Floats]:
    """A function from replicates' positions and the numbers of their shuffles to the d² of PY."""
    shuffle = routes.shuffle_rows if _shuffles_in_lanes(batch) else plain.shuffle_rows
    columns, key = np.ascontiguousarray(batch.y.mT), stream_key(batch.key, "permutations")
    basis = None if batch.design.basis is None else np.ascontiguousarray(batch.design.basis)

    def shuffled_spectra(positions: Ints, numbers: Ints) -> Floats:
        fitted = shuffle(columns, key, batch.replicates.start, positions, numbers)
        fitted = fitted if basis is None else fitted @ basis  # (PY)ᵀ has the same values.
        if batch.in_lanes:
            return squared_singular_values(fitted, batch.spectra.d2[positions, 0])
        return np.linalg.svd(fitted, compute_uv=False) ** 2

    return shuffled_spectra
