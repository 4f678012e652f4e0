"""Cross-validation over rows, shared by the selectors that use it."""

from collections.abc import Iterator
from functools import lru_cache

import numpy as np

from rrr_core.arrays import Floats, Ints
from rrr_core.batch import Batch
from rrr_core.design import Design
from rrr_core.errors import NotApplicable
from rrr_core.spectra import Spectra, without_rounding_noise
from rrr_core.truncation import errors_by_rank


def fold_errors(batch: Batch, folds: int) -> Iterator[tuple[Spectra, Floats]]:
    """For each fold, the training spectra and the held-out squared error of every rank.

    Row i is held out in fold i mod ``folds``. The errors are (replicates, N + 1), with the N of
    the whole data; ranks past the training N repeat its error.
    """
    if batch.design.x is None:
        raise NotApplicable("without X, held-out rows cannot be predicted")
    if batch.design.n < folds:
        raise NotApplicable(f"{folds} folds need at least {folds} rows")
    floor = np.full(len(batch.spectra), batch.rounding_floor)
    size = batch.spectra.d2.shape[1]
    for kept, held_out, training, predictor in _splits(batch.design, folds):
        y, y_held = batch.y[:, kept], batch.y[:, held_out]
        coordinates = training.coordinates(y)
        _, values, right = np.linalg.svd(coordinates, full_matrices=False)
        residual = training.residual(y, coordinates)
        spectra = Spectra(training.n, y.shape[2], training.q, values**2, residual)
        errors = np.maximum(errors_by_rank(predictor @ coordinates, y_held, right), floor[:, None])
        padding = ((0, 0), (0, size + 1 - errors.shape[1]))
        yield without_rounding_noise(spectra, floor), np.pad(errors, padding, mode="edge")


@lru_cache(maxsize=1)
def _splits(design: Design, folds: int) -> list[tuple[Ints, Ints, Design, Floats]]:
    # Predicting from the basis, not from X, makes the result independent of X's units.
    assert design.basis is not None
    rows = np.arange(design.n)
    splits = []
    for fold in range(folds):
        kept, held_out = rows[rows % folds != fold], rows[fold::folds]
        training = Design.of(design.basis[kept], scales=np.ones(design.q))
        inverse = np.linalg.pinv(training.coordinates(design.basis[kept]))
        splits.append((kept, held_out, training, design.basis[held_out] @ inverse))
    return splits
