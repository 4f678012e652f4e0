"""Bing and Wegkamp's selectors: GRS, STRS, STRS-DB and SSTRS."""

from functools import lru_cache

import numpy as np

from rrr_core.base.arrays import Floats
from rrr_core.base.batch import Batch
from rrr_core.base.moments import gaussian_moments
from rrr_core.base.spectra import Spectra
from rrr_core.fitting.decompositions import unprojected
from rrr_core.selectors.choice import Choice
from rrr_core.selectors.criterion import self_tune


def grs(
    spectra: Spectra, *, eps: float = 0.05, start: str = "mean", lam: float | None = None
) -> Choice:
    """Minimise the criterion once, at ``lam`` or else at STRS's first λ."""
    first = _first_lambda(spectra, eps, start) if lam is None else lam
    return self_tune(spectra, first, np.full(min(spectra.q, spectra.m) + 1, np.inf))


def strs(spectra: Spectra, *, eps: float = 0.05, start: str = "mean") -> Choice:
    """Self-tuning rank selection, with λ ← nm / ((1 − ε)·R/U + k) from the means S_j."""
    updates = _updates_from_means(spectra.n, spectra.m, spectra.q, eps)
    return self_tune(spectra, _first_lambda(spectra, eps, start), updates)


def strs_db(spectra: Spectra, *, eps: float = 0.05) -> Choice:
    """STRS with deterministic bounds in place of the S_j."""
    updates = _updates_from_bounds(spectra.n, spectra.m, spectra.q, eps)
    return self_tune(spectra, 2 * (1 + eps) * _edge(spectra.q, spectra.m), updates)


def sstrs(batch: Batch, *, eps: float = 0.05) -> Choice:
    """Simplified STRS for skinny shapes. It uses the singular values of Y, not of PY."""
    n, m, q = batch.spectra.n, batch.spectra.m, batch.spectra.q
    k = np.arange(min(q, m) + 1)
    updates = n * m / ((1 - eps) * np.maximum(min(q, m) / 2 - k, 0) + k)
    return self_tune(unprojected(batch), 2 * (1 + eps) * max(m, q), updates)


def _edge(q: int, m: int) -> float:
    return float((np.sqrt(m) + np.sqrt(q)) ** 2)


def _first_lambda(spectra: Spectra, eps: float, start: str) -> float:
    if start == "bound":
        return 2 * _edge(spectra.q, spectra.m)
    return 2 * (1 + eps) * float(gaussian_moments(spectra.q, spectra.m).d2[0])


def _tail_sums(terms: Floats) -> Floats:
    return np.cumsum(terms[::-1])[::-1]


@lru_cache(maxsize=256)
def _updates_from_means(n: int, m: int, q: int, eps: float) -> Floats:
    size = min(q, m)
    k = np.arange(size + 1)
    means = np.r_[gaussian_moments(q, m).d2, np.zeros(size + 2)]  # S_j is 0 past N.
    remaining = (n - q) * m + _tail_sums(means)[2 * k]
    largest = np.maximum(means[0], means[2 * k] + means[2 * k + 1])
    return n * m / ((1 - eps) * remaining / largest + k)


@lru_cache(maxsize=256)
def _updates_from_bounds(n: int, m: int, q: int, eps: float) -> Floats:
    size, long = min(q, m), max(q, m)
    k = np.arange(size + 1)
    j = np.arange(1, 2 * size + 3)
    upper = (np.sqrt(long) + np.sqrt(np.maximum(size - j + 1, 0))) ** 2
    lower = np.where(j <= size, (np.sqrt(long) - np.sqrt(j)) ** 2, 0)
    remaining = np.maximum(
        n * m - np.r_[0, np.cumsum(upper)][2 * k] - 2 * k, (n - q) * m + _tail_sums(lower)[2 * k]
    )
    largest = np.maximum(_edge(q, m) + 1, upper[2 * k] + upper[2 * k + 1] + 2)
    ratio = np.where(2 * k < size, remaining / largest, (n - q) * m / (_edge(q, m) + 1))
    return n * m / ((1 - eps) * ratio + k)
