"""Giraud's (2011) Ky Fan criterion, with a fixed or a cross-validated constant."""

from functools import lru_cache

import numpy as np

from rrr_core.base.arrays import Floats, Ints
from rrr_core.base.batch import Batch
from rrr_core.base.moments import gaussian_moments
from rrr_core.base.spectra import Spectra
from rrr_core.selectors.choice import Choice
from rrr_core.selectors.folds import fold_errors

# Largest first, so that a tie goes to the stronger penalty.
CV_CONSTANTS = (3.0, 2.5, 2.0, 1.75, 1.5, 1.25, 1.1)


def kf(spectra: Spectra, *, C: float) -> Choice:
    """Minimise RSS_k / (nm − 1 − C·(E‖Z‖_(2,k))²) over the k with a positive denominator."""
    return Choice(_minimise(spectra, (C,))[0])


def kf_cv(batch: Batch, *, folds: int = 5) -> Choice:
    """KF with the C in `CV_CONSTANTS` that best predicts held-out rows."""
    replicates = np.arange(len(batch.spectra))
    loss = np.zeros((len(CV_CONSTANTS), len(replicates)))
    for training, errors in fold_errors(batch, folds):
        loss += errors[replicates, _minimise(training, CV_CONSTANTS)]
    ranks = _minimise(batch.spectra, CV_CONSTANTS)
    return Choice(ranks[loss.argmin(axis=0), replicates])


def _minimise(spectra: Spectra, constants: tuple[float, ...]) -> Ints:
    """The ranks, as (constants, replicates)."""
    ranks = np.zeros((len(constants), len(spectra)), np.intp)
    for row, allowed in enumerate(_denominators(spectra.n, spectra.m, spectra.q, constants)):
        if len(allowed):
            (spectra.rss[:, : len(allowed)] / allowed).argmin(axis=1, out=ranks[row])
    return ranks


@lru_cache(maxsize=64)
def _denominators(n: int, m: int, q: int, constants: tuple[float, ...]) -> list[Floats]:
    """For each constant, those that are positive."""
    norms = gaussian_moments(q, m).ky_fan if q else np.empty(0)
    rows = (n * m - 1 - C * np.concatenate([[0.0], norms]) ** 2 for C in constants)
    return [row[row > 0] for row in rows]
