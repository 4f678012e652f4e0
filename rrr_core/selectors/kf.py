"""Giraud's (2011) Ky Fan criterion, with a fixed or a cross-validated constant."""

import numpy as np

from rrr_core._base.arrays import Ints
from rrr_core._base.batch import Batch
from rrr_core._base.moments import gaussian_moments
from rrr_core._base.spectra import Spectra
from rrr_core.selectors.choice import Choice
from rrr_core.selectors.folds import fold_errors

# Largest first, so that a tie goes to the stronger penalty.
CV_CONSTANTS = (3.0, 2.5, 2.0, 1.75, 1.5, 1.25, 1.1)


def kf(spectra: Spectra, *, C: float) -> Choice:
    """Minimise RSS_k / (nm − 1 − C·(E‖Z‖_(2,k))²) over the k with a positive denominator."""
    return Choice(_minimise(spectra, C))


def kf_cv(batch: Batch, *, folds: int = 5) -> Choice:
    """KF with the C in `CV_CONSTANTS` that best predicts held-out rows."""
    replicates = np.arange(len(batch.spectra))
    loss = np.zeros((len(CV_CONSTANTS), len(replicates)))
    for training, errors in fold_errors(batch, folds):
        loss += [errors[replicates, _minimise(training, C)] for C in CV_CONSTANTS]
    ranks = np.array([_minimise(batch.spectra, C) for C in CV_CONSTANTS])
    return Choice(ranks[loss.argmin(axis=0), replicates])


def _minimise(spectra: Spectra, C: float) -> Ints:
    norms = gaussian_moments(spectra.q, spectra.m).ky_fan if spectra.q else np.empty(0)
    denominators = spectra.n * spectra.m - 1 - C * np.concatenate([[0.0], norms]) ** 2
    allowed = denominators[denominators > 0]
    if not len(allowed):
        return np.zeros(len(spectra), dtype=np.intp)
    return (spectra.rss[:, : len(allowed)] / allowed).argmin(axis=1)
