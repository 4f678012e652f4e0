"""Rules that look at the singular values of PY alone."""

from functools import lru_cache

import numpy as np

from rrr_core.errors import NotApplicable
from rrr_core.selectors.choice import Choice
from rrr_core.spectra import Spectra


def gavish_donoho(spectra: Spectra) -> Choice:
    """Count the values above ω(β) times their median (Gavish and Donoho, 2014)."""
    _require_two(spectra)
    values = np.sqrt(spectra.d2)
    factor = median_multiple(min(spectra.q, spectra.m) / max(spectra.q, spectra.m))
    return Choice((values > factor * np.median(values, axis=1, keepdims=True)).sum(axis=1))


@lru_cache(maxsize=256)
def median_multiple(beta: float) -> float:
    """ω(β): the optimal hard threshold, over the root of the Marchenko–Pastur median."""
    from scipy.integrate import quad
    from scipy.optimize import brentq

    def eigenvalue(angle: float) -> float:  # This substitution removes the density's roots.
        return 1 + beta - 2 * np.sqrt(beta) * np.cos(angle)

    def mass_below(angle: float) -> float:
        return quad(lambda t: 2 / np.pi * np.sin(t) ** 2 / eigenvalue(t), 0, angle)[0]

    median = eigenvalue(brentq(lambda angle: mass_below(angle) - 0.5, 0.5, 2))
    threshold2 = 2 * (beta + 1) + 8 * beta / (beta + 1 + np.sqrt(beta**2 + 14 * beta + 1))
    return float(np.sqrt(threshold2 / median))


def eigenvalue_ratio(spectra: Spectra, *, kmax: int | None = None) -> Choice:
    """Maximise d_k² / d²_{k+1} over k ≤ ``kmax``, by default N/2 (Ahn and Horenstein, 2013).

    Their mock eigenvalue, d_0² = Σd_j² / log N, makes rank 0 a candidate.
    """
    _require_two(spectra)
    size = spectra.d2.shape[1]
    last = min(size // 2 if kmax is None else kmax, size - 1)
    d2 = np.c_[spectra.d2.sum(axis=1) / np.log(size), spectra.d2[:, : last + 1]]
    above, below = d2[:, :-1], d2[:, 1:]
    at_zero = np.where(above > 0, np.inf, 0.0)
    return Choice(np.divide(above, below, out=at_zero, where=below > 0).argmax(axis=1))


def _require_two(spectra: Spectra) -> None:
    if spectra.d2.shape[1] < 2:
        raise NotApplicable("it compares singular values, and there is only one")
